"""NRRD, with the header attached."""

from __future__ import annotations

from pathlib import Path

from haartv.formats.record import RECORD_KEY, Record, record_text
from haartv.formats.writers.draft import Draft, is_placed, numbers, require_type
from haartv.formats.writers.raw import header_text, one_file
from haartv.geometry.grid import Grid

_TYPES = {
    **{f"{sign}int{bits}": f"{sign}int{bits}" for bits in (8, 16, 32, 64) for sign in ("u", "")},
    "float32": "float",
    "float64": "double",
}
_KINDS = {"t": "time", "c": "list"}


def check(path: Path, grid: Grid) -> None:
    require_type("NRRD", grid, _TYPES)


def create(path: Path, grid: Grid, record: Record) -> Draft:
    lines = [
        "NRRD0004",
        f"type: {_TYPES[grid.dtype.name]}",
        f"dimension: {len(grid.shape)}",
        f"sizes: {numbers(grid.shape)}",
        f"kinds: {' '.join(_KINDS.get(axis, 'domain') for axis in reversed(grid.axes))}",
        "endian: little",
        "encoding: raw",
        *(_space(grid) if is_placed(grid) else ()),
        f"{RECORD_KEY}:={record_text(record, grid)}",
        "",
    ]
    return one_file(path, grid, header_text(lines).encode())


def _space(grid: Grid) -> list[str]:
    axes = range(grid.spatial_ndim)
    directions = [
        f"({numbers([grid.scale[axis] * (axis == other) for other in axes], ',')})"
        for axis in reversed(axes)
    ]
    lines = [
        f"space dimension: {grid.spatial_ndim}",
        f"space directions: {' '.join(directions + ['none'] * len(grid.leading_shape))}",
        f"space origin: ({numbers(grid.origin, ',')})",
    ]
    if grid.unit:
        lines.append("space units:" + f' "{grid.unit}"' * grid.spatial_ndim)
    return lines
