"""Uncompressed voxels at a known place in a file."""

from __future__ import annotations

import math
import mmap
import os
from collections.abc import Iterator
from dataclasses import dataclass
from io import FileIO
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from haartv.errors import HaarTVError
from haartv.formats.readers.access.voxels import size_and_type, warn
from haartv.geometry.boxes import Box, Shape, shape_of, size_of, slices, tiles
from haartv.runtime.scratch import recycled

WINDOW_BYTES = 8 * 2**20  # the most that one read maps or buffers at a time
_WORTH_MAPPING = 2**16


def byte_strides(shape: Shape, itemsize: int) -> Shape:
    return tuple(math.prod(shape[axis + 1 :]) * itemsize for axis in range(len(shape)))


def windows(box: Box, strides: Shape) -> Iterator[tuple[Box, int, int]]:
    """Cut ``box`` into parts that each span few bytes. Yields part, first byte and byte count."""
    tile = [1] * len(box)
    for axis in reversed(range(len(box))):
        start, stop = box[axis]
        if (stop - start) * strides[axis] > WINDOW_BYTES:
            tile[axis] = max(1, WINDOW_BYTES // strides[axis])
            break
        tile[axis] = stop
    for part in tiles(box, tile):
        first = sum(start * step for (start, _), step in zip(part, strides, strict=True))
        last = sum((stop - 1) * step for (_, stop), step in zip(part, strides, strict=True))
        yield part, first, last + strides[-1] - first


def warn_of_tail(path: Path, count: int, shape: Shape, stored: np.dtype[Any]) -> None:
    warn(
        f"{path} has {count} bytes after its {size_and_type(shape, stored)} voxels, and they are "
        "left out. If the picture looks shifted or sheared, the stated size or header length is "
        "wrong."
    )


@dataclass(frozen=True)
class PlainVoxels:
    """A C-ordered array of type ``stored``, ``offset`` bytes into a file."""

    path: Path
    shape: Shape
    stored: np.dtype[Any]
    offset: int = 0

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.stored.newbyteorder("=")

    @property
    def grain(self) -> Shape:
        return (1,) * len(self.shape)

    @property
    def end(self) -> int:
        return self.offset + math.prod(self.shape) * self.stored.itemsize

    def checked(self, *, exact: bool = True, padding: int = 0, advice: str = "") -> PlainVoxels:
        """Refuse a file that is too short.

        With ``exact`` the voxels should end the file, but for up to ``padding`` bytes. A longer
        tail gets a warning, unless it is just what voxels of a wider type would fill.
        """
        size = self.path.stat().st_size
        if self.offset < 0 or size < self.end:
            raise self.wrong_length(
                advice or "It is cut short or its header is wrong; copy or export it again."
            )
        if exact and size > self.end + padding:
            if bits := self.fitting_bits():
                raise self.wrong_length(
                    f"A {bits}-bit type would fit, or more slices; check the type and the size."
                )
            warn_of_tail(self.path, size - self.end, self.shape, self.stored)
        return self

    def fitting_bits(self) -> int | None:
        """The width of the type with which the voxels would end the file."""
        itemsize, rest = divmod(self.path.stat().st_size - self.offset, math.prod(self.shape))
        return 8 * itemsize if not rest and itemsize in (1, 2, 4, 8) else None

    def wrong_length(self, advice: str) -> HaarTVError:
        after = f" after a header of {self.offset}" if self.offset else ""
        return HaarTVError(
            f"{self.path} has {self.path.stat().st_size} bytes, but {self.end} bytes are expected "
            f"for {size_and_type(self.shape, self.stored)} voxels{after}. {advice}"
        )

    def read(self, box: Box) -> NDArray[Any]:
        out = recycled(shape_of(box), self.dtype)
        strides = byte_strides(self.shape, self.stored.itemsize)
        with FileIO(self.path) as file:
            if os.fstat(file.fileno()).st_size < self.end:
                self.checked(exact=False)
            for part, first, count in windows(box, strides):
                target = out[slices(part, box)]
                start = self.offset + first
                if count == size_of(part) * out.itemsize and self.stored.isnative:
                    self._fill(file, start, target)
                elif count < _WORTH_MAPPING or not self._map(file, start, count, strides, target):
                    span = np.empty(count, np.uint8)
                    self._fill(file, start, span)
                    target[...] = np.ndarray(target.shape, self.stored, span, 0, strides)
        return out

    def _fill(self, file: FileIO, start: int, target: NDArray[Any]) -> None:
        file.seek(start)
        rest = target.reshape(-1).view(np.uint8).data
        while len(rest):
            count = file.readinto(rest)
            if not count:
                raise HaarTVError(f"{self.path} was cut short while being read. Copy it again.")
            rest = rest[count:]

    def _map(
        self, file: FileIO, start: int, count: int, strides: Shape, target: NDArray[Any]
    ) -> bool:
        """Copy through a short-lived map, which skips the bytes between the rows asked for."""
        lead = start % mmap.ALLOCATIONGRANULARITY
        try:
            view = mmap.mmap(
                file.fileno(), lead + count, access=mmap.ACCESS_READ, offset=start - lead
            )
        except OSError:  # some network file systems cannot map
            return False
        with view:
            target[...] = np.ndarray(target.shape, self.stored, view, lead, strides)
        return True
