"""ITK's MetaImage: ``.mhd`` beside its data, or ``.mha`` in one file."""

from __future__ import annotations

import math
import re
from functools import partial
from pathlib import Path

import numpy as np

from haartv.errors import HaarTVError
from haartv.formats.protocol import ReadOptions, Source
from haartv.formats.readers.access.grey import Grey
from haartv.formats.readers.access.plain import PlainVoxels
from haartv.formats.readers.access.rescale import calibrated
from haartv.formats.readers.access.stream import StreamVoxels
from haartv.formats.readers.access.voxels import Voxels
from haartv.formats.readers.data_files import find_beside, join_files, numbered_names
from haartv.formats.readers.headers import Fields, decode, read_lines_until
from haartv.formats.readers.placement import Geometry, geometry
from haartv.formats.readers.source import FileSource
from haartv.formats.record import RECORD_KEY
from haartv.geometry.boxes import Shape
from haartv.geometry.grid import PATIENT_FRAME, default_axes

_TYPES = {
    "MET_UCHAR": "u1",
    "MET_CHAR": "i1",
    "MET_USHORT": "u2",
    "MET_SHORT": "i2",
    "MET_UINT": "u4",
    "MET_INT": "i4",
    "MET_FLOAT": "f4",
    "MET_DOUBLE": "f8",
    "MET_ULONG": "u4",  # MetaIO fixes a long at four bytes
    "MET_LONG": "i4",
    "MET_ULONG_LONG": "u8",
    "MET_LONG_LONG": "i8",
}
_TYPES |= {f"{name}_ARRAY": code for name, code in _TYPES.items()}
_TRUTH = {"True": True, "False": False, "1": True, "0": False, "T": True, "F": False}
_LAST_LINE = rb"^[ \t]*ElementDataFile[ \t]*=[ \t]*(?:LOCAL|LIST(?:[ \t]+\w+)?)[ \t\r]*$\n?"


def read(path: Path, options: ReadOptions) -> Source:
    lines, rest, end = read_lines_until(path, _LAST_LINE)
    fields = Fields(path, lines)
    shape = fields.sizes("DimSize", fields.integer("NDims", least=1))[::-1]
    if not fields.choice("BinaryData", _TRUTH, "True"):
        raise HaarTVError(f"{path} holds its voxels as text. Save it as binary.")
    channels = fields.integer("ElementNumberOfChannels", 1, least=1)
    voxels, files = _voxels(fields, shape + (channels,) * (channels > 1), rest, end)
    axes = default_axes(len(shape))
    if channels in (3, 4) and voxels.dtype == np.uint8:
        voxels = Grey(path, voxels)
    elif channels > 1:
        axes += "c"
    (slope,) = fields.numbers("ElementToIntensityFunctionSlope", 1) or (1.0,)
    (intercept,) = fields.numbers("ElementToIntensityFunctionOffset", 1) or (0.0,)
    voxels = calibrated(voxels, slope, intercept)
    record = fields.text(RECORD_KEY, "")
    return FileSource(voxels, [path, *files], axes, _geometry(fields, len(shape)), record=record)


def _geometry(fields: Fields, ndim: int) -> Geometry:
    sizes = fields.numbers(fields.first_of("ElementSpacing", "ElementSize"), ndim)
    origin = fields.numbers(fields.first_of("Offset", "Origin", "Position"), ndim)
    matrix = fields.numbers(fields.first_of("TransformMatrix", "Rotation", "Orientation"), ndim**2)
    directions = np.reshape(matrix, (-1, ndim))[:, :3]  # one axis after another
    # ITK places the voxels by the matrix alone, in LPS, and writes these letters beside it.
    letters = re.fullmatch("[RLAPSI]{2,3}.?", fields.text("AnatomicalOrientation", ""), re.I)
    # The format's own key is rare; ITK and everything built on it mean millimetres.
    unit = fields.text("DistanceUnits", "mm")
    frame = PATIENT_FRAME if letters or matrix else None
    return geometry("xyz", sizes, unit, origin, directions, frame)


def _voxels(fields: Fields, shape: Shape, rest: bytes, end: int) -> tuple[Voxels, list[Path]]:
    path, name = fields.path, fields.text("ElementDataFile")
    if name.upper() == "LOCAL":
        return _open_data(fields, path, shape, end), []
    if re.fullmatch(r"LIST(\s+\w+)?", name, re.IGNORECASE):
        names: list[str] | None = list(filter(None, decode(rest)))
    else:
        names = numbered_names(path, name, shape[0])
    if names is not None:
        return join_files(path, names, shape, partial(_open_data, fields))
    data = find_beside(path, name, ".zraw" if _is_compressed(fields) else ".raw")
    return _open_data(fields, data, shape), [data]


def _is_compressed(fields: Fields) -> bool:
    return fields.choice("CompressedData", _TRUTH, "False")


def _open_data(fields: Fields, data: Path, shape: Shape, start: int = 0) -> Voxels:
    order_key = fields.first_of("BinaryDataByteOrderMSB", "ElementByteOrderMSB")
    order = ">" if fields.choice(order_key, _TRUTH, "False") else "<"
    stored = np.dtype(order + fields.choice("ElementType", _TYPES))
    skip = fields.integer("HeaderSize", 0, least=-1)
    start = skip if skip > 0 else start  # counted from the start of the file
    size = data.stat().st_size
    if _is_compressed(fields):
        expected = start + fields.integer("CompressedDataSize", 0)
        if size < expected:
            raise HaarTVError(
                f"{data} has {size} bytes, but {expected} bytes are expected. "
                "It is cut short; copy it again."
            )
        return StreamVoxels(data, shape, stored, start)
    if skip == -1:  # the voxels are the end of the file
        start = max(start, size - math.prod(shape) * stored.itemsize)
    return PlainVoxels(data, shape, stored, start).checked()
