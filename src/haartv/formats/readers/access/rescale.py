"""From stored values to real ones: by a slope and an intercept, or by a curve or a table."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from haartv.formats.readers.access.plain import byte_strides, windows
from haartv.formats.readers.access.voxels import Voxels
from haartv.geometry.boxes import Box, Shape, shape_of, slices

_INTEGERS = ("uint8", "int8", "uint16", "int16", "int32", "uint32")


def rescaled_type(
    stored: np.dtype[Any], bits: int, rescales: Iterable[tuple[float, float]]
) -> np.dtype[Any]:
    """An integer type if every rescale is whole and every ``bits``-bit value would fit."""
    distinct = set(rescales)
    if distinct == {(1.0, 0.0)}:
        return stored
    if stored.kind == "f":
        return np.promote_types(stored, np.float32)
    low = -(2 ** (bits - 1)) if stored.kind == "i" else 0
    ends = [at * slope + shift for slope, shift in distinct for at in (low, low + 2**bits - 1)]
    if all(slope.is_integer() and shift.is_integer() for slope, shift in distinct):
        for name in (stored.name, *_INTEGERS):
            limits = np.iinfo(name)
            if limits.min <= min(ends) and max(ends) <= limits.max and limits.bits <= 32:
                return np.dtype(name)
    return np.dtype(np.float32 if bits <= 16 else np.float64)


def calibrated(voxels: Voxels, slope: float, intercept: float) -> Voxels:
    """``voxels`` times ``slope`` plus ``intercept``. A slope of 0 or NaN stands for none."""
    intercept = intercept if math.isfinite(intercept) else 0.0
    if not slope or not math.isfinite(slope) or (slope, intercept) == (1, 0):
        return voxels
    dtype = rescaled_type(voxels.dtype, 8 * voxels.dtype.itemsize, [(slope, intercept)])
    return Rescaled(voxels, dtype, slope, intercept)


@dataclass(frozen=True)
class Rescaled:
    """``spare_bits`` at the top of each stored integer are not part of its value."""

    voxels: Voxels
    dtype: np.dtype[Any]
    slope: float
    intercept: float
    spare_bits: int = 0

    @property
    def shape(self) -> Shape:
        return self.voxels.shape

    @property
    def grain(self) -> Shape:
        return self.voxels.grain

    def read(self, box: Box) -> NDArray[Any]:
        unchanged = (self.slope, self.intercept) == (1, 0)
        if unchanged and not self.spare_bits and self.dtype == self.voxels.dtype:
            return self.voxels.read(box)
        out = np.empty(shape_of(box), self.dtype)
        # In pieces, because the arithmetic is in float64.
        for part, _, _ in windows(box, byte_strides(out.shape, 8)):
            stored = self.voxels.read(part)
            if self.spare_bits:
                stored = stored << self.spare_bits >> self.spare_bits
            if not unchanged:
                stored = np.multiply(stored, self.slope, dtype=np.float64) + self.intercept
            out[slices(part, box)] = stored
        return out


@dataclass(frozen=True)
class Mapped:
    """``function`` takes an array of stored values to the real ones, and must pickle."""

    voxels: Voxels
    dtype: np.dtype[Any]
    function: Callable[[NDArray[Any]], NDArray[Any]]

    @property
    def shape(self) -> Shape:
        return self.voxels.shape

    @property
    def grain(self) -> Shape:
        return self.voxels.grain

    def read(self, box: Box) -> NDArray[Any]:
        stored, out = self.voxels.read(box), np.empty(shape_of(box), self.dtype)
        for part, _, _ in windows(box, byte_strides(out.shape, 8)):  # it may work in float64
            out[slices(part, box)] = self.function(stored[slices(part, box)])
        return out
