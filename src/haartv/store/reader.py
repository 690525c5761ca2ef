"""Read a store's means and details, decoding only the chunks that a box needs."""

from __future__ import annotations

import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import NamedTuple

import numpy as np

from haartv.errors import DamagedStoreError
from haartv.geometry import boxes
from haartv.geometry.boxes import Box, Shape, coarse_shape, coarsen, refine, shape_of, tiles
from haartv.haar import cells
from haartv.haar.patch import Patch, joined
from haartv.runtime.cache import Cache
from haartv.runtime.jit import Array
from haartv.store.codec.bits import PADDING
from haartv.store.codec.chunks import DAMAGED, DONE, ShardLevel, decode_chunks, failing_chunks
from haartv.store.codec.prediction import Scheme
from haartv.store.coding import LEVELS, Coding
from haartv.store.files import Fault, Files
from haartv.store.layout import Layout, Shard, checksum_seed
from haartv.store.overview import Overview
from haartv.store.shard_file import LARGEST_HEAD, MAGIC, PREFIX, SMALLEST_FILE, unpack_head


class OpenShard(NamedTuple):
    shard: Shard
    name: str
    seed: int
    means: Array  # integers; a single one if the shard has one grey value
    offsets: Array | None

    @property
    def nbytes(self) -> int:
        return self.means.nbytes + (0 if self.offsets is None else self.offsets.nbytes)


