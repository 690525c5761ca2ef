"""What every writer offers: an output that is filled first and made readable last."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Protocol

from haartv.errors import HaarTVError
from haartv.formats.protocol import Sink
from haartv.formats.record import RECORD_FILE as RECORD_FILE
from haartv.formats.record import Record
from haartv.geometry.grid import Grid
from haartv.geometry.units import METRES


@dataclass(frozen=True)
class Draft:
    """An output at its full size that no reader opens yet.

    Fill ``sink``, run each round of picklable tasks in turn, then call ``finish``.
    """

    sink: Sink
    finish: Callable[[], object]
    rounds: Sequence[Sequence[Callable[[], object]]] = ()


class Writer(Protocol):
    """What the module of an output format offers."""

    def check(self, path: Path, grid: Grid) -> list[str]:
        """Refuse what the format cannot hold, and return what the user should know about it."""

    def create(self, path: Path, grid: Grid, record: Record) -> Draft:
        """Make the output at its full size, without voxels yet."""


def x_first(values: Sequence[float], separator: str = " ") -> str:
    """Values in z, y, x order as a text header lists them: x first."""
    return separator.join(map(str, reversed(values)))


def is_placed(grid: Grid) -> bool:
    return bool(grid.spacing or any(grid.origin) or grid.direction or grid.frame)


def in_unit(grid: Grid, unit: str) -> Grid:
    """The same grid with its lengths in ``unit``, if it has a unit at all."""
    if grid.unit in (None, unit):
        return grid
    factor = METRES[str(grid.unit)] / METRES[unit]

    def convert(length: float) -> float:
        return float(f"{length * factor:.15g}")

    spacing = grid.spacing and tuple(size and convert(size) for size in grid.spacing)
    return replace(grid, unit=unit, spacing=spacing, origin=tuple(map(convert, grid.origin)))


def require_type(label: str, grid: Grid, types: Collection[str]) -> None:
    if grid.dtype.name not in types:
        raise HaarTVError(
            f"{label} cannot hold {grid.dtype} voxels. "
            f"Choose another format, or a type (--dtype) among {', '.join(types)}."
        )


def require_axes(label: str, grid: Grid, pattern: str) -> None:
    if not re.fullmatch(pattern, grid.axes):
        raise HaarTVError(
            f"{label} cannot hold the axes {', '.join(grid.axes)}. Give a single index in the ROI "
            "for each time or channel axis, or choose HDF5, which holds any axes."
        )
