"""Many planes or files of one shape, as one array."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from haartv.formats.readers.access.voxels import Voxels
from haartv.geometry.boxes import Box, Shape, shape_of
from haartv.runtime.resources import thread_count
from haartv.runtime.threads import parallel_map

_DECODING_BYTES = 2**28  # what the threads of one read may hold in decoded blocks


@dataclass(frozen=True)
class Stack:
    """``part(i)`` is the ``i``-th position, in C order, of the axes that precede a part's own."""

    shape: Shape
    dtype: np.dtype[Any]
    part_grain: Shape
    part: Callable[[int], Voxels]

    @classmethod
    def of(cls, leading: Shape, part: Callable[[int], Voxels]) -> Stack:
        first = part(0)
        return cls(leading + first.shape, first.dtype, first.grain, part)

    @property
    def grain(self) -> Shape:
        return (1,) * (len(self.shape) - len(self.part_grain)) + self.part_grain

    def read(self, box: Box) -> NDArray[Any]:
        split = len(self.shape) - len(self.part_grain)
        out = np.empty(shape_of(box), self.dtype)

        def fill(position: tuple[int, ...]) -> None:
            index = 0
            for at, (start, _), length in zip(position, box, self.shape, strict=False):
                index = index * length + start + at
            out[position] = self.part(index).read(box[split:])

        block = math.prod(self.part_grain)
        threads = min(thread_count(), _DECODING_BYTES // (block * out.itemsize)) if block > 1 else 1
        parallel_map(fill, np.ndindex(out.shape[:split]), threads)
        return out
