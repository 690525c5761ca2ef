"""One uncompressed OME-TIFF stack."""

from __future__ import annotations

import math
import uuid
from pathlib import Path
from typing import Any

import tifffile

from haartv.formats.record import Record, record_text
from haartv.formats.writers.draft import Draft, in_unit, require_axes, require_type
from haartv.formats.writers.raw import RawSink
from haartv.formats.writers.tiff import is_large, lay_out, type_notes
from haartv.geometry.grid import Grid

_TYPES = ("uint8", "int8", "uint16", "int16", "uint32", "int32", "float32", "float64")
_UNITS = {None: "pixel", "um": "µm"}


def check(path: Path, grid: Grid) -> list[str]:
    require_type("OME-TIFF", grid, _TYPES)
    require_axes("OME-TIFF", grid, "(t?c?|ct)z?yx")
    notes = type_notes(grid)
    if is_large(grid.shape, grid):
        notes.append(
            "An OME-TIFF past 4 GB is a BigTIFF, which ImageJ opens only with Bio-Formats, as in "
            "Fiji. For plain ImageJ, export to .tif."
        )
    return notes


def create(path: Path, grid: Grid, record: Record) -> Draft:
    text = record_text(record, grid)
    if grid.unit == "angstrom":
        grid = in_unit(grid, "nm")
    unit = _UNITS.get(grid.unit, grid.unit)
    letters = grid.axes[-grid.spatial_ndim :].upper()
    pages = math.prod(grid.shape[:-2])
    pixels: dict[str, Any] = {}
    for letter, size in zip(letters, grid.spacing or (), strict=False):
        if size:
            pixels |= {f"PhysicalSize{letter}": size, f"PhysicalSize{letter}Unit": unit}
    planes: dict[str, list[Any]] = {}
    for letter, at, size in zip(letters, grid.origin, grid.scale, strict=True):
        period = grid.shape[-3] if letter == "Z" else 1
        planes[f"Position{letter}"] = [at + size * (page % period) for page in range(pages)]
        planes[f"Position{letter}Unit"] = [unit] * pages
    # The same export gives the same file, so its identifier is not random.
    xml = tifffile.OmeXml(Creator="napari-haartv", UUID=str(uuid.uuid5(uuid.NAMESPACE_OID, text)))
    xml.addimage(
        grid.dtype,
        grid.shape,
        (pages, 1, 1, grid.shape[-2], grid.shape[-1], 1),
        axes=grid.axes.upper(),
        Description=text,
        Plane=planes,
        **pixels,
    )
    description = xml.tostring(declaration=True).encode()
    file, offset = lay_out(path, grid, grid.shape, description=description)
    return Draft(RawSink(path, offset, grid.shape), file.sign)
