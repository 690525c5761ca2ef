"""Keep missing voxels and padding from spoiling a picture."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from haartv.geometry.grid import Grid
from haartv.volume import Volume, reader_of


def is_missing(pixels: NDArray[Any], volume: Volume | Grid) -> NDArray[np.bool_]:
    """Where grey values that were read from ``volume`` are NaN, or only pad the scan."""
    if isinstance(volume, Grid):
        low, high = np.array(volume.no_data or (np.inf, np.inf), pixels.dtype)
        return ~np.isfinite(pixels) | (pixels >= low) & (pixels <= high)
    return np.logical_not(reader_of(volume).valid(pixels))


def filled(pixels: NDArray[Any], volume: Volume | Grid, value: float) -> NDArray[Any]:
    """``pixels`` with ``value`` in place of what is missing. It is copied only if need be."""
    missing = is_missing(pixels, volume)
    return np.where(missing, pixels.dtype.type(value), pixels) if missing.any() else pixels
