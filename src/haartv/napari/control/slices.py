"""The picture of one section: what to ask for, and how to compute it on a worker."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from haartv.geometry import boxes
from haartv.geometry.boxes import Box, Shape
from haartv.geometry.turning import Angles, Matrix, turned_matrix
from haartv.napari.background import Progress
from haartv.napari.control.wireframe import in_3d
from haartv.napari.live.missing import filled
from haartv.napari.live.pictures import Picture, Pixels, render
from haartv.napari.live.scan import Look
from haartv.regions.resample import resample_part
from haartv.runtime.interrupts import interruptible
from haartv.volume import reader_of


@dataclass(frozen=True)
class SliceRequest:
    """The cells of ``level`` in one plane across the axis ``normal`` (0 is z).

    Upright, they are the scan's own cells. Turned, they are those of the turned export, and so
    count from the region's corner; ``cells`` may reach beyond the region on every side.
    """

    look: Look
    angles: Angles
    lead: Shape
    level: int
    normal: int
    cells: Box

    @property
    def matrix(self) -> Matrix:
        """The 4×4 matrix that takes a cell to the scan's voxels."""
        return cell_matrix(self.look, self.angles, self.level)

    @property
    def inside(self) -> Box | None:
        """Those of the cells that belong to the region."""
        region = region_places(self.look, self.angles)
        return boxes.intersect(self.cells, boxes.coarsen(region, self.level))


def region_places(look: Look, angles: Angles) -> Box:
    """The region as the sections count: from its own corner if it is turned."""
    roi = in_3d(look.recipe.roi)
    return boxes.whole(boxes.shape_of(roi)) if any(angles) else roi


def cell_matrix(look: Look, angles: Angles, level: int) -> Matrix:
    grid = look.volume.grid
    box = look.recipe.roi if any(angles) else boxes.whole(grid.spatial_shape)
    return turned_matrix(grid, box, angles, level)


@dataclass(frozen=True)
class Slice:
    """``pixels`` has the two axes that lie in the plane. It is NaN where the scan has no value."""

    request: SliceRequest
    pixels: Pixels

    def reaches(self, threshold: float) -> Pixels:
        """Where the region is at ``threshold`` or above it."""
        found, request = np.zeros(self.pixels.shape, bool), self.request
        if (inside := request.inside) is not None:
            part = boxes.slices(inside, request.cells)
            part = part[: request.normal] + part[request.normal + 1 :]
            found[part] = self.pixels[part] >= np.float64(threshold)
        return found


def compute_slice(request: SliceRequest, check: Progress) -> Slice:
    check(0, 1)
    with interruptible(lambda: check(0, 1)):
        if any(request.angles):
            pixels = _turned(request, check)
        else:
            cells = request.look.volume.grid.unpad(request.lead, request.cells)
            pixels = render(Picture.VOXELS, request.look, request.level, cells, check)
    pixels = filled(pixels, request.look.volume, np.nan)
    return Slice(request, pixels.reshape(np.delete(boxes.shape_of(request.cells), request.normal)))


def _turned(request: SliceRequest, check: Progress) -> Pixels:
    """Denoised inside the turned region, where the export is, and the original around it."""
    look, cells, level, matrix = request.look, request.cells, request.level, request.matrix
    reader, settings = reader_of(look.volume), look.recipe.settings.effective

    def sample(part: Box, lam: float) -> Pixels:
        return resample_part(
            reader, matrix, part, level, lam, settings, request.lead, progress=check
        )

    inside = request.inside if look.shrunk_box else None
    if inside is None:
        return sample(cells, 0)
    if inside == cells and look.split is None:
        return sample(cells, look.recipe.lam)
    pixels, denoised = sample(cells, 0), sample(inside, look.recipe.lam)
    shows = np.array(True)
    if look.split is not None:
        axis, at = look.split
        row = matrix[axis + 3 - len(look.recipe.roi)]
        shows = np.tensordot(row[:3], np.mgrid[boxes.slices(inside)], 1) + row[3] >= at - 0.5
    np.copyto(pixels[boxes.slices(inside, cells)], denoised, where=shows)
    return pixels
