"""Haar shrinkage of one tile on shifted grids, in place.

A tile is a flat run of rows at the start of a work space. A cell may start at any voxel, and its
corners lie at fixed offsets from there. What wraps from the end of one row or plane into the next
only spoils the margin, which the caller throws away.

A row of cells gives the noise at each of their corners. That waits in a ring of rows, behind the
tile, until the corner's own row comes up.

Sums treat y and x alike, and z is told apart whichever way the tile lies in memory. So a voxel's
value does not depend, even in its last bit, on the tile that it was computed in.
"""

from __future__ import annotations

from typing import Any

from haartv.geometry.boxes import Box, Shape
from haartv.runtime.jit import Array, bare_helper, bare_kernel
from haartv.runtime.lanes import WIDTH, as_lanes, load, shuffler, store

PAIRS = 2 * WIDTH  # a row's width is a multiple of this

# Evens and odds in the order that is cheapest for the processor, and back.
_unzip = shuffler([0, 2, 8, 10, 4, 6, 12, 14], [1, 3, 9, 11, 5, 7, 13, 15])
_zip = shuffler([0, 8, 1, 9, 4, 12, 5, 13], [2, 10, 3, 11, 6, 14, 7, 15])


def space_needed(shape: Shape, levels: int) -> int:
    """The values that a tile of ``shape`` takes, with its means and its rings."""
    if len(shape) == 2:
        return (levels * shape[0] + 3 + (2 << levels)) * shape[1]
    return ((shape[0] + 2) * shape[1] + 4) * shape[2]


@bare_helper
def _square(a: Any, b: Any, c: Any, d: Any) -> Any:
    """The 2×2 Haar transform without its factor; its own inverse."""
    ends, middle, down, across = a + d, b + c, a - d, b - c
    return ends + middle, down - across, down + across, ends - middle


@bare_helper
def _energy(detail: Any, scale: Any) -> Any:
    return (detail * scale) * (detail * scale)


@bare_helper
def _shares(gradient: Any, mixed: Any, rule: Any, whole: Any) -> Any:
    """How much of the gradient and of the mixed details is noise, out of ``whole``."""
    first, second = gradient * rule[0] + mixed * rule[1], gradient * rule[2] + mixed * rule[3]
    return whole / (first * first + 1), whole / (second * second + 1)


@bare_helper
def _scale_and_rule(row: Array) -> Any:
    return row[0], (row[1], row[2], row[3], row[4])


@bare_helper
def _load_square(space: Array, a: int, b: int, c: int, d: int) -> Any:
    return _square(load(space, a), load(space, b), load(space, c), load(space, d))


@bare_kernel
def shrink_image(
    space: Array, size: int, width: int, margin: int, table: Array, boost: float
) -> None:
    """Take ``boost`` times the noise of ``len(table)`` levels out of a 2D tile of ``size``.

    The tile is valid but for ``margin`` voxels on every side. That grows by 2^levels - 1.
    """
    levels, one = len(table), as_lanes(1, space.dtype.type)
    zeros = levels * size
    for i in range(width):
        space[zeros + i] = 0
    for level in range(1, levels):
        step, lost = 1 << (level - 1), margin + (1 << level) - 1
        down = step * width
        for i in range((level - 1) * size + margin * width, level * size - lost * width, WIDTH):
            total = _load_square(space, i, i + step, i + down, i + down + step)[0]
            store(space, i + size, total * 0.25)

    # On the way down, each level's means are replaced by the noise in them.
    end = margin + (1 << levels) - 1
    for level in range(levels - 1, -1, -1):
        step, (scale, rule) = 1 << level, _scale_and_rule(table[level])
        down, share = step * width, one * (0.25 if level else -boost / 16)
        a, b, c, d = (
            zeros + width,
            zeros + 2 * width,
            zeros + 3 * width,
            zeros + 3 * width + 2 * down,
        )
        first = level * size + (end - 2 * step + 1) * width
        for row in range(first, (level + 1) * size - end * width, width):
            coarse = row + size if level + 1 < levels else zeros
            new, due, onto = row % (2 * down), (row + down) % (2 * down), zeros if level else row
            for i in range(0, width, WIDTH):
                at = row + i
                _, x, y, xy = _load_square(space, at, at + step, at + down, at + down + step)
                gradient = _energy(x, scale) + _energy(y, scale)
                slope, twist = _shares(gradient, _energy(xy, scale), rule, one)
                noise = _square(load(space, coarse + i), x * slope, y * slope, xy * twist)
                store(space, a + i, noise[0])
                store(space, b + i, noise[1])
                store(space, c + new + i, noise[2])
                store(space, d + new + i, noise[3])
            for i in range(0, width, WIDTH):
                total = _load_square(space, a + i, b + i - step, c + due + i, d + due + i - step)[0]
                store(space, row + i, load(space, onto + i) + total * share)


