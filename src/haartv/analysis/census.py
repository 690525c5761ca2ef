"""A fair sample of a region's grey values: every voxel has the same chance to be in it.

`sampling` looks for telling bricks and avoids the background, which suits measuring noise.
A histogram or a volume fraction needs the background in its true share.
"""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass

import numpy as np

from haartv.analysis.turned_box import TurnedBox
from haartv.geometry import boxes
from haartv.geometry.boxes import Box, Shape
from haartv.regions.reader import RegionReader
from haartv.runtime.jit import Array
from haartv.runtime.tasks import Progress, run
from haartv.settings import MAX_LEVEL, Settings

WHOLE_VOXELS = 2**23  # a region up to this size is read whole
_SAMPLE_VOXELS = 2**22
_MOST_BRICKS = 256
_BRICK_LEVELS = {1: 14, 2: 7, 3: 5}  # a brick is one cell of this level, by the spatial axes
_WHOLE_TILES = {1: (2**20,), 2: (1024, 1024), 3: (64, 128, 128)}
_MAP_CELLS = 2**18
_QUICK_PASS_VOXELS = 2**28  # up to this size, a scan that is no store can give a coarse picture
_FILE_SLABS = 8
_MOST_DRAWS = 16  # for each brick that is wanted of a turned region, since many draws miss it


@dataclass(frozen=True)
class Census:
    """The parts of a region that stand for it. The same region always gets the same parts."""

    parts: tuple[Box, ...]
    share: float  # of the region's voxels that lie in the parts
    turned: TurnedBox | None = None

    @classmethod
    def of(cls, reader: RegionReader, box: Box, turned: TurnedBox | None = None) -> Census:
        """Of the voxels in ``box``, or of those among them that lie in ``turned``."""
        grid, draws = reader.grid, 1.0
        if turned is not None:
            draws = boxes.size_of(turned.around) / boxes.size_of(turned.box)
            draws = min(max(draws, 1), _MOST_DRAWS)
        if boxes.size_of(box) <= WHOLE_VOXELS * draws:
            tile = (1,) * len(grid.leading_shape) + _WHOLE_TILES[grid.spatial_ndim]
            parts = tuple(boxes.tiles(box, tile))
        else:
            parts = _fair_bricks(reader, box, draws)
        share = sum(map(boxes.size_of, parts)) / boxes.size_of(box)
        return cls(tuple(filter(turned.may_touch, parts)) if turned else parts, share, turned)

    @property
    def is_sample(self) -> bool:
        return self.share < 1

    def values(
        self,
        reader: RegionReader,
        lam: float,
        settings: Settings,
        progress: Progress | None = None,
    ) -> Array:
        """The denoised values in the parts, without the missing ones, in rising order."""

        def read(part: Box) -> Array:
            voxels = reader.read(boxes.slices(part), 0, lam, settings)
            if self.turned is not None:
                voxels = voxels[self.turned.holds(part)]
            kept: Array = voxels[reader.valid(voxels)]
            return kept

        tasks = [functools.partial(read, part) for part in self.parts]
        values = np.concatenate(run(tasks, progress=progress) or [np.empty(0)])
        values.sort()
        return values


def _fair_bricks(reader: RegionReader, box: Box, draws: float) -> tuple[Box, ...]:
    """Put the region's bricks in a row, cut the row into equal shares, and draw one from each."""
    level = _BRICK_LEVELS[reader.grid.spatial_ndim]
    bricks, brick = reader.level_box(box, level), _cell_shape(reader, level)
    total = boxes.size_of(bricks)
    wanted = min(_MOST_BRICKS, _SAMPLE_VOXELS * total / boxes.size_of(box))
    count = min(total, math.ceil(wanted * draws))
    random = np.random.default_rng(0)
    if reader.is_store or boxes.size_of(box) <= _QUICK_PASS_VOXELS:
        places = _by_brightness(reader, box, level, count, random)
    else:
        places = _in_slabs(bricks, count, random)
    return tuple(
        tuple(
            (max(start, at * size), min(stop, (at + 1) * size))
            for (start, stop), at, size in zip(box, place, brick, strict=True)
        )
        for place in sorted(places)
    )


def _by_brightness(
    reader: RegionReader, box: Box, level: int, count: int, random: np.random.Generator
) -> list[Shape]:
    """The row runs from dark to bright, so that air and each material get their true share."""
    map_level = level
    while map_level < MAX_LEVEL and boxes.size_of(reader.level_box(box, map_level)) > _MAP_CELLS:
        map_level += 1
    bricks, cells = reader.level_box(box, level), reader.level_box(box, map_level)
    # On each axis, the first brick of each cell of the map, and then the end of the last one.
    starts = [
        np.clip(np.arange(first, last + 1) * width, low, high)
        for (first, last), (low, high), width in zip(
            cells, bricks, _cell_shape(reader, map_level - level), strict=True
        )
    ]
    held = functools.reduce(np.multiply.outer, map(np.diff, starts)).reshape(-1)
    order = np.argsort(reader.read(boxes.slices(box), map_level), axis=None, kind="stable")
    ends = np.cumsum(held[order])
    places = []
    for number in _one_from_each_share(int(ends[-1]), count, random):
        rank = int(np.searchsorted(ends, number, side="right"))
        cell = np.unravel_index(order[rank], boxes.shape_of(cells))
        inside = tuple((int(s[at]), int(s[at + 1])) for s, at in zip(starts, cell, strict=True))
        places.append(_place(inside, int(ends[rank]) - 1 - number))
    return places


def _in_slabs(bricks: Box, count: int, random: np.random.Generator) -> list[Shape]:
    """A large file may decode whole slices for each brick, so the bricks share a few slabs."""
    outer, plane = bricks[:-2], bricks[-2:]
    slabs = _one_from_each_share(boxes.size_of(outer), _FILE_SLABS, random)
    return [
        _place(outer, slab) + _place(plane, number)
        for slab in slabs
        for number in _one_from_each_share(boxes.size_of(plane), -(-count // len(slabs)), random)
    ]


def _one_from_each_share(total: int, count: int, random: np.random.Generator) -> list[int]:
    count = min(count, total)
    edges = [total * share // count for share in range(count + 1)]
    return [int(number) for number in random.integers(edges[:-1], edges[1:])]


def _place(box: Box, number: int) -> Shape:
    """The position in ``box`` that has this number in C order."""
    offsets = np.unravel_index(number, boxes.shape_of(box)) if box else ()
    return tuple(start + int(at) for (start, _), at in zip(box, offsets, strict=True))


def _cell_shape(reader: RegionReader, level: int) -> Shape:
    grid = reader.grid
    return (1,) * len(grid.leading_shape) + (2**level,) * grid.spatial_ndim
