"""MRC and CCP4 maps, plain or gzipped. mrcfile supplies the header's layout and types."""

from __future__ import annotations

import struct
from pathlib import Path
from typing import Any

import numpy as np
from mrcfile.dtypes import HEADER_DTYPE
from mrcfile.utils import data_dtype_from_header

from haartv.errors import HaarTVError
from haartv.formats.protocol import ReadOptions, Source
from haartv.formats.readers.access.plain import PlainVoxels
from haartv.formats.readers.access.stream import StreamVoxels, read_start
from haartv.formats.readers.access.voxels import Voxels
from haartv.formats.readers.source import FileSource, check_grey, geometry

_IMOD_STAMP, _IMOD_FIELDS_AT = 1146047817, 152
_VOLUME_STACKS = range(401, 631)  # space groups


def read(path: Path, options: ReadOptions) -> Source:
    start, gzipped = read_start(path, HEADER_DTYPE.itemsize)
    header, order = _header(path, start)
    stored = data_dtype_from_header(header)
    check_grey(path, stored)
    stamp, flags = struct.unpack_from(order + "2i", start, _IMOD_FIELDS_AT)
    if header.mode == 0 and stamp == _IMOD_STAMP and not flags & 1:
        stored = np.dtype(np.uint8)  # bytes are signed, except where IMOD says otherwise
    shape: tuple[int, ...] = (int(header.nz), int(header.ny), int(header.nx))
    mapping = [int(header.maps), int(header.mapr), int(header.mapc)]
    letters = "".join(" xyz"[n] for n in mapping) if sorted(mapping) == [1, 2, 3] else "zyx"
    axes, depth = letters, int(header.mz)
    if int(header.ispg) in _VOLUME_STACKS and depth > 0 and shape[0] % depth == 0:
        shape, axes = (shape[0] // depth, depth, *shape[1:]), "t" + letters
    offset = HEADER_DTYPE.itemsize + max(0, int(header.nsymbt))
    voxels: Voxels
    if gzipped:
        voxels = StreamVoxels(path, shape, stored, skip=offset)
    else:
        voxels = PlainVoxels(path, shape, stored, offset).checked(exact=False)
    with np.errstate(all="ignore"):  # a cell of no intervals has no voxel size
        sizes = [np.float32(header.cella[axis] / header[f"m{axis}"]) for axis in "xyz"]
        origin = [header.origin[axis] for axis in "xyz"]
        if not any(origin):
            first = (header.nzstart, header.nystart, header.nxstart)
            starts = [first[letters.index(axis)] for axis in "xyz"]
            origin = [np.float32(at * size) for at, size in zip(starts, sizes, strict=True)]
    return FileSource(voxels, [path], axes, geometry("xyz", sizes, "angstrom", origin))


def _header(path: Path, start: bytes) -> tuple[Any, str]:
    """Old files lack the machine stamp, so the byte order is the one that makes sense."""
    if len(start) == HEADER_DTYPE.itemsize:
        for order in "><" if start[212:213] == b"\x11" else "<>":
            header: Any = np.frombuffer(start, HEADER_DTYPE.newbyteorder(order)).view(np.recarray)
            header = header.reshape(())
            lengths = (header.nx, header.ny, header.nz)
            if 0 <= header.mode < 2**8 and 0 < min(lengths) < 2**16:
                return header, order
    raise HaarTVError(f"{path} has no MRC header. Check that it is the right file, and whole.")
