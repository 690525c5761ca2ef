"""Scanco's ``.isq`` and ``.aim``. Values are as stored, not densities or Hounsfield units."""

from __future__ import annotations

import contextlib
import math
import struct
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from haartv.errors import HaarTVError
from haartv.formats.protocol import ReadOptions, Source
from haartv.formats.readers.access.pieces import FromBytes
from haartv.formats.readers.access.plain import PlainVoxels
from haartv.formats.readers.access.runs import Decoder, RunLengths
from haartv.formats.readers.access.voxels import Voxels, check_shape, warn
from haartv.formats.readers.placement import geometry
from haartv.formats.readers.source import FileSource
from haartv.geometry.boxes import Box, Shape, shape_of

_BLOCK = 512
_ISQ_MARK, _AIM_3_MARK = b"CTDATA-HEADER_V1", b"AIMDATA_V030   \0"
# The kind of data; voxel counts; lengths in µm; and the number of further blocks of header.
_ISQ = struct.Struct("<16xi24x3i3i440xi")
_RECONSTRUCTED = 3
# The lengths of the five parts of an AIM file, then its type, position, counts and voxel size.
_AIM_2 = struct.Struct("<5i20xi3i3i60x12s")
_AIM_3 = struct.Struct("<16x5q12xi3q3q120x3q")
_VAX_FLOATS = 0x040004
_AIM_TYPES = {
    0x010001: "i1",
    0x0D0001: "u1",
    0x160001: "u1",
    0x020002: "<i2",
    0x170002: "<u2",
    0x030004: "<i4",
    0x1A0004: "<f4",
    _VAX_FLOATS: "<f4",
}
_BIT_CUBES, _BYTE_RUNS, _BINARY_RUNS = 0x060001, 0x080002, 0x150001
_CONTINUED = 255  # a run of 254 after which the value stays the same


def read(path: Path, options: ReadOptions) -> Source:
    with path.open("rb") as file:
        start = file.read(_BLOCK)
    if start.startswith(_ISQ_MARK):
        return _read_isq(path, start)
    if start.startswith(_AIM_3_MARK):
        return _read_aim(path, _unpack(path, _AIM_3, start), len(_AIM_3_MARK), "<q")
    if start.startswith((b"CTDATA-HEADER_V", b"AIMDATA_V0")):
        raise HaarTVError(
            f"{path} is a Scanco file of a version that is not read "
            f"({start[:16].decode('latin-1')!r}). Export it as DICOM or TIFF."
        )
    if start.startswith(b"\x14\0\0\0"):
        return _read_aim(path, _unpack(path, _AIM_2, start), 0, "<i")
    raise HaarTVError(
        f"{path} does not begin like an ISQ file, or an AIM file of version 2 or 3. "
        "Check that it is the right file."
    )


def _unpack(path: Path, layout: struct.Struct, start: bytes) -> tuple[Any, ...]:
    if len(start) < layout.size:
        raise HaarTVError(f"{path} ends within its header. It is cut short; copy it again.")
    return layout.unpack_from(start)


def _read_isq(path: Path, start: bytes) -> Source:
    kind, *numbers, blocks = _unpack(path, _ISQ, start)
    if kind != _RECONSTRUCTED or path.suffix.casefold().startswith((".rsq", ".rad")):
        raise HaarTVError(
            f"{path} holds Scanco's projections or a scout view, which are not read. "
            "Give the reconstructed .isq file."
        )
    counts, lengths = numbers[:3], numbers[3:]
    shape = check_shape(path, counts[::-1])
    if blocks < 0:
        raise _inconsistent(path, "a negative length for itself")
    voxels = PlainVoxels(path, shape, np.dtype("<i2"), (blocks + 1) * _BLOCK)
    sizes = [max(length, 0) / count / 1000 for length, count in zip(lengths, counts, strict=True)]
    return FileSource(voxels.checked(padding=_BLOCK), [path], "zyx", geometry("xyz", sizes, "mm"))


def _read_aim(path: Path, fields: tuple[Any, ...], mark_bytes: int, integer: str) -> Source:
    parts, kind, position, counts = fields[:5], fields[5], fields[6:9], fields[9:12]
    shape = check_shape(path, counts[::-1])
    if min(parts) < 0:
        raise _inconsistent(path, "a negative length for one of its parts")
    offset = mark_bytes + sum(parts[:3])
    if mark_bytes:
        sizes = [size / 1e6 for size in fields[12:]]  # from nanometres
    else:
        sizes = list(_from_vax(np.frombuffer(fields[12], "<u4")))
    voxels: Voxels
    if kind in _AIM_TYPES:
        voxels = PlainVoxels(path, shape, np.dtype(_AIM_TYPES[kind]), offset).checked(exact=False)
        if parts[3] and parts[3] != math.prod(shape) * voxels.dtype.itemsize:
            raise _inconsistent(path, f"{parts[3]} bytes of voxels, which do not fit their counts")
        if kind == _VAX_FLOATS:
            voxels = _VaxFloats(voxels)
    elif kind == _BIT_CUBES:
        voxels = _bit_cubes(path, shape, offset, parts[3])
    elif kind in (_BYTE_RUNS, _BINARY_RUNS):
        voxels = _runs(path, shape, offset, parts[3], integer, kind)
    else:
        raise HaarTVError(
            f"{path} holds Scanco's data type {kind:#x}, which is not read. "
            "Save it as short or char values."
        )
    origin = [at * float(str(size)) for at, size in zip(position, sizes, strict=True)]
    if min(sizes) < 0:
        warn(f"{path} gives a negative voxel size, so it is taken as unknown.")
        sizes, origin = [], []
    return FileSource(voxels, [path], "zyx", geometry("xyz", sizes, "mm", origin))


