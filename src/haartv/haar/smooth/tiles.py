"""Run the passes of ``method="smooth"`` over a box, in tiles that stay in the cache."""

from __future__ import annotations

import math
import threading
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from haartv.geometry import boxes
from haartv.geometry.boxes import Box, Shape
from haartv.haar.patch import Patch
from haartv.haar.smooth.kernels import PAIRS, add_cells, shrink_image, shrink_volume, space_needed
from haartv.haar.smooth.rules import Pass, reach
from haartv.runtime.jit import Array
from haartv.runtime.resources import thread_count
from haartv.runtime.threads import parallel_map

_PLANE = 40000  # voxels of a tile; smaller planes lose more to their margins than the cache gains
_LARGEST_TILE = {2: (256, 1024), 3: (64, _PLANE, 256)}
_FEW_PLANES = 8  # a tile of fewer may have planes twice as large
_CACHE_LINE = 64
_SHARED_VOXELS = 2**15  # less work than this is not worth waking a thread for


@dataclass(frozen=True)
class Stage:
    """Passes over a 2D or 3D picture of ``shape``, of which ``source`` holds enough.

    All axes are in the order in which tiles lie in memory; ``order`` names their true places.
    """

    source: Patch
    shape: Shape
    order: Sequence[int]
    passes: Sequence[Pass]

    def run(self, thresholds: Sequence[float], out: Patch, correction: Patch | None = None) -> None:
        """Fill ``out``, after adding to each voxel its cell's ``correction``."""
        dtype, margin = out.array.dtype, reach(self.passes)
        limit = float(np.finfo(dtype).max)
        scales = [1 / min(max(tau, 1 / limit), limit) for tau in thresholds]
        tables = [
            np.array([(min(scales[k], limit), *row) for k, row in enumerate(rows)], dtype)
            for _, rows in self.passes
        ]

        def fill(tile: Box) -> None:
            padded = tuple((start - margin, stop + margin) for start, stop in tile)
            *planes, rows, columns = boxes.shape_of(padded)
            lengths = (*planes, rows | 1, width := -(-columns // PAIRS) * PAIRS)
            space = _work_space(space_needed(lengths, max(map(len, tables))), dtype)
            size = math.prod(lengths)
            picture = Patch(space[:size].reshape(lengths)[..., :rows, :columns], padded)
            self._load(picture, correction)
            strides = (lengths[-2] * width, width)[:: 1 if self.order[0] == 0 else -1]
            for done, table in enumerate(tables):
                spent, boost = reach(self.passes[:done]), self.passes[done].boost
                if planes:
                    parity = (done + sum(start for start, _ in padded)) % 2
                    shrink_volume(space, size, strides, spent, table, boost, parity)
                else:
                    shrink_image(space, size, width, spent, table, boost)
            out.view(tile)[...] = picture.view(tile)

        parallel_map(fill, _tiles(out.box, margin))

    def _load(self, picture: Patch, correction: Patch | None) -> None:
        inside = boxes.grow(picture.box, 0, self.shape)
        picture.view(inside)[...] = self.source.view(inside)
        if correction is not None:
            tile, cells = in_3d(picture), in_3d(correction)
            add_cells(tile.array, tile.corner, cells.array, cells.corner, (*_FLAT, *inside)[-3:])
        known = boxes.slices(inside, picture.box)
        for axis in reversed(range(len(inside))):
            (start, stop), length = picture.box[axis], self.shape[axis]
            lines = picture.array[known[:axis]].swapaxes(axis, 0)
            # Mirror in steps of at most one length, since a short axis is mirrored repeatedly.
            for edge in range(-start, 0, -length):
                count = min(edge, length)
                lines[edge - count : edge] = lines[edge : edge + count][::-1]
            for edge in range(length - start, stop - start, length):
                count = min(stop - start - edge, length)
                lines[edge : edge + count] = lines[edge - count : edge][::-1]


_FLAT = ((0, 1),)


def in_3d(patch: Patch) -> Patch:
    return patch if len(patch.box) == 3 else Patch(patch.array[None], (*_FLAT, *patch.box))


def _tiles(box: Box, margin: int) -> list[Box]:
    """Tiles of nearly equal size whose planes fit the cache, enough for every core."""
    lengths = boxes.shape_of(box)
    counts = [-(-n // most) for n, most in zip(lengths, _LARGEST_TILE[len(box)], strict=True)]
    if len(box) == 3:
        room = 2 if lengths[0] < _FEW_PLANES else 1
        counts[2] = -(-counts[2] // room)
        rows = room * _PLANE // (-(-lengths[2] // counts[2]) + 2 * margin) - 2 * margin
        counts[1] = -(-lengths[1] // rows)
    busy = min(thread_count(), math.prod(lengths) // _SHARED_VOXELS)
    return boxes.split_evenly(box, counts, busy)


_kept = threading.local()


def _work_space(size: int, dtype: np.dtype[Any]) -> Array:
    """Each thread keeps its own, because fresh pages would cost as much as the arithmetic."""
    needed = size * dtype.itemsize
    if len(getattr(_kept, "memory", ())) < needed:
        memory = np.zeros(needed + _CACHE_LINE, np.uint8)
        _kept.memory = memory[-memory.ctypes.data % _CACHE_LINE :]
    return np.asarray(_kept.memory[:needed].view(dtype))
