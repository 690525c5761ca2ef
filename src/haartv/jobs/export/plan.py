"""Decide what an export holds, where it lies, and what the user must be told about it."""

from __future__ import annotations

import math
import os
import shutil
from dataclasses import asdict, dataclass, replace
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from haartv.errors import HaarTVError, without_credentials
from haartv.formats.record import Record
from haartv.formats.writers import STORE, OutputFormat, format_of
from haartv.geometry.grid import Grid, check_dtype
from haartv.geometry.roi import Selection, resolve
from haartv.geometry.units import format_bytes
from haartv.jobs.export import notes
from haartv.jobs.export.region import (
    Quantity,
    Region,
    UprightRegion,
    check_steps,
    roi_text,
    with_spatial_axes,
)
from haartv.jobs.export.request import ExportRequest
from haartv.jobs.export.turned import TurnedRegion
from haartv.jobs.export.values import Converted
from haartv.jobs.output import check_output, output_path
from haartv.jobs.rounding import Scaling
from haartv.regions.reader import RegionReader


@dataclass(frozen=True)
class ExportPlan:
    """What an export would write. `Volume.plan_export` returns it.

    Attributes
    ----------
    grid : Grid
        The shape, type and geometry of the output.
    nbytes : int
        The size of its voxels in bytes, before any compression.
    notes : tuple of str
        What the user should know first, such as geometry that the format cannot hold.
        The export gives each note as a `HaarTVWarning`.
    conversion : str
        A sentence on how the values are changed. It is empty if they are only rounded to the type.
    """

    grid: Grid
    nbytes: int
    notes: tuple[str, ...] = ()
    conversion: str = ""


@dataclass(frozen=True)
class CheckedExport:
    """An export that nothing speaks against. With ``spreads``, its scaling is still to be found."""

    voxels: Converted
    path: Path
    kind: OutputFormat
    spreads: bool
    notes: tuple[str, ...]


def make_plan(
    reader: RegionReader,
    path: str | os.PathLike[str],
    request: ExportRequest,
    overwrite: bool = False,
) -> ExportPlan:
    """Say what `run_export` would write, and refuse what it would refuse."""
    return _plan_of(check_export(reader, path, request, overwrite))


def describe_export(reader: RegionReader, name: str, request: ExportRequest) -> ExportPlan:
    """Like `make_plan`, for a file of this ``name`` whose folder is not chosen yet."""
    return _plan_of(_work_out(reader, Path(name), format_of(name), request))


def check_export(
    reader: RegionReader, path: str | os.PathLike[str], request: ExportRequest, overwrite: bool
) -> CheckedExport:
    """Work out an export and refuse what cannot be written, without reading a voxel."""
    kind, target = format_of(path), output_path(path)
    export = _work_out(reader, target, kind, request)
    check_output(target, reader.files, overwrite, kind.companions(target))
    _check_room(target, kind, export.voxels.grid)
    return export


def _plan_of(export: CheckedExport) -> ExportPlan:
    grid, conversion = (
        export.voxels.grid,
        notes.conversion(export.voxels, export.spreads, export.kind),
    )
    return ExportPlan(grid, grid.nbytes, export.notes, conversion)


def _work_out(
    reader: RegionReader, target: Path, kind: OutputFormat, request: ExportRequest
) -> CheckedExport:
    selection = resolve(request.roi, reader.shape)
    check_steps(selection)
    if request.rotate or kind.always_3d:
        selection = with_spatial_axes(selection, reader.grid)
    dtype = _stored_type(reader, request, kind)
    from_floats = request.quantity == "gradient" or reader.dtype.kind == "f"
    spreads = (
        from_floats and dtype.kind != "f" and request.quantity != "mask" and not request.window
    )
    voxels = _converted(reader, request, selection, dtype, spreads)
    told = notes.before(voxels, selection, kind)
    if kind is not STORE:
        told += kind.writer().check(target, voxels.grid)
    return CheckedExport(voxels, target, kind, spreads, tuple(told))


