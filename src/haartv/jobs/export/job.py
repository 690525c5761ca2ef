"""Export: compute a region block by block and write it to a file of some format."""

from __future__ import annotations

import math
import shutil
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from haartv.errors import HaarTVError
from haartv.formats.protocol import Sink, Source
from haartv.formats.record import Record
from haartv.formats.writers import STORE, OutputFormat
from haartv.geometry.boxes import Box, Shape, size_of, tiles
from haartv.geometry.grid import Grid
from haartv.geometry.units import format_bytes
from haartv.jobs.compress.job import compress
from haartv.jobs.output import check_output, staged
from haartv.jobs.rounding import Scaling, convert
from haartv.runtime.jit import Array
from haartv.runtime.tasks import Progress, run
from haartv.runtime.threads import CORES

_BLOCK_VOXELS = 2**23  # larger blocks are no faster, and slower to cancel
_EDGE = 32  # blocks cut at multiples of this decode no chunk of a store twice
_PYRAMID_SHARE = 0.2  # of the time to write full resolution


class Region(Source, Protocol):
    """Float voxels, computed when they are read."""

    @property
    def start(self) -> Shape:
        """Where the first voxel lies among the chunks that it is computed from."""

    @property
    def bytes_per_voxel(self) -> int:
        """The memory that reading takes at its peak."""


@dataclass(frozen=True)
class Converted:
    """A region in the type of the output. With ``record`` it describes the export in full."""

    region: Region
    grid: Grid
    record: Record
    scaling: Scaling | None = None

    @property
    def files(self) -> tuple[Path, ...]:
        return self.region.files

    @property
    def grain(self) -> Shape:
        return self.region.grain

    def read(self, box: Box) -> Array:
        return convert(self.region.read(box), self.grid.dtype, self.scaling)


def check(voxels: Converted, path: Path, kind: OutputFormat, overwrite: bool) -> None:
    """Refuse what `export` would, before any work is done."""
    if kind is not STORE:
        kind.writer().check(path, voxels.grid)
    check_output(path, voxels.files, overwrite, kind.companions(path))
    free = shutil.disk_usage(path.parent).free
    left_over = path.with_name(f"{path.name}.partial").exists()  # its room is about to be freed
    if not (kind.compressed or left_over) and voxels.grid.nbytes > free:
        raise HaarTVError(
            f"There is no room for {path}: it takes {format_bytes(voxels.grid.nbytes)}, and "
            f"{format_bytes(free)} are free. Choose a smaller ROI, a coarser level or another disk."
        )


def export(
    voxels: Converted,
    path: Path,
    kind: OutputFormat,
    *,
    rescale: bool,
    overwrite: bool,
    progress: Progress | None,
    memory: int,
    scheduler: Any,
) -> None:
    """Write ``voxels``. With ``rescale``, first spread their range over the integer type."""
    shares = 1 + rescale + _PYRAMID_SHARE * (kind.name == "ome_zarr")
    job = _Job(voxels.region, memory, scheduler, progress, voxels.grid.nbytes, shares)
    if kind is STORE:
        source = job.rescaled(voxels) if rescale else voxels
        options = {"overwrite": overwrite, "memory": memory, "scheduler": scheduler}
        compress(source, path, progress=job.stage(1), **options)
    else:
        with staged(path, voxels.files, overwrite, companions=kind.companions(path)) as staging:
            job.write(job.rescaled(voxels) if rescale else voxels, staging / path.name, kind)
            if progress:
                progress(voxels.grid.nbytes, voxels.grid.nbytes)


@dataclass
class _Job:
    region: Region
    memory: int
    scheduler: Any
    progress: Progress | None
    total_bytes: int  # progress is told in bytes of the output, over all stages
    shares: float
    shares_done: float = 0.0

    def rescaled(self, voxels: Converted) -> Converted:
        blocks, workers = self._blocks((1,) * len(voxels.grid.shape))
        ranges = self._run([partial(_value_range, self.region, box) for box in blocks], workers, 1)
        low, high = float(np.min(ranges)), float(np.max(ranges))
        scaling = Scaling.spanning(low, high, voxels.grid.dtype)
        return replace(
            voxels, scaling=scaling, record={**voxels.record, "scaling": asdict(scaling)}
        )

    def write(self, voxels: Converted, path: Path, kind: OutputFormat) -> None:
        draft = kind.writer().create(path, voxels.grid, voxels.record)
        blocks, workers = self._blocks(draft.sink.grain)
        self._run([partial(_copy, voxels, draft.sink, box) for box in blocks], workers, 1)
        count = sum(map(len, draft.rounds))
        for tasks in draft.rounds:
            self._run(tasks, workers, _PYRAMID_SHARE * len(tasks) / count)
        draft.finish()

    def stage(self, share: float) -> Progress:
        before = self.shares_done
        self.shares_done += share

        def report(done: int, total: int) -> None:
            if self.progress:
                reached = (before + share * done / max(total, 1)) / self.shares
                self.progress(round(reached * self.total_bytes), self.total_bytes)

        return report

    def _run(self, tasks: Sequence[Callable[[], Any]], workers: int, share: float) -> list[Any]:
        return run(tasks, scheduler=self.scheduler, workers=workers, progress=self.stage(share))

    def _blocks(self, grain: Shape) -> tuple[list[Box], int]:
        """The blocks to compute, and how many of them fit in memory at once."""
        grid, budget = self.region.grid, self.memory // self.region.bytes_per_voxel
        if max(grain) > 1:
            tile, start = grain, (0,) * len(grain)
        else:
            tile, start = _tile(self.region, budget // CORES), self.region.start
            start = tuple(at * (n < m) for at, n, m in zip(start, tile, grid.shape, strict=True))
        placed = tuple((at, at + n) for at, n in zip(start, grid.shape, strict=True))
        blocks = [
            tuple((a - at, b - at) for (a, b), at in zip(box, start, strict=True))
            for box in tiles(placed, tile)
        ]
        return blocks, max(1, min(CORES, budget // max(map(size_of, blocks))))


def _tile(region: Region, budget: int) -> Shape:
    """A block of at most ``budget`` voxels. Rows are cut last, as whole rows are one write."""
    grid, plane = region.grid, math.prod(region.grain)
    voxels = min(budget, max(_BLOCK_VOXELS, _EDGE * plane * (grid.spatial_ndim == 3)))
    tile = [1] * len(grid.leading_shape) + list(grid.spatial_shape)
    outer = range(len(grid.leading_shape), len(tile) - 1)
    thick = _EDGE if plane > 1 else 2 * _EDGE  # thin slabs keep a source's planes whole
    for axes, shortest in ((outer, thick), (outer, _EDGE), ([-1], _EDGE)):
        for axis in axes:
            while math.prod(tile) > voxels and tile[axis] > shortest:
                tile[axis] = 1 << (tile[axis] - 1).bit_length() - 1
    return tuple(tile)


def _value_range(region: Region, box: Box) -> tuple[float, float]:
    values = region.read(box)
    return float(values.min()), float(values.max())


def _copy(source: Source, sink: Sink, box: Box) -> None:
    sink.write(box, source.read(box))
