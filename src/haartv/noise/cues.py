"""What the cells of 8×8×8 voxels around a place show of the noise there.

Each cell's cosine spectrum is summed into bands. Powers are kept as logarithms to base 2, so the
unit of the voxels only shifts them.
"""

from __future__ import annotations

import math

import numpy as np

from haartv.geometry.boxes import Box, Shape, shape_of
from haartv.haar.cubes import SIDE, cosines, for_kernel, gather, transform
from haartv.haar.patch import Patch
from haartv.runtime.jit import Array, bare_helper, bare_kernel
from haartv.runtime.lane_math import at_least, multiply_add, spread
from haartv.runtime.lanes import WIDTH, as_lanes, load, store, total, where

BANDS = ((0,), (1,), (2, 3), (4, 5), (6, 7))  # the frequencies of each band, along one axis
# By the depth of a cell: how many cells to each side, along z, y and x, tell of its noise.
WIDE = {SIDE: (1, 1, 1), 1: (0, 3, 3)}
_NEAR = {SIDE: (1, 0, 0), 1: (0, 1, 1)}
_VIEWS = 4  # the quiet cells, all cells, the near cells, and the scatter between cells
_EXTRAS = WIDTH
# After the bands come three more powers, from the variances of small blocks. Dense grain has the
# spectrum of blurred noise, but unlike noise it leaves some blocks flat.
_BLOCK_CUES, _BLOCK, _BLOCK_STARTS = 3, 3, (0, 2, 5)
_BLOCK_COLUMNS = np.array(
    [np.roll(np.arange(SIDE) < _BLOCK, at) for at in _BLOCK_STARTS], np.float32
)
_BLOCK_FLOOR = 2.0**-11  # of the blocks' mean variance
_POWER_FLOOR = 2.0**-20  # of a cell's mean power
_QUIET_PREFERENCE = 0.75  # how quickly a cell stops counting as quiet when its power rises


def band_count(depth: int) -> int:
    return int(len(BANDS) ** (2 if depth == 1 else 3))


