"""Zeiss Xradia's ``.txm``, ``.txrm`` and ``.xrm``: a compound file with a stream for each image.

olefile reads the directory. We follow each image's sectors ourselves, to read only what is needed.
"""

from __future__ import annotations

import math
import re
import struct
from pathlib import Path
from typing import Any

import numpy as np
import olefile
from numpy.typing import NDArray

from haartv.errors import HaarTVError
from haartv.formats.protocol import ReadOptions, Source
from haartv.formats.readers.access.pieces import scattered
from haartv.formats.readers.access.stack import Stack
from haartv.formats.readers.access.voxels import Voxels, check_planes, check_shape, warn
from haartv.formats.readers.placement import geometry
from haartv.formats.readers.signatures import COMPOUND_FILE
from haartv.formats.readers.source import FileSource
from haartv.geometry.boxes import Shape

_TYPES = {3: "u1", 5: "<u2", 10: "<f4"}
# The sector's size as a power of two; the numbers of table and small table sectors; and where
# the list of table sectors goes on after the header's own 109.
_HEADER = struct.Struct("<30xH12xI16xII4x")
_LISTED_IN_HEADER = 109


def read(path: Path, options: ReadOptions) -> Source:
    with _CompoundFile(path) as file:
        if not file.exists("ImageInfo/ImageWidth"):
            raise HaarTVError(f"{path} holds no Zeiss images. Check that it is the scan itself.")
        keys = ("NoOfImages", "ImageHeight", "ImageWidth")
        count, *plane = check_shape(path, [file.number(key, "<i") for key in keys])
        check_planes(path, count)
        kind = file.number("DataType", "<i")
        if kind not in _TYPES:
            raise HaarTVError(
                f"{path} holds Zeiss's data type {kind}, which is not read. Export it as TIFF."
            )
        stored, entries = np.dtype(_TYPES[kind]), file.images()
        if lost := next((n for n in range(1, count + 1) if n not in entries), None):
            raise HaarTVError(
                f"{path} is missing image {lost} of {count}. "
                "The scan or the copy may have been interrupted; export it again."
            )
        planes = tuple(file.image(entries[n], tuple(plane), stored) for n in range(1, count + 1))
        size = np.float32(
            file.number("PixelSize", "<f") if file.exists("ImageInfo/PixelSize") else 0
        )
        is_volume = path.suffix.casefold() != ".txrm" and not file.turns()
    if count > 1 and not is_volume:
        warn(f"{path} holds projections, so z counts their angles. The volume is in a .txm file.")
    where = geometry("xyz", [abs(size)] * (3 if is_volume else 2), "um")
    axes = "zyx" if count > 1 else "cyx"
    return FileSource(Stack.of((count,), planes.__getitem__), [path], axes, where)


