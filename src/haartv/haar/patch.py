"""A piece of a larger 3D array."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from haartv.boxes import Box, shape_of, slices
from haartv.jit import Array


class Patch(NamedTuple):
    """A contiguous array whose last three axes hold ``box``; bands may come before them."""

    array: Array
    box: Box

    @classmethod
    def empty(cls, box: Box, dtype: Any, *bands: int) -> Patch:
        return cls(np.empty((*bands, *shape_of(box)), dtype), box)

    @property
    def corner(self) -> tuple[int, int, int]:
        return self.box[0][0], self.box[1][0], self.box[2][0]

    def view(self, box: Box) -> Array:
        return self.array[(..., *slices(box, self.box))]
