"""NIfTI-1, NIfTI-2 and Analyze 7.5, in one file or as a pair, plain or gzipped.

nibabel interprets the header.
"""

from __future__ import annotations

import contextlib
import math
import re
from pathlib import Path
from typing import Any

import nibabel
import numpy as np
from numpy.typing import NDArray

from haartv.errors import HaarTVError
from haartv.formats.protocol import ReadOptions, Source
from haartv.formats.readers.access.grey import Grey
from haartv.formats.readers.access.plain import PlainVoxels
from haartv.formats.readers.access.rescale import calibrated
from haartv.formats.readers.access.stream import StreamVoxels, read_start
from haartv.formats.readers.access.voxels import Voxels, check_shape, warn
from haartv.formats.readers.data_files import partner
from haartv.formats.readers.placement import (
    RAS_TO_LPS,
    Geometry,
    as_written,
    from_affine,
    geometry,
)
from haartv.formats.readers.source import FileSource, check_grey
from haartv.formats.record import RECORD_KEY
from haartv.geometry.grid import PATIENT_FRAME

_UNITS = {1: "m", 2: "mm", 3: "um"}  # the low three bits of xyzt_units
_SCANNER = 1  # the code of a matrix that gives the scanner's own coordinates
_AGREEING = 1e-3  # the share of a voxel's size by which two statements of it may differ
_LONGEST_EXTENSIONS = 2**20


def read(path: Path, options: ReadOptions) -> Source:
    start, gzipped = read_start(path, nibabel.Nifti2Header.sizeof_hdr)
    header = _header(path, start)
    shape = tuple(int(length) for length in header.get_data_shape())[::-1]
    axes = "xyztccc"[: len(shape)][::-1]
    stored = _stored_type(path, header)
    samples = len(stored.names or ())
    if samples:
        shape, stored = (*shape, samples), np.dtype(np.uint8)
    check_grey(path, stored)
    check_shape(path, shape)
    data, offset, record = path, int(header["vox_offset"]), ""
    if header["magic"] == header.single_magic:
        offset = max(offset, header.single_vox_offset)
        record = _record(path, offset)
    else:
        data = _data_file(path)
        gzipped = data.suffix.casefold() == ".gz"
    voxels: Voxels
    if gzipped:
        voxels = StreamVoxels(data, shape, stored, skip=offset)
    else:
        voxels = PlainVoxels(data, shape, stored, offset).checked(exact=False)
    # SPM keeps the scaling of an Analyze file in the same two fields.
    slope, intercept = float(header["scl_slope"]), float(header["scl_inter"])
    voxels = Grey(path, voxels) if samples else calibrated(voxels, slope, intercept)
    if header["magic"] in (header.single_magic, header.pair_magic):
        with np.errstate(all="ignore"):
            where = _geometry(path, header)
    else:  # programs disagree about Analyze's orientation, so like ITK we take none
        where = geometry("xyz", np.abs(header["pixdim"][1:4]), "mm")
    return FileSource(voxels, [path, data], axes, where, record=record)


def _header(path: Path, start: bytes) -> Any:
    """Analyze has the layout of NIfTI-1 in the fields that we use, and no magic."""
    for kind in (nibabel.Nifti1Header, nibabel.Nifti2Header):
        size = kind.sizeof_hdr
        for order, name in (("<", "little"), (">", "big")):
            if int.from_bytes(start[:4], name) != size:  # type: ignore[arg-type]
                continue
            if len(start) < size:
                raise HaarTVError(f"{path} ends within its header of {size} bytes. Copy it again.")
            # Unchecked: nibabel would turn a voxel size of zero, which is unknown, into one.
            return kind(start[:size], order, check=False)  # type: ignore[no-untyped-call]
    raise HaarTVError(
        f"{path} does not begin like a NIfTI or Analyze file. Check that it is the right file."
    )


def _stored_type(path: Path, header: Any) -> np.dtype[Any]:
    with contextlib.suppress(KeyError):
        stored: np.dtype[Any] = header.get_data_dtype()
        if stored.itemsize:
            return stored
    raise HaarTVError(
        f"{path} has the data type {header['datatype']}, which is not read. "
        "Save it with integers or floats of 8 to 64 bits."
    )


