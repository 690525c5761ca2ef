"""Opening HDF5 files, and reading their attributes."""

from __future__ import annotations

import contextlib
import errno
import re
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from haartv.errors import HaarTVError

with contextlib.suppress(ImportError):
    import hdf5plugin  # noqa: F401 (registers Blosc, LZ4, Zstandard and bitshuffle)


def open_hdf5(path: Path) -> Any:
    """Open a file to read, also where its file system has no locks."""
    try:
        return h5py.File(path, "r")
    except OSError as error:
        said = str(error)
        if error.errno == errno.EAGAIN or "already open for write" in said:
            raise HaarTVError(
                f"{path} is open for writing in another program, or was not closed by one. "
                "Wait for that program; if it has crashed, run h5clear -s on the file."
            ) from error
        if "bad superblock version" in said:
            raise HaarTVError(
                f"{path} is of a newer HDF5 format. Upgrade h5py to read it."
            ) from error
        if not re.search(r"unable to lock|locking", said):
            raise
    return h5py.File(path, "r", locking=False)


def text_of(value: Any) -> str:
    """An attribute as text, with a colon between the entries of a list."""
    parts = [
        v.decode(errors="replace") if isinstance(v, bytes) else str(v) for v in np.ravel(value)
    ]
    return ":".join(parts)


def attribute(node: Any, key: str) -> str:
    return text_of(node.attrs.get(key, ""))


def missing_part(path: Path, name: str, file_name: str) -> HaarTVError:
    return HaarTVError(
        f"{path} takes voxels from {name} in {file_name}, which is missing. "
        "Put that file back where it was, or in the same folder."
    )
