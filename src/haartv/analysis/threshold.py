"""The automatic threshold between a region's dark and bright voxels, by Otsu's method."""

from __future__ import annotations

import math

import numpy as np

from haartv.analysis.census import Census
from haartv.errors import HaarTVError
from haartv.geometry.roi import Roi, resolve
from haartv.regions.reader import RegionReader
from haartv.runtime.jit import Array
from haartv.runtime.tasks import Progress
from haartv.settings import Settings, check_lambda

_RARE = 1e-4  # at either end, this share of the values may be hot or dead voxels
_CANDIDATES = 4096


def automatic_threshold(
    reader: RegionReader,
    roi: Roi = None,
    lam: float = 0,
    settings: Settings = Settings(),  # noqa: B008 (frozen)
    progress: Progress | None = None,
) -> float:
    """Otsu's threshold for the denoised region, from a fair sample if the region is large."""
    lam, box = check_lambda(lam), resolve(roi, reader.shape).box
    values = Census.of(reader, box).values(reader, lam, settings, progress)
    if (threshold := otsu(values)) is None:
        found = f"Every voxel has the value {values[0]:g}" if values.size else "No voxel has data"
        raise HaarTVError(
            f"{found} where the region was read, so there is no automatic threshold. "
            "Choose a region with two materials, or give the threshold as a number."
        )
    return threshold


def otsu(ordered: Array) -> float | None:
    """The threshold that splits values, given in rising order, into the two tightest classes.

    Values at the threshold belong to the bright class. It is the shortest decimal number near
    the middle of the best cut, so it can be read and typed. None if all the values are equal.
    """
    if not ordered.size or ordered[0] == ordered[-1]:
        return None
    low, high = usual_range(ordered)
    # The bright class begins at one of these places in the row of values.
    places = np.unique(count_below(ordered, np.linspace(low, high, _CANDIDATES + 1)[1:]))
    places = places[places > 0]
    shares = (ordered.clip(low, high).astype(np.float64) - low) / (high - low)
    sums = np.cumsum(np.add.reduceat(shares, [0, *places]))
    dark, bright = places.astype(np.float64), (ordered.size - places).astype(np.float64)
    separation = dark * bright * (sums[:-1] / dark - (sums[-1] - sums[:-1]) / bright) ** 2
    best = places[separation.argmax()]
    below, above = max(float(ordered[best - 1]), low), min(float(ordered[best]), high)
    return round_to_step((below + above) / 2, max((above - below) / 4, (high - low) / _CANDIDATES))


def usual_range(ordered: Array) -> tuple[float, float]:
    """The range of values in rising order, without the rare ones that lie far outside the rest."""
    skipped = int(_RARE * ordered.size)
    low, high = float(ordered[skipped]), float(ordered[-1 - skipped])
    margin = high - low or math.inf
    return max(low - margin, float(ordered[0])), min(high + margin, float(ordered[-1]))


def count_below(ordered: Array, limits: Array) -> Array:
    """How many of the values, given in rising order, are less than each of ``limits``."""
    # Limits in the values' own type spare a converted copy of the values. They are rounded up.
    limits = np.asarray(limits, np.float64)
    with np.errstate(over="ignore"):
        own = limits.astype(ordered.dtype)
    own = np.where(own < limits, np.nextafter(own, ordered.dtype.type(np.inf)), own)
    return np.searchsorted(ordered, own)


def round_to_step(value: float, step: float) -> float:
    """``value`` with no more decimal digits than it takes to tell it from ``value + step``."""
    return round(value, -math.floor(math.log10(step)))
