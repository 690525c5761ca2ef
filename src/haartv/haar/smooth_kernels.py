"""Undecimated Haar shrinkage of one tile, in place.

A tile is a flat array of planes (rows, in 2D). A cell starts at every voxel, and its corners lie
at fixed offsets from there, so each loop runs straight through a plane. What wraps from the end
of one row into the next only spoils the margin, which the caller throws away.

Corners are always taken in z, y, x order, whichever way the tile lies in memory. So a voxel's
value does not depend, even in its last bit, on the tile that it was computed in.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from haartv.boxes import Box, Shape
from haartv.jit import Array, inlined, kernel

# The most voxels in a plane. It is a constant because the compiler must see that a cell's eight
# stores cannot overlap, or it uses no vector instructions; the odd 80 spreads them over the cache.
PLANE = 3 * 4096 + 80


@inlined
def _at(array: Array, start: int, i: int) -> Any:
    return array[np.uint64(start + i)]  # unsigned, so that no code is made for negative indices


@inlined
def _square(a: Any, b: Any, c: Any, d: Any) -> Any:
    """The 2×2 Haar transform without its factor; its own inverse."""
    low0, high0, low1, high1 = a + b, a - b, c + d, c - d
    return low0 + low1, high0 + high1, low0 - low1, high0 - high1


@inlined
def _noise_in(detail: Any, evidence: Any, one: Any) -> Any:
    return detail / (one + evidence * evidence)


@kernel
def _cubes(image: Array, at: Array, coarse: Array, out: Array, count: int, rule: Array) -> None:
    """For each of a run of cells, the noise at its eight corners, in units of an eighth."""
    one, scale = image.dtype.type(1), rule[0]
    all1, all2, all3, own1, own2, own3 = rule[1], rule[2], rule[3], rule[4], rule[5], rule[6]
    p0, p1, p2, p3, p4, p5, p6, p7 = at[0], at[1], at[2], at[3], at[4], at[5], at[6], at[7]
    for i in range(count):
        f = _square(_at(image, p0, i), _at(image, p1, i), _at(image, p2, i), _at(image, p3, i))
        b = _square(_at(image, p4, i), _at(image, p5, i), _at(image, p6, i), _at(image, p7, i))
        x, y, z = f[1] + b[1], f[2] + b[2], f[0] - b[0]
        xy, xz, yz, xyz = f[3] + b[3], f[1] - b[1], f[2] - b[2], f[3] - b[3]
        ex, ey, ez = (scale * x) ** 2, (scale * y) ** 2, (scale * z) ** 2
        gradient = ex + ey + ez
        x = _noise_in(x, all1 * gradient + own1 * ex, one)
        y = _noise_in(y, all1 * gradient + own1 * ey, one)
        z = _noise_in(z, all1 * gradient + own1 * ez, one)
        xy = _noise_in(xy, all2 * gradient + own2 * (scale * xy) ** 2, one)
        xz = _noise_in(xz, all2 * gradient + own2 * (scale * xz) ** 2, one)
        yz = _noise_in(yz, all2 * gradient + own2 * (scale * yz) ** 2, one)
        xyz = _noise_in(xyz, all3 * gradient + own3 * (scale * xyz) ** 2, one)
        mean = coarse[i]
        f = _square(mean + z, x + xz, y + yz, xy + xyz)
        b = _square(mean - z, x - xz, y - yz, xy - xyz)
        out[i], out[i + PLANE], out[i + 2 * PLANE], out[i + 3 * PLANE] = f
        out[i + 4 * PLANE], out[i + 5 * PLANE], out[i + 6 * PLANE], out[i + 7 * PLANE] = b


@kernel
def _squares(image: Array, at: Array, coarse: Array, out: Array, count: int, rule: Array) -> None:
    """`_cubes` in 2D, in units of a quarter."""
    one, scale = image.dtype.type(1), rule[0]
    all1, all2, own1, own2 = rule[1], rule[2], rule[3], rule[4]
    p0, p1, p2, p3 = at[0], at[1], at[2], at[3]
    for i in range(count):
        _, x, y, xy = _square(
            _at(image, p0, i), _at(image, p1, i), _at(image, p2, i), _at(image, p3, i)
        )
        ex, ey = (scale * x) ** 2, (scale * y) ** 2
        out[i], out[i + PLANE], out[i + 2 * PLANE], out[i + 3 * PLANE] = _square(
            coarse[i],
            _noise_in(x, all1 * (ex + ey) + own1 * ex, one),
            _noise_in(y, all1 * (ex + ey) + own1 * ey, one),
            _noise_in(xy, all2 * (ex + ey) + own2 * (scale * xy) ** 2, one),
        )


@kernel
def _add_runs(values: Array, at: Array, factor: float, out: Array, count: int) -> None:
    """Add ``factor`` times the mean of the four or eight runs of ``values`` that start ``at``."""
    share = values.dtype.type(factor / len(at))
    p0, p1, p2, p3 = at[0], at[1], at[2], at[3]
    if len(at) == 4:
        for i in range(count):
            out[i] += share * _sum(values, p0, p1, p2, p3, i)
        return
    p4, p5, p6, p7 = at[4], at[5], at[6], at[7]
    for i in range(count):
        out[i] += share * (_sum(values, p0, p1, p2, p3, i) + _sum(values, p4, p5, p6, p7, i))


@inlined
def _sum(values: Array, p0: int, p1: int, p2: int, p3: int, i: int) -> Any:
    return (_at(values, p0, i) + _at(values, p1, i)) + (_at(values, p2, i) + _at(values, p3, i))


@inlined
def _cleared(run: Array, count: int) -> Array:
    for i in range(count):
        run[i] = 0
    return run


@kernel
def shrink_tile(
    tiles: Array,
    children: Array,
    planes: int,
    corners: Array,
    margin: int,
    rules: Array,
    boost: float,
) -> None:
    """Take ``boost`` times the noise of ``len(rules)`` levels out of ``tiles[0]``.

    The tile has ``planes`` planes, and is valid but for ``margin`` voxels on every side. That
    margin grows by 2^levels - 1. ``corners`` are the offsets of a unit cell's corners. Work space
    is a further row of ``tiles`` for each further level, and 17 planes of ``children``.
    """
    levels, count, plane = len(rules), len(corners), tiles.shape[1] // planes
    assert plane <= PLANE
    diagonal = corners[count - 1] - plane  # one step along every axis within a plane
    at = np.empty(count, np.int64)
    for level in range(1, levels):
        step, lost = 1 << (level - 1), margin + (1 << level) - 1
        run = plane - (margin + lost) * diagonal
        for z in range(margin, planes - lost):
            start = z * plane + margin * diagonal
            for corner in range(count):
                at[corner] = start + step * corners[corner]
            _add_runs(tiles[level - 1], at, 1.0, _cleared(tiles[level, start:], run), run)

    # On the way down, each level's means are replaced by the noise in them.
    end, nothing = margin + (1 << levels) - 1, _cleared(children[16 * PLANE :], plane)
    for level in range(levels - 1, -1, -1):
        step = 1 << level
        first = end - (2 * step - 1)
        cells = plane - (first + end) * diagonal
        # Planes one step apart share their voxels, so going by steps keeps just two in the cache.
        for lane in range(first, first + step):
            newer = 0
            for z in range(lane, planes - end, step):
                start, newer = z * plane + first * diagonal, count * PLANE - newer
                for corner in range(count):
                    at[corner] = start + step * corners[corner]
                coarse = tiles[level + 1, start:] if level + 1 < levels else nothing
                if count == 8:
                    _cubes(tiles[level], at, coarse, children[newer:], cells, rules[level])
                else:
                    _squares(tiles[level], at, coarse, children[newer:], cells, rules[level])
                if z == lane:
                    continue
                for corner in range(count):
                    behind, within = divmod(corners[corner], plane)
                    owner = count * PLANE - newer if behind else newer
                    at[corner] = owner + corner * PLANE + step * (diagonal - within)
                out, run = tiles[level, start + step * diagonal :], cells - step * diagonal
                if level:
                    _add_runs(children, at, 1.0, _cleared(out, run), run)
                else:
                    _add_runs(children, at, -boost / count, out, run)


@kernel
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
