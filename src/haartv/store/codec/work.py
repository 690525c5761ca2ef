"""The work array of the coder, and the ways into it and out of it.

It has a row for each band, and further rows for steps between. A chunk's cells lie in C order in
one *slot* of the rows. Chunks that are neighbours along x fill the slots as a *group*, and are
copied together: one chunk alone would touch just a piece of each cache line of a dense array.

Coordinates count a level's cells from the shard's corner.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from haartv.geometry.boxes import Box, Shape
from haartv.runtime.jit import Array, bare_helper, wide
from haartv.runtime.lanes import (
    WIDTH,
    any_lane,
    as_lanes,
    interleave,
    load_pairs,
    load_some,
    store,
    store_some,
)
from haartv.runtime.scratch import scratch

Span = tuple[int, int]
Triple = tuple[int, int, int]

MOST_CHUNK_CELLS = 2**15
_GROUP_CELLS = 2**13
_SPARE_LINES = 2  # after each chunk, or all chunks of a group would share a few cache sets
# The rows are a constant apart, so that one register points into all of them. The spare columns
# keep them out of each other's cache sets.
ROW = MOST_CHUNK_CELLS + _GROUP_CELLS + 528

# Where the rows start. The first row is padding, for neighbours before the first cell.
BANDS = ROW  # 8 rows with slots: the decoded bands
TARGETS = 9 * ROW  # 8 rows with slots: what the lossy encoder aims at
RESIDUALS = 17 * ROW  # 8 rows: what the encoder writes, from band 1 on
RESTS = 25 * ROW  # 6 rows: bands less their predictions along x and y
WEIGHTS = 31 * ROW  # 6 rows: for x, y and z, the weights of the step before and after a cell
_SIZE = 37 * ROW


class ShardLevel(NamedTuple):
    """One level of one shard."""

    chunk: Shape
    finer_shape: Shape  # of the level below, which tells where cells have one child, not two
    first_chunk: int  # the number, within the shard, of this level's first chunk
    seed: int  # a chunk's checksum starts from this plus its number plus 1


class Group(NamedTuple):
    """Chunks of one shape that follow each other along x."""

    corner: Triple
    shape: Triple  # of each chunk
    spans: Triple  # how many samples of the level below each chunk covers
    planes: Span  # of each chunk, those that lie in the box
    near: Span  # those planes and their neighbours, from which they are predicted
    chunks: int
    seed: int  # of the first chunk's checksum
    slot: int  # the distance between chunks in a row of the work array
    pitch: int  # the distance between chunks along x; a power of two
    lines: int  # slot // pitch, which is too slow to work out in a loop


def work_array(level: ShardLevel, dtype: np.dtype[Any]) -> Array:
    work = scratch("coder", _SIZE, dtype)
    if level.chunk[0] == 1:  # in 2D, the bands with a z factor stay 0
        _, height, width = level.chunk
        used = max(1, _GROUP_CELLS // (height * width)) * (height + _SPARE_LINES) * width
        work[BANDS + 4 * ROW : BANDS + 8 * ROW].reshape(4, ROW)[:, :used] = 0
    return work


@bare_helper
def group_at(box: Box, level: ShardLevel, position: int) -> Group:
    """The group that starts with the box's chunk at ``position``. Only z may cut chunks."""
    (cz, cy, cx), (depth, height, width) = level.chunk, level.finer_shape
    rows, columns = (box[1][1] - box[1][0] + cy - 1) // cy, (box[2][1] - box[2][0] + cx - 1) // cx
    z = (box[0][0] & -cz) + position // (rows * columns) * cz
    y = box[1][0] + position // columns % rows * cy
    x = box[2][0] + position % columns * cx
    spans = min(2 * cz, depth - 2 * z), min(2 * cy, height - 2 * y), min(2 * cx, width - 2 * x)
    shape = (spans[0] + 1) >> 1, (spans[1] + 1) >> 1, (spans[2] + 1) >> 1
    rows, columns = (height + 2 * cy - 1) // (2 * cy), (width + 2 * cx - 1) // (2 * cx)
    number = level.first_chunk + (z // cz * rows + y // cy) * columns + x // cx
    lines, uncut = cz * cy + _SPARE_LINES, (min(box[2][1], width >> 1) - x) // cx
    chunks = max(1, min(_GROUP_CELLS // (cz * cy * cx), uncut)) if cx >= WIDTH else 1
    planes = max(0, box[0][0] - z), min(shape[0], box[0][1] - z)
    near, seed = (max(0, planes[0] - 1), min(shape[0], planes[1] + 1)), level.seed + 1 + number
    return Group((z, y, x), shape, spans, planes, near, chunks, seed, lines * cx, cx, lines)


@bare_helper
def needed_cells(group: Group) -> Span:
    """Those of each chunk that have to be decoded, from the start of a vector on."""
    plane = group.shape[1] * group.shape[2]
    return group.near[0] * plane & -WIDTH, group.near[1] * plane


@bare_helper
def _in_work(group: Group, z: int, y: int, x: int) -> int:
    """Where a cell lies in a row. It is counted from the group's corner."""
    within = x & group.pitch - 1
    in_slot = (z * group.shape[1] + y) * group.shape[2] + within
    return (x - within) * group.lines + in_slot


@bare_helper
def _in_dense(dense: Array, origin: Triple, z: int, y: int, x: int) -> int:
    """Where a cell lies in the first band of ``dense``, which starts at the cell ``origin``."""
    return int(((z - origin[0]) * dense.shape[2] + y - origin[1]) * dense.shape[3] + x - origin[2])


@bare_helper
def copy_in(work: Array, first: int, dense: Array, origin: Triple, group: Group) -> None:
    """Copy the group's part of all bands of ``dense`` to the rows from ``first`` on."""
    (z0, y0, x0), (depth, height, width) = group.corner, group.shape
    width *= group.chunks
    for band in range(len(dense)):
        for z in range(depth):
            for y in range(height):
                at = _in_dense(dense, origin, band * dense.shape[1] + z0 + z, y0 + y, x0)
                for x in range(0, width, WIDTH):
                    values = load_some(dense, at + x, width - x)
                    store(work, first + band * ROW + _in_work(group, z, y, x), values)


@bare_helper
def copy_out(work: Array, first: int, dense: Array, origin: Triple, group: Group) -> Any:
    """Undo `copy_in`. Say if any value needs more than half the bits of the work array's type."""
    (z0, y0, x0), (_, height, width) = group.corner, group.shape
    width *= group.chunks
    half_bits = 4 * work.itemsize
    seen = as_lanes(0, work.dtype.type)
    for band in range(len(dense)):
        for z in range(group.planes[0], group.planes[1]):
            for y in range(height):
                at = _in_dense(dense, origin, band * dense.shape[1] + z0 + z, y0 + y, x0)
                x = 0
                while x < width:
                    values = load_some(
                        work, first + band * ROW + _in_work(group, z, y, x), width - x
                    )
                    store_some(dense, at + x, values, 0, width - x)
                    # This sum is positive and short for just the values that fit.
                    seen, x = seen | values + (1 << half_bits - 1), x + WIDTH
    return any_lane(seen >> half_bits != 0)


@bare_helper
def inherit(work: Array, parent: Array, origin: Triple, group: Group, shift: int) -> None:
    """Fill band 0 from ``parent``: eight bands of the level above, or this level's band 0 alone.

    A cell's children are divided by 2^``shift``.
    """
    if len(parent) == 1:
        copy_in(work, wide(BANDS), parent, origin, group)
        return
    (z0, y0, x0), (_, height, width) = group.corner, group.shape
    width *= group.chunks
    band = parent.size >> 3
    for z in range(group.near[0], group.near[1]):
        for y in range(height):
            at = _in_dense(parent, origin, (z0 + z) >> 1, (y0 + y) >> 1, x0 >> 1)
            child = 2 * (z & 1) + (y & 1)
            for x in range(0, width, 2 * WIDTH):
                low = high = as_lanes(0, work.dtype.type)
                for pair in range(4):  # of bands that differ only in their factor along x
                    i, left = at + 2 * pair * band + (x >> 1), (width - x + 1) >> 1
                    sign = -1 if 0 < pair & child < 3 else 1
                    low = low + load_some(parent, i, left) * sign
                    high = high + load_some(parent, i + band, left) * sign
                first, second = interleave((low + high) >> shift, (low - high) >> shift)
                store(work, BANDS + _in_work(group, z, y, x), first)
                if x + WIDTH < width:
                    store(work, BANDS + _in_work(group, z, y, x + WIDTH), second)


@bare_helper
def _butterfly(first: Any, second: Any) -> Any:
    return first + second, first - second


@bare_helper
def _split_square(picture: Array, at: int) -> Any:
    """The bands 0 to 3 of eight cells of a plane."""
    a, b = load_pairs(picture, at)
    c, d = load_pairs(picture, at + picture.shape[2])
    (a, c), (b, d) = _butterfly(a, c), _butterfly(b, d)
    return _butterfly(a, b) + _butterfly(c, d)


@bare_helper
def analyse(work: Array, picture: Array, origin: Triple, group: Group) -> None:
    """Fill the bands with sums and differences of the level below.

    ``picture`` starts beneath the cell ``origin``. Its lengths are even, but for the one plane of
    a 2D store, and its width is a multiple of 16.
    """
    (z0, y0, x0), (depth, height, width) = group.corner, group.shape
    planes, rows, columns = picture.shape
    for z in range(depth):
        for y in range(height):
            at = 2 * (((z0 + z - origin[0]) * rows + y0 + y - origin[1]) * columns + x0 - origin[2])
            for x in range(0, width * group.chunks, WIDTH):
                to = BANDS + _in_work(group, z, y, x)
                a, b, c, d = _split_square(picture, at + 2 * x)
                if planes > 1:
                    e, f, g, h = _split_square(picture, at + 2 * x + rows * columns)
                    store(work, to + 4 * ROW, a - e)
                    store(work, to + 5 * ROW, b - f)
                    store(work, to + 6 * ROW, c - g)
                    store(work, to + 7 * ROW, d - h)
                    a, b, c, d = a + e, b + f, c + g, d + h
                store(work, to, a)
                store(work, to + ROW, b)
                store(work, to + 2 * ROW, c)
                store(work, to + 3 * ROW, d)
