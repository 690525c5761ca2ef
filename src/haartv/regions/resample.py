"""Sample the denoised volume along any plane, or in any turned box."""

from __future__ import annotations

import itertools
import operator
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, Protocol

import numpy as np

from haartv.errors import HaarTVError
from haartv.geometry import boxes
from haartv.geometry.boxes import Box, Shape, coarse_shape, shape_of
from haartv.geometry.grid import MAX_LENGTH, Grid
from haartv.geometry.roi import Roi
from haartv.geometry.turning import Matrix
from haartv.haar.patch import Patch
from haartv.regions.interpolation import Lattice
from haartv.regions.reader import RegionReader, require_room
from haartv.regions.sheet import bounds_of, read_sheet
from haartv.runtime.jit import Array
from haartv.runtime.resources import thread_count
from haartv.runtime.threads import parallel_map
from haartv.settings import Settings, check_lambda, check_level
from haartv.store.reader import StoreReader
from haartv.store.scattered import has_nested_chunks

_USUAL = Settings()
_FARTHEST = 2.0**53  # voxels; beyond this a float cannot tell one voxel from the next
_LARGEST_READ = 2**22  # cells that one thread holds at a time
_SHEET_SIDE = 1200  # cells; a larger plane is made in parts
# A model of what a read costs, in cells: those in its box, a margin around it, and a fixed part.
# A filter's margin is its halo on both sides. The model changes only the speed.
_MARGIN, _COST_OF_A_READ = 4, 2**18


class Readable(Protocol):
    """What is sampled: a `RegionReader`, or another picture of its scan, such as a gradient."""

    @property
    def grid(self) -> Grid: ...

    @property
    def result_dtype(self) -> np.dtype[Any]: ...

    def read(self, roi: Roi, level: int, lam: float, settings: Settings) -> Array: ...


def resample(
    reader: RegionReader,
    matrix: Any,
    shape: Any,
    level: int = 0,
    lam: float = 0,
    settings: Settings = _USUAL,
) -> Array:
    """What `haartv.Volume.resample` returns: the leading axes, and then ``shape``."""
    level, lam, grid = check_level(level), check_lambda(lam), reader.grid
    lengths = _check_shape(shape, grid)
    full = _check_matrix(matrix, len(lengths))
    require_room(grid.leading_shape + lengths, reader.result_dtype)
    part = boxes.whole((1, *lengths)[-3:])
    out = np.zeros(grid.leading_shape + shape_of(part), reader.result_dtype)
    lattice = _lattice(grid, full, level, reach=0.0)
    for lead in np.ndindex(grid.leading_shape):
        _Sampler(reader, lead, lattice, level, lam, settings).fill(Patch(out[lead], part))
    missing = reader.missing
    missing.keep_off_padding(out)
    if missing.is_possible and not np.isnan(missing.blank):
        out[np.isnan(out)] = missing.blank
    return out.reshape(grid.leading_shape + lengths)


def resample_part(
    reader: Readable,
    matrix: Matrix,
    part: Box,
    level: int = 0,
    lam: float = 0,
    settings: Settings = _USUAL,
    lead: Shape = (),
    outside: float = np.nan,
    progress: Callable[[int, int], None] | None = None,
) -> Array:
    """The box ``part`` of a resampled volume, on three axes, at one time and channel.

    A value does not depend on the part that it is asked in. Unlike in `resample`, the scan reaches
    to the outer faces of its voxels, half a cell past their centres. Beyond lies ``outside``.
    A point that touches a missing voxel of any kind is NaN.
    """
    out = Patch(np.full(shape_of(part), outside, reader.result_dtype), part)
    lattice = _lattice(reader.grid, matrix, level, reach=0.5)
    _Sampler(reader, lead, lattice, level, lam, settings, progress).fill(out)
    return out.array


def _lattice(grid: Grid, matrix: Matrix, level: int, reach: float) -> Lattice:
    """From positions in voxels to positions in the cells of ``level``."""
    cell = np.array([1.0] * (3 - grid.spatial_ndim) + [2.0**level] * grid.spatial_ndim)
    in_cells = np.array(matrix[:3], np.float64, order="C")
    in_cells[:, 3] -= (cell - 1) / 2
    return Lattice(in_cells / cell[:, None], coarse_shape(grid.padded_shape, level), reach)


