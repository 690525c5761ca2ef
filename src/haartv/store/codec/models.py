"""The fixed probability models of the entropy coder, and their tANS tables.

A chunk names a model for each band in one byte, so no table is ever stored. The counts are part
of the format: they use only operations that IEEE 754 defines exactly.
"""

from __future__ import annotations

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from haartv.runtime.jit import Array

STATE_BITS = 10
STATES = 1 << STATE_BITS
FAMILIES = 4
SCALES = 64  # a model is family * SCALES + scale; model 0 means that every value is 0
TABLED_SCALES = 16  # larger scales reuse the last two tables and add raw low bits
ESCAPE = 127
_ROOTS = (4, 2, 1, 0)  # tails fall as |q|^(-2 · 2^roots): from nearly Gaussian to Cauchy
_SPREAD = 643  # odd, so stepping by it visits every state


def _weights(family: int, scale: int, count: int) -> Array:
    """The relative chance of the zigzag values 0, 1, 2, …, which stand for 0, -1, 1, -2, …"""
    steepness = 1 + 2.0 ** (9 - scale)
    for _ in range(_ROOTS[family]):
        steepness = math.sqrt(steepness)
    magnitudes = (np.arange(count) + 1) // 2
    weights: Array = 1 / (1 + (steepness - 1) * magnitudes**2)
    for _ in range(_ROOTS[family]):
        weights = weights * weights
    return weights


def state_counts(family: int, scale: int) -> Array:
    """How many states each symbol has. The last entry is the escape's."""
    weights = (_weights(family, scale, 1023) * 2**40).astype(np.int64)
    total = weights.sum()
    counts = ((2 * STATES * weights + total) // (2 * total))[:ESCAPE]
    counts = counts[counts > 0]
    rest = STATES * weights[len(counts) :].sum() // total
    counts = np.append(counts, rest + 1)
    excess = counts.sum() - STATES
    if scale < 10 or excess < 0:  # one symbol dominates, or there are states to spare
        counts[0] -= excess
    else:
        counts[:excess] -= 1
    return counts


class Tables(NamedTuple):
    """Flat arrays, with a row for each of the FAMILIES * TABLED_SCALES tables."""

    decoding: Array  # state -> (bits to read | symbol << 8, the next state's base)
    alphabet: Array  # the number of symbols without the escape
    encoding: Array  # symbol -> (bit count offset, successor offset), as in zstd's FSE
    successors: Array
    moments: Array  # model -> the mean fourth root and square root of a value


@cache
def tables() -> Tables:
    size = FAMILIES * TABLED_SCALES
    decoding = np.empty((size, STATES, 2), np.uint16)
    successors = np.empty((size, STATES), np.uint16)
    alphabet, encoding = np.empty(size, np.int64), np.zeros((size, ESCAPE + 1, 2), np.int32)
    for row in range(size):
        counts = state_counts(*divmod(row, TABLED_SCALES))
        symbols = np.append(np.arange(len(counts) - 1), ESCAPE)
        starts = np.cumsum(counts) - counts
        spread = np.empty(STATES, np.uint8)
        spread[np.arange(STATES) * _SPREAD % STATES] = np.repeat(symbols, counts)
        states = np.argsort(spread, kind="stable")
        ranks = np.arange(STATES) + np.repeat(counts - starts, counts)
        bits = STATE_BITS + 1 - np.frexp(ranks)[1]
        bases = (ranks << bits) - STATES
        decoding[row, states, 0] = bits | np.repeat(symbols, counts) << 8
        decoding[row, states, 1] = bases
        alphabet[row] = len(counts) - 1
        most = bits[starts].astype(np.int64)
        encoding[row, symbols, 0] = (most << 16) - (counts << most)
        encoding[row, symbols, 1] = row * STATES + starts - counts
        successors[row] = states + STATES
    moments = np.stack([_moments(family).T for family in range(FAMILIES)])
    return Tables(*(a.ravel() for a in (decoding, alphabet, encoding, successors, moments)))


def _moments(family: int) -> Array:
    measured, count = TABLED_SCALES + 2, 2048
    powers = np.array([[0.25], [0.5]])
    weights = np.stack([_weights(family, scale, count) for scale in range(measured)], axis=1)
    roots = np.arange(count) ** powers
    moments = (roots[:, :, None] * weights).sum(axis=1) / weights.sum(axis=0)
    wider = moments[:, -1:] * 2 ** (powers * np.arange(1, SCALES - measured + 1) / 2)
    return np.concatenate([moments, wider], axis=1)
