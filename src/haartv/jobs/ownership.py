"""Which folders we wrote, and so may replace."""

from __future__ import annotations

import json
import re
from pathlib import Path

from haartv.errors import HaarTVError

_MAX_HEADER_BYTES = 2**24
_LITTER = re.compile(r"\.DS_Store|\._.*|Thumbs\.db|desktop\.ini")

# For each kind of folder: the file that marks it, a word in that file, and its other entries.
_KINDS = (
    ("haartv.json", "haartv", re.compile(r"zarr\.json|[^.]+")),
    ("zarr.json", "haartv_export", re.compile(r"\d+")),
    ("haartv-export.json", "haartv_export", re.compile(r"slice_\d+\.tif")),
)


def check_ours(folder: Path) -> None:
    """Refuse a folder that holds anything but one store or export."""
    names = sorted(entry.name for entry in folder.iterdir() if not _LITTER.fullmatch(entry.name))
    for header, word, pattern in _KINDS:
        if header in names and _mentions(folder / header, word):
            names = [name for name in names if name != header and not pattern.fullmatch(name)]
            break
    if names:
        raise HaarTVError(
            f"{folder} is a folder with files that haartv did not write, such as {names[0]!r}, "
            "so it is never replaced. Choose another output, or move the folder yourself."
        )


def _mentions(header: Path, word: str) -> bool:
    try:
        with header.open("rb") as file:
            return word in json.dumps(json.loads(file.read(_MAX_HEADER_BYTES)))
    except (OSError, ValueError, RecursionError):
        return False
