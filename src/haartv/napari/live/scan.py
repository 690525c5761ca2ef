"""The state that all the layers of one volume share."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from haartv.formats.protocol import ReadOptions
from haartv.geometry import boxes
from haartv.geometry.boxes import Box
from haartv.napari.compiling import expect_work_on
from haartv.napari.live.recipe import Recipe

if TYPE_CHECKING:
    from weakref import ref

    from napari.layers import Image

    from haartv.analysis.suggest import Suggestion
    from haartv.analysis.turned_box import TurnedBox
    from haartv.volume import Volume


@dataclass(frozen=True)
class Look:
    """All that decides the pixels. It never changes, so a worker can hold on to it.

    ``split`` is a spatial axis and the voxel on it before which the original shows. A mask
    or a detail in 3D leaves out what is not in ``turned``.
    """

    volume: Volume
    recipe: Recipe
    original: bool = False
    split: tuple[int, int] | None = None
    turned: TurnedBox | None = None

    def with_leading(self, spatial: Box) -> Box:
        """A box on all the axes: every time point and channel of ``spatial``."""
        return boxes.whole(self.volume.grid.leading_shape) + spatial

    @property
    def region(self) -> tuple[slice, ...]:
        """The ROI, as `Volume`'s methods take it."""
        return boxes.slices(self.with_leading(self.recipe.roi))

    def within(self, turned: TurnedBox | None) -> Look:
        """The look of what shows the region alone, if that is ``turned``."""
        if turned is None:
            return self
        return replace(self, recipe=replace(self.recipe, roi=turned.around), turned=turned)

    @property
    def draft(self) -> Look | None:
        """The same look with a quicker method, if the chosen method is too slow for a drag."""
        settings = self.recipe.settings
        if settings.traits.stand_in is None or self.shrunk_box is None:
            return None
        quicker = replace(settings.effective, method=settings.traits.stand_in)
        return replace(self, recipe=replace(self.recipe, settings=quicker))

    @property
    def shrunk_box(self) -> Box | None:
        """The spatial box in which λ shows."""
        if self.original or self.recipe.lam == 0:
            return None
        after_split = list(boxes.whole(self.volume.grid.spatial_shape))
        if self.split is not None:
            axis, at = self.split
            after_split[axis] = (at, after_split[axis][1])
        return boxes.intersect(self.recipe.roi, tuple(after_split))


@dataclass
class Origins:
    """Where λ and the method came from, which decides what Auto may change."""

    lambda_is_automatic: bool = False
    method_is_chosen: bool = False  # by the user, and not by Auto
    noise_box: Box | None = None  # the uniform patch in which Auto measures, on all the axes
    suggestion: Suggestion | None = None  # what Auto found last


class LiveScan:
    """The current `Look` of a volume. It lives in the layers' data, and so outlives the widget."""

    def __init__(self, volume: Volume, options: ReadOptions | None = None) -> None:
        expect_work_on(volume)
        self.look = Look(volume, Recipe(boxes.whole(volume.grid.spatial_shape)))
        self.origins = Origins()
        self.source: ref[Image] | None = None  # the ordinary layer that it was made from
        self.options = options or ReadOptions()  # for the copied command

    def __deepcopy__(self, memo: dict[int, Any]) -> LiveScan:
        """A duplicated layer starts with the same settings and then keeps its own."""
        twin = LiveScan(self.look.volume, self.options)
        twin.look = replace(twin.look, recipe=self.look.recipe)
        twin.origins = replace(self.origins)
        return twin
