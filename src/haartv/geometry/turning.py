"""The turned frame of ``rotate=(z, y, x)``, which the export and the sections share.

The region's box is turned about its centre as a rigid body in physical space. It keeps its shape
and its voxel size. The angles are in degrees and refer to the scan's own axes: first the box turns
about z, then about its new y, and then about its new x. A positive angle about z moves the box's
x axis towards y; about y it moves z towards x; and about x it moves y towards z.

All vectors and matrices are in the order z, y, x. An image is the plane z = 0 of a volume.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from haartv.errors import HaarTVError
from haartv.geometry.boxes import Box
from haartv.geometry.grid import Grid

Angles = tuple[float, float, float]
Matrix = NDArray[np.float64]

NO_TURN: Angles = (0.0, 0.0, 0.0)
_DIGITS = 12  # so that a quarter turn meets the voxels exactly
_LOCKED = 1e-7  # below this cosine of the y angle, z and x turn about the same line


def check_angles(rotate: Any, spatial_ndim: int = 3) -> Angles:
    """Return three angles in degrees, or refuse them. None means no turn."""
    if rotate is None:
        return NO_TURN
    try:
        z, y, x = (math.nan,) * 3 if isinstance(rotate, str) else map(float, rotate)
    except (TypeError, ValueError, OverflowError):
        z = y = x = math.nan
    if not all(map(math.isfinite, (z, y, x))):
        raise HaarTVError(
            f"Cannot rotate by {rotate!r}. Give three finite angles in degrees, about z, y and x, "
            "such as (30, 0, 0)."
        )
    if (spatial_ndim < 3 and (y or x)) or (spatial_ndim < 2 and z):
        raise HaarTVError(
            f"Cannot rotate by {rotate!r}, because the data is not a volume. "
            "An image turns only about z: give angles such as (30, 0, 0)."
        )
    return z, y, x


def turn_about(axis: int, degrees: float) -> Matrix:
    """The 3×3 matrix of one turn, about z (0), y (1) or x (2)."""
    radians = math.radians(degrees % 360)
    moved, towards = (axis + 2) % 3, (axis + 1) % 3
    matrix = np.eye(3)
    matrix[moved, moved] = matrix[towards, towards] = math.cos(radians)
    matrix[towards, moved], matrix[moved, towards] = math.sin(radians), -math.sin(radians)
    return matrix


def rotation(angles: Angles) -> Matrix:
    """The 3×3 matrix whose columns are the turned axes, in terms of the unturned ones."""
    z, y, x = (turn_about(axis, degrees) for axis, degrees in enumerate(angles))
    return z @ y @ x


def angles_of(turn: Matrix) -> Angles:
    """Undo `rotation`. The angle about y is from -90 to 90, and the others from -180 to 180."""
    cosine = math.hypot(turn[1, 2], turn[2, 2])
    y = math.atan2(-turn[0, 2], cosine)
    if cosine < _LOCKED:
        z, x = math.atan2(-turn[2, 1], turn[1, 1]), 0.0
    else:
        z, x = math.atan2(turn[1, 2], turn[2, 2]), math.atan2(turn[0, 1], turn[0, 0])
    return math.degrees(z), math.degrees(y), math.degrees(x)


def square_axes(grid: Grid) -> Matrix:
    """The directions in the world of the scan's axes, as columns at right angles to each other.

    They differ from the scan's own only if it is sheared, as by a tilted gantry. The slices then
    keep their plane, and z stands upright on it.
    """
    backwards, lengths = np.linalg.qr(grid.affine[:3, 2::-1])
    return np.asarray(backwards * np.sign(np.diag(lengths)), np.float64)[:, ::-1]


def square_steps(grid: Grid) -> Matrix:
    """The voxel size along each of the `square_axes`."""
    return np.diag(square_axes(grid).T @ grid.affine[:3, :3])


def turned_matrix(grid: Grid, box: Box, angles: Angles, level: int = 0) -> Matrix:
    """The 4×4 matrix that takes an index of the turned region to a voxel of the scan.

    ``box`` is the region on the spatial axes. At a ``level`` above 0 the index counts cells from
    the region's corner. ``grid.affine @ matrix`` places the turned region in the world. Without
    a turn the result is the region as it lies in the scan, even if the scan is sheared.
    """
    start, stop = np.array((((0, 1),) * 2 + box)[-3:], np.float64).T
    steps = np.eye(3)
    if any(angles):
        in_world = square_axes(grid) @ rotation(angles) * square_steps(grid)
        steps = np.linalg.solve(grid.affine[:3, :3], in_world).round(_DIGITS) + 0.0
    half = (stop - start - 1) / 2
    cell = np.array([1.0] * (3 - len(box)) + [2.0**level] * len(box))
    matrix = np.eye(4)
    matrix[:3, :3] = steps * cell
    matrix[:3, 3] = start + half + steps @ ((cell - 1) / 2 - half)
    return matrix
