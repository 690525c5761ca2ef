"""NRRD, with its header attached or detached.

pynrrd reads whole files only, and not those with one data file per slice.
"""

from __future__ import annotations

import math
import re
from functools import partial
from pathlib import Path

import numpy as np

from haartv.errors import HaarTVError
from haartv.formats.protocol import ReadOptions, Source
from haartv.formats.readers.access.grey import Grey
from haartv.formats.readers.access.plain import PlainVoxels
from haartv.formats.readers.access.stream import StreamVoxels
from haartv.formats.readers.access.voxels import Voxels
from haartv.formats.readers.data_files import find_beside, join_files, numbered_names
from haartv.formats.readers.headers import (
    MAX_HEADER_BYTES,
    Fields,
    decode,
    fold,
    parse_numbers,
    read_lines_until,
)
from haartv.formats.readers.placement import Axis, Geometry
from haartv.formats.readers.source import FileSource
from haartv.formats.record import RECORD_KEY
from haartv.geometry.boxes import Shape
from haartv.geometry.grid import PATIENT_FRAME
from haartv.geometry.units import unit_ratio

_SPELLINGS = {
    "u1": "uint8, uchar, unsigned char",
    "i1": "int8, signed char",
    "u2": "uint16, ushort, unsigned short, unsigned short int",
    "i2": "int16, short, short int, signed short, signed short int",
    "u4": "uint32, uint, unsigned int",
    "i4": "int32, int, signed int",
    "u8": "uint64, ulonglong, unsigned long long, unsigned long long int",
    "i8": "int64, longlong, long long int, signed long long, signed long long int",
}
_TYPES = {
    "float": "f4",
    "double": "f8",
    **{names.partition(",")[0]: code for code, names in _SPELLINGS.items()},
    **{name: code for code, names in _SPELLINGS.items() for name in names.split(", ")},
    **{f"{names.partition(',')[0]}_t": code for code, names in _SPELLINGS.items()},
}
_ENCODINGS = {"raw": "raw", "gzip": "gzip", "gz": "gzip", "bzip2": "bzip2", "bz2": "bzip2"}
_OTHER_ENCODINGS = ("ascii", "text", "txt", "hex", "zstd", "zrl")
_SPATIAL_KINDS = ("domain", "space", "none", "???")
_COLOUR_KINDS = ("rgbcolor", "rgbacolor", "3color")
# What turns the x and y of each anatomical space into those of LPS.
_SIGNS_TO_LPS = {
    **dict.fromkeys(("leftposteriorsuperior", "lps"), (1, 1)),
    **dict.fromkeys(("rightanteriorsuperior", "ras"), (-1, -1)),
    **dict.fromkeys(("leftanteriorsuperior", "las"), (1, -1)),
}

# A blank line, unless another field follows it.
_END_OF_HEADER = rb"\n\r?\n(?!(?:(?:#[ -~]*)?\r?\n){0,20}[a-z ]{4,20}:[ -~]+\r?\n)"


def read(path: Path, options: ReadOptions) -> Source:
    lines, end = _header(path)
    fields = Fields(path, (line for line in lines if ":=" not in line), ":")
    shape = fields.sizes("sizes", fields.integer("dimension", least=1))[::-1]
    voxels, files = _voxels(fields, shape, lines, end)
    kinds = [fold(kind) for kind in _per_axis(fields, "kinds", len(shape), r"\S+", "domain")]
    axes, where = _geometry(fields, kinds)
    if kinds[0] in _COLOUR_KINDS and len(shape) > 1:
        voxels, axes = Grey(path, voxels), axes[:-1]
    text = Fields(path, lines, ":=").text(RECORD_KEY, "")
    return FileSource(voxels, [path, *files], axes, where, record=text)


def _header(path: Path) -> tuple[list[str], int]:
    lines, rest, end = read_lines_until(path, _END_OF_HEADER)
    if not next(filter(None, lines), "").upper().startswith("NRRD"):
        raise HaarTVError(f"{path} does not begin with NRRD. Check that it is the right file.")
    if re.search(rb"(?im)^[ \t]*data ?file[ \t]*:", rest) or "data file" in Fields(
        path, lines, ":"
    ):
        lines += decode(rest)
    return lines, end


def _voxels(fields: Fields, shape: Shape, lines: list[str], end: int) -> tuple[Voxels, list[Path]]:
    path, name = fields.path, fields.text("data file", "")
    if not name:
        return _open_data(fields, path, shape, end), []
    if re.fullmatch(r"LIST(\s+[0-9]+)?", name, re.IGNORECASE):
        at = next(index for index, line in enumerate(lines) if fold(line).startswith("datafile:"))
        names: list[str] | None = list(filter(None, lines[at + 1 :]))
    else:
        names = numbered_names(path, name, shape[0])
    if names is not None:
        return join_files(path, names, shape, partial(_open_data, fields))
    data = find_beside(path, name, ".raw" if _encoding(fields) == "raw" else ".raw.gz")
    return _open_data(fields, data, shape), [data]


def _encoding(fields: Fields) -> str:
    stated = fold(fields.text("encoding"))
    if stated in _OTHER_ENCODINGS:
        raise HaarTVError(
            f"{fields.path} is NRRD with the encoding {stated}, which is not read. "
            "Save it with the encoding raw or gzip."
        )
    return fields.choice("encoding", _ENCODINGS)


