"""MRC and CCP4 maps, plain or gzipped. mrcfile supplies the header's layout and types."""

from __future__ import annotations

import math
import struct
from pathlib import Path
from typing import Any

import numpy as np
from mrcfile.dtypes import HEADER_DTYPE
from mrcfile.utils import data_dtype_from_header
from numpy.typing import NDArray

from haartv.errors import HaarTVError
from haartv.formats.protocol import ReadOptions, Source
from haartv.formats.readers.access.plain import PlainVoxels
from haartv.formats.readers.access.stream import StreamVoxels, read_start
from haartv.formats.readers.access.voxels import Voxels
from haartv.formats.readers.placement import Geometry, as_written, geometry
from haartv.formats.readers.source import FileSource, check_grey

_IMOD_STAMP, _IMOD_FIELDS_AT = 1146047817, 152
_MODES = (0, 1, 2, 4, 6, 12)
_VOLUME_STACKS = range(401, 631)  # space groups


def read(path: Path, options: ReadOptions) -> Source:
    start, gzipped = read_start(path, HEADER_DTYPE.itemsize)
    header, order = _header(path, start)
    if int(header.mode) not in _MODES:
        raise HaarTVError(
            f"{path} is an MRC file of mode {header.mode}, which is not read. "
            "Save it with 8, 16 or 32 bits for each grey value."
        )
    stored = data_dtype_from_header(header)
    check_grey(path, stored)
    stamp, flags = struct.unpack_from(order + "2i", start, _IMOD_FIELDS_AT)
    imod_unsigned = header.mode == 0 and stamp == _IMOD_STAMP and not flags & 1
    if imod_unsigned or _range_is_unsigned(header, stored):
        stored = np.dtype(stored.str.replace("i", "u"))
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
    return FileSource(voxels, [path], axes, _geometry(header, letters))


def _range_is_unsigned(header: Any, stored: np.dtype[Any]) -> bool:
    """Older programs keep unsigned values in the signed modes. The stated range shows it."""
    if stored.kind != "i":
        return False
    largest = np.iinfo(stored.name).max
    return bool(0 <= header.dmin <= header.dmax and largest < header.dmax <= 2 * largest + 1)


def _geometry(header: Any, letters: str) -> Geometry:
    directions = _cell_directions(header.cellb)
    with np.errstate(all="ignore"):  # a cell of no intervals has no voxel size
        sizes = [np.float32(header.cella[axis] / header[f"m{axis}"]) for axis in "xyz"]
        origin = [header.origin[axis] for axis in "xyz"]
        if not any(origin):
            first = (header.nzstart, header.nystart, header.nxstart)
            starts = [first[letters.index(axis)] for axis in "xyz"]
            origin = list((np.nan_to_num(np.multiply(starts, sizes)) @ directions).astype("f4"))
    return geometry("xyz", sizes, "angstrom", origin, directions)


def _cell_directions(angles: Any) -> NDArray[np.float64]:
    """A crystal's cell may be skewed. By convention a lies along x, and b in the x-y plane."""
    degrees = [as_written(angles[name]) for name in ("alpha", "beta", "gamma")]
    if not all(1 < angle < 179 for angle in degrees):
        return np.eye(3)
    cos_alpha, cos_beta, cos_gamma = np.cos(np.radians(degrees)).round(12)
    sin_gamma = math.sqrt(1 - cos_gamma**2)
    along_y = (cos_alpha - cos_beta * cos_gamma) / sin_gamma
    along_z = math.sqrt(max(0, 1 - cos_beta**2 - along_y**2))
    return np.array([[1, 0, 0], [cos_gamma, sin_gamma, 0], [cos_beta, along_y, along_z]])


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
