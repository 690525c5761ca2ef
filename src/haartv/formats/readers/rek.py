"""Fraunhofer EZRT's ``.rek``. It has no magic number, so its length is all that can be checked."""

from __future__ import annotations

import struct
from pathlib import Path

import numpy as np

from haartv.errors import HaarTVError
from haartv.formats.protocol import ReadOptions, Source
from haartv.formats.readers.access.plain import PlainVoxels
from haartv.formats.readers.access.voxels import check_shape
from haartv.formats.readers.placement import geometry
from haartv.formats.readers.source import FileSource

_HEADER_BYTES = 2048
# Width, height, bits per voxel, slices; at byte 584, pixel size and slice distance in µm.
_FIELDS = struct.Struct("<4H576x2f")
_TYPES = {8: "u1", 16: "<u2", 32: "<f4"}
_ADVICE = f"If it is whole, give --shape, --dtype and --offset {_HEADER_BYTES}."


def read(path: Path, options: ReadOptions) -> Source:
    with path.open("rb") as file:
        header = file.read(_HEADER_BYTES)
    if len(header) < _HEADER_BYTES:
        raise HaarTVError(
            f"{path} has {len(header)} bytes, fewer than the {_HEADER_BYTES} of a .rek header. "
            "It is cut short; copy it again."
        )
    width, height, bits, slices, pixel, distance = _FIELDS.unpack_from(header)
    if bits not in _TYPES:
        raise HaarTVError(f"The header of {path} gives {bits} bits, not 8, 16 or 32. {_ADVICE}")
    voxels = PlainVoxels(
        path, check_shape(path, (slices, height, width)), np.dtype(_TYPES[bits]), _HEADER_BYTES
    )
    where = geometry("xyz", np.array([pixel, pixel, distance], np.float32), "um")
    return FileSource(
        voxels.checked(advice=f"It may be cut short. {_ADVICE}"), [path], "zyx", where
    )
