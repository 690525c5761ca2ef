"""The core's advice names flags and keywords. In a form it has to name the fields."""

from __future__ import annotations

import re

_KEYWORDS = re.compile(r" \(\w+=( and \w+=)?( in Python)?\)")
_IMPORT_FIELDS = {
    "--shape": "Shape",
    "--dtype": "Type",
    "--offset": "Offset",
    "--byte-order": "the byte order",
    "--dataset": "Data set",
    "--axes": "Axes",
    "--spacing": "Voxel size",
    "--unit": "the list of units",
}
_BY_CONTRAST = "“8-bit, by contrast limits” under Type"
_EXPORT_FIELDS = {  # the keys are patterns
    "--fill": "Fill",
    "--dtype": "Type",
    r"give --window LOW,HIGH": f"choose {_BY_CONTRAST}",
    r"--window=\S+,\S*\d": _BY_CONTRAST,
    "--spacing": "Voxel size in Import",
    r"--axes (\w+)": r"Axes \1 in Import",
}


def for_import_form(message: str) -> str:
    return _renamed(message, _IMPORT_FIELDS)


def for_export_form(message: str) -> str:
    return _renamed(message, _EXPORT_FIELDS)


def _renamed(message: str, fields: dict[str, str]) -> str:
    message = _KEYWORDS.sub("", message)
    for flag, field in fields.items():
        # A file's name may hold such a word too, but hardly after a space or a bracket.
        message = re.sub(rf"(?<![^\s(]){flag}", field, message)
    return message
