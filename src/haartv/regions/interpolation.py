"""Linear interpolation at the points of an affine lattice."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from haartv.geometry.boxes import Box, Shape
from haartv.geometry.turning import Matrix
from haartv.haar.images import kernel_input
from haartv.haar.patch import Patch
from haartv.runtime.jit import Array, bare_helper, bare_kernel, index

_ROUNDING = 1e-6  # cells; more than two ways of adding up a position can differ by


class Lattice(NamedTuple):
    """The points at which a picture of ``shape`` is sampled.

    ``matrix`` has three rows, and takes an output index (i, j, k, 1) to a position in the picture.
    A point up to ``reach`` beyond the outermost centres takes the value at the edge.
    """

    matrix: Matrix
    shape: Shape
    reach: float

    def needed(self, part: Box) -> Box | None:
        """The box that the points of ``part`` are made from; None if they are all outside."""
        moves = self.matrix[:, :3, None] * (np.array(part) - (0, 1))
        low = self.matrix[:, 3] + moves.min(2).sum(1)
        high = self.matrix[:, 3] + moves.max(2).sum(1)
        slack = np.where(self.matrix[:, :3].any(1), _ROUNDING, 0)
        low, high, last = low - slack, high + slack, np.subtract(self.shape, 1)
        if (high < -self.reach).any() or (low > last + self.reach).any():
            return None
        ends = zip(np.floor(low.clip(0, last)), np.ceil(high.clip(0, last)), strict=True)
        return tuple((int(start), int(end) + 1) for start, end in ends)

    def interpolate(
        self, picture: Patch, part: Box, out: Patch, wraps: Shape = (-1, -1, -1)
    ) -> None:
        """Fill the points of ``part`` that lie inside the picture, and leave the others alone.

        ``wraps`` holds a bit mask for each axis, which is applied to indices into ``picture``.
        """
        source = kernel_input(picture.array), picture.corner, wraps
        _interpolate(*source, self.matrix, self.shape, self.reach, out.array, out.corner, part)


@bare_helper
def _neighbours(at: float, length: int, corner: int, wrap: int) -> tuple[int, int, float]:
    """The two indices around a position, and the weight of the second.

    A neighbour without weight is not read: it may be missing, and NaN would spread from it.
    """
    at = min(max(at, 0.0), length - 1.0)
    below = int(at)
    weight = at - below
    return index((below - corner) & wrap), index((below - corner + (weight > 0)) & wrap), weight


@bare_helper
def _blend(first: float, second: float, weight: float) -> float:
    return first * (1 - weight) + second * weight


@bare_kernel
def _interpolate(
    picture: Array,
    corner: Shape,
    wraps: Shape,
    matrix: Array,
    shape: Shape,
    reach: float,
    out: Array,
    out_corner: Shape,
    part: Box,
) -> None:
    last_z, last_y, last_x = shape[0] - 1 + reach, shape[1] - 1 + reach, shape[2] - 1 + reach
    step_z, step_y, step_x = matrix[0, 2], matrix[1, 2], matrix[2, 2]
    for i in range(part[0][0], part[0][1]):
        for j in range(part[1][0], part[1][1]):
            # Summed in SciPy's order, so that both round a point on the border to the same side.
            row_z = matrix[0, 3] + i * matrix[0, 0] + j * matrix[0, 1]
            row_y = matrix[1, 3] + i * matrix[1, 0] + j * matrix[1, 1]
            row_x = matrix[2, 3] + i * matrix[2, 0] + j * matrix[2, 1]
            for k in range(part[2][0], part[2][1]):
                z, y, x = row_z + k * step_z, row_y + k * step_y, row_x + k * step_x
                if not (-reach <= z <= last_z and -reach <= y <= last_y and -reach <= x <= last_x):
                    continue
                z0, z1, along_z = _neighbours(z, shape[0], corner[0], wraps[0])
                y0, y1, along_y = _neighbours(y, shape[1], corner[1], wraps[1])
                x0, x1, along_x = _neighbours(x, shape[2], corner[2], wraps[2])
                front = _blend(
                    _blend(picture[z0, y0, x0], picture[z0, y0, x1], along_x),
                    _blend(picture[z0, y1, x0], picture[z0, y1, x1], along_x),
                    along_y,
                )
                back = _blend(
                    _blend(picture[z1, y0, x0], picture[z1, y0, x1], along_x),
                    _blend(picture[z1, y1, x0], picture[z1, y1, x1], along_x),
                    along_y,
                )
                place = index(i - out_corner[0]), index(j - out_corner[1]), index(k - out_corner[2])
                out[place] = _blend(front, back, along_z)
