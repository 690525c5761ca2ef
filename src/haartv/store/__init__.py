"""The coefficient store. ``docs/format.md`` describes its files."""

from __future__ import annotations

import os
from pathlib import Path

HEADER = "haartv.json"
BACKUP = "haartv-backup"


def is_url(path: str | os.PathLike[str]) -> bool:
    return isinstance(path, str) and "://" in path


def store_folder(path: str | os.PathLike[str]) -> Path:
    """The store that ``path`` names, as its folder or as its header."""
    given = Path(path).expanduser()
    return given.parent if given.name == HEADER else given


def is_store(path: str | os.PathLike[str]) -> bool:
    """Whether ``path`` is meant as a store, whole or damaged. No file is read."""
    if is_url(path):
        return True
    folder = store_folder(path)
    marks = (HEADER, BACKUP, "shards") if folder.suffix.lower() == ".haartv" else (HEADER, BACKUP)
    return any(os.path.lexists(folder / name) for name in marks)
