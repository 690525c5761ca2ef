"""Decode every chunk in a box of one level of a shard.

Coordinates count the level's cells from the shard's corner. A chunk's band 0 is not stored: it
comes from the decoded bands of the level above, its *parent*.
"""

from __future__ import annotations

from functools import cache
from typing import Any

import numpy as np

from haartv.geometry.boxes import Box
from haartv.haar.patch import Patch
from haartv.runtime.jit import Array, bare_helper, bare_kernel, wide
from haartv.runtime.lanes import WIDTH, store
from haartv.store.codec import entropy
from haartv.store.codec.bits import CHECKSUM_BYTES, checksum, load64, read_varint
from haartv.store.codec.entropy import Rows
from haartv.store.codec.models import tables
from haartv.store.codec.prediction import Scheme, rebuild, set_weights
from haartv.store.codec.work import (
    BANDS,
    ROW,
    ShardLevel,
    Triple,
    copy_out,
    group_at,
    inherit,
    needed_cells,
    work_array,
)

DONE, DAMAGED, TOO_NARROW = 0, 1, 2
_CHECKSUM_MASK = 0xFFFFFFFF


def decode_chunks(
    data: Array, extents: Array, parent: Patch, out: Patch, level: ShardLevel, scheme: Scheme
) -> tuple[int, int]:
    """Fill ``out`` with its box's last bands; return a status and the chunk that it is about.

    ``extents`` holds the start and stop in ``data`` of each chunk, in C order. ``out`` has the
    parent's type, or one half as wide. It holds whole chunks, or some planes of one layer of them.
    """
    integer = parent.array.dtype
    full, narrow = _without_bands(integer)
    full, narrow = (out.array, narrow) if out.array.dtype == integer else (full, out.array)
    arrays = data, extents, parent.array, full, narrow, work_array(level, integer)
    return decode_box(*arrays, parent.corner, out.box, level, scheme, tuple(tables()))


@cache
def _without_bands(integer: np.dtype[Any]) -> tuple[Array, Array]:
    """Stand-ins for an output of this type, and for one half as wide."""
    return np.empty((0, 0, 0, 0), integer), np.empty((0, 0, 0, 0), f"i{integer.itemsize // 2}")


def failing_chunks(data: Array, extents: Array, seed: int) -> Array:
    """For each chunk of a whole shard, whether it fails its checksum."""
    failing = np.empty(len(extents), np.bool_)
    _check(data, extents, seed, failing)
    return failing


@bare_helper
def _is_sealed(data: Array, start: int, stop: int, seed: int) -> Any:
    end = stop - CHECKSUM_BYTES
    return start <= end and checksum(data, start, end, seed) == load64(data, end) & _CHECKSUM_MASK


@bare_kernel
def _check(data: Array, extents: Array, seed: int, failing: Array) -> None:
    for number in range(len(extents)):
        start, stop = extents[number, 0], extents[number, 1]
        failing[number] = start < stop and not _is_sealed(data, start, stop, seed + 1 + number)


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
    origin, prepared, position = (box[0][0], box[1][0], box[2][0]), (0, 0, 0), wide(0)
    first, lossless = BANDS + (8 - len(full) - len(narrow)) * ROW, wide(scheme.lossless)
    while position < len(extents):
        group = group_at(box, level, position)
        if group.spans != prepared:
            set_weights(work, group.spans, scheme)
            prepared = group.spans
        inherit(work, parent, parent_origin, group, scheme.ndim * lossless)
        cells = group.shape[0] * group.shape[1] * group.shape[2]
        for n in range(group.chunks):
            rows = Rows(BANDS + ROW + n * group.slot, ROW, (1 << scheme.ndim) - 1, cells)
            at, end = extents[position, 0], extents[position, 1]
            stop, step = end - CHECKSUM_BYTES, wide(0)
            if at != end:  # an empty chunk has step 0, or is cleared below
                if not _is_sealed(data, at, end, group.seed + n):
                    return DAMAGED, position
                if not lossless:
                    step, at = read_varint(data, at, stop)
                if entropy.decode(data, at, stop, work, rows, needed_cells(group), models) != stop:
                    return DAMAGED, position
            elif lossless:
                for row in range(rows.start, rows.start + rows.rows * ROW, ROW):
                    for i in range(row, row + cells, WIDTH):
                        store(work, i, 0)
            rebuild(work, n, group, scheme.ndim, (lossless, step))
            position += 1
        if len(full):
            copy_out(work, first, full, origin, group)
        elif copy_out(work, first, narrow, origin, group):
            return TOO_NARROW, position - 1
    return DONE, 0
