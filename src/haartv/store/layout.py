"""Where shards and chunks lie. Spatial axes are padded to three with leading ones."""

from __future__ import annotations

import math
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from haartv.errors import HaarTVError
from haartv.geometry.boxes import Box, Shape, align, coarse_shape, shape_of, tiles, whole
from haartv.geometry.grid import Grid
from haartv.store.codec.work import MOST_CHUNK_CELLS
from haartv.store.coding import LEVELS

SHARDS = "shards"
MAX_SHARDS = 2**22
# What a reader accepts. These limits bound the memory that one shard or chunk can ask for.
_MOST_SHARD_VOXELS = 2**24
_FEWEST_CHUNK_CELLS = 2**6


class Shard(NamedTuple):
    """One file: the voxels ``box`` at the position ``lead`` on the time and channel axes."""

    lead: Shape
    box: Box


@dataclass(frozen=True)
class Layout:
    grid: Grid
    shard_shape: Shape  # in voxels
    chunk_shapes: tuple[Shape, ...]  # in cells, from level 1 up

    @classmethod
    def choose(cls, grid: Grid, lossless: bool) -> Layout:
        if grid.padded_shape[0] == 1:
            return cls(grid, (1, 2048, 2048), ((1, 32, 32),) * LEVELS)
        # Small chunks make slices cheap, but a lossy store's finest ones would be mostly overhead.
        finest = (8, 8, 8) if lossless else (16, 16, 16)
        return cls(grid, (256, 256, 256), (finest, *((8, 8, 8),) * (LEVELS - 1)))

    def __post_init__(self) -> None:
        if not self._has_usable_shapes():
            raise ValueError("the format has no such shard or chunk shapes")
        if self.shard_count > MAX_SHARDS:
            raise HaarTVError(
                f"The shape {self.grid.shape} needs more than the limit of {MAX_SHARDS} files. "
                "Check the shape and its axes, or split the volume."
            )

    def _has_usable_shapes(self) -> bool:
        shapes = (self.shard_shape, *self.chunk_shapes)
        if len(self.chunk_shapes) != LEVELS or not all(map(self._is_block_shape, shapes)):
            return False
        return math.prod(self.shard_shape) <= _MOST_SHARD_VOXELS and all(
            _FEWEST_CHUNK_CELLS <= math.prod(chunk) <= MOST_CHUNK_CELLS
            and all(n << level <= self.shard_shape[axis] for axis, n in enumerate(chunk) if n > 1)
            for level, chunk in enumerate(self.chunk_shapes, start=1)
        )

    def _is_block_shape(self, shape: Shape) -> bool:
        """Whether it is a power of two above 1 on each coded axis, and 1 on any other."""
        if len(shape) != 3 or not all(type(n) is int for n in shape):
            return False
        coded = shape[-self.ndim :]
        powers_of_two = all(n > 1 and n.bit_count() == 1 for n in coded)
        return powers_of_two and (self.ndim == 3 or shape[0] == 1)

    @cached_property
    def shape(self) -> Shape:
        return self.grid.padded_shape

    @property
    def ndim(self) -> int:
        """The axes that chunks code: 2 if there is one plane, else 3."""
        return 2 if self.shape[0] == 1 else 3

    @property
    def shard_count(self) -> int:
        counts = (-(-n // size) for n, size in zip(self.shape, self.shard_shape, strict=True))
        return math.prod(counts) * math.prod(self.grid.leading_shape)

    def shards(self) -> Iterator[Shard]:
        for lead in np.ndindex(self.grid.leading_shape):
            for box in tiles(whole(self.shape), self.shard_shape):
                yield Shard(lead, box)

    def shard_at(self, lead: Shape, voxels: Box) -> Shard:
        """The shard that holds all of a box."""
        return Shard(lead, align(voxels, self.shard_shape, self.shape))

    def name(self, shard: Shard) -> str:
        """The shard's file within the store. A folder holds one layer of shards."""
        z, y, x = (a // size for (a, _), size in zip(shard.box, self.shard_shape, strict=True))
        return f"{SHARDS}/{'.'.join(map(str, (*shard.lead, z)))}/{y}.{x}"

    def voxels(self, shard: Shard) -> Box:
        """The shard's box on the volume's own axes."""
        return self.grid.unpad(shard.lead, shard.box)

    def chunk_numbers(self, shard: Shard) -> tuple[Any, ...]:
        """For each level from 1 up, the grid of its chunks' numbers. The top level is first."""
        return _chunk_numbers(shape_of(shard.box), self.chunk_shapes)

    def chunk_voxels(self, shard: Shard, number: int) -> Box:
        """The voxels that cannot be read without this chunk."""
        grids = self.chunk_numbers(shard)
        level = next(k for k, grid in enumerate(grids, start=1) if number >= grid.flat[0])
        at = np.unravel_index(number - grids[level - 1].flat[0], grids[level - 1].shape)
        spans = zip(at, self.chunk_shapes[level - 1], shard.box, strict=True)
        return tuple(
            (start + (int(i) * n << level), min(start + ((int(i) + 1) * n << level), stop))
            for i, n, (start, stop) in spans
        )


@lru_cache(64)
def _chunk_numbers(shape: Shape, chunk_shapes: tuple[Shape, ...]) -> tuple[Any, ...]:
    grids, first = [], 0
    for level in range(LEVELS, 0, -1):
        cells = coarse_shape(shape, level)
        counts = [-(-n // size) for n, size in zip(cells, chunk_shapes[level - 1], strict=True)]
        grids.append(np.arange(first, first + math.prod(counts)).reshape(counts))
        first += math.prod(counts)
    return tuple(reversed(grids))


def checksum_seed(store_id: str, name: str) -> int:
    """Ties a shard to its store and place, so that a file from elsewhere fails its checksums."""
    return zlib.crc32(f"{store_id}/{name}".encode())
