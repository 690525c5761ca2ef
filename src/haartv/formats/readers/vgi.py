"""VGStudio's ``.vgi`` header beside a raw file."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Any

import numpy as np

from haartv.errors import HaarTVError
from haartv.formats.protocol import ReadOptions, Source
from haartv.formats.readers.access.plain import PlainVoxels
from haartv.formats.readers.access.voxels import warn
from haartv.formats.readers.data_files import find_beside
from haartv.formats.readers.headers import (
    Fields,
    choose_dataset,
    fold,
    parse_numbers,
    read_lines,
    sections,
)
from haartv.formats.readers.placement import Geometry, geometry
from haartv.formats.readers.source import FileSource
from haartv.formats.record import RECORD_KEY

_KINDS = {"unsigned integer": "u", "signed integer": "i", "integer": "i", "float": "f"}


def read(path: Path, options: ReadOptions) -> Source:
    found = sections(path, read_lines(path))
    volumes = [name.removesuffix("/file1") for name in found if name.endswith("/file1")]
    if not volumes:
        raise HaarTVError(f"{path} has no [file1] section. Check that it is the scan's header.")
    volume = choose_dataset(path, volumes, options.dataset)
    if f"{volume}/file2" in found:
        raise HaarTVError(f"{path} spreads its volume over several files. Export it as one.")
    fields = found[f"{volume}/file1"]
    fields.choice("FileFormat", {"raw": True}, "raw")
    shape, stored = fields.sizes("Size", 3)[::-1], _stored_type(fields)
    where = read_geometry(found, volume)
    _tell_of_a_mirror(found, volume)
    data = find_beside(path, fields.text("Name", ""), ".vol", ".raw")
    voxels = PlainVoxels(data, shape, stored, fields.integer("SkipHeader", 0)).checked()
    text = found.get(f"{volume}/description", Fields(path)).text(RECORD_KEY, "")
    return FileSource(voxels, [path, data], "zyx", where, record=text)


def read_geometry(found: dict[str, Fields], volume: str = "volume1") -> Geometry:
    """The geometry of the first primitive that shows ``volume``. Its number is arbitrary."""
    for name, fields in found.items():
        if primitive := re.fullmatch(r"(volumeprimitive\d*)/geometry", name):
            shown = found.get(f"{primitive[1]}/volume", fields).text("volume", volume)
            if fold(shown) == volume:
                _tell_of_a_turn(fields)
                sizes = fields.numbers("resolution", 3, 1)
                return geometry("xyz", sizes * 3, fields.text("unit", ""))
    return Geometry()


def _tell_of_a_turn(fields: Fields) -> None:
    """How VGStudio applies these numbers is not published, and a guess could mirror the scan."""
    for key, usual in (("rotate", np.eye(3).ravel()), ("scale", np.ones(3))):
        stated = parse_numbers(fields.text(key, ""), len(usual))
        if stated and any(stated) and not np.allclose(stated, usual):
            warn(
                f"{fields.path} changes its volume in the scene, with the line {key!r}. That is "
                "not applied here: the scan opens along its stored axes, at its resolution."
            )


def _tell_of_a_mirror(found: dict[str, Fields], volume: str) -> None:
    """Nor is it published which of these flags stands for which axis."""
    for name, fields in found.items():
        if name.startswith(f"{volume}/") and re.search("[1-9]", fields.text("mirror", "")):
            warn(
                f"{fields.path} mirrors its volume, with the line 'mirror'. That is not applied "
                "here: the scan opens along its stored axes."
            )
            return


def _stored_type(fields: Fields) -> np.dtype[Any]:
    bits = fields.integer("BitsPerElement")
    kind = fields.choice("Datatype", _KINDS, "float" if bits == 32 else "unsigned integer")
    if bits not in ((32, 64) if kind == "f" else (8, 16, 32)):
        raise fields.refuse("BitsPerElement", "32 or 64" if kind == "f" else "8, 16 or 32")
    return np.dtype(f"<{kind}{bits // 8}")
