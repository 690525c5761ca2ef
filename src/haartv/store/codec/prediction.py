"""Turn one chunk's integer details into residuals and back.

Each detail is predicted from the slope of the lower bands between the cell's two neighbours in
the chunk. That brings most of the gain of a smoother wavelet, while what is decoded stays Haar.
The encoder predicts from decoded values, so errors of quantisation do not pile up.

A chunk's cells lie in C order in the rows of one flat work array, ``row`` values apart.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from haartv.runtime.jit import Array, bare_helper, index, wide
from haartv.runtime.lanes import WIDTH, any_lane, as_lanes, lane_numbers, load, store, where

Triple = tuple[int, int, int]

# The rows of the work array. The first is padding, for neighbours before the first cell.
BANDS = 1  # 8 rows: the decoded bands
_LESS_X = 9  # 8 rows: bands less their prediction along x
_LESS_XY = 17  # 8 rows: bands less their predictions along x and y
RESIDUALS = 25  # 7 rows
TARGETS = 32  # 8 rows: what the encoder aims at
_WEIGHTS = 40  # 6 rows: for x, y and z, the weights of the step before and after a cell
ROWS = 46

_DEAD_ZONE = 0.66  # in steps; a wider zero bin saves more bits than the error that it adds
_ROUNDING = 0.44


class Scheme(NamedTuple):
    """What holds for every chunk of a store."""

    ndim: int  # 2 or 3; a chunk has 2^ndim bands
    lossless: bool
    predicted: bool


@bare_helper
def set_weights(work: Array, row: int, spans: Triple) -> None:
    """Prepare for a chunk whose cells cover ``spans`` samples of the level below.

    A cell at an odd end has no detail along that axis, so none is predicted.
    """
    count, stride = ((spans[0] + 1) >> 1) * ((spans[1] + 1) >> 1) * ((spans[2] + 1) >> 1), 1
    for bit in range(3):
        length, odd = (spans[2 - bit] + 1) >> 1, spans[2 - bit] & 1
        i = (_WEIGHTS + 2 * bit) * row
        end, at, left = i + count, 0, stride
        while i < end:
            behind = 0 if at == 0 else 1 if at < length - 1 else 2 - 2 * odd
            ahead = 0 if at == length - 1 else 1 if at else 2
            work[index(i)], work[index(i + row)] = behind, ahead
            i, left = i + 1, left - 1
            if not left:
                at, left = at + 1 if at < length - 1 else 0, stride
        stride *= length


@bare_helper
def _slope(work: Array, at: int, stride: int, weights: int, row: int) -> Any:
    here = load(work, at)
    behind = load(work, weights) * (load(work, at - stride) - here)
    return (behind + load(work, weights + row) * (here - load(work, at + stride)) + 4) >> 3


@bare_helper
def _allowed(work: Array, at: int, row: int, band: int) -> Any:
    """A value whose low bits this band must share, if the voxels are integers.

    That holds for as many bits as the band has wavelet factors.
    """
    sums = load(work, at)
    lowest_bit = band & -band
    if band == lowest_bit:
        return sums
    if band < 7:
        return load(work, at + lowest_bit * row) + load(work, at + (band - lowest_bit) * row) - sums
    single = load(work, at + row) + load(work, at + 2 * row) + load(work, at + 4 * row)
    double = load(work, at + 3 * row) + load(work, at + 5 * row) + load(work, at + 6 * row)
    return double - single + sums


@bare_helper
def rebuild(work: Array, row: int, shape: Triple, scheme: Scheme, step: int, encoding: Any) -> None:
    """Decode the bands from band 0 and the residuals; when encoding, find each residual first."""
    integer, (ndim, lossless, predicted) = work.dtype.type, scheme
    zero_below, rounding = (_DEAD_ZONE, _ROUNDING) if predicted else (0.0, 0.5)
    for band in range(1, 1 << ndim):
        factors = (band & 1) + (band >> 1 & 1) + (band >> 2)
        size, axes = 1 << factors if lossless else step, band if predicted else 0
        for_y = ((_LESS_X if band & 1 else BANDS) + band - 2) * row
        for_z = ((_LESS_XY if band & 3 else BANDS) + band - 4) * row
        for i in range(0, shape[0] * shape[1] * shape[2], WIDTH):
            at, weights = band * row + i, _WEIGHTS * row + i
            after_x = as_lanes(0, integer)
            if axes & 1:
                after_x = _slope(work, (BANDS - 1) * row + at, wide(1), weights, row)
            after_y = after_x
            if axes & 2:
                after_y = after_x + _slope(work, for_y + i, shape[2], weights + 2 * row, row)
            base = after_y
            if axes & 4:
                base = base + _slope(work, for_z + i, shape[1] * shape[2], weights + 4 * row, row)
            if lossless:  # move the prediction to the nearest possible value
                nudge = _allowed(work, BANDS * row + i, row, band) - base + (size >> 1)
                base = base + (nudge & size - 1) - (size >> 1)
            if encoding:
                residuals = load(work, TARGETS * row + at) - base
                if lossless:
                    residuals = residuals >> factors
                else:
                    steps = as_lanes(residuals, np.float64) * (1 / size)
                    steps = where(steps * steps < zero_below**2, as_lanes(0, np.float64), steps)
                    steps = where(steps < 0, steps - rounding, steps + rounding)
                    residuals = as_lanes(steps, integer)
                store(work, (RESIDUALS - 1) * row + at, residuals)
            decoded = base + load(work, (RESIDUALS - 1) * row + at) * size
            store(work, BANDS * row + at, decoded)
            if band & 3 == 1:
                store(work, _LESS_X * row + at, decoded - after_x)
            if band < 4:
                store(work, _LESS_XY * row + at, decoded - after_y)


@bare_helper
def children(b0: Any, b1: Any, b2: Any, b3: Any, b4: Any, b5: Any, b6: Any, b7: Any) -> Any:
    """The sums, with signs, that make a cell's eight children, in C order."""
    f0, f1, f2, f3 = b0 + b4, b1 + b5, b2 + b6, b3 + b7
    k0, k1, k2, k3 = b0 - b4, b1 - b5, b2 - b6, b3 - b7
    return (
        f0 + f2 + (f1 + f3), f0 + f2 - (f1 + f3), f0 - f2 + (f1 - f3), f0 - f2 - (f1 - f3),
        k0 + k2 + (k1 + k3), k0 + k2 - (k1 + k3), k0 - k2 + (k1 - k3), k0 - k2 - (k1 - k3),
    )  # fmt: skip


@bare_helper
def _miss(work: Array, at: int, row: int) -> Any:
    return load(work, BANDS * row + at) - load(work, TARGETS * row + at)


@bare_helper
def exceeds(work: Array, row: int, count: int, bound: int) -> bool:
    """Whether any child of the decoded cells misses its target by more than ``bound``."""
    for i in range(0, count, WIDTH):
        misses = children(
            _miss(work, i, row), _miss(work, row + i, row),
            _miss(work, 2 * row + i, row), _miss(work, 3 * row + i, row),
            _miss(work, 4 * row + i, row), _miss(work, 5 * row + i, row),
            _miss(work, 6 * row + i, row), _miss(work, 7 * row + i, row),
        )  # fmt: skip
        for miss in misses:
            if any_lane(((miss > bound) | (miss < -bound)) & (lane_numbers() < count - i)):
                return True
    return False
