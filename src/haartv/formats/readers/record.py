"""The line of JSON in our own exports, for what their headers have no place for."""

from __future__ import annotations

import json
from dataclasses import replace
from pathlib import Path

from haartv.formats.readers.headers import MAX_HEADER_BYTES
from haartv.formats.readers.source import Axis, Geometry
from haartv.formats.record import RECORD_KEY
from haartv.geometry.boxes import Shape
from haartv.geometry.grid import Grid

__all__ = ["RECORD_KEY", "complete", "slice_count"]


def complete(text: str, shape: Shape, axes: str, where: Geometry) -> tuple[str, Geometry]:
    """Axes and geometry with the record's help. What the header itself says goes first."""
    try:
        record = json.loads(text)
        keys = ("axes", "spacing", "unit", "origin")
        grid = Grid(record["shape"], "uint8", *(record[key] for key in keys))  # type: ignore[arg-type]
    except (ValueError, LookupError, TypeError, AttributeError, ArithmeticError, RecursionError):
        return axes, where
    if (1,) * (len(shape) - len(grid.shape)) + grid.shape != shape:
        return axes, where  # another program has cropped the file and kept our line
    merged = {}
    spacing = grid.spacing or (None,) * grid.spatial_ndim
    for letter, size, filler, origin in zip(
        grid.axes.lstrip("tc"), spacing, grid.scale, grid.origin, strict=True
    ):
        stated = where.get(letter, Axis(size, unit=grid.unit))
        if size is None and stated.size == filler:
            stated = replace(stated, size=None)
        if stated.size == size:
            stated = replace(stated, unit=grid.unit)
        merged[letter] = replace(stated, origin=stated.origin or origin)
    return grid.axes if len(grid.axes) == len(shape) else axes, merged


def slice_count(file: Path) -> int | None:
    """How many slices the record beside them lists; None if there is no such record."""
    try:
        if not file.is_file() or file.stat().st_size > MAX_HEADER_BYTES:
            return None
        shape = json.loads(file.read_bytes())[RECORD_KEY]["shape"]
        return int(shape[0]) if len(shape) == 3 else 1
    except (ValueError, LookupError, TypeError, ArithmeticError, RecursionError):
        return None
