"""Measured values as text, with as many digits as they deserve."""

from __future__ import annotations

import math

import numpy as np

from haartv.geometry.grid import Grid

_DIGITS = 3
_THOUSANDFOLD = {"nm": "µm", "µm": "mm"}


def mean_and_deviation(mean: float, std: float) -> str:
    """The deviation gets three digits, and the mean as many decimals."""
    size = std or abs(mean) or 1
    if not 1e-4 <= size < 1e9:
        return f"mean {mean:.5g}, deviation {std:.3g}"
    decimals = max(0, _DIGITS - 1 - math.floor(math.log10(size)))
    return f"mean {mean:.{decimals}f}, deviation {std:.{decimals}f}"


def percent(fraction: float) -> str:
    """Near 100 %, the digits go to the rest, so that a porosity of 0.03 % can still be read."""
    rest = 100 * min(fraction, 1 - fraction)
    decimals = max(1, 1 - math.floor(math.log10(rest))) if rest > 0 else 0
    return f"{100 * fraction:.{decimals}f} %"


def length_unit(grid: Grid) -> str:
    """The unit in which `Grid.scale` counts."""
    if grid.spacing is None:
        return "voxels"
    return {"um": "µm", None: "units"}.get(grid.unit, grid.unit or "")


def length(distance: float, grid: Grid) -> str:
    return f"{rounded(distance, 4)} {length_unit(grid)}"


def size_of_voxels(count: float, grid: Grid, digits: int = _DIGITS) -> str:
    """The volume of so many voxels, or their area in an image; their number if that is unknown."""
    if grid.unit is None or grid.spacing is None or None in grid.spacing:
        return f"{rounded(round(count), digits)} voxels"
    cell = math.prod(grid.scale) * abs(float(np.linalg.det(grid.direction_matrix)))
    power = {1: "", 2: "²", 3: "³"}[grid.spatial_ndim]
    size, unit, step = count * cell, length_unit(grid), 1000**grid.spatial_ndim
    while size >= step / 100 and unit in _THOUSANDFOLD:
        size, unit = size / step, _THOUSANDFOLD[unit]
    return f"{rounded(size, digits)} {unit}{power}"


def rounded(number: float, digits: int = _DIGITS) -> str:
    """With so many significant digits, and with an exponent only if it is huge or tiny."""
    return f"{float(f'{number:.{digits}g}'):,.9g}"
