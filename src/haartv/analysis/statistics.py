"""The mean, the deviation, the range and the histogram of a region, before or after denoising."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from haartv.analysis.turned_box import TurnedBox
from haartv.errors import HaarTVError
from haartv.geometry import boxes
from haartv.geometry.boxes import Box, Shape
from haartv.geometry.roi import Roi, resolve
from haartv.haar.images import kernel_input
from haartv.regions.reader import RegionReader
from haartv.runtime.jit import Array, kernel
from haartv.runtime.resources import thread_count
from haartv.runtime.tasks import Progress
from haartv.runtime.threads import parallel_map
from haartv.settings import Settings, check_lambda, check_level

MOST_BINS = 1024
_TILES = {1: (2**22,), 2: (2048, 2048), 3: (128, 128, 256)}
_FILE_TILE_DEPTH, _FILE_TILE_VOXELS = 32, 2**23
_MOST_WORKERS = 8
_STORE_CACHE_BYTES, _FILE_CACHE_BYTES = 2**27, 2**29
_FINEST_RELATIVE_BIN = 2.0**-40  # so that a bin's number and its edges are exact in float64
_FINEST_BIN = 2.0**-1000


@dataclass(frozen=True)
class Statistics:
    """What the grey values of a region are like. `Volume.statistics` returns it.

    Missing voxels (NaN, infinite, or a no-data value) are left out of every figure. If all
    voxels are missing, ``count`` is 0, the histogram has no bins and the other figures are NaN.

    Attributes
    ----------
    count : int
        How many values were counted. At a coarser level, each cell is one value.
    missing : int
        How many values were left out.
    mean, std, minimum, maximum : float
        In grey values. ``std`` is the standard deviation, as `numpy.std` defines it.
    histogram : tuple of two arrays
        The counts and the bin edges, as `numpy.histogram` returns them. There are at most
        1024 bins, and their common width is a power of two.
    fraction : float or None
        The share of the counted values that are at the threshold or above it, from 0 to 1.
        It is None if no threshold was given.
    """

    count: int
    missing: int
    mean: float
    std: float
    minimum: float
    maximum: float
    histogram: tuple[Array, Array] = field(repr=False)
    fraction: float | None = None


def statistics(
    reader: RegionReader,
    roi: Roi = None,
    level: int = 0,
    lam: float = 0,
    settings: Settings = Settings(),  # noqa: B008 (frozen)
    *,
    threshold: float | None = None,
    turned: TurnedBox | None = None,
    progress: Progress | None = None,
) -> Statistics:
    """Count every value that ``reader.read`` would return, in one pass and a tile at a time.

    With ``turned``, only the values that lie in it are counted.
    """
    level, lam, selection = check_level(level), check_lambda(lam), resolve(roi, reader.shape)
    threshold = None if threshold is None else check_threshold(threshold)
    cells, grid = reader.level_box(selection.box, level), reader.grid
    picked = [
        range(*span)[pick if isinstance(pick, slice) else slice(None)]
        for span, pick in zip(cells, selection.picks, strict=True)
    ]
    # Whole numbers in bins narrower than 1 would look like a comb.
    finest = 1.0 if grid.dtype.kind != "f" and not lam and not level else _FINEST_BIN
    tile, leading = _tile_shape(reader, cells), len(grid.leading_shape)
    tile_count = math.prod(
        (stop - 1) // size - start // size + 1
        for (start, stop), size in zip(cells, tile, strict=True)
    )
    report = progress or (lambda done, total: None)

    with reader.uncached(_STORE_CACHE_BYTES if reader.is_store else _FILE_CACHE_BYTES) as source:

        def tally(part: Box) -> _Tally:
            voxels = part[:leading] + boxes.refine(part[leading:], level, grid.spatial_shape)
            if turned is not None and not turned.may_touch(voxels):
                return _Tally()
            picks = tuple(map(_picked_within, part, picked))
            values = source.read(boxes.slices(voxels), level, lam, settings)[picks]
            if turned is not None:
                values = values[turned.holds(part, level)[picks]]
            return _Tally.of(values, source.valid(values), finest, threshold)

        total, done = _Tally(), 0
        report(done, tile_count)
        for batch in _batches(boxes.tiles(cells, tile), 2 * min(thread_count(), _MOST_WORKERS)):
            # Adding in a fixed order gives the same digits on any number of cores.
            total = sum(parallel_map(tally, batch, _MOST_WORKERS), total)
            done += len(batch)
            report(done, tile_count)
    return total.statistics(with_fraction=threshold is not None)


def check_threshold(threshold: float) -> float:
    try:
        value = float(threshold)
    except (TypeError, ValueError):
        value = math.nan
    if not math.isfinite(value):
        raise HaarTVError(f"Cannot use the threshold {threshold!r}. Give a finite grey value.")
    return value


def _tile_shape(reader: RegionReader, cells: Box) -> Shape:
    grid = reader.grid
    tile = _TILES[grid.spatial_ndim]
    if grid.spatial_ndim == 3 and reader.files and not reader.is_store:
        # Other people's files hold rows in order, and often compress whole slices.
        width = min(cells[-1][1], _FILE_TILE_VOXELS // _FILE_TILE_DEPTH**2)
        rows = _FILE_TILE_VOXELS // (_FILE_TILE_DEPTH * width)
        tile = (_FILE_TILE_DEPTH, rows - rows % _FILE_TILE_DEPTH, width)
    return (1,) * len(grid.leading_shape) + tile


def _picked_within(span: tuple[int, int], picked: range) -> slice:
    """The index of the ``picked`` cells in an array that holds the cells of ``span``."""
    step = abs(picked.step)
    return slice((picked.start - span[0]) % step, None, step)


def _batches(parts: Iterable[Box], size: int) -> Iterator[Sequence[Box]]:
    remaining = iter(parts)
    while batch := list(itertools.islice(remaining, size)):
        yield batch


class _Bins(NamedTuple):
    """``counts[i]`` values v have ``floor(v / 2**exponent) == first + i``.

    Widths that are powers of two let tiles be added exactly, before the range is known.
    """

    exponent: int
    first: int
    counts: Array

    @classmethod
    def spanning(cls, low: float, high: float, finest: float) -> _Bins:
        """Empty bins for the values from ``low`` to ``high``, at least ``finest`` wide."""
        width = max(
            high / (MOST_BINS - 2) - low / (MOST_BINS - 2),
            max(abs(low), abs(high)) * _FINEST_RELATIVE_BIN,
            finest,
        )
        exponent = math.ceil(math.log2(width))
        first, last = (math.floor(value * 2.0**-exponent) for value in (low, high))
        return cls(exponent, first, np.zeros(last - first + 1, np.int64))

    def add(self, finer: _Bins) -> None:
        numbers = finer.first + np.arange(len(finer.counts))
        halvings = min(self.exponent - finer.exponent, 63)
        np.add.at(self.counts, (numbers >> halvings) - self.first, finer.counts)

    @property
    def edges(self) -> Array:
        return (self.first + np.arange(len(self.counts) + 1)) * 2.0**self.exponent


@dataclass(frozen=True)
class _Tally:
    """What some tiles hold. Two tallies add up to the tally of all their values."""

    count: int = 0
    missing: int = 0
    above: int = 0
    mean: float = math.nan
    scatter: float = math.nan  # the sum of the squared differences from the mean
    low: float = math.nan
    high: float = math.nan
    bins: _Bins | None = None

    @classmethod
    def of(cls, values: Array, present: Array, finest: float, threshold: float | None) -> _Tally:
        kept = kernel_input(values if present.all() else values[present]).reshape(-1)
        missing = values.size - kept.size
        if not kept.size:
            return cls(missing=missing)
        low, high = float(kept.min()), float(kept.max())
        mean, bins = float(kept.mean(dtype=np.float64)), _Bins.spanning(low, high, finest)
        scatter = _count(kept, mean, 2.0**-bins.exponent, float(bins.first), bins.counts)
        above = 0 if threshold is None else np.count_nonzero(kept >= np.float64(threshold))
        return cls(kept.size, missing, int(above), mean, scatter, low, high, bins)

    def __add__(self, other: _Tally) -> _Tally:
        missing = self.missing + other.missing
        if self.bins is None or other.bins is None:
            return replace(other if self.bins is None else self, missing=missing)
        count, shift = self.count + other.count, other.mean - self.mean
        low, high = min(self.low, other.low), max(self.high, other.high)
        bins = _Bins.spanning(low, high, 2.0 ** max(self.bins.exponent, other.bins.exponent))
        bins.add(self.bins)
        bins.add(other.bins)
        # The update of Chan, Golub and LeVeque, which stays exact far from zero.
        mean = self.mean + shift * other.count / count
        scatter = self.scatter + other.scatter + shift * shift * self.count * other.count / count
        return _Tally(count, missing, self.above + other.above, mean, scatter, low, high, bins)

    def statistics(self, with_fraction: bool) -> Statistics:
        count = self.count or math.nan
        bins = self.bins or _Bins(0, 0, np.zeros(0, np.int64))
        return Statistics(
            self.count,
            self.missing,
            self.mean,
            math.sqrt(self.scatter / count),
            self.low,
            self.high,
            (bins.counts, bins.edges),
            self.above / count if with_fraction else None,
        )


@kernel
def _count(values: Array, mean: float, per_width: float, first: float, counts: Array) -> float:
    """Count ``values`` into their bins, and return their squared differences from ``mean``."""
    scatter = 0.0
    for value in values:
        difference = value - mean
        scatter += difference * difference
        counts[int(np.floor(value * per_width) - first)] += 1
    return scatter
