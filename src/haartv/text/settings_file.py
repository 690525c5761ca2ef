"""The JSON file that "Save settings" writes in the widget, and that ``--settings`` reads."""

from __future__ import annotations

import json
import os
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, Literal

from haartv.errors import HaarTVError
from haartv.geometry import boxes
from haartv.geometry.boxes import Box, Shape
from haartv.geometry.roi import parse_roi, resolve
from haartv.settings import Settings, check_lambda

_FORMAT = "haartv-settings"
_LARGEST_FILE = 65536
_REGIONS = ("roi", "noise_roi")


@dataclass(frozen=True)
class SavedSettings:
    """What a settings file holds.

    A λ of ``"auto"`` is found anew for each scan. The regions are text such as ``0:8,0:64,0:64``
    on the spatial axes. A file without regions fits every scan.
    """

    lam: float | Literal["auto"] = 0.0
    settings: Settings = field(default_factory=Settings)
    roi: str | None = None
    noise_roi: str | None = None


def write_settings(path: Path, saved: SavedSettings) -> None:
    regions = {name: text for name in _REGIONS if (text := getattr(saved, name)) is not None}
    record = {"format": _FORMAT, **regions, "lam": saved.lam, **asdict(saved.settings)}
    path.write_text(json.dumps(record, indent=2) + "\n", encoding="utf-8")


def read_settings(path: str | os.PathLike[str]) -> SavedSettings:
    record = _read_record(Path(path).expanduser())
    regions = {name: str(text) for name in _REGIONS if (text := record.pop(name, None)) is not None}
    lam = record.pop("lam", 0.0)
    try:
        if not isinstance(record.get("sparsify", False), int):  # the text "false" would be true
            raise HaarTVError("Write sparsify as true or false, without quotes.")
        for text in regions.values():
            parse_roi(text)
        settings = Settings.of(record)
        return SavedSettings("auto" if lam == "auto" else check_lambda(lam), settings, **regions)
    except HaarTVError as error:
        raise HaarTVError(f"Cannot use the settings in {path}: {error}") from None


def saved_box(text: str | None, spatial_shape: Shape, path: str | os.PathLike[str]) -> Box:
    """A region of the file ``path`` as a box in one volume. No region means the whole volume."""
    if text is None:
        return boxes.whole(spatial_shape)
    entries = parse_roi(text)
    try:
        box = resolve(entries, spatial_shape).box
    except HaarTVError:
        box = None
    # NumPy would cut a region to fit. That would treat a smaller scan differently from the others.
    if box is None or not all(map(_fits, entries, spatial_shape)):
        raise HaarTVError(
            f"The region {text} in {path} does not fit this volume, of shape {spatial_shape}. "
            "Correct that line of the file, or remove it."
        )
    return box


def _fits(entry: int | slice, length: int) -> bool:
    if not isinstance(entry, slice):
        return True
    ends = (end for end in (entry.start, entry.stop) if end is not None)
    return entry.step in (None, 1) and all(abs(end) <= length for end in ends)


def _read_record(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            record = json.loads(file.read(_LARGEST_FILE))
    except OSError as error:
        raise HaarTVError(
            f"Cannot read the settings file {path}: {error.strerror}. Check the path."
        ) from None
    except (ValueError, RecursionError):
        record = None
    if not isinstance(record, dict) or record.pop("format", None) != _FORMAT:
        raise HaarTVError(f"{path} holds no settings. Choose a file made by 'Save settings'.")
    return record
