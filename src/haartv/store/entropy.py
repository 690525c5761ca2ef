"""Entropy coding of rows of signed integers: tANS with four interleaved states.

A record is one model byte a row, the tANS stream of all rows, and then each row's raw low bits
and escapes. ``docs/format.md`` has the details and the reasons for a coder of our own.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from haartv.jit import Array, inlined, kernel, summing_kernel
from haartv.store.bits import PADDING, index, load64, read_varint, store64, write_varint
from haartv.store.models import (
    ESCAPE,
    FAMILIES,
    SCALES,
    STATE_BITS,
    STATES,
    TABLED_SCALES,
    Tables,
)

_STATE_MASK = STATES - 1


@inlined
def largest_record(rows: int, count: int, itemsize: int) -> int:
    """No record of ``rows`` by ``count`` integers needs more bytes than this."""
    return rows * (count + 4) * (itemsize + 4) + 2 * rows + 4 * PADDING


@inlined
def _table_and_shift(model: int) -> tuple[int, int]:
    family, scale = divmod(model, SCALES)
    shift = max(0, (scale - TABLED_SCALES + 2) // 2)
    return family * TABLED_SCALES + scale - 2 * shift, shift


@summing_kernel
def _choose_model(values: Array, count: int, moments: Array) -> int:
    """Match two robust moments: one fixes the scale, the other the weight of the tails."""
    low, high = np.float32(0), np.float32(0)
    for i in range(count):
        root = np.sqrt(np.float32(values[i]))
        low += np.sqrt(root)
        high += root
    if low == 0:
        return 0
    best, least = 0, np.inf
    for family in range(FAMILIES):
        lows, highs, below = moments[0, family], moments[1, family], 0
        for step in (32, 16, 8, 4, 2, 1):
            if below + step < SCALES - 1 and lows[below + step] * count <= low:
                below += step
        share = (low / count - lows[below]) / (lows[below + 1] - lows[below])
        miss = abs(highs[below] + share * (highs[below + 1] - highs[below]) - high / count)
        if miss < least:
            best, least = family * SCALES + below + int(share > 0.45), miss
    return max(best, 1)


@inlined
def _encode_symbol(state: Any, symbol: Any, encoding: Array, successors: Array) -> Any:
    bits = (state + encoding[symbol, 0]) >> 16
    following = successors[index((state >> bits) + encoding[symbol, 1])]
    return np.int64(following), state & ((1 << bits) - 1), bits


@inlined
def _prepend(out: Array, end: int, held: int, fill: int, word: int, bits: int) -> Any:
    """Put ``bits`` bits before those written so far; ``fill`` are held back below ``end``."""
    held, fill = held << bits | word, fill + bits
    store64(out, end - 8, held << (63 - fill) << 1)
    return end - (fill >> 3), held, fill & 7


@kernel
def _encode_symbols(
    symbols: Array, count: int, out: Array, at: int, end: int, tables: Tables
) -> int:
    """Write the stream backwards from ``end``, since tANS decodes in reverse. Return its start."""
    s0 = s1 = s2 = s3 = STATES
    held = fill = 0
    for row in range(len(symbols) - 1, -1, -1):
        if out[at + row] == 0:
            continue
        table = _table_and_shift(int(out[at + row]))[0]
        line, encoding, successors = symbols[row], tables.encoding[table], tables.successors[table]
        for i in range((count - 1) // 4 * 4, -1, -4):
            s3, w3, n3 = _encode_symbol(s3, line[index(i + 3)], encoding, successors)
            s2, w2, n2 = _encode_symbol(s2, line[index(i + 2)], encoding, successors)
            s1, w1, n1 = _encode_symbol(s1, line[index(i + 1)], encoding, successors)
            s0, w0, n0 = _encode_symbol(s0, line[index(i)], encoding, successors)
            word = ((w3 << n2 | w2) << n1 | w1) << n0 | w0
            end, held, fill = _prepend(out, end, held, fill, word, n0 + n1 + n2 + n3)
    for state in (s3, s2, s1, s0):
        end, held, fill = _prepend(out, end, held, fill, state - STATES, STATE_BITS)
    # A set bit marks where the stream starts in its first byte.
    padding = (7 - fill) & 7
    return int(_prepend(out, end, held, fill, 1 << padding, padding + 1)[0])


@inlined
def _write_low_bits(values: Array, count: int, shift: int, out: Array, at: int) -> int:
    held = fill = 0
    mask = (1 << shift) - 1
    for i in range(0, count, 2):
        held |= (values[index(i)] & mask | (values[index(i + 1)] & mask) << shift) << fill
        store64(out, at, held)
        fill += 2 * shift
        at, held, fill = at + (fill >> 3), held >> (fill & 56), fill & 7
    return at + (fill > 0)


@kernel
def encode(values: Array, count: int, symbols: Array, out: Array, at: int, tables: Tables) -> int:
    """Write the first ``count`` integers of each row at ``out[at:]``; return the next position.

    ``values`` is used up. Its rows, and those of the scratch ``symbols``, have room for ``count``
    rounded up to a multiple of 4.
    """
    integer, rows, padded = values.dtype.type, len(values), (count + 3) // 4 * 4
    escapes = 0
    for row in range(rows):
        line, coded = values[row], symbols[row]
        for i in range(count):
            line[i] = integer(line[i] << 1) ^ integer(line[i] >> 63)
        line[count:padded] = 0
        out[at + row] = _choose_model(line, count, tables.moments)
        table, shift = _table_and_shift(int(out[at + row]))
        alphabet, highest = integer(tables.alphabet[table]), integer(0)
        for i in range(padded):
            symbol = integer(line[i] >> shift)
            coded[i] = symbol if symbol < alphabet else ESCAPE
            highest = max(highest, symbol)
        escapes |= int(highest >= alphabet) << row
    end = at + rows + rows * padded * STATE_BITS // 8 + PADDING + 8
    start = _encode_symbols(symbols[:rows], count, out, at, end, tables)
    for i in range(0, end - start, 8):
        store64(out, at + rows + i, load64(out, start + i))
    position = at + rows + end - start
    for row in range(rows):
        table, shift = _table_and_shift(int(out[at + row]))
        line, coded = values[row], symbols[row]
        if shift:
            position = _write_low_bits(line, padded, shift, out, position)
        if escapes >> row & 1:
            i = _next_escape(coded, 0, count)
            while i < count:
                position = write_varint(out, position, (line[i] >> shift) - tables.alphabet[table])
                i = _next_escape(coded, i + 1, count)
    return position


@inlined
def _next_escape(symbols: Array, i: int, count: int) -> int:
    # No symbol is above ESCAPE, so adding 1 sets a byte's top bit only for an escape.
    while i + 8 <= count and not (load64(symbols, i) + 0x0101010101010101) & -0x7F7F7F7F7F7F7F80:
        i += 8
    while i < count and symbols[index(i)] != ESCAPE:
        i += 1
    return i


@inlined
def _decode_symbol(state: Any, window: Any, decoding: Array) -> Any:
    entry = np.int64(decoding[index(state)])
    bits = entry & 63
    return (entry >> 16) + (window & ((1 << bits) - 1)), window >> bits, entry


@kernel
def _decode_symbols(
    data: Array, at: int, stop: int, symbols: Array, count: int, tables: Tables
) -> int:
    """Return the position after the stream."""
    bit = 8 * (at + len(symbols))
    window = load64(data, bit >> 3) | 128
    while not window & 1:
        window, bit = window >> 1, bit + 1
    window = load64(data, (bit + 1) >> 3) >> ((bit + 1) & 7)
    s0, s1 = window & _STATE_MASK, window >> STATE_BITS & _STATE_MASK
    s2, s3 = window >> 2 * STATE_BITS & _STATE_MASK, window >> 3 * STATE_BITS & _STATE_MASK
    bit += 1 + 4 * STATE_BITS
    for row in range(len(symbols)):
        if data[at + row] == 0:
            continue
        line, decoding = symbols[row], tables.decoding[_table_and_shift(int(data[at + row]))[0]]
        for i in range(0, count, 4):
            window = load64(data, min(bit >> 3, stop)) >> (bit & 7)
            s0, window, e0 = _decode_symbol(s0, window, decoding)
            s1, window, e1 = _decode_symbol(s1, window, decoding)
            s2, window, e2 = _decode_symbol(s2, window, decoding)
            s3, window, e3 = _decode_symbol(s3, window, decoding)
            bit += (e0 + e1 + e2 + e3) & 63
            line[index(i)], line[index(i + 1)] = e0 >> 8, e1 >> 8
            line[index(i + 2)], line[index(i + 3)] = e2 >> 8, e3 >> 8
    return (bit + 7) >> 3


@kernel
def decode(
    data: Array, at: int, stop: int, values: Array, count: int, symbols: Array, tables: Tables
) -> int:
    """Undo `encode`. Return the next position, which is past ``stop`` if the data ran out."""
    integer, rows, padded = values.dtype.type, len(values), (count + 3) // 4 * 4
    if at + rows >= stop:
        return stop + 1
    position = _decode_symbols(data, at, stop, symbols[:rows], count, tables)
    for row in range(rows):
        line, coded = values[row], symbols[row]
        table, shift = _table_and_shift(int(data[at + row]))
        if data[at + row] == 0:
            line[:count] = 0
            continue
        low_bits, position = position, position + (padded * shift + 7) // 8
        if position > stop:
            return stop + 1
        highest = np.uint8(0)
        for i in range(count):
            line[i] = coded[i]
            highest = max(highest, coded[i])
        i = _next_escape(coded, 0, count) if highest == ESCAPE else count
        while i < count:
            beyond, position = read_varint(data, position, stop)
            line[i] = beyond + tables.alphabet[table]
            i = _next_escape(coded, i + 1, count)
        if shift:
            mask = (1 << shift) - 1
            for i in range(0, padded, 2):
                window = load64(data, low_bits + (i * shift >> 3)) >> (i * shift & 7)
                line[index(i)] = line[index(i)] << shift | window & mask
                line[index(i + 1)] = line[index(i + 1)] << shift | window >> shift & mask
        for i in range(count):
            line[i] = integer(line[i] >> 1) ^ integer(-(line[i] & 1))
    return position
