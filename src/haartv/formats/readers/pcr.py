"""GE and Waygate's ``.pcr`` header beside a ``.vol``."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from haartv.formats.protocol import ReadOptions, Source
from haartv.formats.readers import vgi
from haartv.formats.readers.access.plain import PlainVoxels
from haartv.formats.readers.data_files import find_beside, same_stem
from haartv.formats.readers.headers import Fields, read_lines, section, sections
from haartv.formats.readers.placement import Geometry, geometry
from haartv.formats.readers.source import FileSource

_TYPES = {"1": "u1", "5": "<u2", "10": "<f4"}


def read(path: Path, options: ReadOptions) -> Source:
    fields = section(path, sections(path, read_lines(path)), "VolumeData")
    shape = tuple(fields.integer(f"Volume_Size{axis}", least=1) for axis in "ZYX")
    stored = np.dtype(fields.choice("Format", _TYPES))
    where, companions = _geometry(path, fields)
    # VOL_File is a path on the scanner's computer, and outlives a renaming of the pair.
    data = same_stem(path, ".vol") or find_beside(path, fields.text("VOL_File", ""), ".vol")
    voxels = PlainVoxels(data, shape, stored).checked()
    return FileSource(voxels, [path, data, *companions], "zyx", where)


def _geometry(path: Path, fields: Fields) -> tuple[Geometry, list[Path]]:
    if size := fields.numbers("VoxelSizeRec", 1):
        return geometry("xyz", size * 3, "mm"), []
    if acquisition := same_stem(path, ".pca"):
        size = Fields(acquisition, read_lines(acquisition)).numbers("VoxelSizeX", 1)
        return geometry("xyz", size * 3, "mm"), [acquisition]
    if other := same_stem(path, ".vgi"):
        return vgi.read_geometry(sections(other, read_lines(other))), [other]
    return Geometry(), []
