"""The detail in 3D: what is in view, as fine as a memory budget allows, over the dimmed overview.

Every change of the view or the settings goes through the same steps:

1. `Detail.follow_view` notes the camera, and waits in the background until it rests.
2. `sight.finest_that_fits` chooses a level and a box, with the help of a coarse survey.
3. Unless the box on the screen still serves, it is read and turned into the preset's picture.
   A slow method's quicker stand-in goes first.
4. `Detail._show` hands the picture to a layer of its own, and dims the overview.
"""

from __future__ import annotations

import functools
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from napari.layers import Image

from haartv.geometry import boxes
from haartv.geometry.boxes import Box
from haartv.napari.background import Lane, Progress, rest
from haartv.napari.control import presets
from haartv.napari.control.companion import Companion
from haartv.napari.control.cutaway import Cutaway
from haartv.napari.control.detail_picture import (
    DetailPicture,
    DetailRequest,
    DetailSubject,
    compute_detail,
)
from haartv.napari.control.geometry import displayed_axes, nearest_voxel, place, shows_whole_plane
from haartv.napari.control.mask import Mask
from haartv.napari.control.overview import CONTROLS, OverviewLayers
from haartv.napari.control.presets import Materials, Preset
from haartv.napari.control.sight import Choice, Sight, finest_that_fits, scene_matrix
from haartv.napari.live.levels import DEFAULT_3D_BUDGET, fits_in_3d
from haartv.napari.live.missing import filled
from haartv.napari.live.pictures import Picture, Pixels, render
from haartv.napari.mainloop import poster, report

if TYPE_CHECKING:
    from haartv.napari.control.session import Session
    from haartv.volume import Volume

_CONTEXT_OPACITY = 0.3
_OBLIQUE = (0, 25, -25)  # camera angles
_REST_SECONDS = 0.2
_SURVEY_CELLS = 2**22


class _SliceView(NamedTuple):
    point: tuple[float, ...]
    order: tuple[int, ...]
    centre: Any
    zoom: float


