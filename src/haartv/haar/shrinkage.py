"""The rules that shrink a cell's details, and their thresholds."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from haartv.haar.transform import orthonormal_factor
from haartv.runtime.jit import Array, bare_helper, bare_kernel
from haartv.runtime.lanes import WIDTH, as_lanes, load_some, square_root, store_some, where
from haartv.runtime.threads import parallel_map, spans
from haartv.settings import Settings


def level_weight(level: int, depth: int) -> float:
    """μ_k, which sums to 1 over the levels 1 to ``depth``."""
    return 2.0 ** (1 - level) / (2 - 2.0 ** (1 - depth))


def tv_factor(level: int, ndim: int) -> float:
    """w_k, which turns a level's sum of orthonormal gradient norms into total variation."""
    return float(2.0 ** (2 + level * (ndim / 2 - 1)))


def threshold(lam: float, level: int, ndim: int, settings: Settings) -> float:
    """τ_k, for orthonormal coefficients. It is 0 above the depth."""
    if level > settings.depth:
        return 0.0
    if not isinstance(settings.weights, str):
        return lam * settings.weights[level - 1]
    if settings.traits.componentwise:
        return lam
    tau = lam * level_weight(level, settings.depth)
    return tau * tv_factor(level, ndim) if settings.weights == "rof" else tau


class Rule(NamedTuple):
    """What to do to the mean-normalised details of one level."""

    tau: float = 0.0
    componentwise: bool = False
    sparsify: bool = False

    @classmethod
    def at(cls, level: int, ndim: int, lam: float, settings: Settings) -> Rule:
        tau = threshold(lam, level, ndim, settings) / orthonormal_factor(level, ndim)
        return cls(tau, settings.traits.componentwise, settings.sparsify) if tau else cls()

    def constants(self, dtype: Any, unit: float = 1.0) -> Array:
        """The numbers that the kernels need, for details that count in ``unit``.

        Details are compared with τ after scaling both by a power of two that brings τ near 1:
        that is exact, and their squares cannot overflow or vanish where it matters.
        """
        limit = 1e37 if dtype == np.float32 else 1e300
        tau = min(max(self.tau / unit, 1 / limit), limit) if self.tau else 0.0
        mantissa, exponent = math.frexp(tau)
        dropped = 0.0 if self.sparsify else unit
        return np.array([unit, tau, math.ldexp(1.0, -exponent), mantissa, dropped], dtype)


@bare_helper
def vector_gains(norm_squared: Any, tau: Any, unit: Any, dropped: Any) -> Any:
    """In lanes, the factors for a cell's gradient and its mixed details, both times ``unit``."""
    norm = square_root(norm_squared)
    kept = norm > tau
    return where(kept, unit - unit * tau / norm, 0), where(kept, unit, dropped)


@bare_helper
def soft(detail: Any, tau: Any) -> Any:
    return where(detail > tau, detail - tau, where(detail < -tau, detail + tau, 0))


def shrink(details: Array, rule: Rule) -> None:
    """Shrink contiguous float ``details`` of shape (2^s - 1, *cells) in place."""
    if rule.tau:
        flat, constants = details.reshape(len(details), -1), rule.constants(details.dtype)
        parallel_map(
            lambda span: _shrink(flat, constants, rule.componentwise, *span),
            spans(flat.shape[1], len(flat)),
        )


@bare_kernel
def _shrink(details: Array, constants: Array, componentwise: bool, start: int, stop: int) -> None:
    real, (bands, count) = details.dtype.type, details.shape
    unit, tau, scale = as_lanes(constants[0], real), constants[1], constants[2]
    for i in range(start, stop, WIDTH):
        squared, band = as_lanes(0, real), 1
        while band <= bands:
            scaled = load_some(details, (band - 1) * count + i, stop - i) * scale
            squared, band = squared + scaled * scaled, 2 * band
        gain, mixed = vector_gains(squared, constants[3], unit, constants[4])
        for band in range(1, bands + 1):
            detail = load_some(details, (band - 1) * count + i, stop - i)
            detail = (
                soft(detail, tau)
                if componentwise
                else detail * (mixed if band & band - 1 else gain)
            )
            store_some(details, (band - 1) * count + i, detail, 0, stop - i)
