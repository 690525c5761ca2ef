"""ImageJ's calibration of grey values: a line or a curve, which a TIFF's description names."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.polynomial.polynomial import polyval
from numpy.typing import NDArray

STRAIGHT_LINE = 0
OPTICAL_DENSITY = 21
MOST_COEFFICIENTS = 5

_Floats = NDArray[np.float64]


def _gamma_variate(x: _Floats, c: _Floats) -> _Floats:
    return np.where(x > c[0], c[1] * (x - c[0]) ** c[2] * np.exp((c[0] - x) / c[3]), 0)


def _inverse_rodbard(x: _Floats, c: _Floats) -> _Floats:
    return np.where((c[0] <= x) & (x < c[3]), c[2] * ((x - c[0]) / (c[3] - x)) ** (1 / c[1]), 0)


# By ImageJ's number of the function: how many coefficients it needs, and its formula.
_FORMULAS: dict[int, tuple[int, Callable[[_Floats, _Floats], Any]]] = {
    **{number: (number + 2, polyval) for number in (STRAIGHT_LINE, 1, 2, 3)},
    4: (2, lambda x, c: c[0] * np.exp(c[1] * x)),
    5: (2, lambda x, c: c[0] * x ** c[1]),
    6: (2, lambda x, c: c[0] * np.log(c[1] * x)),
    7: (4, lambda x, c: c[3] + (c[0] - c[3]) / (1 + (x / c[2]) ** c[1])),
    8: (4, _gamma_variate),
    9: (3, lambda x, c: c[0] + c[1] * np.log(x - c[2])),
    10: (4, _inverse_rodbard),
    11: (3, lambda x, c: c[0] * np.exp(-c[1] * x) + c[2]),
    12: (4, lambda x, c: c[0] + (c[1] - c[0]) * np.exp(-(((x - c[2]) / c[3]) ** 2) / 2)),
    13: (3, lambda x, c: c[0] * (1 - np.exp(-c[1] * x)) + c[2]),
    OPTICAL_DENSITY: (0, lambda x, c: np.log10(255 / np.maximum(x, 0.5))),
}


@dataclass(frozen=True)
class Calibration:
    """Takes stored integers to the values that ImageJ shows. Where it has no value, it gives NaN.

    With ``clips``, negative values become 0.
    """

    function: int
    coefficients: tuple[float, ...]
    clips: bool = False

    @property
    def is_known(self) -> bool:
        return self.function in _FORMULAS and (
            self.function == OPTICAL_DENSITY or any(self.coefficients)
        )

    def __call__(self, stored: NDArray[Any]) -> NDArray[Any]:
        count, formula = _FORMULAS[self.function]
        with np.errstate(all="ignore"):
            values = formula(stored.astype(np.float64), np.array(self.coefficients[:count]))
            values = (np.maximum(values, 0) if self.clips else values).astype(np.float32)
        return np.where(np.isfinite(values), values, np.nan)
