"""NIfTI-1 and NIfTI-2, plain or gzipped. nibabel interprets the header."""

from __future__ import annotations

import math
from pathlib import Path
from typing import Any

import nibabel
import numpy as np

from haartv.errors import HaarTVError
from haartv.formats.protocol import ReadOptions, Source
from haartv.formats.readers.access.grey import Grey
from haartv.formats.readers.access.plain import PlainVoxels
from haartv.formats.readers.access.rescale import Rescaled, rescaled_type
from haartv.formats.readers.access.stream import StreamVoxels, read_start
from haartv.formats.readers.access.voxels import Voxels
from haartv.formats.readers.source import FileSource, check_grey, geometry

_UNITS = {1: "m", 2: "mm", 3: "um"}  # the low three bits of xyzt_units


def read(path: Path, options: ReadOptions) -> Source:
    start, gzipped = read_start(path, nibabel.Nifti2Header.sizeof_hdr)
    header = _header(path, start)
    shape = tuple(int(length) for length in header.get_data_shape())[::-1]
    axes = "xyztccc"[: len(shape)][::-1]
    stored = header.get_data_dtype()
    samples = len(stored.names or ())
    if samples:
        shape, stored = (*shape, samples), np.dtype(np.uint8)
    check_grey(path, stored)
    offset = max(int(header["vox_offset"]), header.single_vox_offset)
    voxels: Voxels
    if gzipped:
        voxels = StreamVoxels(path, shape, stored, skip=offset)
    else:
        voxels = PlainVoxels(path, shape, stored, offset).checked(exact=False)
    slope, intercept = float(header["scl_slope"]), float(header["scl_inter"])
    if samples:
        voxels = Grey(path, voxels)
    elif slope and math.isfinite(slope):  # a slope of zero means that there is none
        intercept = intercept if math.isfinite(intercept) else 0.0
        dtype = rescaled_type(voxels.dtype, 8 * stored.itemsize, [(slope, intercept)])
        voxels = Rescaled(voxels, dtype, slope, intercept)
    unit = _UNITS.get(int(header["xyzt_units"]) % 8)
    where = geometry("xyz", header["pixdim"][1:4], unit, _origin(header))
    return FileSource(voxels, [path], axes, where)


def _header(path: Path, start: bytes) -> Any:
    for kind in (nibabel.Nifti1Header, nibabel.Nifti2Header):
        size = kind.sizeof_hdr
        for order, name in (("<", "little"), (">", "big")):
            if len(start) >= size and int.from_bytes(start[:4], name) == size:  # type: ignore[arg-type]
                # Unchecked: nibabel would turn a voxel size of zero, which is unknown, into one.
                header: Any = kind(start[:size], order, check=False)  # type: ignore[no-untyped-call]
                if header["magic"] == kind.single_magic:
                    return header
    raise HaarTVError(f"{path} has no NIfTI header. Check that it is the right file, and whole.")


def _origin(header: Any) -> list[Any]:
    if header["sform_code"] > 0:
        return [header[f"srow_{axis}"][3] for axis in "xyz"]
    return [header[f"qoffset_{axis}"] for axis in "xyz"] if header["qform_code"] > 0 else []