class StoreReader:
    """Thread-safe. Boxes count a level's cells, on three axes."""

    stored_levels = LEVELS

    def __init__(
        self, files: Files, store_id: str, layout: Layout, coding: Coding, cache: Cache
    ) -> None:
        self.files, self.layout, self.coding, self.cache = files, layout, coding, cache
        self.grid, self.real = layout.grid, coding.real
        # Added to means, a large offset would round away the last bits of lossless floats.
        self.offset = coding.offset if coding.lossless else 0.0
        self.overview = Overview(files, layout, coding)
        self.owner = uuid.uuid4().int
        self.chunks_decoded = 0
        self._store_id = store_id
        self._scheme = Scheme(layout.ndim, coding.lossless, coding.predicted)
        # The finest details are most of the cache, so they get half the bits until that fails.
        self._finest = np.dtype(f"int{coding.integer_bits // 2}")

    def means(self, lead: Shape, level: int, box: Box) -> Patch:
        """The picture at ``level``, which is `stored_levels` or more, less `offset`."""
        out = Patch.empty(box, np.float64)
        if level == LEVELS:
            parts = self._shard_parts(lead, level, box)
            self.files.each(partial(self._paste_means, out), parts, light=True)
            unit, offset = self.coding.unit(level, self.layout.ndim), self.coding.offset
            out.array[...] = out.array * unit + (offset - self.offset)
            return out
        if level in self.overview.levels:
            shape, chunk_shape = coarse_shape(self.layout.shape, level), self.overview.chunk_shape
            chunks = tiles(boxes.align(box, chunk_shape, shape), chunk_shape)
            paste = partial(self._paste_overview, out, lead, level)
            self.files.each(paste, chunks, light=False)
            out.array[...] -= self.offset
            return out
        return self.averaged(lead, level, box)

    def averaged(self, lead: Shape, level: int, box: Box) -> Patch:
        """The picture at ``level``, worked out from the level below."""
        beneath = refine(box, 1, coarse_shape(self.layout.shape, level - 1))
        return cells.block_means(self.means(lead, level - 1, beneath), np.float64)

    def details(self, lead: Shape, level: int, box: Box, exact: bool) -> tuple[Patch, float]:
        """Integer details that hold ``box``, just ``box`` if ``exact``, and their unit."""
        unit, parts = self.coding.unit(level, self.layout.ndim), self._shard_parts(lead, level, box)
        if len(parts) == 1 and not exact:
            opened = self.open_shard(parts[0][0])
            if opened.offsets is not None:
                return joined(self._pieces(opened, level, box), box), unit
        while True:
            dtype = self._finest if level == 1 else self.coding.integer
            out = Patch.empty(box, dtype, 7)
            self.files.each(partial(self._paste_details, out, level), parts, light=level > 2)
            if level > 1 or dtype == self._finest:
                return out, unit

    def load(self, lead: Shape, level: int, box: Box) -> None:
        """Bring what the picture at ``level`` needs into the cache, on this thread alone."""
        if level < LEVELS:
            for shard, part in self._shard_parts(lead, level + 1, coarsen(box, 1)):
                if (opened := self.open_shard(shard)).offsets is not None:
                    self._pieces(opened, level + 1, part)

    def damage(self, shard: Shard) -> list[str]:
        """Check all of a shard against its checksums, without decoding it; say what fails."""
        try:
            opened = self.open_shard(shard)
            if opened.offsets is None:
                return []
            numbers = np.arange(len(opened.offsets) - 1)
            data, extents = self._read_chunks(opened, numbers, shard.box)
        except DamagedStoreError as error:
            return [error.place]
        found = []
        for number in np.flatnonzero(failing_chunks(data, extents, opened.seed)).tolist():
            voxels = self.layout.chunk_voxels(shard, number)
            found.append(
                self._place(
                    opened.name, f"fails the checksum of chunk {number}", shard.lead, voxels
                )
            )
        return found

    def overview_chunk(self, lead: Shape, level: int, chunk: Box) -> Patch:
        def read() -> Patch:
            name, voxels = (
                self.overview.name(level, lead, chunk),
                refine(chunk, level, self.layout.shape),
            )
            with self._blaming(name, lead, voxels, f"the level {level} picture of "):
                return Patch(self.overview.read(level, lead, chunk), chunk)

        return self.cache.get((self.owner, "overview", lead, level, chunk), read)

    def open_shard(self, shard: Shard) -> OpenShard:
        return self.cache.get((self.owner, shard), partial(self._open_shard, shard))

    def _shard_parts(self, lead: Shape, level: int, box: Box) -> list[tuple[Shard, Box]]:
        size, shape = self.layout.shard_shape, self.layout.shape
        shards = tiles(boxes.align(refine(box, level, shape), size, shape), size)
        parts = tiles(box, coarse_shape(size, level))
        return [(Shard(lead, shard), part) for shard, part in zip(shards, parts, strict=True)]

    def _paste_overview(self, out: Patch, lead: Shape, level: int, chunk: Box) -> None:
        out.paste([self.overview_chunk(lead, level, chunk)])

    def _paste_means(self, out: Patch, job: tuple[Shard, Box]) -> None:
        shard, part = job
        means = self.open_shard(shard).means
        out.view(part)[...] = (
            Patch(means, coarsen(shard.box, LEVELS)).view(part) if means.ndim else means
        )

    def _paste_details(self, out: Patch, level: int, job: tuple[Shard, Box]) -> None:
        shard, part = job
        opened = self.open_shard(shard)
        if opened.offsets is None:
            out.view(part)[...] = 0
        else:
            out.paste(Patch(p.array[-7:], p.box) for p in self._pieces(opened, level, part))

    def _pieces(self, opened: OpenShard, level: int, box: Box) -> list[Patch]:
        shape = coarse_shape(self.layout.shape, level)
        chunks = boxes.align(box, self.layout.chunk_shapes[level - 1], shape)
        key = (self.owner, opened.name, level)
        return self.cache.cover(key, chunks, partial(self._decode, opened, level))

    def _open_shard(self, shard: Shard) -> OpenShard:
        name = self.layout.name(shard)
        seed = checksum_seed(self._store_id, name)
        with self._blaming(name, *shard):
            self.files.check(name)
            data = self._read(name, [(0, SMALLEST_FILE)])
            magic, length = PREFIX.unpack_from(data.data)
            if magic != MAGIC or length > LARGEST_HEAD:
                raise Fault("does not start as a shard does")
            if PREFIX.size + length != SMALLEST_FILE:
                data = self._read(name, [(0, PREFIX.size + length)])
            head = unpack_head(data[PREFIX.size :], self.layout, shard, self.coding.integer, seed)
            if head is None:
                raise Fault("fails the checksum of its index")
        return OpenShard(shard, name, seed, *head)

    def _decode(self, opened: OpenShard, level: int, box: Box) -> Patch:
        shard, chunk = opened.shard, self.layout.chunk_shapes[level - 1]
        if level == LEVELS:
            parent = Patch(opened.means[None], coarsen(shard.box, level))
        else:
            parent = joined(self._pieces(opened, level + 1, coarsen(box, 1)), coarsen(box, 1))
        parent_level = min(level + 1, LEVELS)
        local = boxes.shift(box, [-(start >> level) for start, _ in shard.box])
        parent_box = boxes.shift(parent.box, [-(start >> parent_level) for start, _ in shard.box])
        numbers = self.layout.chunk_numbers(shard)[level - 1]
        wanted = numbers[
            tuple(slice(a // n, -(-b // n)) for (a, b), n in zip(local, chunk, strict=True))
        ]
        data, extents = self._read_chunks(
            opened, wanted.ravel(), refine(box, level, self.layout.shape)
        )
        about = ShardLevel(
            chunk, coarse_shape(shape_of(shard.box), level - 1), int(numbers.flat[0]), opened.seed
        )
        dtype = self._finest if level == 1 else self.coding.integer
        while True:
            out = Patch.empty(box, dtype, 7 if level == 1 else 8)
            above, here = Patch(parent.array, parent_box), Patch(out.array, local)
            status, position = decode_chunks(data, extents, above, here, about, self._scheme)
            if status == DONE:
                self.chunks_decoded += len(extents)
                return out
            if status == DAMAGED:
                number = int(wanted.flat[position])
                with self._blaming(
                    opened.name, shard.lead, self.layout.chunk_voxels(shard, number)
                ):
                    raise Fault(f"fails the checksum of chunk {number}")
            dtype = self._finest = self.coding.integer

    def _read_chunks(self, opened: OpenShard, numbers: Array, voxels: Box) -> tuple[Array, Array]:
        """The bytes of these chunks, and each one's start and stop within them."""
        assert opened.offsets is not None
        extents = opened.offsets.take(numbers[:, None] + np.arange(2))
        gaps = extents[1:, 0] - extents[:-1, 1]
        breaks = gaps > self.files.gap
        starts, stops = extents[1:, 0][breaks].tolist(), extents[:-1, 1][breaks].tolist()
        ranges = zip([int(extents[0, 0]), *starts], [*stops, int(extents[-1, 1])], strict=True)
        with self._blaming(opened.name, opened.shard.lead, voxels):
            data = self._read(opened.name, [span for span in ranges if span[0] < span[1]])
        extents -= int(extents[0, 0])
        extents[1:] -= np.cumsum(gaps * breaks)[:, None]
        return data, extents

    def _read(self, name: str, ranges: list[tuple[int, int]]) -> Array:
        out = np.empty(sum(stop - start for start, stop in ranges) + PADDING, np.uint8)
        if ranges:
            self.files.read_into(name, ranges, out)
        return out

    def _place(self, name: str, fault: str, lead: Shape, voxels: Box, what: str = "") -> str:
        region = boxes.describe(self.grid.unpad(lead, voxels))
        return f"{name} {fault}, so {what}the region {region} cannot be read."

    @contextmanager
    def _blaming(self, name: str, lead: Shape, voxels: Box, what: str = "") -> Iterator[None]:
        try:
            yield
        except Fault as fault:
            place = self._place(name, str(fault), lead, voxels, what)
            raise DamagedStoreError(
                f"{self.files.location}: {place} Restore that file from a copy, or compress the "
                "source again; `haartv verify` lists all damage.",
                place,
            ) from fault
