"""Pick bricks that stand for a region too large to read. The same call picks the same bricks."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from haartv.errors import HaarTVError
from haartv.geometry import boxes
from haartv.geometry.boxes import Box, Shape
from haartv.noise.estimate import brightness_split
from haartv.regions.reader import RegionReader
from haartv.runtime.jit import Array
from haartv.runtime.threads import parallel_map
from haartv.settings import MAX_LEVEL

_BRICK_LEVELS = (12, 12, 7, 5)  # a brick is one cell of this level, by the number of long axes
_MOST_BRICKS = 64
_MAP_CELLS = 2**18
_QUICK_PASS_VOXELS = 2**31
_MAPPED_VOXELS = 2**27  # up to here, a pass to find the object is quick even without a store
_CANDIDATES = 4  # bricks that are read for each that is kept
_OBJECT_SHARE = 0.75
_FILE_SLABS = 3
_FILE_CACHE_BYTES = 2**29


class Brick(NamedTuple):
    box: Box  # on all axes, one position thick on those of time and channel
    voxels: Array  # on the spatial axes


def read_brick(volume: RegionReader, box: Box) -> Brick:
    voxels = volume.read(boxes.slices(box))
    return Brick(box, voxels.reshape(voxels.shape[-volume.grid.spatial_ndim :]))


def brick_level(volume: RegionReader) -> int:
    return _BRICK_LEVELS[sum(length > 8 for length in volume.grid.spatial_shape)]


def sample(
    volume: RegionReader, box: Box, voxels: int, telling: Callable[[Array], bool]
) -> tuple[list[Brick], bool]:
    """About ``voxels`` of ``box`` in bricks that are ``telling``, and whether they are a sample."""
    leading = len(volume.grid.leading_shape)
    from_file = volume.path is not None and not volume.is_store
    picker = _Picker(volume.uncached(_FILE_CACHE_BYTES * from_file), brick_level(volume), telling)
    if boxes.size_of(box) <= voxels and boxes.size_of(box[:leading]) <= _MOST_BRICKS:
        frames = boxes.tiles(box, (1,) * leading + volume.grid.spatial_shape)
        return picker.first(frames, _MOST_BRICKS), False
    size = math.prod(map(min, picker.tile(picker.level), volume.shape))
    count = min(_MOST_BRICKS, -(-voxels // size))
    if volume.is_store:
        return picker.first(picker.off_background(box, 4 * count), count), True

    parts = [box]
    if from_file and volume.grid.spatial_ndim == 3:  # it may decode a whole slice for each brick
        slabs = list(boxes.tiles(box[-3:-2], (2**picker.level,)))
        places = {len(slabs) * (2 * i + 1) // (2 * _FILE_SLABS) for i in range(_FILE_SLABS)}
        parts = [(*box[:-3], *slabs[place], *box[-2:]) for place in sorted(places)]
    each = -(-count // len(parts))
    found = [b for part in parts for b in picker.first(picker.spread(part, 8 * each), each)]
    if 4 * len(found) >= count:
        return found, True
    if boxes.size_of(box) <= _QUICK_PASS_VOXELS:
        return picker.first(picker.off_background(box, 4 * count), count), True
    if found := found or picker.first(picker.spread(box, 256 * count), count):
        return found, True
    raise HaarTVError(
        "Every sample of this large volume is blank. Give an ROI around the object, "
        "or compress the volume first, since a store knows where its content lies."
    )


def sample_object(
    volume: RegionReader, box: Box, voxels: int, telling: Callable[[Array], bool]
) -> list[Brick]:
    """Like `sample`, but most bricks lie in the object, however much air is around it."""
    wanted = voxels if boxes.size_of(box) <= _MAPPED_VOXELS else _CANDIDATES * voxels
    bricks, is_sample = sample(volume, box, wanted, telling)
    if not is_sample:
        return bricks
    picker = _Picker(volume.uncached(), brick_level(volume), telling)
    count = -(-voxels // math.prod(map(min, picker.tile(picker.level), volume.shape)))
    if volume.is_store or boxes.size_of(box) <= _MAPPED_VOXELS:
        known = {brick.box for brick in bricks}
        bricks += picker.first((b for b in picker.bright(box, count) if b not in known), count)
    if len(bricks) <= count:
        return bricks
    means = np.array([b.voxels[volume.valid(b.voxels)].mean(dtype=np.float64) for b in bricks])
    is_bright = means >= brightness_split(means)
    bright = np.flatnonzero(is_bright)[: math.ceil(_OBJECT_SHARE * count)].tolist()
    others = [number for number in range(len(bricks)) if number not in bright]
    return [bricks[number] for number in (bright + others)[:count]]


@dataclass(frozen=True)
class _Picker:
    volume: RegionReader
    level: int
    telling: Callable[[Array], bool]

    def tile(self, level: int) -> Shape:
        grid = self.volume.grid
        return (1,) * len(grid.leading_shape) + (2**level,) * grid.spatial_ndim

    def first(self, candidates: Iterable[Box], count: int) -> list[Brick]:
        found: list[Brick] = []
        remaining = iter(candidates)
        while batch := list(itertools.islice(remaining, count - len(found))):
            bricks = parallel_map(lambda box: read_brick(self.volume, box), batch)
            found += [brick for brick in bricks if self.telling(brick.voxels)]
        return found

    def spread(self, box: Box, count: int) -> Iterator[Box]:
        total = boxes.size_of(self.volume.level_box(box, self.level))
        return (self._cell(box, self.level, number) for number in _evenly(total, count))

    def off_background(self, box: Box, count: int) -> Iterator[Box]:
        """Bricks spread over the cells of a coarse picture that differ from its commonest value."""
        level, picture = self._coarse_picture(box)
        values, counts = np.unique(picture, return_counts=True)
        background = values[counts.argmax()]
        if np.isnan(background):  # which is unequal to itself
            picture, background = ~np.isnan(picture), 0
        if self.telling(np.array([background])) or 2 * counts.max() < picture.size:
            yield from self.spread(box, count)
            return
        live = np.flatnonzero(picture != background)
        if level > self.level and live.size:  # a few large cells can give many bricks
            chosen = np.resize(live[_evenly(live.size, count)], count)
            for turn, number in enumerate(chosen):
                cell = self._cell(box, level, int(number))
                inner = self.volume.read(boxes.slices(cell), self.level)
                inner = (inner != background) & ~np.isnan(inner)
                order = np.flatnonzero(inner)[_evenly(int(inner.sum()), turn // live.size + 1)]
                yield from (self._cell(cell, self.level, n) for n in order[turn // live.size :])
        else:
            yield from (self._cell(box, level, n) for n in live[_evenly(live.size, count)])
        if not live.size:  # equal means need not be blank
            yield from self.spread(box, count)

    def bright(self, box: Box, count: int) -> Iterator[Box]:
        """Bricks spread over the bright cells of a coarse picture."""
        level, picture = self._coarse_picture(box)
        if not (valid := self.volume.valid(picture)).any():
            return
        split = brightness_split(picture[valid].astype(np.float64))
        cells = np.flatnonzero(valid & (picture >= np.float64(split)))
        for number in cells[_evenly(cells.size, count)]:
            cell = self._cell(box, level, int(number))
            yield tuple(
                (max(start, middle - middle % size), min(stop, middle - middle % size + size))
                for (start, stop), size in zip(cell, self.tile(self.level), strict=True)
                for middle in [(start + stop) // 2]
            )

    def _coarse_picture(self, box: Box) -> tuple[int, Array]:
        level = self.level
        while level < MAX_LEVEL and boxes.size_of(self.volume.level_box(box, level)) > _MAP_CELLS:
            level += 1
        return level, self.volume.read(boxes.slices(box), level)

    def _cell(self, box: Box, level: int, number: int) -> Box:
        cells = self.volume.level_box(box, level)
        place = np.unravel_index(number, boxes.shape_of(cells))
        return tuple(
            (max(start, (first + int(i)) * size), min(stop, (first + int(i) + 1) * size))
            for (start, stop), (first, _), i, size in zip(
                box, cells, place, self.tile(level), strict=True
            )
        )


def _evenly(total: int, count: int) -> list[int]:
    """Up to ``count`` numbers below ``total``, of which any first few are evenly spread."""
    count = min(count, total)
    golden = (0.5 + np.arange(count) * (math.sqrt(5) - 1) / 2) % 1
    shares = np.argsort(np.argsort(golden)).tolist()
    starts, stops = ([total * (share + end) // count for share in shares] for end in (0, 1))
    return [int(n) for n in np.random.default_rng(0).integers(starts, stops)]
