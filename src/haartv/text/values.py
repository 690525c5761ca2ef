"""The values of flags and of the Import widget's fields, as people type them."""

from __future__ import annotations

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
            f"Cannot read {text!r}. Give {', '.join(WEIGHTS)}, or one factor a level, like 1,0.5."
        ) from None


def lam(text: str) -> float | str:
    return "auto" if text.strip().lower() == "auto" else check_lambda(number(text))


def lams(text: str) -> tuple[float | str, ...]:
    return tuple(map(lam, re.split(r"\s*[,;]\s*|\s+", text.strip())))
