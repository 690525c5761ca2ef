"""What a lossy store is asked to reach, and the search for the step that reaches it."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from haartv.errors import HaarTVError
from haartv.geometry.grid import Grid
from haartv.store.coding import FINEST_STEP, Quantiser

ValueRange = tuple[float, float]
LOSSLESS = 0.0  # in place of a step

_LOWEST = {"ratio": 1.0, "psnr": 0.0, "max_error": 0.0, "threshold": 0.0}
_STEPS_PER_THRESHOLD = 4
_STEP_PER_BOUND = 1.2


class Outcome(NamedTuple):
    step: float
    ratio: float
    psnr: float


@dataclass(frozen=True)
class Target:
    kind: str = "lossless"
    value: float = 0.0

    @classmethod
    def of(cls, **asked: Any) -> Target:
        given = {kind: value for kind, value in asked.items() if value is not None}
        if len(given) > 1:
            raise HaarTVError(f"Give only one of {' and '.join(given)}.")
        for kind, value in given.items():
            try:
                number = float(value)
            except (TypeError, ValueError):
                number = math.nan
            if not _LOWEST[kind] <= number < 1e300 or (kind == "psnr" and not 0 < number <= 200):
                wanted = "above 0, up to 200" if kind == "psnr" else f"of {_LOWEST[kind]:g} or more"
                raise HaarTVError(f"Cannot use {kind} {value!r}. Give a finite number {wanted}.")
            return cls(kind, number)
        return cls()

    @property
    def is_searched(self) -> bool:
        return self.kind in ("ratio", "psnr")

    def first_step(self, grid: Grid, value_range: ValueRange) -> float:
        low, high = value_range
        if self.kind == "max_error" and not self.value and grid.dtype.kind == "f" and low < high:
            raise HaarTVError(
                "A store keeps floats to within 2^-20 of their range, but not exactly. "
                "Leave out max_error for that precision, or give a number above 0."
            )
        if low == high or not self.value:
            return LOSSLESS
        if self.kind == "ratio":
            return (high - low) / 32
        if self.kind == "psnr":
            return (high - low) * 10 ** (-self.value / 20) * math.sqrt(12)
        if self.kind == "threshold":
            return min(self.value / _STEPS_PER_THRESHOLD, step_limits(value_range)[1])
        return self._bound(grid, value_range) * _STEP_PER_BOUND

    def quantiser(
        self, grid: Grid, value_range: ValueRange | None, step: float, spread: float | None = None
    ) -> Quantiser:
        if step == LOSSLESS or value_range is None:
            return Quantiser.exact(grid.dtype, value_range, spread)
        threshold = self.value if self.kind == "threshold" else 0.0
        bound = self._bound(grid, value_range) if self.kind == "max_error" else 0.0
        return Quantiser.stepped(grid.dtype, value_range, step, threshold, bound)

    def miss(self, outcome: Outcome) -> float:
        """Above 0 where the step is too large. A miss of 1 is the most that is promised."""
        if self.kind == "ratio":
            return math.log(outcome.ratio / self.value) / math.log(1.1)
        return (self.value - min(outcome.psnr, 400)) / 0.5

    def next_step(self, tried: list[Outcome], value_range: ValueRange) -> float | None:
        """A secant step, kept between the best steps on either side. None if there is none."""
        lossy = [(math.log(o.step), self.miss(o)) for o in tried if o.step != LOSSLESS]
        if not lossy:
            return max((value_range[1] - value_range[0]) / 256, step_limits(value_range)[0])
        (at, miss), slope = lossy[-1], 12.0
        if len(lossy) > 1 and at != lossy[-2][0]:
            slope = float(np.clip((miss - lossy[-2][1]) / (at - lossy[-2][0]), 1, 60))
        guess = at - float(np.clip(miss / slope, -3, 3))
        below = max((x for x, missed in lossy if missed < 0), default=-math.inf)
        above = min((x for x, missed in lossy if missed > 0), default=math.inf)
        if math.isfinite(above - below):
            margin = (above - below) / 10
            guess = guess if below + margin < guess < above - margin else (below + above) / 2
        guess = float(np.clip(guess, *np.log(step_limits(value_range))))
        return None if any(abs(guess - x) < 1e-3 for x, _ in lossy) else math.exp(guess)

    def _bound(self, grid: Grid, value_range: ValueRange) -> float:
        """The largest error, less room for float arithmetic and for rounding on export."""
        largest = max(map(abs, value_range))
        bound = min(self.value, value_range[1] - value_range[0])
        if grid.dtype.kind != "f":
            bound = min(bound, math.floor(bound) + 0.49)
        if grid.dtype.itemsize < 4 or grid.dtype == np.float32:
            bound = max(bound - largest * 2**-23, bound / 2)
        return bound * (1 - 2**-8)


def step_limits(value_range: ValueRange) -> tuple[float, float]:
    """Past the coarsest step, even the top means are all 0."""
    low, high = value_range
    return 2 * FINEST_STEP * max(abs(low), abs(high)), 256 * (high - low)
