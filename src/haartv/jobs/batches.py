"""Read a source shard by shard, within a budget, decoding nothing twice."""

from __future__ import annotations

import math
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from haartv.formats import Source
from haartv.geometry.boxes import Box, shape_of, size_of, slices, tiles, whole
from haartv.geometry.grid import Grid
from haartv.geometry.powers import power_of_two_up_to
from haartv.haar.patch import Patch
from haartv.regions.sources import array_in_memory
from haartv.runtime.jit import Array
from haartv.runtime.resources import thread_count
from haartv.runtime.scratch import recycled
from haartv.store.layout import Layout, Shard

_WIDEST_READ = 2**28  # bytes; longer rows read no faster
_CODING_BYTES = 4  # per voxel of a shard, besides the voxels and the bytes that they become


@dataclass(frozen=True)
class Batch:
    """Shards that one task reads together. It pickles small, unless the voxels are in memory."""

    source: Source | Array  # an array holds just this batch
    grid: Grid
    shards: tuple[Shard, ...]
    budget: int  # bytes to read at once
    scratch: Path | None  # the folder for sorting what does not fit in the budget

    @property
    def scratch_bytes(self) -> int:
        """The room on disk that it may need."""
        size = sum(size_of(shard.box) for shard in self.shards) * self.grid.dtype.itemsize
        return size if self.scratch and size > self.budget else 0

    def __iter__(self) -> Iterator[tuple[Shard, Array]]:
        """Each shard with its voxels, on three axes: contiguous, or one value broadcast."""
        corners = zip(*(shard.box for shard in self.shards), strict=True)
        box = tuple((min(spans)[0], max(spans)[1]) for spans in corners)
        is_too_large = size_of(box) * self.grid.dtype.itemsize > self.budget
        if self.scratch and len(self.shards) > 1 and is_too_large:
            yield from self._through_scratch(box)
            return
        voxels = Patch(self._compact(self._read(box).array), box)
        for shard in self.shards:
            yield shard, self._compact(voxels.view(shard.box))

    def _compact(self, voxels: Array) -> Array:
        """Much of a masked scan is one value, which is neither copied nor read again."""
        for sample in (voxels[::64, ::64, ::64], voxels):
            if any(sample.strides) and sample.min() != sample.max():
                if voxels.flags.c_contiguous and voxels.dtype == self.grid.dtype:
                    return voxels
                packed = recycled(voxels.shape, self.grid.dtype)
                packed[...] = voxels
                return packed
        return np.broadcast_to(self.grid.dtype.type(voxels[0, 0, 0]), voxels.shape)

    def _read(self, box: Box) -> Patch:
        if isinstance(self.source, np.ndarray):
            return Patch(self.source.reshape(shape_of(box)), box)
        voxels = self.source.read(self.grid.unpad(self.shards[0].lead, box))
        return Patch(voxels.reshape(shape_of(box)), box)

    def _through_scratch(self, box: Box) -> Iterator[tuple[Shard, Array]]:
        """Read wide planes once, in order, and sort them into a file for each shard."""
        plane_bytes = size_of(box[1:]) * self.grid.dtype.itemsize
        depth = power_of_two_up_to(max(1, self.budget // plane_bytes))
        with tempfile.TemporaryDirectory(prefix=".haartv-scratch-", dir=self.scratch) as folder:
            files = {shard: Path(folder, str(n)) for n, shard in enumerate(self.shards)}
            for slab in tiles(box, (depth, box[1][1], box[2][1])):
                self._append(self._read(slab), files)
            for shard, file in files.items():
                shape = shape_of(shard.box)
                yield shard, self._compact(np.fromfile(file, self.grid.dtype).reshape(shape))
                file.unlink()

    def _append(self, slab: Patch, files: dict[Shard, Path]) -> None:
        for shard, file in files.items():
            with file.open("ab") as scratch:
                scratch.write(np.ascontiguousarray(slab.view((slab.box[0], *shard.box[1:]))).data)


def plan_batches(
    source: Source, layout: Layout, memory: int, scratch: Path | None, skip: Any = ()
) -> tuple[list[Batch], int]:
    """The batches of all shards that are not in ``skip``, and how many fit in memory at once.

    Without a ``scratch`` folder, a slice or chunk too wide for the memory is decoded several times.
    """
    grid, (depth, height, width) = layout.grid, layout.shard_shape
    shard_voxels = math.prod(map(min, layout.shard_shape, layout.shape))
    working = shard_voxels * (2 * grid.dtype.itemsize + _CODING_BYTES)
    grain = (1, 1, *source.grain[-grid.spatial_ndim :])[-3:]
    in_order = grain[0] > 2 * depth and grain == layout.shape  # one compressed stream
    workers = 1 if in_order else max(1, min(thread_count(), memory // (2 * working)))
    budget = max(0, memory // workers - working) // 2  # a source may hold a second copy
    array = array_in_memory(source)
    if array is None:
        shard_bytes = shard_voxels * grid.dtype.itemsize
        rows = -(-grain[1] // height)
        columns = max(1, min(budget, _WIDEST_READ) // shard_bytes, -(-grain[2] // width))
        if scratch is None:
            fitting = max(1, budget // shard_bytes)
            columns = min(columns, fitting, -(-layout.shape[2] // width))
            rows = min(rows, fitting // columns)
        height, width = rows * height, columns * width
    batches = []
    for lead in np.ndindex(grid.leading_shape):
        for box in tiles(whole(layout.shape), (depth, height, width)):
            every = (Shard(lead, part) for part in tiles(box, layout.shard_shape))
            if shards := tuple(shard for shard in every if shard not in skip):
                voxels = source if array is None else array[slices(grid.unpad(lead, box))]
                batches.append(Batch(voxels, grid, shards, budget, scratch))
    return batches, workers
