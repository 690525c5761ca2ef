"""The end of a shard's file, if the shard has missing voxels: where they lie, and their values."""

from __future__ import annotations

import math
import zlib
from contextlib import suppress
from functools import lru_cache
from typing import Any, NamedTuple

import imagecodecs
import numpy as np

from haartv.geometry.boxes import Box, Shape, coarse_shape, shape_of, slices, tiles, whole
from haartv.haar.filling import cells_without_data
from haartv.haar.missing import Gaps
from haartv.runtime.jit import Array
from haartv.store.coding import LEVELS

_BLOCKS = {2: (1, 1024, 1024), 3: (128, 128, 128)}  # in cells, by the number of coded axes
_LENGTH = np.dtype("<u4")
_CRC_BYTES = 4
_ZSTD_LEVEL = 3
_LARGEST_BLOCK = 2**25  # bytes; twice what the mask and 64-bit values of a block take


class GapBlock(NamedTuple):
    """A decoded block. Its mask stays packed, eight cells to a byte along x."""

    bits: Array
    values: Array  # one for all cells, or one for each; empty above level 0

    @property
    def nbytes(self) -> int:
        return self.bits.nbytes + self.values.nbytes

    def mask(self, index: tuple[slice, ...]) -> Array:
        rows = np.unpackbits(self.bits[index[:2]], axis=-1, bitorder="little")
        return rows[..., index[2]].view(np.bool_)


@lru_cache(64)
def gap_blocks(shard_shape: Shape, ndim: int) -> list[tuple[int, Box]]:
    """The level and the box of each block, in the file's order. Boxes start at the shard."""
    return [
        (level, box)
        for level in range(LEVELS + 1)
        for box in tiles(whole(coarse_shape(shard_shape, level)), _BLOCKS[ndim])
    ]


def table_bytes(blocks: int) -> int:
    return blocks * _LENGTH.itemsize + _CRC_BYTES


def pack_gaps(gaps: Gaps, ndim: int, seed: int) -> bytes:
    """The table of the blocks' lengths, and then the blocks."""
    masks = [gaps.mask]
    for _ in range(LEVELS):
        masks.append(cells_without_data(masks[-1]))
    blocks = []
    for number, (level, box) in enumerate(gap_blocks(gaps.mask.shape, ndim)):
        mask = masks[level][slices(box)]
        if not mask.any():
            blocks.append(b"")
            continue
        content = np.packbits(mask, axis=-1, bitorder="little").tobytes()
        if level == 0:
            content += gaps.part(slices(box)).values.tobytes()
        packed = bytes(imagecodecs.zstd_encode(content, _ZSTD_LEVEL))
        blocks.append(_sealed(packed, seed + 1 + number))
    lengths = np.array([len(block) for block in blocks], _LENGTH)
    return _sealed(lengths.tobytes(), seed) + b"".join(blocks)


def unpack_table(data: bytes, start: int, seed: int) -> Array | None:
    """Where each block starts in the file, and where the last stops. None if it is damaged."""
    if not _is_sealed(data, seed):
        return None
    lengths = np.frombuffer(data[:-_CRC_BYTES], _LENGTH).astype(np.int64)
    return None if lengths.max() > _LARGEST_BLOCK else np.cumsum([start + len(data), *lengths])


def unpack_block(
    data: bytes, level: int, box: Box, dtype: np.dtype[Any], seed: int
) -> GapBlock | None:
    """None if it is damaged."""
    shape = shape_of(box)
    packed_shape = (*shape[:2], -(-shape[2] // 8))
    mask_bytes, all_values = math.prod(packed_shape), math.prod(shape) * dtype.itemsize
    if not _is_sealed(data, seed):
        return None
    with suppress(imagecodecs.ZstdError, ValueError):
        room = np.empty(mask_bytes + (0 if level else all_values), np.uint8)
        content = room[: len(imagecodecs.zstd_decode(data[:-_CRC_BYTES], out=room.data))]
        bits = content[:mask_bytes].reshape(packed_shape).copy()
        values = content[mask_bytes:].copy().view(dtype)
        return GapBlock(
            bits, values if level else values.reshape(() if values.size == 1 else shape)
        )
    return None


def _sealed(data: bytes, seed: int) -> bytes:
    return data + zlib.crc32(data, seed % 2**32).to_bytes(_CRC_BYTES, "little")


def _is_sealed(data: bytes, seed: int) -> bool:
    return data == _sealed(data[:-_CRC_BYTES], seed)
