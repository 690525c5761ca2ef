"""Check every byte of a store and, given its source, every voxel."""

from __future__ import annotations

import os
import shutil
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from haartv.errors import DamagedStoreError, HaarTVError
from haartv.formats import Source
from haartv.geometry.boxes import Box, describe, tiles
from haartv.jobs.batches import Batch, plan_batches
from haartv.runtime.cache import Cache
from haartv.runtime.jit import Array
from haartv.runtime.tasks import Progress, run
from haartv.store import BACKUP, HEADER
from haartv.store.coding import FLOAT_PRECISION
from haartv.store.files import Fault, Files, LocalFiles, Refused
from haartv.store.header import LARGEST_HEADER, Header, parse_header
from haartv.store.layout import Layout, Shard
from haartv.store.reader import StoreReader

_CACHE_BYTES = 2**26
_MEMORY = 2 * 10**9
_SHARE_OF_FREE_DISK = 0.5
_SLAB = (32, 2048, 2048)
_MOST_PROBLEMS = 10_000


@dataclass(frozen=True)
class Findings:
    """What `haartv.verify` found.

    Attributes
    ----------
    problems : list of str
        One sentence for each problem. It names the file, and the region that is affected.
    compared : str or None
        A sentence that says how far the voxels are from the source's. None if no source was
        given, or if other problems kept the voxels from being compared.
    """

    problems: list[str]
    compared: str | None = None

    @property
    def ok(self) -> bool:
        """True if no problem was found."""
        return not self.problems


def verify_store(
    files: Files,
    source: Source | None,
    read: Callable[[Box], Array],
    progress: Progress | None,
    memory: int = _MEMORY,
) -> Findings:
    """``read`` gives a box of the store's voxels. ``memory`` is the budget in bytes."""
    header, problems = _check_headers(files)
    if header is None:
        return Findings(problems)
    layout = header.layout
    if source is not None and source.grid.shape != layout.grid.shape:
        problems.append(
            f"The source has shape {source.grid.shape}, but the store has {layout.grid.shape}."
        )
        source = None
    passes = 1 if source is None else 2

    def report(before: int, done: int, total: int) -> None:
        if progress:
            count = layout.shard_count
            progress(before * count + done * count // max(total, 1), passes * count)
        if len(problems) > _MOST_PROBLEMS:
            raise DamagedStoreError(
                f"{files.location} has over {_MOST_PROBLEMS} damaged or missing files, such as: "
                f"{min(problems)} Copy the store again."
            )

    cache = Cache(_CACHE_BYTES)
    reader = StoreReader(files, header.store_id, layout, header.coding, header.missing, cache)
    checks = (partial(_check_shard, reader, shard, problems) for shard in layout.shards())
    run(checks, progress=partial(report, 0))
    problems += _check_overview(reader, header)
    if source is None or problems:
        return Findings(sorted(problems))
    batches, workers = _plan_comparison(files, source, layout, memory)
    tasks = [partial(_compare, batch, read) for batch in batches]
    compared = run(tasks, workers=workers, progress=partial(report, 1))
    errors = [error for found in compared for error in found]
    allowed = _allowed_error(header)
    problems += [
        f"{layout.name(shard)} differs from the source by up to {error:g} in the region "
        f"{describe(layout.voxels(shard))}; the store should be within {allowed:g}."
        for shard, error in errors
        if not error <= allowed
    ]
    largest = float(np.max([error for _, error in errors]))
    equal = "Every voxel equals the source's."
    return Findings(
        problems, f"No voxel is more than {largest:g} from the source's." if largest else equal
    )


def _check_headers(files: Files) -> tuple[Header | None, list[str]]:
    found, faults = {}, {}
    for name in (HEADER, BACKUP):
        data = None
        try:
            data = files.read_whole(name, LARGEST_HEADER)
            found[name] = parse_header(data, files.location)
        except Fault as fault:
            faults[name] = fault
        except HaarTVError:
            if name == HEADER or data is None:  # a later release's store, or a server in trouble
                raise
            faults[name] = Fault("fails its checksum")
    header = next(iter(found.values()), None)
    if header is None:
        return None, [f"{HEADER} {faults[HEADER]}, so nothing can be read."]
    if found.get(BACKUP, header) != header:
        faults[BACKUP] = Fault("belongs to another store")
    repair = f"Copy {next(iter(found))} over it."
    return header, [
        f"{name} {problem}. {problem.advice if isinstance(problem, Refused) else repair}"
        for name, problem in faults.items()
        if name in header.file_names
    ]


def _check_shard(reader: StoreReader, shard: Shard, problems: list[str]) -> None:
    found = reader.damage(shard)
    try:  # checksums can hold for chunks that were written wrongly
        for slab in () if found else tiles(shard.box, _SLAB):
            reader.load(shard.lead, 0, slab)
    except DamagedStoreError as error:
        found.append(error.place)
    problems += found


def _check_overview(reader: StoreReader, header: Header) -> Iterator[str]:
    for name in reader.overview.metadata_names:
        try:
            if zlib.crc32(reader.files.read_whole(name, LARGEST_HEADER)) != header.checksums.get(
                name
            ):
                raise Fault("fails its checksum")
        except Fault as fault:
            yield f"{name} {fault}. No voxel is lost, but other viewers need it for the overview."
    for level in reader.overview.levels:
        for lead, chunk in reader.overview.chunks(level):
            try:
                reader.overview_chunk(lead, level, chunk)
            except DamagedStoreError as error:
                yield error.place


def _plan_comparison(
    files: Files, source: Source, layout: Layout, memory: int
) -> tuple[list[Batch], int]:
    """Wide slices are sorted beside the store if there is room, or else decoded several times.

    The system's folder for temporary files is never used: it is often small, or lies in memory.
    """
    beside = Path(files.location).parent
    if isinstance(files, LocalFiles) and os.access(beside, os.W_OK):
        batches, workers = plan_batches(source, layout, memory, beside)
        needed = workers * max(batch.scratch_bytes for batch in batches)
        if needed <= _SHARE_OF_FREE_DISK * shutil.disk_usage(beside).free:
            return batches, workers
    return plan_batches(source, layout, memory, None)


def _compare(batch: Batch, read: Callable[[Box], Array]) -> list[tuple[Shard, float]]:
    errors = []
    for shard, voxels in batch:
        stored = read(batch.grid.unpad(*shard)).reshape(voxels.shape)
        errors.append((shard, max(map(_largest_error, stored, voxels))))
    return errors


def _largest_error(stored: Array, original: Array) -> float:
    """It is infinite if a voxel is NaN in just one of the two. Infinite voxels count as NaN."""
    with np.errstate(invalid="ignore", over="ignore"):
        errors = np.abs(np.subtract(stored, original, dtype=float))
    if not np.isfinite(errors.max()):
        errors[np.isnan(errors)] = np.inf
        errors[np.isnan(stored) & ~np.isfinite(original)] = 0
    return float(errors.max())


def _allowed_error(header: Header) -> float:
    low, high = header.statistics.minimum, header.statistics.maximum
    if header.error:
        rounding = float(np.finfo(np.promote_types(header.grid.dtype, "f4")).eps)
        return header.error["max"] + 8 * rounding * max(abs(low), abs(high), header.error["max"])
    return FLOAT_PRECISION * (high - low) if header.grid.dtype.kind == "f" else 0.0
