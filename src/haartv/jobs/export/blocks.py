"""Cut a region into blocks that fit in memory and waste little work."""

from __future__ import annotations

import math

from haartv.geometry.boxes import Box, Shape, shape_of, shift, tiles
from haartv.geometry.powers import power_of_two_below
from haartv.jobs.export.region import Region
from haartv.regions.rebuild import UNCUT_VOXELS
from haartv.runtime.resources import thread_count

_BLOCK_VOXELS = 2**23  # larger blocks are no faster, and slower to cancel
_CHUNK = 32  # blocks cut at multiples of this decode no chunk of a store twice
_CUBE = 128  # from this thickness on, the voxels around a block cost little

# The order in which a block is halved: an axis, and the length down to which it goes for now.
# Rows are cut late, because whole rows are one write. Thin slabs keep a source's planes whole.
_Z, _Y, _X = -3, -2, -1
_SLABS = ((_Z, _CHUNK), (_Y, _CHUNK), (_X, _CHUNK))
_BARS = ((_Z, 2 * _CHUNK), (_Y, 2 * _CHUNK), *_SLABS)
_THICK_BARS = ((_Z, _CUBE), (_Y, _CUBE), (_X, 8 * _CUBE), *_BARS)
_CUBES = ((_Z, _CUBE), (_Y, _CUBE), (_X, _CUBE), (_X, 2 * _CHUNK), *_BARS)


def block_allowance(region: Region, memory: int) -> int:
    """How many bytes one block may take. Fewer workers are better than cubes that are too small."""
    if not region.prefers_cubes:
        return memory // thread_count()
    grid = region.grid
    cube = (1,) * len(grid.leading_shape) + tuple(min(n, _CUBE) for n in grid.spatial_shape)
    return min(memory, max(memory // thread_count(), region.peak_bytes(cube)))


def blocks_of(region: Region, box: Box, allowance: int) -> list[Box]:
    """Cut ``box`` at the borders of the source's chunks."""
    shape = shape_of(box)
    tile = _tile(region, shape, allowance)
    # An axis that fits in one block is not cut, wherever it starts.
    start = [
        at if side < length else -first
        for at, side, length, (first, _) in zip(region.start, tile, shape, box, strict=True)
    ]
    return [shift(block, [-at for at in start]) for block in tiles(shift(box, start), tile)]


def _tile(region: Region, shape: Shape, allowance: int) -> Shape:
    ndim, plane = region.grid.spatial_ndim, math.prod(region.grain)
    thickness = _CUBE if region.prefers_cubes else _CHUNK
    most_voxels = max(_BLOCK_VOXELS, thickness * plane * (ndim == 3))
    tile = [1] * (len(shape) - ndim) + list(shape[-ndim:])
    order: tuple[tuple[int, int], ...] = _SLABS if plane > 1 else _BARS
    if region.prefers_cubes:
        order = _CUBES
    elif region.quantity.halo and plane == 1 and ndim == 3:
        order, most_voxels = _THICK_BARS, UNCUT_VOXELS  # each block decodes its halo again
    for axis, shortest in order:
        while -axis <= ndim and tile[axis] > shortest:
            if math.prod(tile) <= most_voxels and region.peak_bytes(tuple(tile)) <= allowance:
                return tuple(tile)
            tile[axis] = power_of_two_below(tile[axis])
    return tuple(tile)
