"""Whole files, from servers that cannot send a part of one."""

from __future__ import annotations

import shutil
import tempfile
import threading
import weakref
from collections.abc import Iterable
from functools import cache

from haartv.errors import HaarTVError
from haartv.runtime.cache import Cache

_MOST_BYTES = 8 * 10**9
_SHARE_OF_FREE_DISK = 0.25
_MOST_FILES = 256  # each one stays open


@cache
def _room() -> int:
    free = shutil.disk_usage(tempfile.gettempdir()).free
    return min(_MOST_BYTES, int(_SHARE_OF_FREE_DISK * free))


DOWNLOADS = Cache(_room)  # the latest ones, of all stores


class Download:
    """A temporary file without a name, so that it goes away even if the process is killed.

    Memory would not do: a slice of 2048 × 2048 voxels lies in 64 shards of up to 30 MB or more.
    """

    def __init__(self, pieces: Iterable[bytes]) -> None:
        self._lock = threading.Lock()
        try:
            _room()
            self._file = tempfile.TemporaryFile(prefix="haartv-")  # noqa: SIM115
            weakref.finalize(self, self._file.close)
            self._file.writelines(pieces)
            self._file.flush()
        except OSError as error:
            raise HaarTVError(
                "The server sends only whole files, and the temporary folder cannot take one "
                f"({error.strerror}). Set TMPDIR to a folder with room, or copy the store."
            ) from None
        self.size = self._file.tell()

    @property
    def nbytes(self) -> int:
        """What it counts for in the cache. Small files count for more, to limit their number."""
        return max(self.size, DOWNLOADS.budget // _MOST_FILES)

    def read(self, start: int, stop: int) -> bytes:
        with self._lock:
            self._file.seek(start)
            return self._file.read(stop - start)
