"""How a flipped, turned or tilted scan lies in napari's world.

napari can cut a layer only along the axes of its world. So a scan's geometry is split in two.
The layer's ``scale`` and ``translate`` hold the voxel size, the flips and the origin, and keep
each of the scan's axes on one of napari's. The layer's ``affine`` holds the rest: any rotation,
tilt or swap of axes. It is applied wherever napari can cut it, and in 3D. In the other views it is
left out, so that the scan's own slices show face on.
"""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from haartv.geometry.grid import Grid

METADATA_KEY = "haartv_orientation"
_HEAD_AXIS = -3  # of the world's z, y, x
# The sides towards which a patient's z, y and x fall and rise.
_SIDES = ("IS", "AP", "RL")
_SECOND_SIDE = 0.3  # a direction gets a second letter when it leans this far, about 17°


@dataclass(frozen=True)
class Orientation:
    """The part of a scan's geometry that its layers carry in their ``metadata``."""

    turn: tuple[tuple[float, ...], ...]  # from the face-on position to the true one
    frame: str | None

    @classmethod
    def of(cls, grid: Grid) -> Orientation:
        turn = grid.direction_matrix * axis_signs(grid)
        return cls(tuple(map(tuple, turn.tolist())), grid.frame)

    def true_affine(self, ndim: int) -> NDArray[np.float64]:
        """The ``affine`` that puts a layer with ``ndim`` axes where it truly is."""
        matrix, spatial = np.eye(ndim + 1), slice(ndim - len(self.turn), ndim)
        matrix[spatial, spatial] = self.turn
        return matrix

    def affine_for(self, ndim: int, displayed: Sequence[int]) -> NDArray[np.float64]:
        """The true ``affine`` if napari can cut it with these axes on the screen, or else none."""
        matrix, on_screen = self.true_affine(ndim), np.isin(np.arange(ndim), displayed)
        leaves_the_plane = matrix[:-1, :-1][on_screen[:, None] != on_screen].any()
        return np.eye(ndim + 1) if leaves_the_plane else matrix

    def is_in_charge_of(self, affine: NDArray[Any]) -> bool:
        """Whether ``affine`` is one of our two. Any other is the user's, and is left alone."""
        ndim = len(affine) - 1
        ours = (np.eye(ndim + 1), self.true_affine(ndim))
        return any(np.allclose(affine, matrix, rtol=0, atol=1e-12) for matrix in ours)


def orientation_in(metadata: Mapping[str, Any], ndim: int) -> Orientation | None:
    """A layer's orientation. A projection inherits the metadata, but has lost an axis."""
    found = metadata.get(METADATA_KEY)
    return found if isinstance(found, Orientation) and len(found.turn) <= ndim else None


def axis_signs(grid: Grid) -> NDArray[np.float64]:
    """-1 for each spatial axis that runs against the nearest axis of the world, and else 1."""
    own = np.arange(grid.spatial_ndim)
    return np.where(grid.direction_matrix[_nearest_world_axes(grid), own] < 0, -1.0, 1.0)


def screen_flips(grid: Grid, axes: tuple[int, int]) -> tuple[bool, bool]:
    """Whether to reverse the rows and the columns of a section, to show it as napari does.

    ``axes`` are the volume's axes that run down and across the picture.
    """
    down, across = (axis - len(grid.leading_shape) for axis in axes)
    signs, world_axis = axis_signs(grid), _nearest_world_axes(grid)[down] - grid.spatial_ndim
    head_up = grid.frame is not None and world_axis == _HEAD_AXIS
    return bool(signs[down] < 0) != head_up, bool(signs[across] < 0)


def side_letters(grid: Grid, voxel_step: ArrayLike) -> str:
    """The side of the patient to which a step in voxels leads. Empty without a patient frame."""
    if grid.frame is None:
        return ""
    return letters_towards(grid.direction_matrix @ np.multiply(grid.scale, voxel_step))


def letters_towards(direction: NDArray[Any]) -> str:
    """The letters for a direction: L for a patient's left, AS for the front and somewhat up."""
    unit = direction / np.linalg.norm(direction)
    sides = _SIDES[-len(unit) :]
    strongest = np.argsort(-np.abs(unit), kind="stable")[:2]
    return "".join(sides[k][int(unit[k] > 0)] for k in strongest if abs(unit[k]) > _SECOND_SIDE)


def runs_to_the_head(direction: NDArray[Any]) -> bool:
    """Whether a direction in a patient's frame mainly follows the body's long axis."""
    return int(np.abs(direction).argmax()) - len(direction) == _HEAD_AXIS


def _nearest_world_axes(grid: Grid) -> list[int]:
    """A different world axis for each spatial axis, as close to it as can be."""
    closeness, own = np.abs(grid.direction_matrix), list(range(grid.spatial_ndim))
    orders = map(list, itertools.permutations(own))
    return max(orders, key=lambda order: closeness[order, own].sum())
