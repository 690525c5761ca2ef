"""TIFF: plain, ImageJ, OME and BigTIFF."""

from __future__ import annotations

import json
import math
import re
import struct
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from tifffile import PHOTOMETRIC, TiffFile, TiffPage

from haartv.errors import HaarTVError
from haartv.formats.protocol import ReadOptions, Source
from haartv.formats.readers import ome_tiff
from haartv.formats.readers.access.plain import PlainVoxels
from haartv.formats.readers.access.rescale import Mapped, calibrated, rescaled_type
from haartv.formats.readers.access.voxels import Reshaped, Voxels, check_planes, size_and_type, warn
from haartv.formats.readers.imagej_curves import (
    MOST_COEFFICIENTS,
    OPTICAL_DENSITY,
    STRAIGHT_LINE,
    Calibration,
)
from haartv.formats.readers.placement import Geometry
from haartv.formats.readers.source import FileSource, named_axes, one_value
from haartv.formats.readers.tiff_geometry import as_number, page_geometry
from haartv.formats.readers.tiff_pages import (
    is_slices_as_colour,
    open_tiff,
    page_axes,
    page_voxels,
    stack_pages,
)
from haartv.formats.record import RECORD_KEY
from haartv.geometry.boxes import Shape
from haartv.geometry.grid import default_axes

_MOST_CHANNELS = 7


def read(path: Path, options: ReadOptions) -> Source:
    with open_tiff(path) as tiff:
        if tiff.is_ome:
            return ome_tiff.read(path, options)
        if options.dataset:
            raise HaarTVError(f"{path} holds one volume only. Leave out --dataset.")
        first = tiff.pages.first
        plane = page_voxels(path, first)
        leading, axes = _declared(tiff, plane.shape)
        if math.prod(leading) > 1 and len(tiff.pages) == 1 and isinstance(plane, PlainVoxels):
            # One header for all planes, as ImageJ writes past 4 GB.
            voxels: Voxels = replace(plane, shape=leading + plane.shape).checked(exact=False)
        else:
            pages = _pages(path, tiff)
            if math.prod(leading) > len(pages):
                raise HaarTVError(
                    f"{path} has {len(pages)} of the {math.prod(leading)} pages that its "
                    "description lists. It is cut short; copy or export it again."
                )
            if math.prod(leading) < len(pages):
                leading, axes = (len(pages),), "t" if "z" in page_axes(first) else "z"
            voxels = stack_pages(leading, pages)
        if _shaped(tiff).get("shape") == [*voxels.shape, 1]:
            # tifffile stores an array whose last axis has length 1 as if that were a sample.
            return FileSource(Reshaped(voxels, (*voxels.shape, 1)), [path])
        axes = _shaped_axes(tiff, voxels.shape) or axes + page_axes(first)
        if is_slices_as_colour(first):
            axes = default_axes(len(voxels.shape))
            if voxels.dtype == np.uint8:
                warn(
                    f"{path} is marked as one colour picture, as tifffile marks any array of "
                    f"{first.samplesperpixel} slices. It is read as slices."
                )
        voxels, where = _calibrated(path, tiff, voxels), page_geometry(path, tiff, "z" in axes)
        return FileSource(voxels, [path], axes, where, record=_record(tiff), no_data=_no_data(tiff))


def read_folder(files: Sequence[Path], options: ReadOptions, alone: bool) -> Source | None:
    """The volume in a folder whose TIFF files are one stack or one OME set, and not slices."""
    ome = [file for file in files if ".ome." in file.name.casefold()]
    if files and alone:
        source = read(files[0], options)
        return source if source.grid.spatial_ndim == 3 else None
    if not ome or not ome_tiff.spans_files(ome[0]):
        return None
    source = read(ome[0], options)
    if others := set(ome) - set(source.files):
        raise HaarTVError(
            f"{ome[0].parent} holds more than one series: {ome[0].name} and {min(others).name} "
            "do not belong together. Give a file of the one that you want."
        )
    return source


def read_geometry(path: Path, is_stack: bool = False) -> Geometry:
    with open_tiff(path) as tiff:
        return ome_tiff.read_geometry(path) if tiff.is_ome else page_geometry(path, tiff, is_stack)


def read_no_data(path: Path) -> tuple[float, float] | None:
    with open_tiff(path) as tiff:
        return _no_data(tiff)


def open_slice(path: Path) -> Voxels:
    with open_tiff(path) as tiff:
        if plane := _only_plane(path, tiff):
            return _calibrated(path, tiff, plane)
    raise HaarTVError(
        f"{path} holds several planes, so it is not a slice of its folder. "
        "Open it by itself, or move it away."
    )


def is_one_plane(path: Path) -> bool:
    with open_tiff(path) as tiff:
        return _only_plane(path, tiff) is not None


def _only_plane(path: Path, tiff: TiffFile) -> Voxels | None:
    pages = _pages(path, tiff)
    plane = pages[0]
    # A slice cut from a stack may keep the stack's description, but not its length.
    declared = math.prod(_declared(tiff, plane.shape)[0])
    whole = isinstance(plane, PlainVoxels) and tiff.filehandle.size >= (
        plane.offset + declared * tiff.pages.first.nbytes
    )
    return None if len(pages) > 1 or len(plane.shape) > 2 or (whole and declared > 1) else plane


