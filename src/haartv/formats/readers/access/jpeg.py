"""The size that a JPEG stream states, to check it before a decoder allocates for it."""

from __future__ import annotations

import struct

from haartv.geometry.boxes import Shape

_START_OF_FRAME = b"\xc0\xc1\xc2\xc3\xc9\xca\xcb\xf7"


def coded_shape(packed: bytes) -> Shape:
    """The rows and columns that a JPEG, JPEG-LS or JPEG 2000 stream says it has."""
    if not packed.startswith(b"\xff\xd8"):
        size_at = packed.index(b"\xff\x4f\xff\x51") + 8
        right, bottom, left, top = struct.unpack_from(">4I", packed, size_at)
        return bottom - top, right - left
    at = 2
    while packed[at + 1] not in _START_OF_FRAME:
        at += 1 if packed[at + 1] == 0xFF else 2 + int.from_bytes(packed[at + 2 : at + 4])
    return struct.unpack_from(">2H", packed, at + 5)
