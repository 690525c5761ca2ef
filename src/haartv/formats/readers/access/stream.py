"""Voxels in one gzip, zlib or bzip2 stream, which can only be unpacked from its start."""

from __future__ import annotations

import bz2
import math
import threading
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from haartv.errors import HaarTVError
from haartv.formats.readers.access.plain import byte_strides, warn_of_tail, windows
from haartv.formats.readers.access.voxels import check_ratio, reading, size_and_type
from haartv.geometry.boxes import Box, Shape, shape_of, slices

_PACKED_PIECE = 2**16
_UNPACKED_PIECE = 2**20
_LONGEST_TAIL = 2**24
_BOOKMARKS = 256  # each holds up to 100 kB of decoder state
_CLOSEST_BOOKMARKS = 2**22
_GZIP_OR_ZLIB = zlib.MAX_WBITS | 32
_GZIP_MARK = b"\x1f\x8b"


class _Cursor:
    """A decoder that has turned the file up to ``consumed`` into ``position`` bytes."""

    def __init__(self, consumed: int, decoder: Any, position: int = 0) -> None:
        self.consumed, self.decoder, self.position = consumed, decoder, position

    def copy(self) -> _Cursor:
        return _Cursor(self.consumed, self.decoder.copy(), self.position)

    def unpack(self, file: IO[bytes], most: int) -> bytes:
        """Up to ``most`` more bytes; none at the end. EOFError if the stream has no end."""
        is_bzip2 = isinstance(self.decoder, bz2.BZ2Decompressor)
        while True:
            file.seek(self.consumed)
            if self.decoder.eof:
                # Parallel compressors write several streams, one after another.
                if file.read(2) != (b"BZ" if is_bzip2 else _GZIP_MARK):
                    return b""
                self.decoder = _decoder(is_bzip2)
                continue
            hungry = not is_bzip2 or self.decoder.needs_input
            packed = file.read(_PACKED_PIECE) if hungry else b""
            unpacked: bytes = self.decoder.decompress(packed, min(most, _UNPACKED_PIECE))
            if self.decoder.eof:
                self.consumed += len(packed) - len(self.decoder.unused_data)
            else:
                self.consumed += len(packed) - len(getattr(self.decoder, "unconsumed_tail", b""))
            self.position += len(unpacked)
            if unpacked:
                return unpacked
            if hungry and not packed and not self.decoder.eof:
                raise EOFError(self.position)


def _decoder(bzip2: bool) -> Any:
    return bz2.BZ2Decompressor() if bzip2 else zlib.decompressobj(_GZIP_OR_ZLIB)


class StreamVoxels:
    """A C-ordered array, ``skip`` bytes into a stream that starts ``offset`` bytes into a file.

    A read carries on where the last one stopped. To go back, gzip and zlib resume from the
    nearest bookmark left on the way. The checksum is at the end, and is checked on getting near.
    """

    def __init__(
        self,
        path: Path,
        shape: Shape,
        stored: np.dtype[Any],
        offset: int = 0,
        skip: int = 0,
        bzip2: bool = False,
    ) -> None:
        self.path, self.shape, self.grain = path, shape, shape
        self.dtype = stored.newbyteorder("=")
        self._stored, self._offset, self._skip, self._bzip2 = stored, offset, skip, bzip2
        self._end = skip + math.prod(shape) * stored.itemsize
        if not bzip2:
            check_ratio(path, path.stat().st_size - offset, self._end)
        self._interval = max(_CLOSEST_BOOKMARKS, self._end // _BOOKMARKS)
        self._bookmarks: dict[int, _Cursor] = {}
        self._cursor: _Cursor | None = None
        self._checked, self._look_ahead = False, 0 if bzip2 else _UNPACKED_PIECE
        self._lock = threading.Lock()

    def __reduce__(self) -> tuple[Any, ...]:
        layout = (self._stored, self._offset, self._skip, self._bzip2)
        return StreamVoxels, (self.path, self.shape, *layout)

    def read(self, box: Box) -> NDArray[Any]:
        out = np.empty(shape_of(box), self.dtype)
        strides = byte_strides(self.shape, out.itemsize)
        with self._lock, reading(self.path), self.path.open("rb") as file:
            for part, first, count in windows(box, strides):
                span = self._span(file, self._skip + first, count)
                out[slices(part, box)] = np.ndarray(shape_of(part), self._stored, span, 0, strides)
        return out

    def _span(self, file: IO[bytes], start: int, count: int) -> bytes:
        usable = [self._cursor, *self._bookmarks.values()]
        usable_here = [cursor for cursor in usable if cursor and cursor.position <= start]
        cursor = max(usable_here, key=lambda cursor: cursor.position, default=None)
        if cursor is None:
            cursor = _Cursor(self._offset, _decoder(self._bzip2))
        elif cursor is not self._cursor:
            cursor = cursor.copy()
        self._cursor = None  # a decoder that fails must not be used again
        try:
            for _ in self._pieces(file, cursor, start):
                pass
            span = b"".join(self._pieces(file, cursor, start + count))
            if not self._checked and self._end - cursor.position <= self._look_ahead:
                self._check_end(file, cursor.copy() if self._look_ahead else cursor)
        except EOFError as end:
            raise self._wrong_length(f"{end} (and breaks off there)") from None
        self._cursor = cursor
        return span

    def _check_end(self, file: IO[bytes], cursor: _Cursor) -> None:
        for _ in self._pieces(file, cursor, self._end):
            pass
        while cursor.unpack(file, _UNPACKED_PIECE):
            if cursor.position - self._end > _LONGEST_TAIL:
                raise self._wrong_length(f"more than {self._end}")
        if tail := cursor.position - self._end:
            if (cursor.position - self._skip) / (self._end - self._skip) in (2, 4, 8):
                raise self._wrong_length(str(cursor.position))  # a wider type would fit
            warn_of_tail(self.path, tail, self.shape, self.dtype)
        self._checked = True

    def _pieces(self, file: IO[bytes], cursor: _Cursor, stop: int) -> Iterator[bytes]:
        while cursor.position < stop:
            stretch = cursor.position // self._interval
            if stretch not in self._bookmarks and not self._bzip2:
                self._bookmarks[stretch] = cursor.copy()
            piece = cursor.unpack(file, stop - cursor.position)
            if not piece:
                raise self._wrong_length(str(cursor.position))
            yield piece

    def _wrong_length(self, actual: str) -> HaarTVError:
        return HaarTVError(
            f"{self.path} unpacks to {actual} bytes, but {self._end} bytes are expected for "
            f"{size_and_type(self.shape, self.dtype)} voxels. "
            "Its header is wrong, or it is cut short; export or copy it again."
        )


def read_start(path: Path, count: int) -> tuple[bytes, bool]:
    """The first bytes of a file that may be gzipped, and whether it is."""
    with path.open("rb") as file:
        start = file.read(count)
        if not start.startswith(_GZIP_MARK):
            return start, False
        cursor, start = _Cursor(0, _decoder(bzip2=False)), b""
        while len(start) < count and (piece := cursor.unpack(file, count - len(start))):
            start += piece
        return start, True
