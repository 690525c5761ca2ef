"""Compute the chunks that clients ask for, a few at a time, and keep the latest ones."""

from __future__ import annotations

import threading
from typing import NamedTuple

from haartv.errors import Cancelled, DamagedStoreError
from haartv.geometry import boxes
from haartv.geometry.boxes import Box
from haartv.runtime.cache import Cache
from haartv.runtime.resources import cache_size
from haartv.serve.image import Image, Part

_BLOCKS_AT_ONCE = 2  # this bounds the memory; a large block is spread over all cores anyway
_CHUNKS_AT_ONCE = 8
# Chunks along each axis of a block, by the number of spatial axes. With a margin of 32 voxels, a
# filter reads 8 times the voxels of a lone chunk, and 2.3 times those of a block.
_BLOCK = {1: (1,), 2: (4, 4), 3: (2, 4, 4)}


class _Files(NamedTuple):
    by_chunk: dict[Box, bytes]

    @property
    def nbytes(self) -> int:
        return sum(map(len, self.by_chunk.values()))


class Chunks:
    """The encoded chunks of an image. It is thread-safe, and threads share their work.

    Where neighbouring chunks need the same voxels, they are computed together, as a block. That
    is so for a filter, which reads a margin, and for a scan in other people's files, where a
    whole slice must often be decoded.
    """

    def __init__(self, image: Image, cache_bytes: int | None = None) -> None:
        self._image, self._cache = (
            image,
            Cache(cache_size() // 2 if cache_bytes is None else cache_bytes),
        )
        is_filtered = image.lam > 0 and image.settings.traits.filter is not None
        self._in_blocks = is_filtered or not image.reader.is_store
        self._turns = threading.Semaphore(_BLOCKS_AT_ONCE if self._in_blocks else _CHUNKS_AT_ONCE)

    def file(self, chunk: Part, abandoned: threading.Event) -> bytes:
        """Raises `Cancelled` if ``abandoned`` is set before the work on the chunk starts."""
        block = self._block_around(chunk)
        try:
            return self._files(block, abandoned).by_chunk[chunk.box]
        except DamagedStoreError:
            if block == chunk:
                raise
        # The damage may lie in another part of the block.
        return self._files(chunk, abandoned).by_chunk[chunk.box]

    def _block_around(self, chunk: Part) -> Part:
        if not self._in_blocks:
            return chunk
        image = self._image
        counts = (1,) * len(image.grid.leading_shape) + _BLOCK[image.grid.spatial_ndim]
        step = [n * size for n, size in zip(counts, image.chunk_shape(chunk.level), strict=True)]
        return Part(chunk.level, boxes.align(chunk.box, step, image.shapes[chunk.level]))

    def _files(self, block: Part, abandoned: threading.Event) -> _Files:
        def compute() -> _Files:
            with self._turns:
                if abandoned.is_set():
                    raise Cancelled
                image, cells = self._image, self._image.read(block)
                return _Files(
                    {
                        box: image.encode(block.level, cells[boxes.slices(box, block.box)])
                        for box in boxes.tiles(block.box, image.chunk_shape(block.level))
                    }
                )

        return self._cache.get(block, compute)
