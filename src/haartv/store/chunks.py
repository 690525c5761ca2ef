"""Encode and decode every chunk in a box of one level of a shard.

Coordinates count the level's cells from the shard's corner. A chunk's band 0 is not stored: it
comes from the decoded bands of the level above, its *parent*.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from haartv.boxes import Box
from haartv.jit import Array, inlined, kernel
from haartv.store import entropy
from haartv.store.bits import copy_run, index, is_sealed, read_varint, seal, write_varint
from haartv.store.models import Tables
from haartv.store.prediction import (
    BANDS,
    RESIDUALS,
    ROWS,
    TARGETS,
    Scheme,
    children,
    largest_error,
    rebuild,
    set_weights,
)

Triple = tuple[int, int, int]
DONE, DAMAGED, TOO_NARROW = 0, 1, 2


class Level(NamedTuple):
    """One level of one shard."""

    chunk: Triple
    finer_shape: Triple  # of the level below, which tells where cells have one child, not two
    first_chunk: int  # the number, within the shard, of this level's first chunk
    seed: int  # a chunk's checksum starts from this plus its number


@inlined
def _chunk_count(box: Box, level: Level) -> Triple:
    return (
        -((box[0][0] - box[0][1]) // level.chunk[0]),
        -((box[1][0] - box[1][1]) // level.chunk[1]),
        -((box[2][0] - box[2][1]) // level.chunk[2]),
    )


@kernel
def _enter_chunk(
    work: Array, prepared: Array, box: Box, level: Level, position: int
) -> tuple[Triple, Triple, int]:
    """Prepare for the chunk at ``position`` in the box; return its corner, shape and number."""
    counts, (cz, cy, cx), finer = _chunk_count(box, level), level.chunk, level.finer_shape
    z = box[0][0] + position // (counts[1] * counts[2]) * cz
    y = box[1][0] + position // counts[2] % counts[1] * cy
    x = box[2][0] + position % counts[2] * cx
    spans = (
        min(2 * cz, finer[0] - 2 * z),
        min(2 * cy, finer[1] - 2 * y),
        min(2 * cx, finer[2] - 2 * x),
    )
    shape = (spans[0] + 1) // 2, (spans[1] + 1) // 2, (spans[2] + 1) // 2
    if spans != (prepared[0], prepared[1], prepared[2]):
        set_weights(work, shape, (spans[0] % 2 == 1, spans[1] % 2 == 1, spans[2] % 2 == 1))
        prepared[0], prepared[1], prepared[2] = spans
    rows, columns = -(-finer[1] // (2 * cy)), -(-finer[2] // (2 * cx))
    return (z, y, x), shape, level.first_chunk + (z // cz * rows + y // cy) * columns + x // cx


@kernel
def _inherit(
    work: Array, parent: Array, origin: Triple, corner: Triple, shape: Triple, scheme: Scheme
) -> None:
    """Fill band 0 from ``parent``: eight bands of the level above, or this level's band 0 alone."""
    (nz, ny, nx), out = shape, work[BANDS]
    if len(parent) == 1:
        _gather(work[BANDS : BANDS + 1], parent, origin, corner, shape)
        return
    shift = scheme.ndim if scheme.lossless else 0
    pz, py, px = corner[0] // 2 - origin[0], corner[1] // 2 - origin[1], corner[2] // 2 - origin[2]
    for z in range(0, nz, 2):
        for y in range(0, ny, 2):
            k, j = index(pz + z // 2), index(py + y // 2)
            dz, dy = ny * nx * (z + 1 < nz), nx * (y + 1 < ny)
            for x in range(0, nx, 2):
                i, at, dx = index(px + x // 2), (z * ny + y) * nx + x, int(x + 1 < nx)
                made = children(
                    parent[0, k, j, i], parent[1, k, j, i], parent[2, k, j, i], parent[3, k, j, i],
                    parent[4, k, j, i], parent[5, k, j, i], parent[6, k, j, i], parent[7, k, j, i],
                )  # fmt: skip
                # At an odd end both children are equal, and land on the same place.
                out[index(at)], out[index(at + dx)] = made[0] >> shift, made[1] >> shift
                out[index(at + dy)] = made[2] >> shift
                out[index(at + dy + dx)] = made[3] >> shift
                at += dz
                out[index(at)], out[index(at + dx)] = made[4] >> shift, made[5] >> shift
                out[index(at + dy)] = made[6] >> shift
                out[index(at + dy + dx)] = made[7] >> shift


@kernel
def _gather(rows: Array, dense: Array, origin: Triple, corner: Triple, shape: Triple) -> None:
    flat, (_, depth, height, width) = dense.reshape(-1), dense.shape
    for band in range(len(rows)):
        row = rows[band]
        for z in range(shape[0]):
            plane = (band * depth + corner[0] - origin[0] + z) * height + corner[1] - origin[1]
            for y in range(shape[1]):
                at = (plane + y) * width + corner[2] - origin[2]
                copy_run(row, (z * shape[1] + y) * shape[2], flat, at, shape[2])


@kernel
def _scatter(rows: Array, dense: Array, origin: Triple, corner: Triple, shape: Triple) -> bool:
    """Return whether every value fits the type of ``dense``."""
    flat, (_, depth, height, width) = dense.reshape(-1), dense.shape
    integer, lost = rows.dtype.type, rows.dtype.type(0)
    for band in range(len(rows)):
        row = rows[band]
        for i in range(shape[0] * shape[1] * shape[2]):
            lost = integer(lost | (row[i] ^ dense.dtype.type(row[i])))
        for z in range(shape[0]):
            plane = (band * depth + corner[0] - origin[0] + z) * height + corner[1] - origin[1]
            for y in range(shape[1]):
                at = (plane + y) * width + corner[2] - origin[2]
                copy_run(flat, at, row, (z * shape[1] + y) * shape[2], shape[2])
    return bool(lost == 0)


@inlined
def _scratch(level: Level, like: Array) -> tuple[Array, Array, Array]:
    # The spare columns keep rows from sharing cache sets.
    capacity = level.chunk[0] * level.chunk[1] * level.chunk[2] + 16
    work = np.empty((ROWS, capacity), like.dtype)
    work[BANDS : BANDS + 8] = 0
    return work, np.empty((7, capacity), np.uint8), np.zeros(3, np.int64)


@kernel
def decode_chunks(
    data: Array,
    extents: Array,
    parent: Array,
    parent_origin: Triple,
    out: Array,
    box: Box,
    level: Level,
    scheme: Scheme,
    tables: Tables,
) -> tuple[int, int]:
    """Fill ``out`` with the last ``len(out)`` bands of ``box``; return a status and a position.

    ``extents`` holds the start and stop in ``data`` of each chunk of the box, in C order.
    """
    work, symbols, prepared = _scratch(level, parent)
    residuals = work[RESIDUALS : RESIDUALS + (1 << scheme.ndim) - 1]
    origin = box[0][0], box[1][0], box[2][0]
    for position in range(len(extents)):
        corner, shape, number = _enter_chunk(work, prepared, box, level, position)
        at, stop, step = extents[position, 0], extents[position, 1], 0
        if at == stop:
            residuals[:] = 0
        elif is_sealed(data, at, stop, level.seed + number):
            if not scheme.lossless:
                step, at = read_varint(data, at, stop)
            count = shape[0] * shape[1] * shape[2]
            if entropy.decode(data, at, stop - 4, residuals, count, symbols, tables) != stop - 4:
                return DAMAGED, position
        else:
            return DAMAGED, position
        _inherit(work, parent, parent_origin, corner, shape, scheme)
        rebuild(work, shape, scheme, step, np.bool_(False))
        if not _scatter(work[BANDS + 8 - len(out) : BANDS + 8], out, origin, corner, shape):
            return TOO_NARROW, position
    return DONE, 0


@kernel
def encode_chunks(
    bands: Array,
    parent: Array,
    box: Box,
    level: Level,
    scheme: Scheme,
    step: int,
    bound: int,
    tables: Tables,
) -> tuple[Array, Array]:
    """Return the chunks of ``box`` and their lengths. Lossy ``bands`` become what is decoded.

    ``parent`` starts at the shard's corner. With a ``bound`` above 0, a chunk's step shrinks
    until no child of its cells is further off than that.
    """
    work, symbols, prepared = _scratch(level, parent)
    residuals = work[RESIDUALS : RESIDUALS + (1 << scheme.ndim) - 1]
    origin, counts = (box[0][0], box[1][0], box[2][0]), _chunk_count(box, level)
    lengths = np.zeros(counts[0] * counts[1] * counts[2], np.int64)
    room = entropy.largest_record(7, work.shape[1], bands.itemsize)
    out, end, used = np.empty(len(lengths) * room, np.uint8), 0, step
    for position in range(len(lengths)):
        corner, shape, number = _enter_chunk(work, prepared, box, level, position)
        count = shape[0] * shape[1] * shape[2]
        _gather(work[TARGETS : TARGETS + 8], bands, origin, corner, shape)
        _inherit(work, parent, (0, 0, 0), corner, shape, scheme)
        used = min(step, used + used // 4 + 1)
        rebuild(work, shape, scheme, used, np.bool_(True))
        while bound and used > 1 and largest_error(work, count) > bound:
            used -= used // 9 + 1
            rebuild(work, shape, scheme, used, np.bool_(True))
        at = end
        if not scheme.lossless:
            _scatter(work[BANDS : BANDS + 8], bands, origin, corner, shape)
            at = write_varint(out, at, used)
        stop = entropy.encode(residuals, count, symbols, out, at, tables)
        models = 0
        for row in range(len(residuals)):
            models |= out[at + row]
        if models:
            lengths[position] = seal(out, end, stop, level.seed + number) - end
            end += lengths[position]
    return out[:end], lengths
