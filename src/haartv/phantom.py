"""A generated CT scan of a piston, for the demo, the tests and the benchmarks.

Parts are laid out in coordinates that run from -1 to 1 along each axis, so the piston fills any
shape. Distances are turned into voxels before they become coverage, so edges stay one voxel wide.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from haartv.errors import HaarTVError
from haartv.geometry.boxes import Box, intersect, slices, tiles
from haartv.noise.simulator import scanner_noise
from haartv.runtime.threads import parallel_map

__all__ = ["SPACING", "UNIT", "piston", "scanner_noise"]

SPACING = (0.25, 0.25, 0.25)
UNIT = "mm"

_AIR, _FOAM, _ALUMINIUM, _IRON = 1200.0, 2100.0, 12000.0, 42000.0
_NEIGHBOUR_WEIGHT = 0.1  # gives the noise a correlation of 0.2 between neighbours
_SLAB = 16

# Rings around the z axis, as (top, bottom, inner radius, outer radius).
_Ring = tuple[float, float, float, float]
_BODY = (-0.78, 0.62, -1.0, 0.68)
_HOLLOWS = (
    (-2.0, -0.64, -1.0, 0.30),  # the bowl in the crown
    (-0.36, 2.0, -1.0, 0.54),  # the inside of the skirt
    (-0.58, -0.47, 0.38, 0.46),  # the cooling gallery
    (-0.48, -0.44, 0.61, 2.0),  # two ring grooves
    (-0.37, -0.32, 0.61, 2.0),
)
_IRON_RING = (-0.68, -0.56, 0.57, 0.68)
_TOP_GROOVE = (-0.64, -0.60, 0.62, 2.0)
_HOLDER = (0.40, 0.92, -1.0, 0.88)
_HOLDER_SEAT = (-2.0, 0.62, -1.0, 0.69)
_PIN_RADIUS, _BOSS_RADIUS, _BOSS_FACE = 0.15, 0.30, 0.22

# Flaws in the aluminium: a centre (z, y, x) and a radius, and for a crack its normal too.
_PORES = (
    ((0.0, 0.22, 0.40), 0.030),
    ((0.0, 0.25, 0.31), 0.012),
    ((0.0, -0.23, -0.44), 0.020),
    ((0.0, -0.60, 0.08), 0.016),
    ((0.0, 0.58, -0.17), 0.009),
    ((-0.50, 0.0, 0.12), 0.028),
    ((-0.45, 0.0, -0.20), 0.014),
    ((-0.54, 0.18, 0.0), 0.018),
    ((-0.43, -0.26, 0.0), 0.010),
    ((0.22, 0.0, 0.42), 0.016),
)
_CRACKS = (
    ((0.0, 0.22, -0.38), 0.13, (0.1, 0.5, 0.86)),
    ((0.0, -0.42, 0.44), 0.12, (0.0, 0.8, 0.6)),
    ((-0.56, 0.0, -0.05), 0.14, (0.36, 0.48, 0.8)),
)
_CRACK_OPENING = 0.6  # voxels


def piston(
    shape: Sequence[int] = (208, 232, 232),
    noise: float = 330.0,
    seed: int = 0,
    *,
    ct_noise: bool = False,
) -> NDArray[np.uint16]:
    """Generate an aluminium piston with an iron ring, pores and cracks, standing in foam.

    Parameters
    ----------
    shape : sequence of int
        The number of voxels along z, y and x.
    noise : float
        The standard deviation of the noise, in grey values. 0 gives the truth.
    seed : int
        Chooses the noise. The piston is the same for every seed.
    ct_noise : bool
        Whether the noise is that of a scanner, as `scanner_noise` makes it. Otherwise it is
        Gaussian, and equally strong everywhere.

    Returns
    -------
    numpy.ndarray
        The scan, as uint16 of that shape. Voxels outside the cylindrical field of view are 0.

    Raises
    ------
    HaarTVError
        If the shape does not have three lengths, or the noise is negative.
    """
    if len(shape) != 3 or min(shape) < 1:
        raise HaarTVError(f"Cannot make a piston of shape {shape}. Give three lengths: z, y, x.")
    if not 0 <= noise < math.inf:
        raise HaarTVError(f"Cannot use noise={noise}. Give 0 or a positive number.")
    scene = _Scene(shape)
    if ct_noise and noise:
        truth = piston(shape, noise=0)
        above_air = np.maximum(truth, np.float32(_AIR))
        noisy = truth + scanner_noise(above_air, noise, seed=seed) * (scene.radius <= 1)
        return np.asarray(np.rint(np.clip(noisy, 0, 65535)), np.uint16)
    scan = np.empty(shape, np.uint16)

    def fill(slab: Box) -> None:
        start, stop = slab[0]
        values = scene.render(start, stop)
        if noise:
            values += _unit_noise(start, stop, values.shape[1:], seed) * np.float32(noise)
        values *= scene.radius <= 1
        scan[start:stop] = np.rint(np.clip(values, 0, 65535, out=values), out=values)

    parallel_map(fill, tiles(((0, shape[0]),), (_SLAB,)))
    return scan


def _coverage(depth: NDArray[Any]) -> NDArray[Any]:
    """The share of a voxel within a body, from how many voxels deep its centre lies."""
    return np.asarray(np.clip(depth + 0.5, 0, 1), np.float32)


class _Scene:
    def __init__(self, shape: Sequence[int]) -> None:
        self.shape = tuple(shape)
        self.z, self.y, self.x = (
            ((2 * np.arange(n) + 1) / n - 1).astype(np.float32) for n in shape
        )
        self.radius = np.hypot(self.y[:, None], self.x)
        self.per_z = shape[0] / 2
        self.per_radius = max(shape[1:]) / 2
        # Round parts are drawn once along a finely sampled radius, and looked up from there.
        samples = 16 * self.per_radius
        self.radial_index = np.rint(self.radius * samples).astype(np.intp)
        self.radii = (np.arange(self.radial_index.max() + 1) / samples).astype(np.float32)

    def render(self, start: int, stop: int) -> NDArray[Any]:
        z = self.z[start:stop, None]
        body = self._ring(z, _BODY)
        metal = body * (1 - self._ring(z, _TOP_GROOVE))
        for hollow in _HOLLOWS:
            metal *= 1 - self._ring(z, hollow)
        iron = self._ring(z, _IRON_RING) * (1 - self._ring(z, _TOP_GROOVE))
        foam = self._ring(z, _HOLDER) * (1 - self._ring(z, _HOLDER_SEAT))
        others = _AIR + foam * (_FOAM - _AIR) + iron * (_IRON - _ALUMINIUM)

        values = np.take(metal, self.radial_index, axis=1)
        if z.min() < _BOSS_RADIUS + 1 / self.per_radius:
            self._add_bosses(values, z, body)
        self._cut_flaws(values, start)
        values *= _ALUMINIUM - _AIR
        values += np.take(others, self.radial_index, axis=1)
        return values

    def _ring(self, z: NDArray[Any], ring: _Ring) -> NDArray[Any]:
        top, bottom, inner, outer = ring
        along = _coverage(np.minimum(z - top, bottom - z) * self.per_z)
        across = _coverage(np.minimum(self.radii - inner, outer - self.radii) * self.per_radius)
        return np.outer(along, across)

    def _add_bosses(self, metal: NDArray[Any], z: NDArray[Any], body: NDArray[Any]) -> None:
        """Hang two bosses from the crown, and bore the pin's hole through them along x."""
        from_hanger = np.hypot(np.maximum(z, 0), self.y)
        hanger = _coverage((_BOSS_RADIUS - from_hanger) * self.per_radius) * (z > -0.42)
        ends = _coverage((np.abs(self.x) - _BOSS_FACE) * self.per_radius)
        inside = body * _coverage((0.58 - self.radii) * self.per_radius)
        bosses = np.take(inside, self.radial_index, axis=1)
        bosses *= hanger[:, :, None]
        bosses *= ends
        np.maximum(metal, bosses, out=metal)
        metal *= _coverage((np.hypot(z, self.y) - _PIN_RADIUS) * self.per_radius)[:, :, None]

    def _cut_flaws(self, metal: NDArray[Any], start: int) -> None:
        slab = ((start, start + len(metal)), (0, self.shape[1]), (0, self.shape[2]))
        for centre, size, normal in (*((*pore, None) for pore in _PORES), *_CRACKS):
            radius = size * min(self.shape[1:]) / 2
            middle = [(c + 1) * n / 2 - 0.5 for c, n in zip(centre, self.shape, strict=True)]
            around = tuple((int(m - radius) - 1, int(m + radius) + 3) for m in middle)
            if (box := intersect(around, slab)) is None:
                continue
            offsets = [at - m for at, m in zip(np.ogrid[slices(box)], middle, strict=True)]
            flaw = _coverage(radius - np.sqrt(sum(offset**2 for offset in offsets)))
            if normal is not None:
                off_plane = np.abs(sum(o * n for o, n in zip(offsets, normal, strict=True)))
                flaw *= _CRACK_OPENING * np.clip(1 - off_plane, 0, 1)
            metal[slices(box, slab)] *= 1 - flaw


def _unit_noise(start: int, stop: int, plane: Sequence[int], seed: int) -> NDArray[Any]:
    """Slightly blurred Gaussian noise. Each plane has its own seed, so that slabs join up."""
    noise = np.empty((stop - start + 2, plane[0] + 2, plane[1] + 2), np.float32)
    for z, white in enumerate(noise, start):
        np.random.default_rng([seed, z]).standard_normal(out=white, dtype=np.float32)
    for axis in range(3):
        along = np.moveaxis(noise, axis, 0)
        blurred = along[:-2] + along[2:]
        blurred *= _NEIGHBOUR_WEIGHT
        blurred += along[1:-1]
        noise = np.moveaxis(blurred, 0, axis)
    noise *= (1 + 2 * _NEIGHBOUR_WEIGHT**2) ** -1.5
    return noise