class _CompoundFile(olefile.OleFileIO):  # type: ignore[misc]
    def __init__(self, path: Path) -> None:
        super().__init__()
        self._path, self._size = path, path.stat().st_size
        self._file = path.open("rb")
        try:
            self._header = self._file.read(512)
            if not self._header.startswith(COMPOUND_FILE):
                raise HaarTVError(
                    f"{path} does not begin like a Zeiss file. Check that it is the right one."
                )
            if len(self._header) < 512 or _HEADER.unpack_from(self._header)[0] not in (9, 12):
                raise self._broken()
            self.open(self._file)
        except BaseException:
            self._file.close()
            raise

    def __exit__(self, *error: object) -> None:
        self._file.close()

    def loadfat(self, header: bytes) -> None:
        """olefile's own way of joining the table takes minutes for a scan of some gigabytes."""
        shift, count, small_count, following = _HEADER.unpack_from(self._header)
        if max(count, small_count) << shift > self._size:
            raise self._broken()
        listed = list(np.frombuffer(self._header, "<u4", _LISTED_IN_HEADER, _HEADER.size))
        while len(listed) < count:
            *more, following = self._sector(following)
            listed += more
        table = np.concatenate([self._sector(sector) for sector in listed[: count or 1]])
        self._table = table[: self.nb_sect]
        self.fat = memoryview(self._table.astype(np.uint32))  # type: ignore[arg-type]
        # The sectors at which a run of consecutive ones ends.
        self._breaks = np.flatnonzero(self._table != np.arange(1, len(self._table) + 1))

    def _sector(self, number: int) -> NDArray[Any]:
        self._file.seek((int(number) + 1) * self.sectorsize)
        content = self._file.read(self.sectorsize)
        if len(content) < self.sectorsize:
            raise self._broken()
        return np.frombuffer(content, "<u4")

    def _broken(self) -> HaarTVError:
        return HaarTVError(
            f"{self._path} refers to parts that its {self._size} bytes do not hold. "
            "It is cut short or damaged; copy it again."
        )

    def _small_stream(self, name: str) -> bytes:
        if not self.exists(name):
            return b""
        # olefile would follow a chain that loops for as long as the stated length allows.
        if max(self.get_size(name), self.root.size) > self._size:
            raise self._broken()
        content: bytes = self.openstream(name).read()
        return content

    def number(self, key: str, layout: str) -> Any:
        content = self._small_stream(f"ImageInfo/{key}")
        if len(content) < struct.calcsize(layout):
            raise HaarTVError(f"{self._path} does not give {key}. Copy or export it again.")
        return struct.unpack_from(layout, content)[0]

    def turns(self) -> bool:
        """Whether the images were taken at different angles. A .txm file may list those too."""
        if self._path.suffix.casefold() == ".txm":
            return False
        content = self._small_stream("ImageInfo/Angles")
        return len(np.unique(np.frombuffer(content, "<u4", len(content) // 4))) > 1

    def images(self) -> dict[int, Any]:
        """The directory's entry for each image, by number. They come in folders of a hundred."""
        folders = (kid for kid in self.root.kids if re.fullmatch(r"ImageData[0-9]+", kid.name))
        entries = (entry for folder in folders for entry in folder.kids)
        return {int(e.name[5:]): e for e in entries if re.fullmatch(r"Image[0-9]+", e.name)}

    def image(self, entry: Any, shape: Shape, stored: np.dtype[Any]) -> Voxels:
        needed = math.prod(shape) * stored.itemsize
        if entry.size != needed:
            raise HaarTVError(
                f"{entry.name} of {self._path} has {entry.size} bytes, but {needed} are expected. "
                "If the scan was saved with compression, save it without."
            )
        if needed > self._size:
            raise self._broken()
        small = needed < self.minisectorcutoff
        runs = self._small_runs(entry) if small else self._runs(entry.isectStart, needed)
        return scattered([(self._path, *run) for run in runs], shape, stored)

    def _runs(self, sector: int, length: int) -> list[tuple[int, int]]:
        """The offset and the length of each run of consecutive sectors in a stream."""
        runs: dict[int, int] = {}
        while length > 0:
            at = int(np.searchsorted(self._breaks, sector))
            last = int(self._breaks[at]) if at < len(self._breaks) else len(self._table) - 1
            offset = (sector + 1) * self.sectorsize
            count = min(length, (last + 1 - sector) * self.sectorsize)
            if sector > last or offset in runs or offset + count > self._size:
                raise self._broken()
            runs[offset] = count
            sector, length = int(self._table[last]), length - count
        return list(runs.items())

    def _small_runs(self, entry: Any) -> list[tuple[int, int]]:
        """Streams below 4096 bytes lie in small sectors, within the stream of the root."""
        sectors = [
            offset + at
            for offset, count in self._runs(self.root.isectStart, self.root.size)
            for at in range(0, count, self.sectorsize)
        ]
        runs, small, step = [], entry.isectStart, self.minisectorsize
        for done in range(0, entry.size, step):
            index, within = divmod(small * step, self.sectorsize)
            if index >= len(sectors) or small >= len(self.minifat):
                raise self._broken()
            runs.append((sectors[index] + within, min(step, entry.size - done)))
            small = self.minifat[small]
        return runs
