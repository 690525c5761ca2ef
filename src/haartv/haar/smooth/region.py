"""``method="smooth"``: Haar shrinkage averaged over the shifts of the grid.

The level-1 block means are denoised first, and their change is handed down to the voxels, which
then get a few light passes of their own. Pictures are mirrored at their borders, and a voxel
depends only on λ, the settings and the voxels within a halo of it. Axes of length 1 do not
count, so a volume of one slice is treated as an image.

``settings.depth`` can only lower the number of levels, a sequence of ``weights`` multiplies each
level's threshold, and ``sparsify`` and the named weights change nothing.

At ``level`` k > 0 the picture holds block means, and only the levels above k are shrunk, with twice
the λ. That previews the block means of the full result, but does not equal them.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from haartv.errors import HaarTVError
from haartv.geometry import boxes
from haartv.geometry.boxes import Box, Shape
from haartv.haar.cells import block_means
from haartv.haar.filters import ReadBox
from haartv.haar.images import result_dtype
from haartv.haar.patch import Patch
from haartv.haar.smooth.rules import level_lambda, reach, schedule
from haartv.haar.smooth.tiles import Stage, in_3d
from haartv.runtime.jit import Array
from haartv.runtime.scratch import recycled
from haartv.runtime.threads import parallel_map
from haartv.settings import Settings

_THIN = 16
_PREVIEW_STRENGTH = 2.0


@dataclass(frozen=True)
class Prepared:
    """What a box needs of the picture, ready for any λ. Thread-safe."""

    shape: Shape
    box: Box  # like the stages, in the order of the tiles' memory
    coarse: Stage | None
    fine: Stage
    settings: Settings
    level: int

    @property
    def nbytes(self) -> int:
        return sum(stage.source.array.nbytes for stage in (self.coarse, self.fine) if stage)

    def apply(self, lam: float) -> Array:
        """The denoised box."""
        fine, coarse = self.fine, self.coarse
        lengths = [boxes.shape_of(self.box)[place] for place in np.argsort(fine.order)]
        result = recycled(tuple(lengths), result_dtype(fine.source.array.dtype))
        out, correction = Patch(result.transpose(fine.order), self.box), None
        if lam == 0 or not fine.passes:
            out.array[...] = fine.source.view(self.box)
            return result.reshape(self.shape)
        if self.level:  # a preview stands in for the passes over the voxels too
            lam *= _PREVIEW_STRENGTH
        taus = [
            level_lambda(lam, level, result.ndim, self.settings)
            for level in range(self.level + 1, self.settings.depth + 1)
        ]
        if coarse:
            correction = Patch.empty(boxes.coarsen(fine.source.box, 1), result.dtype)
            coarse.run(taus[1:], correction)
            np.subtract(correction.array, coarse.source.view(correction.box), out=correction.array)
        fine.run(taus, out, correction)
        return result.reshape(self.shape)


def denoise_box(
    read: ReadBox, shape: Shape, box: Box, lam: float, settings: Settings, level: int = 0
) -> Array:
    """Denoise ``box`` of a picture of ``shape``. ``read`` is called once, for it and its halo."""
    return _gather(read, shape, box, settings, level).apply(lam)


def prepare(read: ReadBox, shape: Shape, box: Box, settings: Settings, level: int = 0) -> Prepared:
    """Read what ``box`` needs, and keep just that, laid out as the kernels will walk it."""
    found = _gather(read, shape, box, settings, level)
    return replace(found, coarse=found.coarse and _packed(found.coarse), fine=_packed(found.fine))


def _gather(read: ReadBox, shape: Shape, box: Box, settings: Settings, level: int) -> Prepared:
    axes = _working_axes((1, *shape))
    passes = schedule(len(axes), settings, level)
    near = held = boxes.grow(box, reach(passes.fine), shape)
    if passes.coarse:
        around = boxes.coarsen(near, 1)
        around = boxes.grow(around, reach(passes.coarse), boxes.coarse_shape(shape, 1))
        held = boxes.refine(around, 1, shape)

    def pick(spans: Box, order: Sequence[int] = range(len(axes))) -> Box:
        return tuple(((0, 1), *spans)[axes[place]] for place in order)

    voxels = Patch(read(held).reshape(boxes.shape_of(pick(held))), pick(held))
    order = _thinnest_first(boxes.shape_of(pick(box)))
    lengths = boxes.shape_of(pick(boxes.whole(shape), order))
    source = Patch(voxels.view(pick(near)).transpose(order), pick(near, order))
    coarse, fine = None, Stage(source, lengths, order, passes.fine)
    if passes.coarse:
        means = block_means(in_3d(voxels), result_dtype(voxels.array.dtype)).array
        means = means.reshape(means.shape[-len(axes) :]).transpose(order)
        source = Patch(means, boxes.coarsen(pick(held, order), 1))
        coarse = Stage(source, boxes.coarse_shape(lengths, 1), order, passes.coarse)
    return Prepared(boxes.shape_of(box), pick(box, order), coarse, fine, settings, level)


def _working_axes(shape: Shape) -> list[int]:
    """The axes longer than 1, made up to two."""
    long = [length for length in shape if length > 1]
    if len(long) > 3:
        raise HaarTVError(
            f"The smooth method works in up to 3 dimensions, and this image has {len(long)}. "
            "Denoise one volume at a time, or use method='vector'."
        )
    by_length = sorted(range(len(shape)), key=lambda axis: shape[axis] > 1)
    return sorted(by_length[-max(len(long), 2) :])


def _thinnest_first(lengths: Shape) -> list[int]:
    """The axes in memory order. Only along the first do the kernels skip what is not needed."""
    first = lengths.index(min(lengths)) if min(lengths) < _THIN else 0
    return [first, *(axis for axis in range(len(lengths)) if axis != first)]


def _packed(stage: Stage) -> Stage:
    source = stage.source.array
    packed = np.empty(source.shape, source.dtype)
    strips = [np.s_[:, row : row + 32] for row in range(0, source.shape[1], 32)]
    parallel_map(
        lambda at: np.copyto(packed[at], source[at]), strips if source.ndim == 3 else [np.s_[:, :]]
    )
    return replace(stage, source=Patch(packed, stage.source.box))
