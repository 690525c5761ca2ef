"""Rebuild pictures and details from a pyramid, shrinking on the way."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from haartv.geometry.boxes import (
    Box,
    Shape,
    coarse_shape,
    coarsen,
    intersect,
    refine,
    shape_of,
    size_of,
    slices,
    tiles,
)
from haartv.haar import cells
from haartv.haar.filling import AroundGaps, analyse_around_gaps, blank_detail
from haartv.haar.filters import Filter
from haartv.haar.missing import Gaps
from haartv.haar.patch import Patch
from haartv.haar.shrinkage import Rule, shrink
from haartv.regions.pyramid import Pyramid, analysed, gaps_of
from haartv.runtime.cache import Cache
from haartv.runtime.jit import Array
from haartv.runtime.resources import thread_count
from haartv.runtime.threads import parallel_map
from haartv.settings import Settings

_LARGEST_PLANE = 2**24  # cells; a larger one is rebuilt in tiles, like a 3D region
_TILE, _FLAT_TILE = (32, 256, 256), (1, 2048, 2048)
_DEEP_TILE = (128, 256, 256)  # NumPy gives its arrays huge pages, and so few page faults
_FILTER_TILE = (128, 256, 256)  # large, since each is read with a halo
UNCUT_VOXELS = 2**24  # a filter takes such a box whole
# A read passes the cache by if it has this many voxels, and its details would crowd the cache.
_STREAMED_VOXELS, _CACHE_BYTES_PER_VOXEL = 2**23, 16
_STRIP_CELLS = 2**17  # fewer are not worth a thread
_STRIP_LEVELS = 3  # the levels above are too little work to share out


class _Details(NamedTuple):
    bands: Patch
    unit: float
    gaps_beneath: Gaps | None = None  # of the picture that they were computed from, if they were

    @property
    def nbytes(self) -> int:
        return self.bands.nbytes + (self.gaps_beneath.nbytes if self.gaps_beneath else 0)


class _Step(NamedTuple):
    """What leads from one level's picture to the next finer one, which has the type ``real``."""

    bands: Patch
    unit: float
    rule: Rule
    real: np.dtype[Any]


class _StoredGaps(NamedTuple):
    """Lets the cache remember that a plane has no gaps, too."""

    gaps: Gaps | None

    @property
    def nbytes(self) -> int:
        return self.gaps.nbytes if self.gaps else 0


