"""A region that is turned about its centre, and resampled block by block."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from haartv.geometry.boxes import Box, Shape, coarse_shape, shape_of
from haartv.geometry.grid import Grid
from haartv.geometry.roi import Selection
from haartv.geometry.turning import Matrix, check_angles, turned_matrix
from haartv.jobs.export.region import OUTSIDE, Quantity
from haartv.regions.reader import RegionReader
from haartv.regions.resample import resample_part
from haartv.runtime.jit import Array

_RESULT_COPIES = 3
_LONGEST_READ = 162  # the edge of a cube with as many cells as the resampling reads at once
_SIZE_DIGITS = 12  # so that a voxel size survives the turn unchanged


@dataclass(frozen=True)
class TurnedRegion:
    """``matrix`` takes an index of the region to a voxel of the scan, or to `OUTSIDE` it."""

    quantity: Quantity
    leads: tuple[range | int, ...]  # the chosen times and channels; an int drops its axis
    matrix: Matrix
    grid: Grid
    prefers_cubes = True

    @classmethod
    def of(cls, quantity: Quantity, selection: Selection) -> TurnedRegion:
        """``selection`` must keep every spatial axis."""
        whole, request = quantity.grid, quantity.request
        leading, ndim = len(whole.leading_shape), whole.spatial_ndim
        leads = tuple(
            span[0] if isinstance(pick, int) else range(*span, pick.step)
            for span, pick in zip(selection.box[:leading], selection.picks, strict=False)
        )
        box = selection.box[leading:]
        steps = [cast("slice", pick).step for pick in selection.picks[leading:]]
        matrix = turned_matrix(whole, box, check_angles(request.rotate, ndim), request.level)
        matrix[:, 3 - ndim : 3] *= steps
        cells = coarse_shape(shape_of(box), request.level)
        kept = {axis: lead for axis, lead in enumerate(leads) if isinstance(lead, range)}
        grid = Grid(
            shape=(*map(len, kept.values()), *map(math.ceil, np.divide(cells, steps))),
            dtype=quantity.result_dtype,
            axes="".join(whole.axes[axis] for axis in kept) + whole.axes[leading:],
            unit=whole.unit,
            frame=whole.frame,
        ).with_affine(whole.affine @ matrix)
        sizes = tuple(float(f"{size:.{_SIZE_DIGITS}g}") for size in grid.scale)
        grid = replace(grid, spacing=whole.spacing if sizes == whole.scale else sizes)
        return cls(quantity, leads, matrix, grid)

    @property
    def grain(self) -> Shape:
        return (1,) * len(self.grid.shape)

    @property
    def start(self) -> Shape:
        return (0,) * len(self.grid.shape)

    @property
    def leaves_the_scan(self) -> bool:
        corners = itertools.product(*((0, n - 1) for n in self.grid.padded_shape), [1])
        voxels = np.array(list(corners)) @ self.matrix[:3].T
        return bool(((voxels < -0.5) | (voxels + 0.5 > self.quantity.grid.padded_shape)).any())

    def peak_bytes(self, shape: Shape) -> int:
        ndim = self.grid.spatial_ndim
        in_cells = np.abs(self.matrix[3 - ndim : 3, 3 - ndim : 3]) / 2**self.quantity.request.level
        longest = round(_LONGEST_READ ** (3 / ndim))
        read = tuple(min(math.ceil(n) + 1, longest) for n in in_cells @ shape[-ndim:])
        result = _RESULT_COPIES * math.prod(shape) * self.grid.dtype.itemsize
        return result + self.quantity.peak_bytes(read)

    def read(self, box: Box) -> Array:
        request, spans = self.quantity.request, (slice(*span) for span in box)
        chosen = [lead[next(spans)] if isinstance(lead, range) else [lead] for lead in self.leads]
        part = ((0, 1), (0, 1), *box[-self.grid.spatial_ndim :])[-3:]
        reader = cast("RegionReader", self.quantity)  # it has all that the resampling uses
        options = request.level, request.lam, request.settings
        volumes = [
            resample_part(reader, self.matrix, part, *options, lead=lead, outside=OUTSIDE)
            for lead in itertools.product(*chosen)
        ]
        values = (np.stack(volumes) if len(volumes) > 1 else volumes[0]).reshape(shape_of(box))
        if request.quantity == "voxels":
            self.quantity.reader.missing.keep_off_padding(values)
        return values
