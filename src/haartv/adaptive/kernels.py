"""One round of the adaptive method: shrink the coefficients of overlapping cubes.

A coefficient's gain lies between 0 and 1. A network with one hidden layer sets it from:

- its power in the scan, in the last round's result, and in what that round removed;
- the power that the cells nearby have at its frequency, and the colour of the noise there;
- the cube's mean power in the last round's result, and in what that round removed;
- its place in the cube's spectrum.

All powers count in units of the noise. The network also says how doubtful each gain is, and a cube
with little doubt weighs more where cubes overlap. A cube's mean is never changed.

Cubes are added in the same order whatever the box is, so a voxel does not depend on its box.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from haartv.adaptive.rounds import HIDDEN, LEAST_DOUBT, LOG_CEILING, RATIO_CEILING, RATIO_FLOOR
from haartv.geometry.boxes import Box, Shape
from haartv.haar.cubes import SIDE, gather, transform
from haartv.noise.local import LOG_STEP
from haartv.runtime.jit import Array, bare_helper, bare_kernel
from haartv.runtime.lane_math import at_least, at_most, multiply_add, rough_exp2, rough_log2, spread
from haartv.runtime.lanes import WIDTH, load, store, total

LARGEST_CHANGE = 6.0  # of a coefficient, in standard deviations of its noise
# Some noise is assumed at every frequency, so that a large λ smooths any picture in the end.
_LEAST_LOG_POWER = -9.0
_ROUGH_EXP_BIAS = 0.057  # `rough_exp2` is too large by this power of 2 on average

# The cubes of working space.
_VOXELS, _SPARE, _SCAN, _REMOVED, _DEVIATION, _INVERSE, _SURPLUS, _COLOUR = range(8)
_LOG_SCAN, _LOG_KEPT, _LOG_REMOVED, _OF_CUBE = range(8, 12)


def new_room(depth: int) -> Array:
    """The working space of one thread. Its last rows hold a set of lanes for each hidden unit."""
    size = depth * SIDE**2
    return np.zeros((_OF_CUBE + -(-HIDDEN * WIDTH // size), size), np.float32)


@bare_kernel
def shrink_round(
    scan: Array,
    scan_corner: Shape,
    scale: float,
    removed: Array,
    removed_corner: Shape,
    noise: tuple[Array, Array, Array, Shape],
    tables: tuple[Array, ...],
    shape: Shape,
    box: Box,
    sums: Array,
    sums_corner: Shape,
    room: Array,
) -> None:
    """For every cube that touches ``box``, add its noise and its weight to the two ``sums``.

    ``removed`` is the noise that the last round found, or is empty. Noise counts in 1 / ``scale``.
    """
    shifts, forward, backward, from_bands, places, window, weights, biases, output_biases = tables
    levels, bands, surplus, (cz, cy, cx) = noise
    depth = room.shape[1] // SIDE**2
    for i in range(box[0][0] // depth - 2, box[0][1] // depth + 3):
        for j in range(box[1][0] // SIDE - 2, box[1][1] // SIDE + 3):
            for k in range(box[2][0] // SIDE - 2, box[2][1] // SIDE + 3):
                is_ready = False
                for shift in shifts:
                    z = _start(i * depth + shift[0], depth, shape[0], box[0])
                    y = _start(j * SIDE + shift[1], SIDE, shape[1], box[1])
                    x = _start(k * SIDE + shift[2], SIDE, shape[2], box[2])
                    if min(z, y, x) < 0:
                        continue
                    if not is_ready:
                        cell = (
                            min(max(i, 0), (shape[0] - 1) // depth) - cz,
                            min(max(j, 0), (shape[1] - 1) // SIDE) - cy,
                            min(max(k, 0), (shape[2] - 1) // SIDE) - cx,
                        )
                        _spread_bands(bands[cell], places, from_bands, room, room[_COLOUR])
                        _spread_bands(surplus[cell], places, from_bands, room, room[_SURPLUS])
                        _set_noise(levels[cell][0], levels[cell][1], room)
                        is_ready = True
                    sz, sy, sx = z - scan_corner[0], y - scan_corner[1], x - scan_corner[2]
                    gather(scan, sz, sy, sx, scale, room[_VOXELS])
                    transform(room[_VOXELS], forward, room[_SCAN], room[_SPARE])
                    if removed.size:
                        rz, ry = z - removed_corner[0], y - removed_corner[1]
                        gather(removed, rz, ry, x - removed_corner[2], 1.0, room[_VOXELS])
                        transform(room[_VOXELS], forward, room[_REMOVED], room[_SPARE])
                    weight = _shrink(room, weights, biases, output_biases)
                    transform(room[_SCAN], backward, room[_VOXELS], room[_SPARE])
                    at = z - sums_corner[0], y - sums_corner[1], x - sums_corner[2]
                    _add(room[_VOXELS], window, weight, sums, at)


@bare_helper
def _start(wanted: int, side: int, length: int, span: tuple[int, int]) -> int:
    """Where a cube starts once it is moved inside the picture; -1 if it is not needed."""
    start = min(max(wanted, 0), length - side)
    is_needed = -side < wanted < length and span[0] - side < start < span[1]
    return start if is_needed else -1


@bare_helper
def _spread_bands(bands: Array, places: Array, from_bands: Array, room: Array, out: Array) -> None:
    cube = room[_VOXELS]
    for at in range(0, len(cube), WIDTH):
        store(cube, at, spread(0))
    for band in range(len(places)):
        cube[np.uint64(places[band])] = np.float32(bands[band]) * np.float32(LOG_STEP)
    transform(cube, from_bands, out, room[_SPARE])


@bare_helper
def _set_noise(level: float, excess: float, room: Array) -> None:
    """From the noise's log spectrum, fill in each coefficient's deviation; centre the colour."""
    colour, surplus, sums = room[_COLOUR], room[_SURPLUS], spread(0)
    for at in range(0, len(colour), WIDTH):
        assumed = at_least(load(colour, at) + level, _LEAST_LOG_POWER)
        deviation = rough_exp2(assumed * 0.5 - _ROUGH_EXP_BIAS)
        store(room[_DEVIATION], at, deviation)
        store(room[_INVERSE], at, spread(1) / deviation)
        store(surplus, at, at_least(load(surplus, at) - excess, -1))
        store(colour, at, assumed)
        sums = sums + assumed
    mean = total(sums) / np.float32(len(colour))
    for at in range(0, len(colour), WIDTH):
        store(colour, at, load(colour, at) - mean)
    room[_INVERSE, 0] = 0  # the cube's mean


@bare_helper
def _log(ratio: Any) -> Any:
    return at_most(rough_log2(ratio + RATIO_FLOOR), LOG_CEILING)


@bare_kernel
def _shrink(room: Array, weights: Array, biases: Array, output_biases: Array) -> float:
    """Replace the scan's coefficients by the noise in them. Return the cube's weight."""
    size, scan, inverse = room.shape[1], room[_SCAN], room[_INVERSE]
    kept_sums, removed_sums = spread(0), spread(0)
    for at in range(0, size, WIDTH):
        whole = load(scan, at) * load(inverse, at)
        removed = load(room[_REMOVED], at) * load(inverse, at)
        kept = whole - removed
        store(scan, at, whole)
        store(room[_LOG_SCAN], at, _log(whole * whole))
        store(room[_LOG_KEPT], at, _log(kept * kept))
        store(room[_LOG_REMOVED], at, _log(removed * removed))
        kept_sums = kept_sums + at_most(kept * kept, RATIO_CEILING)
        removed_sums = removed_sums + at_most(removed * removed, RATIO_CEILING)
    mean_kept = _log(spread(total(kept_sums)) / size)
    mean_removed = _log(spread(total(removed_sums)) / size)
    of_cube = room[_OF_CUBE:]
    for unit in range(HIDDEN):
        both = mean_kept * weights[unit, 5] + mean_removed * weights[unit, 6]
        store(of_cube, unit * WIDTH, both)

    doubts = spread(0)
    for at in range(0, size, WIDTH):
        logs = load(room[_LOG_SCAN], at), load(room[_LOG_KEPT], at), load(room[_LOG_REMOVED], at)
        surplus, colour = load(room[_SURPLUS], at), load(room[_COLOUR], at)
        gain, doubt = spread(output_biases[0]), spread(output_biases[1])
        for unit in range(HIDDEN):
            row = weights[unit]
            hidden = load(biases, at * HIDDEN + unit * WIDTH) + load(of_cube, unit * WIDTH)
            hidden = multiply_add(logs[0], spread(row[0]), hidden)
            hidden = multiply_add(logs[1], spread(row[1]), hidden)
            hidden = multiply_add(logs[2], spread(row[2]), hidden)
            hidden = multiply_add(surplus, spread(row[3]), hidden)
            hidden = at_least(multiply_add(colour, spread(row[4]), hidden), 0)
            gain = multiply_add(hidden, spread(row[7]), gain)
            doubt = multiply_add(hidden, spread(row[8]), doubt)
        noise = load(scan, at) * (spread(1) - at_most(at_least(gain, 0), 1))
        noise = at_most(at_least(noise, -LARGEST_CHANGE), LARGEST_CHANGE)
        store(scan, at, noise * load(room[_DEVIATION], at))
        doubts = doubts + at_least(doubt, 0)
    return float(1 / (LEAST_DOUBT + total(doubts) / size) ** 2)


@bare_helper
def _add(noise: Array, window: Array, weight: float, sums: Array, start: Shape) -> None:
    (z, y, x), (_, depth, height, width) = start, sums.shape
    for plane in range(len(noise) // SIDE**2):
        for row in range(SIDE):
            at, inside = ((z + plane) * height + y + row) * width + x, (plane * SIDE + row) * SIDE
            weights, second = load(window, inside) * weight, at + depth * height * width
            store(sums, at, multiply_add(load(noise, inside), weights, load(sums, at)))
            store(sums, second, load(sums, second) + weights)
