"""Which voxels are missing. There are three kinds.

- NaN and infinite values.
- *Padding*: values that the source declares to be no data, as DICOM can.
- *Markers*: values at the very end of a wide type, such as 2³² − 1 or −3.4e38. Detectors and
  programs write them where they have no value, and do not say so.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any, NamedTuple

import numpy as np

from haartv.haar.images import result_dtype
from haartv.runtime.jit import Array

_SMALLEST_FLOAT_MARKER = 1e19  # the smallest one in common use is 1e20
_INTEGER_MARKER_BAND = 2.0**-28  # of the type's end: some detectors use several of the last values
_MARKER_LEAD = 32  # markers are at least so many times as large as every real value
_MOST_MARKERS = 8  # more different values than this are data
_JUDGED_VOXELS = 2**18  # of each piece


class Gaps(NamedTuple):
    """Where an array is missing, and what it reads as there."""

    mask: Array
    values: Array  # one value for all, or an array of the mask's shape

    @property
    def nbytes(self) -> int:
        return self.mask.nbytes + self.values.nbytes

    def part(self, index: tuple[slice, ...]) -> Gaps:
        return Gaps(self.mask[index], self.values[index] if self.values.ndim else self.values)

    def blanked(self, values: Array) -> Array:
        """A float copy of ``values`` with NaN in the gaps."""
        picture = np.array(values, result_dtype(values.dtype), order="C")
        np.copyto(picture, np.nan, where=self.mask)
        return picture

    def restore(self, picture: Array) -> None:
        """Write the missing values back into a result."""
        np.copyto(picture, self.values, where=self.mask)


@dataclass(frozen=True)
class Missing:
    """The rule that tells one volume's missing values from its valid ones.

    Parameters
    ----------
    dtype
        The type of the source's voxels.
    padding
        The lowest and the highest value that only pads the scan.
    markers
        Whether markers mean missing voxels here. A function is asked only once one is met.
    ruled_out
        True if the volume is known to have no missing voxel.
    """

    dtype: np.dtype[Any]
    padding: tuple[float, float] | None = None
    markers: bool | Callable[[], bool] = False
    ruled_out: bool = False

    @classmethod
    def in_array(cls, voxels: Array) -> Missing:
        return cls(voxels.dtype, None, cache(lambda: has_markers([voxels], voxels.dtype)))

    @cached_property
    def is_possible(self) -> bool:
        """If not, no value needs to be looked at."""
        has_room = self.dtype.kind == "f" or (self.markers and can_hold_markers(self.dtype))
        return not self.ruled_out and bool(has_room or self.padding)

    @cached_property
    def in_means(self) -> Missing:
        """The rule for block means while they are worked on. There, only NaN is missing."""
        return Missing(np.dtype(np.float64), ruled_out=not self.is_possible)

    @property
    def blank(self) -> float:
        """What a coarse cell reads as if it has no valid voxel. It is never NaN for integers."""
        if self.padding:
            return self._padding[0]
        if self.dtype.kind in "fb":
            return math.nan
        limits = np.iinfo(self.dtype)
        return float(limits.min or limits.max)

    @property
    def rounds(self) -> bool:
        """Whether gaps are filled with whole numbers, as a lossless store of integers needs."""
        return self.dtype.kind != "f"

    def may_lie_between(self, low: float, high: float) -> bool:
        """Whether values with this minimum and maximum need a closer look."""
        if not self.is_possible:
            return False
        padded = self.padding and low <= self._padding[1] and self._padding[0] <= high
        return bool(padded) or not math.isfinite(high - low) or self._is_marked(low, high)

    def may_lie_under(self, means: Array) -> bool:
        """The same for the voxels under the means of 2×2×2 cells, which are quicker to search."""
        if not self.is_possible or self.padding:
            return self.is_possible
        low, high = float(means.min()), float(means.max())
        lowest, highest = _ordinary_range(self.dtype) if self.markers else (-math.inf, math.inf)
        return not lowest / _MARKER_LEAD * 2 < low <= high < highest / _MARKER_LEAD * 2

    def find(self, values: Array) -> Array | None:
        """A mask that is true for the missing ``values``; None if there are none."""
        if not self.is_possible or not values.size:
            return None
        low, high = float(values.min()), float(values.max())
        if not self.may_lie_between(low, high):
            return None
        mask = np.zeros(values.shape, bool) if math.isfinite(high - low) else ~np.isfinite(values)
        if self.padding:
            mask |= (values >= self._padding[0]) & (values <= self._padding[1])
        if self.markers and can_hold_markers(self.dtype):
            marked = _at_the_ends(values, self.dtype) & ~mask
            if marked.any() and self._markers_count():
                mask |= marked
        return mask if mask.any() else None

    def gaps(self, values: Array) -> Gaps | None:
        """Like `find`, with what to put back. Infinite values come back as NaN."""
        mask = self.find(values)
        if mask is None:
            return None
        held = values[mask]
        if not np.isfinite(held).any():
            return Gaps(mask, np.array(np.nan, values.dtype))
        if held.min() == held.max():
            return Gaps(mask, np.array(held[0]))
        kept = np.zeros(values.shape, values.dtype)
        kept[mask] = np.where(np.isinf(held), np.nan, held) if held.dtype.kind == "f" else held
        return Gaps(mask, kept)

    def keep_off_padding(self, result: Array) -> None:
        """In place, move computed values out of the padding's range, by as little as possible.

        A mean or a lossy value can land there, and would then be taken for padding.
        """
        if not (self.padding and self.is_possible):
            return
        low, high = np.array(self._padding, result.dtype)
        inside = (result >= low) & (result <= high)
        if inside.any():
            with np.errstate(over="ignore"):
                below, above = np.nextafter(low, -np.inf), np.nextafter(high, np.inf)
            result[inside] = np.where(result[inside] < low / 2 + high / 2, below, above)

    def as_voxels(self, means: Array, has_data: Array) -> Array:
        """The means of blocks in the voxels' type. Only a block without data reads as missing."""
        dtype = self.dtype
        voxels = (np.rint(means) if self.rounds else means).astype(dtype)
        if self.padding:
            # Data on both sides of the padding values can average to one of them.
            low, high = map(np.float64, self._padding)
            clashing = has_data & (voxels >= low) & (voxels <= high)
            if clashing.any():
                top = dtype.type(high)
                voxels[clashing] = top + 1 if self.rounds else np.nextafter(top, dtype.type(np.inf))
        if not has_data.all():
            voxels[~has_data] = self._blank_voxel
        return voxels

    @property
    def _blank_voxel(self) -> float:
        """As a float, the end of a 64-bit integer type lies beyond that type."""
        return min(self.blank, np.iinfo(self.dtype).max) if self.dtype.kind in "iu" else self.blank

    @cached_property
    def _padding(self) -> tuple[float, float]:
        """Its ends as the voxels' type holds them: 0.1 is another number in float32."""
        assert self.padding
        with np.errstate(over="ignore"):
            low, high = np.array(self.padding, float if self.rounds else self.dtype).tolist()
        return low, high

    def _is_marked(self, low: float, high: float) -> bool:
        lowest, highest = _ordinary_range(self.dtype)
        return not lowest < low <= high < highest and self._markers_count()

    def _markers_count(self) -> bool:
        return self.markers() if callable(self.markers) else self.markers


