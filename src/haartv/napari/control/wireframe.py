"""The lines of boxes and planes. Points are (z, y, x), and a segment is a pair of them."""

from __future__ import annotations

import itertools

import numpy as np

from haartv.geometry.boxes import Box
from haartv.geometry.turning import Matrix

NO_SEGMENTS = np.empty((0, 2, 3))
_CORNERS = np.array(list(itertools.product((0, 1), repeat=3)))
_EDGES = np.array(
    [(a, b) for a in _CORNERS for b in _CORNERS if (b >= a).all() and sum(b - a) == 1]
)


def in_3d(box: Box) -> Box:
    """A box on the spatial axes. That of an image becomes the plane z = 0."""
    return (((0, 1),) * 2 + box)[-3:]


def moved(matrix: Matrix, points: Matrix) -> Matrix:
    """The points after a 4×4 matrix."""
    return points @ matrix[:3, :3].T + matrix[:3, 3]


def edges(box: Box) -> Matrix:
    """The twelve edges of a box, along the outer faces of its voxels."""
    start, stop = np.array(in_3d(box), np.float64).T
    return np.asarray(start - 0.5 + _EDGES * (stop - start), np.float64)


def cut(box_edges: Matrix, axis: int, at: float) -> Matrix:
    """The outline that a box, turned or not, has in the plane ``at`` on ``axis``."""
    first, second = box_edges[:, 0], box_edges[:, 1]
    crossing = (first[:, axis] < at) != (second[:, axis] < at)
    if not crossing.any():
        return NO_SEGMENTS
    first, steps = first[crossing], (second - first)[crossing]
    corners = first + steps * ((at - first[:, axis]) / steps[:, axis])[:, None]
    down, across = np.delete(corners - corners.mean(0), axis, 1).T
    corners = corners[np.argsort(np.arctan2(down, across))]
    return np.stack([corners, np.roll(corners, -1, 0)], 1)


def lies_in(points: Matrix, axis: int, at: float) -> bool:
    """Whether there are points, and all of them are in the slice ``at`` on ``axis``."""
    return len(points) > 0 and bool((np.abs(points[:, axis] - at) <= 0.5).all())


def ray(start: Matrix, direction: Matrix, box: Box) -> Matrix:
    """The segment from a point inside ``box`` to the face that ``direction`` leads to, if any."""
    low, high = np.array(in_3d(box), np.float64).T - 0.5
    moving = direction != 0
    lengths = (np.where(direction > 0, high, low) - start)[moving] / direction[moving]
    if (start < low).any() or (start > high).any() or not moving.any():
        return NO_SEGMENTS
    return np.array([(start, start + lengths.min() * direction)])
