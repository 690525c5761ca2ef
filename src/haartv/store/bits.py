"""Byte-level pieces for kernels: unaligned words, varints and the XXH32 checksum.

Nothing here checks bounds, so buffers end in `PADDING` spare bytes. Words are little-endian,
like every platform that numba and TensorStore both support.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from haartv.jit import Array, inlined, kernel

PADDING = 16
index: Any = np.uint64  # an unsigned index spares numba's test for negative ones


def _pointer(context: Any, builder: Any, signature: Any, args: Any, to: Any, first: int = 0) -> Any:
    """Point at the element that two arguments name, an array and an index, as type ``to``."""
    data = context.make_array(signature.args[first])(context, builder, args[first]).data
    return builder.bitcast(builder.gep(data, [args[first + 1]]), to.as_pointer())


def _loader(bits: int) -> Any:
    def load(typing_context: Any, buffer: Any, at: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return builder.load(
                _pointer(context, builder, signature, args, ir.IntType(bits)), align=1
            )

        return (types.int64 if bits == 64 else types.uint32)(buffer, types.int64), generate

    return intrinsic(load)


def _store64(typing_context: Any, buffer: Any, at: Any, word: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(args[2], _pointer(context, builder, signature, args, ir.IntType(64)), align=1)

    return types.void(buffer, types.int64, types.int64), generate


def _copy_eight(typing_context: Any, out: Any, to: Any, source: Any, at: Any) -> Any:
    """Copy eight integers as one vector, narrowing them if need be.

    A chunk's rows are so short that a loop would spend its time getting started.
    """

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        narrow, wide = (ir.VectorType(ir.IntType(a.dtype.bitwidth), 8) for a in (out, source))
        values = builder.load(_pointer(context, builder, signature, args, wide, 2), align=1)
        values = values if narrow == wide else builder.trunc(values, narrow)
        builder.store(values, _pointer(context, builder, signature, args, narrow), align=1)

    return types.void(out, types.int64, source, types.int64), generate


copy_eight: Any = intrinsic(_copy_eight)
load32: Any = _loader(32)
load64: Any = _loader(64)
store64: Any = intrinsic(_store64)


@inlined
def copy_run(out: Array, to: int, source: Array, at: int, count: int) -> None:
    eights = count & -8
    for i in range(0, eights, 8):
        copy_eight(out, to + i, source, at + i)
    for i in range(eights, count):
        out[index(to + i)] = source[index(at + i)]


@inlined
def write_varint(out: Array, at: int, value: int) -> int:
    """Write seven bits a byte, lowest first, and return the next position."""
    while value > 127:
        out[at] = value & 127 | 128
        at, value = at + 1, value >> 7
    out[at] = value
    return at + 1


@inlined
def read_varint(data: Array, at: int, stop: int) -> tuple[int, int]:
    """Return the value and the next position, which is past ``stop`` if the data ran out."""
    value = 0
    for shift in range(0, 63, 7):
        if at >= stop:
            break
        byte = int(data[at])
        value, at = value | (byte & 127) << shift, at + 1
        if byte < 128:
            return value, at
    return 0, stop + 1


_P1, _P2, _P3, _P4, _P5 = 2654435761, 2246822519, 3266489917, 668265263, 374761393


@inlined
def _turn(value: Any, bits: int, factor: int) -> Any:
    word = np.int64(np.uint32(value))
    return (word << bits | word >> (32 - bits)) * factor


@kernel
def xxh32(data: Array, start: int, stop: int, seed: int) -> int:
    """XXH32 of ``data[start:stop]``, so that checking a chunk needs no call into Python."""
    at, digest = start, seed + _P5
    if stop - start >= 16:
        a, b, c, d = seed + _P1 + _P2, seed + _P2, seed, seed - _P1
        while at + 16 <= stop:
            a = _turn(a + load32(data, at) * _P2, 13, _P1)
            b = _turn(b + load32(data, at + 4) * _P2, 13, _P1)
            c = _turn(c + load32(data, at + 8) * _P2, 13, _P1)
            d = _turn(d + load32(data, at + 12) * _P2, 13, _P1)
            at += 16
        digest = _turn(a, 1, 1) + _turn(b, 7, 1) + _turn(c, 12, 1) + _turn(d, 18, 1)
    digest += stop - start
    while at + 4 <= stop:
        digest = _turn(digest + load32(data, at) * _P3, 17, _P4)
        at += 4
    while at < stop:
        digest = _turn(digest + np.int64(data[at]) * _P5, 11, _P1)
        at += 1
    digest &= 0xFFFFFFFF
    digest = (digest ^ digest >> 15) * _P2 & 0xFFFFFFFF
    digest = (digest ^ digest >> 13) * _P3 & 0xFFFFFFFF
    return digest ^ digest >> 16


@inlined
def seal(out: Array, start: int, stop: int, seed: int) -> int:
    """Append the checksum of ``out[start:stop]`` and return the next position."""
    store64(out, stop, xxh32(out, start, stop, seed))
    return stop + 4


@inlined
def is_sealed(data: Array, start: int, stop: int, seed: int) -> bool:
    return bool(stop - start >= 4 and xxh32(data, start, stop - 4, seed) == load32(data, stop - 4))
