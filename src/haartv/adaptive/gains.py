"""Load the trained networks that set the gains, and lay them out for the kernel."""

from __future__ import annotations

import functools
from importlib import resources

import numpy as np

from haartv.adaptive.rounds import HIDDEN, ROUNDS
from haartv.haar.cubes import for_kernel
from haartv.noise import cues
from haartv.runtime.jit import Array
from haartv.runtime.lanes import WIDTH


@functools.cache
def tables(depth: int, number: int) -> tuple[Array, ...]:
    """All that `haartv.adaptive.kernels.shrink_round` needs to know of one round."""
    with resources.files(__package__).joinpath("gains.npz").open("rb") as file:
        saved = np.load(file)
        window, weights, biases, output_biases = (
            saved[f"depth{depth}_round{number}_{name}"].astype(np.float32)
            for name in ("window", "weights", "biases", "output_biases")
        )
    this = ROUNDS[depth][number]
    matrices = map(for_kernel, (this.basis, this.basis.T, this.from_bands))
    # Each hidden unit has a bias for each coefficient. The kernel reads 8 of them at a time.
    biases = np.ascontiguousarray(biases.reshape(HIDDEN, -1, WIDTH).swapaxes(0, 1)).ravel()
    places, weights = cues.PLACES[depth], np.ascontiguousarray(weights)
    return this.shifts, *matrices, places, window, weights, biases, output_biases
