"""A piece of a larger 3D array."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from haartv.geometry.boxes import Box, intersect, shape_of, slices
from haartv.runtime.jit import Array
from haartv.runtime.scratch import footprint, recycled


class Patch(NamedTuple):
    """A contiguous array whose last three axes hold ``box``; bands may come before them."""

    array: Array
    box: Box

    @classmethod
    def empty(cls, box: Box, dtype: Any, *bands: int) -> Patch:
        return cls(recycled((*bands, *shape_of(box)), dtype), box)

    @property
    def corner(self) -> tuple[int, int, int]:
        return self.box[0][0], self.box[1][0], self.box[2][0]

    def view(self, box: Box) -> Array:
        return self.array[(slice(None),) * (self.array.ndim - len(box)) + slices(box, self.box)]

    @property
    def nbytes(self) -> int:
        return footprint(self.array)

    def paste(self, pieces: Iterable[Patch]) -> Patch:
        """Copy in whatever the pieces have of this patch's box."""
        for piece in pieces:
            if common := intersect(self.box, piece.box):
                self.view(common)[...] = piece.view(common)
        return self


def joined(pieces: list[Patch], box: Box) -> Patch:
    """One patch that holds at least ``box``; nothing is copied if one piece does."""
    if len(pieces) == 1:
        return pieces[0]
    first = pieces[0].array
    dtype = np.result_type(*{piece.array.dtype for piece in pieces})
    return Patch.empty(box, dtype, *first.shape[:-3]).paste(pieces)
