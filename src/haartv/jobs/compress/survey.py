"""Look at a source before it is coded: its range, its noise and a sample of its voxels."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from haartv.formats import Source
from haartv.geometry.boxes import Box, Shape, shape_of, slices, tiles, whole
from haartv.geometry.grid import Grid
from haartv.haar.patch import Patch
from haartv.jobs.batches import Batch, array_in_memory, extremes
from haartv.noise import spectrum as noise
from haartv.noise.flats import alive_masks, is_drawn
from haartv.runtime.jit import Array
from haartv.store.layout import Layout, Shard
from haartv.store.value_summary import Statistics, sampling_stride

_SAMPLE_VOXELS = 2**25
_SAMPLE_BYTES = 2**27
_SPREAD_VALUES = 2**16
_NOISE_PIECE, _THIN_NOISE_PIECE = (32, 32, 32), (8, 128, 128)
_GLANCE_VOXELS = 2**24
_GLANCE_DECODED = 2**27  # voxels that a glance may make the source decode
_EXACT_RANGE_VOXELS = 2**28


def spread_boxes(grid: Grid, brick: Shape, count: int) -> list[tuple[Shape, Box]]:
    """Up to ``count`` bricks, one from each equal share of the volume, and the same each time."""
    shape = grid.padded_shape
    counts = (*grid.leading_shape, *(-(-n // size) for n, size in zip(shape, brick, strict=True)))
    total = math.prod(counts)
    count = max(1, min(count, total))
    edges = [total * i // count for i in range(count + 1)]
    found = []
    for number in np.random.default_rng(0).integers(edges[:-1], edges[1:]):
        at = tuple(map(int, np.unravel_index(number, counts)))
        spans = zip(at[-3:], brick, shape, strict=True)
        found.append((at[:-3], tuple((i * size, min((i + 1) * size, n)) for i, size, n in spans)))
    return found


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
    batch: Batch, layout: Layout, wanted: dict[Shard, list[Box]], folder: Path
) -> tuple[tuple[float, float], Array]:
    """Return the batch's range and some of its floats; leave the wanted bricks in ``folder``."""
    ranges, values = [], [np.empty(0)]
    for shard, voxels in batch:
        ranges.append(extremes(voxels, shard.box, batch.grid, shard.lead))
        if voxels.dtype.kind == "f" and ranges[-1][0] < ranges[-1][1]:
            count = min(voxels.size, max(4, _SPREAD_VALUES // layout.shard_count))
            values.append(voxels.flat[np.random.default_rng(0).integers(voxels.size, size=count)])
        for number, box in enumerate(wanted.get(shard, ())):
            name = f"{layout.name(shard).replace('/', '-')}-{number}.npy"
            np.save(folder / name, Patch(voxels, shard.box).view(box))
    return (min(ranges)[0], max(high for _, high in ranges)), np.concatenate(values)


def spread_of(values: Sequence[Array]) -> float | None:
    """How far apart most values lie. Each counts once, so a no-data value may fill any share."""
    distinct = np.unique(np.concatenate(values))
    skipped = len(distinct) // 50
    return float(distinct[-1 - skipped] - distinct[skipped]) if skipped > 3 else None


def saved_bricks(folder: Path) -> list[Array]:
    return [np.load(file, allow_pickle=False) for file in sorted(folder.glob("*.npy"))]


def sample_noise(folder: Path, grid: Grid) -> noise.Noise | None:
    """The noise in the bricks in ``folder``. None for channels, as each has its own."""
    if "c" in grid.axes:
        return None
    ndim = grid.spatial_ndim
    tile = _NOISE_PIECE if grid.padded_shape[0] > _THIN_NOISE_PIECE[0] else _THIN_NOISE_PIECE
    pieces = [b[slices(box)] for b in saved_bricks(folder) for box in tiles(whole(b.shape), tile)]
    pieces = [pieces[i] for i in np.random.default_rng(0).permutation(len(pieces))]
    chosen: list[Array] = []
    for piece in pieces:
        if piece.min() != piece.max():
            chosen.append(piece.reshape(piece.shape[-ndim:]).astype(np.float64))
            if sum(map(np.size, chosen)) >= noise.SAMPLE_VOXELS:
                break
    if not chosen:
        return None
    found = None if is_drawn(chosen) else noise.measure(chosen, alive_masks(chosen))
    return found if found and 0 < found.sigma < math.inf else None


def glance(source: Source, depth: int) -> Iterator[tuple[Array, tuple[float, float]]]:
    """Some pieces of a source, ``depth`` planes thick, with their ranges. Quick at any size."""
    grid, shape = source.grid, source.grid.padded_shape
    grain = (1, 1, *source.grain[-grid.spatial_ndim :])[-3:]
    if math.prod(grid.shape) <= _GLANCE_VOXELS and math.prod(grid.leading_shape) <= 256:
        parts = list(tiles(whole(shape), (256, 256, 256) if shape[0] > 1 else (1, 2048, 2048)))
        chosen = [(lead, box) for lead in np.ndindex(grid.leading_shape) for box in parts]
    else:
        edge = 1024 if depth == 1 or shape[0] == 1 else 128
        brick = tuple(map(min, (depth, edge, edge), shape))
        decoded = math.prod(map(max, brick, grain))
        count = min(_GLANCE_VOXELS // math.prod(brick), _GLANCE_DECODED // decoded, 64)
        chosen = spread_boxes(grid, brick, max(count, 3 if depth == 1 else 1))
    for lead, box in chosen:
        voxels = source.read(grid.unpad(lead, box)).reshape(shape_of(box))
        yield voxels, extremes(voxels, box, grid, lead)


def sample_statistics(source: Source) -> Statistics:
    grid, array = source.grid, array_in_memory(source)
    stride = sampling_stride(grid.shape)
    if array is not None and not grid.leading_shape and array.size <= _EXACT_RANGE_VOXELS:
        voxels = array.reshape(grid.padded_shape)
        return Statistics.of(voxels, extremes(voxels, whole(voxels.shape), grid, ()), stride)
    return Statistics.merged([Statistics.of(*piece, stride) for piece in glance(source, depth=1)])