def _stored_type(reader: RegionReader, request: ExportRequest, kind: OutputFormat) -> np.dtype[Any]:
    dtype: np.dtype[Any]
    if request.dtype is not None:
        dtype = check_dtype(request.dtype)
    elif request.quantity == "mask" or request.window:
        dtype = np.dtype(np.uint8)
    elif request.quantity == "gradient":
        dtype = np.dtype(np.float32) if kind.for_imagej else reader.result_dtype
    else:
        dtype = reader.dtype
    return np.dtype(np.uint8) if dtype.kind == "b" else dtype


def _converted(
    reader: RegionReader,
    request: ExportRequest,
    selection: Selection,
    dtype: np.dtype[Any],
    spreads: bool,
) -> Converted:
    # A no-data value stays only where all other voxels keep their values too.
    is_plain = request.quantity == "voxels" and not (spreads or request.window)
    may_stay, no_data = is_plain and request.fill is None, reader.grid.no_data
    if not (may_stay and no_data and all(_holds(dtype, value) for value in no_data)):
        no_data = None
    kept, fill = None, _fill(request, dtype)
    if not request.rotate:
        # In another type a marker such as 2³² − 1 would pass for a grey value.
        knows_markers = dtype == reader.dtype or dtype.kind == reader.dtype.kind == "f"
        kept = _limits(dtype) if may_stay and knows_markers else no_data
    elif no_data and dtype.kind != "f":
        fill = math.ceil(no_data[0])  # in a CT scan, 0 would be water
    else:
        no_data = None
    quantity = Quantity(reader, request, kept)
    region: Region = (TurnedRegion if request.rotate else UprightRegion).of(quantity, selection)
    grid = replace(region.grid, dtype=dtype, no_data=no_data)
    scaling = (
        Scaling.spanning(request.window[0], request.window[1], dtype) if request.window else None
    )
    is_wide = reader.dtype.itemsize > 2  # ImageJ shows large values of such types wrongly
    may_lose_values = is_wide or not np.can_cast(reader.dtype, dtype)
    is_tallied = may_lose_values or reader.missing.is_possible or bool(request.rotate)
    record = _record(reader, request, selection, scaling, fill)
    return Converted(region, grid, record, fill, is_tallied, scaling)


def _fill(request: ExportRequest, dtype: np.dtype[Any]) -> float:
    fill = request.fill
    if fill is None:
        return math.nan if dtype.kind == "f" else 0
    if dtype.kind == "f" and (math.isnan(fill) or _holds(dtype, fill)):
        return fill
    if fill.is_integer() and _holds(dtype, fill):
        return int(fill)
    low, high = _limits(dtype)
    number = "number" if dtype.kind == "f" else "whole number"
    raise HaarTVError(
        f"The fill value {fill:g} does not fit {dtype}. Give a {number} from {low} to {high}."
    )


def _limits(dtype: np.dtype[Any]) -> tuple[float, float]:
    if dtype.kind == "f":
        return float(np.finfo(dtype).min), float(np.finfo(dtype).max)
    return np.iinfo(dtype).min, np.iinfo(dtype).max


def _holds(dtype: np.dtype[Any], value: float) -> bool:
    low, high = _limits(dtype)
    return low <= value <= high


def _record(
    reader: RegionReader,
    request: ExportRequest,
    selection: Selection,
    scaling: Scaling | None,
    fill: float,
) -> Record:
    return {
        "version": version("napari-haartv"),
        "source": reader.path and without_credentials(reader.path),
        "roi": roi_text(selection),
        "rotate": request.rotate and list(request.rotate),
        "level": request.level,
        "quantity": request.quantity,
        "threshold": request.threshold,
        "lam": request.lam,
        "settings": asdict(request.settings),
        "window": request.window and list(request.window),
        "scaling": scaling and asdict(scaling),
        "fill": None if math.isnan(fill) else fill,
    }


def _check_room(path: Path, kind: OutputFormat, grid: Grid) -> None:
    free = shutil.disk_usage(path.parent).free
    left_over = path.with_name(f"{path.name}.partial").exists()  # its room is about to be freed
    if not (kind.compressed or left_over) and grid.nbytes > free:
        raise HaarTVError(
            f"There is no room for {path}: it takes {format_bytes(grid.nbytes)}, and "
            f"{format_bytes(free)} are free. Choose a smaller ROI, a coarser level or another disk."
        )
