"""Export: compute a region block by block and write it to a file of some format."""

from __future__ import annotations

import os
import warnings
from collections.abc import Callable, Iterable, Sequence
from dataclasses import asdict, dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from haartv.errors import HaarTVWarning
from haartv.formats.protocol import Sink
from haartv.formats.writers import STORE, OutputFormat
from haartv.geometry.boxes import Box, Shape, shape_of, tiles, whole
from haartv.geometry.units import parse_bytes
from haartv.jobs.compress.job import compress
from haartv.jobs.export import notes
from haartv.jobs.export.blocks import block_allowance, blocks_of
from haartv.jobs.export.plan import CheckedExport, check_export
from haartv.jobs.export.region import Region
from haartv.jobs.export.request import ExportRequest
from haartv.jobs.export.values import Converted, Tally
from haartv.jobs.output import staged
from haartv.jobs.rounding import Scaling
from haartv.regions.reader import RegionReader
from haartv.runtime.resources import thread_count
from haartv.runtime.tasks import Progress, run

_CACHE_SHARE = 8  # an eighth of the memory keeps the coarse chunks that blocks share
_MAX_CACHE_BYTES = 2**27


def run_export(
    reader: RegionReader,
    path: str | os.PathLike[str],
    request: ExportRequest,
    *,
    overwrite: bool = False,
    progress: Progress | None = None,
    memory: int | str = "2GB",
    scheduler: Any = None,
) -> Path:
    """Write the request in the format that the suffix of ``path`` asks for, and return its path."""
    budget = parse_bytes(memory)
    cache_bytes = min(budget // _CACHE_SHARE, _MAX_CACHE_BYTES)
    export = check_export(reader.uncached(cache_bytes), path, request, overwrite)
    _warn(export.notes)
    job = _Job(export, overwrite, budget - cache_bytes, scheduler, progress)
    voxels, tally = job.to_store() if export.kind is STORE else job.to_file()
    _warn(notes.after(voxels, tally, export.kind))
    return export.path


def _warn(messages: Iterable[str]) -> None:
    for message in messages:
        warnings.warn(message, HaarTVWarning, stacklevel=5)  # the caller of Volume.export


@dataclass
class _Job:
    """Progress is told in bytes of the output. Each pass over the voxels has a share of 1."""

    export: CheckedExport
    overwrite: bool
    memory: int
    scheduler: Any
    progress: Progress | None
    shares: float = 1.0
    shares_done: float = 0.0

    def to_store(self) -> tuple[Converted, Tally]:
        # The compression reads the voxels itself, so only a pass of our own can count them.
        voxels, tally = self._within(self.memory // 2), Tally()
        if self.export.spreads or (voxels.is_tallied and voxels.grid.dtype.kind != "f"):
            voxels, tally = self._surveyed(voxels)
        compress(
            voxels,
            self.export.path,
            overwrite=self.overwrite,
            progress=self._stage(1),
            memory=max(1, self.memory // 2),
            scheduler=self.scheduler,
        )
        return voxels, tally

    def to_file(self) -> tuple[Converted, Tally]:
        path, kind, voxels = self.export.path, self.export.kind, self._within(self.memory)
        self.shares += kind.finishing_share
        with staged(path, voxels.files, self.overwrite, companions=kind.companions(path)) as folder:
            if self.export.spreads:
                voxels, _ = self._surveyed(voxels)
            tally = self._write(voxels, folder / path.name, kind)
            if self.progress:
                self.progress(voxels.grid.nbytes, voxels.grid.nbytes)
        return voxels, tally

    def _within(self, memory: int) -> Converted:
        voxels = self.export.voxels
        return replace(voxels, allowance=block_allowance(voxels.region, memory))

    def _surveyed(self, voxels: Converted) -> tuple[Converted, Tally]:
        """Go over the values once. If they are to be spread over the type, find the scaling."""
        self.shares += 1
        blocks, workers = self._blocks(voxels, (1,))
        tasks = [partial(_tally, voxels.region, box) for box in blocks]
        tally = Tally.total(self._run(tasks, workers, 1))
        if not self.export.spreads:
            return voxels, tally
        low, high = (tally.low, tally.high) if tally.low <= tally.high else (0.0, 0.0)
        scaling = Scaling.spanning(low, high, voxels.grid.dtype)
        record = {**voxels.record, "scaling": asdict(scaling)}
        return replace(voxels, scaling=scaling, record=record), tally

    def _write(self, voxels: Converted, path: Path, kind: OutputFormat) -> Tally:
        draft = kind.writer().create(path, voxels.grid, voxels.record)
        blocks, workers = self._blocks(voxels, draft.sink.grain)
        tallies = self._run([partial(_copy, voxels, draft.sink, box) for box in blocks], workers, 1)
        count = sum(map(len, draft.rounds))
        for tasks in draft.rounds:
            self._run(tasks, workers, kind.finishing_share * len(tasks) / count)
        draft.finish()
        return Tally.total(tallies)

    def _stage(self, share: float) -> Progress:
        before, total_bytes = self.shares_done, self.export.voxels.grid.nbytes
        self.shares_done += share

        def report(done: int, total: int) -> None:
            if self.progress:
                reached = (before + share * done / max(total, 1)) / self.shares
                self.progress(round(reached * total_bytes), total_bytes)

        return report

    def _run(self, tasks: Sequence[Callable[[], Any]], workers: int, share: float) -> list[Any]:
        return run(tasks, scheduler=self.scheduler, workers=workers, progress=self._stage(share))

    def _blocks(self, voxels: Converted, grain: Shape) -> tuple[list[Box], int]:
        """The blocks to compute, and how many of them fit in memory at once."""
        region, everything = voxels.region, whole(voxels.grid.shape)
        if max(grain) > 1:
            blocks = list(tiles(everything, grain))
        else:
            blocks = blocks_of(region, everything, voxels.allowance)
        peak = max(map(region.peak_bytes, set(map(shape_of, blocks))))
        return blocks, max(1, min(thread_count(), self.memory // peak))


def _tally(region: Region, box: Box) -> Tally:
    return Tally.of(region.read(box))


def _copy(voxels: Converted, sink: Sink, box: Box) -> Tally:
    stored, tally = voxels.read_and_tally(box)
    sink.write(box, stored)
    return tally
