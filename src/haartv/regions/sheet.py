"""A slanted plane of a store, rebuilt from only those Haar cells that the plane touches.

Boxes around a slanted plane hold many times the voxels that it needs. Instead, each shard's tree
of cells is followed down along the plane. The cells of each level are laid out in one row for
the usual synthesis, and the voxels that come out are put into a *sheet*: an array that is only a
few voxels thick, because its index wraps around on the axis that the plane faces most.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from haartv.geometry import boxes
from haartv.geometry.boxes import Box, Shape, coarse_shape, coarsen, shape_of
from haartv.geometry.turning import Matrix
from haartv.haar import cells
from haartv.haar.patch import Patch
from haartv.haar.shrinkage import Rule
from haartv.regions.interpolation import Lattice
from haartv.regions.pyramid import analysed
from haartv.runtime.jit import Array, bare_helper, bare_kernel, index
from haartv.runtime.threads import parallel_map, spans
from haartv.settings import Settings
from haartv.store.coding import LEVELS
from haartv.store.layout import Shard
from haartv.store.reader import StoreReader
from haartv.store.scattered import scattered_details

_ROUNDING = 1e-5  # cells
_LEAST_SINE = 1e-3  # of the angle between the output's two axes, for them to span a plane


def bounds_of(lattice: Lattice, part: Box) -> Matrix | None:
    """Three rows (z, y, x, middle, half width), each of which bounds the points of a plane.

    A point p of ``part`` has ``|row[:3] @ p - middle| <= half width``. The first row is the plane
    itself, and its largest entry is 1 in size. None if the points do not span a slanted plane.
    """
    lengths = np.array(shape_of(part))
    if (lengths > 1).sum() != 2:
        return None
    steps = lattice.matrix[:, :3][:, lengths > 1]
    normal = np.cross(*steps.T)
    spans_a_plane = np.linalg.norm(normal) > _LEAST_SINE * np.linalg.norm(steps, axis=0).prod()
    if not spans_a_plane or np.count_nonzero(normal) == 1:
        return None
    rows = np.vstack([normal / np.abs(normal).max(), np.linalg.pinv(steps)])
    centre = lattice.matrix @ (*((start + stop - 1) / 2 for start, stop in part), 1)
    return np.column_stack([rows, rows @ centre, (0, *(lengths[lengths > 1] - 1) / 2)])


class _Branch(NamedTuple):
    """What the plane needs of one shard. The lists go from the top level down."""

    means: Array
    details: list[tuple[Array, float]]  # each with the grey value that 1 stands for
    picks: list[Array]  # where each cell lies among the children of the level above
    last: Array  # the lowest cells, counted from the scan's corner

    @property
    def nbytes(self) -> int:
        arrays = self.means, self.last, *self.picks, *(bands for bands, _ in self.details)
        return sum(array.nbytes for array in arrays)


@dataclass(frozen=True)
class Sheet:
    """The coefficients along a plane, which are ready for any λ. Threads may share it."""

    bounds: Matrix
    levels: range  # those whose details are used, from the top down
    box: Box  # around the plane, in cells of the picture
    branches: list[_Branch]

    @property
    def nbytes(self) -> int:
        return sum(branch.nbytes for branch in self.branches)

    def sample(
        self,
        store: StoreReader,
        lattice: Lattice,
        part: Box,
        out: Patch,
        lam: float,
        settings: Settings,
    ) -> None:
        """Fill ``part`` of ``out`` with the denoised picture."""
        normal = np.abs(self.bounds[0, :3])
        # A column through the plane holds the voxels within this distance on either side.
        thickness = 1 << int(2 * (normal.sum() + _ROUNDING)).bit_length()
        is_wrapped = np.arange(3) == normal.argmax()
        lengths = np.where(is_wrapped, thickness, shape_of(self.box))
        wraps = tuple(np.where(is_wrapped, thickness - 1, -1).tolist())
        sheet = Patch(np.empty(lengths, out.array.dtype), self.box)
        rules = [Rule.at(k, store.grid.spatial_ndim, lam, settings) for k in self.levels]

        def rebuild(branch: _Branch) -> None:
            children = branch.means
            steps = zip(self.levels, rules, branch.details, branch.picks, strict=True)
            for k, rule, (details, unit), picks in steps:
                real = cells.level_dtype(k, store.real)
                children = _synthesised(children.take(picks), details, rule, unit, real)
            if store.offset:
                children += store.offset
            children = children.astype(out.array.dtype, copy=False)
            _scatter(children, branch.last, self.bounds[0], self.box, wraps, sheet.array)

        parallel_map(rebuild, self.branches)
        rows = 0 if shape_of(part)[0] > 1 else 1
        first, count = part[rows][0], shape_of(part)[rows]
        strips = [
            (*part[:rows], (first + start, first + stop), *part[rows + 1 :])
            for start, stop in spans(count, 8 * boxes.size_of(part) // count)
        ]
        parallel_map(lambda strip: lattice.interpolate(sheet, strip, out, wraps), strips)


def read_sheet(
    store: StoreReader,
    lead: Shape,
    levels: range,
    bounds: Matrix,
    box: Box,
    progress: Callable[[int, int], None] | None,
) -> Sheet:
    """Decode what the plane ``bounds`` needs of ``levels``, within the box of cells around it."""
    shape, size = store.layout.shape, store.layout.shard_shape
    around = boxes.align(boxes.refine(box, levels.stop, shape), size, shape)
    near = [Shard(lead, voxels) for voxels in boxes.tiles(around, size)]
    branches: list[_Branch] = []

    def read(shard: Shard) -> None:
        if progress is not None:
            progress(len(branches), len(near))
        if branch := _read_branch(store, shard, levels, bounds):
            branches.append(branch)

    store.files.each(read, near, light=False)
    return Sheet(bounds, levels, box, branches)


def _read_branch(store: StoreReader, shard: Shard, levels: range, bounds: Matrix) -> _Branch | None:
    corner, shape, level = np.array(shard.box)[:, 0], shape_of(shard.box), levels.stop
    local = bounds.copy()
    local[:, 3] -= bounds[:, :3] @ (corner >> level)
    above_the_top = np.indices(coarse_shape(shape, levels.start + 1), np.int32)
    listed, lists, picks = above_the_top.reshape(3, -1).T.copy(), {}, []
    for k in levels:
        room = 8 * len(listed)
        children, places = np.empty((room, 3), np.int32), np.empty(room, np.int32)
        count = _descend(listed, 1 << (k - level), coarse_shape(shape, k), local, children, places)
        if not count:
            return None
        listed = lists[k] = children[:count]
        picks.append(places[:count].copy())
    means = store.means(shard.lead, levels.start, coarsen(shard.box, levels.start)).array
    picks[0] = np.ravel_multi_index(tuple(lists[levels.start].T), means.shape)
    stored = scattered_details(store, shard, [lists[k] for k in levels if k <= LEVELS])
    details = []
    for k in levels:
        if k > LEVELS:
            bands = analysed(store, shard.lead, k, coarsen(shard.box, k))[0].array
            details.append((bands[(slice(1, None), *lists[k].T)], 1.0))
        else:
            bands = stored[LEVELS - k]  # in the types that `Rebuilder` hands to the kernel
            unit = store.coding.unit(k, store.layout.ndim)
            details.append((bands.astype(np.float64) if k > 2 else bands, unit))
    return _Branch(means, details, picks, listed + (corner >> (level + 1)).astype(np.int32))


def _synthesised(means: Array, details: Array, rule: Rule, unit: float, real: Any) -> Array:
    """The children of a row of n cells: shape (2, 2, 2n)."""
    row = boxes.whole((1, 1, len(means)))
    children = Patch.empty(boxes.whole((2, 2, 2 * len(means))), real)
    bands = Patch(details[:, None, None], row)
    cells.synthesise(Patch(means[None, None], row), bands, children, children.box, rule, unit)
    return children.array


@bare_helper
def _is_near(bounds: Array, row: int, z: float, y: float, x: float, reach: float) -> bool:
    """Whether a cube around (z, y, x), ``reach`` to each side, meets one row's bound."""
    along_z, along_y, along_x = bounds[row, 0], bounds[row, 1], bounds[row, 2]
    distance = abs(along_z * z + along_y * y + along_x * x - bounds[row, 3])
    slack = reach * (abs(along_z) + abs(along_y) + abs(along_x))
    return bool(distance <= bounds[row, 4] + slack + _ROUNDING)


