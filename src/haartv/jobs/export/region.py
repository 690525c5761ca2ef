"""The part of a volume that is exported, as an array of its own with a place in the world."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from haartv.errors import HaarTVError
from haartv.geometry.boxes import Box, Shape, describe, refine
from haartv.geometry.grid import Grid
from haartv.geometry.roi import Roi, Selection
from haartv.jobs.export.request import ExportRequest
from haartv.regions.reader import RegionReader
from haartv.regions.rebuild import filter_tile
from haartv.runtime.jit import Array
from haartv.settings import Settings

OUTSIDE = -math.inf  # stands for a voxel beyond the scan, and lies below every threshold

# The model of the memory that a read takes. A method with a filter works on one tile at a time.
_COPIES, _GRADIENT_COPIES, _FILTER_COPIES = 4, 8, 5
_WIDE_HALO = 32  # with this, a slab of the usual thickness is mostly halo


@dataclass(frozen=True)
class Quantity:
    """Reads the denoised voxels of a volume or their gradient magnitude, as the request says.

    A no-data value is read as NaN, unless it lies within the range ``kept``.
    """

    reader: RegionReader
    request: ExportRequest
    kept: tuple[float, float] | None

    @property
    def grid(self) -> Grid:
        return self.reader.grid

    @property
    def result_dtype(self) -> np.dtype[Any]:
        return self.reader.result_dtype

    @property
    def halo(self) -> int:
        """The most voxels that are read on each side of a box."""
        method = self.request.settings.traits
        if not self.request.lam:
            return 0
        return method.halo if min(self.grid.padded_shape) > 1 else method.image_halo

    def read(self, roi: Roi, level: int, lam: float, settings: Settings) -> Array:
        if self.request.quantity == "gradient":
            return self.reader.gradient_magnitude(roi, level, lam, settings=settings)
        values = self.reader.read(roi, level, lam, settings)
        gaps = self.reader.missing.find(values)
        if gaps is not None:
            if self.kept:
                low, high = np.array(self.kept)
                gaps &= (values < low) | (values > high)
            values[gaps] = np.nan
        return values

    def peak_bytes(self, cells: Shape) -> int:
        """The most memory that reading and converting a box of ``cells`` takes."""
        is_gradient = self.request.quantity == "gradient"
        count = math.prod(cells) * (_GRADIENT_COPIES if is_gradient else _COPIES)
        if self.halo:
            spatial = (1, 1, *cells[-self.grid.spatial_ndim :])[-3:]
            whole = self.grid.padded_shape
            if is_gradient:  # it is taken from the picture one level finer
                spatial = tuple(min(2 * n, most) for n, most in zip(spatial, whole, strict=True))
            count += _FILTER_COPIES * math.prod(
                min(min(n, tile) + 2 * self.halo, most)
                for n, tile, most in zip(spatial, filter_tile(spatial), whole, strict=True)
            )
        return count * self.result_dtype.itemsize


class Region(Protocol):
    """Float voxels that are computed when they are read. Missing voxels are NaN."""

    @property
    def quantity(self) -> Quantity: ...

    @property
    def grid(self) -> Grid: ...

    @property
    def grain(self) -> Shape:
        """The block that the source decodes at once."""

    @property
    def start(self) -> Shape:
        """Where the first voxel lies among the chunks that it is computed from."""

    @property
    def prefers_cubes(self) -> bool:
        """Whether a block needs many voxels around it, so that thin blocks waste work."""

    def peak_bytes(self, shape: Shape) -> int:
        """The most memory that a block of ``shape`` takes."""

    def read(self, box: Box) -> Array: ...


@dataclass(frozen=True)
class UprightRegion:
    """Chosen cells of one level, along the axes of the volume."""

    quantity: Quantity
    cells: tuple[range | int, ...]  # an int drops its axis
    grid: Grid

    @classmethod
    def of(cls, quantity: Quantity, selection: Selection) -> UprightRegion:
        level = quantity.request.level
        cells = tuple(
            start if isinstance(pick, int) else range(start, stop, pick.step)
            for (start, stop), pick in zip(
                quantity.reader.level_box(selection.box, level), selection.picks, strict=True
            )
        )
        grid = replace(_grid_of(quantity.grid, cells, level), dtype=quantity.result_dtype)
        return cls(quantity, cells, grid)

    @property
    def grain(self) -> Shape:
        """Other people's files are often compressed plane by plane."""
        plane = () if self.quantity.reader.is_store else self.grid.spatial_shape[-2:]
        return (1,) * (len(self.grid.shape) - len(plane)) + plane

    @property
    def start(self) -> Shape:
        return tuple(c.start // c.step for c in self.cells if isinstance(c, range))

    @property
    def prefers_cubes(self) -> bool:
        return self.quantity.halo >= _WIDE_HALO

    def peak_bytes(self, shape: Shape) -> int:
        lengths = iter(shape)
        return self.quantity.peak_bytes(
            tuple(
                (next(lengths) - 1) * c.step + 1 if isinstance(c, range) else 1 for c in self.cells
            )
        )

    def read(self, box: Box) -> Array:
        request, whole = self.quantity.request, self.quantity.grid
        spans = (slice(*span) for span in box)
        parts = [c[next(spans)] if isinstance(c, range) else range(c, c + 1) for c in self.cells]
        touched = tuple((part[0], part[-1] + 1) for part in parts)
        leading = len(whole.leading_shape)
        spatial = refine(touched[leading:], request.level, whole.spatial_shape)
        roi = tuple(slice(*span) for span in touched[:leading] + spatial)
        values = self.quantity.read(roi, request.level, request.lam, request.settings)
        return values[
            tuple(slice(None, None, c.step) if isinstance(c, range) else 0 for c in self.cells)
        ]


def check_steps(selection: Selection) -> None:
    if any(isinstance(pick, slice) and pick.step < 0 for pick in selection.picks):
        raise HaarTVError("A negative step would export a mirror image. Use positive steps.")


def with_spatial_axes(selection: Selection, grid: Grid) -> Selection:
    """The same voxels, but a single index on a spatial axis keeps that axis, with length 1."""
    leading = len(grid.leading_shape)
    kept = (slice(None, None, 1) if isinstance(p, int) else p for p in selection.picks[leading:])
    return Selection(selection.box, (*selection.picks[:leading], *kept))


def roi_text(selection: Selection) -> str:
    """The region as ``--roi`` takes it."""
    return ",".join(
        str(span[0]) if isinstance(p, int) else describe((span,)) + f":{p.step}" * (p.step > 1)
        for span, p in zip(*selection, strict=True)
    )


def _grid_of(whole: Grid, cells: tuple[range | int, ...], level: int) -> Grid:
    """The grid of the cells, placed so that each one's centre is where it is in the volume."""
    leading, width = len(whole.leading_shape), 2**level
    kept = {axis: c for axis, c in enumerate(cells) if isinstance(c, range)}
    spatial = {axis - leading: c for axis, c in kept.items() if axis >= leading}
    if not spatial:
        raise HaarTVError("The ROI is a single voxel with no axes. Give ranges, such as 5:6.")
    first = [(c.start if isinstance(c, range) else c) * width for c in cells[leading:]]
    offset = np.add(first, (width - 1) / 2) * whole.scale
    origin = whole.origin + whole.direction_matrix @ offset
    world_axes, direction = _in_own_dimensions(whole.direction_matrix[:, list(spatial)])
    sizes = [whole.scale[axis] * width * c.step for axis, c in spatial.items()]
    stated = whole.spacing or (None,) * whole.spatial_ndim
    grid = Grid(
        shape=tuple(map(len, kept.values())),
        dtype=whole.dtype,
        axes="".join(whole.axes[a] for a in kept if a < leading) + "zyx"[-len(spatial) :],
        spacing=tuple(stated[axis] and size for axis, size in zip(spatial, sizes, strict=True)),
        unit=whole.unit,
        origin=tuple(origin[world_axes]),
        direction=direction.tolist(),
        frame=whole.frame if len(spatial) == whole.spatial_ndim else None,
    )
    # An unknown size stays unknown, unless the cells would then be drawn at the wrong size.
    return grid if list(grid.scale) == sizes else replace(grid, spacing=tuple(sizes))


def _in_own_dimensions(columns: Array) -> tuple[list[int], Array]:
    """The world axes that the columns lie closest to, and their directions on just those axes.

    An oblique slice is laid flat, so that all lengths and angles within it stay as they are.
    """
    rows, count = columns.shape
    choices = map(list, itertools.combinations(range(rows), count))
    closest = max(choices, key=lambda choice: abs(np.linalg.det(columns[choice])))
    if not np.delete(columns, closest, axis=0).any():
        return closest, columns[closest]
    plane, in_plane = np.linalg.qr(columns)
    left, _, right = np.linalg.svd(plane[closest])
    return closest, left @ right @ in_plane
