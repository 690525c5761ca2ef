"""Measure a scan's noise: how strong it is, and how far it is smeared along each axis.

Small blocks are cosine-transformed, and the flattest give a power spectrum. Structure can only
add to that spectrum, and mostly at some frequencies, so the noise is fitted to its lower envelope.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from haartv.jit import Array

_SIDE = 8
_FLATTEST = 0.2  # the share of the blocks that is measured
_FEWEST_BLOCKS = 6
_PLATEAU = 1.3
_DOUBT = 0.0
_MODEL_ERROR = 0.1  # how far real noise strays from the model, in the logarithm of its power
_NEIGHBOURHOOD = 3  # steps between frequencies; odd, to end on the other parity
_FLOOR = 0.1  # frequencies with less than this share of the mean power hardly count

# The blurs that are tried, in voxels; a negative one stands for a sharpening filter.
_BLURS = (
    -0.2,
    -0.1,
    0.0,
    0.35,
    0.4,
    0.45,
    0.5,
    0.55,
    0.6,
    0.65,
    0.7,
    0.8,
    0.9,
    1.0,
    1.15,
    1.3,
    1.5,
)


class Noise(NamedTuple):
    """White Gaussian noise, filtered along each axis by ``blurs`` and scaled to ``sigma``."""

    sigma: float
    blurs: tuple[float, ...]

    def draw(self, shape: Sequence[int], rng: np.random.Generator) -> Array:
        """A sample, in units of ``sigma``."""
        filters = [_taps(blur) for blur in self.blurs]
        padded = [n + len(taps) - 1 for n, taps in zip(shape, filters, strict=True)]
        noise = rng.standard_normal(padded, np.float32)
        for axis, taps in enumerate(filters):
            lines, weights = noise.swapaxes(0, axis), taps.astype(np.float32)
            parts = (weight * lines[i : i + shape[axis]] for i, weight in enumerate(weights))
            noise = functools.reduce(np.add, parts).swapaxes(0, axis)
        return np.ascontiguousarray(noise)


def measure(pieces: Sequence[Array], alive: Sequence[Array]) -> Noise:
    """The noise in ``pieces`` of a scan, where it is ``alive``: neither clipped nor masked."""
    power, white = _power(pieces, alive), (0.0,) * pieces[0].ndim
    if power.size < 2:
        return Noise(0.0, white)
    count = min(len(power), max(_FEWEST_BLOCKS, round(_FLATTEST * len(power))))
    flattest, wider = (_flattest(power, min(len(power), n)) for n in (count, 5 * count // 2))
    # Noise is as strong in every block; where the next flattest have more power, it is structure.
    doubtful = _around(wider[None])[0] > _PLATEAU * _around(flattest[None])[0]
    return _fit(flattest, count, white, doubtful)


def measure_uniform(pieces: Sequence[Array], alive: Sequence[Array], known: Noise) -> Noise:
    """The noise in ``pieces`` without structure. Where they are thin, its blur is ``known``'s."""
    power = _power(pieces, alive)
    if power.size < 2:
        return known
    return _fit(power.mean(axis=0), len(power), known.blurs, np.zeros(power.shape[1:], bool))


