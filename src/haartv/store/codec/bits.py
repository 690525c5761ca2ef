"""Byte-level pieces for kernels: unaligned words, varints and the XXH64 checksum.

Words are read past the data's end, so buffers end in `PADDING` spare bytes.
They are little-endian, like every platform that numba and TensorStore both support.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types

from haartv.runtime.jit import Array, bare_helper, bare_kernel, index, instruction
from haartv.runtime.lanes import WIDTH, element_pointer

PADDING = 16
CHECKSUM_BYTES = 4
_WORD = ir.IntType(64)


@instruction
def load64(typing: Any, buffer: Any, at: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(element_pointer(context, builder, buffer, args, _WORD), align=1)

    return types.int64(buffer, types.int64), generate


@instruction
def store64(typing: Any, buffer: Any, at: Any, word: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(args[2], element_pointer(context, builder, buffer, args, _WORD), align=1)

    return types.void(buffer, types.int64, types.int64), generate


@instruction
def _rotate(typing: Any, word: Any, bits: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        rest = builder.sub(_WORD(64), args[1])
        return builder.or_(builder.shl(*args), builder.lshr(args[0], rest))

    return types.uint64(types.uint64, types.int64), generate


@instruction
def lane_bits(typing: Any, mask: Any) -> Any:
    """A number with a set bit for each lane that is true."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.zext(builder.bitcast(args[0], ir.IntType(WIDTH)), _WORD)

    return types.int64(mask), generate


@instruction
def lowest_bit(typing: Any, word: Any) -> Any:
    """The place of the lowest set bit."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.cttz(args[0], ir.IntType(1)(0))

    return types.int64(types.int64), generate


@instruction
def shift_down(typing: Any, word: Any, bits: Any) -> Any:
    """Like ``word >> bits``, but zeros come in from the top."""
    return types.int64(types.int64, types.int64), lambda _, builder, __, args: builder.lshr(*args)


@bare_helper
def write_varint(out: Array, at: int, value: int) -> int:
    """Write seven bits per byte, lowest first, and return the next position."""
    while value > 127:
        out[index(at)] = value & 127 | 128
        at, value = at + 1, value >> 7
    out[index(at)] = value
    return at + 1


@bare_helper
def read_varint(data: Array, at: int, stop: int) -> tuple[int, int]:
    """Return the value and the next position, which is past ``stop`` if the data ran out."""
    value = shift = 0
    while at < stop and shift < 63:
        byte = np.int64(data[index(at)])
        value, at, shift = int(value | (byte & 127) << shift), at + 1, shift + 7
        if byte < 128:
            return value, at
    return 0, stop + 1


_word: Any = np.uint64
_P1, _P2, _P3 = map(_word, (0x9E3779B185EBCA87, 0xC2B2AE3D27D4EB4F, 0x165667B19E3779F9))
_P4, _P5, _LOW = map(_word, (0x85EBCA77C2B2AE63, 0x27D4EB2F165667C5, 0xFFFFFFFF))


@bare_helper
def _mix(state: Any, word: Any) -> Any:
    return _rotate(state + word * _P2, 31) * _P1


@bare_kernel
def checksum(data: Array, start: int, stop: int, seed: int) -> int:
    """The low 32 bits of XXH64, so that checking a chunk needs no call into Python."""
    at, first, zero = start, _word(seed), _word(0)
    digest = first + _P5
    if stop - start >= 32:
        a, b, c, d = first + _P1 + _P2, first + _P2, first, first - _P1
        while at + 32 <= stop:
            a, b = _mix(a, _word(load64(data, at))), _mix(b, _word(load64(data, at + 8)))
            c, d = _mix(c, _word(load64(data, at + 16))), _mix(d, _word(load64(data, at + 24)))
            at += 32
        digest = _rotate(a, 1) + _rotate(b, 7) + _rotate(c, 12) + _rotate(d, 18)
        for lane in (a, b, c, d):
            digest = (digest ^ _mix(zero, lane)) * _P1 + _P4
    digest += _word(stop - start)
    while at + 8 <= stop:
        digest = _rotate(digest ^ _mix(zero, _word(load64(data, at))), 27) * _P1 + _P4
        at += 8
    if at + 4 <= stop:
        digest = _rotate(digest ^ (_word(load64(data, at)) & _LOW) * _P1, 23) * _P2 + _P3
        at += 4
    while at < stop:
        digest = _rotate(digest ^ _word(data[index(at)]) * _P5, 11) * _P1
        at += 1
    digest = (digest ^ digest >> _word(33)) * _P2
    digest = (digest ^ digest >> _word(29)) * _P3
    return int(np.int64((digest ^ digest >> _word(32)) & _LOW))