@bare_kernel
def _descend(
    parents: Array, width: int, shape: Shape, bounds: Array, children: Array, places: Array
) -> int:
    """List the children, each ``width`` wide, that hold a neighbour of a point of the plane."""
    count, middle, reach = 0, (width - 1) / 2, (width + 1) / 2
    for n in range(len(parents)):
        for child in range(8):
            dz, dy, dx = child >> 2, (child >> 1) & 1, child & 1
            z, y, x = 2 * parents[n, 0] + dz, 2 * parents[n, 1] + dy, 2 * parents[n, 2] + dx
            at_z, at_y, at_x = z * width + middle, y * width + middle, x * width + middle
            at = index(count)
            children[at, 0], children[at, 1], children[at, 2] = z, y, x
            places[at] = (2 * dz + dy) * 2 * len(parents) + 2 * n + dx
            # Always written and only sometimes counted, since a branch here is hard to predict.
            count += (
                (z < shape[0])
                & (y < shape[1])
                & (x < shape[2])
                & _is_near(bounds, 0, at_z, at_y, at_x, reach)
                & _is_near(bounds, 1, at_z, at_y, at_x, reach)
                & _is_near(bounds, 2, at_z, at_y, at_x, reach)
            )
    return count


@bare_kernel
def _scatter(
    children: Array, parents: Array, plane: Array, box: Box, wraps: Shape, sheet: Array
) -> None:
    """Put the children that are next to the plane into the sheet."""
    (z0, z1), (y0, y1), (x0, x1) = box
    along_z, along_y, along_x, middle = plane[0], plane[1], plane[2], plane[3]
    reach = abs(along_z) + abs(along_y) + abs(along_x) + _ROUNDING
    for n in range(len(parents)):
        for child in range(8):
            dz, dy, dx = child >> 2, (child >> 1) & 1, child & 1
            z, y, x = 2 * parents[n, 0] + dz, 2 * parents[n, 1] + dy, 2 * parents[n, 2] + dx
            is_near = abs(along_z * z + along_y * y + along_x * x - middle) <= reach
            if is_near and z0 <= z < z1 and y0 <= y < y1 and x0 <= x < x1:
                k, j, i = (z - z0) & wraps[0], (y - y0) & wraps[1], (x - x0) & wraps[2]
                sheet[index(k), index(j), index(i)] = children[dz, dy, index(2 * n + dx)]