@dataclass(frozen=True)
class _Sampler:
    """One request, at one time and channel. Parts are boxes of the output."""

    reader: Readable
    lead: Shape
    lattice: Lattice
    level: int
    lam: float
    settings: Settings
    progress: Callable[[int, int], None] | None = None

    def fill(self, out: Patch) -> None:
        store = self._store
        if store is None or bounds_of(self.lattice, out.box) is None:
            self._from_boxes(out.box, out)
            return
        steps = np.linalg.norm(self.lattice.matrix[:, :3], axis=0)
        counts = np.ceil(np.maximum(steps, 1) * shape_of(out.box) / _SHEET_SIDE)
        tile = np.ceil(shape_of(out.box) / counts).astype(int)
        for part in _tiles_from_corner(out.box, tuple(tile.tolist())):
            self._from_sheet(store, part, out)

    @property
    def _store(self) -> StoreReader | None:
        """The store, if the picture follows from its cells one by one, with no neighbours."""
        if not isinstance(self.reader, RegionReader):
            return None
        store, settings = self.reader.pyramid, self.settings
        if not isinstance(store, StoreReader) or not has_nested_chunks(store.layout):
            return None
        if self.reader.missing.is_possible:
            return None
        spans_shards = any(side % 2**settings.depth for side in store.layout.shard_shape)
        needs_more = self.lam and (settings.traits.filter or spans_shards)
        return None if needs_more or self.level >= store.stored_levels else store

    def _from_sheet(self, store: StoreReader, part: Box, out: Patch) -> None:
        needed, bounds = self.lattice.needed(part), bounds_of(self.lattice, part)
        if needed is None or bounds is None:
            self._from_boxes(part, out)
            return
        top = max(store.stored_levels, self.settings.depth if self.lam else 0)
        levels = range(top, self.level, -1)
        key = (store.owner, self.lead, "sheet", levels, needed, bounds.tobytes())
        read = partial(read_sheet, store, self.lead, levels, bounds, needed, self.progress)
        sheet = store.cache.get(key, read)
        sheet.sample(store, self.lattice, part, out, self.lam, self.settings)

    def _from_boxes(self, whole: Box, out: Patch) -> None:
        lattice, level, grid = self.lattice, self.level, self.reader.grid
        margin, threads = _MARGIN, thread_count()
        if self.lam and self.settings.traits.filter:
            margin = 2 * self.settings.traits.halo
            threads = 2  # a filter takes much memory, and spreads over the cores itself
        tile = _cheapest_tile(lattice, shape_of(whole), margin)
        parts = [(lattice.needed(part), part) for part in _tiles_from_corner(whole, tile)]
        # In the scan's order, so that a stack of slices passes through the cache only once.
        jobs = sorted((needed, part) for needed, part in parts if needed)
        started = itertools.count()

        def fill(job: tuple[Box, Box]) -> None:
            needed, part = job
            if self.progress is not None:
                self.progress(next(started), len(jobs))
            voxels = grid.unpad(self.lead, boxes.refine(needed, level, grid.padded_shape))
            picture = self.reader.read(boxes.slices(voxels), level, self.lam, self.settings)
            if isinstance(self.reader, RegionReader):
                gaps = self.reader.missing.find(picture)
                if gaps is not None:  # blended with its neighbours, padding would pass for data
                    picture[gaps] = np.nan
            lattice.interpolate(Patch(picture.reshape(shape_of(needed)), needed), part, out)

        parallel_map(fill, jobs, threads)


def _tiles_from_corner(box: Box, tile: Shape) -> list[Box]:
    corner = [start for start, _ in box]
    return [boxes.shift(part, corner) for part in boxes.tiles(boxes.whole(shape_of(box)), tile)]


def _cheapest_tile(lattice: Lattice, shape: Shape, margin: int) -> Shape:
    """Small tiles hug a slanted plane, and large ones need fewer reads and fewer margins."""
    halvings = [
        {-(-length >> times) for times in range(length.bit_length() + 1)} for length in shape
    ]
    tiles = np.array(list(itertools.product(*map(sorted, halvings))), np.float64)
    spans = np.minimum((tiles - 1) @ np.abs(lattice.matrix[:, :3]).T + 2, lattice.shape)
    cells = np.minimum(spans + margin, lattice.shape).prod(1)
    costs = np.ceil(shape / tiles).prod(1) * (cells + _COST_OF_A_READ)
    costs[np.maximum(spans.prod(1), tiles.prod(1)) > _LARGEST_READ] = np.inf
    return tuple(int(length) for length in tiles[costs.argmin()])


def _check_shape(shape: Any, grid: Grid) -> Shape:
    try:
        lengths = tuple(operator.index(length) for length in shape)
    except TypeError:
        lengths = ()
    counts = (2, 3) if grid.spatial_ndim == 2 else (3,)
    if len(lengths) not in counts or not all(0 < length <= MAX_LENGTH for length in lengths):
        raise HaarTVError(
            f"Cannot resample to the shape {shape!r}. Give three whole numbers of 1 or more, "
            "such as (1, 512, 512) for one slice."
        )
    return lengths


def _check_matrix(matrix: Any, ndim: int) -> Matrix:
    """Return the 4×4 form of a matrix for ``ndim`` output axes."""
    size = ndim + 1
    try:
        given = np.array(matrix, np.float64)
    except (TypeError, ValueError, OverflowError):
        given = np.empty(0)
    if given.shape != (size, size) or not (np.abs(given) < _FARTHEST).all():
        raise HaarTVError(
            f"For a shape of {ndim} axes, the matrix must be {size}×{size} and hold finite numbers "
            "below 2^53. It takes an output index to a voxel, and its last column is the offset."
        )
    if not np.allclose(given[-1], np.eye(size)[-1], rtol=0, atol=1e-9):
        raise HaarTVError(
            f"The matrix's last row is {given[-1].tolist()}, but it must be {[0] * ndim + [1]}. "
            "The offset belongs in the last column."
        )
    full = np.eye(4)
    full[-size:, -size:] = given
    return full
