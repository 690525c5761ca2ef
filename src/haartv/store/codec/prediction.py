"""Turn one chunk's integer details into residuals and back, within the work array.

Each detail is predicted from the slope of the lower bands between the cell's two neighbours in
the chunk. That brings most of the gain of a smoother wavelet, while what is decoded stays Haar.
The lossy encoder predicts from decoded values, so errors of quantisation do not pile up.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from haartv.runtime.jit import Array, bare_helper, index, wide
from haartv.runtime.lanes import WIDTH, any_lane, as_lanes, lane_numbers, load, store, where
from haartv.store.codec.work import (
    BANDS,
    RESIDUALS,
    RESTS,
    ROW,
    TARGETS,
    WEIGHTS,
    Group,
    Triple,
    needed_cells,
)

_DEAD_ZONE = 0.66  # in steps; a wider zero bin saves more bits than the error that it adds
_ROUNDING = 0.44
_X, _Y, _Z = WEIGHTS, WEIGHTS + 2 * ROW, WEIGHTS + 4 * ROW
_B0, _B1, _B2, _B3, _B4, _B5, _B6, _B7 = (wide(band * ROW) for band in range(8))
_ONE_FACTOR, _TWO_FACTORS, _THREE_FACTORS = map(wide, (1, 2, 3))


class Scheme(NamedTuple):
    """What holds for every chunk of a store."""

    ndim: int  # 2 or 3; a chunk has 2^ndim bands
    lossless: bool
    predicted: bool


@bare_helper
def set_weights(work: Array, spans: Triple, scheme: Scheme) -> None:
    """Prepare for chunks whose cells cover ``spans`` samples of the level below.

    A cell at an odd end has no detail along that axis, so none is predicted.
    """
    count, stride = ((spans[0] + 1) >> 1) * ((spans[1] + 1) >> 1) * ((spans[2] + 1) >> 1), 1
    for bit in range(3):
        length, odd = (spans[2 - bit] + 1) >> 1, spans[2 - bit] & 1
        i = WEIGHTS + 2 * bit * ROW
        end, at, left = i + count, 0, stride
        while i < end:
            behind = 0 if at == 0 else 1 if at < length - 1 else 2 - 2 * odd
            ahead = 0 if at == length - 1 else 1 if at else 2
            work[index(i)] = behind * scheme.predicted
            work[index(i + ROW)] = ahead * scheme.predicted
            i, left = i + 1, left - 1
            if not left:
                at, left = at + 1 if at < length - 1 else 0, stride
        stride *= length


@bare_helper
def _slope(work: Array, at: int, stride: int, weights: int) -> Any:
    here = load(work, at)
    behind = load(work, weights) * (load(work, at - stride) - here)
    return (behind + load(work, weights + ROW) * (here - load(work, at + stride)) + 4) >> 3


def _sweep(settle: Callable[..., Any]) -> Any:
    """Make a function that predicts the bands of a group's chunk n, for ``settle`` to act on.

    ``settle`` gets the work array, the place in the chunk, the chunk's slot, the band's row, the
    number of its wavelet factors, its prediction, a value whose low bits the band shares if the
    voxels are integers, and the sweep's ``rule``. It returns the band.
    """

    @bare_helper
    def sweep(work: Array, n: int, group: Group, ndim: int, rule: Any) -> None:
        right, down, back = wide(1), group.shape[2], group.shape[1] * group.shape[2]
        (first, stop), slot = needed_cells(group), n * group.slot
        bands = BANDS + slot
        # A band's slopes need all cells of the bands with one factor less.
        for i in range(first, stop, WIDTH):
            at, rests = bands + i, RESTS + i
            sums = load(work, at)
            x, y = _slope(work, at, right, _X + i), _slope(work, at, down, _Y + i)
            store(work, rests + _B1, settle(work, i, slot, _B1, _ONE_FACTOR, x, sums, rule) - x)
            store(work, rests + _B2, settle(work, i, slot, _B2, _ONE_FACTOR, y, sums, rule) - y)
            if ndim == 3:
                settle(work, i, slot, _B4, _ONE_FACTOR, _slope(work, at, back, _Z + i), sums, rule)
        for i in range(first, stop, WIDTH):
            at, rests = bands + i, RESTS + i
            sums, b1, b2 = load(work, at), load(work, at + _B1), load(work, at + _B2)
            xy = _slope(work, at + _B2, right, _X + i) + _slope(work, rests + _B1, down, _Y + i)
            b3 = settle(work, i, slot, _B3, _TWO_FACTORS, xy, b1 + b2 - sums, rule)
            if ndim == 3:
                rise = load(work, at + _B4) - sums
                x = _slope(work, at + _B4, right, _X + i)
                xz = x + _slope(work, rests + _B1, back, _Z + i)
                yz = _slope(work, at + _B4, down, _Y + i) + _slope(work, rests + _B2, back, _Z + i)
                b5 = settle(work, i, slot, _B5, _TWO_FACTORS, xz, b1 + rise, rule)
                settle(work, i, slot, _B6, _TWO_FACTORS, yz, b2 + rise, rule)
                store(work, rests + _B3, b3 - xy)
                store(work, rests + _B5, b5 - x)
        for i in range(first, stop if ndim == 3 else 0, WIDTH):
            at, rests = bands + i, RESTS + i
            single = load(work, at + _B1) + load(work, at + _B2) + load(work, at + _B4)
            double = load(work, at + _B3) + load(work, at + _B5) + load(work, at + _B6)
            xy = _slope(work, at + _B6, right, _X + i) + _slope(work, rests + _B5, down, _Y + i)
            xyz = xy + _slope(work, rests + _B3, back, _Z + i)
            settle(work, i, slot, _B7, _THREE_FACTORS, xyz, double - single + load(work, at), rule)

    return sweep


@bare_helper
def _add_residual(
    work: Array, i: int, slot: int, row: int, factors: int, guess: Any, allowed: Any, rule: Any
) -> Any:
    lossless, step = rule
    at, half = BANDS + row + slot + i, lossless << factors >> 1
    # In a lossless store, the prediction moves to the nearest possible value.
    nudge = ((allowed - guess + half) & (lossless << factors) - lossless) - half
    band = guess + nudge + load(work, at) * (step + 2 * half)
    store(work, at, band)
    return band


@bare_helper
def _take_residual(
    work: Array, i: int, slot: int, row: int, factors: int, guess: Any, allowed: Any, rule: Any
) -> Any:
    band = load(work, BANDS + row + slot + i)
    # The band is a possible value, so rounding finds its distance from the one nearest the guess.
    store(work, RESIDUALS + row + i, (band - guess + (1 << factors - 1)) >> factors)
    return band


@bare_helper
def _quantise_residual(
    work: Array, i: int, slot: int, row: int, factors: int, guess: Any, allowed: Any, rule: Any
) -> Any:
    step, predicted = rule
    zero_below, rounding = (_DEAD_ZONE, _ROUNDING) if predicted else (0.0, 0.5)
    steps = as_lanes(load(work, TARGETS + row + slot + i) - guess, np.float64) * (1 / step)
    steps = where(steps * steps < zero_below**2, as_lanes(0, np.float64), steps)
    residuals = as_lanes(where(steps < 0, steps - rounding, steps + rounding), work.dtype.type)
    band = guess + residuals * step
    store(work, RESIDUALS + row + i, residuals)
    store(work, BANDS + row + slot + i, band)
    return band


# Replaces the residuals in BANDS by the bands. The rule is (1, 0) if lossless, else (0, step).
rebuild = _sweep(_add_residual)
# Fills RESIDUALS from BANDS, for a lossless store. There is no rule.
find_residuals = _sweep(_take_residual)
# Fills RESIDUALS from TARGETS, and BANDS with what will be decoded. The rule is (step, predicted).
quantise = _sweep(_quantise_residual)


@bare_helper
def _children(b0: Any, b1: Any, b2: Any, b3: Any, b4: Any, b5: Any, b6: Any, b7: Any) -> Any:
    """The sums, with signs, that make a cell's eight children, in C order."""
    f0, f1, f2, f3 = b0 + b4, b1 + b5, b2 + b6, b3 + b7
    k0, k1, k2, k3 = b0 - b4, b1 - b5, b2 - b6, b3 - b7
    return (
        f0 + f2 + (f1 + f3), f0 + f2 - (f1 + f3), f0 - f2 + (f1 - f3), f0 - f2 - (f1 - f3),
        k0 + k2 + (k1 + k3), k0 + k2 - (k1 + k3), k0 - k2 + (k1 - k3), k0 - k2 - (k1 - k3),
    )  # fmt: skip


@bare_helper
def _miss(work: Array, at: int) -> Any:
    return load(work, BANDS + at) - load(work, TARGETS + at)


@bare_helper
def exceeds(work: Array, slot: int, count: int, bound: int) -> bool:
    """Whether any child of the decoded cells misses its target by more than ``bound``."""
    for i in range(slot, slot + count, WIDTH):
        misses = _children(
            _miss(work, i + _B0), _miss(work, i + _B1), _miss(work, i + _B2), _miss(work, i + _B3),
            _miss(work, i + _B4), _miss(work, i + _B5), _miss(work, i + _B6), _miss(work, i + _B7),
        )  # fmt: skip
        for miss in misses:
            if any_lane(((miss > bound) | (miss < -bound)) & (lane_numbers() < slot + count - i)):
                return True
    return False