def _data_file(header: Path) -> Path:
    if data := partner(header, ".img"):
        return data
    raise HaarTVError(
        f"The voxels of {header} are in an .img file of the same name, which is missing. "
        "Put it in the same folder as the header."
    )


def _record(path: Path, offset: int) -> str:
    extensions, _ = read_start(path, min(offset, _LONGEST_EXTENSIONS))
    found = re.search(RECORD_KEY.encode() + rb" = ([^\0]*)", extensions)
    return found[1].decode("latin-1") if found else ""


def _geometry(path: Path, header: Any) -> Geometry:
    unit = _UNITS.get(int(header["xyzt_units"]) % 8)
    pixdim = np.abs([as_written(size) for size in header["pixdim"][1:4]])
    sform, qform = _sform(header), _qform(header, pixdim)
    if sform is not None and qform is not None:
        sform = _preferred(path, header, sform, qform)
    matrix = qform if sform is None else sform
    if matrix is None:
        return geometry("xyz", pixdim, unit)
    lengths = np.linalg.norm(matrix[:, :3], axis=0)
    agrees = np.isclose(lengths, pixdim, rtol=_AGREEING, atol=0)
    if sform is not None and qform is None and not agrees[: int(header["dim"][0])].all():
        warn(
            f"{path} gives two voxel sizes: {_listed(lengths)} in its sform, and "
            f"{_listed(pixdim)} in pixdim. The sform's is used."
        )
    where = from_affine(RAS_TO_LPS @ matrix, unit, PATIENT_FRAME)
    # pixdim is free of the rounding in a rotated matrix, and 0 there means unknown.
    is_qform = matrix is qform
    sizes = np.where(np.isclose(lengths, pixdim, rtol=1e-6, atol=0) | is_qform, pixdim, lengths)
    origin, directions = zip(*((a.origin, a.direction) for a in where.axes.values()), strict=True)
    return geometry("xyz", sizes, unit, origin, directions, PATIENT_FRAME)


def _sform(header: Any) -> NDArray[np.float64] | None:
    matrix = np.array([[as_written(at) for at in header[f"srow_{axis}"]] for axis in "xyz"])
    usable = header["sform_code"] > 0 and np.isfinite(matrix).all() and matrix[:, :3].any()
    return matrix if usable else None


def _qform(header: Any, pixdim: NDArray[np.float64]) -> NDArray[np.float64] | None:
    vector = np.array([float(header[f"quatern_{part}"]) for part in "bcd"])
    if header["qform_code"] <= 0 or not np.isfinite(vector).all():
        return None
    # The standard takes what is left for the first part as 0 when it is no more than rounding.
    left = 1 - vector @ vector
    quaternion = [math.sqrt(left) if left > 1e-7 else 0.0, *vector]
    rotation = nibabel.quaternions.quat2mat(quaternion).round(7)  # type: ignore[no-untyped-call]
    mirror = (1, 1, -1 if header["pixdim"][0] < 0 else 1)
    origin = [as_written(header[f"qoffset_{axis}"]) for axis in "xyz"]
    return np.column_stack([rotation * np.where(pixdim > 0, pixdim, 1) * mirror, origin])


def _preferred(
    path: Path, header: Any, sform: NDArray[np.float64], qform: NDArray[np.float64]
) -> NDArray[np.float64]:
    """Choose as ITK does, so that an export lies over its source there. Only an sform can shear."""
    lengths = np.linalg.norm(sform[:, :3], axis=0)
    directions = sform[:, :3] / lengths
    sheared = not np.allclose(directions.T @ directions, np.eye(3), atol=_AGREEING)
    compared = np.s_[:, 3:] if sheared else np.s_[:, :4]
    if np.allclose(sform[compared], qform[compared], rtol=1e-5, atol=_AGREEING * lengths.max()):
        return sform
    name = "sform" if sheared or header["sform_code"] == _SCANNER else "qform"
    warn(
        f"The sform of {path} differs from its qform and pixdim, so programs may place it "
        f"differently. The {name} is used."
    )
    return sform if name == "sform" else qform


def _listed(sizes: NDArray[np.float64]) -> str:
    return " × ".join(f"{size:g}" for size in sizes[::-1])
