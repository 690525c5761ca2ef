"""Turning a float result into the type of an export: scaled, rounded and clipped."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from haartv.haar.missing import Missing
from haartv.runtime.jit import Array, kernel
from haartv.runtime.scratch import recycled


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
    stored = recycled(values.shape, dtype)
    _round(flat, scaling.intercept, 1 / scaling.slope, *_limits(dtype), stored.reshape(-1))
    return stored


def keep_off_no_data(stored: Array, values: Array, missing: Missing) -> None:
    """In place, move the valid ``values`` that were rounded into the no-data range out of it."""
    if not (missing.padding and missing.is_possible) or stored.dtype.kind == "f":
        return
    low, high = missing.padding
    landed = (stored >= low) & (stored <= high) & ((values < low) | (values > high))
    below, above, limits = math.ceil(low) - 1, math.floor(high) + 1, np.iinfo(stored.dtype)
    is_room_below, is_room_above = below >= limits.min, above <= limits.max
    if landed.any() and (is_room_below or is_room_above):
        stored[landed] = np.where(
            values[landed] < low,
            below if is_room_below else above,
            above if is_room_above else below,
        )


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
