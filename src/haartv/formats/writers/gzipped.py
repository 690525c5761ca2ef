"""Gzip a file in parts, on many workers at once.

Each part ends at a byte border without ending the stream. Joined, the parts are one ordinary gzip
member, which even the simplest readers take.
"""

from __future__ import annotations

import shutil
import struct
import zlib
from functools import partial
from pathlib import Path

from haartv.formats.writers.draft import Draft
from haartv.formats.writers.raw import RawSink

_PART_BYTES = 2**24
_FASTEST = 1  # on noisy scans the higher levels take several times as long and gain little
_GZIP_HEADER = b"\x1f\x8b\x08\x00\x00\x00\x00\x00\x00\xff"  # deflate, with no name and no date
_LAST_BLOCK = b"\x03\x00"  # an empty deflate block that ends the stream


def gzipped(sink: RawSink, header: bytes, path: Path) -> Draft:
    """The draft of ``path``, which will hold ``header`` and then the voxels of ``sink``."""
    plain, size = sink.path, sink.path.stat().st_size
    parts = {
        start: plain.with_name(f"{plain.name}.{start}")
        for start in range(len(header), size, _PART_BYTES)
    }

    def finish() -> None:
        checksum = zlib.crc32(header)
        joined = plain.with_name(f"{plain.name}.joined")
        with plain.open("rb") as voxels, joined.open("wb") as file:
            voxels.seek(len(header))
            file.write(_GZIP_HEADER + _deflate(header))
            for part in parts.values():
                checksum = zlib.crc32(voxels.read(_PART_BYTES), checksum)
                with part.open("rb") as deflated:
                    shutil.copyfileobj(deflated, file)
                part.unlink()
            file.write(_LAST_BLOCK + struct.pack("<II", checksum, size % 2**32))
        plain.unlink()
        joined.replace(path)

    tasks = [partial(_deflate_part, plain, start, part) for start, part in parts.items()]
    return Draft(sink, finish, [tasks])


def _deflate_part(plain: Path, start: int, part: Path) -> None:
    with plain.open("rb") as file:
        file.seek(start)
        part.write_bytes(_deflate(file.read(_PART_BYTES)))


def _deflate(data: bytes) -> bytes:
    compressor = zlib.compressobj(_FASTEST, wbits=-zlib.MAX_WBITS)  # negative: with no header
    return compressor.compress(data) + compressor.flush(zlib.Z_SYNC_FLUSH)
