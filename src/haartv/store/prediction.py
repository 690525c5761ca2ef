"""Turn one chunk's integer details into residuals and back.

Each detail is predicted from the slope of the lower bands between the cell's two neighbours in
the chunk. That brings most of the gain of a smoother wavelet, while what is decoded stays Haar.
The encoder predicts from decoded values, so errors of quantisation do not pile up.

A chunk's cells lie flat, in C order, in the rows of one work array.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from haartv.jit import Array, inlined, kernel

# The rows of the work array. The first and last are padding, for neighbours outside the chunk.
BANDS = 1  # 8 rows: the decoded bands
_LESS_X = 9  # 8 rows: bands less their prediction along x
_LESS_XY = 17  # 4 rows: bands less their predictions along x and y
_ZERO = 21
_PARTIAL = 22  # 3 rows: the prediction so far, after x, y and z
_BASE = 25
RESIDUALS = 26  # 7 rows
TARGETS = 33  # 8 rows: what the encoder aims at
_WEIGHTS = 41  # 6 rows: for each axis, the weights of the step before and after a cell
ROWS = 48

_DEAD_ZONE = 0.66  # in steps; a wider zero bin saves more bits than the error that it adds
_ROUNDING = 0.44


class Scheme(NamedTuple):
    """What holds for every chunk of a store."""

    ndim: int  # 2 or 3; a chunk has 2^ndim bands
    lossless: bool
    predicted: bool


@kernel
def set_weights(
    work: Array, shape: tuple[int, int, int], odd_ends: tuple[bool, bool, bool]
) -> None:
    """Prepare for chunks of ``shape``. A cell at an odd end has no detail along that axis."""
    work[_ZERO] = 0
    i = 0
    for z in range(shape[0]):
        for y in range(shape[1]):
            for x in range(shape[2]):
                for bit, at in enumerate((x, y, z)):
                    first, last = at == 0, at == shape[2 - bit] - 1
                    used = not (last and (first or odd_ends[2 - bit]))
                    work[_WEIGHTS + 2 * bit, i] = used * (0 if first else 2 if last else 1)
                    work[_WEIGHTS + 2 * bit + 1, i] = used * (0 if last else 2 if first else 1)
                i += 1


@inlined
def _add_slope(work: Array, count: int, so_far: int, source: int, bit: int, stride: int) -> int:
    integer, flat, start = work.dtype.type, work.reshape(-1), source * work.shape[1]
    before, here, after = flat[start - stride :], flat[start:], flat[start + stride :]
    behind, ahead = work[_WEIGHTS + 2 * bit], work[_WEIGHTS + 2 * bit + 1]
    earlier, out = work[so_far], work[_PARTIAL + bit]
    for i in range(count):
        slope = integer(behind[i] * (before[i] - here[i]) + ahead[i] * (here[i] - after[i]) + 4)
        out[i] = earlier[i] + integer(slope >> 3)
    return _PARTIAL + bit


@inlined
def _subtract(out: Array, first: Array, second: Array, count: int) -> None:
    for i in range(count):
        out[i] = first[i] - second[i]


@inlined
def _snap(work: Array, count: int, band: int, prediction: Array, step: Any) -> None:
    """Move the prediction to the nearest value that integer voxels allow.

    The low bits of a detail, one for each wavelet factor, follow from the lower bands.
    """
    base, sums, low = work[_BASE], work[BANDS], band & -band
    if step == 2:
        for i in range(count):
            base[i] = prediction[i] - ((prediction[i] ^ sums[i]) & 1)
    elif step == 4:
        first, second = work[BANDS + low], work[BANDS + band - low]
        for i in range(count):
            allowed = first[i] + second[i] - sums[i]
            base[i] = prediction[i] + ((allowed - prediction[i] + 2) & 3) - 2
    else:
        x, y, xy, z = work[BANDS + 1], work[BANDS + 2], work[BANDS + 3], work[BANDS + 4]
        xz, yz = work[BANDS + 5], work[BANDS + 6]
        for i in range(count):
            allowed = xy[i] + xz[i] + yz[i] - x[i] - y[i] - z[i] + sums[i]
            base[i] = prediction[i] + ((allowed - prediction[i] + 4) & 7) - 4


@inlined
def _quantise(
    residuals: Array, target: Array, base: Array, count: int, step: Any, dead: bool
) -> None:
    integer, inverse = target.dtype.type, 1 / step
    zero_below, rounding = (_DEAD_ZONE, _ROUNDING) if dead else (0.0, 0.5)
    for i in range(count):
        steps = integer(target[i] - base[i]) * inverse
        rounded = integer(steps + np.copysign(rounding, steps))
        residuals[i] = rounded if abs(steps) >= zero_below else integer(0)


@kernel
def rebuild(
    work: Array, shape: tuple[int, int, int], scheme: Scheme, step: int, encoding: bool
) -> None:
    """Decode the bands from band 0 and the residuals; when encoding, find each residual first."""
    integer, count = work.dtype.type, shape[0] * shape[1] * shape[2]
    for band in range(1, 1 << scheme.ndim):
        after_x = after_y = prediction = _ZERO
        if scheme.predicted:
            if band & 1:
                after_x = _add_slope(work, count, _ZERO, BANDS + band - 1, 0, 1)
            after_y = after_x
            if band & 2:
                source = (_LESS_X if band & 1 else BANDS) + band - 2
                after_y = _add_slope(work, count, after_x, source, 1, shape[2])
            prediction = after_y
            if band & 4:
                source = (_LESS_XY if band & 3 else BANDS) + band - 4
                prediction = _add_slope(work, count, after_y, source, 2, shape[1] * shape[2])
        base, decoded = work[prediction], work[BANDS + band]
        residuals, target = work[RESIDUALS + band - 1], work[TARGETS + band]
        factors = (band & 1) + (band >> 1 & 1) + (band >> 2)
        size = integer(1 << factors if scheme.lossless else step)
        if scheme.lossless:
            _snap(work, count, band, base, size)
            base = work[_BASE]
            for i in range(count if encoding else 0):
                residuals[i] = integer(target[i] - base[i]) >> (factors & 3)
        elif encoding:
            _quantise(residuals, target, base, count, size, scheme.predicted)
        for i in range(count):
            decoded[i] = base[i] + residuals[i] * size
        if band & 3 == 1:
            _subtract(work[_LESS_X + band], decoded, work[after_x], count)
        if band < 4:
            _subtract(work[_LESS_XY + band], decoded, work[after_y], count)


@inlined
def children(b0: Any, b1: Any, b2: Any, b3: Any, b4: Any, b5: Any, b6: Any, b7: Any) -> Any:
    """The sums, with signs, that make a cell's eight children, in C order."""
    f0, f1, f2, f3, k0, k1, k2, k3 = (
        b0 + b4, b1 + b5, b2 + b6, b3 + b7, b0 - b4, b1 - b5, b2 - b6, b3 - b7,
    )  # fmt: skip
    return (
        f0 + f2 + (f1 + f3), f0 + f2 - (f1 + f3), f0 - f2 + (f1 - f3), f0 - f2 - (f1 - f3),
        k0 + k2 + (k1 + k3), k0 + k2 - (k1 + k3), k0 - k2 + (k1 - k3), k0 - k2 - (k1 - k3),
    )  # fmt: skip


@kernel
def largest_error(work: Array, count: int) -> int:
    """The most by which any child of the decoded cells misses its target."""
    d, t, largest = work[BANDS:], work[TARGETS:], 0
    for i in range(count):
        e = children(
            d[0, i] - t[0, i], d[1, i] - t[1, i], d[2, i] - t[2, i], d[3, i] - t[3, i],
            d[4, i] - t[4, i], d[5, i] - t[5, i], d[6, i] - t[6, i], d[7, i] - t[7, i],
        )  # fmt: skip
        front = max(abs(e[0]), abs(e[1]), abs(e[2]), abs(e[3]))
        largest = max(largest, front, abs(e[4]), abs(e[5]), abs(e[6]), abs(e[7]))
    return largest
