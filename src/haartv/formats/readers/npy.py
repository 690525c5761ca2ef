"""NumPy's ``.npy``."""

from __future__ import annotations

from pathlib import Path

from numpy.lib import format as npy

from haartv.formats.protocol import ReadOptions, Source
from haartv.formats.readers.access.plain import PlainVoxels
from haartv.formats.readers.access.voxels import Reversed, Voxels
from haartv.formats.readers.source import FileSource
from haartv.grid import check_dtype


def read(path: Path, options: ReadOptions) -> Source:
    with path.open("rb") as file:
        major, _ = npy.read_magic(file)
        read_header = npy.read_array_header_1_0 if major == 1 else npy.read_array_header_2_0
        shape, fortran_order, dtype = read_header(file)
        offset = file.tell()
    check_dtype(dtype)
    stored = PlainVoxels(path, shape[::-1] if fortran_order else shape, dtype, offset).checked()
    voxels: Voxels = Reversed(stored) if fortran_order else stored
    return FileSource(voxels, [path])
