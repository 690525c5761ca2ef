"""Entropy coding of rows of signed integers: tANS with four interleaved states.

A record has four parts: one byte per row that names its model, the low bits of all values as they
are, the tANS stream of their high parts, and the high parts that are too large for that stream.
``docs/format.md`` has the details, and the reasons for a coder of our own.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from haartv.runtime.jit import Array, bare_helper, bare_kernel, index, wide
from haartv.runtime.lanes import (
    WIDTH,
    any_lane,
    as_lanes,
    lane_numbers,
    load,
    square_root,
    store,
    total,
    where,
)
from haartv.store.codec.bits import (
    PADDING,
    lane_bits,
    load64,
    lowest_bit,
    read_varint,
    shift_down,
    store64,
    write_varint,
)
from haartv.store.codec.models import ESCAPE, FAMILIES, SCALES, STATE_BITS, STATES, TABLED_SCALES

_STATE_MASK = STATES - 1
_BYTE_MASK = 255
_PREFER_WIDER = 0.45  # past this share of the way between two scales, the wider one is taken


class Rows(NamedTuple):
    """Where the integers lie in a flat array. Each row has room for a multiple of eight."""

    start: int
    stride: int
    rows: int
    length: int


def largest_record(rows: int, length: int) -> int:
    """No record of this size needs more bytes."""
    return rows * (length + WIDTH) * 12 + 8 * PADDING


@bare_helper
def _round_up_to_lanes(length: int) -> int:
    return -(-length & -WIDTH)


@bare_helper
def _table_and_shift(model: Any) -> tuple[int, int]:
    scale = wide(model) % SCALES
    shift = max(0, (scale - TABLED_SCALES + 2) >> 1)
    return wide(model) // SCALES * TABLED_SCALES + scale - 2 * shift, shift


@bare_helper
def _choose_model(low: float, high: float, moments: Array) -> int:
    """Match two robust moments: one fixes the scale, the other the weight of the tails."""
    best, least = 0, np.inf
    for family in range(FAMILIES):
        model, step = family * SCALES, SCALES // 2
        while step:
            is_last = (model + step + 1) % SCALES == 0
            fits = (moments[index(2 * (model + step))] <= low) > is_last
            model, step = model + step * fits, step >> 1  # a branch would often be mispredicted
        low0, high0 = moments[index(2 * model)], moments[index(2 * model + 1)]
        low1, high1 = moments[index(2 * model + 2)], moments[index(2 * model + 3)]
        share = (low - low0) / (low1 - low0)
        miss = abs(high0 + share * (high1 - high0) - high)
        if miss < least:
            best, least = model + (share > _PREFER_WIDER), miss
    return max(best, 1)


@bare_helper
def _encode_symbol(state: int, symbol: int, table: Array, successors: Array) -> Any:
    bits = (state + table[2 * symbol]) >> 16
    following = successors[index((state >> bits) + table[2 * symbol + 1])]
    return wide(following), state & ((1 << bits) - 1), bits


@bare_helper
def _prepend(out: Array, end: int, held: int, fill: int, word: int, bits: int) -> Any:
    """Put ``bits`` bits before those written so far; ``fill`` are held back below ``end``."""
    held, fill = held << bits | word, fill + bits
    store64(out, end - 8, held << (63 - fill) << 1)
    return end - (fill >> 3), held, fill & 7


@bare_kernel
def encode(values: Array, place: Rows, symbols: Array, out: Array, at: int, tables: Any) -> int:
    """Write a record at ``out[at:]`` and return the next position. ``values`` is used up."""
    _, alphabets, encoding, successors, moments = tables
    start, stride, rows, length = place
    integer, sign_bit = values.dtype.type, 8 * values.itemsize - 1
    padded, position = _round_up_to_lanes(length), at + rows
    escaping = 0  # a bit for each row that has a value beyond its alphabet
    for row in range(rows):
        first = start + row * stride
        last = load(values, first + padded - WIDTH)
        store(
            values, first + padded - WIDTH, where(lane_numbers() < length + WIDTH - padded, last, 0)
        )
        lows = highs = as_lanes(0, np.float32)
        for i in range(first, first + padded, WIDTH):
            signed = load(values, i)
            zigzag = (signed << 1) ^ (signed >> sign_bit)  # 0, -1, 1, -2, … become 0, 1, 2, 3, …
            store(values, i, zigzag)
            root = square_root(as_lanes(zigzag, np.float32))
            lows, highs = lows + square_root(root), highs + root
        low, high = np.float64(total(lows)) / length, np.float64(total(highs)) / length
        out[index(at + row)] = _choose_model(low, high, moments) if low else 0
        table, shift = _table_and_shift(out[index(at + row)])
        alphabet, odd = alphabets[index(table)], shift & 7
        places, highest = lane_numbers() * odd, as_lanes(0, integer)
        for i in range(0, padded if low else 0, WIDTH):
            zigzag = load(values, first + i)
            for _ in range(shift >> 3):
                store(out, position, zigzag)
                zigzag, position = zigzag >> 8, position + WIDTH
            if odd:
                store64(out, position, total(as_lanes(zigzag & (1 << odd) - 1, wide) << places))
                zigzag, position = zigzag >> odd, position + odd
            store(values, first + i, zigzag)
            store(symbols, row * padded + i, where(zigzag < alphabet, zigzag, ESCAPE))
            highest = where(zigzag > highest, zigzag, highest)
        escaping |= any_lane(highest > alphabet - 1) << row

    # tANS decodes in reverse, so the stream is written backwards and then moved into place.
    stream_end = end = position + rows * padded * STATE_BITS // 8 + 2 * PADDING
    s0 = s1 = s2 = s3 = wide(STATES)
    held = fill = wide(0)
    for row in range(rows - 1, -1, -1):
        codes = encoding[_table_and_shift(out[index(at + row)])[0] * 2 * (ESCAPE + 1) :]
        i = (row + (out[index(at + row)] != 0)) * padded
        while i > row * padded:
            i -= 4
            s3, w3, n3 = _encode_symbol(s3, symbols[index(i + 3)], codes, successors)
            s2, w2, n2 = _encode_symbol(s2, symbols[index(i + 2)], codes, successors)
            word, bits = w3 << n2 | w2, n3 + n2
            s1, w1, n1 = _encode_symbol(s1, symbols[index(i + 1)], codes, successors)
            s0, w0, n0 = _encode_symbol(s0, symbols[index(i)], codes, successors)
            word = (word << n1 | w1) << n0 | w0
            end, held, fill = _prepend(out, end, held, fill, word, bits + n1 + n0)
    word = wide(0)
    for state in (s3, s2, s1, s0):
        word = word << STATE_BITS | state - STATES
    padding = (7 - fill) & 7  # a set bit marks where the stream starts in its first byte
    end = _prepend(out, end, held, fill, (2 * word + 1) << padding, 4 * STATE_BITS + 1 + padding)[0]
    for i in range(0, stream_end - end, 8):
        store64(out, position + i, load64(out, end + i))
    position += stream_end - end

    for row in range(rows):
        alphabet = alphabets[index(_table_and_shift(out[index(at + row)])[0])]
        first = start + row * stride
        for i in range(first, first + padded * (escaping >> row & 1), WIDTH):
            lanes = lane_bits(load(values, i) > alphabet - 1)
            while lanes:
                beyond = values[index(i + lowest_bit(lanes))] - alphabet
                position, lanes = write_varint(out, position, beyond), lanes & lanes - 1
    return position


@bare_helper
def _decode_symbol(state: int, window: int, table: Array) -> Any:
    entry, base = wide(table[index(2 * state)]), wide(table[index(2 * state + 1)])
    bits = entry & _BYTE_MASK
    return base + (window & ((1 << bits) - 1)), shift_down(window, bits), entry


@bare_helper
def _find_high_parts(
    values: Array, first: int, count: int, alphabet: int, data: Array, at: int, stop: int
) -> int:
    """Replace a row of table entries by their symbols or escapes. Return the next position."""
    for block in range(first, first + count, 64 * WIDTH):
        # Escapes are noted first, as a branch on each vector would often be mispredicted.
        vectors, i = 0, min(block + 64 * WIDTH, first + count)
        while i > block:
            i -= WIDTH
            symbols = load(values, i) >> 8
            store(values, i, symbols)
            vectors = 2 * vectors + any_lane(symbols > ESCAPE - 1)
        while vectors:
            i, vectors = block + WIDTH * lowest_bit(vectors), vectors & vectors - 1
            lanes = lane_bits(load(values, i) > ESCAPE - 1)
            while lanes:
                beyond, at = read_varint(data, at, stop)
                values[index(i + lowest_bit(lanes))], lanes = beyond + alphabet, lanes & lanes - 1
    return at


@bare_kernel
def decode(
    data: Array,
    at: int,
    stop: int,
    values: Array,
    place: Rows,
    wanted: tuple[int, int],
    tables: Any,
) -> int:
    """Undo `encode`. Return the next position, which is past ``stop`` if the data ran out.

    Only the ``wanted`` span of each row comes out right. It starts at a multiple of eight.
    """
    decoding, alphabets = tables[0], tables[1]
    start, stride, rows, length = place
    integer, padded = values.dtype.type, _round_up_to_lanes(length)
    low_bits = position = at + rows
    for row in range(rows if position < stop else 0):
        position += _table_and_shift(data[index(at + row)])[1] * padded >> 3
    if position >= stop:
        return stop + 1

    bit, window = 8 * position + 1, load64(data, position) | 128
    while not window & 1:
        window, bit = window >> 1, bit + 1
    window = load64(data, bit >> 3) >> (bit & 7)
    s0, s1 = window & _STATE_MASK, window >> STATE_BITS & _STATE_MASK
    s2, s3 = window >> 2 * STATE_BITS & _STATE_MASK, window >> 3 * STATE_BITS & _STATE_MASK
    bit += 4 * STATE_BITS
    # The window has ``held`` bits from before the byte ``ahead``. So the place of the next word is
    # known a round early, and the states need not wait for it.
    window = shift_down(load64(data, bit >> 3), bit & 7)
    ahead, held = (bit >> 3) + 7, 56 - (bit & 7)
    for row in range(rows):
        states = decoding[_table_and_shift(data[index(at + row)])[0] * 2 * STATES :]
        i = start + row * stride
        end = i + padded * (data[index(at + row)] != 0)
        while i < end:
            if ahead > stop + 8:
                return stop + 1
            window |= load64(data, ahead) << held
            ahead, held = ahead + ((63 - held) >> 3), held | 56
            s0, window, e0 = _decode_symbol(s0, window, states)
            s1, window, e1 = _decode_symbol(s1, window, states)
            s2, window, e2 = _decode_symbol(s2, window, states)
            s3, window, e3 = _decode_symbol(s3, window, states)
            values[index(i)], values[index(i + 1)] = e0, e1
            values[index(i + 2)], values[index(i + 3)] = e2, e3
            held, i = held - ((e0 + e1 + e2 + e3) & _BYTE_MASK), i + 4
    position = ahead - (held >> 3)

    for row in range(rows):
        table, shift = _table_and_shift(data[index(at + row)])
        first, odd = start + row * stride, shift & 7
        has_model = wide(data[index(at + row)] != 0)  # a row without one is all 0
        alphabet = alphabets[index(table)]
        position = _find_high_parts(
            values, first, padded * has_model, alphabet, data, position, stop
        )
        # The upper four lanes take their odd bits from a later word, so 32 bits do for each.
        is_upper, later = lane_numbers() > 3, odd >> 1
        places = as_lanes(lane_numbers() * odd, integer)
        places = where(is_upper, places - 8 * later, places)
        own_bits, low_bits = low_bits + (shift * wanted[0] >> 3), low_bits + (shift * padded >> 3)
        for i in range(first + wanted[0], first + wanted[1], WIDTH):
            zigzag, odd_bits = load(values, i) & -has_model, own_bits + shift - odd
            upper = as_lanes(load64(data, odd_bits + later), integer)
            words = where(is_upper, upper, load64(data, odd_bits))
            zigzag = zigzag << odd | words >> places & (1 << odd) - 1
            while odd_bits > own_bits:
                odd_bits -= WIDTH
                zigzag = zigzag << 8 | as_lanes(load(data, odd_bits), integer)
            own_bits += shift
            store(values, i, (zigzag >> 1) ^ (zigzag & 1) * -1)
    return position
