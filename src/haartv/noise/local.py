"""Measure the strength and the spectrum of the noise in each cell of 8×8×8 voxels.

A small network reads the cues of the cells around a place, and says how much of their power is
noise in each band. ``scripts/training`` trains it on generated scans.
"""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass
from importlib import resources

import numpy as np

from haartv.geometry import boxes
from haartv.geometry.boxes import Box, Shape
from haartv.haar.cubes import SIDE, cosines
from haartv.haar.patch import Patch
from haartv.noise import cues
from haartv.runtime.jit import Array, bare_kernel
from haartv.runtime.lane_math import at_least, multiply_add, spread
from haartv.runtime.lanes import WIDTH, load, store
from haartv.runtime.threads import parallel_map

_CELLS_AT_ONCE = {SIDE: (2, 8, 32), 1: (1, 32, 128)}  # so that their cues stay in the cache
LOG_STEP = 2.0**-8  # spectra are kept as int16, which halves their memory
_ROWS, _COLUMNS = 4, 2 * WIDTH  # the block of a matrix product that stays in registers


@dataclass(frozen=True)
class Cubing:
    """How a picture is cut into cubes, or into squares if it has only two axes of 8 or more."""

    order: tuple[int, ...]  # the picture's axes, after leading ones, in the order of z, y and x
    shape: Shape  # in that order
    depth: int  # of a cube

    @classmethod
    def of(cls, shape: Shape) -> Cubing | None:
        """None if the picture is too small for squares, or has more than three long axes."""
        padded = (1, 1, *shape)
        wide = [axis for axis, length in enumerate(padded) if length >= SIDE]
        thin = [axis for axis, length in enumerate(padded) if 1 < length < SIDE]
        if len(wide) < 2 or len(wide) + len(thin) > 3:
            return None
        order = (0, *thin, *wide)[-3:]
        return cls(order, tuple(padded[axis] for axis in order), SIDE if len(wide) == 3 else 1)

    @property
    def sides(self) -> Shape:
        return self.depth, SIDE, SIDE

    def box(self, box: Box) -> Box:
        """A box of the picture, on the three axes of the cubes."""
        return tuple(((0, 1), (0, 1), *box)[axis] for axis in self.order)

    def picture_box(self, box: Box, ndim: int) -> Box:
        spans = dict(zip(self.order, box, strict=True))
        return tuple(spans.get(axis + 2, (0, 1)) for axis in range(ndim))

    def turned(self, voxels: Array) -> Array:
        """Voxels of the picture as floats, on the three axes of the cubes."""
        moved = np.moveaxis(voxels[None, None], self.order, (-3, -2, -1))
        real = np.promote_types(voxels.dtype, np.float32)
        view = np.ascontiguousarray(moved, real).reshape(moved.shape[-3:])
        view.flags.writeable = False  # any other form would be compiled once more
        return view

    def turned_back(self, values: Array, shape: Shape) -> Array:
        return np.ascontiguousarray(values.transpose(np.argsort(self.order))).reshape(shape)

    def cells(self, box: Box) -> Box:
        return tuple(
            (a // side, -(-b // side)) for (a, b), side in zip(box, self.sides, strict=True)
        )

    def for_voxels(self, values: Patch, box: Box) -> Array:
        """Give each voxel of ``box`` the value of its cell."""
        cells = self.cells(box)
        spread_out = values.view(cells)
        for axis in reversed(range(3)):
            places = np.arange(*box[axis]) // self.sides[axis] - cells[axis][0]
            spread_out = spread_out.take(places, axis)
        return spread_out

    def _around(self, cells: Box) -> Box:
        counts = boxes.shape_of(self.cells(boxes.whole(self.shape)))
        spans = zip(cells, cues.WIDE[self.depth], counts, strict=True)
        return tuple((max(0, a - reach), min(n, b + reach)) for (a, b), reach, n in spans)

    def voxels_for(self, cells: Box) -> Box:
        """The voxels that tell of the noise in ``cells``."""
        spans = zip(self._around(cells), self.sides, self.shape, strict=True)
        return tuple((a * side, min(n, b * side)) for (a, b), side, n in spans)

    def measure(self, voxels: Patch, cells: Box) -> LocalNoise:
        """The noise in ``cells``. It does not depend on which other cells are measured."""
        around, count = self._around(cells), cues.band_count(self.depth)
        powers = Patch.empty((*around, (0, cues.padded_band_count(self.depth))), np.float32)
        alive = Patch.empty(around, np.float32)

        def analyse(part: Box) -> None:
            found = cues.band_powers(voxels, self.shape, part, self.depth)
            powers.array[boxes.slices(part, around)], alive.view(part)[...] = found

        lengths = boxes.shape_of(cells)
        bands, surplus = np.empty((2, *lengths, count), np.int16)
        levels, shares = np.empty((2, *lengths), np.float32)

        def judge(part: Box) -> None:
            at = boxes.slices(part, cells)
            first = tuple(
                start for start, _ in boxes.shift(part, [-start for start in alive.corner])
            )
            rows, references = cues.cues(
                powers.array, alive.array, first, boxes.shape_of(part), self.depth
            )
            log_shares = _network(rows.reshape(-1, rows.shape[-1]), self.depth)
            log_shares = log_shares.reshape(*references.shape, -1)[..., :count]
            noise = rows[..., :count] + log_shares
            variances = (np.exp2(noise) * _band_weights(self.depth)).sum(axis=-1)
            own = np.log2(variances)
            levels[at], bands[at] = references + own, _in_steps(noise - own[..., None])
            surplus[at] = _in_steps(cues.near_powers(rows, self.depth) - noise)
            shares[at] = np.exp2(np.minimum(log_shares.max(axis=-1), 0))

        parallel_map(analyse, boxes.tiles(around, _CELLS_AT_ONCE[self.depth]))
        parallel_map(judge, boxes.tiles(cells, _CELLS_AT_ONCE[self.depth]))
        return LocalNoise(self, cells, levels, bands, surplus, shares, alive.view(cells))


@dataclass(frozen=True)
class LocalNoise:
    """The noise in a box of cells. Powers are logarithms to base 2."""

    cubing: Cubing
    cells: Box
    levels: Array  # the variance; minus infinity where all voxels nearby are equal
    bands: Array  # the power in each band, over the variance; in `LOG_STEP`
    surplus: Array  # the power of the picture in each band, over that of the noise; in `LOG_STEP`
    shares: Array  # from 0 to 1: how much of the power is noise, in the band where most is
    alive: Array  # from 0 to 1: the share of the cell that is not padding or clipped

    @property
    def nbytes(self) -> int:
        return self.bands.nbytes + self.surplus.nbytes

    @property
    def deviations(self) -> Array:
        """The standard deviation in each cell. It is 0 in a cell whose voxels are all equal."""
        return np.exp2(self.levels / 2, dtype=np.float64) * (self.alive > 0)

    def draw(self, rng: np.random.Generator, unit: float) -> Array:
        """A sample of such noise, in ``unit``, for all voxels of the cells."""
        ndim, lengths = 2 if self.cubing.depth == 1 else 3, self.levels.shape
        powers = (self.bands * np.float32(LOG_STEP)).reshape(-1, *[len(cues.BANDS)] * ndim)
        for _ in range(ndim):
            powers = np.tensordot(powers, cues.band_shapes().astype(np.float32), (1, 1))
        cubes = np.exp2(powers / 2) * rng.standard_normal(powers.shape, np.float32)
        for _ in range(ndim):
            cubes = np.tensordot(cubes, cosines().astype(np.float32), (1, 0))
        cubes = cubes.reshape(*lengths, *self.cubing.sides)
        cubes *= (self.deviations / unit).astype(np.float32).reshape(*lengths, 1, 1, 1)
        return cubes.transpose(0, 3, 1, 4, 2, 5).reshape(np.multiply(lengths, self.cubing.sides))


def measure_all(picture: Array) -> LocalNoise | None:
    """The noise in each cell of a picture; None if the picture is too small for cells."""
    if not (cubing := Cubing.of(picture.shape)):
        return None
    box = boxes.whole(cubing.shape)
    return cubing.measure(Patch(cubing.turned(picture), box), cubing.cells(box))


def _in_steps(logarithms: Array) -> Array:
    logarithms *= 1 / LOG_STEP
    return np.asarray(logarithms.clip(-(2**15), 2**15 - 1, out=logarithms))


@functools.cache
def _band_weights(depth: int) -> Array:
    sizes = [np.array([len(band) / SIDE for band in cues.BANDS], np.float32)]
    return np.asarray(functools.reduce(np.kron, sizes * (2 if depth == 1 else 3)))


@functools.cache
def _layers(depth: int) -> list[tuple[Array, Array]]:
    """Each layer's weights, with a row for each input, and its biases."""
    with resources.files(__package__).joinpath("network.npz").open("rb") as file:
        saved = dict(np.load(file))
    layers = []
    for name in sorted(name for name in saved if name.startswith(f"depth{depth}_")):
        weights = saved[name].astype(np.float32)
        weights = np.pad(weights, ((0, 0), (0, -weights.shape[1] % _COLUMNS)))
        layers.append((weights[:-1], weights[-1]))
    return layers


def _network(rows: Array, depth: int) -> Array:
    """BLAS would round a row differently in different company, so this has a product of its own."""
    layers, values = _layers(depth), rows
    if len(rows) % _ROWS:
        values = np.pad(rows, ((0, -len(rows) % _ROWS), (0, 0)))
    for number, (weights, biases) in enumerate(layers, start=1):
        out = np.empty((len(values), len(biases)), np.float32)
        _layer(values, weights, biases, 0.0 if number < len(layers) else -math.inf, out)
        values = out
    return values[: len(rows)]


@bare_kernel
def _layer(values: Array, weights: Array, biases: Array, lowest: float, out: Array) -> None:
    inputs, outputs = weights.shape
    for column in range(0, outputs, _COLUMNS):
        for row in range(0, len(values), _ROWS):
            a0 = b0 = c0 = d0 = load(biases, column)
            a1 = b1 = c1 = d1 = load(biases, column + WIDTH)
            a, b, c, d = values[row], values[row + 1], values[row + 2], values[row + 3]
            for i in range(inputs):
                w0, w1 = (
                    load(weights, i * outputs + column),
                    load(weights, i * outputs + column + WIDTH),
                )
                a0, a1 = multiply_add(w0, spread(a[i]), a0), multiply_add(w1, spread(a[i]), a1)
                b0, b1 = multiply_add(w0, spread(b[i]), b0), multiply_add(w1, spread(b[i]), b1)
                c0, c1 = multiply_add(w0, spread(c[i]), c0), multiply_add(w1, spread(c[i]), c1)
                d0, d1 = multiply_add(w0, spread(d[i]), d0), multiply_add(w1, spread(d[i]), d1)
            for number, sums in enumerate((a0, a1, b0, b1, c0, c1, d0, d1)):
                at = (row + number // 2) * outputs + column + number % 2 * WIDTH
                store(out, at, at_least(sums, lowest))
