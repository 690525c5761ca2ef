"""Where things lie in one section's view: between the scan's voxels and the screen."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from haartv.geometry import boxes
from haartv.geometry.boxes import Box
from haartv.geometry.turning import Angles, Matrix, rotation, square_axes
from haartv.napari.control.slices import SliceRequest, cell_matrix, region_places
from haartv.napari.control.wireframe import edges, moved
from haartv.napari.live.orientation import screen_flips
from haartv.napari.live.scan import Look
from haartv.settings import MAX_LEVEL

_CELL_STEP = 32  # pictures end at multiples of this, so that a small pan needs no new one
_FINE_ENOUGH = 2**18  # cells; a picture with no more than these is not made coarser


@dataclass(frozen=True, eq=False)
class SectionView:
    """The section across the axis ``normal`` (0 is z) through ``cursor``.

    A *place* is a position in the voxels of the turned region, or of the scan if nothing is
    turned. A point on the screen is (down, across) in pixels, from the top left corner.
    """

    look: Look
    angles: Angles
    normal: int
    cursor: Matrix  # in the scan's voxels
    centre: Matrix  # the voxel in the middle of the view
    size: tuple[int, int]  # the view's height and width
    pixel: float  # the physical length of a screen pixel
    spin: float = 0.0  # degrees by which the view is turned back, while the user turns the frame

    @property
    def axes(self) -> list[int]:
        return [axis for axis in range(3) if axis != self.normal]

    @cached_property
    def to_voxel(self) -> Matrix:
        return cell_matrix(self.look, self.angles, 0)

    @cached_property
    def to_place(self) -> Matrix:
        return np.asarray(np.linalg.inv(self.to_voxel), np.float64)

    @cached_property
    def at(self) -> int:
        """The plane's place along the normal."""
        return math.floor(float(moved(self.to_place, self.cursor)[self.normal]) + 0.5)

    @property
    def region(self) -> Box:
        """The region's places."""
        return region_places(self.look, self.angles)

    @cached_property
    def flips(self) -> Matrix:
        """-1 for an axis that runs up or to the left, as it must to show a patient upright."""
        grid = self.look.volume.grid
        down, across = (axis + len(grid.shape) - 3 for axis in self.axes)
        return np.where(screen_flips(grid, (down, across)), -1.0, 1.0)

    @cached_property
    def steps(self) -> Matrix:
        """The 2×2 matrix of the screen pixels that one place takes along the plane's axes."""
        grid = self.look.volume.grid
        frame = square_axes(grid) @ rotation(self.angles)
        lengths = (frame.T @ (grid.affine @ self.to_voxel)[:3, :3])[np.ix_(self.axes, self.axes)]
        cosine, sine = math.cos(math.radians(self.spin)), math.sin(math.radians(self.spin))
        spun = np.array([[cosine, sine], [-sine, cosine]])
        return np.asarray(spun @ (self.flips[:, None] * lengths) / self.pixel, np.float64)

    def to_screen(self, places: Matrix) -> Matrix:
        offsets = (places - moved(self.to_place, self.centre))[..., self.axes]
        return np.asarray(offsets @ self.steps.T + np.divide(self.size, 2), np.float64)

    def place_at(self, point: Matrix) -> Matrix:
        """The place in the plane that is drawn at a point on the screen."""
        place = moved(self.to_place, self.centre)
        place[self.axes] += np.linalg.solve(self.steps, point - np.divide(self.size, 2))
        place[self.normal] = self.at
        return place

    def voxel_at(self, point: Matrix) -> Matrix:
        return moved(self.to_voxel, self.place_at(point))

    def voxels_on_screen(self, voxels: Matrix) -> Matrix:
        return self.to_screen(moved(self.to_place, voxels))

    def request(self, lead: tuple[int, ...]) -> SliceRequest | None:
        """The picture that fills the view, with cells about as large as its pixels."""
        corners = itertools.product(*((0, length) for length in self.size))
        seen = np.array([self.place_at(np.array(corner, np.float64)) for corner in corners])
        scan = moved(self.to_place, edges(boxes.whole(self.look.volume.grid.spatial_shape)))
        low = np.maximum(seen.min(0), scan.min((0, 1))) + 0.5
        high = np.minimum(seen.max(0), scan.max((0, 1))) + 0.5
        if (low[self.axes] >= high[self.axes]).any():
            return None
        cells_per_pixel = 1 / np.linalg.norm(self.steps, axis=0).max()
        surplus = math.sqrt((high - low)[self.axes].prod() / _FINE_ENOUGH)
        level = min(math.log2(cells_per_pixel) + 0.5, math.ceil(math.log2(surplus)))
        level = min(max(math.floor(level), 0), MAX_LEVEL)
        step, cells = _CELL_STEP << level, []
        for axis in range(3):
            start = max(low[axis] // step * step, scan[..., axis].min() + 0.5)
            stop = min(-(-high[axis] // step) * step, scan[..., axis].max() + 0.5)
            cells.append((math.floor(start), math.ceil(stop)))
        cells[self.normal] = (self.at, self.at + 1)
        box = boxes.coarsen(tuple(cells), level)
        return SliceRequest(self.look, self.angles, lead, level, self.normal, box)
