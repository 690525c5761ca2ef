"""Compress: survey the source if need be, code its shards, add the overview, write the header."""

from __future__ import annotations

import math
import os
import secrets
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from haartv.errors import HaarTVError
from haartv.formats import Source
from haartv.geometry.boxes import Box, Shape
from haartv.geometry.units import parse_bytes
from haartv.haar.missing import Missing
from haartv.jobs.batches import Batch, plan_batches
from haartv.jobs.compress.calibration import choose_step
from haartv.jobs.compress.journal import Journal, Plan, Receipt, checksum
from haartv.jobs.compress.survey import sample_boxes, sample_noise, spread_of, survey
from haartv.jobs.compress.target import LOSSLESS, Outcome, Target
from haartv.jobs.output import staged
from haartv.regions.glance import examine_storable, joined_range, source_has_markers
from haartv.regions.sources import array_behind
from haartv.runtime.ahead import ahead
from haartv.runtime.cache import Cache
from haartv.runtime.tasks import Progress, run
from haartv.runtime.threads import parallel_map
from haartv.store.coding import Coding, Quantiser
from haartv.store.encoder import Loss, encode_shard
from haartv.store.files import LocalFiles
from haartv.store.header import Header
from haartv.store.layout import Layout, Shard, checksum_seed
from haartv.store.overview import Overview
from haartv.store.reader import StoreReader
from haartv.store.value_summary import ValueSummary, sampling_stride

_MOST_PASSES = 8
_SMALL_VOLUME = 2**27  # voxels; another pass over so few is quick, so they land closer
_SMALL_VOLUME_MISS, _LARGE_VOLUME_MISS = 0.4, 0.85  # accepted shares of the promised tolerance
_READING_CACHE_BYTES = 2**25


def compress(
    source: Source,
    path: str | os.PathLike[str],
    *,
    target: Target = Target(),  # noqa: B008 (frozen)
    overwrite: bool = False,
    progress: Progress | None = None,
    memory: int | str = "2GB",
    scheduler: Any = None,
) -> None:
    budget, layout = parse_bytes(memory), Layout.choose(source.grid, lossless=True)
    with staged(path, source.files, overwrite, keep=True) as staging:
        journal = Journal(staging, Path(path).absolute().name)
        plan = journal.begin(source, target, overwrite)
        job = _Job(source, layout, target, journal, plan, overwrite, budget, scheduler, progress)
        try:
            job.complete().write(journal.store)
        except BaseException:
            if not journal.has_progress:
                journal.clear()
            raise


