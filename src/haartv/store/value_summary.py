"""A volume's range, contrast and histogram, gathered block by block."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

MAX_BINS = 128
_SATURATED = 0.001  # of a block's voxels may lie beyond each contrast limit
_EXACT_VOXELS = 2**21
_SORTED_VOXELS = 2**14  # of a block, to find its contrast limits
# These often stand for no data, but can be real too. So they only stay out of the contrast, and
# only if they are further from the other values than this many times the range of those.
_FILL_VALUES, _FILL_DISTANCE = (-32768, -9999, 32767, 65535, 2**32), 4


def sampling_stride(shape: Sequence[int]) -> int:
    """The histogram of a large volume counts every fifth voxel along each axis."""
    return 1 if math.prod(shape) <= _EXACT_VOXELS else 5


@dataclass(frozen=True)
class ValueSummary:
    """Bin i counts the values v with ``floor(v / 2^exponent) == first_bin + i``.

    Widths that are powers of two let blocks be merged exactly without knowing the range first.
    """

    minimum: float
    maximum: float
    contrast: tuple[float, float]
    exponent: int
    first_bin: int
    counts: tuple[int, ...]

    @classmethod
    def of(
        cls,
        voxels: NDArray[Any],
        extremes: tuple[float, float],
        stride: int,
        missing: NDArray[np.bool_] | None = None,
    ) -> ValueSummary:
        """Summarise the voxels that are not ``missing``. ``extremes`` is their range."""
        low, high = extremes
        counted = (slice(None, None, stride),) * voxels.ndim
        sample = voxels[counted] if missing is None else voxels[counted][~missing[counted]]
        if not sample.size:  # the few valid voxels lie between the counted ones
            sample = np.array(extremes)
        exponent = max(_exponent(low, high), -1000 if voxels.dtype.kind == "f" else 0)
        first = _bin(low, exponent)
        if low == high:
            return cls(low, high, extremes, exponent, first, (sample.size,))
        values = sample.astype(np.float64).ravel()
        bins = np.floor(values * 2.0**-exponent).astype(np.intp) - first
        counts = np.bincount(bins, minlength=_bin(high, exponent) - first + 1)
        few = np.sort(values[:: len(values) // _SORTED_VOXELS | 1])
        few = _without_fill_values(few)
        skipped = int(_SATURATED * len(few))
        contrast = float(few[skipped]), float(few[-1 - skipped])
        return cls(low, high, contrast, exponent, first, tuple(counts.tolist()))

    @classmethod
    def merged(cls, summaries: Iterable[ValueSummary | None]) -> ValueSummary:
        """Join the summaries of blocks. A block without a valid voxel has None."""
        parts = list(filter(None, summaries))
        if not parts:
            return cls(0.0, 0.0, (0.0, 0.0), 0, 0, (0,))
        low, high = min(p.minimum for p in parts), max(p.maximum for p in parts)
        exponent = max(_exponent(low, high), *(p.exponent for p in parts))
        first = _bin(low, exponent)
        counts = np.zeros(_bin(high, exponent) - first + 1, np.int64)
        for part in parts:
            bins = part.first_bin + np.arange(len(part.counts))
            np.add.at(counts, (bins >> min(exponent - part.exponent, 63)) - first, part.counts)
        limits = _without_fill_values(np.sort([limit for p in parts for limit in p.contrast]))
        contrast = float(limits[0]), float(limits[-1])
        return cls(low, high, contrast, exponent, first, tuple(counts.tolist()))

    @property
    def contrast_limits(self) -> tuple[float, float]:
        """Two different values that show the volume well."""
        for low, high in (self.contrast, (self.minimum, self.maximum)):
            if low < high:
                return low, high
        return self.minimum, self.minimum + (abs(self.minimum) or 1.0)

    @property
    def histogram(self) -> tuple[NDArray[np.int64], NDArray[Any]]:
        edges = (self.first_bin + np.arange(len(self.counts) + 1)) * 2.0**self.exponent
        return np.array(self.counts, np.int64), edges


def _without_fill_values(ordered: NDArray[Any]) -> NDArray[Any]:
    """Leave the usual fill values out of sorted values, where they lie far from the rest."""
    if ordered[0] not in _FILL_VALUES and ordered[-1] not in _FILL_VALUES:
        return ordered
    rest = ordered[~np.isin(ordered, _FILL_VALUES)]
    if not rest.size or rest[0] == rest[-1]:
        return ordered
    reach = _FILL_DISTANCE * (rest[-1] - rest[0])
    return np.extract((ordered >= rest[0] - reach) & (ordered <= rest[-1] + reach), ordered)


def _exponent(low: float, high: float) -> int:
    width = max((high - low) / (MAX_BINS - 1), max(abs(low), abs(high)) * 2.0**-50, 2.0**-1000)
    return math.frexp(width)[1]


def _bin(value: float, exponent: int) -> int:
    return math.floor(value * 2.0**-exponent)
