"""Measure a scan's noise: how strong it is, and how far it is smeared along each axis.

Small blocks are cosine-transformed, and the flattest give a power spectrum. Structure can only
add to that spectrum, and mostly at some frequencies, so the noise is fitted to its lower envelope.
Fine grain looks like smeared noise there, but leaves smaller blocks flat, which noise does not.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from haartv.runtime.jit import Array

SAMPLE_VOXELS = 2**19  # enough to measure on

_SIDE, _FLAT_SIDE, _SMALL_SIDE = 8, 16, 4  # of a block in a volume, in an image, between grains
_MOST_VALUES = 600_000  # blocks overlap while they hold no more than this
_FLATTEST, _FLATTEST_SMALL = 0.12, 0.03  # the share of the blocks that is measured
_FEWEST_BLOCKS, _FEWEST_SMALL = 6, 40
_PLATEAU = 1.3
_LEAST_ROOM = 0.85  # the share of the noise's power that the small blocks must show
_CLIPPING = 1.5  # a clipped block keeps about its living share of the power, to this exponent
_MODEL_ERROR = 0.1  # how far real noise strays from the model, in the logarithm of its power
_FLOOR = 0.1  # frequencies with less than this share of the mean power hardly count

# The blurs that are tried, in voxels; a negative one stands for a sharpening filter.
_BLURS = (-0.2, -0.1, 0.0, 0.35, 0.4, 0.45, 0.5, 0.55, 0.6, 0.65, 0.7, 0.8, 0.9, 1.0, 1.15)


class Noise(NamedTuple):
    """White Gaussian noise, filtered along each axis by ``blurs`` and scaled to ``sigma``."""

    sigma: float
    blurs: tuple[float, ...]

    @classmethod
    def from_json(cls, sigma: float, blurs: Sequence[float]) -> Noise:
        if not (0 <= sigma < 1e300 and all(-0.5 <= blur <= 4 for blur in blurs)):
            raise ValueError("the noise is out of range")
        return cls(float(sigma), tuple(map(float, blurs)))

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
    flattest, wider = (_flattest(power, min(len(power), n)) for n in (count, 3 * count))
    # Noise is as strong in every block; where the next flattest have more power, it is structure.
    structured = _around(wider[None])[0] > _PLATEAU * _around(flattest[None])[0]
    small = _power(pieces, alive, _SMALL_SIDE)
    few = min(len(small), max(_FEWEST_SMALL, round(_FLATTEST_SMALL * len(small))))
    return _fit(flattest, count, white, structured, _flattest(small, few) if few else None)


def measure_uniform(pieces: Sequence[Array], alive: Sequence[Array], known: Noise) -> Noise:
    """The noise in ``pieces`` without structure. Where they are thin, its blur is ``known``'s."""
    power = _power(pieces, alive)
    if power.size < 2:
        return known
    return _fit(power.mean(axis=0), len(power), known.blurs, np.zeros(power.shape[1:], bool))


