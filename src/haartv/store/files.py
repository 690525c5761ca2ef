"""Byte ranges of a store's files, on disk or behind a URL."""

from __future__ import annotations

import os
import stat
from collections.abc import Callable, Iterable, Sequence
from io import FileIO
from pathlib import Path
from typing import Protocol, TypeVar
from urllib.parse import urlsplit

import numpy as np
from numpy.typing import NDArray

from haartv.errors import HaarTVError
from haartv.runtime.resources import thread_count
from haartv.runtime.threads import parallel_map
from haartv.store import is_url, store_folder
from haartv.store.faults import Fault, Refused, cut_short, too_large
from haartv.store.remote.address import Address

__all__ = ["Fault", "Files", "LocalFiles", "Refused", "open_files"]

Item = TypeVar("Item")
Ranges = Sequence[Sequence[int]]


class Files(Protocol):
    """The files of one store. A problem with just one of them is a `Fault`."""

    gap: int  # ranges this close are read as one
    location: str  # it opens the store again, so a URL keeps its credentials

    def check(self, name: str) -> object:
        """Refuse a name that leads out of the store."""

    def read_whole(self, name: str, limit: int) -> bytes:
        """A file of at most ``limit`` bytes. A larger one is refused without being read."""

    def read_into(self, name: str, ranges: Ranges, out: NDArray[np.uint8]) -> None:
        """Put the ranges one after another into ``out``."""

    def forget(self, name: str) -> None:
        """Drop any copy of a file that has turned out to be damaged."""

    def each(self, work: Callable[[Item], object], items: Iterable[Item], light: bool) -> None:
        """Do ``work``, which reads files, for each item. Use threads where they help."""


class LocalFiles:
    """Plain reads: a slice takes thousands of small ones, too many for TensorStore's futures."""

    gap = 4096

    def __init__(self, folder: Path) -> None:
        self.location = os.path.realpath(folder)

    def check(self, name: str) -> int:
        """The size of a file, which must be a plain one inside the store."""
        path = self.location
        try:
            for part in name.split("/"):
                status = os.lstat(path := path + os.sep + part)
                if stat.S_ISLNK(status.st_mode):
                    raise Fault("is behind a link, and links in a store are not followed")
        except OSError as error:
            raise _fault(error) from error
        if not stat.S_ISREG(status.st_mode):
            raise Fault("is not a file")
        return status.st_size

    def read_whole(self, name: str, limit: int) -> bytes:
        size = self.check(name)
        if size > limit:
            raise too_large(size, limit)
        out = np.empty(size, np.uint8)
        self.read_into(name, [(0, size)], out)
        return out.tobytes()

    def read_into(self, name: str, ranges: Ranges, out: NDArray[np.uint8]) -> None:
        view = out.data
        try:
            with FileIO(f"{self.location}/{name}") as file:
                for start, stop in ranges:
                    file.seek(start)
                    if file.readinto(view[: stop - start]) != stop - start:
                        raise cut_short(file.seek(0, os.SEEK_END), stop)
                    view = view[stop - start :]
        except OSError as error:
            raise _fault(error) from error

    def forget(self, name: str) -> None:
        """No copy is kept."""

    def each(self, work: Callable[[Item], object], items: Iterable[Item], light: bool) -> None:
        """Light work is mostly Python, where threads would only fight for the GIL."""
        parallel_map(work, items, 1 if light else thread_count())


def _fault(error: OSError) -> Fault:
    missing = isinstance(error, FileNotFoundError | NotADirectoryError)
    return Fault("is missing" if missing else f"cannot be read ({error.strerror})")


def open_files(path: str | os.PathLike[str]) -> Files:
    """The libraries for URLs are imported only here, as they would hold up every start."""
    if not is_url(path):
        return LocalFiles(store_folder(path))
    scheme = str(path).partition("://")[0].strip().lower()
    if scheme == "file":
        from urllib.request import url2pathname

        return LocalFiles(store_folder(url2pathname(urlsplit(str(path)).path)))
    if scheme in ("http", "https"):
        from haartv.store.remote.web import WebFiles

        return WebFiles(Address.of(str(path)))
    if scheme in ("s3", "gs"):
        from haartv.store.remote.bucket import BucketFiles

        return BucketFiles(Address.of(str(path)))
    raise HaarTVError(f"Cannot open {path}. Use a path, or an http, https, s3 or gs URL.")