class Detail(Companion):
    """``enabled`` limits the detail to the region. Without it, ``refines`` follows the zoom."""

    role = "detail"
    layer: Image | None
    budget = DEFAULT_3D_BUDGET
    preset = Preset.GREY
    refines = True
    open_pores: bool | None = None  # None shows them if the sample has hardly any others
    threshold: float | None = None  # None for the automatic one

    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self._planning = Lane()
        self._overview = OverviewLayers(self._follow_control)
        self._survey: tuple[tuple[Volume, Box], int, Pixels] | None = None
        self._seen: Any = None
        self._asked: DetailRequest | None = None
        self._shown: DetailPicture | None = None
        self._fraction: float | None = None
        self._came_from: _SliceView | None = None
        self._framed = True
        self._first_contrast = (0.0, 1.0)

    @property
    def active(self) -> bool:
        return not self.session.closed and self.session.volume.grid.spatial_ndim == 3

    @property
    def in_3d(self) -> bool:
        return self.active and scene_matrix(self.session) is not None

    @property
    def materials(self) -> Materials:
        """While the Measure panel's threshold is on, the presets share it."""
        found, mask = Materials.of(self.session.volume), self.session.companion(Mask)
        threshold = mask.threshold if mask.enabled else self.threshold
        return found if threshold is None else found._replace(threshold=threshold)

    @property
    def shows_open_pores(self) -> bool:
        if self.open_pores is not None:
            return self.open_pores
        pores = self._shown.pores if self._shown else None
        return pores is not None and pores.shows_open

    @property
    def level(self) -> int | None:
        """The finest level on the screen."""
        if self._shown is not None:
            return self._shown.request.level
        return None if self.session.image is None else int(self.session.image.data_level)

    @property
    def status(self) -> str:
        if self._fraction is not None:
            return f"Computing the detail: {100 * self._fraction:.0f} %"
        text = "At full resolution."
        if self.level:
            way_out = " Zoom in for more." if self.refines else ""
            text = f"Binned {2**self.level}× to fit.{way_out}"
        if self._shown is not None and (pores := self._shown.pores) is not None:
            text += f" {pores.closed or 'No'} closed pore{'' if pores.closed == 1 else 's'}"
            text += "; the open ones are shown." if pores.shows_open else "."
        return text

    @property
    def hint(self) -> str:
        return self.status if self.in_3d and (self._fraction is not None or self.level) else ""

    def enter_3d(self) -> None:
        """Seen face on, a volume would pass for a slice, so the camera turns a little."""
        viewer = self.session.viewer
        self.session.sections.uncover()
        was_whole = shows_whole_plane(viewer, self.session.anchor)
        viewer.dims.ndisplay = 3
        if not any(viewer.scene.camera.angles):
            viewer.scene.camera.angles = _OBLIQUE
        if was_whole:
            viewer.fit_to_view()

    def leave_3d(self) -> None:
        """Show a slice in the main view."""
        self.enable(False)
        self.session.viewer.dims.ndisplay = 2

    def enable(self, on: bool = True) -> None:
        if on == self.enabled:
            return
        dims, camera = self.session.viewer.dims, self.session.viewer.scene.camera
        back = self._came_from if not on and dims.ndisplay == 3 else None
        if on:
            here = _SliceView(dims.point, dims.order, camera.center, camera.zoom)
            self._came_from = here if dims.ndisplay == 2 else None
            self.enter_3d()
        elif back:
            dims.ndisplay = 2
        self.enabled, self._framed = on, not on
        self._put_away()
        self.session.refresh(live=on)
        if back and back.order == dims.order:  # napari would show the slice at the camera's centre
            dims.point, camera.center, camera.zoom = back.point, back.centre, back.zoom

    def show_as(self, preset: Preset) -> None:
        self.enter_3d()
        self.preset = preset
        self.session.refresh(live=True)

    def toggle(self, preset: Preset) -> None:
        """The button of the preset that is on the screen leads back to the slices."""
        if self.in_3d and preset is self.preset and not self.session.sections.fills_window:
            self.leave_3d()
        else:
            self.show_as(preset)

    def set_threshold(self, threshold: float | None) -> None:
        self.threshold = threshold
        if (mask := self.session.companion(Mask)).enabled:
            mask.choose(threshold)
        else:
            self.session.refresh()

    def show_open_pores(self, on: bool) -> None:
        self.open_pores = on
        self.session.refresh()

    def limit(self, budget: int, refines: bool = True) -> None:
        """Set the bytes that one picture may take, and whether zooming in refines it."""
        self.budget, self.refines = budget, refines
        self.session.refresh()

    def update(self) -> None:
        image = self.session.image
        if image is not None and image.data.budget != self.budget:
            image.data.budget = self.budget
            image.refresh(extent=False)
        self.follow_view()

    def follow_view(self) -> None:
        session = self.session
        viewer, image = session.viewer, session.image
        scene = scene_matrix(session)
        wanted = self.enabled or self.refines or self.preset is not Preset.GREY
        if scene is None or image is None or not wanted:
            self._overview.watch([])
            self._put_away()
            return
        self._overview.watch([layer for layer in (session.source, image) if layer is not None])
        if not (self.enabled or image.visible):
            self._put_away()
            return
        self._place()
        subject, sight = self._subject(), None
        if self.refines and self._framed:
            sight = Sight.of(viewer, scene, subject.bounds, session.companion(Cutaway).kept)
        seen = (subject, sight and (sight.matrix.tolist(), sight.reach.tolist(), sight.kept))
        if seen != self._seen:
            self._seen = seen
            self._plan(subject, sight)

    def close(self) -> None:
        """The user has removed the layer, which must not come back by itself."""
        self.enabled = self.refines = False
        self.preset, self._survey = Preset.GREY, None
        self._put_away()
        self._overview.watch([])

    def join(self) -> None:
        self._planning.close()
        super().join()

    def _subject(self) -> DetailSubject:
        session, preset = self.session, self.preset
        here = nearest_voxel(session.viewer, session.anchor, session.viewer.dims.point)
        look = session.scan.look.within(session.sections.turned if self.enabled else None)
        return DetailSubject(
            look,
            tuple((at, at + 1) for at in here[:-3]),
            look.recipe.roi if self.enabled else boxes.whole(session.volume.shape[-3:]),
            self.budget,
            preset,
            None if preset is Preset.GREY else self.materials,
            session.companion(Cutaway).kept if preset.is_lit else None,
            self.open_pores if preset is Preset.PORES else None,
        )

    def _plan(self, subject: DetailSubject, sight: Sight | None) -> None:
        volume, anchor = subject.look.volume, self.session.anchor
        fits = functools.partial(fits_in_3d, dtype=volume.result_dtype, budget=subject.budget)
        (low, high), attenuation = anchor.contrast_limits, None
        if subject.materials is not None:
            low, high = subject.materials.threshold + np.array([-0.5, 0.5]) * (high - low)
        elif anchor.rendering == "iso":
            low, high = anchor.iso_threshold + np.array([-0.5, 0.5]) * (high - low)
        elif anchor.rendering in ("mip", "attenuated_mip"):
            attenuation = 0 if anchor.rendering == "mip" else anchor.attenuation
        is_awaited = self._asked is None and (self.enabled or subject.preset is not Preset.GREY)
        pause = 0 if is_awaited or poster() is None else _REST_SECONDS

        def choose(check: Progress) -> Choice:
            @functools.cache
            def depth_seen() -> float:
                assert sight is not None
                level, survey = self._surveyed(subject, check)
                brightness = (filled(survey, volume, low).clip(low, high) - low) / (high - low)
                return sight.depth_seen(brightness, level, attenuation)

            rest(pause, check)
            return finest_that_fits(subject.bounds, sight, fits, depth_seen)

        self._planning.cancel()
        self._planning.submit(choose, functools.partial(self._ask, subject), self._fail)

    def _surveyed(self, subject: DetailSubject, check: Progress) -> tuple[int, Pixels]:
        """A small picture of the whole volume, and its level."""
        volume, survey = subject.look.volume, self._survey
        if survey is None or survey[0] != (volume, subject.leading):
            level, cells = 0, boxes.whole(volume.shape[-3:])
            while boxes.size_of(cells) > _SURVEY_CELLS:
                level, cells = level + 1, boxes.coarsen(cells, 1)
            plain = replace(subject.look, original=True)
            pixels = render(Picture.VOXELS, plain, level, subject.leading + cells, check)
            pixels = pixels.reshape(boxes.shape_of(cells))
            survey = self._survey = (volume, subject.leading), level, pixels
        return survey[1:]

    def _ask(self, subject: DetailSubject, choice: Choice) -> None:
        image = self.session.image
        if image is None:
            return
        overview_serves = choice.level >= image.data_level or image.locked_data_level is not None
        if overview_serves and not self.enabled and subject.preset is Preset.GREY:
            self._put_away()
            return
        if choice.depth is not None:
            self._turn_about(choice.depth, choice.level)
        asked = self._asked
        if (
            asked is not None
            and (asked.subject, asked.level) == (subject, choice.level)
            and boxes.intersect(asked.cells, choice.needed) == choice.needed
        ):
            return
        request = self._asked = DetailRequest(subject, choice.level, choice.cells)
        self._lane.cancel()
        is_read = self._shown is not None and self._shown.request.source == request.source
        self._compute([request] if is_read or request.draft is None else [request.draft, request])

    def _compute(self, requests: list[DetailRequest]) -> None:
        """Show one after the other."""

        def done(result: DetailPicture) -> None:
            self._show(result)
            if requests[1:]:
                self._compute(requests[1:])

        self._progress(0, 1)
        work = functools.partial(compute_detail, requests[0], self._shown)
        self._lane.submit(work, done, self._fail, self._progress)

    def _turn_about(self, depth: float, level: int) -> None:
        """Move the camera's centre onto what is seen, which then stays in view as it turns.

        Without perspective, this changes nothing in the picture.
        """
        viewer = self.session.viewer
        camera = viewer.scene.camera
        view = min(viewer.canvas.viewbox_size(viewer.layers)) / camera.zoom
        if camera.perspective == 0 and abs(depth) > view / 10:
            camera.center = tuple(camera.center + depth * np.array(camera.view_direction))

    def _progress(self, done: int, total: int) -> None:
        if self._fraction != (fraction := done / total):
            self._fraction = fraction
            self.session.changed.emit()

    def _fail(self, error: Exception) -> None:
        """The next move of the view asks again."""
        self._asked = self._fraction = None
        self.session.changed.emit()
        report(error)

    def _show(self, result: DetailPicture) -> None:
        request, previous = result.request, self._shown
        preset = request.subject.preset
        self._shown, self._fraction = result, None
        picture = result.picture.reshape(
            boxes.shape_of(request.subject.leading) + result.picture.shape
        )
        if self.layer is None:
            options = {"rgb": False, "projection_mode": "none", "contrast_limits": (0, 1)}
            self._add(Image(picture, visible=False, **options, **self._placement()))
        else:
            self.layer.data = picture
            self._place()
        assert self.layer is not None
        if previous is None or previous.request.subject.preset is not preset:
            self._restyle(self.layer, preset)
        self._copy_control(self.session.anchor, self.layer, "plane")
        if not self._framed:
            self._framed = True
            self.session.viewer.fit_to_view(layers=[self.layer], margin=0.25)
        shape = request.subject.look.volume.shape[-3:]
        is_whole = request.cells == boxes.coarsen(boxes.whole(shape), request.level)
        is_whole &= request.subject.look.turned is None
        self._overview.dim(0 if is_whole and preset is not Preset.PORES else _CONTEXT_OPACITY)
        if (cutaway := self.session.companion(Cutaway)).enabled:
            cutaway.update()
        self.session.changed.emit()

    def _restyle(self, layer: Image, preset: Preset) -> None:
        anchor = self.session.anchor
        self._first_contrast = tuple(anchor.contrast_limits)
        is_grey = preset is Preset.GREY
        layer.contrast_limits_range = (
            anchor.contrast_limits_range if is_grey else (0, presets.WHITE)
        )
        for name in CONTROLS:
            self._copy_control(anchor, layer, name)
        for name, value in presets.STYLES.get(preset, {}).items():
            setattr(layer, name, value)

    def _placement(self) -> dict[str, Any]:
        assert self._shown is not None
        subject, level, cells = self._shown.request
        border = 0 if subject.preset is Preset.GREY else 1  # the presets pad their pictures
        padded = tuple((start - border, stop + border) for start, stop in cells)
        return self.session.placement_of(subject.leading + padded, level)

    def _place(self) -> None:
        if self.layer is not None:
            place(self.layer, self._placement())

    def _follow_control(self, source: Image, name: str) -> None:
        if name == "rendering":  # the user wants napari's own picture again
            self.preset = Preset.GREY
        elif name == "iso_threshold" and self.preset is not Preset.GREY:
            self.set_threshold(source.iso_threshold)
        if self.layer is not None:
            self._copy_control(source, self.layer, name)
        if name in ("rendering", "iso_threshold", "visible", "locked_data_level"):
            self._seen = None
            self.follow_view()
            self.session.changed.emit()

    def _copy_control(self, source: Image, layer: Image, name: str) -> None:
        assert self._shown is not None
        subject, level, cells = self._shown.request
        value, is_grey = getattr(source, name), subject.preset is Preset.GREY
        its_own = ("visible", "locked_data_level")
        if name in its_own or (not is_grey and name in ("rendering", "iso_threshold")):
            return
        if name == "opacity":
            value = self._overview.opacity_of(source)
        elif name == "blending" and value in ("translucent", "opaque"):
            value = "translucent_no_depth"  # or the overview would hide the detail
        elif name == "contrast_limits" and not is_grey:
            value = np.interp(value, self._first_contrast, (0, presets.WHITE))
            if value[0] == value[1]:
                return
        elif name == "plane":  # it counts the cells of each layer's own texture
            order = np.subtract(displayed_axes(self.session.viewer, source), source.ndim - 3)
            if len(order) < 3:  # the view has just left 3D, and the detail is about to go
                return
            corner = np.array(cells)[order, 0] - (not is_grey)
            ratio = 2.0 ** (source.data_level - level)
            position = (np.array(value.position) + 0.5) * ratio - 0.5 - corner
            value = {**value.model_dump(), "position": position, "thickness": value.thickness}
        setattr(layer, name, value)

    def _put_away(self) -> None:
        was_working = self._asked is not None
        self._planning.cancel()
        self._lane.cancel()
        self._asked = self._seen = self._fraction = None
        layer, self.layer, self._shown = self.layer, None, None
        if layer is not None:
            self.session.take_away(layer)
        self._overview.dim(1)
        if was_working:
            self.session.changed.emit()
