"""MetaImage: ``.mhd`` beside a raw file, or ``.mha`` in one. ITK takes its lengths as mm."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from haartv.errors import HaarTVError
from haartv.formats.record import RECORD_KEY, Record, record_text
from haartv.formats.writers import format_of
from haartv.formats.writers.draft import Draft, in_unit, require_type, x_first
from haartv.formats.writers.raw import header_text, one_file, require_plain_name, two_files
from haartv.geometry.grid import Grid

_TYPES = {
    "uint8": "UCHAR",
    "int8": "CHAR",
    "uint16": "USHORT",
    "int16": "SHORT",
    "uint32": "UINT",
    "int32": "INT",
    "uint64": "ULONG_LONG",
    "int64": "LONG_LONG",
    "float32": "FLOAT",
    "float64": "DOUBLE",
}


def check(path: Path, grid: Grid) -> list[str]:
    require_type("MetaImage", grid, _TYPES)
    if format_of(path).data_suffix:
        require_plain_name(path)
        if "%" in path.name or path.name.startswith(("LIST", "=", ":")):
            raise HaarTVError(
                f"ITK would misread the name {path.name!r}, which holds a % or starts with LIST, "
                "= or a colon. Choose another name, or .mha."
            )
    return []


def create(path: Path, grid: Grid, record: Record) -> Draft:
    grid = in_unit(grid, "mm")
    leading = len(grid.leading_shape)
    directions = np.eye(len(grid.shape))
    directions[leading:, leading:] = grid.direction_matrix
    data = format_of(path).companions(path)
    lines = [
        "ObjectType = Image",
        f"NDims = {len(grid.shape)}",
        "BinaryData = True",
        "BinaryDataByteOrderMSB = False",
        "CompressedData = False",
        f"TransformMatrix = {x_first(directions.T.ravel().tolist())}",  # one axis after another
        f"Offset = {x_first((0.0,) * leading + grid.origin)}",
        *([f"ElementSpacing = {x_first((1.0,) * leading + grid.scale)}"] if grid.spacing else []),
        *(["DistanceUnits = mm"] if grid.unit else []),
        f"DimSize = {x_first(grid.shape)}",
        f"ElementType = MET_{_TYPES[grid.dtype.name]}",
        f"{RECORD_KEY} = {record_text(record, grid)}",
        f"ElementDataFile = {data[0] if data else 'LOCAL'}",
    ]
    header = header_text(lines).encode()
    if data:
        return two_files(path, grid, header, path.with_name(data[0]))
    return one_file(path, grid, header)
