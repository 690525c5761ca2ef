"""Which of a scan's own voxels lie in a turned region.

A turned region is measured on these. Resampling it would blend neighbours, and so hide noise.
"""

from __future__ import annotations

import itertools
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from haartv.geometry import boxes
from haartv.geometry.boxes import Box
from haartv.geometry.grid import Grid
from haartv.geometry.turning import Angles, Matrix, turned_matrix
from haartv.runtime.jit import Array


@dataclass(frozen=True)
class TurnedBox:
    """The spatial ``box`` after ``rotate=angles``. Its methods ignore time and channel axes."""

    grid: Grid
    box: Box
    angles: Angles

    @cached_property
    def around(self) -> Box:
        """The smallest upright box of the scan that holds it."""
        corners = _corners(boxes.whole(self._lengths), self._to_voxel)[:, -len(self.box) :]
        starts = np.floor(corners.min(0) + 0.5).clip(0, None)
        stops = np.minimum(np.ceil(corners.max(0) + 0.5), self.grid.spatial_shape)
        return tuple((int(start), int(stop)) for start, stop in zip(starts, stops, strict=True))

    def may_touch(self, voxels: Box) -> bool:
        """False only if none of ``voxels`` lies in it."""
        places = _corners(voxels[-len(self.box) :], self._to_place) + 0.5
        return bool(((places.max(0) > 0) & (places.min(0) < self._lengths)).all())

    def holds(self, cells: Box, level: int = 0) -> Array:
        """For each of the ``cells`` of ``level``, whether its centre lies in it."""
        ndim = len(self.box)
        centres = np.ix_(*((np.arange(*span) + 0.5) * 2**level - 0.5 for span in cells[-ndim:]))
        inside = np.ones(boxes.shape_of(cells[-ndim:]), bool)
        for row, length in zip(self._to_place[3 - ndim : 3], self._lengths[-ndim:], strict=True):
            steps = zip(row[3 - ndim : 3], centres, strict=True)
            places = sum((step * along for step, along in steps), row[3] + 0.5)
            inside &= (places >= 0) & (places < length)
        return np.broadcast_to(inside, boxes.shape_of(cells))

    @property
    def _lengths(self) -> tuple[int, ...]:
        return (1, 1, *boxes.shape_of(self.box))[-3:]

    @cached_property
    def _to_voxel(self) -> Matrix:
        return turned_matrix(self.grid, self.box, self.angles)

    @cached_property
    def _to_place(self) -> Matrix:
        return np.asarray(np.linalg.inv(self._to_voxel), np.float64)


def _corners(box: Box, matrix: Matrix) -> Matrix:
    """Where a 4×4 matrix takes the outer corners of a box. An image is the plane z = 0."""
    corners = np.array(list(itertools.product(*((0, 1), (0, 1), *box)[-3:]))) - 0.5
    return np.asarray(corners @ matrix[:3, :3].T + matrix[:3, 3], np.float64)