def can_hold_markers(dtype: np.dtype[Any]) -> bool:
    """In a narrower type, the last values are often real, as where metal saturates."""
    return dtype.itemsize >= 4


def has_markers(pieces: Iterable[Array], dtype: np.dtype[Any]) -> bool:
    """Judge from pieces of a volume whether values at the ends of its type mean missing voxels.

    They do if they stand far apart from the rest. The pieces need not hold any of them.
    """
    samples = [piece.flat[:: piece.size // _JUDGED_VOXELS | 1] for piece in pieces]
    values = np.concatenate(samples)
    values = values[np.isfinite(values)]
    at_the_ends = _at_the_ends(values, dtype)
    ends, rest = np.unique(values[at_the_ends]), values[~at_the_ends]
    low, high = (float(rest.min()), float(rest.max())) if rest.size else (0.0, 0.0)
    if len(ends) > _MOST_MARKERS or (len(ends) and low == high and dtype.kind != "f"):
        return False  # large data, or a mask of zeros and the largest integer
    return max(-low, high) * _MARKER_LEAD < _ordinary_range(dtype)[1]


@cache
def _ordinary_range(dtype: np.dtype[Any]) -> tuple[float, float]:
    """Values strictly between these two are never markers."""
    if not can_hold_markers(dtype):
        return -math.inf, math.inf
    if dtype.kind == "f":
        return -_SMALLEST_FLOAT_MARKER, _SMALLEST_FLOAT_MARKER
    limits, inside = np.iinfo(dtype), 1 - _INTEGER_MARKER_BAND
    return limits.min * inside or -math.inf, limits.max * inside


def _at_the_ends(values: Array, dtype: np.dtype[Any]) -> Array:
    lowest, highest = _ordinary_range(dtype)
    return (values <= lowest) | (values >= highest)
