"""Amira's and Avizo's ``.am``: a text header, then the fields on a uniform lattice."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from haartv.errors import HaarTVError
from haartv.formats.protocol import ReadOptions, Source
from haartv.formats.readers.access.grey import Grey
from haartv.formats.readers.access.pieces import FromBytes
from haartv.formats.readers.access.plain import PlainVoxels
from haartv.formats.readers.access.runs import RunLengths
from haartv.formats.readers.access.stream import StreamVoxels
from haartv.formats.readers.access.voxels import Voxels, check_shape
from haartv.formats.readers.headers import MAX_HEADER_BYTES, choose_dataset, decode, parse_numbers
from haartv.formats.readers.placement import Geometry, from_affine, geometry
from haartv.formats.readers.source import FileSource
from haartv.geometry.boxes import Shape

_TYPES = {
    **dict.fromkeys(("byte", "ubyte"), "u1"),
    "sbyte": "i1",
    "short": "i2",
    "ushort": "u2",
    "int": "i4",
    "uint": "u4",
    "int64": "i8",
    "uint64": "u8",
    "float": "f4",
    "double": "f8",
}
_FIELD = re.compile(
    r"^(\w+) *\{ *(\w+) *(?:\[(\d{1,4})\])? +(\w+) *\} *=? *@(\d{1,4})(?:\((\w+), *(\d{1,18})\))?",
    re.MULTILINE,
)
_FIRST_DATA = re.compile(rb"^@\d+[ \t]*\r?\n", re.MULTILINE)
_MARKER = re.compile(rb"\s*@(\d{1,4})[ \t]*\r?\n")
_LITERAL = 0x80  # in a run's first byte: so many different bytes follow


@dataclass(frozen=True)
class _Field:
    name: str
    shape: Shape
    stored: np.dtype[Any]
    coding: str
    length: int  # in the file


def read(path: Path, options: ReadOptions) -> Source:
    with path.open("rb") as file:
        start = file.read(MAX_HEADER_BYTES)
    first_line = start[:200].partition(b"\n")[0]
    if not re.match(rb"# ?(AmiraMesh|Avizo)", first_line):
        raise HaarTVError(
            f"{path} does not begin like an Amira file. Check that it is the right one."
        )
    if b"BINARY" not in first_line:
        raise HaarTVError(
            f"{path} is an Amira file that holds its data as text. Save it as binary."
        )
    data = _FIRST_DATA.search(start)
    if not data:
        raise HaarTVError(
            f"{path} has no data section within the limit of 4 MiB. It may be cut short, or only "
            "point to other files; export the volume as one binary .am file."
        )
    text = "\n".join(decode(start[: data.start()])).replace("\t", " ")
    shape = _lattice(path, text)
    fields = _fields(path, text, shape, "<" if b"LITTLE-ENDIAN" in first_line else ">")
    name = choose_dataset(
        path, list(dict.fromkeys(f.name for f in fields.values())), options.dataset
    )
    field, offset = _find(path, fields, name, data.start())
    voxels, axes = _voxels(path, field, offset), "zyx"[-len(shape) :]
    if field.shape[len(shape) :] in ((3,), (4,)) and voxels.dtype == np.uint8:
        voxels = Grey(path, voxels)
    elif field.shape != shape:
        axes += "c"
    return FileSource(voxels, [path], axes, _geometry(path, text, shape))


def _lattice(path: Path, text: str) -> Shape:
    found = re.search(r"^define +Lattice((?: +[0-9]{1,12}){2,3}) *$", text, re.MULTILINE)
    if not found:
        raise HaarTVError(
            f"{path} is an Amira file without a lattice of voxels, such as a mesh or a graph. "
            "Give the volume that it was made from."
        )
    kind = re.search(r'CoordType +"(\w+)"', text)
    if kind and kind[1] != "uniform":
        raise HaarTVError(
            f"{path} has {kind[1]} coordinates, so its voxels are unevenly spaced. "
            "Resample it to uniform coordinates in Amira or Avizo."
        )
    return check_shape(path, [int(word) for word in found[1].split()][::-1])


def _fields(path: Path, text: str, lattice: Shape, order: str) -> dict[int, _Field]:
    fields = {}
    for place, kind, components, name, number, coding, length in _FIELD.findall(text):
        if place != "Lattice":
            continue
        if kind not in _TYPES:
            raise HaarTVError(
                f"{path} holds values of the type {kind}, which is not read. Convert them."
            )
        shape = (*lattice, int(components)) if int(components or 1) > 1 else lattice
        stored = np.dtype(order + _TYPES[kind])
        size = int(length) if coding else math.prod(shape) * stored.itemsize
        fields[int(number)] = _Field(name, shape, stored, coding, size)
    return fields


def _find(path: Path, fields: dict[int, _Field], name: str, at: int) -> tuple[_Field, int]:
    """Each field's bytes follow a line such as ``@1``."""
    size = path.stat().st_size
    with path.open("rb") as file:
        for _ in fields:
            file.seek(min(at, size))
            marker = _MARKER.match(file.read(256))
            if not marker or int(marker[1]) not in fields:
                break
            field, at = fields[int(marker[1])], at + marker.end()
            if at + field.length > size:
                raise HaarTVError(
                    f"{path} has {size} bytes, but {at + field.length} or more are expected. "
                    "It is cut short; copy it again."
                )
            file.seek(at + field.length)
            if not re.fullmatch(rb"[\s\0]*(@.*)?", file.read(16), re.DOTALL):
                break
            if field.name == name:
                return field, at
            at += field.length
    raise HaarTVError(
        f"The data of {path} do not have the length that its header gives. Export it again."
    )