def _pages(path: Path, tiff: TiffFile) -> list[Voxels]:
    """Every page but thumbnails and masks. tifffile only logs a chain of pages that breaks off."""
    check_planes(path, len(tiff.pages))
    file, layout = tiff.filehandle, tiff.tiff
    file.seek(tiff.pages.next_page_offset or 0)
    following = file.read(layout.offsetsize)
    if len(following) < layout.offsetsize or struct.unpack(layout.offsetformat, following)[0]:
        raise HaarTVError(
            f"{path} breaks off after page {len(tiff.pages)}, at {file.size} bytes. "
            "It is cut short; copy it again."
        )
    pages: list[Voxels] = []
    for index in range(len(tiff.pages)):
        page = tiff.pages[index]
        assert isinstance(page, TiffPage)
        if pages and (page.is_mask or (page.is_reduced and page.shape != tiff.pages.first.shape)):
            continue
        pages.append(plane := page_voxels(path, page))
        if (plane.shape, plane.dtype) != (pages[0].shape, pages[0].dtype):
            raise HaarTVError(
                f"Page {index + 1} of {path} is {size_and_type(plane.shape, plane.dtype)}, but the "
                f"first is {size_and_type(pages[0].shape, pages[0].dtype)}. "
                "Save the stack without it."
            )
    return pages


def _shaped(tiff: TiffFile) -> dict[str, Any]:
    """The JSON description that tifffile writes."""
    try:
        described = json.loads(tiff.pages.first.shaped_description or "{}")
    except (ValueError, RecursionError):
        return {}
    return described if isinstance(described, dict) else {}


def _shaped_axes(tiff: TiffFile, shape: Shape) -> str:
    shaped = _shaped(tiff)
    fits = shaped.get("shape") == list(shape)
    return named_axes(str(shaped.get("axes", "")), len(shape)) if fits else ""


def _calibrated(path: Path, tiff: TiffFile, voxels: Voxels) -> Voxels:
    """The values that ImageJ shows. It keeps even signed ones as unsigned, with a calibration."""
    if (scaling := _gdal_scaling(tiff.pages.first)) != (1, 0):
        return calibrated(voxels, *scaling)
    imagej = tiff.imagej_metadata or {}
    function = imagej.get("cf")
    if not isinstance(function, int) or voxels.dtype.name not in ("uint8", "uint16"):
        return voxels
    stated = (as_number(imagej.get(f"c{at}")) for at in range(MOST_COEFFICIENTS))
    coefficients = tuple(number or 0.0 for number in stated)
    is_byte = voxels.dtype.itemsize == 1
    # ImageJ clips only values of one byte.
    curve = Calibration(function, coefficients, is_byte and bool(imagej.get("zeroclip")))
    if function == STRAIGHT_LINE and not curve.clips:
        return calibrated(voxels, slope=coefficients[1], intercept=coefficients[0])
    # The optical density depends on the look-up table too.
    is_plain = is_byte and tiff.pages.first.photometric == PHOTOMETRIC.MINISBLACK
    if not curve.is_known or (function == OPTICAL_DENSITY and not is_plain):
        warn(
            f"ImageJ shows the values of {path.parent / '*' if len(tiff.pages) == 1 else path} "
            "through a curve, which is not applied here. To keep it, save the scan as 32-bit."
        )
        return voxels
    return Mapped(voxels, np.dtype(np.float32), curve)


def _gdal_scaling(page: TiffPage) -> tuple[float, float]:
    """The slope and the intercept of the first band."""
    text = str(page.tags.valueof("GDAL_METADATA", ""))
    slope, intercept = (
        as_number(found[1]) if found else None
        for role in ("scale", "offset")
        for found in [re.search(rf'sample="0" role="{role}">([^<]*)<', text)]
    )
    return slope or 1.0, intercept or 0.0


def _record(tiff: TiffFile) -> str:
    found = re.search(rf"{RECORD_KEY} = (.*)", str((tiff.imagej_metadata or {}).get("Info", "")))
    return found[1] if found else ""


def _no_data(tiff: TiffFile) -> tuple[float, float] | None:
    page = tiff.pages.first
    stored = one_value(as_number(page.tags.valueof("GDAL_NODATA")), page.dtype)
    slope, intercept = _gdal_scaling(page)
    if not stored or page.dtype is None or (slope, intercept) == (1, 0):
        return stored
    dtype = rescaled_type(page.dtype, 8 * page.dtype.itemsize, [(slope, intercept)])
    return one_value(stored[0] * slope + intercept, dtype)


def _declared(tiff: TiffFile, plane: Shape) -> tuple[Shape, str]:
    """The lengths and letters of the axes that the description puts ahead of a page's own."""
    if imagej := tiff.imagej_metadata:
        t, z, c = (int(imagej.get(key, 1)) for key in ("frames", "slices", "channels"))
        if tiff.pages.first.samplesperpixel == c:
            c = 1
        if t * z * c == 1:
            z = int(imagej.get("images", 1))
        elif RECORD_KEY in str(imagej.get("Info")):
            pass  # our own channels are channels
        elif t * z == 1 and ("spacing" in imagej or c > _MOST_CHANNELS):
            z, c = c, 1  # tifffile calls the planes of a stack channels unless it is told better
        if z == 1 and "slices" not in imagej and "spacing" not in imagej:
            return (t, c), "tc"
        return (t, z, c), "tzc"
    shaped = _shaped(tiff)
    shape, own = tuple(shaped.get("shape", ())), tiff.pages.first.shape
    if shape[-len(own) :] != own and shape[-1:] == (1,):
        shape = shape[:-1]
    if shape[-len(own) :] != own:
        return (), ""
    leading = shape[: -len(own)]
    letters = str(shaped.get("axes", "")).lower()[: len(leading)]
    if len(letters) < len(leading) or set(letters) - set("tcz"):
        spatial = len(page_axes(tiff.pages.first).lstrip("c"))
        letters = default_axes(len(leading) + spatial)[: len(leading)]
    return leading, letters
