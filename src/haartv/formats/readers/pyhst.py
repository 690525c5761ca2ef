"""The ``.vol.info`` that PyHST and Nabu write beside a raw ``.vol``."""

from __future__ import annotations

import math
from pathlib import Path

import numpy as np

from haartv.formats.protocol import ReadOptions, Source
from haartv.formats.readers.access.plain import PlainVoxels
from haartv.formats.readers.access.voxels import check_shape
from haartv.formats.readers.data_files import find_beside
from haartv.formats.readers.headers import Fields, read_lines
from haartv.formats.readers.placement import geometry
from haartv.formats.readers.source import FileSource

_BYTE_ORDERS = {"LOWBYTEFIRST": "<", "HIGHBYTEFIRST": ">"}


def read(path: Path, options: ReadOptions) -> Source:
    fields = Fields(path, read_lines(path))
    shape = check_shape(path, [fields.integer(f"NUM_{axis}", least=1) for axis in "ZYX"])
    data = find_beside(path, path.stem if "." in path.stem else "", ".vol", ".raw")
    order = fields.choice("BYTEORDER", _BYTE_ORDERS, "LOWBYTEFIRST")
    # A .vol holds floats. Its conversions to 8 and 16 bits are named .raw, and keep the header.
    itemsize = 4 if data.suffix.casefold() == ".vol" else data.stat().st_size / math.prod(shape)
    stored = np.dtype(order + {1.0: "u1", 2.0: "u2"}.get(itemsize, "f4"))
    where = geometry("xyz", fields.numbers("voxelSize", 1) * 3, "um")
    return FileSource(PlainVoxels(data, shape, stored).checked(), [path, data], "zyx", where)
