"""Run-length coded bytes, which Amira and Scanco use for segmentations."""

from __future__ import annotations

import bisect
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from haartv.errors import HaarTVError
from haartv.geometry.boxes import Box

_PACKED_PIECE = 2**14  # it unpacks to 4 MiB at most

# Takes packed bytes and a state. Gives values, how often each is repeated, the number of packed
# bytes that it used, and the state after them.
Decoder = Callable[[bytes, int], tuple[NDArray[np.uint8], NDArray[Any], int, int]]


class RunLengths:
    """``count`` bytes, coded in ``length`` bytes of a file from ``offset`` on.

    The codes are read once on opening, to check their sum and to note where each piece starts.
    """

    dtype = np.dtype(np.uint8)
    grain = (1,)

    def __init__(self, path: Path, offset: int, length: int, count: int, decode: Decoder) -> None:
        self.shape = (count,)
        self._path, self._decode, self._end = path, decode, offset + length
        size = path.stat().st_size
        if length < 0 or size < self._end:
            raise HaarTVError(
                f"{path} has {size} bytes, but {self._end} bytes are expected. "
                "It is cut short; copy it again."
            )
        self._starts, self._pieces = [0], []
        state = 0
        while offset < self._end:
            _, repeats, used, following = self._piece(offset, state)
            if not used:
                break
            self._pieces.append((offset, state))
            self._starts.append(self._starts[-1] + int(repeats.sum()))
            offset, state = offset + used, following
        self.is_exact = self._starts[-1] == count  # some writers let the last run overshoot
        if self._starts[-1] < count:
            raise HaarTVError(
                f"{path} unpacks to {self._starts[-1]} voxels, but its header gives {count}. "
                "Export it again."
            )

    def _piece(self, offset: int, state: int) -> tuple[NDArray[np.uint8], NDArray[Any], int, int]:
        with self._path.open("rb") as file:
            file.seek(offset)
            return self._decode(file.read(min(_PACKED_PIECE, self._end - offset)), state)

    def read(self, box: Box) -> NDArray[Any]:
        ((start, stop),) = box
        out = np.empty(stop - start, np.uint8)
        first = bisect.bisect_right(self._starts, start) - 1
        for index in range(first, bisect.bisect_left(self._starts, stop)):
            begin, end = self._starts[index : index + 2]
            unpacked = np.repeat(*self._piece(*self._pieces[index])[:2])
            if len(unpacked) != end - begin:
                raise HaarTVError(f"{self._path} has changed since it was opened. Open it again.")
            low, high = max(start, begin), min(stop, end)
            out[low - start : high - start] = unpacked[low - begin : high - begin]
        return out
