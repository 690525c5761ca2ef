"""Keep missing voxels and padding from spoiling a picture."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from haartv.volume import Volume, reader_of


def is_missing(pixels: NDArray[Any], volume: Volume) -> NDArray[np.bool_]:
    """Where grey values that were read from ``volume`` are NaN, or only pad the scan."""
    return np.logical_not(reader_of(volume).valid(pixels))


def filled(pixels: NDArray[Any], volume: Volume, value: float) -> NDArray[Any]:
    """``pixels`` with ``value`` in place of what is missing. It is copied only if need be."""
    missing = is_missing(pixels, volume)
    return np.where(missing, pixels.dtype.type(value), pixels) if missing.any() else pixels
