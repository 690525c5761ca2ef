"""The export record: a line of JSON in each of our exports.

It says where the voxels came from, and it holds the geometry for which a format has no place.
Writers make it with `record_text`, and readers get the geometry back with `recorded_grid`.
"""

from __future__ import annotations

import json
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from haartv.geometry.boxes import Shape
from haartv.geometry.grid import Grid

RECORD_KEY = "haartv_export"
RECORD_FILE = "haartv-export.json"  # in a folder of slices
Record = Mapping[str, Any]

_GRID_FIELDS = ("axes", "shape", "spacing", "unit", "origin")
_OPTIONAL_GRID_FIELDS = ("direction", "frame", "no_data")  # the first release wrote none of these
_LARGEST_FILE = 2**22
_NOT_A_RECORD = (
    ValueError,
    LookupError,
    TypeError,
    AttributeError,
    ArithmeticError,
    RecursionError,
)


def record_text(record: Record, grid: Grid) -> str:
    """The record and the geometry of ``grid``, as one line of ASCII JSON."""
    geometry = {name: getattr(grid, name) for name in _GRID_FIELDS + _OPTIONAL_GRID_FIELDS}
    text = json.dumps({**record, **geometry})
    # NRRD gives short escapes such as \n a meaning of its own, and leaves \u000a alone.
    return re.sub(r"\\[^u]", _long_escape, text)


def _long_escape(short: re.Match[str]) -> str:
    character = json.loads(f'"{short[0]}"')
    return f"\\u{ord(character):04x}"


def recorded_grid(text: str, shape: Shape) -> Grid | None:
    """The geometry in the record of a file whose voxels have ``shape``. Its type means nothing.

    The result is None if ``text`` is not a record, or if it describes another shape. That happens
    when another program has cropped the file and kept our line. Axes of length 1 do not count.
    """
    try:
        record = json.loads(text)
        fields = {name: record[name] for name in _GRID_FIELDS}
        fields |= {name: record.get(name) for name in _OPTIONAL_GRID_FIELDS}
        grid = Grid(dtype=np.dtype(np.uint8), **fields)
    except _NOT_A_RECORD:
        return None
    return grid if [n for n in grid.shape if n > 1] == [n for n in shape if n > 1] else None


def record_in_folder(folder: Path) -> str:
    """The record of a folder of slices, or an empty text if the folder has none."""
    file = folder / RECORD_FILE
    try:
        if not file.is_file() or file.stat().st_size > _LARGEST_FILE:
            return ""
        return json.dumps(json.loads(file.read_bytes())[RECORD_KEY])
    except _NOT_A_RECORD:
        return ""


def slice_count(folder: Path) -> int | None:
    """How many slices were exported to ``folder``, or None if it has no record."""
    try:
        shape = json.loads(record_in_folder(folder))["shape"]
        return int(shape[0]) if len(shape) == 3 else 1
    except _NOT_A_RECORD:
        return None
