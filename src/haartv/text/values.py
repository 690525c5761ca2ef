"""The values of flags and of the Import widget's fields, as people type them."""

from __future__ import annotations

import os
import re

from haartv.errors import HaarTVError
from haartv.settings import WEIGHTS, check_lambda


def number(text: str) -> float:
    try:
        return float(text.replace("−", "-"))
    except ValueError:
        raise HaarTVError(
            f"Cannot read {text!r} as a number. Write it like 1500 or 1.5e3."
        ) from None


def whole_number(text: str) -> int:
    try:
        return int(text)
    except ValueError:
        raise HaarTVError(f"Cannot read {text!r} as a whole number. Write it like 3.") from None


def path(text: str) -> str:
    """A shell leaves the ``~`` in ``--csv=~/a.csv`` as it is. URLs and a final slash are kept."""
    return os.path.expanduser(text)  # noqa: PTH111


def numbers(text: str) -> tuple[float, ...]:
    """``1,2,3``, ``1x2x3`` or ``1 2 3``. Between x or semicolons, a comma is a decimal comma."""
    text = text.strip().strip("()[]")
    parts = re.split(r"[x×*;]", text, flags=re.IGNORECASE)
    if len(parts) > 1:
        return tuple(number(part.replace(",", ".")) for part in parts)
    return tuple(map(number, re.split(r"\s*,\s*|\s+", text)))


def shape(text: str) -> tuple[int, ...]:
    try:
        lengths = numbers(text)
    except HaarTVError:
        lengths = (0,)
    if not all(n >= 1 and n.is_integer() for n in lengths):
        raise HaarTVError(f"Cannot read the shape {text!r}. Write it as Z,Y,X, like 100,200,200.")
    return tuple(map(int, lengths))


def offset(text: str) -> int:
    if not re.fullmatch(r"[0-9]{1,18}", text.strip()):
        raise HaarTVError(f"Cannot read the offset {text!r}. Write a number of bytes, like 2048.")
    return int(text)


def spacing(text: str) -> float | tuple[float, ...]:
    # No voxel has the size 0, so the comma in 0,25 is a decimal one.
    sizes = numbers(re.sub(r"(?<![\d.])0,(?=\d)", "0.", text))
    return sizes[0] if len(sizes) == 1 else sizes


def ratio(text: str) -> float:
    return number(re.sub(r"\s*(:\s*1|[x×])$", "", text.strip(), flags=re.IGNORECASE))


def decibels(text: str) -> float:
    return number(text.strip().lower().removesuffix("db"))


def weights(text: str) -> str | tuple[float, ...]:
    if text.lower() in WEIGHTS:
        return text.lower()
    try:
        return numbers(text)
    except HaarTVError:
        raise HaarTVError(
            f"Cannot read {text!r}. Give {', '.join(WEIGHTS)}, "
            "or one factor for each level, like 1,0.5."
        ) from None


def binning(text: str) -> int | tuple[int, ...]:
    widths = numbers(text)
    if not all(width >= 1 and width.is_integer() for width in widths):
        raise HaarTVError(
            f"Cannot bin by {text!r}. Write a whole number like 2, or three like 1,2,2."
        )
    return int(widths[0]) if len(widths) == 1 else tuple(map(int, widths))


def angles(text: str) -> tuple[float, ...]:
    degrees = numbers(text.replace("°", ""))
    if len(degrees) != 3:
        raise HaarTVError(f"Cannot read the angles {text!r}. Write three in degrees, like 30,0,0.")
    return degrees


def window(text: str) -> tuple[float, ...]:
    limits = numbers(text.replace(":", ";"))
    if len(limits) != 2:
        raise HaarTVError(f"Cannot read the window {text!r}. Write two grey values, like 0,4000.")
    return limits


def threshold(text: str) -> float | str:
    return "auto" if _is_auto(text) else number(text)


def lam(text: str) -> float | str:
    return "auto" if _is_auto(text) else check_lambda(number(text))


def lams(text: str) -> tuple[float | str, ...]:
    return tuple(map(lam, re.split(r"\s*[,;]\s*|\s+", text.strip())))


def _is_auto(text: str) -> bool:
    return text.strip().lower() == "auto"
