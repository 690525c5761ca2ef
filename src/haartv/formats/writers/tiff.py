"""One uncompressed TIFF stack, calibrated as ImageJ and Fiji expect it."""

from __future__ import annotations

import math
from pathlib import Path
from typing import Any

import tifffile

from haartv.formats.record import RECORD_KEY, Record, record_text
from haartv.formats.writers.draft import Draft, in_unit, require_axes
from haartv.formats.writers.raw import RawSink, UnsignedFile
from haartv.geometry.grid import Grid
from haartv.geometry.units import METRES

CLASSIC_BYTES = 2**32 - 2**25  # what 32-bit offsets reach, less room for the description
_PAGE_BYTES = 256  # more than one page's directory
_SIZES = (1e-7, 1e7)  # what the fraction of 32-bit numbers in XResolution holds well
_NOT_IN_IMAGEJ = {
    "int8": ("shows wrong values for", "int16"),
    "int64": ("cannot open", "float32"),
    "uint64": ("cannot open", "float32"),
    "float16": ("cannot open", "float32"),
    "float64": ("cannot open", "float32"),
}


def check(path: Path, grid: Grid) -> list[str]:
    require_axes("TIFF", grid, "(t?c?|ct)z?y?x")
    notes = type_notes(grid)
    if is_large(grid.shape[-2:], grid):
        notes.append("ImageJ cannot open a slice of more than 4 GB. For viewing, use .ome.zarr.")
    elif is_large(grid.shape, grid):
        notes.append(
            "A TIFF past 4 GB is written as ImageJ writes it, with one directory for all slices. "
            "ImageJ, Fiji, napari and tifffile read it, but many other programs see only its first "
            "slice. For those, export to .ome.tif or .nrrd."
        )
    return notes


def create(path: Path, grid: Grid, record: Record) -> Draft:
    lengths = dict(zip(grid.axes, grid.shape, strict=True))
    shape = tuple(lengths.get(axis, 1) for axis in "tzcyx")
    tags = imagej_tags(grid, shape, record)
    if is_large(shape, grid) and not is_large(shape[-2:], grid):
        # ImageJ reads no BigTIFF. It finds the other planes right behind the first one.
        file, offset = lay_out(path, grid, shape[-2:], room=grid.nbytes, **tags)
    else:
        file, offset = lay_out(path, grid, shape, **tags)
    order = tuple(grid.axes.index(axis) for axis in "tzcyx" if axis in lengths)
    return Draft(RawSink(path, offset, grid.shape, order), file.sign)


def is_large(shape: tuple[int, ...], grid: Grid) -> bool:
    """Whether planes of ``shape``, each with a directory, reach past TIFF's 32-bit offsets."""
    pages = math.prod(shape[:-2])
    return math.prod(shape) * grid.dtype.itemsize + pages * _PAGE_BYTES > CLASSIC_BYTES


def type_notes(grid: Grid) -> list[str]:
    """What the user must know if ImageJ cannot read the type."""
    if grid.dtype.name not in _NOT_IN_IMAGEJ:
        return []
    fault, better = _NOT_IN_IMAGEJ[grid.dtype.name]
    return [
        f"ImageJ {fault} TIFF files of {grid.dtype}. For ImageJ, export with --dtype {better} "
        f"(dtype=). To keep {grid.dtype} for other programs, .h5 is the better format."
    ]


def lay_out(
    path: Path, grid: Grid, shape: tuple[int, ...], room: int = 0, **tags: Any
) -> tuple[UnsignedFile, int]:
    """Write all of a TIFF file but its signature and its voxels. Return where those start.

    With ``room``, the file ends so many bytes after the start of the voxels.
    """
    big = is_large(shape, grid)
    with UnsignedFile(path) as file:
        with tifffile.TiffWriter(file, bigtiff=big, byteorder="<", ome=False, shaped=False) as tiff:
            place = tiff.write(
                shape=(math.prod(shape[:-2]), *shape[-2:]),
                dtype=grid.dtype,
                photometric="minisblack",
                metadata=None,
                software="napari-haartv",
                returnoffset=True,
                **tags,
            )
        assert place is not None
        if room:
            file.truncate(place[0] + room)
    return file, place[0]


def imagej_tags(grid: Grid, shape: tuple[int, ...], record: Record) -> dict[str, Any]:
    """The tags that place ``grid``, for a file whose planes have ``shape`` in TZCYX order."""
    info = f"{RECORD_KEY} = {record_text(record, grid)}"
    grid = _in_fitting_unit(grid)
    letters = grid.axes[-grid.spatial_ndim :]
    sizes = dict(zip(letters, grid.spacing or (), strict=False))
    fields: dict[str, Any] = {}
    if record.get("quantity") == "mask":
        fields |= {"min": 0, "max": 1}  # or ImageJ shows it all black
    if grid.unit:
        fields["unit"] = "inch" if grid.unit == "in" else grid.unit
    if sizes.get("z"):
        fields["spacing"] = sizes["z"]
    for letter, at, size in zip(letters, grid.origin, grid.scale, strict=True):
        if at:
            fields[f"{letter}origin"] = -at / size  # the pixel at which the coordinate is zero
    tags: dict[str, Any] = {
        "description": tifffile.imagej_description(shape, "TZCYX", **fields),
        "extratags": tifffile.imagej_metadata_tag({"Info": info}, "<"),
    }
    if _fits(grid) and sizes.get("x"):
        height, width = (grid.scale * 2)[-2:]
        tags |= {"resolution": (1 / width, 1 / height), "resolutionunit": "NONE"}
    return tags


def _fits(grid: Grid) -> bool:
    return all(_SIZES[0] <= size <= _SIZES[1] for size in grid.scale[-2:])


def _in_fitting_unit(grid: Grid) -> Grid:
    return next(filter(_fits, (grid, *(in_unit(grid, unit) for unit in METRES))), grid)
