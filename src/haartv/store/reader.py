"""Read a store's means and details, decoding only the chunks that a box needs."""

from __future__ import annotations

import math
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import NamedTuple

import numpy as np

from haartv.errors import DamagedStoreError
from haartv.geometry import boxes
from haartv.geometry.boxes import Box, Shape, coarse_shape, coarsen, refine, shape_of, slices, tiles
from haartv.haar.filling import analyse_around_gaps
from haartv.haar.missing import Gaps, Missing
from haartv.haar.patch import Patch, joined
from haartv.runtime.cache import Cache
from haartv.runtime.jit import Array
from haartv.runtime.scratch import in_huge_pages, scratch
from haartv.store.codec.bits import PADDING
from haartv.store.codec.chunks import DAMAGED, DONE, decode_chunks, failing_chunks
from haartv.store.codec.prediction import Scheme
from haartv.store.codec.work import ShardLevel
from haartv.store.coding import LEVELS, Coding
from haartv.store.files import Fault, Files, Refused
from haartv.store.gap_blocks import GapBlock, gap_blocks, table_bytes, unpack_block, unpack_table
from haartv.store.layout import Layout, Shard, checksum_seed
from haartv.store.overview import Overview
from haartv.store.shard_file import (
    LARGEST_HEAD,
    MAGIC,
    MAGIC_WITH_GAPS,
    PREFIX,
    SMALLEST_FILE,
    unpack_head,
)

_RESTORE = (
    "Restore that file from a copy, or compress the source again; `haartv verify` lists all damage."
)


_START_AND_STOP = np.arange(2)
_SLAB_CELLS = 2**17  # such a slab stays in the processor's cache


class OpenShard(NamedTuple):
    shard: Shard
    name: str
    seed: int
    means: Array  # integers; a single one if the shard has one grey value
    offsets: Array | None  # of the chunks in the file
    gap_offsets: Array | None  # of the gap blocks; None if no voxel is missing

    @property
    def nbytes(self) -> int:
        return self.means.nbytes + (0 if self.offsets is None else self.offsets.nbytes)


class _Coded(NamedTuple):
    """Some chunks of one level, in C order, and all that decoding them takes."""

    opened: OpenShard
    level: int
    about: ShardLevel
    parent: Patch  # counted from the shard's corner
    numbers: Array
    data: Array
    extents: Array


class _GapPart(NamedTuple):
    part: Box  # what is wanted of the block
    held: Box
    block: GapBlock


def _joined_values(parts: list[_GapPart], box: Box) -> Array:
    """The missing voxels' values in ``box``; just one value if all blocks have the same."""
    first = parts[0].block.values
    if all(not b.values.ndim and b.values.tobytes() == first.tobytes() for _, _, b in parts):
        return first
    values = np.zeros(shape_of(box), first.dtype)
    for part, held, (_, own) in parts:
        values[slices(part, box)] = own[slices(part, held)] if own.ndim else own
    return values


def _in_shard(box: Box, shard: Shard, level: int) -> Box:
    """The same cells, counted from the shard's corner."""
    return boxes.shift(box, [-(start >> level) for start, _ in shard.box])


