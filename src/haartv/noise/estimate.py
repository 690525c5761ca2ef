"""Sum up the noise in some pieces of a scan as that of the object in them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from haartv.geometry.boxes import slices, whole
from haartv.noise.flats import alive_masks, is_drawn
from haartv.noise.local import LocalNoise, measure_all
from haartv.noise.spectrum import Noise
from haartv.runtime.jit import Array
from haartv.runtime.threads import parallel_map

SAMPLE_VOXELS = 2**19  # enough to measure on

_HOT = 8.0  # times the usual large step between neighbours; a voxel that stands out more is hot
_TRUSTED_QUANTILE = 0.95  # the few cells with more noise than this may hold structure instead
_MEDIAN_STEP = 0.954  # between two samples of Gaussian noise, in standard deviations


@dataclass(frozen=True)
class Estimate:
    """The noise in ``pieces``, which are rid of hot voxels and of padding that lies far off."""

    pieces: list[Array]
    alive: list[Array]  # where the voxels can hold noise
    local: list[LocalNoise | None]  # None for a piece that is too small
    sigma: float  # the standard deviation in the object
    clarity: float  # from 0 to 1: how much of the power is noise, at the frequencies where most is
    cells: float  # how many cells that rests on
    fill: float = 1.0  # the mean share of the voxels that are alive, in the cells that have any

    def draw(self, rng: np.random.Generator) -> list[Array]:
        """For each piece a sample of its noise, in units of ``sigma``."""
        samples = []
        for piece, mask, local in zip(self.pieces, self.alive, self.local, strict=True):
            if local:
                sample = local.draw(rng, self.sigma)[slices(whole(local.cubing.shape))]
                samples.append(
                    local.cubing.turned_back(sample, piece.shape) * _with_neighbours(mask)
                )
            else:
                samples.append(rng.standard_normal(piece.shape, np.float32) * mask)
        return samples

    def as_even_noise(self) -> Noise:
        if not self.sigma:
            return Noise(0.0, (0.0,) * self.pieces[0].ndim)
        drawn = Noise.like(self.draw(np.random.default_rng(0)), self.alive)
        return Noise(self.sigma, drawn.blurs)


def estimate(pieces: Sequence[Array], valid: Sequence[Array] | None = None) -> Estimate:
    """Measure the noise. Each piece must have some voxel that is ``valid``."""
    cleaned, alive = _cleaned(pieces, valid or [np.ones(piece.shape, bool) for piece in pieces])
    if is_drawn(cleaned):
        return Estimate(cleaned, alive, [None] * len(pieces), 0.0, 0.0, 0)
    local = parallel_map(measure_all, cleaned)
    measured = [(piece, noise) for piece, noise in zip(cleaned, local, strict=True) if noise]
    if not any(noise.alive.any() for _, noise in measured):
        return Estimate(cleaned, alive, [None] * len(pieces), _from_steps(cleaned), 1.0, 0)
    cells = [
        (_cell_means(piece, noise), noise.deviations, noise.shares, noise.alive)
        for piece, noise in measured
    ]
    means, deviations, shares, life = (
        np.concatenate([values.ravel() for values in column], dtype=np.float64)
        for column in zip(*cells, strict=True)
    )
    weights = life**2
    in_object = weights * (means >= brightness_split(means[weights > 0]))
    sigma = max(_typical(deviations, in_object), _typical(deviations, weights))
    clarity = float(np.average(shares, weights=weights * np.minimum(deviations / sigma, 1) ** 2))
    fill = float(life[life > 0].mean())
    return Estimate(cleaned, alive, local, sigma, clarity, float(weights.sum()), fill)


def brightness_split(values: Array) -> float:
    """A grey value between the air and the object: halfway between the means on its two sides."""
    split = min(float(values.mean()), float(values.max()))
    for _ in range(20):
        if (below := values < split).any():
            split = float(values[below].mean() + values[~below].mean()) / 2
    return split


def _cleaned(pieces: Sequence[Array], valid: Sequence[Array]) -> tuple[list[Array], list[Array]]:
    lowest = min(piece[mask].min() for piece, mask in zip(pieces, valid, strict=True))
    filled = [np.where(mask, piece, lowest) for piece, mask in zip(pieces, valid, strict=True)]
    filled = parallel_map(_without_hot_voxels, filled)
    alive = [mask & known for mask, known in zip(alive_masks(filled), valid, strict=True)]
    living = np.concatenate([piece[mask] for piece, mask in zip(filled, alive, strict=True)])
    if living.size and living.min() < living.max():
        filled = [np.clip(piece, living.min(), living.max()) for piece in filled]
    return filled, alive


def _with_neighbours(alive: Array) -> Array:
    """Where noise is clipped, the clipped voxels lie among the others and are part of it."""
    wider = alive.copy()
    for axis in range(alive.ndim):
        source, target = alive.swapaxes(0, axis), wider.swapaxes(0, axis)
        target[1:] |= source[:-1]
        target[:-1] |= source[1:]
    return wider


def _without_hot_voxels(piece: Array) -> Array:
    """Move a voxel that lies far outside the range of its neighbours into that range."""
    if piece.ndim < 2 or min(piece.shape[-2:]) < 3:
        return piece
    padded = np.pad(piece, [(0, 0)] * (piece.ndim - 2) + [(1, 1)] * 2, mode="reflect")
    around = (
        padded[..., 2:, 1:-1],
        padded[..., :-2, 1:-1],
        padded[..., 1:-1, 2:],
        padded[..., 1:-1, :-2],
    )
    steps = np.abs(piece - around[0]).ravel()[::7]
    if not steps.any():
        return piece
    tamed = np.clip(piece, np.minimum.reduce(around), np.maximum.reduce(around))
    return np.where(np.abs(piece - tamed) > _HOT * np.quantile(steps[steps > 0], 0.6), tamed, piece)


def _cell_means(piece: Array, noise: LocalNoise) -> Array:
    means = noise.cubing.turned(piece).astype(np.float64)
    for axis, side in enumerate(noise.cubing.sides):
        starts = np.arange(0, means.shape[axis], side)
        counts = np.diff(starts, append=means.shape[axis]).reshape(-1, *[1] * (2 - axis))
        means = np.add.reduceat(means, starts, axis) / counts
    return means


def _typical(deviations: Array, weights: Array) -> float:
    """The root mean square, in which a few very large values count for no more than the rest."""
    cap = np.quantile(deviations, _TRUSTED_QUANTILE, weights=weights, method="inverted_cdf")
    squares = np.minimum(deviations / cap, 1) ** 2
    return float(cap * np.sqrt(np.average(squares, weights=weights)))


def _from_steps(pieces: Sequence[Array]) -> float:
    """For pieces that are too small for cells: take the noise to be white."""
    steps = [np.diff(piece, axis=int(np.argmax(piece.shape))).ravel() for piece in pieces]
    joined = np.concatenate(steps)
    return (
        float(np.median(np.abs(joined - np.median(joined)))) / _MEDIAN_STEP if joined.size else 0.0
    )