@dataclass
class _Job:
    source: Source
    layout: Layout  # for where the shards lie; a lossy store's chunks differ
    target: Target
    journal: Journal
    plan: Plan
    overwrite: bool
    memory: int
    scheduler: Any
    progress: Progress | None
    reached: float = 0.0  # the share of the job that has been reported

    @property
    def missing(self) -> Missing:
        grid = self.source.grid
        return Missing(grid.dtype, grid.no_data, bool(self.plan.has_markers))

    def complete(self) -> Header:
        plan, grid = self.plan, self.source.grid
        if plan.has_markers is None:
            plan.has_markers = source_has_markers(self.source)
        if plan.step is None:
            plan.step = self._survey() if self.target.value or grid.dtype.kind == "f" else LOSSLESS
        while True:
            self.journal.save(plan)
            quantiser = self.target.quantiser(grid, plan.value_range, plan.step, plan.spread)
            header = self._write(quantiser)
            if header is None:
                self._start_over()
                return self.complete()
            reached = Outcome(plan.step, grid.nbytes / header.stored_bytes, header.psnr)
            if (step := self._better_step(reached)) is None:
                self._run([], 1, until=1)
                return header
            self.journal.discard_shards()
            plan.step, plan.store_id = step, secrets.token_hex(8)

    def _survey(self) -> float:
        layout, target, scratch = self.layout, self.target, self.journal.scratch
        wanted = sample_boxes(layout) if target.value else {}
        batches, workers = plan_batches(self.source, layout, self.memory, scratch)
        missing = self.missing
        tasks = [
            partial(
                survey,
                batch,
                layout,
                missing,
                {s: wanted.get(s, []) for s in batch.shards},
                scratch,
            )
            for batch in batches
        ]
        ranges, values = zip(*self._run(tasks, workers, until=0.2), strict=True)
        self.plan.spread = spread_of(values)
        value_range = self.plan.value_range = joined_range(ranges) or (0.0, 0.0)
        if target.first_step(layout.grid, value_range) == LOSSLESS:
            return LOSSLESS
        measure = partial(sample_noise, scratch, layout.grid, missing)
        self.plan.noise = self._run([measure], 1, until=0.2)[0]
        if target.kind == "threshold":
            return target.first_step(layout.grid, value_range)
        choose = partial(choose_step, scratch, layout, missing, target, value_range)
        return float(self._run([choose], 1, until=0.25)[0])

    def _write(self, quantiser: Quantiser) -> Header | None:
        """One pass over the source. None if what an earlier run left has to be thrown away."""
        coding, store_id = quantiser.coding, self.plan.store_id
        ahead.expect("decoding", coding.integer)  # a new store is soon read
        ahead.expect("synthesis", coding.integer, coding.real)
        layout = Layout.choose(self.source.grid, coding.lossless)
        finished = self._finished(layout, coding)
        if finished is None:
            return None
        batches, workers = plan_batches(
            self.source, layout, self.memory, self.journal.scratch, skip=finished
        )
        rest = 0.99 - self.reached
        self._run([], 1, until=self.reached + rest * len(finished) / layout.shard_count)
        encode = partial(_encode, layout, quantiser, self.missing, self.journal, store_id)
        tasks = [partial(encode, batch) for batch in batches]
        receipts = list(finished.values())
        receipts += [r for written in self._run(tasks, workers, until=0.99) for r in written]
        checksums, overview_bytes = self._write_overview(layout, coding, workers)
        loss = Loss.total([receipt.loss for receipt in receipts])
        missing_voxels = sum(receipt.missing_voxels for receipt in receipts)
        rms = loss.rms(math.prod(layout.grid.shape) - missing_voxels, coding)
        return Header(
            store_id,
            layout,
            coding,
            ValueSummary.merged([receipt.statistics for receipt in receipts]),
            {self.target.kind: self.target.value} if self.target.value else {},
            None if coding.lossless else {"rms": rms, "max": loss.largest},
            sum(receipt.size for receipt in receipts) + overview_bytes,
            checksums,
            getattr(self.source, "record", None),
            None if coding.lossless else self.plan.noise,
            missing_voxels,
            bool(missing_voxels and self.plan.has_markers),
        )

    def _finished(self, layout: Layout, coding: Coding) -> dict[Shard, Receipt] | None:
        """The shards that an earlier run left whole; None if their voxels have changed since."""
        if not self.journal.has_progress:
            return {}
        shards, store_id = list(layout.shards()), self.plan.store_id
        files, cache = LocalFiles(self.journal.store), Cache(_READING_CACHE_BYTES)
        reader = StoreReader(files, store_id, layout, coding, self.missing, cache)

        def receipt(shard: Shard) -> Receipt | None:
            # After a power cut, a receipt may have reached the disk before its shard.
            found = self.journal.receipt(layout.name(shard), store_id)
            return found if found and not reader.damage(shard) else None

        finished = {s: r for s, r in zip(shards, parallel_map(receipt, shards), strict=True) if r}
        # Sizes and dates vouch for files. A few shards read again also catch other read options.
        summaries = {shard: r.statistics for shard, r in finished.items() if r.statistics}
        varied = [shard for shard, values in summaries.items() if values.minimum < values.maximum]
        vouched = self.source.files and array_behind(self.source) is None
        doubted = (varied or list(finished))[:1] if vouched else list(finished)
        batches, workers = plan_batches(
            self.source, self.layout, self.memory, self.journal.scratch, set(shards) - set(doubted)
        )
        tasks = [partial(_voxel_checksums, batch) for batch in batches]
        for checksums in self._run(tasks, workers, until=self.reached):
            if any(finished[shard].voxels != value for shard, value in checksums.items()):
                if self.overwrite:
                    return None
                raise self.journal.refusal("the source's voxels changed")
        return finished

    def _start_over(self) -> None:
        self.journal.clear()
        self.plan = self.journal.begin(self.source, self.target, self.overwrite)

    def _write_overview(
        self, layout: Layout, coding: Coding, workers: int
    ) -> tuple[dict[str, int], int]:
        """Return the checksums of its metadata, and its size."""
        folder = self.journal.store
        overview = Overview(LocalFiles(folder), layout, coding)
        average = partial(_average, self.journal, self.plan.store_id, layout, coding, self.missing)
        names = list(overview.metadata_names)
        for level in overview.levels:
            chunks = list(overview.chunks(level))
            self._run([partial(average, level, chunk) for chunk in chunks], workers, self.reached)
            names += [overview.name(level, *chunk) for chunk in chunks]
        return overview.write_metadata(folder), sum((folder / n).stat().st_size for n in names)

    def _better_step(self, reached: Outcome) -> float | None:
        """The step for another pass, if the sample misled; None if this one will do."""
        plan, target = self.plan, self.target
        if not target.is_searched or plan.value_range is None or len(set(plan.value_range)) == 1:
            return None
        is_small = math.prod(self.layout.grid.shape) <= _SMALL_VOLUME
        tolerance = _SMALL_VOLUME_MISS if is_small else _LARGE_VOLUME_MISS
        miss = target.miss(reached)
        # More than was asked for is welcome where nothing is lost.
        welcome = miss > 0 if target.kind == "ratio" else miss < 0
        repeated = any(outcome.step == reached.step for outcome in plan.tried)
        if abs(miss) <= tolerance or (welcome and reached.step == LOSSLESS):
            return None
        plan.tried.append(reached)
        step = target.next_step(plan.tried, plan.value_range)
        if step is not None and not repeated and len(plan.tried) < _MOST_PASSES:
            return step
        if abs(miss) <= 1 or welcome:
            return None
        sign = 1 if target.kind == "ratio" else -1
        enough = [o for o in plan.tried if sign * target.miss(o) >= -1]
        if enough and not repeated:
            return min(enough, key=lambda outcome: abs(target.miss(outcome))).step
        best = max(getattr(outcome, target.kind) for outcome in plan.tried)
        self.journal.clear()
        raise HaarTVError(
            f"This volume cannot reach a {target.kind} of {target.value:g}; "
            f"the most was {best:.3g}. Ask for that or less."
        )

    def _run(self, tasks: Sequence[Callable[[], Any]], workers: int, until: float) -> list[Any]:
        """Run tasks, which take the progress from where it is to the share ``until``."""
        start, total = self.reached, self.source.grid.nbytes

        def report(done: int, count: int) -> None:
            self.reached = start + max(0.0, until - start) * (done / count if count else 1)
            if self.progress:
                self.progress(min(total, math.ceil(self.reached * total - 0.5)), total)

        scheduler = self.scheduler if tasks else None
        return run(tasks, scheduler=scheduler, workers=workers, progress=report)


