"""Units of length and of memory, as people and files spell them."""

from __future__ import annotations

import math
import re

from haartv.errors import HaarTVError

METRES = {"angstrom": 1e-10, "nm": 1e-9, "um": 1e-6, "mm": 1e-3, "cm": 1e-2, "m": 1.0, "in": 0.0254}
_PREFIXES = {"nano": "nm", "micro": "um", "milli": "mm", "centi": "cm", "": "m"}
_SPELLINGS = {
    **{symbol: symbol for symbol in METRES},
    **{f"{p}{metre}": s for p, s in _PREFIXES.items() for metre in ("meter", "metre")},
    "μm": "um",
    "\\u00b5m": "um",
    "micron": "um",
    "å": "angstrom",
    "ångström": "angstrom",
    "inch": "in",
}


def normalise_unit(unit: str | None) -> str | None:
    """The short symbol of a unit of length, or None where there is none."""
    key = "" if unit is None else str(unit).strip().casefold()
    if key in ("", "pixel", "pixels", "px", "voxel", "voxels"):
        return None
    symbol = _SPELLINGS.get(key) or _SPELLINGS.get(key.removesuffix("s") if len(key) > 3 else key)
    if symbol is None:
        raise HaarTVError(f"Unknown unit {unit!r}. Use one of {', '.join(METRES)}.")
    return symbol


def parse_bytes(size: int | float | str) -> int:
    """Read a number of bytes, or text such as ``2GB``, ``2 GiB`` or ``1,5g``."""
    count = math.nan
    if isinstance(size, int | float):
        count = size
    elif found := re.fullmatch(r"(\d+(?:[.,]\d+)?)\s*(?:([kmgt])(i)?)?b?", size.strip().lower()):
        number, prefix, binary = found.groups()
        power = " kmgt".index(prefix or " ")
        count = float(number.replace(",", ".")) * (1024 if binary else 1000) ** power
    if not 1 <= count < math.inf:
        raise HaarTVError(
            f"Cannot read the amount of memory {size!r}. Write it like 2GB or 512MiB."
        )
    return int(count)


def format_bytes(count: float) -> str:
    for prefix in ("", "k", "M", "G", "T"):
        if count < 999.5:
            return f"{count:.3g} {prefix}B"
        count /= 1000
    return f"{count:.3g} PB"
