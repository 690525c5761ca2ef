"""Which voxels a 3D view shows, and the finest box of them that fits a memory budget."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from haartv.geometry import boxes
from haartv.geometry.boxes import Box
from haartv.napari.control.geometry import displayed_axes
from haartv.napari.control.marks import to_scene

if TYPE_CHECKING:
    from napari.components import ViewerModel

    from haartv.napari.control.session import Session

Floats = NDArray[np.float64]

# How deep the refined box is tried, in widths of the view. The whole depth comes first.
_DEPTHS = (math.inf, 8, 4, 2, 1)
_SHARE_IN_FRONT = 0.35  # of that depth, before the place that is seen
_MARGINS = (32, 8, 0)  # cells around the view, so that a small move computes nothing
_RAYS_ACROSS = 9
_AIMED_SHARE = 0.4  # the rays go through this much of the view, around its centre
_TOLERANCE = 1e-6


class HalfSpace(NamedTuple):
    """The voxels ``v`` (z, y, x) with ``normal · v >= offset``. The normal has length 1."""

    normal: tuple[float, ...]
    offset: float


def scene_matrix(session: Session) -> Floats | None:
    """The 3×4 matrix from a voxel (z, y, x, 1) to the coordinates of the camera in 3D.

    None unless the viewer shows the scan's three spatial axes.
    """
    shown, grid = displayed_axes(session.viewer, session.anchor), session.volume.grid
    is_volume = len(shown) == 3 and min(shown) == len(grid.leading_shape)
    return to_scene(session)[::-1] if is_volume else None


@dataclass(frozen=True, eq=False)
class Sight:
    """A camera that looks at ``bounds``, of which ``kept`` is not cut away.

    ``matrix`` takes a voxel (z, y, x, 1) to its distance from the camera's centre: upwards,
    sideways and away from the viewer. ``reach`` is half the height and width of the view.
    """

    matrix: Floats
    reach: Floats
    bounds: Box
    kept: HalfSpace | None = None

    @classmethod
    def of(cls, viewer: ViewerModel, scene: Floats, bounds: Box, kept: HalfSpace | None) -> Sight:
        camera = viewer.scene.camera
        up, forward = camera.up_direction, camera.view_direction
        axes = np.array([up, np.cross(up, forward), forward])
        matrix = axes @ scene
        matrix[:, 3] -= axes @ camera.center
        reach = np.divide(viewer.canvas.viewbox_size(viewer.layers), 2 * camera.zoom)
        return cls(matrix, reach, bounds, kept)

    def box(self, near: float = -math.inf, far: float = math.inf) -> Box | None:
        """The smallest box around the voxels in view between two depths; None if none are."""
        edges = np.array(self.bounds) - 0.5
        lows = np.array([*edges[:, 0], *-self.reach, near])
        highs = np.array([*edges[:, 1], *self.reach, far])
        rows = np.vstack([np.eye(4)[:3], self.matrix])
        normals = np.vstack([rows[:, :3], -rows[:, :3]])
        offsets = np.concatenate([lows - rows[:, 3], rows[:, 3] - highs])
        if self.kept is not None:
            normals = np.vstack([normals, self.kept.normal])
            offsets = np.append(offsets, self.kept.offset)
        corners = _corners(normals[np.isfinite(offsets)], offsets[np.isfinite(offsets)])
        if not len(corners):
            return None
        first, last = np.round(corners.min(0)).astype(int), np.round(corners.max(0)).astype(int)
        return boxes.intersect(
            tuple(zip(first.tolist(), (last + 1).tolist(), strict=True)), self.bounds
        )

    def depth_seen(self, brightness: Floats, level: int, attenuation: float | None) -> float:
        """How far behind the camera's centre lies the thing in the middle of the view.

        ``brightness`` is the whole volume at ``level``, from 0 to 1. With an ``attenuation`` per
        cell, each ray shows its brightest place, as in napari's MIP. With None it shows its
        first place that is more than half bright.
        """
        corners = np.array(list(itertools.product(*self.bounds))) - 0.5
        ends = corners @ self.matrix[2, :3] + self.matrix[2, 3]
        to_voxels = np.linalg.inv(self.matrix[:, :3])
        depths = np.arange(ends.min(), ends.max(), 2**level / np.linalg.norm(to_voxels[:, 2]))
        across = np.linspace(-1, 1, _RAYS_ACROSS) * _AIMED_SHARE * self.reach.min()
        points = np.stack(np.meshgrid(across, across, depths, indexing="ij"), axis=-1)
        voxels = np.round((points - self.matrix[:, 3]) @ to_voxels.T).reshape(-1, len(depths), 3)
        starts, stops = np.transpose(self.bounds)
        visible = ((voxels >= starts) & (voxels < stops)).all(axis=-1)
        if self.kept is not None:
            visible &= voxels @ self.kept.normal >= self.kept.offset
        cells = voxels.clip(starts, stops - 1).astype(int) >> level
        rays = np.where(visible, brightness[*np.moveaxis(cells, -1, 0)], 0)
        if attenuation is None:
            rays = rays > 0.5
        else:
            rays = rays * np.exp(-attenuation * rays.cumsum(axis=1))
        peaks = rays.max(axis=1)
        if not peaks.any():
            return 0.0
        hits = depths[rays.argmax(axis=1)][peaks >= peaks.max() / 2]
        return float(np.quantile(hits, 0.5, method="lower"))


def _corners(normals: Floats, offsets: Floats) -> Floats:
    """The corners of the solid in which ``normals @ point >= offsets``."""
    lengths = np.linalg.norm(normals, axis=1)
    normals, offsets = normals / lengths[:, None], offsets / lengths
    triples = np.array(list(itertools.combinations(range(len(normals)), 3)))
    triples = triples[np.abs(np.linalg.det(normals[triples])) > _TOLERANCE]
    points: Floats = np.linalg.solve(normals[triples], offsets[triples][..., None])[..., 0]
    inside: Floats = points[(points @ normals.T >= offsets - _TOLERANCE).all(axis=1)]
    return inside


class Choice(NamedTuple):
    """``needed`` cells are in view, and ``cells`` adds a margin to them.

    ``depth`` is where the box lies behind the camera's centre, if it could not take the whole
    depth of the view.
    """

    level: int
    needed: Box
    cells: Box
    depth: float | None = None


def finest_that_fits(
    bounds: Box,
    sight: Sight | None,
    fits: Callable[[Any], bool],
    depth_seen: Callable[[], float],
) -> Choice:
    """All of ``bounds`` or the part in ``sight``, at the finest level whose shape ``fits``."""
    for level in itertools.count():
        whole = boxes.coarsen(bounds, level)
        if fits(boxes.shape_of(whole)) or boxes.size_of(whole) <= 2 ** len(whole):
            break
        for widths in _DEPTHS if sight is not None else ():
            assert sight is not None
            if widths == math.inf:
                depth, box = None, sight.box()
            else:
                depth, length = depth_seen(), widths * 2 * sight.reach.min()
                near = depth - _SHARE_IN_FRONT * length
                box = sight.box(near, near + length)
            if box is None:
                break
            needed = boxes.coarsen(box, level)
            for margin in _MARGINS:
                grown = tuple((start - margin, stop + margin) for start, stop in needed)
                cells = boxes.intersect(grown, whole)
                if cells is not None and fits(boxes.shape_of(cells)):
                    return Choice(level, needed, cells, depth)
    return Choice(level, whole, whole)
