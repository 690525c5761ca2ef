"""Where a file says that its voxels lie, and how that becomes a `Grid`."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from haartv.errors import HaarTVError
from haartv.formats.readers.access.voxels import warn
from haartv.geometry.grid import Grid
from haartv.geometry.units import stated_unit, unit_ratio

RAS_TO_LPS = np.diag([-1.0, -1.0, 1.0])
_OUT_OF_PLANE = 1e-4  # a direction cosine that is more than rounding
_SAME_LENGTH = 1e-6  # relative; headers keep lengths as float32 or as fractions


@dataclass(frozen=True)
class Axis:
    """What a file says about one spatial axis.

    Attributes
    ----------
    size
        The voxel size. A negative one means that the axis runs backwards.
    origin
        The first voxel's centre on the world's axis of the same letter.
    direction
        The way that the axis runs in the world, as x, y, z. Empty if the file does not say.
    """

    size: float | None = None
    origin: float = 0.0
    unit: str | None = None
    direction: tuple[float, ...] = ()


@dataclass(frozen=True)
class Geometry:
    """A file's spatial axes by letter. With ``origin_in_voxels``, it counts its origin so."""

    axes: Mapping[str, Axis] = field(default_factory=dict)
    frame: str | None = None
    origin_in_voxels: bool = False


def geometry(
    letters: str,
    sizes: Iterable[Any] = (),
    unit: str | None = None,
    origin: Iterable[Any] = (),
    directions: Iterable[Iterable[Any]] = (),
    frame: str | None = None,
) -> Geometry:
    """An `Axis` for each of ``letters``. Where a list runs out, the value is unknown."""
    size_at = dict(
        zip(letters, (as_written(size) if size else None for size in sizes), strict=False)
    )
    origin_at = dict(zip(letters, map(as_written, origin), strict=False))
    direction_at = dict(zip(letters, (tuple(map(float, d)) for d in directions), strict=False))
    axes = {
        at: Axis(size_at.get(at), origin_at.get(at, 0.0), unit, direction_at.get(at, ()))
        for at in letters
    }
    return Geometry(axes, frame)


def from_affine(matrix: ArrayLike, unit: str | None, frame: str | None = None) -> Geometry:
    """The geometry of three rows that take a voxel (x, y, z, 1) to the world's (x, y, z)."""
    rows = np.asarray(matrix, np.float64)
    steps = rows[:3, :3].T
    return geometry("xyz", [math.hypot(*step) for step in steps], unit, rows[:3, 3], steps, frame)


def as_written(number: Any) -> float:
    """Through text, a float32 of 0.43 stays 0.43 and does not become 0.4300000071525574."""
    return float(str(number))


def place(path: Path, grid: Grid, where: Geometry) -> Grid:
    """``grid`` at the place that the file at ``path`` gives."""
    letters = grid.axes.lstrip("tc")
    axes = [where.axes.get(letter, Axis()) for letter in letters]
    spacing, unit, origin = _in_one_unit(axes)
    grid = replace(grid, spacing=spacing, unit=unit, origin=origin)
    if any(spacing) and not unit and (word := _unknown_unit(axes)):
        warn(f"{path} gives lengths in {word!r}, which is not a known unit. Give one with --unit.")
    if is_tilted_image(grid, where):
        return replace(grid, origin=())
    columns = _columns(letters, where)
    try:
        return replace(grid, direction=columns[-len(letters) :].tolist(), frame=where.frame)
    except HaarTVError:
        warn(f"The axes of {path} do not point different ways. It opens without its orientation.")
        return grid


def is_tilted_image(grid: Grid, where: Geometry) -> bool:
    """Whether it is a 2D image outside the plane of x and y, whose place a `Grid` cannot hold."""
    columns = _columns(grid.axes.lstrip("tc"), where)
    return bool(np.abs(columns[: 3 - grid.spatial_ndim]).max(initial=0) > _OUT_OF_PLANE)


def with_normal(where: Geometry) -> Geometry:
    """The geometry of an image, with a z axis that stands upright on it unless it has one."""
    depth = where.axes.get("z", Axis())
    if not depth.direction:
        normal = np.cross(*_columns("xy", where)[::-1].T)
        depth = replace(depth, direction=tuple(normal.tolist()))
    return replace(where, axes={**where.axes, "z": depth})


def _columns(letters: str, where: Geometry) -> NDArray[np.float64]:
    return np.array([_direction(letter, where.axes.get(letter, Axis())) for letter in letters]).T


def _direction(letter: str, axis: Axis) -> NDArray[np.float64]:
    """A vector of length 1, as z, y, x."""
    stated = (*axis.direction, 0.0, 0.0, 0.0)[:3]
    length = math.hypot(*stated)
    usable = 0 < length < math.inf
    vector = np.divide(stated[::-1], length) if usable else np.eye(3)["zyx".index(letter)]
    return np.asarray(-vector if (axis.size or 0) < 0 else vector, np.float64)


def _in_one_unit(
    axes: list[Axis],
) -> tuple[tuple[float | None, ...], str | None, tuple[float, ...]]:
    """Spacing, unit and origin in the unit of x. A size of zero or NaN is how files say unknown."""
    units = [stated_unit(axis.unit) for axis in axes]
    unit = next(filter(None, (symbol for symbol, _ in reversed(units))), None)
    sizes, origin = [], []
    for axis, (symbol, multiple) in zip(axes, units, strict=True):
        factor = multiple * unit_ratio(symbol, unit)
        size, at = abs(axis.size or 0.0) * factor, axis.origin * factor
        sizes.append(size if 0 < size < math.inf else None)
        origin.append(at + 0.0 if math.isfinite(at) else 0.0)
    return tuple(sizes), unit if any(sizes) or any(origin) else None, tuple(origin)


def _unknown_unit(axes: list[Axis]) -> str | None:
    no_length = ("", "pixel", "pixels", "px", "pix", "voxel", "voxels", "a.u.", "unit", "none", "1")
    words = (str(axis.unit or "").strip(" []") for axis in axes)
    return next((word[:40] for word in words if word.casefold() not in no_length), None)


def with_record(grid: Grid, where: Geometry, recorded: Grid) -> Grid:
    """Add what only our export record holds. What the header itself says goes first."""
    grid = replace(grid, no_data=grid.no_data or recorded.no_data)
    if grid.spatial_ndim != recorded.spatial_ndim:
        return grid
    factor = unit_ratio(recorded.unit, grid.unit)
    unknown = (None,) * grid.spatial_ndim
    stated, kept = grid.spacing or unknown, recorded.spacing or unknown
    # A header that has to give every size holds the size that we draw with, or 1.
    unchanged = all(
        size is None or _close(size, drawn * factor) or (own is None and size == 1)
        for size, own, drawn in zip(stated, kept, recorded.scale, strict=True)
    )
    if not any(grid.origin):
        grid = replace(grid, origin=tuple(at * factor for at in recorded.origin))
    if not grid.direction and not any(axis.direction for axis in where.axes.values()):
        grid = replace(grid, direction=recorded.direction)
    if np.allclose(grid.direction_matrix, recorded.direction_matrix, atol=_OUT_OF_PLANE):
        grid = replace(grid, direction=recorded.direction, frame=recorded.frame)
    if not unchanged:  # another program has set the voxel size since
        return grid
    origin = tuple(
        own if _close(at, own * factor) else at / factor
        for at, own in zip(grid.origin, recorded.origin, strict=True)
    )
    return replace(grid, spacing=recorded.spacing, unit=recorded.unit, origin=origin)


def _close(first: float, second: float) -> bool:
    return math.isclose(first, second, rel_tol=_SAME_LENGTH)
