"""Turn the voxels of one shard into the bytes of its file."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from haartv.geometry.boxes import Box, coarse_shape, coarsen, refine, slices, tiles, whole
from haartv.haar import cells
from haartv.haar.filling import fill_all
from haartv.haar.images import kernel_input
from haartv.haar.missing import Gaps
from haartv.haar.patch import Patch
from haartv.haar.shrinkage import Rule
from haartv.haar.transform import orthonormal_factor
from haartv.runtime.jit import Array, bare_kernel
from haartv.runtime.threads import parallel_map
from haartv.store.codec.encoding import encode_exactly, encode_in_steps
from haartv.store.codec.prediction import Scheme
from haartv.store.codec.work import ShardLevel
from haartv.store.coding import LARGEST_INTEGER, LEVELS, UNITS_PER_STEP, Coding, Quantiser
from haartv.store.gap_blocks import pack_gaps
from haartv.store.layout import Layout, Shard
from haartv.store.shard_file import MAGIC, MAGIC_WITH_GAPS, pack_head

_RUN_CELLS = 2**15  # coded at a time, so that they stay in the processor's cache
_ROUNDING_UNITS = 5  # what rounding eight bands to integers can add to a voxel's error


class Loss(NamedTuple):
    """The error of the valid voxels. ``squares`` is in units of the quantum, lest it overflow."""

    squares: float = 0.0
    largest: float = 0.0

    @classmethod
    def total(cls, parts: list[Loss]) -> Loss:
        return cls(sum(p.squares for p in parts), max((p.largest for p in parts), default=0.0))

    def rms(self, voxels: int, coding: Coding) -> float:
        return float(np.sqrt(self.squares / max(voxels, 1))) * coding.quantum


def encode_shard(
    voxels: Array,
    layout: Layout,
    quantiser: Quantiser,
    seed: int,
    uniform: bool = False,
    gaps: Gaps | None = None,
) -> tuple[list[bytes], Loss]:
    """The pieces of the file for 3D ``voxels``. ``uniform`` says that the valid ones are equal."""
    if gaps and uniform:
        first_valid = int(gaps.mask.argmin())
        value = quantiser.coding.offset if gaps.mask.flat[first_valid] else voxels.flat[first_valid]
        voxels = np.broadcast_to(voxels.dtype.type(value), voxels.shape)
    elif gaps:
        filled = fill_all(gaps.blanked(voxels), rounded=voxels.dtype.kind != "f")
        voxels = filled.astype(voxels.dtype, copy=False)
    encoder = _Encoder(Patch(voxels, whole(voxels.shape)), layout, quantiser, seed, gaps)
    varied = encoder.lossless if quantiser.coding.lossless else encoder.lossy
    pieces, loss = encoder.uniform() if uniform else varied()
    return [*pieces, pack_gaps(gaps, layout.ndim, seed)] if gaps else pieces, loss


@dataclass(frozen=True)
class _Encoder:
    image: Patch  # with its gaps filled
    layout: Layout
    quantiser: Quantiser
    seed: int
    gaps: Gaps | None

    def uniform(self) -> tuple[list[bytes], Loss]:
        coding, value = self.quantiser.coding, float(self.image.array.flat[0])
        units = int(self._rounded(self.image.array.flat[:1])[0])
        valid = self.image.array.size - (np.count_nonzero(self.gaps.mask) if self.gaps else 0)
        miss = abs(value - coding.offset - units * coding.quantum) if valid else 0.0
        step = 2 ** (LEVELS * self.layout.ndim) if coding.lossless else 1
        loss = Loss(float((miss / coding.quantum) ** 2 * valid), miss)
        return [self._head(np.array([units]), step, None)], loss

    def _head(self, multiples: Array, step: int, lengths: Array | None) -> bytes:
        integers = multiples.astype(self.quantiser.coding.integer)
        return pack_head(
            integers, step, lengths, self.seed, MAGIC_WITH_GAPS if self.gaps else MAGIC
        )

    def lossless(self) -> tuple[list[bytes], Loss]:
        """Code from the bottom up, as each level's sums are exactly what a reader will find."""
        picture, coded = self.image.array, list[tuple[bytes, Array]]()
        for level in range(1, LEVELS + 1):
            sums = np.empty(coarse_shape(picture.shape, 1), self.quantiser.coding.integer)
            code = partial(self._code_exactly, picture, self._shard_level(level), sums)
            picture, coded = sums, parallel_map(code, self._runs(level)) + coded
        pieces, lengths = zip(*coded, strict=True)
        return [self._head(picture, 1, np.concatenate(lengths)), *pieces], Loss()

    def _code_exactly(
        self, picture: Array, level: ShardLevel, sums: Array, run: Box
    ) -> tuple[bytes, Array]:
        beneath = picture[slices(refine(run, 1, picture.shape))]
        whole_numbers = self._rounded(beneath) if beneath.dtype.kind == "f" else beneath
        return encode_exactly(whole_numbers, run, sums, level, self._scheme)

    def lossy(self) -> tuple[list[bytes], Loss]:
        """Take means from the bottom up, then code from the top down."""
        coding = self.quantiser.coding
        pictures = [self.image]
        for level in range(1, LEVELS + 1):
            pictures.append(cells.block_means(pictures[-1], cells.level_dtype(level, coding.real)))
        step = self._step(LEVELS)
        multiples = np.rint(self._to_units(pictures[-1].array[None], LEVELS) / step)
        parent = multiples.astype(coding.integer) * coding.integer.type(step)
        coded: list[tuple[bytes, Array, Loss]] = []
        for level in range(LEVELS, 0, -1):
            decoded = Patch.empty(pictures[level].box, coding.integer, 8) if level > 1 else None
            code = partial(self._code, pictures[level - 1], level, parent, decoded)
            coded += parallel_map(code, self._runs(level))
            parent = decoded.array if decoded else parent
        pieces, lengths, losses = map(list, zip(*coded, strict=True))
        return [self._head(multiples, step, np.concatenate(lengths)), *pieces], Loss.total(losses)

    def _runs(self, level: int) -> list[Box]:
        """Boxes of chunks that follow each other in the file."""
        box, (depth, height, _) = (
            coarsen(self.image.box, level),
            self.layout.chunk_shapes[level - 1],
        )
        rows = max(1, _RUN_CELLS // (depth * height * box[2][1]))
        return list(tiles(box, (depth, rows * height, box[2][1])))

    @property
    def _scheme(self) -> Scheme:
        coding = self.quantiser.coding
        return Scheme(self.layout.ndim, coding.lossless, coding.predicted)

    def _shard_level(self, level: int) -> ShardLevel:
        first = int(self.layout.chunk_numbers(Shard((), self.image.box))[level - 1].flat[0])
        finer_shape = coarse_shape(self.image.array.shape, level - 1)
        return ShardLevel(self.layout.chunk_shapes[level - 1], finer_shape, first, self.seed)

    def _rounded(self, voxels: Array) -> Array:
        """In whole quanta, and never up to infinity."""
        coding = self.quantiser.coding
        units: Array = np.subtract(voxels, coding.offset, dtype=np.float64)
        units /= coding.quantum
        np.rint(units, out=units)
        stays_float = coding.lossless and voxels.dtype.kind == "f"
        largest = float(np.finfo(voxels.dtype if stays_float else np.float64).max)
        if abs(coding.offset) + coding.quantum * LARGEST_INTEGER > largest:
            ends = (np.array([-largest, largest]) - coding.offset) / coding.quantum
            np.clip(units, np.ceil(ends[0]), np.floor(ends[1]), out=units)
        return units

    def _step(self, level: int) -> int:
        return round(UNITS_PER_STEP / orthonormal_factor(level, self.layout.ndim))

    def _to_units(self, bands: Array, level: int) -> Array:
        coding = self.quantiser.coding
        cut = self.quantiser.threshold / orthonormal_factor(level, self.layout.grid.spatial_ndim)
        out, real = np.empty(bands.shape, coding.integer), bands.dtype.type
        flat = bands.reshape(len(bands), -1)
        offset, scale = real(coding.offset), real(1 / coding.quantum)
        _round_bands(flat, offset, scale, real(cut), out.reshape(flat.shape))
        return out

    def _code(
        self, finer: Patch, level: int, parent: Array, decoded: Patch | None, run: Box
    ) -> tuple[bytes, Array, Loss]:
        coding = self.quantiser.coding
        analysed = cells.analyse(finer, run, cells.level_dtype(level, coding.real))
        bands = Patch(self._to_units(analysed.array, level), run)
        # Each level up gets half the bound, which leaves the levels below room to meet theirs.
        bound = int(self.quantiser.bound / coding.quantum - _ROUNDING_UNITS) >> (level - 1)
        step = self._step(level) * (2 if bound > 0 and level == 1 else 1)
        about = self._shard_level(level)
        data, lengths = encode_in_steps(bands, parent, about, self._scheme, step, max(bound, 0))
        if decoded:
            decoded.view(run)[:] = bands.array
        return data, lengths, Loss() if decoded else self._loss(bands)

    def _loss(self, bands: Patch) -> Loss:
        coding = self.quantiser.coding
        voxels = Patch.empty(refine(bands.box, 1, self.image.array.shape), coding.real)
        means = Patch(bands.array[0] * coding.quantum + coding.offset, bands.box)
        cells.synthesise(means, bands, voxels, voxels.box, Rule(), coding.quantum)
        source = kernel_input(self.image.array[slices(voxels.box)]).ravel()
        misses = np.subtract(voxels.array.ravel(), source, out=voxels.array.ravel())
        misses = np.abs(misses, out=misses)
        if self.gaps:
            misses[self.gaps.mask[slices(voxels.box)].ravel()] = 0
        largest = float(misses.max())
        misses /= coding.quantum
        return Loss(float(np.square(misses, out=misses).sum()), largest)


@bare_kernel
def _round_bands(bands: Array, offset: float, scale: float, cut: float, out: Array) -> None:
    integer = out.dtype.type
    for i in range(bands.shape[1]):
        out[0, i] = integer(np.rint((bands[0, i] - offset) * scale))
    for band in range(1, len(bands)):
        row, rounded = bands[band], out[band]
        for i in range(len(row)):
            rounded[i] = integer(np.rint(row[i] * scale)) if abs(row[i]) > cut else integer(0)
