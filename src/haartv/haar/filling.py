"""Transform and denoise a picture that has missing voxels.

The gaps are filled from valid voxels nearby, the filled picture is worked on as usual, and the
missing values are put back. A filled value depends only on its position, and never on the box that
was asked for, so a region still equals that region of the whole.

The transform fills cell by cell, at each level: a missing child gets the mean of the valid children
of its cell. It then adds no edge to the cell, and the cell's mean is that of its valid children. A
cell without any has the mean NaN, and so is a missing child at the next level.

A `Filter` looks across the borders of cells, so its gaps are filled from all sides.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from haartv.geometry import boxes
from haartv.geometry.boxes import Box, Shape
from haartv.haar import cells
from haartv.haar.filters import Filter, PreparedBox, ReadBox
from haartv.haar.images import require_finite, result_dtype
from haartv.haar.missing import Gaps, Missing
from haartv.haar.patch import Patch
from haartv.haar.transform import split
from haartv.runtime.jit import Array, bare_kernel
from haartv.runtime.threads import parallel_map, spans
from haartv.settings import Settings

_SLAB_VALUES = 2**18
_FILL_LEVELS = 3  # a filter's gaps are filled to a depth of at least 2³ voxels; the rest is 0


def fill_cells(picture: Array, rounded: bool) -> Array:
    """In place, give each NaN the mean of the other values of its cell, if the cell has any."""
    absent = np.isnan(picture)
    np.copyto(picture, 0, where=absent)
    sums, shares = _block_means(picture), _block_means(~absent)
    require_finite(sums)
    with np.errstate(invalid="ignore"):
        means = sums / shares
    _fill_from_parents(picture, np.rint(means) if rounded else means, absent)
    return picture


def fill_all(picture: Array, rounded: bool) -> Array:
    """In place, fill as the transform does at all its levels. Some value must be valid."""
    absent = np.isnan(fill_cells(picture, rounded))
    if absent.any():
        _fill_from_parents(picture, fill_all(_block_means(picture), rounded), absent)
    return picture


def cells_without_data(mask: Array) -> Array:
    """The mask of the next coarser level."""
    return np.asarray(_block_means(mask) == 1)


def analyse_around_gaps(
    picture: Patch, box: Box, dtype: Any, missing: Missing, of_means: bool, bands: int = 8
) -> tuple[Patch, Gaps | None]:
    """`cells.analyse`, and the gaps of ``picture``. Cells without data are NaN in every band.

    ``of_means`` says that the picture holds block means, and not the source's voxels.
    """
    rule = missing.in_means if of_means else missing
    found = cells.analyse(picture, box, dtype, bands)
    if not rule.may_lie_under(found.array[0]):
        return found, None
    if gaps := rule.gaps(picture.array):
        filled = fill_cells(gaps.blanked(picture.array), missing.rounds)
        return cells.analyse(Patch(filled, picture.box), box, dtype, bands), gaps
    require_finite(found.array[0])
    return found, None


def details_by_level(image: Array, depth: int, missing: Missing) -> Iterator[Array]:
    """The mean-normalised details from level 1 up. They are NaN in cells without data."""
    gaps = missing.gaps(image)
    picture = gaps.blanked(image) if gaps else image
    for _ in range(depth):
        bands = split(fill_cells(picture, missing.rounds) if gaps else picture)
        picture = bands[0]
        if not gaps:
            require_finite(picture)
        yield bands[1:]


def blank_detail(missing: Missing) -> float:
    """What a detail of a cell without data reads as: 0 in padding, which is flat, or else NaN."""
    return np.nan if np.isnan(missing.blank) else 0.0


def _block_means(picture: Array) -> Array:
    if picture.ndim > 3:
        return np.asarray(split(picture.astype(np.float64))[0])
    volume = picture.reshape((1, 1, *picture.shape)[-3:])
    means = cells.block_means(Patch(volume, boxes.whole(volume.shape)), np.float64).array
    return means.reshape(means.shape[-picture.ndim :])


def _fill_from_parents(picture: Array, parents: Array, absent: Array) -> None:
    """A few planes at a time, which bounds the memory."""
    planes = 2 * max(1, _SLAB_VALUES // (2 * picture[0].size))
    for start in range(0, len(picture), planes):
        slab, wanted = picture[start : start + planes], absent[start : start + planes]
        if wanted.any():
            values = parents[start // 2 : (start + planes) // 2].astype(picture.dtype)
            for axis in reversed(range(picture.ndim)):
                values = values.repeat(min(2, slab.shape[axis]), axis)
            np.copyto(slab, values[boxes.slices(boxes.whole(slab.shape))], where=wanted)


@dataclass(frozen=True)
class AroundGaps:
    """A `Filter` that runs another one on pictures that may have missing values.

    If it meets some, it calls ``read`` a second time, for a wider box.
    """

    inner: Filter
    missing: Missing

    def denoise_box(
        self, read: ReadBox, shape: Shape, box: Box, lam: float, settings: Settings, level: int = 0
    ) -> Array:
        filling = _FillingRead(read, shape, box, self.missing)
        result = self.inner.denoise_box(filling, shape, box, lam, settings, level)
        return _with_gaps_restored(result, self.missing, filling.gaps)

    def prepare(
        self, read: ReadBox, shape: Shape, box: Box, settings: Settings, level: int = 0
    ) -> PreparedBox:
        filling = _FillingRead(read, shape, box, self.missing)
        prepared = self.inner.prepare(filling, shape, box, settings, level)
        return _PreparedAroundGaps(prepared, self.missing, filling.gaps)


@dataclass(frozen=True)
class _PreparedAroundGaps:
    inner: PreparedBox
    missing: Missing
    gaps: Gaps | None

    @property
    def nbytes(self) -> int:
        return self.inner.nbytes + (self.gaps.nbytes if self.gaps else 0)

    def apply(self, lam: float) -> Array:
        return _with_gaps_restored(self.inner.apply(lam), self.missing, self.gaps)


def _with_gaps_restored(result: Array, missing: Missing, gaps: Gaps | None) -> Array:
    missing.keep_off_padding(result)
    if gaps:
        gaps.restore(result)
    return result


@dataclass
class _FillingRead:
    """Reads boxes with their gaps filled, and notes the gaps of ``wanted``."""

    read: ReadBox
    shape: Shape
    wanted: Box
    missing: Missing
    gaps: Gaps | None = None

    def __call__(self, box: Box) -> Array:
        values = self.read(box)
        if self.missing.find(values) is None:
            return values
        self.gaps = self.missing.gaps(values[boxes.slices(self.wanted, box)])
        cell = 2**_FILL_LEVELS
        held = boxes.grow(boxes.align(box, [cell] * len(box), self.shape), cell, self.shape)
        if held != box:
            values = self.read(held)
        picture = values.astype(result_dtype(values.dtype), order="C")
        np.copyto(picture, np.nan, where=self.missing.find(values))
        long_axes = [n for n, whole in zip(picture.shape, self.shape, strict=True) if whole > 1]
        filled, _ = _fill_from_all_sides(picture.reshape((1, 1, 1, *long_axes)[-3:]), _FILL_LEVELS)
        return np.ascontiguousarray(filled.reshape(picture.shape)[boxes.slices(box, held)])


def _fill_from_all_sides(picture: Array, levels: int) -> tuple[Array, Array]:
    """The picture without NaN, and a mask of the voxels that are valid or touch a valid one.

    A NaN becomes the mean of its valid neighbours. Without any, it takes the value of its cell in
    the coarser picture, which is filled in the same way.
    """
    coarse_shape = boxes.coarse_shape(picture.shape, 1)
    if levels:
        means = _block_means(fill_cells(picture.copy(), rounded=False))
        parents, near_data = _fill_from_all_sides(means.astype(picture.dtype), levels - 1)
    else:
        parents, near_data = np.zeros(coarse_shape, picture.dtype), np.ones(coarse_shape, bool)
    filled, near = np.empty_like(picture), np.empty(picture.shape, bool)
    parallel_map(
        lambda planes: _fill_planes(picture, parents, near_data, filled, near, *planes),
        spans(len(picture), picture[0].size),
    )
    return filled, near


@bare_kernel
def _fill_planes(
    picture: Array,
    parents: Array,
    parent_is_near: Array,
    filled: Array,
    near: Array,
    first: int,
    stop: int,
) -> None:
    depth, height, width = picture.shape
    for z in range(first, stop):
        for y in range(height):
            for x in range(width):
                if not np.isnan(picture[z, y, x]):
                    filled[z, y, x], near[z, y, x] = picture[z, y, x], True
                    continue
                total, count = 0.0, 0
                if parent_is_near[z >> 1, y >> 1, x >> 1]:  # deep in a gap, spare the search
                    for k in range(max(z - 1, 0), min(z + 2, depth)):
                        for j in range(max(y - 1, 0), min(y + 2, height)):
                            for i in range(max(x - 1, 0), min(x + 2, width)):
                                if not np.isnan(picture[k, j, i]):
                                    total, count = total + picture[k, j, i], count + 1
                filled[z, y, x] = total / count if count else parents[z >> 1, y >> 1, x >> 1]
                near[z, y, x] = count > 0
