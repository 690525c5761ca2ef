"""The rounds of the adaptive method: the basis of each, and the grids of cubes that it uses."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from haartv.haar.cubes import SIDE, cosines, haar_functions
from haartv.noise.cues import band_shapes
from haartv.runtime.jit import Array

HIDDEN = 10  # units in the small network that sets the gains
RATIO_FLOOR, LOG_CEILING = 2.0**-6, 14.0  # for the power of a coefficient over that of the noise
RATIO_CEILING = 256.0  # for one coefficient in a cube's mean
LEAST_DOUBT = 0.01


class Round(NamedTuple):
    basis: Array
    shifts: Array  # from a cell's first voxel to that of each of its cubes, along z, y and x

    @property
    def from_bands(self) -> Array:
        """Along one axis, the matrix that takes the bands of a spectrum to this basis."""
        return np.asarray((self.basis @ cosines().T) ** 2 @ band_shapes())


def _rounds(*shifts: list[tuple[int, int, int]]) -> list[Round]:
    # Cosines suit layers and soft grain, and Haar functions suit sharp edges.
    bases = cosines(), haar_functions(), cosines()
    return list(map(Round, bases, map(np.array, shifts)))


# By the depth of a cube. The shifts differ in parity along each axis, and from round to round.
# Only the last round gives voxels, so the others need fewer grids.
ROUNDS = {
    SIDE: _rounds(
        [(-4, -4, -4), (0, 1, -1)],
        [(-2, -2, -2), (3, 1, 1)],
        [(-3, -1, 2), (-2, 3, -1), (1, -4, 3), (2, 0, -2)],
    ),
    1: _rounds(
        [(0, -4, -4), (0, 1, -1)],
        [(0, -2, -2), (0, 3, 1)],
        [(0, 0, -3), (0, 2, 2), (0, -3, 0), (0, -1, 3)],
    ),
}
