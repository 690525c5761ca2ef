"""Uncompressed voxels at known places in a file, which many workers can fill at once.

Plain writes are used and not memory maps, which crash the process when the disk is full.

Workers on different machines may write neighbouring bytes. Linux's NFS client sends a whole page
of the file for such a write if it has all of that page in its cache, and it fetches the page for
that purpose if the file is open for reading too. The stale rest of the page would then overwrite
the neighbour's voxels. So workers open the file for writing only, and whoever lays out the file
drops its pages from the cache.
"""

from __future__ import annotations

import io
import itertools
import math
import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from haartv.errors import HaarTVError
from haartv.formats.writers.draft import Draft
from haartv.geometry.boxes import Box, Shape
from haartv.geometry.grid import Grid


@dataclass(frozen=True)
class RawSink:
    """Little-endian voxels from ``offset`` on. ``order`` lists the axes as the file nests them."""

    path: Path
    offset: int
    shape: Shape
    order: tuple[int, ...] | None = None

    @property
    def grain(self) -> Shape:
        return (1,) * len(self.shape)

    def write(self, box: Box, voxels: NDArray[Any]) -> None:
        order = self.order or range(len(box))
        shape = [self.shape[axis] for axis in order]
        box = tuple(box[axis] for axis in order)
        voxels = np.ascontiguousarray(voxels.transpose(order), voxels.dtype.newbyteorder("<"))
        strides = [voxels.itemsize * math.prod(shape[axis + 1 :]) for axis in range(len(shape))]
        # Behind the last axis that the box cuts, the voxels are one run in the file too.
        cut = max((axis for axis, n in enumerate(shape) if voxels.shape[axis] < n), default=0)
        first = self.offset + box[cut][0] * strides[cut]
        steps = [range(a * s, b * s, s) for (a, b), s in zip(box[:cut], strides, strict=False)]
        runs = voxels.reshape(math.prod(voxels.shape[:cut]), -1).view(np.uint8)
        with _open_for_writing_only(self.path) as file:
            for parts, run in zip(itertools.product(*steps), runs, strict=True):
                file.seek(first + sum(parts))
                rest = run.data
                while rest:
                    rest = rest[file.write(rest) :]


def _open_for_writing_only(path: Path) -> io.FileIO:
    """Python's own modes either read too, or empty the file, or only append."""
    return io.FileIO(os.open(path, os.O_WRONLY | getattr(os, "O_BINARY", 0)), "w")


class UnsignedFile(io.FileIO):
    """A new file whose first bytes, the format's signature, stay zero until `sign` is called."""

    SIGNATURE_BYTES = 4

    def __init__(self, path: Path) -> None:
        super().__init__(os.fspath(path), "w+")
        self.signature = bytearray(self.SIGNATURE_BYTES)

    def write(self, data: Any, /) -> int:
        rest = memoryview(data).cast("B")
        count, at = len(rest), self.tell()
        if held := rest[: max(0, self.SIGNATURE_BYTES - at)]:
            self.signature[at : at + len(held)] = held
            rest = memoryview(bytes(len(held)) + rest[len(held) :])
        while rest:
            rest = rest[super().write(rest) :]
        return count

    def close(self) -> None:
        try:
            if not self.closed and hasattr(os, "posix_fadvise"):
                os.fsync(self.fileno())  # only pages that are on the disk can be dropped
                os.posix_fadvise(self.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
        finally:
            super().close()

    def sign(self, path: Path | None = None) -> None:
        """Make this file, or the copy at ``path``, readable."""
        write_start(path or Path(str(self.name)), self.signature)


def reserve(path: Path, size: int) -> None:
    """Make a file of ``size`` zeros."""
    with path.open("wb") as file:
        file.truncate(size)


def write_start(path: Path, content: bytes | bytearray) -> None:
    with io.BufferedWriter(_open_for_writing_only(path)) as file:
        file.write(content)


def one_file(path: Path, grid: Grid, header: bytes, trailer: bytes = b"") -> Draft:
    with UnsignedFile(path) as file:
        file.write(header)
        file.seek(grid.nbytes, os.SEEK_CUR)
        file.write(trailer)
        file.truncate()
    return Draft(RawSink(path, len(header), grid.shape), file.sign)


def two_files(path: Path, grid: Grid, header: bytes, data: Path) -> Draft:
    reserve(data, grid.nbytes)
    return Draft(RawSink(data, 0, grid.shape), lambda: path.write_bytes(header))


def header_text(lines: Sequence[str]) -> str:
    return "".join(f"{line}\n" for line in lines)


def require_plain_name(path: Path) -> None:
    """The header names its data file on one line, with no way to quote it."""
    if not path.name.isprintable() or path.name != path.name.strip() or not path.suffix:
        raise HaarTVError(
            f"The name {path.name!r} cannot stand in a header. "
            "Choose one without control characters or a leading space or dot."
        )
