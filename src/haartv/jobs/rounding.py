"""Turning a float result into the type of an export: scaled, rounded and clipped."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from haartv.runtime.jit import Array, kernel


@dataclass(frozen=True)
class Scaling:
    """``value = slope * stored + intercept``."""

    slope: float = 1.0
    intercept: float = 0.0

    @classmethod
    def spanning(cls, low: float, high: float, dtype: np.dtype[Any]) -> Scaling:
        """Spread the values from ``low`` to ``high`` over all of an integer type."""
        lowest, highest = _limits(dtype)
        slope = (high / 2 - low / 2) / (highest / 2 - lowest / 2)
        if slope < np.finfo(float).tiny:
            return cls(1.0, low)
        return cls(slope, low - lowest * slope)


def convert(values: Array, dtype: np.dtype[Any], scaling: Scaling | None = None) -> Array:
    """``values`` as ``dtype``, never wrapped and never infinite."""
    if dtype.kind == "f":
        if dtype.itemsize < values.itemsize:
            values = np.clip(values, np.finfo(dtype).min, np.finfo(dtype).max)
        return values.astype(dtype, copy=False)
    scaling = scaling or Scaling()
    flat = np.ascontiguousarray(values).reshape(-1)
    stored = np.empty(values.shape, dtype)
    _round(flat, scaling.intercept, 1 / scaling.slope, *_limits(dtype), stored.reshape(-1))
    return stored


def _limits(dtype: np.dtype[Any]) -> tuple[float, float]:
    """The ends of an integer type, as floats that lie within it."""
    limits = np.iinfo(dtype)
    highest = float(limits.max)
    return float(limits.min), highest if highest <= limits.max else math.nextafter(highest, 0)


@kernel
def _round(
    values: Array, intercept: float, gain: float, low: float, high: float, out: Array
) -> None:
    for i in range(values.size):
        value = np.rint((values[i] - intercept) * gain)
        value = value if value > low else low
        out[i] = value if value < high else high
