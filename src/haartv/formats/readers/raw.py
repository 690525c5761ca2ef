"""Voxels with no header, described by the user or by the file's name."""

from __future__ import annotations

import math
import re
from pathlib import Path
from typing import Any

import numpy as np

from haartv.errors import HaarTVError
from haartv.formats.protocol import ReadOptions, Source
from haartv.formats.readers.access.plain import PlainVoxels
from haartv.formats.readers.access.voxels import warn
from haartv.formats.readers.source import FileSource
from haartv.geometry.boxes import Shape
from haartv.geometry.grid import Grid, check_dtype

# "32bit" is missing on purpose: it is used for floats and for integers.
_TYPE_WORDS = {
    **{f"{sign}int{bits}": f"{sign}int{bits}" for sign in ("u", "") for bits in (8, 16, 32, 64)},
    **{f"float{bits}": f"float{bits}" for bits in (16, 32, 64)},
    **dict.fromkeys(("u8", "8bit", "uchar", "ubyte", "byte"), "uint8"),
    **dict.fromkeys(("u16", "16bit", "ushort"), "uint16"),
    **dict.fromkeys(("i16", "s16", "short"), "int16"),
    **dict.fromkeys(("f32", "float", "single", "real32"), "float32"),
    **dict.fromkeys(("f64", "double"), "float64"),
}
_AMBIGUOUS = {"u8": "uint8", "i8": "int64"}
# Everyday words, such as the "short" in short_fibres, do not count in a name.
_NAME_WORDS = "|".join(_TYPE_WORDS.keys() - {"short", "single", "double", "byte"})
_TYPE_IN_NAME = re.compile(rf"(?<![a-z0-9])({_NAME_WORDS})(?:[_-]?(be|le|big)|s)?(?![a-z0-9])")
_ORDER_IN_NAME = re.compile(r"(?<![a-z])(?:big[_ -]?endian|msb(?![a-z]))")
# Not the digits of a voxel size such as 0.5x0.5x2mm.
_SHAPE_IN_NAME = re.compile(
    r"(?<!\d)(?<!\d[.,x×])\d{1,10}(?: ?[x×] ?\d{1,10}){1,2}(?![.,x×]?\d| ?[unmµμ]m(?![a-z]))"
)
_BYTE_ORDERS = {"little": "<", "big": ">"}


def options_in_name(path: str | Path) -> ReadOptions:
    """What a name such as ``sand_200x200x100_uint8.raw`` says. Its sizes are x, y, z."""
    name = re.sub(r"(?<=\d)[ _-]bit", "bit", Path(path).name.casefold())
    shapes = [tuple(map(int, re.findall(r"\d+", text))) for text in _SHAPE_IN_NAME.findall(name)]
    longest = {shape for shape in shapes if len(shape) == max(map(len, shapes))}
    types = _TYPE_IN_NAME.findall(name)
    dtypes = {_TYPE_WORDS[word] for word, _ in types}
    if re.search(r"(?<![a-z])signed", name):
        dtypes = {dtype.removeprefix("u") for dtype in dtypes}
    big = any(order in ("be", "big") for _, order in types) or _ORDER_IN_NAME.search(name)
    return ReadOptions(
        shape=longest.pop()[::-1] if len(longest) == 1 else None,
        dtype=dtypes.pop() if len(dtypes) == 1 else None,
        byte_order="big" if big else None,
    )


def read(path: Path, options: ReadOptions) -> Source:
    named = options_in_name(path)
    shape = named.shape if options.shape is None else options.shape
    dtype = named.dtype if options.dtype is None else options.dtype
    if shape is None or dtype is None:
        lacking = [word for word, given in (("shape", shape), ("type", dtype)) if given is None]
        raise HaarTVError(
            f"{path} ({path.stat().st_size} bytes) is in no format that is known here, so its "
            f"{' and '.join(lacking)} must be given. If it holds raw voxels, give --shape Z,Y,X "
            "and --dtype (shape= and dtype= in Python), or name it like scan_XxYxZ_uint16.raw."
        )
    stored = _stored_type(dtype, options.byte_order or named.byte_order)
    offset = options.offset or 0
    if offset < 0:
        raise HaarTVError(f"The offset {offset} is negative. Give the header's length in bytes.")
    voxels = PlainVoxels(path, Grid(shape, stored).shape, stored, offset)
    size = path.stat().st_size
    # Extra bytes may lie before the voxels or after them. Only an offset that is given tells which.
    if size != voxels.end and (size < voxels.end or options.offset is None or _other_shape(voxels)):
        raise voxels.wrong_length(_advice(voxels))
    return FileSource(voxels.checked(), [path])


def fills(path: Path, options: ReadOptions) -> bool:
    """Whether the voxels that ``options`` or the name describe leave no room for a header."""
    named = options_in_name(path)
    shape, dtype = options.shape or named.shape, options.dtype or named.dtype
    if shape is None or dtype is None:
        return False
    itemsize = check_dtype(_spelled_out(dtype)).itemsize
    return bool(np.prod(shape, dtype=object) * itemsize == path.stat().st_size)


def _spelled_out(dtype: Any) -> Any:
    is_text = isinstance(dtype, str)
    return _TYPE_WORDS.get(dtype.strip().casefold(), dtype.strip()) if is_text else dtype


def _stored_type(dtype: Any, byte_order: str | None) -> np.dtype[Any]:
    if meant := _AMBIGUOUS.get(str(dtype).strip().casefold()):
        warn(
            f"The type {dtype.strip()} is ambiguous: its number may count bits or bytes. "
            f"Here it is read as {meant}. Write a full name, such as uint8 or uint64."
        )
    dtype = _spelled_out(dtype)
    check_dtype(dtype)
    stored: np.dtype[Any] = np.dtype(dtype)
    if byte_order is None:
        return stored.newbyteorder("<") if stored.byteorder == "=" else stored
    order = _BYTE_ORDERS.get(re.sub(r"[ _-]?endian$", "", byte_order.strip().casefold()))
    if order is None:
        raise HaarTVError(f"Unknown byte order {byte_order!r}. Use little or big.")
    return stored.newbyteorder(order)  # type: ignore[arg-type]


def _other_shape(voxels: PlainVoxels) -> Shape | None:
    """The shape that would fill the file, if it differs from the given one on a single axis."""
    count, rest = divmod(voxels.path.stat().st_size - voxels.offset, voxels.stored.itemsize)
    for axis, length in enumerate(voxels.shape):
        fitting, left = divmod(count * length, math.prod(voxels.shape))
        if fitting > 0 and not rest and not left:
            return (*voxels.shape[:axis], fitting, *voxels.shape[axis + 1 :])
    return None


def _advice(voxels: PlainVoxels) -> str:
    extra = voxels.path.stat().st_size - voxels.end
    if extra < 0 and not voxels.fitting_bits():
        return "Check --shape, --dtype and --offset, and that the file was copied whole."
    if bits := voxels.fitting_bits():
        return f"A {bits}-bit type would have that length; check --dtype and --shape."
    if shape := _other_shape(voxels):
        return f"The shape {','.join(map(str, shape))} would have that length; check --shape."
    return (
        "Check --shape and --dtype. If they are right, give the length of the header with "
        f"--offset. The file's length cannot tell it: it lies between --offset 0, if all {extra} "
        f"extra bytes follow the voxels, and --offset {extra}, if none do."
    )
