"""Where a volume's coefficients come from, and the kind that is worked out from voxels."""

from __future__ import annotations

import math
import uuid
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, Protocol

import numpy as np

from haartv.formats import Source
from haartv.geometry import boxes
from haartv.geometry.boxes import Box, Shape, coarse_shape, refine, shape_of, tiles
from haartv.geometry.grid import Grid
from haartv.haar.filling import analyse_around_gaps
from haartv.haar.images import result_dtype
from haartv.haar.missing import Gaps, Missing
from haartv.haar.patch import Patch, joined
from haartv.regions.sources import array_in_memory
from haartv.runtime.cache import Cache
from haartv.runtime.jit import Array
from haartv.runtime.threads import parallel_map

_TILE = (64, 128, 128)  # cells that are worked out at a time


class Pyramid(Protocol):
    """The means and details of a volume, at every level.

    A box counts the cells of its level, on three axes. ``lead`` is the position on the time and
    channel axes.
    """

    grid: Grid
    missing: Missing
    cache: Cache
    owner: int  # the first item of the keys of its entries in the cache
    real: np.dtype[Any]  # a float type that is precise enough for the finest levels
    offset: float  # add this to the means to get grey values
    stored_levels: int  # the details of higher levels are computed from the means below them

    def means(self, lead: Shape, level: int, box: Box) -> Patch:
        """The picture of ``box``, at a level of `stored_levels` or more.

        At level 0 these are the source's voxels. Above it, a cell without a valid voxel is NaN.
        """

    def details(self, lead: Shape, level: int, box: Box, exact: bool) -> tuple[Patch, float]:
        """The details of ``box``, at a level up to `stored_levels`, and their unit in grey values.

        They are the patch's last seven bands. It may hold more than ``box``, unless ``exact``.
        """

    def stream_finest(self, lead: Shape, box: Box, use: Callable[[Patch, float], None]) -> None:
        """Hand level 1's `details` to ``use`` in pieces that are not kept, from any thread."""

    def gaps(self, lead: Shape, level: int, box: Box) -> Gaps | None:
        """The cells of ``box`` that have no valid voxel, at a level up to `stored_levels`."""

    def load(self, lead: Shape, level: int, box: Box) -> None:
        """Bring what a picture needs into the cache, because it may be asked for soon."""


class SourcePyramid:
    """Block means of a source, worked out when first needed. Thread-safe."""

    stored_levels = 0
    offset = 0.0

    def __init__(self, source: Source, missing: Missing, cache: Cache) -> None:
        self.source, self.grid, self.missing, self.cache = source, source.grid, missing, cache
        self.owner = uuid.uuid4().int
        self.real = result_dtype(self.grid.dtype)
        self._in_memory = array_in_memory(source) is not None
        self._grain = _affordable((1, 1, *source.grain[-self.grid.spatial_ndim :])[-3:])

    def means(self, lead: Shape, level: int, box: Box) -> Patch:
        if level == 0 and (self._in_memory or self._grain == (1, 1, 1)):
            return self._voxels(lead, box)
        tile = self._tile(level)
        found = parallel_map(partial(self._cover, lead, level, tile), tiles(box, tile))
        whole = joined([piece for pieces in found for piece in pieces], box)
        return Patch(whole.view(box), box)

    def details(self, lead: Shape, level: int, box: Box, exact: bool) -> tuple[Patch, float]:
        return analysed(self, lead, level, box)[0], 1.0

    def stream_finest(self, lead: Shape, box: Box, use: Callable[[Patch, float], None]) -> None:
        use(*self.details(lead, 1, box, exact=False))

    def gaps(self, lead: Shape, level: int, box: Box) -> Gaps | None:
        return gaps_of(self.means(lead, level, box).array, level, self.missing)

    def load(self, lead: Shape, level: int, box: Box) -> None:
        if not self._in_memory:
            self.means(lead, level, box)

    def _tile(self, level: int) -> Shape:
        """Whole grains, so that none is decoded twice, and flatter where they are wide."""
        depth, height, width = (n + -n % g for n, g in zip(_TILE, self._grain, strict=True))
        depth = max(1, min(depth, math.prod(_TILE) // (height * width)))
        return (depth + -depth % self._grain[0] if level == 0 else depth), height, width

    def _cover(self, lead: Shape, level: int, tile: Shape, part: Box) -> list[Patch]:
        corner = tuple(start // size for (start, _), size in zip(part, tile, strict=True))
        key = (self.owner, lead, level, corner)
        if level == 0:
            grains = boxes.align(part, self._grain, self.grid.padded_shape)
            return self.cache.cover(key, grains, partial(self._voxels, lead))
        return self.cache.cover(key, part, partial(self._averaged, lead, level))

    def _voxels(self, lead: Shape, box: Box) -> Patch:
        return Patch(self.source.read(self.grid.unpad(lead, box)).reshape(shape_of(box)), box)

    def _averaged(self, lead: Shape, level: int, box: Box) -> Patch:
        means, _ = analysed(self, lead, level, box, bands=1)
        return Patch(means.array[0], box)


def analysed(
    pyramid: Pyramid, lead: Shape, level: int, box: Box, bands: int = 8
) -> tuple[Patch, Gaps | None]:
    """The bands of ``box``, computed from the picture one level down, and that picture's gaps."""
    shape, missing = coarse_shape(pyramid.grid.padded_shape, level - 1), pyramid.missing
    beneath = pyramid.means(lead, level - 1, refine(box, 1, shape))
    dtype, of_means = result_dtype(beneath.array.dtype), level > 1
    found, gaps = analyse_around_gaps(beneath, box, dtype, missing, of_means, bands)
    return found, Gaps(gaps.mask, np.array(missing.blank)) if gaps and of_means else gaps


def gaps_of(picture: Array, level: int, missing: Missing) -> Gaps | None:
    """The gaps of what `Pyramid.means` gave."""
    if level == 0:
        return missing.gaps(picture)
    mask = missing.in_means.find(picture)
    return None if mask is None else Gaps(mask, np.array(missing.blank))


def _affordable(grain: Sequence[int]) -> Shape:
    """A stream or a huge chunk is read a plane at a time instead."""
    return tuple(grain) if math.prod(grain) <= 2**25 else (1, *grain[1:])
