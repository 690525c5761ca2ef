"""Where a volume's coefficients come from, and the kind that is worked out from voxels."""

from __future__ import annotations

import math
import uuid
from collections.abc import Sequence
from functools import partial
from typing import Any, Protocol

import numpy as np

from haartv.formats import Source
from haartv.geometry import boxes
from haartv.geometry.boxes import Box, Shape, coarse_shape, refine, shape_of, tiles
from haartv.geometry.grid import Grid
from haartv.haar import cells
from haartv.haar.images import require_finite, result_dtype
from haartv.haar.patch import Patch, joined
from haartv.regions.sources import array_in_memory
from haartv.runtime.cache import Cache
from haartv.runtime.threads import parallel_map

_TILE = (64, 128, 128)  # cells that are worked out at a time


class Pyramid(Protocol):
    """Boxes count a level's cells, on three axes; ``lead`` is the time and channel."""

    grid: Grid
    cache: Cache
    owner: int  # of its entries in the cache
    real: np.dtype[Any]  # precise enough for the finest levels
    offset: float  # what the means lack
    stored_levels: int  # details above this level are analysed from the means below them

    def means(self, lead: Shape, level: int, box: Box) -> Patch:
        """The picture at a level of `stored_levels` or more, holding just ``box``."""

    def details(self, lead: Shape, level: int, box: Box, exact: bool) -> tuple[Patch, float]:
        """Bands that hold ``box`` and end in its seven details, and the grey value of 1."""

    def load(self, lead: Shape, level: int, box: Box) -> None:
        """Bring what a picture needs into the cache, because it may be asked for soon."""


class SourcePyramid:
    """Block means of a source, worked out when first needed. Thread-safe."""

    stored_levels = 0
    offset = 0.0

    def __init__(self, source: Source, cache: Cache) -> None:
        self.source, self.grid, self.cache = source, source.grid, cache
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
        return analysed(self, lead, level, box), 1.0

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
        means = cells.block_means(_beneath(self, lead, level, box), self.real)
        require_finite(means.array)
        return means


def analysed(pyramid: Pyramid, lead: Shape, level: int, box: Box) -> Patch:
    """All eight bands of ``box``, from the picture one level down."""
    beneath = _beneath(pyramid, lead, level, box)
    bands = cells.analyse(beneath, box, result_dtype(beneath.array.dtype))
    require_finite(bands.array[0])
    return bands


def _beneath(pyramid: Pyramid, lead: Shape, level: int, box: Box) -> Patch:
    shape = coarse_shape(pyramid.grid.padded_shape, level - 1)
    return pyramid.means(lead, level - 1, refine(box, 1, shape))


def _affordable(grain: Sequence[int]) -> Shape:
    """A stream or a huge chunk is read a plane at a time instead."""
    return tuple(grain) if math.prod(grain) <= 2**25 else (1, *grain[1:])