def padded_band_count(depth: int) -> int:
    return -(-(band_count(depth) + _BLOCK_CUES) // WIDTH) * WIDTH


def band_shapes() -> Array:
    """The matrix that spreads the bands of an axis smoothly over its 8 frequencies."""
    middles = [np.mean(band) for band in BANDS]
    return np.transpose([np.interp(np.arange(SIDE), middles, band) for band in np.eye(len(BANDS))])


def band_means() -> Array:
    """The matrix that averages the 8 frequencies of an axis into its bands."""
    return np.array([np.isin(np.arange(SIDE), band) / len(band) for band in BANDS])


def _band_places(depth: int) -> Array:
    ndim = 2 if depth == 1 else 3
    places = np.arange(SIDE**ndim).reshape((SIDE,) * ndim)
    return np.ascontiguousarray(places[(slice(len(BANDS)),) * ndim]).ravel()


_COSINES, _BAND_MEANS = for_kernel(cosines()), for_kernel(band_means())
PLACES = {depth: _band_places(depth) for depth in WIDE}


def band_powers(voxels: Patch, shape: Shape, cells: Box, depth: int) -> tuple[Array, Array]:
    """The log power in each band of ``cells``, and how alive each cell is, from 0 to 1.

    A cell is less alive if it has runs of equal voxels, as padding and clipped air do. The last
    cell along an axis is moved inwards, until it lies wholly within ``shape``.
    """
    lengths, count = shape_of(cells), band_count(depth) + _BLOCK_CUES
    powers = np.zeros((*lengths, padded_band_count(depth)), np.float32)
    alive, exponents = np.empty(lengths, np.float32), np.empty(lengths, np.float32)
    z_starts, y_starts, x_starts = (
        np.minimum(np.arange(*span) * side, length - side) - corner
        for span, side, length, corner in zip(
            cells, (depth, SIDE, SIDE), shape, voxels.corner, strict=True
        )
    )
    room = np.empty((3, depth * SIDE**2), np.float32)
    tables = _COSINES, _BAND_MEANS, PLACES[depth]
    _band_powers(
        voxels.array, z_starts, y_starts, x_starts, *tables, room, powers, exponents, alive
    )
    logarithms = powers[..., :count]
    np.log2(logarithms, out=logarithms)
    logarithms += exponents[..., None]
    return powers, alive


@bare_kernel
def _band_powers(
    voxels: Array,
    z_starts: Array,
    y_starts: Array,
    x_starts: Array,
    basis: Array,
    means: Array,
    places: Array,
    room: Array,
    powers: Array,
    exponents: Array,
    alive: Array,
) -> None:
    """Each cell's powers count in a unit of their own, whose logarithm is in ``exponents``."""
    cube, waves, spare = room[0], room[1], room[2]
    for i, z in enumerate(z_starts):
        for j, y in enumerate(y_starts):
            for k, x in enumerate(x_starts):
                largest, share = _survey(voxels, z, y, x, len(cube) // SIDE**2)
                gather(voxels, z, y, x, 1 / largest, cube)
                variances = _block_variances(cube)
                transform(cube, basis, waves, spare)
                waves[0], sums = 0, spread(0)
                for at in range(0, len(cube), WIDTH):
                    squares = load(waves, at) * load(waves, at)
                    store(cube, at, squares)
                    sums = sums + squares
                transform(cube, means, waves, spare)
                waves[0] = waves[1]  # the mean says nothing of the noise
                floor = np.float32(total(sums) / len(cube) * _POWER_FLOOR + 1e-30)
                out = powers[i, j, k]
                for band in range(len(places)):
                    out[band] = waves[np.uint64(places[band])] + floor
                for number in range(_BLOCK_CUES):
                    out[len(places) + number] = variances[number] + floor
                exponents[i, j, k], alive[i, j, k] = 2 * math.log2(largest), share


@bare_helper
def _block_variances(cube: Array) -> tuple[float, float, float]:
    """The least, the harmonic mean and the mean of the variances of a cube's blocks of 3×3×3."""
    planes, least, inverses, sum_of_all = min(len(cube) // SIDE**2, _BLOCK), np.inf, 0.0, 0.0
    size, count = planes * _BLOCK**2, 0
    for z in _BLOCK_STARTS:
        for y in _BLOCK_STARTS:
            if z < len(cube) // SIDE**2:
                sums, squares = spread(0), spread(0)
                for plane in range(z, z + planes):
                    for row in range(y, y + _BLOCK):
                        line = load(cube, (plane * SIDE + row) * SIDE)
                        sums, squares = sums + line, multiply_add(line, line, squares)
                for number in range(len(_BLOCK_STARTS)):
                    inside = load(_BLOCK_COLUMNS, number * WIDTH)
                    mean = total(sums * inside) / size
                    variance = max(total(squares * inside) / size - mean * mean, 1e-12)
                    least, inverses = min(least, variance), inverses + 1 / variance
                    sum_of_all, count = sum_of_all + variance, count + 1
    floor = sum_of_all / count * _BLOCK_FLOOR
    return least + floor, count / inverses + floor, sum_of_all / count


@bare_helper
def _survey(voxels: Array, z: int, y: int, x: int, depth: int) -> tuple[float, float]:
    """About how far a cell's voxels lie from its first one, and the share that is alive."""
    height, width, real = voxels.shape[1], voxels.shape[2], voxels.dtype.type
    first, largest, changes = voxels[z, y, x], as_lanes(0, real), as_lanes(0, real)
    for plane in range(z, z + depth):
        above = load(voxels, (plane * height + y + 1) * width + x)
        for row in range(y, y + SIDE):
            line = load(voxels, (plane * height + row) * width + x)
            largest = at_least(at_least(largest, line - first), (line - first) * -1)
            changes = changes + where(line != above, as_lanes(1, real), 0)
            above = line
    size = total(largest / WIDTH)
    if not 0 < real(1 / size) < np.inf:
        return real(1), 0.0
    return size, total(changes) / (depth * SIDE**2)


def cue_count(depth: int) -> int:
    return _VIEWS * padded_band_count(depth) + _EXTRAS


def cues(
    powers: Array, alive: Array, first: Shape, lengths: Shape, depth: int
) -> tuple[Array, Array]:
    """For a box of cells, rows of cues that are free of units, and the log powers they refer to.

    The first cues are the mean spectrum of the quiet cells nearby. The box starts at ``first`` in
    ``powers``, which must hold all cells of the picture that lie within `WIDE` of the box.
    """
    count = band_count(depth)
    spans = zip(first, lengths, WIDE[depth], strict=True)
    around = tuple(slice(max(0, start - reach), start + n + reach) for start, n, reach in spans)
    powers, alive = powers[around].copy(), alive[around].copy()
    first = tuple(int(start - span.start) for start, span in zip(first, around, strict=True))
    rows = np.zeros((*lengths, cue_count(depth)), np.float32)
    references = np.empty(lengths, np.float32)
    levels = powers[..., :count].mean(axis=-1)
    room = np.empty((3, math.prod(2 * reach + 1 for reach in WIDE[depth])), np.float32)
    places = np.empty(room.shape[1], np.int64)
    reaches = WIDE[depth], _NEAR[depth]
    _cues(
        powers, levels, alive, first, *reaches, count + _BLOCK_CUES, room, places, rows, references
    )
    return rows, references


@bare_kernel
def _cues(
    powers: Array,
    levels: Array,
    alive: Array,
    first: Shape,
    wide: Shape,
    near: Shape,
    count: int,
    weights: Array,
    places: Array,
    rows: Array,
    references: Array,
) -> None:
    width = powers.shape[3]
    for i in range(rows.shape[0]):
        for j in range(rows.shape[1]):
            for k in range(rows.shape[2]):
                cell, row = (first[0] + i, first[1] + j, first[2] + k), rows[i, j, k]
                used, reference, share = _weigh(levels, alive, cell, wide, near, weights, places)
                for band in range(0, width, WIDTH):
                    quiet, mean, close, squares = spread(0), spread(0), spread(0), spread(0)
                    for n in range(used):
                        power = load(powers, places[n] * width + band) - reference
                        quiet = multiply_add(power, spread(weights[0, n]), quiet)
                        mean = multiply_add(power, spread(weights[1, n]), mean)
                        close = multiply_add(power, spread(weights[2, n]), close)
                        squares = multiply_add(power * power, spread(weights[1, n]), squares)
                    store(row, band, quiet)
                    store(row, width + band, mean - quiet)
                    store(row, 2 * width + band, close - mean)
                    scatter = at_least(squares - mean * mean, 0)
                    store(row, 3 * width + band, scatter / (scatter + 2) * 4)
                for view in range(_VIEWS):
                    row[view * width + count : (view + 1) * width] = 0
                extras = row[_VIEWS * width :]
                extras[0], extras[1], extras[2] = alive[cell], share, used / len(places)
                extras[3] = alive[cell] * (levels[cell] - reference) if used else 0
                references[i, j, k] = reference


@bare_helper
def _weigh(
    levels: Array,
    alive: Array,
    cell: Shape,
    wide: Shape,
    near: Shape,
    weights: Array,
    places: Array,
) -> tuple[int, np.float32, float]:
    """List the cells around ``cell``, with their weights as quiet cells, as any, and as near ones.

    Returns their number, the mean level of the quiet ones, and how alive they are on average.
    """
    (z, y, x), (depth, height, width) = cell, levels.shape
    used, lowest, share = 0, np.float32(np.inf), 0.0
    for i in range(max(0, z - wide[0]), min(depth, z + wide[0] + 1)):
        for j in range(max(0, y - wide[1]), min(height, y + wide[1] + 1)):
            for k in range(max(0, x - wide[2]), min(width, x + wide[2] + 1)):
                is_near = abs(i - z) <= near[0] and abs(j - y) <= near[1] and abs(k - x) <= near[2]
                life = alive[i, j, k]
                share += life
                if life > 0:
                    places[used] = (i * height + j) * width + k
                    weights[0, used], weights[1, used] = levels[i, j, k], life * life * life * life
                    weights[2, used] = weights[1, used] * (1 if is_near else 1e-4)
                    lowest = min(lowest, levels[i, j, k])
                    used += 1
    if not used:
        return 0, np.float32(-np.inf), 0.0
    quiet = anywhere = close = excess = 0.0
    for n in range(used):
        above = weights[0, n] - lowest
        # A cell that is partly padding has little power, but must not pass for a quiet one.
        fading = 1 + above * _QUIET_PREFERENCE
        weights[0, n] = weights[1, n] * weights[1, n] / (fading * fading * fading * fading)
        quiet, anywhere = quiet + weights[0, n], anywhere + weights[1, n]
        close, excess = close + weights[2, n], excess + weights[0, n] * above
    for n in range(used):
        weights[0, n] /= quiet
        weights[1, n] /= anywhere
        weights[2, n] /= close
    return used, np.float32(lowest + excess / quiet), share / used


def near_powers(rows: Array, depth: int) -> Array:
    """From rows of cues, the log spectrum of the nearest cells, with structure and noise alike."""
    width = (cue_count(depth) - _EXTRAS) // _VIEWS
    quiet, to_all, to_near = (rows[..., i * width :][..., : band_count(depth)] for i in range(3))
    return np.asarray(quiet + to_all + to_near)
