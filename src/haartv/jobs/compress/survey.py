"""Look at a source before it is coded: its range, its noise and a sample of its voxels."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from haartv.geometry.boxes import Box, slices, tiles, whole
from haartv.geometry.grid import Grid
from haartv.haar.filling import fill_all
from haartv.haar.missing import Missing
from haartv.haar.patch import Patch
from haartv.jobs.batches import Batch
from haartv.noise.estimate import SAMPLE_VOXELS, estimate
from haartv.noise.spectrum import Noise
from haartv.regions.glance import examine, examine_storable, joined_range, spread_boxes
from haartv.runtime.jit import Array
from haartv.store.layout import Layout, Shard

_SAMPLE_VOXELS = 2**25
_SAMPLE_BYTES = 2**27
_SPREAD_VALUES = 2**16
_MOST_MISSING = 0.05  # of a piece whose noise is measured; filled voxels have less noise
_NOISE_PIECE, _THIN_NOISE_PIECE = (32, 32, 32), (8, 128, 128)


def sample_boxes(layout: Layout) -> dict[Shard, list[Box]]:
    """The bricks on which lossy steps are tried, by shard. A small volume is its own sample."""
    voxels = min(_SAMPLE_VOXELS, _SAMPLE_BYTES // layout.grid.dtype.itemsize)
    if math.prod(layout.grid.shape) <= voxels and math.prod(layout.grid.leading_shape) <= 256:
        return {shard: [shard.box] for shard in layout.shards()}
    brick = (1, 512, 512) if layout.ndim == 2 else (64, 64, 64)
    by_shard = defaultdict(list)
    for lead, box in spread_boxes(layout.grid, brick, voxels // math.prod(brick)):
        by_shard[layout.shard_at(lead, box)].append(box)
    return dict(by_shard)


def survey(
    batch: Batch, layout: Layout, missing: Missing, wanted: dict[Shard, list[Box]], folder: Path
) -> tuple[tuple[float, float] | None, Array]:
    """Return the batch's range and some of its floats; leave the wanted bricks in ``folder``."""
    ranges, values = [], [np.empty(0)]
    for shard, voxels in batch:
        piece = examine_storable(voxels, missing, layout.voxels(shard))
        ranges.append(piece.value_range)
        if voxels.dtype.kind == "f" and not piece.is_uniform:
            valid = voxels[~piece.gaps.mask] if piece.gaps else voxels
            count = min(valid.size, max(4, _SPREAD_VALUES // layout.shard_count))
            values.append(valid.flat[np.random.default_rng(0).integers(valid.size, size=count)])
        for number, box in enumerate(wanted.get(shard, ())):
            name = f"{layout.name(shard).replace('/', '-')}-{number}.npy"
            np.save(folder / name, Patch(voxels, shard.box).view(box))
    return joined_range(ranges), np.concatenate(values)


def spread_of(values: Sequence[Array]) -> float | None:
    """How far apart most values lie. A value counts once, however often it occurs."""
    distinct = np.unique(np.concatenate(values))
    skipped = len(distinct) // 50
    return float(distinct[-1 - skipped] - distinct[skipped]) if skipped > 3 else None


def saved_bricks(folder: Path) -> list[Array]:
    return [np.load(file, allow_pickle=False) for file in sorted(folder.glob("*.npy"))]


def sample_noise(folder: Path, grid: Grid, missing: Missing) -> Noise | None:
    """The noise in the bricks in ``folder``. None for channels, as each has its own."""
    if "c" in grid.axes:
        return None
    ndim = grid.spatial_ndim
    tile = _NOISE_PIECE if grid.padded_shape[0] > _THIN_NOISE_PIECE[0] else _THIN_NOISE_PIECE
    pieces = [b[slices(box)] for b in saved_bricks(folder) for box in tiles(whole(b.shape), tile)]
    pieces = [pieces[i] for i in np.random.default_rng(0).permutation(len(pieces))]
    chosen: list[Array] = []
    for piece in pieces:
        found = examine(piece, missing)
        if not found.is_uniform and found.missing_voxels <= _MOST_MISSING * piece.size:
            voxels = fill_all(found.gaps.blanked(piece), rounded=False) if found.gaps else piece
            chosen.append(voxels.reshape(piece.shape[-ndim:]).astype(np.float64))
            if sum(map(np.size, chosen)) >= SAMPLE_VOXELS:
                break
    if not chosen:
        return None
    measured = estimate(chosen).as_even_noise()
    return measured if 0 < measured.sigma < math.inf else None
