"""Bruker SkyScan's slices, as their ``_rec.log`` lists them."""

from __future__ import annotations

import re
from pathlib import Path

from haartv.errors import HaarTVError
from haartv.formats.protocol import ReadOptions, Source
from haartv.formats.readers.catalogue import recognise
from haartv.formats.readers.folders import check_numbers, visible_files
from haartv.formats.readers.headers import Fields, fold, read_lines, section, sections
from haartv.formats.readers.placement import geometry
from haartv.formats.readers.slices import stack_slices
from haartv.formats.readers.source import FileSource

_SUFFIXES = {"BMP": "bmp", "PNG": "png", "TIF": "tif", "TIFF": "tif", "JPG": "jp", "JPEG": "jp"}


def read(path: Path, options: ReadOptions) -> Source:
    log = _log_in(path) if path.is_dir() else path
    found = sections(log, read_lines(log))
    fields = section(log, found, "Reconstruction")
    naming = found.get(fold("File name convention"), Fields(log))
    first = fields.integer("First Section")
    last = fields.integer("Last Section", least=first)
    step = fields.integer("Section to Section Step", 1, least=1)
    plane = tuple(fields.integer(f"Result Image {side} (pixels)") for side in ("Height", "Width"))
    size = fields.numbers("Pixel Size (um)", 1)

    series = _slices(log, fields, naming, first)
    # The log may be that of a later run over some of the slices, so none is left out.
    numbers = range(min(first, series[0][0]), max(last, series[-1][0]) + 1, step)
    check_numbers(log.parent, series, numbers)
    if stray := next((file for number, file in series if (number - first) % step), None):
        raise HaarTVError(f"{stray} is off the step of {step} in {log.name}. Move either away.")
    files = [file for _, file in series]
    voxels = stack_slices(files)
    if voxels.shape[1:] != plane:
        raise HaarTVError(
            f"{files[0]} is {voxels.shape[1]} × {voxels.shape[2]}, but {log.name} says "
            f"{plane[0]} × {plane[1]}. If the slices were cropped or resized, move the log away."
        )
    # What a larger step does to the slice distance is not established, so that stays unknown.
    where = geometry("xyz", size * (3 if step == 1 else 2), "um")
    return FileSource(voxels, [path, log, *files], "zyx", where)


def _log_in(folder: Path) -> Path:
    logs = [file for file in visible_files(folder) if file.suffix.casefold() == ".log"]
    logs = [log for log in logs if recognise(log)]
    if len(logs) > 1:
        raise HaarTVError(
            f"{folder} holds {len(logs)} series: {', '.join(log.name for log in logs[:8])}. "
            "Give the log of the one that you want."
        )
    return logs[0]


def _slices(log: Path, fields: Fields, naming: Fields, first: int) -> list[tuple[int, Path]]:
    """The prefix and then digits only, which leaves out the projections and the preview."""
    stated = naming.text("Filename Prefix", log.stem)[:255]
    kind = fields.choice("Result File Type", _SUFFIXES)
    files = visible_files(log.parent)
    # Failing the log's own words, the set may have been renamed, or converted without loss.
    for prefix in (stated, log.stem):
        for suffix in (kind, "tif", "png", "bmp"):
            pattern = re.compile(rf"{re.escape(prefix)}([0-9]+)\.{suffix}(?:f|e?g)?", re.IGNORECASE)
            matches = ((pattern.fullmatch(file.name), file) for file in files)
            if series := sorted((int(match[1]), file) for match, file in matches if match):
                return series
    digits = min(naming.integer("Filename Index Length", 0), 32)
    name = f"{stated}{first:0{digits}}.{fields.text('Result File Type').lower()}"
    raise HaarTVError(
        f"The slices of {log}, from {name} on, are missing. Put them in the same folder as the log."
    )
