"""``method="adaptive"``: shrinkage that follows the noise from place to place.

The noise is measured in each cell of 8×8×8 voxels. Three rounds then shrink the scan's coefficients
in overlapping cubes, and each round learns from the one before which coefficients are structure.
Last, a light Haar shrinkage of 2×2×2 cells takes out the ripples that cubes leave beside edges,
and specks that were removed with the noise are given back.
A voxel depends only on λ and on the voxels within 37 of it (55 in an image).

The settings other than the method change nothing. A coarse level is denoised as a picture of its
own with a smaller λ. That previews the block means of the full result, but does not equal them.
"""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from haartv.adaptive import kernels, specks
from haartv.adaptive.gains import tables
from haartv.adaptive.rounds import ROUNDS
from haartv.errors import HaarTVError
from haartv.geometry import boxes
from haartv.geometry.boxes import Box, Shape
from haartv.haar.filters import PreparedBox, ReadBox
from haartv.haar.patch import Patch
from haartv.haar.smooth import region as smooth
from haartv.methods import METHODS
from haartv.noise.local import Cubing, LocalNoise
from haartv.runtime.interrupts import checkpoint
from haartv.runtime.jit import Array
from haartv.runtime.resources import thread_count
from haartv.runtime.scratch import scratch
from haartv.runtime.threads import parallel_map
from haartv.settings import Settings

_LAMBDA_OVER_NOISE = METHODS["adaptive"].lambda_over_noise or math.nan
# λ names a deviation of noise. The deviation that is assumed in a cell lies this share of the way
# from the measured one to the named one, on a logarithmic scale.
_PULL = 0.25
_MOST_ASSUMED = 2.0  # times the named deviation
# The last shrinkage starts from the rounds' result with this share of the removed noise put back,
# because that holds small features which it can find and cubes cannot.
_PUT_BACK = 0.12
_FINISH, _FINISH_REACH = Settings(method="smooth", depth=1), 3
_LARGEST_TILE = {8: (96, 96, 256), 1: (1, 256, 2048)}  # by the depth of a cube
_SHARED_VOXELS = 2**14  # less work than this is not worth waking a thread for
_PREVIEW_STRENGTHS = {8: (1.0, 0.4), 1: (1.0, 0.5, 0.25)}  # by level; averaging removes noise too


@dataclass(frozen=True)
class Prepared:
    """The voxels around a box and their noise, ready for any λ. Threads may share it."""

    shape: Shape  # of the result
    box: Box  # like the voxels, on the three axes of the cubes
    cubing: Cubing
    voxels: Patch  # they may be kept in a smaller type than ``real``
    real: np.dtype[Any]
    noise: LocalNoise | None  # None at a level that is too coarse to change
    strength: float

    @property
    def nbytes(self) -> int:
        return self.voxels.nbytes + (self.noise.nbytes if self.noise else 0)

    def apply(self, lam: float) -> Array:
        """Return the denoised box."""
        if not lam or not self.noise:
            return self.cubing.turned_back(self.voxels.view(self.box).astype(self.real), self.shape)
        limits = np.finfo(self.real)
        unit = lam * self.strength / _LAMBDA_OVER_NOISE
        unit = min(max(unit, float(limits.tiny)), float(limits.max) / 2**10)
        levels = _assumed_levels(self.noise, unit)
        removed = Patch.empty(((0, 0),) * 3, np.float32)
        for number, reached in enumerate(_needed(self.cubing, self.box)[1:]):
            last, removed = removed, Patch.empty(reached, np.float32)
            shrink = functools.partial(
                self._shrink, self.noise, levels, unit, number, last, removed
            )
            parallel_map(shrink, _tiles(removed.box, self.cubing.depth))
        result = Patch.empty(self.box, self.real)
        finish = functools.partial(self._finish, self.noise, levels, unit, removed, result)
        parallel_map(finish, _tiles(self.box, self.cubing.depth))
        return self.cubing.turned_back(result.array, self.shape)

    def _finish(
        self,
        noise: LocalNoise,
        levels: Array,
        unit: float,
        removed: Patch,
        result: Patch,
        tile: Box,
    ) -> None:
        def start(box: Box, share: float = 1 - _PUT_BACK) -> Array:
            factor = self.real.type(share * unit)
            return np.asarray(self.voxels.view(box) - removed.view(box) * factor)

        if self.cubing.depth > 1:
            finished = smooth.denoise_box(start, self.cubing.shape, tile, unit, _FINISH)
        else:  # a tile is one slice then, and is an image of its own
            shape, z = self.cubing.shape[1:], tile[:1]
            finished = smooth.denoise_box(
                lambda box: start(z + box)[0], shape, tile[1:], unit, _FINISH
            )[None]
        rough = start(tile, 1)
        cells = self.cubing.cells(_for_finish(self.cubing, tile))
        at = boxes.slices(cells, noise.cells)
        assumed = levels[at][..., 0]
        # The finish assumes as much noise as λ says, so it counts less where there is less.
        finished -= rough
        finished *= self.cubing.for_voxels(Patch(np.exp2(np.minimum(assumed, 0)), cells), tile)
        np.add(rough, finished, out=result.view(tile))

        variances = specks.blurred_variances(noise.bands[at], assumed, self.cubing.depth)
        shares = specks.find(removed, Patch(variances, cells), self.cubing, tile)
        if shares is not None:
            result.view(tile)[...] += shares * (self.voxels.view(tile) - result.view(tile))

    def _shrink(
        self,
        noise: LocalNoise,
        levels: Array,
        unit: float,
        number: int,
        last: Patch,
        removed: Patch,
        tile: Box,
    ) -> None:
        checkpoint()
        cubing, reached = self.cubing, _read_by(self.cubing, tile, number)
        scan = _working_patch("adaptive scan", reached, self.real).paste([self.voxels])
        sums = _working_patch("adaptive sums", reached, np.dtype(np.float32), 2)
        sums.array.fill(0)
        kernels.shrink_round(
            scan.array,
            scan.corner,
            1 / unit,
            last.array,
            last.corner,
            (levels, noise.bands, noise.surplus, tuple(start for start, _ in noise.cells)),
            tables(cubing.depth, number),
            cubing.shape,
            tile,
            sums.array,
            sums.corner,
            kernels.new_room(cubing.depth),
        )
        noise_sums, weight_sums = sums.view(tile)
        np.divide(noise_sums, weight_sums, out=removed.view(tile))