@dataclass(frozen=True)
class Rebuilder:
    """One request's view of a pyramid. Boxes count a level's cells, on three axes.

    The coefficients of a plane are kept in ``planes``, laid out for the kernel, so that a new λ
    costs one synthesis and nothing else.
    """

    pyramid: Pyramid
    planes: Cache
    lead: Shape
    lam: float
    settings: Settings

    def picture(self, level: int, out: Patch) -> None:
        """Fill ``out`` with the denoised picture of ``level``."""
        if box_filter := self._filter:
            self._filtered(box_filter, level, out)
        elif is_plane(out.box):
            self._synthesise(level, out, out.box, plane=True, strips=thread_count())
        else:
            streamed = level == 0 and self._is_too_large_to_keep(out.box)
            parts = self._tiles(out.box, streamed)
            strips = -(-thread_count() // len(parts))
            fill = partial(self._synthesise, level, out, strips=strips, streamed=streamed)
            parallel_map(fill, parts)

    def map_details(self, level: int, convert: Callable[[Array], Array], out: Patch) -> None:
        """Fill ``out`` with ``convert`` of the shrunk, mean-normalised details of ``level``."""
        fetch: Callable[[Box], _Details]
        if box_filter := self._filter:
            parts = list(tiles(out.box, coarse_shape(_FILTER_TILE, 1)))
            fetch = partial(self._filtered_details, box_filter, level)
        elif is_plane(out.box):
            parts = list(tiles(out.box, _small_tile(out.box)))
            kept = self._details(level, out.box, plane=True)
            fetch = lambda box: kept  # noqa: E731
        else:
            parts = list(tiles(out.box, _small_tile(out.box)))
            fetch = partial(self._details, level, plane=False)
        count = 2**self.pyramid.grid.spatial_ndim - 1
        is_stored = level <= self.pyramid.stored_levels and not box_filter

        def fill(box: Box) -> None:
            bands, unit, gaps_beneath = fetch(box)
            real = cells.level_dtype(level, self.pyramid.real)
            details = np.multiply(bands.view(box)[-7:][:count], unit, dtype=real, order="C")
            shrink(details, Rule() if box_filter else self._rule(level))
            blank = blank_detail(self.pyramid.missing)
            if gaps_beneath:
                details[:, np.isnan(bands.view(box)[0])] = blank
            elif is_stored and (gaps := self.pyramid.gaps(self.lead, level, box)):
                details[:, gaps.mask] = blank
            out.view(box)[...] = convert(details)

        parallel_map(fill, parts)

    @property
    def _filter(self) -> Filter | None:
        box_filter = self.settings.traits.filter if self.lam > 0 else None
        return AroundGaps(box_filter, self.pyramid.missing) if box_filter else None

    def _rule(self, level: int) -> Rule:
        return Rule.at(level, self.pyramid.grid.spatial_ndim, self.lam, self.settings)

    def _is_too_large_to_keep(self, box: Box) -> bool:
        least = max(_STREAMED_VOXELS, self.pyramid.cache.budget // _CACHE_BYTES_PER_VOXEL)
        return self.pyramid.stored_levels > 0 and size_of(box) >= least

    def _tiles(self, box: Box, streamed: bool) -> list[Box]:
        if shape_of(box)[0] == 1:
            return list(tiles(box, _FLAT_TILE))
        if streamed and size_of(box) <= 2 * UNCUT_VOXELS:
            return [box]  # a job's block, whose halo would fall into many thin tiles
        is_large = size_of(box) >= 4 * thread_count() * math.prod(_DEEP_TILE)
        return list(tiles(box, _DEEP_TILE if is_large else _TILE))

    def _kept(self, key: tuple[Any, ...], compute: Callable[[], Any]) -> Any:
        return self.planes.get((self.pyramid.owner, self.lead, *key), compute)

    def _details(self, level: int, box: Box, plane: bool) -> _Details:
        def fetch() -> _Details:
            if level > self.pyramid.stored_levels:
                bands, gaps = analysed(self.pyramid, self.lead, level, box)
                return _Details(bands, 1.0, gaps)
            bands, unit = self.pyramid.details(self.lead, level, box, exact=plane)
            if level > 2:  # as floats these few values need no kernel of their own
                return _Details(Patch(bands.view(box)[-7:].astype(np.float64), box), unit)
            return _Details(bands, unit)

        details: _Details = self._kept(("details", level, box), fetch) if plane else fetch()
        return details

    def _synthesise(
        self,
        level: int,
        out: Patch,
        box: Box,
        strips: int,
        plane: bool = False,
        streamed: bool = False,
    ) -> None:
        pyramid = self.pyramid
        top = max(level, pyramid.stored_levels, self.settings.depth if self.lam else 0)
        if top == level:
            stored = pyramid.means(self.lead, level, box).array
            out.view(box)[...] = stored + pyramid.offset if pyramid.offset else stored
            if level:
                pyramid.missing.keep_off_padding(out.view(box))
            if gaps := gaps_of(stored, level, pyramid.missing):
                gaps.restore(out.view(box))
            return
        lowest = level + streamed  # the picture that whole levels of details lead down to
        details = {
            k: self._details(k, coarsen(box, k - level), plane) for k in range(lowest + 1, top + 1)
        }
        top_box = coarsen(box, top - level)
        if top > pyramid.stored_levels:
            means = Patch(details[top].bands.array[0], top_box)
        else:
            fetch = partial(pyramid.means, self.lead, top, top_box)
            means = self._kept(("means", top, top_box), fetch) if plane else fetch()
        steps = [self._step(k, details[k]) for k in range(top, lowest, -1)]
        if streamed:
            self._finish_streamed(_descend(means, steps, coarsen(box, 1)), out, box)
        else:
            means = _descend(means, steps[:-_STRIP_LEVELS], coarsen(box, _STRIP_LEVELS))
            finish = partial(self._finish, means, steps[-_STRIP_LEVELS:], out)
            parallel_map(finish, _strips(box, strips))
        if pyramid.missing.is_possible:
            pyramid.missing.keep_off_padding(out.view(box))
            if gaps := self._gaps(level, box, details[lowest + 1], plane):
                gaps.restore(out.view(box))

    def _step(self, level: int, details: _Details) -> _Step:
        own = details.bands.array.dtype
        real = own if own.kind == "f" else self.pyramid.real
        return _Step(details.bands, details.unit, self._rule(level), real)

    def _finish(self, means: Patch, steps: list[_Step], out: Patch, box: Box) -> None:
        picture = _descend(means, steps, box, out if out.array.dtype == steps[-1].real else None)
        if self.pyramid.offset:
            np.add(picture.view(box), self.pyramid.offset, out=out.view(box))
        elif picture is not out:
            out.view(box)[...] = picture.array

    def _finish_streamed(self, means: Patch, out: Patch, box: Box) -> None:
        rule, real = self._rule(1), self.pyramid.real

        def finish(bands: Patch, unit: float) -> None:
            if part := intersect(refine(bands.box, 1, self.pyramid.grid.padded_shape), box):
                self._finish(means, [_Step(bands, unit, rule, real)], out, part)

        self.pyramid.stream_finest(self.lead, coarsen(box, 1), finish)

    def _gaps(self, level: int, box: Box, above: _Details, plane: bool) -> Gaps | None:
        """The gaps of ``box`` in the picture of ``level``. ``above`` holds its details."""
        pyramid = self.pyramid
        if level >= pyramid.stored_levels:
            held = refine(above.bands.box, 1, coarse_shape(pyramid.grid.padded_shape, level))
            return above.gaps_beneath and above.gaps_beneath.part(slices(box, held))

        def fetch() -> _StoredGaps:
            return _StoredGaps(pyramid.gaps(self.lead, level, box))

        found: _StoredGaps = self._kept(("gaps", level, box), fetch) if plane else fetch()
        return found.gaps

    def _filtered(self, box_filter: Filter, level: int, out: Patch) -> None:
        ndim = self.pyramid.grid.spatial_ndim
        shape = coarse_shape(self.pyramid.grid.spatial_shape, level)
        read = partial(self._unshrunk, level, out.array.dtype)
        if _is_filtered_whole(out.array.shape):
            prepare = partial(
                box_filter.prepare, read, shape, out.box[-ndim:], self.settings, level
            )
            prepared = self._kept(("prepared", level, out.box, self.settings), prepare)
            out.array[...] = prepared.apply(self.lam)
            return
        tile = filter_tile(out.array.shape)
        for box in [out.box] if tile == out.array.shape else tiles(out.box, tile):
            part = box[-ndim:]
            out.view(box)[...] = box_filter.denoise_box(
                read, shape, part, self.lam, self.settings, level
            )

    def _unshrunk(self, level: int, dtype: np.dtype[Any], box: Box) -> Array:
        out = Patch.empty((((0, 1),) * 2 + box)[-3:], dtype)
        plain = Rebuilder(self.pyramid, self.planes, self.lead, 0.0, self.settings)
        plain.picture(level, out)
        return out.array.reshape(shape_of(box))

    def _filtered_details(self, box_filter: Filter, level: int, box: Box) -> _Details:
        shape = coarse_shape(self.pyramid.grid.padded_shape, level - 1)
        beneath = Patch.empty(refine(box, 1, shape), self.pyramid.real)
        self._filtered(box_filter, level - 1, beneath)
        real, missing = self.pyramid.real, self.pyramid.missing
        bands, gaps = analyse_around_gaps(beneath, box, real, missing, of_means=False)
        return _Details(bands, 1.0, gaps)


def _descend(means: Patch, steps: list[_Step], box: Box, out: Patch | None = None) -> Patch:
    """The picture of ``box`` after the last of ``steps``, in ``out`` if there is one."""
    for left, (bands, unit, rule, real) in zip(range(len(steps) - 1, -1, -1), steps, strict=True):
        part = coarsen(box, left) if left else box
        finer = out if out and not left else Patch.empty(part, real)
        cells.synthesise(means, bands, finer, part, rule, unit, alone=True)
        means = finer
    return means


def _strips(box: Box, most: int) -> list[Box]:
    """Cut ``box`` into equal parts, and keep its rows whole if it has several."""
    shape = shape_of(box)
    axis = 0 if shape[0] >= min(shape[1], 32) else 1
    count = max(1, min(most, shape[axis] // 2, math.prod(shape) // _STRIP_CELLS))
    cuts = [box[axis][0] + shape[axis] * part // count for part in range(count + 1)]
    return [(*box[:axis], span, *box[axis + 1 :]) for span in itertools.pairwise(cuts)]


def is_plane(box: Box) -> bool:
    return min(shape_of(box)) == 1 and size_of(box) <= _LARGEST_PLANE


def filter_tile(shape: Shape) -> Shape:
    """How much of a box of ``shape`` a filter works on at once."""
    if _is_filtered_whole(shape):
        return shape
    if shape[0] == 1:
        return _FLAT_TILE
    return shape if math.prod(shape) <= UNCUT_VOXELS else _FILTER_TILE


def _is_filtered_whole(shape: Shape) -> bool:
    return min(shape) == 1 and math.prod(shape) <= _LARGEST_PLANE // 2


def _small_tile(box: Box) -> Shape:
    """Few enough cells for their details to stay in the processor's cache."""
    return (256, 256, 256) if min(shape_of(box)) == 1 else (16, 128, 128)
