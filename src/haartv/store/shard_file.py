"""The start of a shard's file: its top-level means and the lengths of its chunks."""

from __future__ import annotations

import math
import struct
from typing import Any, NamedTuple

import numpy as np

from haartv.geometry.boxes import coarse_shape, shape_of
from haartv.runtime.jit import Array
from haartv.runtime.lanes import WIDTH
from haartv.store.codec import entropy
from haartv.store.codec.bits import PADDING, checksum
from haartv.store.codec.models import tables
from haartv.store.coding import LEVELS
from haartv.store.layout import Layout, Shard

MAGIC, MAGIC_WITH_GAPS = b"HTV1", b"HTM2"  # the second says that gap blocks follow the chunks
PREFIX = struct.Struct("<4sI")  # the magic, and the length of the head that follows
_MEANS = struct.Struct("<qI")  # the first mean, and the step that all are multiples of
_CHECKSUM = struct.Struct("<I")
SMALLEST_FILE = PREFIX.size + _MEANS.size + _CHECKSUM.size  # of a shard with one grey value
LARGEST_HEAD = 2**22


class Head(NamedTuple):
    """``offsets`` is None in a shard of one grey value, which has no chunks."""

    means: Array  # integers
    offsets: Array | None  # where each chunk starts in the file, and where the last one stops


def pack_head(multiples: Array, step: int, lengths: Array | None, seed: int, magic: bytes) -> bytes:
    """The prefix and head of a shard whose means are ``multiples * step``."""
    head = _MEANS.pack(multiples.flat[0], step)
    if lengths is not None:
        flat = multiples.ravel()
        head += _pack(np.diff(flat, prepend=flat[0]), multiples.dtype)
        head += _pack(np.diff(lengths, prepend=0), multiples.dtype)
    padded = np.frombuffer(bytearray(head) + bytes(PADDING), np.uint8)
    head += _CHECKSUM.pack(checksum(padded, 0, len(head), seed))
    return PREFIX.pack(magic, len(head)) + head


def unpack_head(data: Array, layout: Layout, shard: Shard, integer: Any, seed: int) -> Head | None:
    """Read a head from its padded bytes; None if it is damaged."""
    stop = len(data) - PADDING - _CHECKSUM.size
    if (
        stop < _MEANS.size
        or checksum(data, 0, stop, seed) != _CHECKSUM.unpack_from(data.data, stop)[0]
    ):
        return None
    first, step = _MEANS.unpack_from(data.data)
    if abs(first * step) >> 8 * integer.itemsize - 1:
        return None
    if stop == _MEANS.size:
        return Head(np.array(first * step, integer), None)
    shape = coarse_shape(shape_of(shard.box), LEVELS)
    changes, at = _unpack(data, _MEANS.size, stop, math.prod(shape), integer)
    count = int(layout.chunk_numbers(shard)[0].flat[-1]) + 1
    length_changes, at = _unpack(data, at, stop, count, integer)
    lengths = np.cumsum(length_changes, dtype=np.int64)
    cells = max(map(math.prod, layout.chunk_shapes))
    if at != stop or lengths.min() < 0 or lengths.max() > entropy.largest_record(7, cells):
        return None
    offsets = np.cumsum(np.concatenate([[PREFIX.size + len(data) - PADDING], lengths]))
    return Head(((first + np.cumsum(changes)) * step).astype(integer).reshape(shape), offsets)


def _pack(values: Array, integer: Any) -> bytes:
    row = np.zeros(len(values) + WIDTH, integer)
    row[: len(values)] = values
    out = np.empty(entropy.largest_record(1, len(values)), np.uint8)
    place, symbols = entropy.Rows(0, 0, 1, len(values)), np.empty(len(row), np.uint8)
    return out[: entropy.encode(row, place, symbols, out, 0, tuple(tables()))].tobytes()


def _unpack(data: Array, at: int, stop: int, count: int, integer: Any) -> tuple[Array, int]:
    row = np.zeros(count + WIDTH, integer)
    place = entropy.Rows(0, 0, 1, count)
    at = entropy.decode(data, at, stop, row, place, (0, count), tuple(tables()))
    return row[:count], at
