"""The resolution that picture formats state, which may be a voxel size or only a way to print."""

from __future__ import annotations

import math

from haartv.formats.readers.placement import Geometry, geometry
from haartv.geometry.units import unit_ratio

_SCREEN_AND_PRINT_DPI = (
    *(1, 72, 75, 90, 96, 100, 120, 144, 150, 180, 192, 200, 240),
    *(300, 350, 360, 400, 600, 720, 1200, 2400, 4800),
)


def from_resolution(height: float | None, width: float | None, unit: str) -> Geometry:
    """The geometry of pixels of that size in ``unit``, unless it is a screen's or a printer's."""
    if not width or not height or not 0 < width < math.inf:
        return Geometry()
    if round(min(unit_ratio("in", unit) / width, 1e9)) in _SCREEN_AND_PRINT_DPI:
        return Geometry()
    sizes = [float(f"{size * unit_ratio(unit, 'mm'):.12g}") for size in (height, width)]
    if unit == "in" and all(math.isclose(size, 1, rel_tol=1e-6) for size in sizes):
        return Geometry()  # what ITK writes for a picture with no voxel size
    return geometry("yx", sizes, "mm")
