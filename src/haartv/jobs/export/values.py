"""Turn a region's floats into the numbers that an export stores."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from haartv.formats.record import Record
from haartv.geometry.boxes import Box, Shape, shape_of, slices
from haartv.geometry.grid import Grid
from haartv.jobs.export.blocks import blocks_of
from haartv.jobs.export.region import OUTSIDE, Region
from haartv.jobs.rounding import Scaling, convert, keep_off_no_data
from haartv.runtime.jit import Array


class Tally(NamedTuple):
    """The range of some voxels, and how many of them are missing or lie outside the scan."""

    low: float = math.inf
    high: float = -math.inf
    missing: int = 0
    outside: int = 0

    @classmethod
    def of(cls, values: Array) -> Tally:
        low, high = float(values.min()), float(values.max())
        if math.isfinite(low) and math.isfinite(high):
            return cls(low, high)
        present = values[np.isfinite(values)]
        found = cls.of(present) if present.size else cls()
        outside = int(np.count_nonzero(values == OUTSIDE))
        return cls(found.low, found.high, values.size - present.size - outside, outside)

    @classmethod
    def total(cls, parts: Iterable[Tally]) -> Tally:
        lows, highs, missing, outside = zip(*parts, strict=True)
        return cls(min(lows), max(highs), sum(missing), sum(outside))


@dataclass(frozen=True)
class Converted:
    """A region in the type of the output. With ``record`` it describes the export in full.

    Parameters
    ----------
    fill
        What is stored for a missing voxel.
    is_tallied
        False if no voxel can be missing and none can be lost, which saves looking at them.
    allowance
        The bytes that a read may take. A larger box is computed in parts.
    """

    region: Region
    grid: Grid
    record: Record
    fill: float
    is_tallied: bool
    scaling: Scaling | None = None
    allowance: int = 2**62

    @property
    def files(self) -> tuple[Path, ...]:
        return self.region.quantity.reader.files

    @property
    def grain(self) -> Shape:
        return self.region.grain

    @property
    def outside_fill(self) -> float:
        """What is stored where a turned region leaves the scan. Nothing is missing there."""
        is_unasked_nan = self.region.quantity.request.fill is None and math.isnan(self.fill)
        return 0 if is_unasked_nan else self.fill

    def read(self, box: Box) -> Array:
        return self.read_and_tally(box)[0]

    def read_and_tally(self, box: Box) -> tuple[Array, Tally]:
        if self.region.peak_bytes(shape_of(box)) <= self.allowance:
            return self._convert(box)
        stored, tallies = np.empty(shape_of(box), self.grid.dtype), []
        for block in blocks_of(self.region, box, self.allowance):
            stored[slices(block, box)], tally = self._convert(block)
            tallies.append(tally)
        return stored, Tally.total(tallies)

    def _convert(self, box: Box) -> tuple[Array, Tally]:
        values, threshold = self.region.read(box), self.region.quantity.request.threshold
        tally = Tally.of(values) if self.is_tallied else Tally()
        if threshold is None:
            stored = convert(values, self.grid.dtype, self.scaling)
            if self.grid.no_data:
                keep_off_no_data(stored, values, self.region.quantity.reader.missing)
        else:
            with np.errstate(over="ignore"):  # a threshold may lie beyond float32
                stored = (values >= threshold).astype(self.grid.dtype)
        if tally.missing:
            stored[~np.isfinite(values)] = self.fill
        if tally.outside:
            stored[values == OUTSIDE] = self.outside_fill
        return stored, tally
