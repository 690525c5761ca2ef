"""One volume in one viewer: its settings, and the layers that follow them."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import TYPE_CHECKING, Any, TypeVar

from napari.layers import Image, Layer
from psygnal import Signal

from haartv.errors import HaarTVError
from haartv.geometry import boxes
from haartv.geometry.boxes import Box
from haartv.napari.control.arrows import Arrows
from haartv.napari.control.companion import Companion
from haartv.napari.control.detail import Detail
from haartv.napari.control.exporting import Exporter
from haartv.napari.control.geometry import (
    displayed_axes,
    place,
    placement,
    visible_box,
)
from haartv.napari.control.outlines import NoiseOutline, RegionOutline, Split
from haartv.napari.control.overlays import Gradient, Removed
from haartv.napari.control.sections import Sections
from haartv.napari.control.source import STYLE, Watch
from haartv.napari.control.tuning import Tuning
from haartv.napari.internals import forget_histogram
from haartv.napari.live.layer import LIVE, scan_for
from haartv.napari.live.levels import LivePyramid
from haartv.napari.live.orientation import METADATA_KEY
from haartv.napari.live.painter import painter_of, release, repaint
from haartv.napari.live.recipe import Recipe
from haartv.napari.live.scan import LiveScan
from haartv.napari.mainloop import later, reported

if TYPE_CHECKING:
    from napari.components import ViewerModel

    from haartv.volume import Volume

SomeCompanion = TypeVar("SomeCompanion", bound=Companion)


class Session:
    """``image`` is the live layer. ``source`` is the ordinary layer beneath it, if there is one.

    For an ordinary layer, the live one is made when something first needs it.
    """

    changed = Signal()
    view_changed = Signal()
    painted = Signal()

    def __init__(
        self, viewer: ViewerModel, scan: LiveScan, image: Image | None, source: Image | None
    ) -> None:
        self.viewer, self.scan, self.image, self.source = viewer, scan, image, source
        self.anchor: Image = source or image  # the layer whose transform all the others take
        self.removed, self.gradient, self.detail = Removed(self), Gradient(self), Detail(self)
        self.arrows, self.sections = Arrows(self), Sections(self)
        self.split, self.noise, self.outline = Split(self), NoiseOutline(self), RegionOutline(self)
        self._pictures: list[Companion] = [self.removed, self.gradient]
        self._marks: list[Companion] = [
            *(self.detail, self.arrows, self.split, self.noise, self.outline, self.sections)
        ]
        self.tuning, self.exporter = Tuning(self), Exporter(self)
        self.closed = False
        self.rearranging = False  # true while the selection moves through no act of the user
        self._watch = Watch(self.anchor, self.follow_anchor, self._follow_style)
        self._named_after = self.name
        self._counted: tuple[Volume, Recipe] | None = None  # what napari's histogram shows
        if image is not None:
            image.events.set_data.connect(self._image_painted)

    @property
    def name(self) -> str:
        return str(self.anchor.name)

    @property
    def volume(self) -> Volume:
        return self.scan.look.volume

    @property
    def recipe(self) -> Recipe:
        return self.scan.look.recipe

    @property
    def companions(self) -> tuple[Companion, ...]:
        """From the bottom of the layer list to its top."""
        return (*self._pictures, *self._marks)

    def companion(self, kind: type[SomeCompanion]) -> SomeCompanion:
        """This session's companion of one class. It is made when it is first asked for."""
        for companion in self.companions:
            if type(companion) is kind:
                return companion
        made = kind(self)
        (self._marks if kind.on_top else self._pictures).append(made)
        return made

    @property
    def layers(self) -> list[Layer]:
        layers = (self.source, self.image, *(companion.layer for companion in self.companions))
        return [layer for layer in layers if layer is not None]

    @property
    def working(self) -> bool:
        """Whether the picture on the screen is still being computed."""
        return self.image is not None and painter_of(self.image).working

    def change(self, **changes: Any) -> None:
        """Change ``lam``, ``roi`` or ``settings`` as the user asks. An automatic λ follows."""
        before = self.recipe
        recipe = replace(before, **changes)
        self.follow(recipe)
        if "lam" in changes:
            self.tuning.end_auto()
        if recipe.settings.method != before.settings.method:
            self.scan.origins.method_is_chosen = True
        if recipe.settings.effective != before.settings.effective:
            self.tuning.repeat_auto()

    def follow(self, recipe: Recipe) -> None:
        """Show ``recipe``, whoever has chosen it."""
        if boxes.intersect(recipe.roi, boxes.whole(self.volume.grid.spatial_shape)) != recipe.roi:
            raise HaarTVError(
                f"The region {boxes.describe(recipe.roi)} is empty or outside the volume. "
                "On each axis, the start must be below the end."
            )
        self.scan.look = replace(self.scan.look, recipe=recipe)
        self.refresh(live=recipe.lam > 0)

    def change_settings(self, **changes: Any) -> None:
        self.change(settings=replace(self.recipe.settings, **changes))

    def show_original(self, original: bool) -> None:
        self.scan.look = replace(self.scan.look, original=original)
        self.refresh()

    def crop(self, box: Box) -> None:
        """Take the region's extent on the displayed axes from ``box``, and keep the others."""
        roi = list(self.scan.look.with_leading(self.recipe.roi))
        for axis in displayed_axes(self.viewer, self.anchor):
            roi[axis] = box[axis]
        self.change(roi=tuple(roi[-len(self.recipe.roi) :]))

    def crop_to_view(self) -> None:
        if self.viewer.dims.ndisplay == 3:
            raise HaarTVError("A 3D view has no edges to take. Switch to 2D and zoom in first.")
        self.crop(visible_box(self.viewer, self.anchor))

    def placement_of(self, cells: Box, level: int) -> dict[str, Any]:
        """The transform that puts an array of ``cells`` over the volume."""
        grid = self.volume.grid
        cell = [1] * len(grid.leading_shape) + [2**level] * grid.spatial_ndim
        corner = [start * width for (start, _), width in zip(cells, cell, strict=True)]
        return placement(self.anchor, corner, cell)

    def refresh(self, live: bool = False) -> None:
        """Bring every layer up to date; ``live`` makes the live layer if it is missing."""
        if self.closed:
            return
        look = self.scan.look = replace(self.scan.look, split=self.split.divider)
        if self.image is not None:
            place(self.image, placement(self.anchor))
            repaint(self.image, look)
        elif live:
            self._add_image()
        for companion in self.companions:
            if companion.active:
                companion.update()
        self.tuning.update()
        self.changed.emit()

    def follow_view(self) -> None:
        if self.image is not None:
            painter_of(self.image).retry()
        for companion in self.companions:
            if companion.active:
                companion.follow_view()
        self.view_changed.emit()

    def stack(self, layer: Layer) -> None:
        """Put a layer into the viewer, above those of this session that come before it."""
        own, layers = self.layers, self.viewer.layers
        below = own[: own.index(layer)] if layer in own else own
        self._insert(max(layers.index(o) for o in below if o in layers) + 1, layer)

    def stack_beneath(self, layer: Layer) -> None:
        """Put a finished result into the viewer, where it does not hide the live layer."""
        layers = self.viewer.layers
        self._insert(min(layers.index(o) for o in self.layers if o in layers), layer)

    def take_away(self, layer: Layer) -> None:
        def remove() -> None:
            if layer in self.viewer.layers:
                with self._selection_kept():
                    self.viewer.layers.remove(layer)

        later(remove)

    def forget(self, layer: Layer) -> None:
        """The user has removed one of this session's layers."""
        for companion in self.companions:
            if companion.layer is layer:
                companion.close()
        if layer is self.image:
            self._drop_image()
        if layer is self.source:
            self.source = self.scan.source = None
        remaining = self.source or self.image
        if remaining is None:
            self.close()
        elif remaining is not self.anchor:
            self._watch.close()
            self.anchor = remaining
            self._watch = Watch(remaining, self.follow_anchor, self._follow_style)
        self.changed.emit()

    def close(self) -> None:
        """Stop all work but an export, and take the companions away. The layer keeps its λ."""
        self.closed = True
        self._watch.close()
        for companion in self.companions:
            companion.close()
        for companion in self.companions:
            companion.join()
        self.tuning.close()
        self.exporter.close()
        self.scan.look = replace(self.scan.look, original=False, split=None)
        if self.image is not None:
            self.image.events.set_data.disconnect(self._image_painted)
            repaint(self.image, self.scan.look)

    def _insert(self, index: int, layer: Layer) -> None:
        if METADATA_KEY in self.anchor.metadata:  # so that it turns with the anchor
            layer.metadata[METADATA_KEY] = self.anchor.metadata[METADATA_KEY]
        with self._selection_kept():
            self.viewer.layers.insert(index, layer)

    def _add_image(self) -> None:
        style = {name: getattr(self.anchor, name) for name in STYLE}
        options = {**LIVE, **style, **placement(self.anchor), "name": f"{self.name} denoised"}
        # A channel must let the others show, so its result replaces it and cannot just cover it.
        additive = self.anchor.blending == "additive"
        blending = "additive" if additive else "translucent_no_depth"
        # Hidden at first, or napari would cut a 2D slice from it whatever the view is.
        self.image = Image(LivePyramid(self.scan), blending=blending, visible=False, **options)
        self.image.contrast_limits_range = self.anchor.contrast_limits_range
        self.image.events.set_data.connect(self._image_painted)
        self.stack(self.image)
        self.image.visible = True
        if additive:
            self.anchor.visible = False

    def _drop_image(self) -> None:
        assert self.image is not None
        self.image.events.set_data.disconnect(self._image_painted)
        release(self.image)
        self.image = None
        if self.source is not None and self.source.blending == "additive":
            self.source.visible = True

    def _image_painted(self) -> None:
        subject = (self.volume, self.recipe)
        image = self.image
        if image is not None and subject != self._counted and painter_of(image).settled is not None:
            self._counted = subject
            forget_histogram(image)
        self.painted.emit()

    def _follow_style(self, name: str) -> None:
        """The source stays selected, so its controls have to reach the layer that covers it."""
        if name == "name":
            self._follow_name()
        elif self.image is not None and self.image is not self.anchor:
            setattr(self.image, name, getattr(self.anchor, name))
        if name == "contrast_limits":  # an 8-bit export takes its window from them
            self.changed.emit()

    def _follow_name(self) -> None:
        """Rename the layers that are named after the anchor. A name of the user's own stays."""
        old, self._named_after = self._named_after, self.name
        for layer in self.layers:
            if layer is not self.anchor and layer.name.startswith(f"{old} "):
                layer.name = self.name + layer.name.removeprefix(old)

    def follow_anchor(self) -> None:
        with reported():
            if self.source is not None:
                volume = scan_for(self.source).look.volume
                if (volume.shape, volume.axes) != (self.volume.shape, self.volume.axes):
                    self._reshape(volume)
                self.scan.look = replace(self.scan.look, volume=volume)
            later(lambda: self.refresh(live=self.recipe.lam > 0))

    def _reshape(self, volume: Volume) -> None:
        """The source has new data of another shape: keep λ and the settings, and no layer."""
        for companion in self.companions:
            companion.close()
        if self.image is not None:
            image = self.image
            self._drop_image()
            self.take_away(image)
        recipe = replace(self.recipe, roi=boxes.whole(volume.grid.spatial_shape))
        old, self.scan = self.scan, LiveScan(volume)
        self.scan.source, old.source = old.source, None
        self.scan.origins = replace(old.origins, noise_box=None, suggestion=None)
        self.scan.look = replace(self.scan.look, recipe=recipe)

    @contextmanager
    def _selection_kept(self) -> Iterator[None]:
        selection = self.viewer.layers.selection
        before = selection.active
        self.rearranging = True
        try:
            yield
            if before is not None and before in self.viewer.layers:
                selection.active = before
        finally:
            self.rearranging = False
