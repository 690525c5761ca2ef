"""Units of length and of memory, as people and files spell them."""

from __future__ import annotations

import contextlib
import html
import math
import re
import unicodedata

from haartv.errors import HaarTVError

METRES = {"angstrom": 1e-10, "nm": 1e-9, "um": 1e-6, "mm": 1e-3, "cm": 1e-2, "m": 1.0, "in": 0.0254}
_PREFIXES = {"nano": "nm", "micro": "um", "milli": "mm", "centi": "cm", "": "m"}
_SPELLINGS = {
    **{symbol: symbol for symbol in METRES},
    **{f"{p}{metre}": s for p, s in _PREFIXES.items() for metre in ("meter", "metre")},
    **dict.fromkeys(("μm", "μ", "micron", "mum", "μmeter"), "um"),
    **dict.fromkeys(("å", "ångström", "ångstrom", "ang"), "angstrom"),
    "inch": "in",
    "inches": "in",
}
# Files use these too. Lengths in them are converted to one of ours.
_MULTIPLES = {
    **dict.fromkeys(("pm", "picometer", "picometre"), ("nm", 1e-3)),
    **dict.fromkeys(("dm", "decimeter", "decimetre"), ("mm", 100.0)),
    **dict.fromkeys(("km", "kilometer", "kilometre"), ("m", 1000.0)),
    **dict.fromkeys(("thou", "mil"), ("in", 1e-3)),
    **dict.fromkeys(("ft", "foot"), ("in", 12.0)),
}
_ESCAPE = re.compile(r"\\+(?:u([0-9a-f]{4})|x([0-9a-f]{2}))", re.IGNORECASE)


def normalise_unit(unit: str | None) -> str | None:
    """The short symbol of a unit of length, or None where there is none."""
    key = _plain_spelling(unit)
    if key in ("", "pixel", "pixels", "px", "voxel", "voxels"):
        return None
    symbol = _SPELLINGS.get(key) or _SPELLINGS.get(key.removesuffix("s") if len(key) > 3 else key)
    if symbol is None:
        raise HaarTVError(f"Unknown unit {unit!r}. Use one of {', '.join(METRES)}.")
    return symbol


def _plain_spelling(unit: str | None) -> str:
    """Undo Java's and XML's escapes, UTF-8 that was read as Latin-1, and EMD's ``[n_m]``."""
    text = html.unescape("" if unit is None else str(unit))
    text = _ESCAPE.sub(lambda found: chr(int(found[1] or found[2], 16)), text)
    for encoding in ("cp1252", "latin-1"):
        with contextlib.suppress(UnicodeError):
            text = text.encode(encoding).decode()
    return re.sub(r"[\s\0_\[\]]", "", unicodedata.normalize("NFC", text)).casefold()


def stated_unit(unit: str | None) -> tuple[str | None, float]:
    """A file's unit as one of our symbols and a factor. None, and no refusal, if it is unknown."""
    try:
        return normalise_unit(unit), 1.0
    except HaarTVError:
        return _MULTIPLES.get(_plain_spelling(unit).removesuffix("s"), (None, 1.0))


def unit_ratio(unit: str | None, target: str | None) -> float:
    """What a length in ``unit`` is multiplied by to be in ``target``; 1 if either is unknown."""
    (own, multiple), (other, divisor) = stated_unit(unit), stated_unit(target)
    if not own or not other:
        return 1.0
    return float(f"{METRES[own] * multiple / (METRES[other] * divisor):.15g}")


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