def _power(pieces: Sequence[Array], alive: Sequence[Array], side: int = 0) -> Array:
    """The power spectra of the blocks that are most alive."""
    shape = max(pieces, key=np.size).shape
    side = side or (_SIDE if sum(length > 1 for length in shape) > 2 else _FLAT_SIDE)
    sides, voxels = np.minimum(shape, side).tolist(), sum(piece.size for piece in pieces)
    overlap = max(n for n in (1, 2, 4) if n == 1 or voxels * n ** len(sides) <= _MOST_VALUES)
    blocks = np.concatenate([_blocks(piece, sides, side // overlap) for piece in pieces])
    shares = np.concatenate([_blocks(mask, sides, side // overlap) for mask in alive])
    shares = shares.reshape(len(blocks), -1).mean(axis=1)
    least = np.sort(shares)[-min(len(shares), max(2 * _FEWEST_BLOCKS, len(shares) // 20))]
    usable = shares >= max(0.4, min(least, 0.85))
    waves = blocks[usable].astype(np.float64)
    origin = (slice(None), *(slice(1),) * len(sides))
    waves -= waves[origin].copy()  # so that a constant block has no power at all
    for length in sides:
        waves = np.einsum("bi...,ki->b...k", waves, _cosines(length))
    waves[origin] = 0
    return np.asarray((waves.T**2 / shares[usable] ** _CLIPPING).T)


def _blocks(piece: Array, sides: Sequence[int], stride: int) -> Array:
    if any(n < side for n, side in zip(piece.shape, sides, strict=True)):
        return np.empty((0, *sides), piece.dtype)
    windows = np.lib.stride_tricks.sliding_window_view(piece, tuple(sides))
    return windows[(slice(None, None, stride),) * len(sides)].reshape(-1, *sides)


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
    for _ in range(max(power.shape[1:]) // 2 - 1 | 1):  # an odd number of steps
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


def _model(sides: Sequence[int], choice: Sequence[int]) -> Array:
    """The spectrum, but for its constant, of unit noise with the blurs that ``choice`` numbers."""
    factors = (_spectra(side)[i] for side, i in zip(sides, choice, strict=True))
    return np.asarray(functools.reduce(np.multiply.outer, factors).ravel()[1:])


def _fit(
    power: Array,
    count: int,
    unseen: tuple[float, ...],
    structured: Array,
    ceiling: Array | None = None,
) -> Noise:
    """Fit the mean ``power`` of ``count`` blocks. Thin axes keep their ``unseen`` blur.

    ``ceiling`` is the power of the flattest small blocks, which the noise cannot exceed.
    """
    seen = power.ravel()[1:]
    if not seen.any():
        return Noise(0.0, unseen)
    spread = math.hypot(math.sqrt(2 / count), _MODEL_ERROR)

    @functools.cache
    def misfit(choice: tuple[int, ...]) -> tuple[float, float]:
        model = _model(power.shape, choice)
        ratios = np.sort((seen / model)[model >= min(_FLOOR, model.max())])
        variances = (
            ratios[np.linspace(0, 0.7 * len(ratios), 15).astype(int), None] + 1e-12 * seen.max()
        )
        excess = np.log((seen / variances + _FLOOR) / (model + _FLOOR)) / spread
        # Power above the model may be structure, and costs little; power below it cannot be.
        costs = np.where(excess < 0, 2 * np.hypot(1, excess) - 2, 0.5 * np.log1p(2 * excess**2))
        costs[(excess > 0) & structured.ravel()[1:]] = 0
        best = costs.sum(axis=1).argmin()
        agree = np.abs(excess[best]) < 2.5
        weights = agree * model / (model + _FLOOR) + 1e-300
        cost, variance = float(costs[best].sum()), float(np.average(seen / model, weights=weights))
        if ceiling is None:
            return cost, variance
        claimed = variance * _model(ceiling.shape, choice) + 1e-300
        room = min(1, np.minimum(claimed, ceiling.ravel()[1:]).sum() / claimed.sum() / _LEAST_ROOM)
        return cost + 3 * len(seen) * (1 - room), variance * room

    def descend(choice: tuple[int, ...]) -> tuple[int, ...]:
        for axis in [axis for axis, side in enumerate(power.shape) if side > 2] * 2:
            others = ((*choice[:axis], i, *choice[axis + 1 :]) for i in range(len(_BLURS)))
            choice = min(others, key=misfit)
        return choice

    def alike(across: float, within: float) -> tuple[int, ...]:
        blurs = (across,) * (power.ndim - 2) + (within,) * min(2, power.ndim)
        spans = zip(power.shape, blurs, unseen, strict=True)
        return tuple(_BLURS.index(blur if side > 2 else kept) for side, blur, kept in spans)

    # One axis at a time gets stuck, so start from the best blur for all axes, and for a slice's.
    even = min((alike(blur, blur) for blur in _BLURS), key=misfit)
    in_plane = min((alike(0.0, blur) for blur in _BLURS), key=misfit)
    best = min(descend(even), descend(in_plane), key=misfit)
    return Noise(math.sqrt(misfit(best)[1]), tuple(_BLURS[i] for i in best))
