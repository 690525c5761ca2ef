"""Byte ranges of a store's files, on disk or behind a URL."""

from __future__ import annotations

import os
import stat
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from io import FileIO
from pathlib import Path
from typing import Any, TypeVar
from urllib.parse import urlsplit
from urllib.request import url2pathname

import numpy as np
from numpy.typing import NDArray

from haartv.errors import HaarTVError
from haartv.runtime.threads import CORES, parallel_map
from haartv.store import HEADER, is_url, store_folder

Item = TypeVar("Item")
Ranges = Sequence[Sequence[int]]

_SCHEMES = {"http": "http", "https": "http", "s3": "s3", "gs": "gcs"}
_REQUESTS_AT_ONCE = 16
_TIMEOUT_SECONDS = 60
_RETRIES = {"max_retries": 4, "initial_delay": "0.1s", "max_delay": "1s"}


class Fault(Exception):
    """What is wrong with a file. The caller knows which voxels it holds, and says so."""


class LocalFiles:
    """Plain reads: a slice takes thousands of small ones, too many for TensorStore's futures."""

    gap = 4096  # ranges this close are read as one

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
            raise Fault(f"has {size} bytes, past the limit of {limit}")
        out = np.empty(size, np.uint8)
        self.read_into(name, [(0, size)], out)
        return out.tobytes()

    def read_into(self, name: str, ranges: Ranges, out: NDArray[np.uint8]) -> None:
        """Put the ranges one after another into ``out``."""
        view = out.data
        try:
            with FileIO(f"{self.location}/{name}") as file:
                for start, stop in ranges:
                    file.seek(start)
                    if file.readinto(view[: stop - start]) != stop - start:
                        size = file.seek(0, os.SEEK_END)
                        raise Fault(f"is cut short: it has {size} bytes of at least {stop}")
                    view = view[stop - start :]
        except OSError as error:
            raise _fault(error) from error

    def each(self, work: Callable[[Item], None], items: Iterable[Item], light: bool) -> None:
        """Light work is mostly Python, where threads would only fight for the GIL."""
        parallel_map(work, items, 1 if light else CORES)


def _fault(error: OSError) -> Fault:
    missing = isinstance(error, FileNotFoundError | NotADirectoryError)
    return Fault("is missing" if missing else f"cannot be read ({error.strerror})")


class RemoteFiles:
    """HTTP, S3 or Google Cloud Storage, through TensorStore."""

    gap = 2**17

    def __init__(self, url: str, driver: str) -> None:
        import tensorstore

        self.location = url.removesuffix(HEADER).rstrip("/")
        try:
            context = tensorstore.Context({f"{driver}_request_retries": _RETRIES})
            self._store = tensorstore.KvStore.open(f"{self.location}/", context=context).result()
        except ValueError as error:
            raise HaarTVError(f"Cannot use the URL {url} ({_brief(error)}). Check it.") from error

    def check(self, name: str) -> None:
        """A server decides for itself what a name means."""

    def read_whole(self, name: str, limit: int) -> bytes:
        data = self._answer(name, self._store.read(name))
        if len(data) > limit:
            raise Fault(f"has {len(data)} bytes, past the limit of {limit}")
        return data

    def read_into(self, name: str, ranges: Ranges, out: NDArray[np.uint8]) -> None:
        at = 0
        for (start, stop), data in zip(ranges, self._parts(name, ranges), strict=True):
            if len(data) != stop - start:
                raise Fault(f"is cut short: it has fewer than {stop} bytes")
            out[at : at + len(data)] = np.frombuffer(data, np.uint8)
            at += len(data)

    def _parts(self, name: str, ranges: Ranges) -> list[bytes]:
        requests = [self._store.read(name, byte_range=slice(*span)) for span in ranges]
        try:
            return [self._answer(name, request) for request in requests]
        except HaarTVError as error:
            # Either the file is short or the server ignores ranges; the whole file tells.
            if not str(error.__cause__).startswith(("OUT_OF_RANGE", "FAILED_PRECONDITION")):
                raise
        data = self._answer(name, self._store.read(name))
        return [data[start:stop] for start, stop in ranges]

    def _answer(self, name: str, request: Any) -> bytes:
        try:
            answer = request.result(timeout=_TIMEOUT_SECONDS)
        except (ValueError, OSError) as error:
            request.cancel()
            raise HaarTVError(
                f"Cannot fetch {self.location}/{name} ({_brief(error) or 'no answer'}). "
                "Check the address and the connection, then try again."
            ) from error
        if answer.state != "value":
            raise Fault("is missing")
        return bytes(answer.value)

    def each(self, work: Callable[[Item], None], items: Iterable[Item], light: bool) -> None:
        with ThreadPoolExecutor(_REQUESTS_AT_ONCE, thread_name_prefix="haartv-fetch") as pool:
            list(pool.map(work, items))


Files = LocalFiles | RemoteFiles


def _brief(error: Exception) -> str:
    """A TensorStore error without the source locations and specs that it appends."""
    return str(error).split(" [")[0][:200]


def open_files(path: str | os.PathLike[str]) -> Files:
    if not is_url(path):
        return LocalFiles(store_folder(path))
    scheme = str(path).partition("://")[0].lower()
    if scheme == "file":
        return LocalFiles(store_folder(url2pathname(urlsplit(str(path)).path)))
    if scheme not in _SCHEMES:
        raise HaarTVError(f"Cannot open {path}. Use a path, or an http, https, s3 or gs URL.")
    return RemoteFiles(str(path), _SCHEMES[scheme])
