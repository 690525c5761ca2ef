"""Decode just the chunks that hold a list of cells, wherever in a shard they lie.

Each chunk is decoded into a *brick* of its own. ``slots`` is the level's grid of chunks, and holds
the number of each one's brick, or -1. Coordinates count cells from the shard's corner.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from haartv.geometry.boxes import Shape
from haartv.runtime.jit import Array, bare_kernel, index
from haartv.store.codec.chunks import DONE, decode_box
from haartv.store.codec.models import tables
from haartv.store.codec.prediction import Scheme
from haartv.store.codec.work import ShardLevel, work_array


class Bricks(NamedTuple):
    """``array`` has the shape (bricks, bands, *chunk shape)."""

    array: Array
    slots: Array


def slots_for(cells: Array, chunk: Shape, counts: Shape) -> Array:
    """Number the chunks that hold any of ``cells``, in C order. Their sides are powers of 2."""
    wanted = np.zeros(counts, np.int64)
    _mark(cells, _shifts(chunk), wanted)
    return np.where(wanted, wanted.cumsum().reshape(counts) - 1, -1)


def decode_bricks(
    data: Array, extents: Array, parent: Bricks, out: Bricks, level: ShardLevel, scheme: Scheme
) -> tuple[int, int]:
    """Like `chunks.decode_chunks`. A parent with one band is this level's means, in one brick."""
    integer = parent.array.dtype
    full, narrow = (
        out.array if out.array.dtype == dtype else np.empty((len(out.array), 0, 0, 0, 0), dtype)
        for dtype in (integer, np.dtype(f"i{integer.itemsize // 2}"))
    )
    corners = np.argwhere(out.slots >= 0) * level.chunk
    parent_shape = parent.array.shape[2:]
    above = corners // 2 // parent_shape
    places = np.column_stack([corners, above * parent_shape, parent.slots[tuple(above.T)]])
    arrays = data, extents, np.ascontiguousarray(places), parent.array, full, narrow
    return _decode_each(*arrays, work_array(level, integer), level, scheme, tuple(tables()))


def details_in(bricks: Bricks, cells: Array) -> Array:
    """The last seven bands at each of ``cells``: shape (7, cells)."""
    out = np.empty((7, len(cells)), bricks.array.dtype)
    _gather(bricks.array, bricks.slots, cells, _shifts(bricks.array.shape[2:]), out)
    return out


def _shifts(chunk: Shape) -> Shape:
    return tuple(length.bit_length() - 1 for length in chunk)


@bare_kernel
def _mark(cells: Array, shifts: Shape, wanted: Array) -> None:
    for n in range(len(cells)):
        wanted[cells[n, 0] >> shifts[0], cells[n, 1] >> shifts[1], cells[n, 2] >> shifts[2]] = 1


@bare_kernel
def _gather(bricks: Array, slots: Array, cells: Array, shifts: Shape, out: Array) -> None:
    _, bands, depth, height, width = bricks.shape
    for n in range(len(cells)):
        z, y, x = cells[n, 0], cells[n, 1], cells[n, 2]
        slot = index(slots[index(z >> shifts[0]), index(y >> shifts[1]), index(x >> shifts[2])])
        k, j, i = index(z & (depth - 1)), index(y & (height - 1)), index(x & (width - 1))
        for band in range(7):
            out[band, n] = bricks[slot, index(bands - 7 + band), k, j, i]


@bare_kernel
def _decode_each(
    data: Array,
    extents: Array,
    places: Array,
    parents: Array,
    full: Array,
    narrow: Array,
    work: Array,
    level: ShardLevel,
    scheme: Scheme,
    models: Any,
) -> tuple[int, int]:
    """A row of ``places`` has a chunk's corner, its parent's corner and its parent's brick."""
    depth, height, width = level.chunk
    for n in range(len(places)):
        z, y, x = places[n, 0], places[n, 1], places[n, 2]
        box = (z, z + depth), (y, y + height), (x, x + width)
        parent, origin = parents[places[n, 6]], (places[n, 3], places[n, 4], places[n, 5])
        one = extents[n : n + 1]
        status, _ = decode_box(
            data, one, parent, full[n], narrow[n], work, origin, box, level, scheme, models
        )
        if status != DONE:
            return status, n
    return DONE, 0