def _power(pieces: Sequence[Array], alive: Sequence[Array]) -> Array:
    """The power spectra of the blocks that are most alive."""
    sides = np.minimum(max(pieces, key=np.size).shape, _SIDE).tolist()
    blocks = np.concatenate([_blocks(piece, sides) for piece in pieces])
    shares = np.concatenate([_blocks(mask, sides) for mask in alive])
    shares = shares.reshape(len(blocks), -1).mean(axis=1)
    least = np.sort(shares)[-min(len(shares), max(2 * _FEWEST_BLOCKS, len(shares) // 20))]
    waves = blocks[shares >= max(0.4, min(least, 0.98))].astype(np.float64)
    origin = (slice(None), *(slice(1),) * len(sides))
    waves -= waves[origin].copy()  # so that a constant block has no power at all
    for side in sides:
        waves = np.einsum("bi...,ki->b...k", waves, _cosines(side))
    waves[origin] = 0
    return np.asarray(waves**2)


def _blocks(piece: Array, sides: Sequence[int]) -> Array:
    if any(n < side for n, side in zip(piece.shape, sides, strict=True)):
        return np.empty((0, *sides), piece.dtype)
    windows = np.lib.stride_tricks.sliding_window_view(piece, tuple(sides))
    return windows[tuple(slice(None, None, side) for side in sides)].reshape(-1, *sides)


def _cosines(side: int) -> Array:
    rows = np.cos(np.outer(np.arange(side), np.arange(side) + 0.5) * np.pi / side)
    return np.asarray(rows / np.linalg.norm(rows, axis=1, keepdims=True))


def _flattest(power: Array, count: int) -> Array:
    """At each frequency, the mean power of the blocks that are flattest around that frequency.

    So layers that run one way in a block hide only some of its frequencies. A frequency is judged
    by those of the other parity, whose noise is independent of its own; otherwise the choice
    would favour blocks whose noise happens to be low.
    """
    chosen = np.argpartition(_around(power), count - 1, axis=0)[:count]
    return np.asarray(np.take_along_axis(power, chosen, axis=0).mean(axis=0))


def _around(power: Array) -> Array:
    """A weighted sum over the frequencies of the other parity near each one."""
    for _ in range(_NEIGHBOURHOOD):
        sums = np.zeros_like(power)
        for axis in range(1, power.ndim):
            sums.swapaxes(0, axis)[1:] += power.swapaxes(0, axis)[:-1]
            sums.swapaxes(0, axis)[:-1] += power.swapaxes(0, axis)[1:]
        power = sums
    return power


def _taps(blur: float) -> Array:
    if blur <= 0:
        taps = np.array([blur, 1, blur] if blur else [1.0])
    else:
        taps = np.exp(-0.5 * (np.arange(-int(3 * blur), int(3 * blur) + 1) / blur) ** 2)
    return np.asarray(taps / np.linalg.norm(taps))


@functools.cache
def _spectra(side: int) -> Array:
    """For each of the blurs, the variance of each cosine's coefficient."""
    filtered = [[np.convolve(wave, _taps(blur)) for wave in _cosines(side)] for blur in _BLURS]
    return np.array([np.square(waves).sum(axis=1) for waves in filtered])


def _fit(power: Array, count: int, unseen: tuple[float, ...], doubtful: Array) -> Noise:
    """Fit the mean ``power`` of ``count`` blocks. Thin axes keep their ``unseen`` blur."""
    seen = power.ravel()[1:]
    if not seen.any():
        return Noise(0.0, unseen)
    spread = math.hypot(math.sqrt(2 / count), _MODEL_ERROR)

    @functools.cache
    def misfit(choice: tuple[int, ...]) -> tuple[float, float]:
        factors = (_spectra(side)[i] for side, i in zip(power.shape, choice, strict=True))
        model = functools.reduce(np.multiply.outer, factors).ravel()[1:]
        ratios = np.sort((seen / model)[model >= min(_FLOOR, model.max())])
        variances = (
            ratios[np.linspace(0, 0.7 * len(ratios), 15).astype(int), None] + 1e-12 * seen.max()
        )
        excess = np.log((seen / variances + _FLOOR) / (model + _FLOOR)) / spread
        # Power above the model may be structure, and costs little; power below it cannot be.
        costs = np.where(excess < 0, 2 * np.hypot(1, excess) - 2, 0.5 * np.log1p(2 * excess**2))
        costs[(excess > 0) & doubtful.ravel()[1:]] *= _DOUBT
        best = costs.sum(axis=1).argmin()
        agree = np.abs(excess[best]) < 2.5
        weights = agree * model / (model + _FLOOR) + 1e-300
        return float(costs[best].sum()), float(np.average(seen / model, weights=weights))

    def descend(choice: tuple[int, ...]) -> tuple[int, ...]:
        for axis in [axis for axis, side in enumerate(power.shape) if side > 2] * 2:
            others = ((*choice[:axis], i, *choice[axis + 1 :]) for i in range(len(_BLURS)))
            choice = min(others, key=misfit)
        return choice

    starts = (
        tuple(
            _BLURS.index(blur if n > 2 else kept)
            for n, kept in zip(power.shape, unseen, strict=True)
        )
        for blur in (0.0, 0.7)
    )
    best = min(map(descend, starts), key=misfit)
    return Noise(math.sqrt(misfit(best)[1]), tuple(_BLURS[i] for i in best))
