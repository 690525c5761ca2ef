"""What a user asks an export to hold."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from haartv.errors import HaarTVError
from haartv.geometry.grid import check_dtype
from haartv.geometry.roi import Roi
from haartv.geometry.turning import check_angles
from haartv.settings import Settings, check_lambda, check_level

QUANTITIES = ("voxels", "gradient", "mask")


@dataclass(frozen=True)
class ExportRequest:
    """Everything that decides the voxels of an export. It is checked and normalised when made.

    Parameters
    ----------
    roi, level, lam, settings
        As in `Volume.read`. A gradient has no level 0, so it is taken at level 1 instead.
    dtype
        The type of the output. None means uint8 for a mask or a window, floats for a gradient,
        and the type of the source otherwise.
    quantity
        ``"voxels"``, ``"gradient"`` (its magnitude) or ``"mask"``.
    threshold
        A mask is 1 where the denoised value is this or more, and 0 elsewhere.
    window
        The two values that become the lowest and the highest number of an integer type.
    fill
        The number that is written for missing voxels. None means NaN in floats and 0 in integers.
    rotate
        The angles in degrees about z, y and x by which the region is turned about its centre.
    """

    roi: Roi = None
    level: int = 0
    dtype: Any = None
    lam: float = 0
    settings: Settings = field(default_factory=Settings)
    quantity: str = "voxels"
    threshold: float | None = None
    window: Sequence[float] | None = None
    fill: float | None = None
    rotate: Sequence[float] | None = None

    def __post_init__(self) -> None:
        if self.quantity not in QUANTITIES:
            raise HaarTVError(
                f"Unknown quantity {self.quantity!r}. Use one of {', '.join(QUANTITIES)}."
            )
        put = object.__setattr__
        put(self, "level", max(check_level(self.level), int(self.quantity == "gradient")))
        put(self, "lam", check_lambda(self.lam))
        if self.dtype is not None:
            check_dtype(self.dtype)  # it keeps its spelling, which may be worth a note
        put(self, "threshold", self._checked_threshold())
        put(self, "window", self._checked_window())
        put(self, "fill", self._checked_fill())
        angles = check_angles(self.rotate)
        put(self, "rotate", angles if any(angles) else None)

    def _checked_threshold(self) -> float | None:
        if self.quantity != "mask":
            if self.threshold is not None:
                raise HaarTVError("A threshold is only used for a mask. Add quantity='mask'.")
            return None
        found = _finite_numbers([self.threshold])
        if not found:
            raise HaarTVError(
                f"A mask needs a threshold, and {self.threshold!r} is not one. "
                "Give a grey value, or 'auto'."
            )
        return found[0]

    def _checked_window(self) -> tuple[float, ...] | None:
        if self.window is None:
            return None
        window = _finite_numbers(self.window)
        if len(window) != 2 or window[0] >= window[1]:
            raise HaarTVError(
                f"Cannot use the window {self.window!r}. Give two grey values, the lower one first."
            )
        if self.quantity == "mask":
            raise HaarTVError("A mask holds only 0 and 1, so it takes no window. Leave one out.")
        if self.dtype is not None and check_dtype(self.dtype).kind == "f":
            raise HaarTVError(
                f"A window spreads grey values over an integer type, and {self.dtype} is not one. "
                "Choose a type such as uint8, or leave out the window."
            )
        return window

    def _checked_fill(self) -> float | None:
        try:
            return None if self.fill is None else float(self.fill)
        except (TypeError, ValueError, OverflowError):
            raise HaarTVError(f"The fill value must be a number, not {self.fill!r}.") from None


def _finite_numbers(values: Any) -> tuple[float, ...]:
    """The values as floats. The result is empty unless all of them are finite numbers."""
    try:
        numbers = () if isinstance(values, str) else tuple(map(float, values))
    except (TypeError, ValueError, OverflowError):
        return ()
    return numbers if all(map(math.isfinite, numbers)) else ()
