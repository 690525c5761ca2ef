"""Take a quick look at a source of any size: some of its pieces, and their values."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from haartv.errors import HaarTVError
from haartv.formats import Source
from haartv.geometry.boxes import Box, Shape, shape_of, tiles, whole
from haartv.geometry.grid import Grid
from haartv.regions.sources import array_in_memory
from haartv.runtime.jit import Array
from haartv.store.coding import LARGEST_INTEGER
from haartv.store.value_summary import ValueSummary, sampling_stride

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


def sample_statistics(source: Source) -> ValueSummary:
    grid, array = source.grid, array_in_memory(source)
    stride = sampling_stride(grid.shape)
    if array is not None and not grid.leading_shape and array.size <= _EXACT_RANGE_VOXELS:
        voxels = array.reshape(grid.padded_shape)
        return ValueSummary.of(voxels, extremes(voxels, whole(voxels.shape), grid, ()), stride)
    return ValueSummary.merged(
        [ValueSummary.of(*piece, stride) for piece in glance(source, depth=1)]
    )


def extremes(voxels: Array, box: Box, grid: Grid, lead: Shape) -> tuple[float, float]:
    """The least and greatest voxel of ``box``. Refuses what cannot be stored."""
    voxels = voxels[tuple(slice(None if stride else 1) for stride in voxels.strides)]
    low, high = float(voxels.min()), float(voxels.max())
    limit = 1e290 if grid.dtype.kind == "f" else LARGEST_INTEGER
    if -limit <= low <= high <= limit:
        return low, high
    at = np.unravel_index(np.argmax(~(np.abs(voxels, dtype=np.float64) <= limit)), voxels.shape)
    voxel = tuple((int(i) + start,) * 2 for i, (start, _) in zip(at, box, strict=True))
    place = f"The voxel at {tuple(start for start, _ in grid.unpad(lead, voxel))} is {voxels[at]}"
    if np.isfinite(voxels[at]):
        raise HaarTVError(f"{place}, past the limit of ±{limit:.4g}. Scale the values down.")
    raise HaarTVError(
        f"{place}; NaN and infinite voxels cannot be used. Replace them first, for example with "
        "numpy.nan_to_num(image, posinf=0, neginf=0). For a raw file, check the type and the "
        "byte order."
    )