def _voxels(path: Path, field: _Field, offset: int) -> Voxels:
    if not field.coding:
        return PlainVoxels(path, field.shape, field.stored, offset)
    if field.coding == "HxZip":
        return StreamVoxels(path, field.shape, field.stored, offset)
    if field.coding == "HxByteRLE":
        count = math.prod(field.shape) * field.stored.itemsize
        content = RunLengths(path, offset, field.length, count, _runs)
        return FromBytes(content, field.shape, field.stored)
    raise HaarTVError(
        f"{path} is compressed as {field.coding}, which is not read. Save it raw or as ZIP."
    )


def _runs(packed: bytes, state: int) -> tuple[NDArray[np.uint8], NDArray[Any], int, int]:
    values, repeats, at = bytearray(), bytearray(), 0
    while at < len(packed):
        is_literal, count = divmod(packed[at], _LITERAL)
        end = at + 1 + (count if is_literal else 1)
        if end > len(packed):
            break
        values += packed[at + 1 : end]
        repeats += b"\1" * count if is_literal else bytes([count])
        at = end
    return np.frombuffer(values, np.uint8), np.frombuffer(repeats, np.uint8), at, state


def _geometry(path: Path, text: str, shape: Shape) -> Geometry:
    """The bounding box runs from the first voxel's centre to the last one's."""
    box = _numbers(path, text, "BoundingBox", 6, 4)
    if not box:
        return Geometry()
    lows, highs = box[::2], box[1::2]
    sizes = [
        (high - low) / max(n - 1, 1) for low, high, n in zip(lows, highs, shape[::-1], strict=False)
    ]
    unit = re.search(r'\bCoordinates +"([^"]*)"', text)
    matrix = _numbers(path, text, "TransformationMatrix", 16)
    if not matrix or len(sizes) < 3:
        return geometry("xyz", sizes, unit and unit[1], lows)
    own = np.diag([*(size or 1.0 for size in sizes), 1])
    own[:3, 3] = lows
    with np.errstate(all="ignore"):  # the matrix is listed column by column
        return from_affine(np.reshape(matrix, (4, 4)).T @ own, unit and unit[1])


def _numbers(path: Path, text: str, key: str, *counts: int) -> tuple[float, ...]:
    """The last such line counts: earlier ones belong to the history of other data."""
    lines = re.findall(rf"(?:^|[{{,] *){key} +([^,}}\n]*)", text, re.MULTILINE)
    numbers = parse_numbers(lines[-1], *counts) if lines else ()
    if numbers is None:
        raise HaarTVError(f"The {key} of {path} is not {counts[0]} numbers. Export it again.")
    return numbers