@bare_helper
def _load_pairs(space: Array, at: int, across: int) -> Any:
    """The transforms of the squares that start at every second voxel."""
    a, b = _unzip(load(space, at), load(space, at + WIDTH))
    c, d = _unzip(load(space, at + across), load(space, at + across + WIDTH))
    return _square(a, b, c, d)


@bare_helper
def _cube_noise(f: Any, b: Any, scale: Any, rule: Any, whole: Any) -> Any:
    """From the transforms of a cell's front and back, the noise at their corners."""
    x, y, z = f[1] + b[1], f[2] + b[2], f[0] - b[0]
    xy, xz, yz, xyz = f[3] + b[3], f[1] - b[1], f[2] - b[2], f[3] - b[3]
    gradient = _energy(x, scale) + _energy(y, scale) + _energy(z, scale)
    mixed = (_energy(xz, scale) + _energy(yz, scale)) + (_energy(xy, scale) + _energy(xyz, scale))
    slope, twist = _shares(gradient, mixed, rule, whole)
    x, y, z = x * slope, y * slope, z * slope
    xy, xz, yz, xyz = xy * twist, xz * twist, yz * twist, xyz * twist
    return _square(z, x + xz, y + yz, xy + xyz), _square(z * -1, x - xz, y - yz, xy - xyz)


@bare_helper
def _exchange(space: Array, at: int, evens: Any, odds: Any) -> Any:
    """Put a row's noise into a ring, and take out what has waited there."""
    waited, (low, high) = (load(space, at), load(space, at + WIDTH)), _zip(evens, odds)
    store(space, at, low)
    store(space, at + WIDTH, high)
    return waited


@bare_kernel
def shrink_volume(
    space: Array, size: int, strides: Shape, margin: int, table: Array, boost: float, parity: int
) -> None:
    """`shrink_image` for one level in 3D, on every second cell, as on a chessboard.

    ``strides`` lead along z, and along the other axis that is not the rows'. A plane has an odd
    number of rows, and the tile's first row has cells from column ``parity`` on.
    """
    (deep, across), (scale, rule) = strides, _scale_and_rule(table[0])
    width, whole = min(deep, across), as_lanes(boost / 32, space.dtype.type)
    rings = size + width, size + width + across, size + width + across + deep
    for row in range(margin * (deep + across), size - (margin + 1) * (deep + across), width):
        beside, behind = rings[0] + row % across, rings[1] + row % deep
        opposite = rings[2] + row % (deep + across)
        following = space[row + width]  # an odd row's last cell reaches into the next row
        for i in range((row // width + parity) % 2, width, PAIRS):
            f, b = _load_pairs(space, row + i, across), _load_pairs(space, row + deep + i, across)
            f, b = _cube_noise(f, b, scale, rule, whole)
            first, second = _zip(f[0], f[1]), _exchange(space, beside + i, f[2], f[3])
            third = _exchange(space, behind + i, b[0], b[1])
            fourth = _exchange(space, opposite + i, b[2], b[3])
            low = (first[0] + second[0]) + (third[0] + fourth[0])
            high = (first[1] + second[1]) + (third[1] + fourth[1])
            store(space, row + i, load(space, row + i) - low)
            store(space, row + i + WIDTH, load(space, row + i + WIDTH) - high)
        space[row + width] = following


@bare_kernel
def add_cells(tile: Array, corner: Shape, cells: Array, cells_corner: Shape, box: Box) -> None:
    """Add to each voxel in ``box`` of a 3D ``tile`` the value of the cell that it lies in."""
    (z0, z1), (y0, y1), (x0, x1) = box
    odd = x0 % 2
    for z in range(z0, z1):
        for y in range(y0, y1):
            row = tile[z - corner[0], y - corner[1], x0 - corner[2] : x1 - corner[2]]
            values = cells[
                z // 2 - cells_corner[0], y // 2 - cells_corner[1], x0 // 2 - cells_corner[2] :
            ]
            if odd:
                row[0] += values[0]
            row, values = row[odd:], values[odd:]
            for i in range(len(row) // 2):
                value = values[i]
                row[2 * i] += value
                row[2 * i + 1] += value
            if len(row) % 2:
                row[-1] += values[len(row) // 2]
