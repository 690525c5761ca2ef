"""The ``.dat`` header of Voreen and other volume renderers, beside a raw file."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from haartv.formats.protocol import ReadOptions, Source
from haartv.formats.readers.access.plain import PlainVoxels
from haartv.formats.readers.data_files import find_beside
from haartv.formats.readers.headers import Fields, read_lines
from haartv.formats.readers.placement import geometry
from haartv.formats.readers.source import FileSource

_TYPES = {
    "UCHAR": "u1",
    "CHAR": "i1",
    "USHORT": "u2",
    "USHORT_12": "u2",
    "SHORT": "i2",
    "UINT": "u4",
    "INT": "i4",
    "HALF": "f2",
    "FLOAT": "f4",
    "DOUBLE": "f8",
    **dict.fromkeys(("UINT64", "ULONG"), "u8"),
    **dict.fromkeys(("INT64", "LONG"), "i8"),
}
_BYTE_ORDERS = {"little-endian": "<", "big-endian": ">"}


def read(path: Path, options: ReadOptions) -> Source:
    fields = Fields(path, read_lines(path), ":")
    fields.choice("ObjectModel", {"I": True, "DENSITY": True}, "I")
    fields.choice("Components", {"1": True}, "1")
    # Here "Resolution" counts voxels; in a .vgi it is their size.
    shape = fields.sizes("Resolution", 3, 2)[::-1]
    frames = fields.integer(fields.first_of("NumFrames", "TimeSteps"), 1) or 1
    order = fields.choice("ByteOrder", _BYTE_ORDERS, "little-endian")
    stored = np.dtype(order + fields.choice("Format", _TYPES))
    where = geometry("xyz", fields.numbers("SliceThickness", len(shape)), fields.text("Unit", ""))
    data = find_beside(path, fields.text("ObjectFileName"), ".raw")
    axes = "zyx"[-len(shape) :]
    if frames > 1:
        shape, axes = (frames, *shape), "t" + axes
    voxels = PlainVoxels(data, shape, stored, fields.integer("DataOffset", 0))
    return FileSource(voxels.checked(), [path, data], axes, where)
