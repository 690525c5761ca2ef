"""The attributes by which netCDF and xarray say what stored values mean, in HDF5 and in Zarr."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from haartv.formats.readers.access.rescale import calibrated
from haartv.formats.readers.access.voxels import Unsigned, Voxels
from haartv.formats.readers.placement import as_written
from haartv.formats.readers.source import one_value


def as_meant(
    voxels: Voxels, attributes: Mapping[str, Any]
) -> tuple[Voxels, tuple[float, float] | None]:
    """The voxels with their sign and their linear calibration, and the no-data value."""
    fill = _number(attributes, "_FillValue", _number(attributes, "missing_value", math.nan))
    if voxels.dtype.kind == "i" and "true" in str(attributes.get("_Unsigned", "")).casefold():
        voxels = Unsigned(voxels)
        fill %= 2 ** (8 * voxels.dtype.itemsize)
    slope = _number(attributes, "scale_factor", 1.0) or 1.0
    intercept = _number(attributes, "add_offset", 0.0)
    voxels = calibrated(voxels, slope, intercept)
    return voxels, one_value(fill * slope + intercept, voxels.dtype)


def _number(attributes: Mapping[str, Any], key: str, default: float) -> float:
    values = np.ravel(attributes.get(key, ()))
    usable = values.dtype.kind in "iuf" and values.size == 1 and np.isfinite(values[0])
    return as_written(values[0]) if usable else default
