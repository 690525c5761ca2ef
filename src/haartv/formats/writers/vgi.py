"""VGStudio's ``.vgi`` beside a raw ``.vol``. The origin is only in the record."""

from __future__ import annotations

from pathlib import Path

from haartv.formats.record import RECORD_KEY, Record, record_text
from haartv.formats.writers import format_of
from haartv.formats.writers.draft import Draft, in_unit, require_axes, require_type, x_first
from haartv.formats.writers.raw import header_text, require_plain_name, two_files
from haartv.geometry.grid import Grid

_TYPES = ("uint8", "int8", "uint16", "int16", "uint32", "int32", "float32")
_KINDS = {"u": "unsigned integer", "i": "signed integer", "f": "float"}


def check(path: Path, grid: Grid) -> list[str]:
    require_type("A .vgi volume", grid, _TYPES)
    require_axes("A .vgi volume", grid, "z?y?x")
    require_plain_name(path)
    if not any(grid.origin):
        return []
    return [
        "A .vgi header has no place for the origin, so VGStudio will not put this export where it "
        "lies in the scan. Export to .nrrd or .mha to keep its place in other programs."
    ]


def create(path: Path, grid: Grid, record: Record) -> Draft:
    grid = in_unit(grid, "mm")
    (data,) = format_of(path).companions(path)
    size = x_first((1, 1, *grid.shape)[-3:])
    kind, bits = _KINDS[grid.dtype.kind], 8 * grid.dtype.itemsize
    lines = [
        "{volume1}",
        "[representation]",
        f"size = {size}",
        f"datatype = {kind}",
        f"bitsperelement = {bits}",
        "[file1]",
        "SkipHeader = 0",
        "FileFormat = raw",
        f"Size = {size}",
        f"Name = {data}",
        f"Datatype = {kind}",
        f"BitsPerElement = {bits}",
        "[description]",
        f"{RECORD_KEY} = {record_text(record, grid)}",
        "{volumeprimitive1}",
        "[geometry]",
        *([f"resolution = {x_first((grid.scale * 3)[-3:])}"] if grid.spacing else []),
        *(["unit = mm"] if grid.unit else []),
        "[volume]",
        "volume = volume1",
    ]
    try:
        header = header_text(lines).encode("latin-1")  # as VGStudio writes it
    except UnicodeEncodeError:
        header = header_text(lines).encode()
    return two_files(path, grid, header, path.with_name(data))