def _open_data(fields: Fields, data: Path, shape: Shape, start: int = 0) -> Voxels:
    stored = np.dtype(fields.choice("type", _TYPES))
    if stored.itemsize > 1:
        stored = np.dtype(fields.choice("endian", {"little": "<", "big": ">"}) + stored.str[1:])
    if lines := fields.integer("line skip", 0):
        with data.open("rb") as file:
            file.seek(start)
            skipped = file.read(MAX_HEADER_BYTES).split(b"\n", min(lines, MAX_HEADER_BYTES))
        if len(skipped) <= lines:
            raise fields.refuse("line skip", f"a number of lines that {data.name} begins with")
        start += sum(len(line) + 1 for line in skipped[:-1])
    # Lines are skipped in the file, but bytes in what it unpacks to.
    encoding = _encoding(fields)
    skip = fields.integer("byte skip", 0, least=-1 if encoding == "raw" else 0)
    if encoding != "raw":
        return StreamVoxels(data, shape, stored, start, skip, bzip2=encoding == "bzip2")
    if skip == -1:  # the voxels are the end of the file
        skip = max(0, data.stat().st_size - math.prod(shape) * stored.itemsize - start)
    return PlainVoxels(data, shape, stored, start + skip).checked()


def _per_axis(fields: Fields, key: str, ndim: int, pattern: str, default: str) -> list[str]:
    words = re.findall(pattern, fields.text(key, "")) or [default] * ndim
    if len(words) != ndim:
        raise fields.refuse(key, f"a list of {ndim} entries")
    return words


def _vector(fields: Fields, key: str, text: str) -> tuple[float, ...]:
    """``(0.5,0,0)``, or with decimal commas ``(0,5; 0; 0)``."""
    count = fields.integer(
        "space dimension", 4 if _space(fields) != fold(fields.text("space", "")) else 3
    )
    numbers = parse_numbers(re.sub(r",\s", " ", text.strip("() ")), count)
    if numbers is None:
        raise fields.refuse(key, f"a vector of {count} numbers, such as (0.5,0,0),")
    signs = (*_SIGNS_TO_LPS.get(_space(fields), ()), *(1,) * count)
    # Each coordinate has a unit of its own. The first one stands for all from here on.
    units = _space_units(fields)
    ratios = (*(unit_ratio(unit, units[0]) for unit in units), *(1,) * count)
    return tuple(map(math.prod, zip(numbers, signs, ratios, strict=False)))


def _space_units(fields: Fields) -> list[str]:
    return re.findall(r'[^"\s]+', fields.text("space units", ""))


def _space(fields: Fields) -> str:
    """The name of the space, without the time that it may have as a fourth coordinate."""
    return re.sub(r"time$|(?<=^[lr][ap]s)t$", "", fold(fields.text("space", "")))


def _geometry(fields: Fields, kinds: list[str]) -> tuple[str, Geometry]:
    """The axes, slowest first. The first three spatial ones of the header are x, y and z."""
    ndim = len(kinds)
    directions = _per_axis(fields, "space directions", ndim, r"(?i)\([^()]*\)|none", "")
    spacings = fields.numbers("spacings", ndim) or (math.nan,) * ndim
    units = _per_axis(fields, "units", ndim, r'"[^"]*"|[^"\s]+', "")
    lows = fields.numbers("axis mins", ndim) or (0.0,) * ndim
    highs = fields.numbers("axis maxs", ndim) or (math.nan,) * ndim
    lengths = fields.sizes("sizes", ndim)
    centres = _per_axis(fields, fields.first_of("centers", "centerings"), ndim, r"\S+", "")
    space_unit = _space_units(fields)[:1]
    origin = iter(
        _vector(fields, "space origin", fields.text("space origin"))
        if "space origin" in fields
        else ()
    )
    free, letters, where = ["x", "y", "z"], "", {}
    for axis, (kind, direction) in enumerate(zip(kinds, directions, strict=True)):
        spatial = kind in _SPATIAL_KINDS and direction.lower() != "none"
        if not (spatial and free):
            letters += "t" if kind == "time" or (spatial and "t" not in letters) else "c"
            continue
        letters += free.pop(0)
        if direction:
            step = _vector(fields, "space directions", direction)[:3]
            unit = next(iter(space_unit), None)
            where[letters[-1]] = Axis(math.hypot(*step), next(origin, 0.0), unit, step)
        else:
            is_cell, size = centres[axis].lower() == "cell", spacings[axis]
            if math.isnan(size) and (steps := lengths[axis] - (not is_cell)):
                size = (highs[axis] - lows[axis]) / steps
            half = size / 2 if is_cell else 0.0
            first = lows[axis] + half if "axis mins" in fields else next(origin, 0.0)
            unit = units[axis].strip('"') or next(iter(space_unit), None)
            where[letters[-1]] = Axis(size, first, unit)
    if free == ["z"] and (height := next(origin, None)) is not None:  # an image in a 3D space
        where["z"] = Axis(None, height, next(iter(space_unit), None))
    return letters[::-1], Geometry(
        where, PATIENT_FRAME if _space(fields) in _SIGNS_TO_LPS else None
    )
