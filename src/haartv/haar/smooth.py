"""``method="smooth"``: Haar shrinkage averaged over every shift of the grid.

The picture is mirrored at its borders, and a voxel depends only on λ, the settings and the
voxels within `HALO` of it. Axes of length 1 do not count, so one slice is treated as an image.

``settings.depth`` can only lower the number of levels, a sequence of ``weights`` multiplies each
level's threshold, and ``sparsify`` and the named weights change nothing.

At ``level`` k > 0 the picture holds block means, and only the levels above k are shrunk. That
previews the block means of the full result; it is a little less smooth than they are.
"""

from __future__ import annotations

import itertools
import math
import threading
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from haartv import boxes
from haartv.boxes import Box, Shape
from haartv.errors import HaarTVError
from haartv.haar.images import result_dtype
from haartv.haar.smooth_kernels import PLANE, shrink_tile
from haartv.haar.smooth_rules import PASSES, reach, rules
from haartv.jit import Array
from haartv.settings import Settings
from haartv.threads import CORES, parallel_map

Reader = Callable[[Box], Array]

HALO = max(reach(ndim, Settings(), 0) for ndim in PASSES)
"""The largest `halo`, which is that of 2D images."""

_TILE = {2: (256, 1024), 3: (64, 32, 256)}
_THIN = 32
_SHARED_VOXELS = 2**15  # less work than this is not worth waking a thread for


def halo(shape: Shape, settings: Settings, level: int = 0) -> int:
    """How far outside a box voxels are read, in a picture of ``shape``."""
    return reach(len(_working_axes((1, *shape))), settings, level)


@dataclass(frozen=True)
class Prepared:
    """The voxels in and around a box, ready for any λ. Thread-safe."""

    voxels: Array
    shape: Shape
    box: Box
    settings: Settings
    level: int

    @property
    def nbytes(self) -> int:
        return self.voxels.nbytes

    def apply(self, lam: float) -> Array:
        """The denoised box."""
        return denoise_box(
            lambda _: self.voxels, self.shape, self.box, lam, self.settings, self.level
        )


def prepare(read: Reader, shape: Shape, box: Box, settings: Settings, level: int = 0) -> Prepared:
    """Read what ``box`` needs, and lay it out in memory as the kernels will walk it."""
    voxels = read(boxes.grow(box, halo(shape, settings, level), shape))
    order = _thinnest_first(boxes.shape_of(box))
    source = voxels.transpose(order)
    if not (source.flags.c_contiguous and voxels.flags.owndata):
        laid = np.empty(source.shape, source.dtype)
        strips = boxes.tiles(boxes.whole(laid.shape), (len(laid), 16, *laid.shape[2:])[: laid.ndim])
        parallel_map(lambda at: np.copyto(laid[at], source[at]), map(boxes.slices, strips))
        voxels = laid.transpose(np.argsort(order))
    return Prepared(voxels, shape, box, settings, level)


def denoise_box(
    read: Reader, shape: Shape, box: Box, lam: float, settings: Settings, level: int = 0
) -> Array:
    """Denoise ``box`` of a picture of ``shape``. ``read`` is called once, for it and its halo."""
    margin = halo(shape, settings, level)
    held = boxes.grow(box, margin, shape)
    voxels = read(held)
    out = np.empty(boxes.shape_of(box), result_dtype(voxels.dtype))
    if lam == 0 or margin == 0:
        out[...] = voxels[boxes.slices(box, held)]
        return out
    if len(shape) == 1:
        return denoise_box(
            lambda _: voxels[None], (1, *shape), ((0, 1), *box), lam, settings, level
        )[0]

    axes = _working_axes(shape)
    order = _thinnest_first(tuple(out.shape[axis] for axis in axes))
    laid = [axes[place] for place in order]
    turn = [axis for axis in range(len(shape)) if axis not in axes] + laid
    drop = (0,) * (len(shape) - len(axes))
    job = _Job(
        voxels.transpose(turn)[drop],
        tuple(held[axis] for axis in laid),
        out.transpose(turn)[drop],
        tuple(box[axis] for axis in laid),
        tuple(shape[axis] for axis in laid),
        order,
        margin,
        rules(lam, len(axes), settings, level, out.dtype),
    )
    parallel_map(job.fill, job.tiles())
    return out


