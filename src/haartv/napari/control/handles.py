"""The region's handles: which one the pointer is on, and what dragging it does.

The main view and the sections share this. Both show the region as a rectangle in one of its planes.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable

import numpy as np

from haartv.geometry.boxes import Box, Shape, shape_of
from haartv.geometry.turning import Matrix
from haartv.napari.control.wireframe import cut, edges, in_3d, moved

# For each of z, y and x: -1 holds the face at the start, 1 that at the end, and 0 neither.
Handle = tuple[int, ...]
MOVE: Handle = (0, 0, 0)
_HANDLE_REACH, _LINE_REACH = 7, 4  # screen pixels


def handles(box: Box, axis: int, at: float) -> dict[Handle, Matrix]:
    """The corners and the middles of the sides, in the plane ``at`` on ``axis``."""
    start, stop = np.array(in_3d(box), np.float64).T
    if not start[axis] <= at + 0.5 < stop[axis]:
        return {}
    found = {}
    for handle in itertools.product((-1, 0, 1), repeat=3):
        if handle != MOVE and handle[axis] == 0:
            found[handle] = (start + stop - 1) / 2 + np.multiply(handle, stop - start) / 2
            found[handle][axis] = at
    return found


def handle_under(
    pointer: Matrix, box: Box, axis: int, at: float, to_screen: Callable[[Matrix], Matrix]
) -> Handle | None:
    """The handle near ``pointer``, or `MOVE` if only the outline is near."""
    points = handles(box, axis, at)
    if not points:
        return None
    distances = np.linalg.norm(to_screen(np.array([*points.values()])) - pointer, axis=1)
    if distances.min() <= _HANDLE_REACH:
        return [*points][int(distances.argmin())]
    outline = to_screen(cut(edges(box), axis, at))
    starts, sides = outline[:, 0], outline[:, 1] - outline[:, 0]
    shares = (((pointer - starts) * sides).sum(1) / (sides**2).sum(1)).clip(0, 1)
    gaps = np.linalg.norm(starts + sides * shares[:, None] - pointer, axis=1)
    return MOVE if gaps.min() <= _LINE_REACH else None


def dragged(box: Box, limits: Shape, handle: Handle, by: Matrix, steps: Matrix) -> Box:
    """The region after a drag, within a scan whose shape is ``limits``.

    ``by`` counts voxels along the region's own axes. The columns of ``steps`` are those axes in
    the scan's voxels, so they are the identity unless the region is turned.
    """
    start, lengths = np.array(in_3d(box))[:, 0], np.array(shape_of(in_3d(box)))
    limit, sides = np.array((1, *limits)[-3:]), np.array(handle)
    if handle == MOVE:
        grown, shift = lengths, by
    else:
        room = np.where(sides > 0, limit - start, start + lengths)
        is_turned = not np.array_equal(steps, np.eye(3))
        grown = (lengths + sides * by.round()).clip(1, limit if is_turned else room)
        grown = np.where(sides, grown, lengths)
        shift = sides * (grown - lengths) / 2  # the opposite face stays where it is
    return _placed(start + (lengths - 1) / 2 + steps @ shift, grown, limits)


def drawn(places: Box, limits: Shape, axes: list[int], corners: Matrix, to_voxel: Matrix) -> Box:
    """The region after a rectangle was drawn between two ``corners``, along two of its ``axes``.

    ``places`` is the region in the frame of the corners, which ``to_voxel`` takes to the scan.
    """
    first, last = np.array(places, np.float64).T - [[0], [1]]
    ends = np.floor(corners[:, axes] + 0.5)
    if np.array_equal(to_voxel, np.eye(4)):
        ends = ends.clip(0, np.take((1, *limits)[-3:], axes) - 1)
    first[axes], last[axes] = ends.min(0), ends.max(0)
    return _placed(moved(to_voxel, (first + last) / 2), last - first + 1, limits)


def _placed(centre: Matrix, lengths: Matrix, limits: Shape) -> Box:
    """The box of these lengths that lies within the scan, as near to ``centre`` as it can."""
    limit = np.array((1, *limits)[-3:])
    lengths = np.minimum(lengths, limit)
    first = (centre - (lengths - 1) / 2).round().clip(0, limit - lengths)
    return tuple((int(a), int(a + n)) for a, n in zip(first, lengths, strict=True))[-len(limits) :]