def denoise_box(
    read: ReadBox, shape: Shape, box: Box, lam: float, settings: Settings, level: int = 0
) -> Array:
    """Return the denoised box, as `haartv.haar.filters.Filter` describes."""
    return _gather(read, shape, box, level).apply(lam)


def prepare(
    read: ReadBox, shape: Shape, box: Box, settings: Settings, level: int = 0
) -> PreparedBox:
    """Measure the noise, and keep just the voxels that the rounds need."""
    found = _gather(read, shape, box, level)
    if not isinstance(found, Prepared) or not found.noise:
        return found
    near = _needed(found.cubing, found.box)[0]
    return replace(found, voxels=Patch(_compact(found.voxels.view(near)), near))


def _compact(voxels: Array) -> Array:
    """A copy, in 16 bits if that is exact, so that the slab around a slice fits the cache."""
    with np.errstate(invalid="ignore"):
        small = voxels.astype(np.int16 if voxels.min() < 0 else np.uint16)
    is_exact = all(np.array_equal(*planes) for planes in zip(small, voxels, strict=True))
    return small if is_exact else voxels.copy()


def _gather(read: ReadBox, shape: Shape, box: Box, level: int) -> PreparedBox:
    if (long := sum(length > 1 for length in shape)) > 3:
        raise HaarTVError(
            f"The adaptive method works in up to 3 dimensions, and this image has {long}. "
            "Denoise one volume at a time, or use method='vector'."
        )
    if not (cubing := Cubing.of(shape)):  # too small to measure noise in
        return smooth.prepare(read, shape, box, Settings(), level)

    def patch(held: Box) -> Patch:
        return Patch(cubing.turned(read(cubing.picture_box(held, len(shape)))), held)

    own, strengths = cubing.box(box), _PREVIEW_STRENGTHS[cubing.depth]
    if level >= len(strengths):
        voxels, noise, strength = patch(own), None, 0.0
    else:
        cells = cubing.cells(_needed(cubing, own)[0])
        voxels, strength = patch(cubing.voxels_for(cells)), strengths[level]
        noise = cubing.measure(voxels, cells)
    return Prepared(boxes.shape_of(box), own, cubing, voxels, voxels.array.dtype, noise, strength)


def _for_finish(cubing: Cubing, box: Box) -> Box:
    grown = boxes.grow(box, _FINISH_REACH, cubing.shape)
    return grown if cubing.depth > 1 else box[:1] + grown[1:]


def _needed(cubing: Cubing, box: Box) -> list[Box]:
    """What each round reads for ``box``, and then what the finish reads."""
    needed = [_for_finish(cubing, box)]
    for number in reversed(range(len(ROUNDS[cubing.depth]))):
        needed.insert(0, _read_by(cubing, needed[0], number))
    return needed


def _read_by(cubing: Cubing, box: Box, number: int) -> Box:
    """The voxels of those cubes of a round that touch ``box``."""
    spans = []
    shifts = ROUNDS[cubing.depth][number].shifts.T.tolist()
    for (a, b), side, length, along in zip(box, cubing.sides, cubing.shape, shifts, strict=True):
        start = min(a - (a - shift) % side for shift in along)
        stop = max(b + (shift - b) % side for shift in along)
        # A cube that would cross a border of the picture is moved inwards.
        if b > length - side:
            start, stop = min(start, length - side), length
        if a < side:
            start, stop = 0, max(stop, side)
        spans.append((max(0, start), min(length, stop)))
    return tuple(spans)


def _working_patch(name: str, box: Box, dtype: np.dtype[Any], *bands: int) -> Patch:
    shape = (*bands, *boxes.shape_of(box))
    return Patch(scratch(name, math.prod(shape), dtype).reshape(shape), box)


def _assumed_levels(noise: LocalNoise, unit: float) -> Array:
    """For each cell, the log variance to assume in ``unit``, and its excess over the measured."""
    measured = np.maximum(noise.levels - 2 * math.log2(unit), -100, dtype=np.float64)
    assumed = np.minimum((1 - _PULL) * measured, 2 * math.log2(_MOST_ASSUMED))
    return np.stack([assumed, assumed - measured], axis=-1, dtype=np.float32)


def _tiles(box: Box, depth: int) -> list[Box]:
    """Tiles of nearly equal size, in a number that keeps every core busy."""
    lengths = boxes.shape_of(box)
    counts = [-(-n // most) for n, most in zip(lengths, _LARGEST_TILE[depth], strict=True)]
    busy = min(thread_count(), math.prod(lengths) // _SHARED_VOXELS)
    return boxes.split_evenly(box, counts, busy)
