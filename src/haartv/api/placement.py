"""The geometry that a user states in place of what a source says."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from haartv.errors import HaarTVError, HaarTVWarning
from haartv.geometry.grid import Grid, check_spacing
from haartv.geometry.units import METRES, normalise_unit

Spacing = float | Sequence[float | None]
_ROUNDING = 1e-6  # files state directions with about this precision


@dataclass(frozen=True)
class Placement:
    """Each field that is not None overrules the source. The rest of its geometry is kept."""

    spacing: Spacing | None = None
    unit: str | None = None
    origin: Sequence[float] | None = None
    axes: str | None = None
    affine: ArrayLike | None = None
    frame: str | None = None

    @property
    def is_empty(self) -> bool:
        return all(value is None for value in vars(self).values())

    def applied_to(self, grid: Grid, origin_in_voxels: bool = False) -> Grid:
        """``origin_in_voxels`` says that the source counts its origin in voxels, as ImageJ does."""
        if self.axes is not None:
            grid = _with_axes(grid, self.axes)
        if self.affine is not None:
            if self.spacing is not None or self.origin is not None:
                raise HaarTVError(
                    "The affine already holds the voxel size and the origin. "
                    "Give either affine, or spacing and origin."
                )
            grid = grid.with_affine(_checked_affine(self.affine, grid.spatial_ndim))
        if self.spacing is not None:
            grid = _with_spacing(grid, self.spacing, normalise_unit(self.unit), origin_in_voxels)
        stated: dict[str, Any] = {"unit": self.unit, "origin": self.origin, "frame": self.frame}
        return replace(grid, **{name: value for name, value in stated.items() if value is not None})


def _with_spacing(grid: Grid, spacing: Spacing, unit: str | None, origin_in_voxels: bool) -> Grid:
    """An origin in voxels follows the new voxel size. An origin that is a length stays in place."""
    resized = replace(grid, spacing=check_spacing(spacing, grid.spatial_ndim))
    unit_factor = METRES[grid.unit] / METRES[unit] if unit and grid.unit else 1.0
    known = grid.spacing or (None,) * grid.spatial_ndim
    origin = [
        at / old * new if origin_in_voxels or size is None else at * unit_factor
        for at, size, old, new in zip(grid.origin, known, grid.scale, resized.scale, strict=True)
    ]
    return replace(resized, origin=tuple(origin))


def _with_axes(grid: Grid, axes: str) -> Grid:
    """Name the axes anew. Those that are spatial before and after keep their geometry."""
    if not isinstance(axes, str):
        raise HaarTVError(f"Cannot use axes={axes!r}. Give text such as 'zyx' or 'tyx'.")
    renamed = Grid(grid.shape, grid.dtype, axes, unit=grid.unit, no_data=grid.no_data)
    ndim = renamed.spatial_ndim
    if ndim == grid.spatial_ndim:
        return replace(grid, axes=renamed.axes)
    kept = min(ndim, grid.spatial_ndim)
    if grid.spacing:
        renamed = replace(renamed, spacing=(None,) * (ndim - kept) + grid.spacing[-kept:])
    old_direction = grid.direction_matrix
    if not _stays_in_plane(old_direction, kept):
        warnings.warn(
            f"With the axes {axes} each slice is an image of its own, and an image cannot be "
            "tilted in space. The scan's direction and origin are left out.",
            HaarTVWarning,
            stacklevel=2,
        )
        return renamed
    direction = np.eye(ndim)
    direction[-kept:, -kept:] = old_direction[-kept:, -kept:]
    origin = (0.0,) * (ndim - kept) + grid.origin[-kept:]
    rows = tuple(map(tuple, direction.tolist()))
    return replace(renamed, origin=origin, direction=rows, frame=grid.frame)


def _stays_in_plane(steps: NDArray[np.float64], ndim: int) -> bool:
    """Whether the last ``ndim`` axes, which are columns of ``steps``, span the world's last."""
    columns = np.abs(steps[:, -ndim:])
    return bool((columns[:-ndim] <= _ROUNDING * columns.max(axis=0)).all())


def _checked_affine(affine: ArrayLike, ndim: int) -> NDArray[np.float64]:
    """The affine as a 4×4 matrix. An image may have given a 3×3 one."""
    try:
        given = np.array(affine, np.float64)
    except (TypeError, ValueError):
        given = np.empty(0)
    matrix = np.eye(4)
    fits = given.shape in ((4, 4), (ndim + 1, ndim + 1))
    if fits:
        matrix[-len(given) :, -len(given) :] = given
    if not fits or not np.isfinite(matrix).all() or not np.allclose(matrix[3], (0, 0, 0, 1)):
        raise HaarTVError(
            "Cannot use this affine. Give a 4×4 matrix of finite numbers whose last row is "
            "0, 0, 0, 1. It takes a voxel (z, y, x, 1) to the world's (z, y, x, 1)."
        )
    if not _stays_in_plane(matrix[:3, :3], ndim):
        raise HaarTVError(
            "The affine tilts the image out of its plane. Add a z axis of length 1 to the image."
        )
    if np.linalg.matrix_rank(matrix[3 - ndim : 3, 3 - ndim : 3]) < ndim:
        raise HaarTVError(
            "The affine flattens the scan. Give one whose columns point in different directions."
        )
    return matrix
