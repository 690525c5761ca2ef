"""OME-Zarr 0.5 metadata for a pyramid of block means."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from typing import Any

from haartv.geometry.grid import Grid

AXES = "t?c?z?yx"
_TYPES = {"t": "time", "c": "channel"}
_UNITS = {
    "nm": "nanometer",
    "um": "micrometer",
    "mm": "millimeter",
    "cm": "centimeter",
    "m": "meter",
    "in": "inch",
    "angstrom": "angstrom",
}


def multiscale_group(grid: Grid, factors: Mapping[str, Sequence[int]]) -> dict[str, Any]:
    """A group's ``zarr.json``. ``factors`` gives each array's voxels per cell, on every axis.

    Axes that OME-Zarr cannot describe give a plain Zarr group.
    """
    leading = len(grid.leading_shape)
    scale, origin = (1.0,) * leading + grid.scale, (0.0,) * leading + grid.origin
    axes = [{"name": axis, "type": _TYPES.get(axis, "space")} for axis in grid.axes]
    for axis, size in zip(axes[leading:], grid.spacing or (), strict=False):
        if size and grid.unit:
            axis["unit"] = _UNITS[grid.unit]
    datasets = []
    for path, widths in factors.items():
        sizes = [size * width for size, width in zip(scale, widths, strict=True)]
        centres = [at + (cell - s) / 2 for at, cell, s in zip(origin, sizes, scale, strict=True)]
        transformations = [
            {"type": "scale", "scale": sizes},
            {"type": "translation", "translation": centres},
        ]
        datasets.append({"path": path, "coordinateTransformations": transformations})
    multiscale = {"name": "haartv", "type": "mean", "axes": axes, "datasets": datasets}
    ome = {"ome": {"version": "0.5", "multiscales": [multiscale]}}
    attributes = ome if re.fullmatch(AXES, grid.axes) else {}
    return {"zarr_format": 3, "node_type": "group", "attributes": attributes}
