"""How a store turns grey values into integers."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from haartv.errors import HaarTVError
from haartv.haar.images import result_dtype

LEVELS = 4  # of details in a shard
LARGEST_INTEGER = 2**40  # its sums over 16³ voxels are still exact in float64
FLOAT_PRECISION = 2.0**-20  # of the range
_MOST_SPREADS = 64  # a range past so many times the spread of most values is set by outliers
_FEWEST_STEPS = 256  # across that spread
UNITS_PER_STEP = 256  # so that the step is still a few units at the top level
FINEST_STEP = 2.0**-36  # of the largest magnitude; float64 cannot vouch for less


@dataclass(frozen=True)
class Coding:
    """What a reader must know. A grey value is ``offset + quantum * integer``.

    A lossless store holds sums and differences of those integers; a lossy one holds means and
    half differences, in the same unit at every level.
    """

    lossless: bool
    quantum: float
    offset: float
    predicted: bool
    integer_bits: int  # 32 or 64: wide enough for every coefficient and prediction
    float_bits: int  # 32 or 64: precise enough for the two finest levels

    @property
    def integer(self) -> np.dtype[Any]:
        return np.dtype(f"int{self.integer_bits}")

    @property
    def real(self) -> np.dtype[Any]:
        return np.dtype(f"float{self.float_bits}")

    def unit(self, level: int, ndim: int) -> float:
        """What an integer of ``level`` is multiplied by to give a mean-normalised coefficient."""
        return self.quantum / 2.0 ** (level * ndim) if self.lossless else self.quantum


@dataclass(frozen=True)
class Quantiser:
    """What only the writer must know: the coding, and how much may be lost."""

    coding: Coding
    threshold: float = 0.0  # orthonormal details up to this become 0
    bound: float = 0.0  # if above 0, no voxel may be further off

    @classmethod
    def exact(
        cls,
        dtype: np.dtype[Any],
        value_range: tuple[float, float] | None,
        spread: float | None = None,
    ) -> Quantiser:
        """Lossless. Only floats need their range, and the ``spread`` of most of their values."""
        real_bits = 8 * result_dtype(dtype).itemsize
        if dtype.kind != "f" or value_range is None:
            return cls(Coding(True, 1.0, 0.0, True, 32 if dtype.itemsize <= 2 else 64, real_bits))
        low, high = value_range
        nearest = min(abs(low), abs(high)) if low * high > 0 else 0
        quantum = float(np.spacing(dtype.type(nearest))) if high > low else 1.0
        if high > low:
            quantum = max(quantum, _float_step(low, high, spread))
        if spread and high - low > _MOST_SPREADS * spread:
            real_bits = 64  # or an outlier would round away its neighbours
        offset = round(low / quantum) * quantum if high > low else low
        offset = offset if _far_from_zero(low, high) else 0.0
        real_bits = 64 if offset or not 1e-30 < quantum < 1e24 else real_bits
        return cls(Coding(True, quantum, offset, True, 64, real_bits))

    @classmethod
    def stepped(
        cls,
        dtype: np.dtype[Any],
        value_range: tuple[float, float],
        step: float,
        threshold: float = 0.0,
        bound: float = 0.0,
    ) -> Quantiser:
        """Lossy, with ``step`` between the values that an orthonormal detail can take."""
        low, high = value_range
        largest = max(abs(low), abs(high))
        if step < FINEST_STEP * largest:
            raise HaarTVError(
                f"So small an error cannot be kept for values as large as {largest:g}. "
                "Ask for a larger one, or store the volume losslessly."
            )
        quantum, offset = step / UNITS_PER_STEP, low if _far_from_zero(low, high) else 0.0
        wide = (largest - min(abs(low), abs(high)) * bool(offset)) / quantum > 2**26
        delicate = step < 2**-12 * largest or not 1e-30 < quantum < 1e24
        real_bits = 64 if delicate else 8 * result_dtype(dtype).itemsize
        coding = Coding(False, quantum, offset, not threshold, 64 if wide else 32, real_bits)
        return cls(coding, threshold, bound)


def _float_step(low: float, high: float, spread: float | None) -> float:
    """A power of two, fine enough that a hot pixel costs the rest nothing."""
    span = min(high - low, _MOST_SPREADS * spread) if spread else high - low
    step = max(span * FLOAT_PRECISION, 4 * (high - low) / LARGEST_INTEGER)
    if spread and step > spread / _FEWEST_STEPS:
        raise HaarTVError(
            f"The values run from {low:g} to {high:g}, but most lie within {spread:.3g} of each "
            "other, and a store would round those away. If the outliers stand for no data, "
            "replace them with NaN. Otherwise limit them, for example with numpy.clip."
        )
    return 2.0 ** (math.frexp(step)[1] - 1)


def _far_from_zero(low: float, high: float) -> bool:
    return max(abs(low), abs(high)) > 2 * (high - low)
