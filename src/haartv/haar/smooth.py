"""``method="smooth"``: Haar shrinkage averaged over every shift of the grid."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from haartv import boxes
from haartv.boxes import Box, Shape
from haartv.errors import HaarTVError
from haartv.jit import Array
from haartv.settings import Settings

HALO = 7


@dataclass(frozen=True)
class Prepared:
    """The voxels in and around a box, ready for any λ. Thread-safe."""

    padded: Array
    levels: int

    @property
    def nbytes(self) -> int:
        return self.padded.nbytes

    def apply(self, lam: float) -> Array:
        wide = self.padded.dtype.itemsize > (4 if self.padded.dtype.kind == "f" else 2)
        picture = self.padded.astype(np.float64 if wide else np.float32)
        if lam:
            picture -= _removed(picture, lam, 0, self.levels)
        return picture[(slice(HALO, -HALO),) * picture.ndim].copy()


def _removed(picture: Array, lam: float, level: int, levels: int) -> Array:
    if level >= levels:
        return np.zeros_like(picture)
    bands = [picture]
    for axis in range(picture.ndim):
        bands = [(b + s * np.roll(b, 1 << level, axis)) / 2 for b in bands for s in (1, -1)]
    energy = sum((b * (4.0**level * 2 / lam)) ** 2 for b in bands[1:])
    bands = [_removed(bands[0], lam, level + 1, levels)] + [b / (1 + energy**2) for b in bands[1:]]
    for axis in reversed(range(picture.ndim)):
        pairs = zip(bands[::2], bands[1::2], strict=True)
        bands = [(a + d + np.roll(a - d, -(1 << level), axis)) / 2 for a, d in pairs]
    return bands[0]


def prepare(
    read: Callable[[Box], Array], shape: Shape, box: Box, settings: Settings, level: int = 0
) -> Prepared:
    if len(shape) > 3:
        raise HaarTVError("The smooth method takes 1 to 3 dimensions. Use method='vector'.")
    grown = boxes.grow(box, HALO, shape)
    missing = [(HALO - a + c, HALO - d + b) for (a, b), (c, d) in zip(box, grown, strict=True)]
    return Prepared(np.pad(read(grown), missing, "symmetric"), min(3, settings.depth) - level)


def denoise_box(
    read: Callable[[Box], Array],
    shape: Shape,
    box: Box,
    lam: float,
    settings: Settings,
    level: int = 0,
) -> Array:
    return prepare(read, shape, box, settings, level).apply(lam)
