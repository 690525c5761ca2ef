"""Which folders we wrote, and so may replace."""

from __future__ import annotations

import re
from pathlib import Path

from haartv.errors import HaarTVError
from haartv.formats.record import RECORD_FILE, RECORD_KEY
from haartv.store import BACKUP, HEADER

_MAX_HEADER_BYTES = 2**24
_LITTER = re.compile(r"\.DS_Store|\._.*|Thumbs\.db|desktop\.ini")
_STORE = re.compile(rf"{re.escape(HEADER)}|{BACKUP}|shards|overview|zarr\.json")

# For each kind of folder: the file that marks it, a word in that file, and its other entries.
# A store's header needs no word, so that a damaged store can be compressed again.
_KINDS = (
    (HEADER, "", _STORE),
    (BACKUP, "", _STORE),
    ("zarr.json", RECORD_KEY, re.compile(r"\d+")),
    (RECORD_FILE, RECORD_KEY, re.compile(r"slice_\d+\.tif")),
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
    if not header.is_file():
        return False
    with header.open("rb") as file:
        return word.encode() in file.read(_MAX_HEADER_BYTES)