def _working_axes(shape: Shape) -> list[int]:
    """The axes longer than 1, made up to two."""
    long = sum(length > 1 for length in shape)
    if long > 3:
        raise HaarTVError(
            f"The smooth method works in up to 3 dimensions, and the shape {shape} has {long}. "
            "Denoise one volume at a time, or use method='vector'."
        )
    by_length = sorted(range(len(shape)), key=lambda a: shape[a] > 1)
    return sorted(by_length[-max(long, 2) :])


def _thinnest_first(lengths: Shape) -> list[int]:
    """The axes in memory order. Only along the first do the kernels skip what is not needed."""
    first = lengths.index(min(lengths)) if min(lengths) < _THIN else 0
    return [first, *(axis for axis in range(len(lengths)) if axis != first)]


@dataclass(frozen=True)
class _Job:
    """One box to denoise, with all axes in memory order; ``order`` names their true places."""

    voxels: Array
    held: Box
    out: Array
    box: Box
    shape: Shape
    order: list[int]
    margin: int
    passes: list[Array]

    def tiles(self) -> list[Box]:
        """Tiles of nearly equal size whose planes fit the kernel, enough for every core."""
        lengths, border = self.out.shape, 2 * self.margin
        counts = [-(-n // most) for n, most in zip(lengths, _TILE[len(lengths)], strict=True)]
        if len(lengths) == 3:
            rows = PLANE // (-(-lengths[2] // counts[2]) + border) - border
            counts[1] = -(-lengths[1] // rows)
        while math.prod(counts) < min(CORES, self.out.size // _SHARED_VOXELS):
            counts[int(np.argmax(np.divide(lengths, counts)))] += 1
        cuts = [
            [start + (stop - start) * i // count for i in range(count + 1)]
            for (start, stop), count in zip(self.box, counts, strict=True)
        ]
        return list(itertools.product(*map(itertools.pairwise, cuts)))

    def fill(self, tile: Box) -> None:
        padded = tuple((start - self.margin, stop + self.margin) for start, stop in tile)
        lengths, size = boxes.shape_of(padded), boxes.size_of(padded)
        means, noise, children = _work_space(len(self.passes[0]), size, self.out.dtype)
        picture = means[0].reshape(lengths)
        self._load(picture, padded)
        corners = [0]
        for place in reversed(np.argsort(self.order).tolist()):
            corners += [corner + math.prod(lengths[place + 1 :]) for corner in corners]
        layout, spent = (lengths[0], size // lengths[0], np.array(corners, np.int64)), 0
        for table in self.passes:
            shrink_tile(means, noise, children, *layout, spent, table)
            spent += 2 ** len(table) - 1
        self.out[boxes.slices(tile, self.box)] = picture[boxes.slices(tile, padded)]

    def _load(self, picture: Array, padded: Box) -> None:
        inside = boxes.grow(padded, 0, self.shape)
        known = boxes.slices(inside, padded)
        picture[known] = self.voxels[boxes.slices(inside, self.held)]
        for axis in reversed(range(picture.ndim)):
            (start, stop), length = padded[axis], self.shape[axis]
            lines = np.moveaxis(picture[known[:axis]], axis, 0)
            # Mirror in steps of at most one length, since a short axis is mirrored repeatedly.
            for edge in range(-start, 0, -length):
                count = min(edge, length)
                lines[edge - count : edge] = lines[edge : edge + count][::-1]
            for edge in range(length - start, stop - start, length):
                count = min(stop - start - edge, length)
                lines[edge : edge + count] = lines[edge - count : edge][::-1]


_kept = threading.local()


def _work_space(levels: int, size: int, dtype: np.dtype[Any]) -> tuple[Array, Array, Array]:
    """Each thread keeps its own, because fresh pages would cost as much as the arithmetic."""
    needed = ((levels + 1) * size + 16 * PLANE) * dtype.itemsize
    if len(getattr(_kept, "memory", ())) < needed:
        _kept.memory = np.empty(needed, np.uint8)
    space = _kept.memory[:needed].view(dtype)
    means, noise, children = np.split(space, [levels * size, (levels + 1) * size])
    return means.reshape(levels, size), noise, children
