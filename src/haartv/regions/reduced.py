"""A source that crops and bins another one as it is read."""

from __future__ import annotations

import math
import operator
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from haartv.errors import HaarTVError
from haartv.formats import Source
from haartv.geometry import boxes
from haartv.geometry.boxes import Box, Shape
from haartv.geometry.grid import Grid
from haartv.geometry.roi import Roi, resolve
from haartv.haar.images import kernel_input
from haartv.haar.missing import Missing
from haartv.regions.glance import source_has_markers
from haartv.runtime.jit import Array, kernel

LARGEST_BIN = 256
_PIECE_VOXELS = 2**23  # read at once, unless the source can only decode more at once
_LARGEST_GRAIN_VOXELS = 2**26
_NO_GAPS = np.zeros((0, 0, 0), bool)


def reduced(source: Source, crop: Roi = None, binning: int | Sequence[int] | None = None) -> Source:
    """``source`` cut to the box ``crop``, and then averaged over blocks of ``binning`` voxels.

    ``binning`` is one whole number, or one for each spatial axis. The result has the source's
    type and lies where its voxels lie in the source. Every axis is kept.
    """
    grid = source.grid
    box, picks = resolve(crop, grid.shape)
    if any(isinstance(pick, slice) and pick.step != 1 for pick in picks):
        raise HaarTVError(
            "A crop takes no steps. Give start:stop for each axis, and bin to get fewer voxels."
        )
    factors = (1,) * len(grid.leading_shape) + _check_binning(binning, grid.spatial_ndim)
    # An axis cannot be binned by more than its length, or its one voxel would be misplaced.
    factors = tuple(map(min, factors, boxes.shape_of(box)))
    if box == boxes.whole(grid.shape) and max(factors) == 1:
        return source
    markers = max(factors) > 1 and source_has_markers(source)
    return Reduced(source, box, factors, Missing(grid.dtype, grid.no_data, markers))


def _check_binning(binning: int | Sequence[int] | None, ndim: int) -> Shape:
    try:
        stated = 1 if binning is None else binning
        given = [stated] * ndim if np.ndim(stated) == 0 else stated
        factors = tuple(map(operator.index, given))  # type: ignore[arg-type]
    except (TypeError, ValueError):
        factors = ()
    if len(factors) != ndim or not all(1 <= factor <= LARGEST_BIN for factor in factors):
        raise HaarTVError(
            f"Cannot bin by {binning!r}. Give one whole number from 1 to {LARGEST_BIN}, "
            f"or {ndim} of them in the order {', '.join('zyx'[-ndim:])}."
        )
    return factors


@dataclass(frozen=True)
class Reduced:
    """The voxels of ``source`` in ``box``, averaged over blocks of ``factors`` voxels.

    A block's value is the mean of its voxels that have data, rounded if the type holds whole
    numbers. A block at the far edge may hold fewer voxels. A block without data stays missing.
    """

    source: Source
    box: Box
    factors: Shape
    missing: Missing

    @cached_property
    def grid(self) -> Grid:
        whole = self.source.grid
        ndim = whole.spatial_ndim
        factors = np.array(self.factors[-ndim:])
        centre = np.array([start for start, _ in self.box[-ndim:]]) + (factors - 1) / 2
        origin = whole.origin + whole.direction_matrix @ (centre * whole.scale)
        sizes = tuple((factors * whole.scale).tolist())
        stated = whole.spacing or (None,) * ndim
        grid = replace(
            whole,
            shape=_in_blocks(boxes.shape_of(self.box), self.factors),
            spacing=tuple(known and size for known, size in zip(stated, sizes, strict=True)),
            origin=tuple(origin.tolist()),
        )
        # An unknown size stays unknown, unless the blocks would then be drawn at the wrong size.
        return grid if grid.scale == sizes else replace(grid, spacing=sizes)

    @property
    def files(self) -> tuple[Path, ...]:
        return self.source.files

    @property
    def grain(self) -> Shape:
        return tuple(map(min, _in_blocks(self.source.grain, self.factors), self.grid.shape))

    def read(self, box: Box) -> Array:
        if max(self.factors) == 1:
            return self.source.read(self._beneath(box))
        binned = np.empty(boxes.shape_of(box), self.grid.dtype)
        piece = self._piece(self._beneath(box))
        for part in boxes.tiles(box, _in_blocks(piece, self.factors)) if binned.size else ():
            binned[boxes.slices(part, box)] = self._means(part, piece)
        return binned

    def _beneath(self, blocks: Box) -> Box:
        """The source's voxels under some blocks."""
        return tuple(
            (first + start * factor, min(first + stop * factor, end))
            for (start, stop), (first, end), factor in zip(
                blocks, self.box, self.factors, strict=True
            )
        )

    def _piece(self, voxels: Box) -> Shape:
        """How much of ``voxels`` to read at once: whole grains, and rows as long as can be."""
        ndim = self.grid.spatial_ndim
        piece, lengths = list(self.source.grain[-ndim:]), boxes.shape_of(voxels[-ndim:])
        if ndim == 3 and math.prod(piece) > _LARGEST_GRAIN_VOXELS:
            piece[0] = 1  # one compressed stream, which is read plane by plane
        for axis in reversed(range(ndim)):
            held = math.prod(map(min, piece, lengths)) or 1
            piece[axis] *= max(1, _PIECE_VOXELS // held)
        return (1,) * len(self.grid.leading_shape) + tuple(piece)

    def _means(self, blocks: Box, piece: Shape) -> Array:
        """The values of ``blocks``, which lie at one time and channel."""
        voxels = self._beneath(blocks)
        shape, factors = _on_three_axes(boxes.shape_of(blocks)), _on_three_axes(self.factors)
        sums, counts = np.zeros(shape), np.zeros(shape, np.uint32)
        # Blocks may be deeper than a piece, and are then added up from several.
        depths = (*piece[:-2], *(stop for _, stop in voxels[-2:]))
        for part in boxes.tiles(voxels, depths):
            values = self.source.read(part).reshape(_on_three_axes(boxes.shape_of(part)))
            first_plane = part[-3][0] - voxels[-3][0] if len(part) > 2 else 0
            gaps = self.missing.find(values)
            gaps = kernel_input(_NO_GAPS if gaps is None else gaps)
            _add_up(kernel_input(values), gaps, first_plane, factors, sums, counts)
        means = sums / np.maximum(counts, 1)
        return self.missing.as_voxels(means, counts > 0).reshape(boxes.shape_of(blocks))


def _in_blocks(lengths: Shape, factors: Shape) -> Shape:
    return tuple(-(-length // factor) for length, factor in zip(lengths, factors, strict=True))


def _on_three_axes(lengths: Shape) -> Shape:
    return (1, 1, *lengths)[-3:]


@kernel
def _add_up(
    voxels: Array, gaps: Array, first_plane: int, factors: Shape, sums: Array, counts: Array
) -> None:
    """Add each voxel that has data to the sum of its block, and count it."""
    depth, height, width = voxels.shape
    is_complete = gaps.size == 0
    for z in range(depth):
        for y in range(height):
            row = voxels[z, y]
            block_z, block_y = (first_plane + z) // factors[0], y // factors[1]
            row_sums, row_counts = sums[block_z, block_y], counts[block_z, block_y]
            for block_x in range(len(row_sums)):
                total, count = 0.0, 0
                for x in range(block_x * factors[2], min((block_x + 1) * factors[2], width)):
                    if is_complete or not gaps[z, y, x]:
                        total += row[x]
                        count += 1
                row_sums[block_x] += total
                row_counts[block_x] += count
