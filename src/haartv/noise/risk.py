"""Choose λ by Stein's unbiased estimate of the error, which needs no noise-free picture."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from dataclasses import asdict

import numpy as np

from haartv.haar.denoising import denoise
from haartv.haar.shrinkage import threshold
from haartv.runtime.jit import Array
from haartv.runtime.threads import parallel_map
from haartv.settings import Settings

# The probe's size, as a share of the noise. The jump that sparsify makes needs a large one.
_NUDGE, _SPARSIFY_NUDGE = 0.02, 0.15
_PROBE_VOXELS = 2**17  # small pieces are probed more than once
_OCTAVES = 14  # how far from its start the search goes
# The least gain that justifies doubling λ, in variances of the noise. A method that shrinks on one
# grid leaves much more of the noise, and its error is nearly the same for all large λ.
_WORTHWHILE, _WORTHWHILE_ON_ONE_GRID = 2e-4, 4e-3


def least_risk(
    pieces: Sequence[Array],
    draw: Callable[[np.random.Generator], Sequence[Array]],
    sigma: float,
    settings: Settings,
    unseen: float = 0.0,
) -> float:
    """The λ that leaves the least error in ``pieces``.

    ``draw`` gives a sample of each piece's noise, in units of ``sigma``. ``unseen`` is the share
    of the noise's variance that those samples lack, and that only a larger λ removes.
    """
    if not (start := _start(pieces[0].ndim, settings)):
        return 0.0
    rng, keywords = np.random.default_rng(0), asdict(settings)
    repeats = min(4, -(-_PROBE_VOXELS // sum(piece.size for piece in pieces)))
    # In units of the noise and around zero, float32 is enough for any data.
    pictures = [((p - p.mean(dtype=np.float64)) / sigma).astype(np.float32) for p in pieces]
    trials = [pair for _ in range(repeats) for pair in zip(pictures, draw(rng), strict=True)]
    nudge = _SPARSIFY_NUDGE if settings.sparsify and settings.traits.sparsifies else _NUDGE
    worthwhile = _WORTHWHILE if settings.traits.filter else _WORTHWHILE_ON_ONE_GRID
    voxels = max(1, sum(np.count_nonzero(probe) for _, probe in trials))

    @functools.cache
    def risk(octave: float) -> float:
        def of(trial: tuple[Array, Array]) -> float:
            picture, probe = trial
            result = denoise(picture, start * 2**octave, **keywords)
            response = denoise(picture + nudge * probe, start * 2**octave, **keywords) - result
            result -= picture
            return float(np.square(result).sum()) + 2 / nudge * float((probe * response).sum())

        left = unseen / (1 + 2 ** (4 * octave))
        return sum(parallel_map(of, trials)) / voxels + left + worthwhile * octave

    best = 0.0
    for step in (1, 0.5, 0.25):
        for way in (step, -step):
            while abs(best) < _OCTAVES and risk(best + way) < risk(best):
                best += way
    return float(sigma * start * 2**best)


def _start(ndim: int, settings: Settings) -> float:
    """The λ that puts the finest threshold at twice the noise; 0 if there is no threshold."""
    if settings.traits.filter and isinstance(settings.weights, str):
        return 3.0
    weights = (threshold(1, level, ndim, settings) for level in range(1, settings.depth + 1))
    return next((2 / weight for weight in weights if weight), 0.0)
