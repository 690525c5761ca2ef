"""Noise that is equally strong everywhere, as a store records it or a uniform region shows it."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from haartv.runtime.jit import Array

# The blurs that noise is described by, in voxels. A negative one stands for a sharpening filter.
_BLURS = (-0.3, -0.2, -0.1, 0.0, *np.arange(0.35, 1.51, 0.05).round(2).tolist())


class Noise(NamedTuple):
    """White Gaussian noise, filtered along each axis by ``blurs`` and scaled to ``sigma``."""

    sigma: float
    blurs: tuple[float, ...]

    @classmethod
    def from_json(cls, sigma: float, blurs: Sequence[float]) -> Noise:
        if not (0 <= sigma < 1e300 and all(-0.5 <= blur <= 4 for blur in blurs)):
            raise ValueError("the noise is out of range")
        return cls(float(sigma), tuple(map(float, blurs)))

    @classmethod
    def like(
        cls, samples: Sequence[Array], alive: Sequence[Array], known: Noise | None = None
    ) -> Noise:
        """Describe ``samples`` of pure noise. ``known`` gives the blur along axes of length 1."""
        centred = [
            np.where(mask, sample - sample[mask].mean(dtype=np.float64), 0)
            for sample, mask in zip(samples, alive, strict=True)
            if mask.any()
        ]
        blurs = list(known.blurs if known else (0.0,) * samples[0].ndim)
        unit = max((float(np.abs(sample).max()) for sample in centred), default=0.0)
        if not unit:
            return cls(0.0, tuple(blurs))
        centred = [sample / unit for sample in centred]
        for axis in range(len(blurs)):
            lines = [sample.swapaxes(0, axis) for sample in centred]
            power = sum(np.square(a[1:]).sum() + np.square(a[:-1]).sum() for a in lines) / 2
            if power:
                blurs[axis] = _blur_with(sum((a[1:] * a[:-1]).sum() for a in lines) / power)
        energy = sum(np.square(sample).sum() for sample in centred)
        return cls(unit * float(energy / sum(map(np.count_nonzero, alive))) ** 0.5, tuple(blurs))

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


def _taps(blur: float) -> Array:
    if blur <= 0:
        taps = np.array([blur, 1, blur] if blur else [1.0])
    else:
        taps = np.exp(-0.5 * (np.arange(-int(3 * blur), int(3 * blur) + 1) / blur) ** 2)
    return np.asarray(taps / np.linalg.norm(taps))


def _blur_with(correlation: float) -> float:
    """The blur that gives neighbouring voxels about this correlation."""
    return float(min(_BLURS, key=lambda b: abs(_taps(b)[1:] @ _taps(b)[:-1] - correlation)))