def _encode(
    layout: Layout,
    quantiser: Quantiser,
    missing: Missing,
    journal: Journal,
    store_id: str,
    batch: Batch,
) -> list[Receipt]:
    receipts = []
    for shard, voxels in batch:
        name, found = layout.name(shard), examine_storable(voxels, missing, layout.voxels(shard))
        seed = checksum_seed(store_id, name)
        pieces, loss = encode_shard(voxels, layout, quantiser, seed, found.is_uniform, found.gaps)
        size, statistics = sum(map(len, pieces)), found.summary(sampling_stride(layout.grid.shape))
        receipts.append(
            Receipt(store_id, size, checksum(voxels), statistics, loss, found.missing_voxels)
        )
        journal.write_shard(name, pieces, receipts[-1])
        del voxels, found, pieces  # before the next shard is read
    return receipts


def _voxel_checksums(batch: Batch) -> dict[Shard, int]:
    return {shard: checksum(voxels) for shard, voxels in batch}


def _average(
    journal: Journal,
    store_id: str,
    layout: Layout,
    coding: Coding,
    missing: Missing,
    level: int,
    place: tuple[Shape, Box],
) -> None:
    files, (lead, chunk) = LocalFiles(journal.store), place
    reader = StoreReader(files, store_id, layout, coding, missing, Cache(_READING_CACHE_BYTES))
    means = reader.averaged(lead, level, chunk).array + reader.offset
    journal.write(reader.overview.name(level, lead, chunk), reader.overview.encode(means))
