"""NRRD, with the header attached. Lengths are in mm, because ITK ignores the stated unit."""

from __future__ import annotations

from pathlib import Path

from haartv.formats.record import RECORD_KEY, Record, record_text
from haartv.formats.writers.draft import Draft, in_unit, is_placed, require_type, x_first
from haartv.formats.writers.raw import header_text, one_file
from haartv.geometry.grid import Grid

_TYPES = {
    **{f"{sign}int{bits}": f"{sign}int{bits}" for bits in (8, 16, 32, 64) for sign in ("u", "")},
    "float32": "float",
    "float64": "double",
}
_KINDS = {"t": "list", "c": "list"}  # ITK refuses the kind "time" outside the space


def check(path: Path, grid: Grid) -> list[str]:
    require_type("NRRD", grid, _TYPES)
    if len(grid.leading_shape) < 2:
        return []
    return [
        "ITK and 3D Slicer open no NRRD file that has both a time and a channel axis. "
        "For them, give a single index for one of the two, or export to .mha."
    ]


def create(path: Path, grid: Grid, record: Record) -> Draft:
    grid = in_unit(grid, "mm")
    lines = [
        "NRRD0004",
        f"type: {_TYPES[grid.dtype.name]}",
        f"dimension: {len(grid.shape)}",
        f"sizes: {x_first(grid.shape)}",
        f"kinds: {' '.join(_KINDS.get(axis, 'domain') for axis in reversed(grid.axes))}",
        "endian: little",
        "encoding: raw",
        *(_space(grid) if is_placed(grid) else ()),
        f"{RECORD_KEY}:={record_text(record, grid)}",
        "",
    ]
    return one_file(path, grid, header_text(lines).encode())


def _space(grid: Grid) -> list[str]:
    steps = (grid.direction_matrix * grid.scale).T.tolist()
    directions = [f"({x_first(step, ',')})" for step in reversed(steps)]
    in_patient = grid.frame and grid.spatial_ndim == 3
    lines = [
        "space: left-posterior-superior" if in_patient else f"space dimension: {grid.spatial_ndim}",
        f"space directions: {' '.join(directions + ['none'] * len(grid.leading_shape))}",
        f"space origin: ({x_first(grid.origin, ',')})",
    ]
    if grid.unit:
        lines.append("space units:" + f' "{grid.unit}"' * grid.spatial_ndim)
    return lines
