"""The denoising settings, declared once for the API, the command and the widget."""

from __future__ import annotations

import math
import operator
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

from haartv.errors import HaarTVError, HaarTVWarning
from haartv.methods import METHODS, Method

Weights = str | Sequence[float]
WEIGHTS = ("paper", "rof")
MAX_LEVEL = 24


@dataclass(frozen=True)
class Settings:
    """How to denoise, apart from the strength λ.

    Every function that denoises takes these four as keywords, or together as ``settings=``.
    A `Settings` is checked when it is made. It cannot be changed, and it is hashable.

    Parameters
    ----------
    method : {"vector", "soft", "smooth", "adaptive"}, default "vector"
        ``"vector"`` is the method of the paper, and the fastest. It shrinks the gradient of each
        cell as one vector. ``"soft"`` shrinks every Haar detail on its own. ``"smooth"`` averages
        over shifted cells, so it leaves no blocks. ``"adaptive"`` follows the strength and the
        spectrum of the noise from place to place. It is the slowest, and gives the best picture.
    sparsify : bool, default False
        If a cell's gradient is shrunk to zero, remove the cell's other details too. Only
        ``"vector"`` uses this. With another method, the call that is given it warns.
    weights : {"paper", "rof"} or sequence of float, default "paper"
        How strongly each level is shrunk. ``"paper"`` uses the paper's formula. With ``"rof"``,
        λ is the weight of the total variation in the Rudin-Osher-Fatemi model. A sequence gives
        one factor of λ for each level, finest first, and its length sets ``depth``.
    depth : int, default 5
        The number of levels that are shrunk, starting with the finest.

    Raises
    ------
    HaarTVError
        If a value is not valid.

    Examples
    --------
    >>> settings = haartv.Settings(sparsify=True, weights=[1, 0.5])
    >>> settings.depth
    2
    >>> haartv.denoise([0, 4], lam=100, settings=settings)
    array([2., 2.])
    """

    method: str = "vector"
    sparsify: bool = False
    weights: Weights = "paper"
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
        """The method's row in the table of methods. For the package's own use."""
        return METHODS[self.method]

    @property
    def effective(self) -> Settings:
        """These settings with Sparsify off if the method ignores it. For the package's own use."""
        return self if self.traits.sparsifies else replace(self, sparsify=False)

    @classmethod
    def of(cls, keywords: dict[str, Any]) -> Settings:
        """Make settings from a dictionary with names not yet checked. For the package's own use."""
        keywords = dict(keywords)
        base = _check_settings(keywords.pop("settings", None))
        known = [field.name for field in fields(cls)]
        for name in keywords:
            if name not in known:
                raise HaarTVError(f"Unknown setting {name!r}. The settings are {', '.join(known)}.")
        return replace(base, **keywords) if keywords else base


def chosen_settings(
    settings: Settings | None,
    method: str | None,
    sparsify: bool | None,
    weights: Weights | None,
    depth: int | None,
) -> Settings:
    """The settings of one public call. A keyword that is not None overrules ``settings``.

    It warns if the method ignores Sparsify. Calls within the package pass `Settings.effective`,
    so that the user is warned only once.
    """
    keywords = {"method": method, "sparsify": sparsify, "weights": weights, "depth": depth}
    given = {name: value for name, value in keywords.items() if value is not None}
    chosen = Settings.of({"settings": settings, **given})
    if chosen.sparsify and not chosen.traits.sparsifies:
        users = " or ".join(repr(name) for name, row in METHODS.items() if row.sparsifies)
        warnings.warn(
            f"Sparsify has no effect with the method {chosen.method!r}. "
            f"Leave it out, or use the method {users}.",
            HaarTVWarning,
            stacklevel=4,  # past this function, the public one and `checked_keywords`
        )
    return chosen


def _check_settings(settings: Any) -> Settings:
    if not isinstance(settings, Settings | None):
        raise HaarTVError(
            f"Cannot use settings={settings!r}. Give a haartv.Settings, "
            "or give keywords such as method='smooth'."
        )
    return settings or Settings()


def _level_factors(weights: Any) -> tuple[float, ...]:
    try:
        factors = () if isinstance(weights, str) else tuple(float(w) for w in weights)
    except (TypeError, ValueError, OverflowError):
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
    except (TypeError, ValueError, OverflowError):
        raise HaarTVError(f"λ (lam) must be a number, not {lam!r}.") from None
    if not math.isfinite(value) or value < 0:
        problem = "negative" if value < 0 else "not finite"
        raise HaarTVError(f"λ (lam) is {problem}: {value:g}. Use 0 or a positive number.")
    return value
