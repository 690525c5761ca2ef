"""Projections through many slices, computed piece by piece in bounded memory."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from haartv.geometry import boxes
from haartv.geometry.boxes import Box
from haartv.napari.background import Progress
from haartv.napari.live.missing import filled
from haartv.napari.live.pictures import Picture, Pixels, region_of, render
from haartv.napari.live.scan import Look

_PIECE_CELLS = 2**23
_COLUMN_SIDE = 256  # cells; a column goes through the whole slab and then shows
_NARROWEST_COLUMN = 16  # the side of a store's chunk
_PREVIEW_CELLS = 2**22
_SECONDS_BETWEEN_PICTURES = 0.4

# These can be put together from the results of thinner slabs. A mean is a sum and a count.
_JOINS: dict[str, np.ufunc] = {"max": np.fmax, "min": np.fmin, "sum": np.add, "mean": np.add}
_OF_WHOLE_COLUMNS: dict[str, Callable[..., Pixels]] = {"median": np.nanmedian, "std": np.nanstd}


@dataclass(frozen=True)
class Slab:
    """A thick slice. ``mode`` is max, min, mean, sum, median or std; missing data is left out.

    ``extents`` holds the slab's first and last-plus-one voxel on each axis that it is projected
    along, and None on the others.
    """

    mode: str
    extents: tuple[tuple[int, int] | None, ...]

    def render(
        self,
        picture: Picture,
        look: Look,
        level: int,
        plane: Box,
        check: Progress,
        so_far: Callable[[Pixels], None] | None = None,
    ) -> Pixels:
        """The projection onto ``plane``, a box of cells that is one cell thick on the slab's axes.

        ``so_far`` is given a rough picture first, and then that picture as it is being refined.
        """
        cells = self._cells(look, level, plane)
        pixels = np.full(boxes.shape_of(plane), np.nan, look.volume.result_dtype)
        if so_far and (rough := self._preview(picture, look, level, plane, check)) is not None:
            pixels[...] = rough
            so_far(rough)
        total, done, shown_at = boxes.size_of(cells), 0, time.monotonic()

        def read(piece: Box) -> Pixels:
            nonlocal done
            check(done, total)
            done += boxes.size_of(piece)
            values = render(picture, look, level, piece)
            return filled(values, look.volume, np.nan) if picture is Picture.VOXELS else values

        for column in self._columns(cells):
            target = tuple(
                slice(None) if axis in self._axes else part
                for axis, part in enumerate(boxes.slices(column, cells))
            )
            pixels[target] = self._project(column, read)
            if so_far is not None and time.monotonic() - shown_at > _SECONDS_BETWEEN_PICTURES:
                so_far(pixels.copy())
                shown_at = time.monotonic()
        return pixels

    @property
    def _axes(self) -> tuple[int, ...]:
        return tuple(axis for axis, extent in enumerate(self.extents) if extent)

    def _cells(self, look: Look, level: int, plane: Box) -> Box:
        thick = look.volume.level_box(tuple(extent or (0, 1) for extent in self.extents), level)
        return tuple(thick[axis] if axis in self._axes else part for axis, part in enumerate(plane))

    def _columns(self, cells: Box) -> list[Box]:
        """Boxes through the whole slab, from the middle of the picture outwards."""
        side = _COLUMN_SIDE
        depth = math.prod(boxes.shape_of(cells)[axis] for axis in self._axes)
        while self.mode not in _JOINS and side > _NARROWEST_COLUMN:
            if depth * side**2 <= _PIECE_CELLS:
                break
            side //= 2
        tile = [stop if axis in self._axes else side for axis, (_, stop) in enumerate(cells)]
        middle = np.sum(cells, axis=1)
        return sorted(
            boxes.tiles(cells, tile), key=lambda box: np.linalg.norm(np.sum(box, axis=1) - middle)
        )

    def _project(self, column: Box, read: Callable[[Box], Pixels]) -> Pixels:
        axes = self._axes
        if self.mode in _OF_WHOLE_COLUMNS:
            values = read(column)
            empty = np.isnan(values).all(axes, keepdims=True)  # NumPy would warn of these rays
            result = _OF_WHOLE_COLUMNS[self.mode](np.where(empty, 0, values), axes, keepdims=True)
            return np.where(empty, np.nan, result)
        tile = [stop for _, stop in column]
        for axis in axes:
            tile[axis] = _PIECE_CELLS // _COLUMN_SIDE**2 if axis == axes[-1] else 1
        join, counts = _JOINS[self.mode], 0
        parts: list[Pixels] = []
        for piece in boxes.tiles(column, tile):
            values = read(piece)
            if join is np.add:
                known = ~np.isnan(values)
                counts += known.sum(axes, keepdims=True)
                parts.append(values.sum(axes, np.float64, keepdims=True, where=known))
            else:
                parts.append(join.reduce(values, axes, keepdims=True))
            parts = [join.reduce(parts)]
        result = parts[0]
        if join is np.add:
            result = result / np.where(counts, counts, np.nan)
        if self.mode == "sum":  # over voxels, so that it is equally bright at every level
            cells = math.prod(boxes.shape_of(column)[axis] for axis in axes)
            voxels = math.prod(stop - start for start, stop in filter(None, self.extents))
            result = result * counts * (voxels / cells)
        return result

    def _preview(
        self, picture: Picture, look: Look, level: int, plane: Box, check: Progress
    ) -> Pixels | None:
        """The projection of a coarser level, if that is much quicker to get."""
        volume, coarse = look.volume, level
        voxels = tuple((part.start, part.stop) for part in region_of(volume, plane, level))
        while True:
            cells = volume.level_box(voxels, coarse)
            if boxes.size_of(self._cells(look, coarse, cells)) <= _PREVIEW_CELLS:
                break
            if not volume.is_store or boxes.size_of(cells) == 1:
                return None
            coarse += 1
        if coarse == level:
            return None
        plain = replace(look, original=True)
        pixels = self.render(picture, plain, coarse, cells, lambda *_: check(0, 1))
        for axis in range(len(volume.grid.leading_shape), len(plane)):
            sources = (np.arange(*plane[axis]) >> (coarse - level)) - cells[axis][0]
            pixels = pixels.take(sources, axis)
        return pixels


def slab_extent(point: float, margins: tuple[float, float], length: int) -> tuple[int, int]:
    """The voxels that napari takes into a thick slice of an ordinary layer; at least one.

    On a flipped axis the margins are negative.
    """
    low, high = sorted((point - margins[0], point + margins[1]))
    start = min(max(round(low), 0), length - 1)
    stop = round(high) + int(np.isclose(round(high), high))
    return start, min(max(stop, start + 1), length)
