"""The grey values along a straight line between two voxels."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence

import numpy as np

from haartv.geometry import boxes
from haartv.geometry.grid import Grid
from haartv.regions.reader import RegionReader
from haartv.runtime.jit import Array
from haartv.runtime.tasks import Progress
from haartv.settings import Settings

_POINTS_A_READ = 256  # a long diagonal is read in small boxes along it


def line_length(grid: Grid, start: Sequence[float], end: Sequence[float]) -> float:
    """The distance between the centres of two voxels, in the grid's unit."""
    step = np.subtract(end, start)[-grid.spatial_ndim :]
    return float(np.linalg.norm(grid.direction_matrix @ (step * grid.scale)))


def values_along(
    reader: RegionReader,
    start: Sequence[float],
    end: Sequence[float],
    lam: float = 0,
    settings: Settings = Settings(),  # noqa: B008 (frozen)
    progress: Progress | None = None,
) -> Array:
    """Denoised values at even steps of at most one voxel, from ``start`` to ``end`` inclusive.

    They are interpolated linearly, and are NaN where a voxel that they need is missing.
    """
    points = np.linspace(start, end, math.ceil(math.dist(start, end)) + 1).round(9)
    values = []
    for first in range(0, len(points), _POINTS_A_READ):
        if progress is not None:
            progress(first, len(points))
        near = points[first : first + _POINTS_A_READ]
        lows, highs = np.floor(near.min(axis=0)), np.ceil(near.max(axis=0))
        box = tuple((int(low), int(high) + 1) for low, high in zip(lows, highs, strict=True))
        voxels = reader.read(boxes.slices(box), 0, lam, settings)
        voxels = np.where(reader.valid(voxels), voxels, np.nan)
        values.append(_interpolated(voxels, near - lows))
    return np.concatenate(values)


def _interpolated(voxels: Array, points: Array) -> Array:
    """Unlike SciPy's, it never touches a neighbour whose weight is 0, which may be NaN."""
    below, above = np.floor(points).astype(int), np.ceil(points).astype(int)
    values = np.zeros(len(points))
    for corner in itertools.product((False, True), repeat=voxels.ndim):
        weights = np.where(corner, points - below, 1 - (points - below)).prod(axis=1)
        values += weights * voxels[tuple(np.where(corner, above, below).T)]
    return values
