"""Encode and decode every chunk in a box of one level of a shard.

Coordinates count the level's cells from the shard's corner. A chunk's band 0 is not stored: it
comes from the decoded bands of the level above, its *parent*.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from haartv.geometry.boxes import Box, Shape, shape_of
from haartv.haar.patch import Patch
from haartv.runtime.jit import Array, bare_helper, bare_kernel, index, wide
from haartv.runtime.lanes import WIDTH, any_lane, as_lanes, load_one, load_some, store, store_some
from haartv.store.codec import entropy
from haartv.store.codec.bits import checksum, load64, read_varint, store64, write_varint
from haartv.store.codec.entropy import Rows
from haartv.store.codec.models import tables
from haartv.store.codec.prediction import (
    BANDS,
    RESIDUALS,
    ROWS,
    TARGETS,
    Scheme,
    Triple,
    children,
    exceeds,
    rebuild,
    set_weights,
)

DONE, DAMAGED, TOO_NARROW = 0, 1, 2
_CHECKSUM_BYTES, _CHECKSUM_MASK = 4, 0xFFFFFFFF
_CACHE_LINE_BYTES = 64
_SPARE_COLUMNS = 16  # they keep the rows of the work array out of each other's cache sets


class ShardLevel(NamedTuple):
    """One level of one shard."""

    chunk: Shape
    finer_shape: Shape  # of the level below, which tells where cells have one child, not two
    first_chunk: int  # the number, within the shard, of this level's first chunk
    seed: int  # a chunk's checksum starts from this plus its number plus 1


def decode_chunks(
    data: Array, extents: Array, parent: Patch, out: Patch, level: ShardLevel, scheme: Scheme
) -> tuple[int, int]:
    """Fill ``out`` with its box's last bands; return a status and the chunk that it is about.

    ``extents`` holds the start and stop in ``data`` of each chunk, in C order. ``out`` has the
    parent's type, or one half as wide.
    """
    integer = parent.array.dtype
    full, narrow = (
        out.array if out.array.dtype == dtype else np.empty((0, 0, 0, 0), dtype)
        for dtype in (integer, np.dtype(f"i{integer.itemsize // 2}"))
    )
    work = work_array(level, integer)
    arrays = data, extents, parent.array, full, narrow, work
    return decode_box(*arrays, parent.corner, out.box, level, scheme, tuple(tables()))


def encode_chunks(
    bands: Patch, parent: Array, level: ShardLevel, scheme: Scheme, step: int, bound: int
) -> tuple[bytes, Array]:
    """Return the chunks and their lengths. Lossy ``bands`` become what will be decoded.

    ``parent`` starts at the shard's corner. With a ``bound`` above 0, a chunk's step shrinks
    until no child of its cells is further off than that.
    """
    count = math.prod(-(-n // c) for n, c in zip(shape_of(bands.box), level.chunk, strict=True))
    work, cells = work_array(level, parent.dtype), math.prod(level.chunk)
    out = np.empty(count * entropy.largest_record(7, cells), np.uint8)
    lengths, symbols = np.zeros(count, np.int64), np.empty(7 * cells, np.uint8)
    arrays = bands.array, parent, work, symbols, out, lengths
    end = _encode(*arrays, bands.box, level, scheme, step, bound, tuple(tables()))
    return out[:end].tobytes(), lengths


def failing_chunks(data: Array, extents: Array, seed: int) -> Array:
    """For each chunk of a whole shard, whether it fails its checksum."""
    failing = np.empty(len(extents), np.bool_)
    _check(data, extents, seed, failing)
    return failing


def work_array(level: ShardLevel, dtype: np.dtype[Any]) -> Array:
    size = ROWS * (math.prod(level.chunk) + _SPARE_COLUMNS)
    spare = np.empty(size + _CACHE_LINE_BYTES // dtype.itemsize, dtype)
    bytes_to_next_line = -spare.__array_interface__["data"][0] % _CACHE_LINE_BYTES
    work = spare[bytes_to_next_line // dtype.itemsize :][:size]
    work.reshape(ROWS, -1)[BANDS : BANDS + 8] = 0  # in 2D, the bands with a z factor stay 0
    return work


@bare_helper
def _is_sealed(data: Array, start: int, stop: int, seed: int) -> Any:
    end = stop - _CHECKSUM_BYTES
    return start <= end and checksum(data, start, end, seed) == load64(data, end) & _CHECKSUM_MASK


@bare_kernel
def _check(data: Array, extents: Array, seed: int, failing: Array) -> None:
    for number in range(len(extents)):
        start, stop = extents[number, 0], extents[number, 1]
        failing[number] = start < stop and not _is_sealed(data, start, stop, seed + 1 + number)


@bare_helper
def _locate(box: Box, level: ShardLevel, position: int) -> tuple[Triple, Triple, Triple, int]:
    """The corner, shape, span on the level below and number of the box's chunk at ``position``."""
    (cz, cy, cx), (depth, height, width) = level.chunk, level.finer_shape
    rows, columns = (box[1][1] - box[1][0] + cy - 1) // cy, (box[2][1] - box[2][0] + cx - 1) // cx
    z = box[0][0] + position // (rows * columns) * cz
    y = box[1][0] + position // columns % rows * cy
    x = box[2][0] + position % columns * cx
    spans = min(2 * cz, depth - 2 * z), min(2 * cy, height - 2 * y), min(2 * cx, width - 2 * x)
    shape = (spans[0] + 1) >> 1, (spans[1] + 1) >> 1, (spans[2] + 1) >> 1
    rows, columns = (height + 2 * cy - 1) // (2 * cy), (width + 2 * cx - 1) // (2 * cx)
    return (
        (z, y, x),
        shape,
        spans,
        level.first_chunk + (z // cz * rows + y // cy) * columns + x // cx,
    )


@bare_helper
def _offset(dense: Array, origin: Triple, z: int, y: int, x: int) -> int:
    return int(((z - origin[0]) * dense.shape[2] + y - origin[1]) * dense.shape[3] + x - origin[2])


@bare_helper
def _copy(work: Array, first: int, dense: Array, start: int, shape: Triple, outward: Any) -> Any:
    """Copy a chunk's bands between rows from ``first`` on and ``dense``. Say if any is cut."""
    (bands, depth, height, width), row = dense.shape, len(work) // ROWS
    integer, narrow = work.dtype.type, dense.dtype.type
    lost = as_lanes(0, integer)
    for band in range(bands):
        i = (first + band) * row
        for z in range(shape[0]):
            for y in range(shape[1]):
                at, left = start + ((band * depth + z) * height + y) * width, shape[2]
                while left > 0:
                    if outward:
                        values = load_some(work, i, left)
                        store_some(dense, at, values, 0, left)
                        lost = lost | values ^ as_lanes(as_lanes(values, narrow), integer)
                    else:
                        store(work, i, load_some(dense, at, left))
                    i, at, left = i + min(left, WIDTH), at + WIDTH, left - WIDTH
    return any_lane(lost != 0)


@bare_helper
def _inherit(
    work: Array, parent: Array, origin: Triple, corner: Triple, shape: Triple, scheme: Scheme
) -> None:
    """Fill band 0 from ``parent``: eight bands of the level above, or this level's band 0 alone."""
    (nz, ny, nx), (z0, y0, x0) = shape, corner
    if len(parent) == 1:
        start = _offset(parent, origin, z0, y0, x0)
        _copy(work, wide(BANDS), parent, start, shape, np.bool_(False))
        return
    shift, band = scheme.ndim if scheme.lossless else 0, parent.size >> 3
    for z in range(0, nz, 2):
        for y in range(0, ny, 2):
            i = _offset(parent, origin, (z0 + z) >> 1, (y0 + y) >> 1, x0 >> 1)
            dz, dy = ny * nx * (z + 1 < nz), nx * (y + 1 < ny)
            for x in range(0, nx, 2):
                at, dx = BANDS * (len(work) // ROWS) + (z * ny + y) * nx + x, wide(x + 1 < nx)
                made = children(
                    load_one(parent, i), load_one(parent, i + band),
                    load_one(parent, i + 2 * band), load_one(parent, i + 3 * band),
                    load_one(parent, i + 4 * band), load_one(parent, i + 5 * band),
                    load_one(parent, i + 6 * band), load_one(parent, i + 7 * band),
                )  # fmt: skip
                # At an odd end both children are equal, and land on the same place.
                for child in range(8):
                    to = at + (child >> 2) * dz + (child >> 1 & 1) * dy + (child & 1) * dx
                    work[index(to)] = made[child] >> shift
                i += 1


@bare_kernel
def decode_box(
    data: Array,
    extents: Array,
    parent: Array,
    full: Array,
    narrow: Array,
    work: Array,
    parent_origin: Triple,
    box: Box,
    level: ShardLevel,
    scheme: Scheme,
    models: Any,
) -> tuple[int, int]:
    row, origin, prepared = len(work) // ROWS, (box[0][0], box[1][0], box[2][0]), (0, 0, 0)
    first, outward = BANDS + 8 - len(full) - len(narrow), np.bool_(True)
    for position in range(len(extents)):
        corner, shape, spans, number = _locate(box, level, position)
        rows = Rows(RESIDUALS * row, row, (1 << scheme.ndim) - 1, shape[0] * shape[1] * shape[2])
        at, end = extents[position, 0], extents[position, 1]
        stop, step = end - _CHECKSUM_BYTES, wide(0)
        if at != end:  # an empty chunk has step 0, or is cleared below
            if not _is_sealed(data, at, end, level.seed + 1 + number):
                return DAMAGED, position
            if not scheme.lossless:
                step, at = read_varint(data, at, stop)
            if entropy.decode(data, at, stop, work, rows, models) != stop:
                return DAMAGED, position
        elif scheme.lossless:
            for i in range(RESIDUALS * row, (RESIDUALS + 7) * row, WIDTH):
                store(work, i, 0)
        if spans != prepared:
            set_weights(work, row, spans)
            prepared = spans
        _inherit(work, parent, parent_origin, corner, shape, scheme)
        rebuild(work, row, shape, scheme, step, np.bool_(False))
        z, y, x = corner
        if len(full):
            _copy(work, first, full, _offset(full, origin, z, y, x), shape, outward)
        elif _copy(work, first, narrow, _offset(narrow, origin, z, y, x), shape, outward):
            return TOO_NARROW, position
    return DONE, 0


@bare_kernel
def _encode(
    bands: Array,
    parent: Array,
    work: Array,
    symbols: Array,
    out: Array,
    lengths: Array,
    box: Box,
    level: ShardLevel,
    scheme: Scheme,
    step: int,
    bound: int,
    models: Any,
) -> int:
    row, origin, prepared = len(work) // ROWS, (box[0][0], box[1][0], box[2][0]), (0, 0, 0)
    end, used = wide(0), step
    for position in range(len(lengths)):
        corner, shape, spans, number = _locate(box, level, position)
        rows = Rows(RESIDUALS * row, row, (1 << scheme.ndim) - 1, shape[0] * shape[1] * shape[2])
        start = _offset(bands, origin, corner[0], corner[1], corner[2])
        if spans != prepared:
            set_weights(work, row, spans)
            prepared = spans
        _copy(work, wide(TARGETS), bands, start, shape, np.bool_(False))
        _inherit(work, parent, (0, 0, 0), corner, shape, scheme)
        used = min(step, used + used // 4 + 1)
        while True:
            rebuild(work, row, shape, scheme, used, np.bool_(True))
            if not (bound and used > 1 and exceeds(work, row, rows.length, bound)):
                break
            used -= used // 9 + 1
        at = end
        if not scheme.lossless:
            _copy(work, wide(BANDS), bands, start, shape, np.bool_(True))
            at = write_varint(out, at, used)
        stop = entropy.encode(work, rows, symbols, out, at, models)
        model_bytes = load64(out, at) & ((1 << 8 * rows.rows) - 1)
        if model_bytes:  # otherwise every residual is 0, and the chunk stays empty
            store64(out, stop, checksum(out, end, stop, level.seed + 1 + number))
            lengths[position] = stop + _CHECKSUM_BYTES - end
            end = stop + _CHECKSUM_BYTES
    return int(end)
