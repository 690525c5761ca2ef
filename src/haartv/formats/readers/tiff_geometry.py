"""The place of a TIFF file that is not OME: its resolution, ImageJ's fields and its orientation."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from tifffile import RESUNIT, TiffFile, TiffPage

from haartv.formats.readers.access.voxels import warn
from haartv.formats.readers.placement import Axis, Geometry
from haartv.formats.readers.resolution import from_resolution

_RESOLUTION_UNITS = {2: "in", 3: "cm", 4: "mm", 5: "um"}
# By the value of the tag Orientation: the axes that are stored backwards, and the quarter turns.
_BACKWARDS = {2: "x", 3: "xy", 4: "y"}
_TURNED = (5, 6, 7, 8)


def page_geometry(path: Path, tiff: TiffFile, is_stack: bool) -> Geometry:
    """The origin of an image that is stored backwards is where ITK puts that pixel."""
    page, where = tiff.pages.first, _upright(tiff, is_stack)
    orientation = page.tags.valueof("Orientation")
    if orientation in _TURNED:
        warn(
            f"{path} says that its rows are to be shown as columns, and programs differ in whether "
            "they do. That is not applied here: the scan opens along its stored axes."
        )
    for letter in _BACKWARDS.get(orientation, ""):
        axis = where.axes.get(letter, Axis())
        last = (page.imagewidth if letter == "x" else page.imagelength) - 1
        backwards = tuple(-np.eye(3)["xyz".index(letter)])
        axis = replace(axis, origin=axis.origin + last * (axis.size or 1.0), direction=backwards)
        where = Geometry({**where.axes, letter: axis}, origin_in_voxels=True)
    return where


def _upright(tiff: TiffFile, is_stack: bool) -> Geometry:
    page = tiff.pages.first
    sizes = {axis: _pixel_size(page, f"{axis.upper()}Resolution") for axis in "yx"}
    imagej = tiff.imagej_metadata or {}
    unit = str(imagej.get("unit", "")).strip()
    has_unit = unit not in ("", "pixel", "pixels")
    if not has_unit:
        if "spacing" not in imagej and set(sizes.values()) <= {1.0, None}:
            sizes = dict.fromkeys("yx")
        elif not imagej or page.resolutionunit != RESUNIT.NONE:
            per = _RESOLUTION_UNITS.get(page.tags.valueof("ResolutionUnit"))
            return from_resolution(sizes["y"], sizes["x"], per) if per else Geometry()
    # ImageJ leaves out a depth of 1.
    sizes["z"] = as_number(imagej.get("spacing", 1 if has_unit and is_stack else None))
    axes = {
        # ImageJ's origin is the pixel at which the coordinate is zero.
        axis: Axis(
            size,
            -(as_number(imagej.get(f"{axis}origin")) or 0.0) * (size or 1.0),
            str(imagej.get(f"{axis}unit", unit)),
        )
        for axis, size in sizes.items()
    }
    return Geometry(axes, origin_in_voxels=True)


def _pixel_size(page: TiffPage, tag: str) -> float | None:
    value = page.tags.valueof(tag)
    return value[1] / value[0] if isinstance(value, tuple) and value[0] else None


def as_number(value: Any) -> float | None:
    try:
        return float(str(value).replace(",", "."))
    except ValueError:
        return None