def _slabs(box: Box, chunk: Shape) -> Iterator[Box]:
    """Cut a box of whole chunks into runs of chunks that follow each other in C order."""
    (depth, height, _), (_, rows, columns) = chunk, shape_of(box)
    if layers := _SLAB_CELLS // (depth * rows * columns):
        return tiles(box, (layers * depth, box[1][1], box[2][1]))
    return tiles(
        box, (depth, max(1, _SLAB_CELLS // (depth * height * columns)) * height, box[2][1])
    )


class StoreReader:
    """The `Pyramid` of a store. It is thread-safe. Boxes count a level's cells, on three axes."""

    stored_levels = LEVELS

    def __init__(
        self,
        files: Files,
        store_id: str,
        layout: Layout,
        coding: Coding,
        missing: Missing,
        cache: Cache,
    ) -> None:
        self.files, self.layout, self.coding, self.cache = files, layout, coding, cache
        self.grid, self.real, self.missing = layout.grid, coding.real, missing
        # Added to means, a large offset would round away the last bits of lossless floats.
        self.offset = coding.offset if coding.lossless else 0.0
        self.overview = Overview(files, layout, coding)
        self.owner = uuid.uuid4().int
        self.chunks_decoded = 0
        self._store_id = store_id
        self._shapes = [coarse_shape(layout.shape, level) for level in range(LEVELS + 1)]
        self.scheme = Scheme(layout.ndim, coding.lossless, coding.predicted)
        # The finest details are most of the cache, so they get half the bits until that fails.
        self.finest = np.dtype(f"int{coding.integer_bits // 2}")

    def means(self, lead: Shape, level: int, box: Box) -> Patch:
        """The picture at a level of `stored_levels` or more. Add `offset` to get grey values."""
        out = Patch.empty(box, np.float64)
        if level == LEVELS:
            parts = self._shard_parts(lead, level, box)
            self.files.each(partial(self._paste_means, out), parts, light=True)
            unit, offset = self.coding.unit(level, self.layout.ndim), self.coding.offset
            out.array[...] = out.array * unit + (offset - self.offset)
            if gaps := self.gaps(lead, level, box):
                out.array[gaps.mask] = np.nan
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
        finer = self.means(lead, level - 1, beneath)
        means, _ = analyse_around_gaps(finer, box, np.float64, self.missing, of_means=True, bands=1)
        return Patch(means.array[0], box)

    def gaps(self, lead: Shape, level: int, box: Box) -> Gaps | None:
        """The cells of ``box`` that have no valid voxel, at a level up to `stored_levels`."""
        if not self.missing.is_possible:
            return None
        found: list[_GapPart] = []

        def collect(job: tuple[Shard, Box]) -> None:
            found.extend(self._gap_blocks_within(job[0], level, job[1]))

        self.files.each(collect, self._shard_parts(lead, level, box), light=True)
        if not found:
            return None
        mask = np.zeros(shape_of(box), np.bool_)
        for part, held, block in found:
            mask[slices(part, box)] = block.mask(slices(part, held))
        return Gaps(mask, np.array(self.missing.blank) if level else _joined_values(found, box))

    def details(self, lead: Shape, level: int, box: Box, exact: bool) -> tuple[Patch, float]:
        """Integer details that hold ``box``, just ``box`` if ``exact``, and their unit."""
        unit, parts = self.coding.unit(level, self.layout.ndim), self._shard_parts(lead, level, box)
        if len(parts) == 1 and not exact:
            opened = self.open_shard(parts[0][0])
            if opened.offsets is not None:
                return joined(self._pieces(opened, level, box), box), unit
        while True:
            dtype = self.finest if level == 1 else self.coding.integer
            out = Patch.empty(box, dtype, 7)
            alone = level == 1 and self._cannot_keep_layer(parts)
            self.files.each(partial(self._paste_details, out, level, alone), parts, light=level > 2)
            if level > 1 or dtype == self.finest:
                return out, unit

    def stream_finest(self, lead: Shape, box: Box, use: Callable[[Patch, float], None]) -> None:
        """Call ``use`` with slabs of level 1's details and their unit, until ``box`` is covered.

        The slabs pass the cache by, and each is valid only during its call.
        """
        self.files.each(partial(self._stream, use), self._shard_parts(lead, 1, box), light=False)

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
            for level in range(LEVELS + 1):
                self._gap_blocks_within(shard, level, coarsen(shard.box, level))
            if opened.offsets is None:
                return []
            numbers = np.arange(len(opened.offsets) - 1)
            data, extents = self.read_chunks(opened, numbers, shard.box)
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
            with self.blaming(name, lead, voxels, f"the level {level} picture of "):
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

    def _paste_details(self, out: Patch, level: int, alone: bool, job: tuple[Shard, Box]) -> None:
        if level == 1 and out.array.dtype != self.finest:  # the caller will start again
            return
        shard, part = job
        opened = self.open_shard(shard)
        if opened.offsets is None:
            out.view(part)[...] = 0
        elif alone:
            chunks = self._whole_chunks(1, part)
            out.paste([self._decode(opened, 1, chunks, (part[0], *chunks[1:]))])
        else:
            out.paste([Patch(p.array[-7:], p.box) for p in self._pieces(opened, level, part)])

    def _cannot_keep_layer(self, parts: list[tuple[Shard, Box]]) -> bool:
        """Whether these cells are a plane whose layer of finest chunks would overflow the cache.

        The layer would be gone before the next slice, so it is quicker to decode just the plane.
        """
        depth, (start, stop) = self.layout.chunk_shapes[0][0], parts[0][1][0]
        if depth == 1 or stop - start > 1 or parts[-1][1][0] != (start, stop):
            return False
        room = self.cache.budget // (7 * depth * self.finest.itemsize)
        if sum(boxes.size_of(part) for _, part in parts) <= room:
            return False
        self.files.each(self.open_shard, [shard for shard, _ in parts], light=True)
        coded = [part for shard, part in parts if self.open_shard(shard).offsets is not None]
        return sum(map(boxes.size_of, coded)) > room

    def _stream(self, use: Callable[[Patch, float], None], job: tuple[Shard, Box]) -> None:
        opened, chunks = self.open_shard(job[0]), self._whole_chunks(1, job[1])
        coded = None if opened.offsets is None else self._read_coded(opened, 1, chunks)
        done = 0
        for slab in _slabs(chunks, self.layout.chunk_shapes[0]):
            room = scratch("slab", 7 * boxes.size_of(slab), self.coding.integer)
            bands = Patch(room.reshape(7, *shape_of(slab)), slab)
            if coded:
                done += self._decode_into(bands, coded, done)
            else:
                room[:] = 0
            use(bands, self.coding.unit(1, self.layout.ndim))

    def _whole_chunks(self, level: int, box: Box) -> Box:
        return boxes.align(box, self.layout.chunk_shapes[level - 1], self._shapes[level])

    def _pieces(self, opened: OpenShard, level: int, box: Box) -> list[Patch]:
        key, chunks = (self.owner, opened.name, level), self._whole_chunks(level, box)
        return self.cache.cover(key, chunks, partial(self._decode, opened, level))

    def _open_shard(self, shard: Shard) -> OpenShard:
        name = self.layout.name(shard)
        seed = checksum_seed(self._store_id, name)
        with self.blaming(name, *shard):
            self.files.check(name)
            data = self._read(name, [(0, SMALLEST_FILE)])
            magic, length = PREFIX.unpack_from(data.data)
            has_gaps = magic == MAGIC_WITH_GAPS and self.missing.is_possible
            if not (magic == MAGIC or has_gaps) or length > LARGEST_HEAD:
                raise Fault("does not start as a shard does")
            if PREFIX.size + length != SMALLEST_FILE:
                data = self._read(name, [(0, PREFIX.size + length)])
            head = unpack_head(data[PREFIX.size :], self.layout, shard, self.coding.integer, seed)
            if head is None:
                raise Fault("fails the checksum of its index")
            end = SMALLEST_FILE if head.offsets is None else int(head.offsets[-1])
            gap_offsets = self._read_gap_table(shard, name, end, seed) if has_gaps else None
        return OpenShard(shard, name, seed, *head, gap_offsets)

    def _read_gap_table(self, shard: Shard, name: str, start: int, seed: int) -> Array:
        size = table_bytes(len(gap_blocks(shape_of(shard.box), self.layout.ndim)))
        data = self._read(name, [(start, start + size)])[:size].tobytes()
        if (offsets := unpack_table(data, start, seed)) is None:
            raise Fault("fails the checksum of its table of missing voxels")
        return offsets

    def _gap_blocks_within(self, shard: Shard, level: int, box: Box) -> list[_GapPart]:
        opened = self.open_shard(shard)
        if opened.gap_offsets is None:
            return []
        corner, found = [start >> level for start, _ in shard.box], []
        for number, (own, local) in enumerate(gap_blocks(shape_of(shard.box), self.layout.ndim)):
            if own == level and opened.gap_offsets[number] < opened.gap_offsets[number + 1]:
                held = boxes.shift(local, corner)
                if part := boxes.intersect(held, box):
                    read = partial(self._read_gap_block, opened, number, level, held)
                    block = self.cache.get((self.owner, opened.name, "gaps", number), read)
                    found.append(_GapPart(part, held, block))
        return found

    def _read_gap_block(self, opened: OpenShard, number: int, level: int, box: Box) -> GapBlock:
        assert opened.gap_offsets is not None
        start, stop = opened.gap_offsets[number : number + 2].tolist()
        with self.blaming(opened.name, opened.shard.lead, refine(box, level, self.layout.shape)):
            data = self._read(opened.name, [(start, stop)])[: stop - start].tobytes()
            block = unpack_block(data, level, box, self.grid.dtype, opened.seed + 1 + number)
            if block is None:
                raise Fault(f"fails the checksum of block {number} of its missing voxels")
        return block

    def _decode(self, opened: OpenShard, level: int, chunks: Box, part: Box | None = None) -> Patch:
        coded, box = self._read_coded(opened, level, chunks), part or chunks
        dtype = self.finest if level == 1 else self.coding.integer
        while True:
            out = Patch(in_huge_pages((7 if level == 1 else 8, *shape_of(box)), dtype), box)
            if self._decode_into(out, coded, 0):
                return out
            dtype = self.finest = self.coding.integer

    def _read_coded(self, opened: OpenShard, level: int, box: Box) -> _Coded:
        shard, chunk, above = opened.shard, self.layout.chunk_shapes[level - 1], coarsen(box, 1)
        if level == LEVELS:
            parent = Patch(opened.means[None], boxes.whole(opened.means.shape))
        else:
            bands, held = joined(self._pieces(opened, level + 1, above), above)
            parent = Patch(bands, _in_shard(held, shard, level + 1))
        numbers = self.layout.chunk_numbers(shard)[level - 1]
        spans = zip(_in_shard(box, shard, level), chunk, strict=True)
        wanted = numbers[tuple([slice(a // n, -(-b // n)) for (a, b), n in spans])].ravel()
        data, extents = self.read_chunks(opened, wanted, refine(box, level, self.layout.shape))
        finer_shape = coarse_shape(shape_of(shard.box), level - 1)
        about = ShardLevel(chunk, finer_shape, numbers.item(0), opened.seed)
        return _Coded(opened, level, about, parent, wanted, data, extents)

    def _decode_into(self, out: Patch, coded: _Coded, first: int) -> int:
        """Decode from the chunk at ``first`` on. Say how many, or 0 if ``out`` is too narrow."""
        shard, sides = coded.opened.shard, zip(out.array.shape[1:], coded.about.chunk, strict=True)
        count = math.prod([-(-length // side) for length, side in sides])
        here = Patch(out.array, _in_shard(out.box, shard, coded.level))
        status, position = decode_chunks(
            coded.data,
            coded.extents[first : first + count],
            coded.parent,
            here,
            coded.about,
            self.scheme,
        )
        if status == DAMAGED:
            number = int(coded.numbers[first + position])
            voxels = self.layout.chunk_voxels(shard, number)
            with self.blaming(coded.opened.name, shard.lead, voxels):
                raise Fault(f"fails the checksum of chunk {number}")
        if status != DONE:
            return 0
        self.chunks_decoded += count
        return count

    def read_chunks(self, opened: OpenShard, numbers: Array, voxels: Box) -> tuple[Array, Array]:
        """The bytes of these chunks, and each one's start and stop within them."""
        assert opened.offsets is not None
        extents = opened.offsets.take(numbers[:, None] + _START_AND_STOP)
        first, last = extents.item(0), extents.item(-1)
        if numbers.item(-1) - numbers.item(0) < len(numbers):  # they follow each other
            with self.blaming(opened.name, opened.shard.lead, voxels):
                return self._read(
                    opened.name, [(first, last)] if first < last else []
                ), extents - first
        gaps = extents[1:, 0] - extents[:-1, 1]
        breaks = gaps > self.files.gap
        starts, stops = extents[1:, 0][breaks].tolist(), extents[:-1, 1][breaks].tolist()
        ranges = zip([first, *starts], [*stops, last], strict=True)
        with self.blaming(opened.name, opened.shard.lead, voxels):
            data = self._read(opened.name, [span for span in ranges if span[0] < span[1]])
        extents -= first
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
    def blaming(self, name: str, lead: Shape, voxels: Box, what: str = "") -> Iterator[None]:
        try:
            yield
        except Fault as fault:
            place = self._place(name, str(fault), lead, voxels, what)
            self.files.forget(name)
            advice = fault.advice if isinstance(fault, Refused) else _RESTORE
            raise DamagedStoreError(f"{self.files.location}: {place} {advice}", place) from fault
