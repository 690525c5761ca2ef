"""The axes and the coordinate transformations of OME-Zarr, from version 0.1 to 0.6."""

from __future__ import annotations

import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from haartv.formats.readers.access.voxels import warn
from haartv.formats.readers.placement import Axis, Geometry
from haartv.formats.readers.source import named_axes
from haartv.geometry.grid import PATIENT_FRAME

Json = dict[str, Any]
Matrix = NDArray[np.float64]
ReadArray = Callable[[str], Any]

_LETTERS = {"time": "t", "channel": "c"}
# The axis of LPS, and the sign on it, of each anatomical orientation.
_ANATOMICAL = {
    "right-to-left": ("x", 1),
    "left-to-right": ("x", -1),
    "anterior-to-posterior": ("y", 1),
    "posterior-to-anterior": ("y", -1),
    "inferior-to-superior": ("z", 1),
    "superior-to-inferior": ("z", -1),
}


class _NotAffine(Exception):
    """A transformation that no matrix of the image's own size stands for."""


def axes_and_place(
    path: Path, multiscale: Json, ndim: int, array: ReadArray
) -> tuple[str, Geometry]:
    """The letters of the finest level's axes, and its place. ``array`` reads a path's numbers."""
    steps = multiscale["datasets"][0].get("coordinateTransformations", [])
    further = multiscale.get("coordinateTransformations", [])
    systems = {system["name"]: system["axes"] for system in multiscale.get("coordinateSystems", ())}
    if systems:  # from 0.6 on, each further transformation leads to a system of its own
        own = _name(steps[-1].get("output")) if steps else None
        own = own if own in systems else next(iter(systems))
        axes = systems[own]
        further = [
            s for s in further if _name(s.get("input")) == own and _name(s.get("output")) in systems
        ][:1]
        world = systems[_name(further[0]["output"])] if further else axes
    else:
        # Before 0.4 an axis was a bare name, and before 0.3 there were always these five.
        listed = multiscale.get("axes", "tczyx")
        world = axes = [axis if isinstance(axis, dict) else {"name": axis} for axis in listed]
    letters = _letters(axes, ndim)
    for chain, target in (([*steps, *further], world), (steps, axes)):
        try:
            if not chain or not letters:
                break
            if sorted(_letters(target, ndim)) != sorted(letters):
                raise _NotAffine("a change of axes")
            return letters, _geometry(
                _compose(chain, ndim, array), letters, target, _is_scaled(chain)
            )
        except _NotAffine as kind:
            warn(f"{path} has a coordinate transformation that is not applied here: {kind}.")
    return letters, Geometry()


def _name(reference: Any) -> Any:
    return reference.get("name") if isinstance(reference, dict) else reference


def _letters(axes: list[Json], ndim: int) -> str:
    by_name = (_LETTERS.get(axis.get("type", ""), axis.get("name")) for axis in axes)
    free = iter("xyz")
    by_type = [
        next(free, "c") if kind == "space" else _LETTERS.get(kind, "c")
        for kind in (axis.get("type", "") for axis in reversed(axes))
    ]
    return named_axes(by_name, ndim) or named_axes(reversed(by_type), ndim)


def _is_scaled(steps: list[Json]) -> bool:
    return any(step.get("type") not in ("identity", "translation") for step in steps)


def _compose(steps: list[Json], ndim: int, array: ReadArray) -> Matrix:
    matrix = np.eye(ndim + 1)
    for step in steps:
        matrix = _matrix(step, ndim, array) @ matrix
    return matrix


def _matrix(step: Json, ndim: int, array: ReadArray) -> Matrix:
    kind = step.get("type") or next((key for key in ("scale", "translation") if key in step), "")
    matrix = np.eye(ndim + 1)

    def numbers(*shape: int) -> Matrix:
        values = np.array(step[kind] if kind in step else array(step["path"]), float)
        if values.size != math.prod(shape):
            raise _NotAffine(f"a {kind} for another number of axes")
        return values.reshape(shape)

    if kind == "sequence":
        return _compose(step["transformations"], ndim, array)
    if kind == "bijection":
        return _matrix(step["forward"], ndim, array)
    if kind == "scale":
        matrix[:-1, :-1] = np.diag(numbers(ndim))
    elif kind == "translation":
        matrix[:-1, -1] = numbers(ndim)
    elif kind == "rotation":
        matrix[:-1, :-1] = numbers(ndim, ndim)
    elif kind == "affine":
        matrix[:-1] = numbers(ndim, ndim + 1)
    elif kind == "mapAxis":
        matrix[:-1] = matrix[numbers(ndim).astype(int)]
    elif kind != "identity":
        raise _NotAffine(str(kind)[:40])
    return matrix


def _geometry(matrix: Matrix, letters: str, world: list[Json], is_scaled: bool) -> Geometry:
    rows = _letters(world, len(letters))
    spatial = [letter for letter in "xyz" if letter in letters]
    units = {letter: axis.get("unit") for letter, axis in zip(rows, world, strict=True)}
    # Each of the world's axes as one of ours and a sign: its own, unless the anatomy is named.
    sides = [
        _ANATOMICAL.get(world[rows.index(a)].get("orientation", {}).get("value")) for a in spatial
    ]
    known = [side for side in sides if side]
    anatomical = sorted(axis for axis, _ in known) == spatial
    ours = np.zeros((3, len(letters) + 1))
    for letter, (axis, sign) in zip(
        spatial, known if anatomical else [(a, 1) for a in spatial], strict=True
    ):
        ours["xyz".index(axis)] = sign * matrix[rows.index(letter)]
    axes = {}
    for letter in spatial:
        step = tuple(ours[:, letters.index(letter)].tolist())
        size = math.hypot(*step) if is_scaled else None
        plain = step["xyz".index(letter)] == math.hypot(*step)  # then the file names no direction
        origin = float(ours["xyz".index(letter), -1])
        axes[letter] = Axis(size, origin, units[letter], () if plain else step)
    return Geometry(axes, PATIENT_FRAME if anatomical else None)
