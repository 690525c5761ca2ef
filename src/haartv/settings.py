"""The denoising settings, declared once for the API, the command and the widget."""

from __future__ import annotations

import math
import operator
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

from haartv.errors import HaarTVError
from haartv.methods import METHODS, Method

WEIGHTS = ("paper", "rof")
MAX_LEVEL = 24


@dataclass(frozen=True)
class Settings:
    """How coefficients are shrunk. Hashable, and checked when made.

    Parameters
    ----------
    method
        ``"vector"`` shrinks each cell's gradient as one vector (Sauer and Stock), ``"soft"``
        shrinks every detail alone, and ``"smooth"`` averages over shifts of the grid.
    sparsify
        With ``"vector"``, a cell whose gradient vanishes loses its mixed details too.
    weights
        ``"paper"``, ``"rof"``, or one factor a level, finest first, which also sets the depth.
    depth
        The number of levels that are shrunk, from the finest.
    """

    method: str = "vector"
    sparsify: bool = False
    weights: str | Sequence[float] = "paper"
    depth: int = 5

    def __post_init__(self) -> None:
        if not isinstance(self.method, str) or self.method not in METHODS:
            raise HaarTVError(f"Unknown method {self.method!r}. Use one of {', '.join(METHODS)}.")
        if not (isinstance(self.weights, str) and self.weights in WEIGHTS):
            factors = _level_factors(self.weights)
            object.__setattr__(self, "weights", factors)
            object.__setattr__(self, "depth", len(factors))
        object.__setattr__(self, "depth", check_level(self.depth, "depth", lowest=1))
        object.__setattr__(self, "sparsify", bool(self.sparsify))

    @property
    def traits(self) -> Method:
        """The method's row in the table of methods. It is meant for the package's own use."""
        return METHODS[self.method]

    @property
    def effective(self) -> Settings:
        """These settings with Sparsify off if the method ignores it. They give no warning."""
        return self if self.traits.sparsifies else replace(self, sparsify=False)

    @classmethod
    def of(cls, keywords: dict[str, Any]) -> Settings:
        """Make settings from a caller's keywords. They overrule the keyword ``settings``."""
        keywords = dict(keywords)
        base = keywords.pop("settings", None)
        if not isinstance(base, Settings | None):
            raise HaarTVError(
                f"Cannot use settings={base!r}. Give a haartv.Settings, "
                "or give keywords such as method='smooth'."
            )
        known = [field.name for field in fields(cls)]
        for name in keywords:
            if name not in known:
                raise HaarTVError(f"Unknown setting {name!r}. The settings are {', '.join(known)}.")
        return replace(base, **keywords) if base else cls(**keywords)


def _level_factors(weights: Any) -> tuple[float, ...]:
    try:
        factors = () if isinstance(weights, str) else tuple(float(w) for w in weights)
    except (TypeError, ValueError):
        factors = ()
    if not factors or not all(math.isfinite(w) and w >= 0 for w in factors):
        raise HaarTVError(
            f"Cannot use weights={weights!r}. Give 'paper', 'rof', or one finite number "
            "of 0 or more for each level, finest first."
        )
    return factors


def check_level(level: Any, name: str = "level", lowest: int = 0) -> int:
    """Return ``level`` as an int, or refuse it."""
    try:
        whole = operator.index(level)
    except TypeError:
        whole = -1
    if not lowest <= whole <= MAX_LEVEL:
        raise HaarTVError(
            f"The {name} must be a whole number from {lowest} to {MAX_LEVEL}, not {level!r}."
        )
    return whole


def check_lambda(lam: Any) -> float:
    """Return λ as a float, or refuse it."""
    try:
        value = float(lam)
    except (TypeError, ValueError):
        raise HaarTVError(f"λ (lam) must be a number, not {lam!r}.") from None
    if not math.isfinite(value) or value < 0:
        problem = "negative" if value < 0 else "not finite"
        raise HaarTVError(f"λ (lam) is {problem}: {value:g}. Use 0 or a positive number.")
    return value
