"""Encode every chunk in a box of one level of a shard; `chunks` decodes them."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from haartv.geometry.boxes import Box, shape_of
from haartv.haar.patch import Patch
from haartv.runtime.jit import Array, bare_helper, bare_kernel, wide
from haartv.runtime.lanes import WIDTH
from haartv.runtime.scratch import scratch
from haartv.store.codec import entropy
from haartv.store.codec.bits import CHECKSUM_BYTES, checksum, load64, store64, write_varint
from haartv.store.codec.entropy import Rows
from haartv.store.codec.models import tables
from haartv.store.codec.prediction import Scheme, exceeds, find_residuals, quantise, set_weights
from haartv.store.codec.work import (
    BANDS,
    RESIDUALS,
    ROW,
    TARGETS,
    ShardLevel,
    analyse,
    copy_in,
    copy_out,
    group_at,
    inherit,
    work_array,
)


def encode_exactly(
    beneath: Array, box: Box, sums: Array, level: ShardLevel, scheme: Scheme
) -> tuple[bytes, Array]:
    """Return the chunks of ``box`` and their lengths, and put their band 0 into ``sums``.

    ``beneath`` holds the box's children, as whole numbers of any type. ``sums`` starts at the
    shard's corner.
    """
    picture = _with_whole_cells(beneath, box, level, scheme, sums.dtype)
    work, symbols, out, lengths = _buffers(box, level, sums.dtype)
    arrays = picture, sums[None], work, symbols, out, lengths
    return out[: _encode_exactly(*arrays, box, level, scheme, tuple(tables()))].tobytes(), lengths


def encode_in_steps(
    bands: Patch, parent: Array, level: ShardLevel, scheme: Scheme, step: int, bound: int
) -> tuple[bytes, Array]:
    """Return the chunks and their lengths. ``bands`` become what will be decoded.

    ``parent`` starts at the shard's corner. With a ``bound`` above 0, a chunk's step shrinks
    until no child of its cells is further off than that.
    """
    work, symbols, out, lengths = _buffers(bands.box, level, parent.dtype)
    arrays = bands.array, parent, work, symbols, out, lengths
    end = _encode_in_steps(*arrays, bands.box, level, scheme, step, bound, tuple(tables()))
    return out[:end].tobytes(), lengths


def _buffers(box: Box, level: ShardLevel, dtype: Any) -> tuple[Array, Array, Array, Array]:
    """The work array, and room for a chunk's symbols, for all chunks, and for their lengths."""
    count = math.prod(-(-n // c) for n, c in zip(shape_of(box), level.chunk, strict=True))
    cells = math.prod(level.chunk)
    out = scratch("chunks", count * entropy.largest_record(7, cells), np.uint8)
    return work_array(level, dtype), np.empty(7 * cells, np.uint8), out, np.empty(count, np.int64)


def _with_whole_cells(
    beneath: Array, box: Box, level: ShardLevel, scheme: Scheme, integer: Any
) -> Array:
    """Convert the children, so that `analyse` needs no code for each type or for odd ends."""
    (depth, height, width), cells = beneath.shape, shape_of(box)
    # A whole vector is read from where the last chunk starts, however narrow the chunks are.
    columns = cells[2] + -cells[2] % WIDTH + WIDTH * (level.chunk[2] < WIDTH)
    shape = 2 * cells[0] if scheme.ndim == 3 else 1, 2 * cells[1], 2 * columns
    picture = scratch("picture", math.prod(shape), integer).reshape(shape)
    picture[:depth, :height, :width] = beneath
    if width % 2:
        picture[:, :, width] = picture[:, :, width - 1]
    if height < shape[1]:
        picture[:, height] = picture[:, height - 1]
    if depth < shape[0]:
        picture[depth] = picture[depth - 1]
    return picture


@bare_helper
def _finish_chunk(
    work: Array, rows: Rows, symbols: Array, out: Array, start: int, at: int, seed: int, models: Any
) -> int:
    """Write the record from ``at`` on, and the checksum from ``start`` on. Return the length."""
    stop = entropy.encode(work, rows, symbols, out, at, models)
    model_bytes = load64(out, at) & ((1 << 8 * rows.rows) - 1)
    if not model_bytes:  # every residual is 0, and the chunk stays empty
        return 0
    store64(out, stop, checksum(out, start, stop, seed))
    return stop + CHECKSUM_BYTES - start


@bare_kernel
def _encode_exactly(
    picture: Array,
    sums: Array,
    work: Array,
    symbols: Array,
    out: Array,
    lengths: Array,
    box: Box,
    level: ShardLevel,
    scheme: Scheme,
    models: Any,
) -> int:
    origin, prepared = (box[0][0], box[1][0], box[2][0]), (0, 0, 0)
    position = end = zero = wide(0)
    while position < len(lengths):
        group = group_at(box, level, position)
        if group.spans != prepared:
            set_weights(work, group.spans, scheme)
            prepared = group.spans
        analyse(work, picture, origin, group)
        copy_out(work, wide(BANDS), sums, (zero, zero, zero), group)
        cells = group.shape[0] * group.shape[1] * group.shape[2]
        rows = Rows(RESIDUALS + ROW, ROW, (1 << scheme.ndim) - 1, cells)
        for n in range(group.chunks):
            find_residuals(work, n, group, scheme.ndim, None)
            length = _finish_chunk(work, rows, symbols, out, end, end, group.seed + n, models)
            lengths[position], position, end = length, position + 1, end + length
    return int(end)


@bare_kernel
def _encode_in_steps(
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
    origin, prepared, used = (box[0][0], box[1][0], box[2][0]), (0, 0, 0), step
    position = end = zero = wide(0)
    while position < len(lengths):
        group = group_at(box, level, position)
        if group.spans != prepared:
            set_weights(work, group.spans, scheme)
            prepared = group.spans
        copy_in(work, wide(TARGETS), bands, origin, group)
        inherit(work, parent, (zero, zero, zero), group, zero)
        cells = group.shape[0] * group.shape[1] * group.shape[2]
        rows = Rows(RESIDUALS + ROW, ROW, (1 << scheme.ndim) - 1, cells)
        for n in range(group.chunks):
            used = min(step, used + used // 4 + 1)
            while True:
                quantise(work, n, group, scheme.ndim, (used, scheme.predicted))
                if not (bound and used > 1 and exceeds(work, n * group.slot, cells, bound)):
                    break
                used -= used // 9 + 1
            at = write_varint(out, end, used)
            length = _finish_chunk(work, rows, symbols, out, end, at, group.seed + n, models)
            lengths[position], position, end = length, position + 1, end + length
        copy_out(work, wide(BANDS), bands, origin, group)
    return int(end)
