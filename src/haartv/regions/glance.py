"""Take a quick look at a source of any size: some of its pieces, and their values."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from haartv.errors import HaarTVError
from haartv.formats import Source
from haartv.geometry.boxes import Box, Shape, shape_of, tiles, whole
from haartv.geometry.grid import Grid
from haartv.haar.missing import Gaps, Missing, can_hold_markers, has_markers
from haartv.regions.sources import array_in_memory
from haartv.runtime.jit import Array
from haartv.store.coding import LARGEST_INTEGER
from haartv.store.value_summary import ValueSummary, sampling_stride

_GLANCE_VOXELS = 2**24
_GLANCE_DECODED = 2**27  # voxels that a glance may make the source decode
_EXACT_RANGE_VOXELS = 2**28
_LARGEST_FLOAT = 1e290  # sums of such values still fit in float64


def spread_boxes(grid: Grid, brick: Shape, count: int) -> list[tuple[Shape, Box]]:
    """Up to ``count`` bricks, one from each equal share of the volume, and the same each time."""
    shape = grid.padded_shape
    counts = (*grid.leading_shape, *(-(-n // size) for n, size in zip(shape, brick, strict=True)))
    total = math.prod(counts)
    count = max(1, min(count, total))
    edges = [total * i // count for i in range(count + 1)]
    found = []
    for number in np.random.default_rng(0).integers(edges[:-1], edges[1:]):
        at = tuple(map(int, np.unravel_index(number, counts)))
        spans = zip(at[-3:], brick, shape, strict=True)
        found.append((at[:-3], tuple((i * size, min((i + 1) * size, n)) for i, size, n in spans)))
    return found


class Piece(NamedTuple):
    """Some voxels, on three axes, and what they hold."""

    voxels: Array
    gaps: Gaps | None
    value_range: tuple[float, float] | None  # of the valid voxels; None if there are none

    @property
    def is_uniform(self) -> bool:
        """Whether no two valid voxels differ."""
        return self.value_range is None or self.value_range[0] == self.value_range[1]

    @property
    def missing_voxels(self) -> int:
        return int(np.count_nonzero(self.gaps.mask)) if self.gaps else 0

    def summary(self, stride: int) -> ValueSummary | None:
        mask = self.gaps.mask if self.gaps else None
        return self.value_range and ValueSummary.of(self.voxels, self.value_range, stride, mask)


def glance(source: Source, depth: int, missing: Missing) -> Iterator[Piece]:
    """Some pieces of a source, ``depth`` planes thick. It is quick at any size."""
    for lead, box, voxels in _glanced_voxels(source, depth):
        yield examine_storable(voxels, missing, source.grid.unpad(lead, box))


def source_has_markers(source: Source) -> bool:
    """Whether values at the ends of the source's type stand for missing voxels."""
    dtype, array = source.grid.dtype, array_in_memory(source)
    if not can_hold_markers(dtype):
        return False
    if array is not None:
        return has_markers([array], dtype)
    return has_markers((voxels for _, _, voxels in _glanced_voxels(source, depth=1)), dtype)


def _glanced_voxels(source: Source, depth: int) -> Iterator[tuple[Shape, Box, Array]]:
    grid, shape = source.grid, source.grid.padded_shape
    grain = (1, 1, *source.grain[-grid.spatial_ndim :])[-3:]
    if math.prod(grid.shape) <= _GLANCE_VOXELS and math.prod(grid.leading_shape) <= 256:
        parts = list(tiles(whole(shape), (256, 256, 256) if shape[0] > 1 else (1, 2048, 2048)))
        chosen = [(lead, box) for lead in np.ndindex(grid.leading_shape) for box in parts]
    else:
        edge = 1024 if depth == 1 or shape[0] == 1 else 128
        brick = tuple(map(min, (depth, edge, edge), shape))
        decoded = math.prod(map(max, brick, grain))
        count = min(_GLANCE_VOXELS // math.prod(brick), _GLANCE_DECODED // decoded, 64)
        chosen = spread_boxes(grid, brick, max(count, 3 if depth == 1 else 1))
    for lead, box in chosen:
        yield lead, box, source.read(grid.unpad(lead, box)).reshape(shape_of(box))


def sample_statistics(source: Source, missing: Missing) -> ValueSummary:
    grid, array = source.grid, array_in_memory(source)
    pieces: Iterable[Piece]
    if array is not None and not grid.leading_shape and array.size <= _EXACT_RANGE_VOXELS:
        pieces = [examine_storable(array.reshape(grid.padded_shape), missing, whole(grid.shape))]
    else:
        pieces = glance(source, 1, missing)
    return ValueSummary.merged(piece.summary(sampling_stride(grid.shape)) for piece in pieces)


def joined_range(ranges: Iterable[tuple[float, float] | None]) -> tuple[float, float] | None:
    """The range that holds all of ``ranges``. None stands for no values."""
    ends = [end for pair in ranges if pair for end in pair]
    return (min(ends), max(ends)) if ends else None


def examine(voxels: Array, missing: Missing) -> Piece:
    distinct = voxels[tuple(slice(None if stride else 1) for stride in voxels.strides)]
    low, high = float(distinct.min()), float(distinct.max())
    gaps = missing.gaps(voxels) if missing.may_lie_between(low, high) else None
    if gaps is None:
        return Piece(voxels, None, (low, high))
    valid = voxels[~gaps.mask]
    return Piece(voxels, gaps, (float(valid.min()), float(valid.max())) if valid.size else None)


def examine_storable(voxels: Array, missing: Missing, box: Box) -> Piece:
    """Like `examine`, but refuse values too large for a store. ``box`` says where they lie."""
    piece = examine(voxels, missing)
    limit = _LARGEST_FLOAT if voxels.dtype.kind == "f" else LARGEST_INTEGER
    largest = max(piece.value_range or [0.0], key=abs)
    if abs(largest) <= limit:
        return piece
    at = np.unravel_index(np.argmax(voxels == largest), shape_of(box))
    place = tuple(int(i) + start for i, (start, _) in zip(at, box, strict=True))
    raise HaarTVError(
        f"The voxel at {place} is {voxels.reshape(shape_of(box))[at]}, past the limit of "
        f"±{limit:.4g}. Scale the values down. For a raw file, check the type and the byte order."
    )
