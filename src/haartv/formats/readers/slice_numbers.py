"""The numbers in the names of slices, which may have a sign or decimals."""

from __future__ import annotations

import itertools
import re
from collections.abc import Sequence
from decimal import Decimal
from pathlib import Path

Number = int | Decimal

_NUMBER = re.compile(r"([-+−]?)([0-9]+)(?:[.,]([0-9]+))?")
_MINUS = ("-", "−")
_BEFORE_A_SIGN = ("", *"_ =([,-")
_MOST_MISSING = 0.25  # the share of a run of positions that may be lost, if it is to count as one


def counted_part(file: Path) -> str:
    """The name without its suffix, unless that is the number, as in ``slice.001``."""
    return (file.name if file.suffix[1:].isdecimal() else file.stem).casefold()


def name_pattern(file: Path) -> str:
    """What the names of one series have in common."""
    return _NUMBER.sub("#", counted_part(file))


def numbers_in(files: Sequence[Path]) -> dict[Path, tuple[Number, ...]]:
    """The numbers in names of one pattern. Each place is read in the same way in all of them."""
    places = zip(*(_NUMBER.finditer(counted_part(file)) for file in files), strict=True)
    columns = [column for found in places for column in _read(found)]
    return {file: tuple(column[at] for column in columns) for at, file in enumerate(files)}


def _read(found: Sequence[re.Match[str]]) -> list[list[Number]]:
    """One column of numbers, or two where a point only separates them, as in ``scan1.0042``."""
    hyphens = _are_hyphens(found)
    signs = [-1 if match[1] in _MINUS and not hyphens else 1 for match in found]
    wholes: list[Number] = [sign * int(m[2]) for sign, m in zip(signs, found, strict=True)]
    if not any(match[3] for match in found):
        return [wholes]
    decimals = [s * Decimal(f"{m[2]}.{m[3] or 0}") for s, m in zip(signs, found, strict=True)]
    fractions: list[Number] = [int(match[3] or -1) for match in found]
    counts = len(set(wholes)) == 1 and signs[0] > 0 and _is_nearly_even(fractions, step=1)
    # 0.1, 0.11, 0.12 … 0.99 nearly count from 1 to 99, but are exactly even as positions.
    if any(len(match[3] or "") != len(found[0][3] or "") for match in found):
        counts = counts and len({b - a for a, b in itertools.pairwise(sorted(decimals))}) > 1
    if not counts and _is_nearly_even(list(decimals)):
        return [list(decimals)]
    return [wholes, fractions]


def _are_hyphens(found: Sequence[re.Match[str]]) -> bool:
    """Whether every name has a dash that only separates, as in ``slice-001`` and ``a_-000``."""
    if not all(match[1] in _MINUS for match in found):
        return False
    has_zero = any(not int(match[2] + (match[3] or "")) for match in found)
    return has_zero or found[0].string[: found[0].start()][-1:] not in _BEFORE_A_SIGN


def _is_nearly_even(numbers: list[Number], step: Number | None = None) -> bool:
    """Whether all are different, and at most a few are missing from an evenly spaced run."""
    steps = sorted(after - before for before, after in itertools.pairwise(sorted(numbers)))
    if not steps or not steps[0]:
        return False
    usual = step or steps[(len(steps) - 1) // 2]
    return float(sum(steps)) / float(usual) <= (1 + _MOST_MISSING) * len(steps) + 1
