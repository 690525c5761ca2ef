"""Keep missing voxels and padding from spoiling a picture."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from haartv.geometry.grid import Grid


def is_missing(pixels: NDArray[Any], grid: Grid) -> NDArray[np.bool_]:
    """Where grey values are NaN or infinite, or only pad the scan."""
    missing = ~np.isfinite(pixels)
    if grid.no_data is not None:
        low, high = np.array(grid.no_data, pixels.dtype)
        missing |= (pixels >= low) & (pixels <= high)
    return missing


def filled(pixels: NDArray[Any], grid: Grid, value: float) -> NDArray[Any]:
    """``pixels`` with ``value`` in place of what is missing. It is copied only if need be."""
    missing = is_missing(pixels, grid)
    return np.where(missing, pixels.dtype.type(value), pixels) if missing.any() else pixels