def _inconsistent(path: Path, what: str) -> HaarTVError:
    return HaarTVError(f"The header of {path} gives {what}. Copy or export it again.")


def _from_vax(words: NDArray[Any]) -> NDArray[np.float32]:
    """A VAX float is an IEEE one with its halves swapped, and four times as large."""
    with np.errstate(all="ignore"):
        return np.asarray((words << 16 | words >> 16).view(np.float32) / np.float32(4))


@dataclass(frozen=True)
class _VaxFloats:
    voxels: Voxels
    dtype = np.dtype(np.float32)

    @property
    def shape(self) -> Shape:
        return self.voxels.shape

    @property
    def grain(self) -> Shape:
        return self.voxels.grain

    def read(self, box: Box) -> NDArray[Any]:
        return _from_vax(self.voxels.read(box).view(np.uint32))


def _runs(path: Path, shape: Shape, offset: int, length: int, integer: str, kind: int) -> Voxels:
    """The runs follow their own length in bytes and, if there are only two, the values."""
    lead = struct.calcsize(integer) + (2 if kind == _BINARY_RUNS else 0)
    values = PlainVoxels(path, (lead,), np.dtype("u1"), offset).checked(exact=False)
    coded = partial(RunLengths, path, offset + lead, length - lead, math.prod(shape))
    if kind == _BINARY_RUNS:
        content = coded(partial(_binary_runs, values.read(((lead - 2, lead),))))
    else:
        content = _in_either_order(path, coded)
    return FromBytes(content, shape, np.dtype(np.int8))


def _in_either_order(path: Path, coded: Callable[[Decoder], RunLengths]) -> RunLengths:
    """AimIO puts a run's value before its length, and ITK after it. The right lengths add up."""
    for value_at in (0, 1):
        with contextlib.suppress(HaarTVError):
            if (content := coded(partial(_byte_runs, value_at))).is_exact:
                return content
    raise HaarTVError(
        f"The compressed voxels of {path} do not add up to its size. "
        "It is cut short or its header is wrong; copy it again."
    )


def _byte_runs(
    value_at: int, packed: bytes, state: int
) -> tuple[NDArray[np.uint8], NDArray[Any], int, int]:
    pairs = np.frombuffer(packed, np.uint8, len(packed) // 2 * 2).reshape(-1, 2)
    return pairs[:, value_at], pairs[:, 1 - value_at], pairs.size, state


def _binary_runs(
    pair: NDArray[np.uint8], packed: bytes, state: int
) -> tuple[NDArray[np.uint8], NDArray[Any], int, int]:
    """Runs take turns between the two values. ``state`` says whose turn it is."""
    lengths = np.frombuffer(packed, np.uint8)
    turns = np.cumsum(np.concatenate([[state], lengths != _CONTINUED])) % 2
    return pair[turns[:-1]], np.minimum(lengths, _CONTINUED - 1), len(packed), int(turns[-1])


def _bit_cubes(path: Path, shape: Shape, offset: int, length: int) -> Voxels:
    byte = np.dtype(np.uint8)
    cubes = PlainVoxels(path, tuple((n + 1) // 2 for n in shape), byte, offset)
    if length != math.prod(cubes.shape) + 1:
        raise _inconsistent(path, f"{length} bytes of voxels, which do not fit their counts")
    last = PlainVoxels(path, (1,), np.dtype(np.int8), cubes.end).checked(exact=False)
    return _BitCubes(cubes, shape, int(last.read(((0, 1),))[0]) or 127)


@dataclass(frozen=True)
class _BitCubes:
    """Each byte holds 2 × 2 × 2 voxels that are 0 or ``value``, with x in the lowest bit."""

    cubes: Voxels
    shape: Shape
    value: int
    dtype = np.dtype(np.int8)
    grain = (1, 1, 1)

    def read(self, box: Box) -> NDArray[Any]:
        cubes = self.cubes.read(tuple((start // 2, (stop + 1) // 2) for start, stop in box))
        bits = np.unpackbits(cubes[..., None], axis=-1, bitorder="little")
        bits = bits.reshape(*cubes.shape, 2, 2, 2).transpose(0, 3, 1, 4, 2, 5)
        bits = bits.reshape([2 * length for length in cubes.shape])
        own = (
            slice(start % 2, start % 2 + n)
            for (start, _), n in zip(box, shape_of(box), strict=True)
        )
        return bits[tuple(own)].view(np.int8) * np.int8(self.value)
