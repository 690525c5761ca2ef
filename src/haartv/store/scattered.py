"""Read a shard's coefficients at lists of cells, such as those along a slanted plane."""

from __future__ import annotations

import itertools

import numpy as np

from haartv.geometry.boxes import coarse_shape, shape_of
from haartv.runtime.jit import Array
from haartv.store.codec.chunks import DAMAGED, DONE
from haartv.store.codec.scattered import Bricks, decode_bricks, details_in, slots_for
from haartv.store.codec.work import ShardLevel
from haartv.store.coding import LEVELS
from haartv.store.files import Fault
from haartv.store.layout import Layout, Shard
from haartv.store.reader import OpenShard, StoreReader


def has_nested_chunks(layout: Layout) -> bool:
    """Whether each chunk lies beneath one chunk of the level above, as in the stores we write."""
    shapes = layout.chunk_shapes
    are_powers_of_2 = all(n > 1 and n.bit_count() == 1 for shape in shapes for n in shape)
    pairs = itertools.pairwise(np.array(shapes))
    return are_powers_of_2 and all((finer <= 2 * coarser).all() for finer, coarser in pairs)


def scattered_details(store: StoreReader, shard: Shard, cells: list[Array]) -> list[Array]:
    """The integer details, of shape (7, cells), for each level from the top down.

    Each list of ``cells`` has rows (z, y, x) that count from the shard's corner, and holds the
    parent of every cell in the next list.
    """
    opened = store.open_shard(shard)
    if opened.offsets is None:
        return [np.zeros((7, len(listed)), store.coding.integer) for listed in cells]
    bricks, details = Bricks(opened.means[None, None], np.zeros((1, 1, 1), np.int64)), []
    for level, listed in zip(range(LEVELS, 0, -1), cells, strict=False):
        bricks = _decoded(store, opened, level, listed, bricks)
        details.append(details_in(bricks, listed))
    return details


def _decoded(
    store: StoreReader, opened: OpenShard, level: int, cells: Array, parent: Bricks
) -> Bricks:
    shard, chunk = opened.shard, store.layout.chunk_shapes[level - 1]
    numbers = store.layout.chunk_numbers(shard)[level - 1]
    slots = slots_for(cells, chunk, numbers.shape)
    wanted = numbers[slots >= 0]
    data, extents = store.read_chunks(opened, wanted, shard.box)
    finer_shape = coarse_shape(shape_of(shard.box), level - 1)
    about = ShardLevel(chunk, finer_shape, int(numbers.flat[0]), opened.seed)
    while True:
        bands, dtype = (7, store.finest) if level == 1 else (8, store.coding.integer)
        out = Bricks(np.empty((len(wanted), bands, *chunk), dtype), slots)
        status, position = decode_bricks(data, extents, parent, out, about, store.scheme)
        if status == DONE:
            store.chunks_decoded += len(wanted)
            return out
        if status == DAMAGED:
            number = int(wanted[position])
            with store.blaming(opened.name, shard.lead, store.layout.chunk_voxels(shard, number)):
                raise Fault(f"fails the checksum of chunk {number}")
        store.finest = store.coding.integer
