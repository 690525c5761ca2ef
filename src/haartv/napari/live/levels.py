"""The lazy arrays that napari holds: a pyramid of levels, computed box by box."""

from __future__ import annotations

import math
import weakref
from copy import deepcopy
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from haartv.errors import TooLargeError
from haartv.geometry import boxes
from haartv.geometry.boxes import Box, Shape
from haartv.geometry.grid import Grid
from haartv.geometry.units import format_bytes
from haartv.napari.internals import MultiScaleData, Slicing, current_slicing
from haartv.napari.live.painter import Tile, painter_of
from haartv.napari.live.pictures import Picture, Pixels, render
from haartv.napari.live.scan import Look, Scan
from haartv.napari.mainloop import later, report

if TYPE_CHECKING:
    from napari.layers import Image

LARGEST_READ = 2**26  # cells that napari, or anything in it, may pull in at once
LONGEST_3D_AXIS = 2048  # the 3D texture that every OpenGL we know of accepts
_OVERVIEW_CELLS = 2**24
_TILE_SIDE = 128  # tiles snap to this, so that a small pan reads nothing


@dataclass(frozen=True, eq=False, repr=False)
class Level(NDArrayOperatorsMixin):
    """One level of a picture, or a lazy view of one. `numpy.asarray` computes it.

    A whole level follows λ; a view keeps the settings from the moment it was taken.
    """

    scan: Scan
    picture: Picture
    level: int
    index: tuple[range | int, ...]
    look: Look | None = None
    times_indexed: int = 0

    @property
    def shape(self) -> Shape:
        return tuple(len(part) for part in self.index if isinstance(part, range))

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def dtype(self) -> np.dtype[Any]:
        return np.dtype(self.scan.look.volume.result_dtype)

    @property
    def chunks(self) -> Shape:
        return (_TILE_SIDE,) * self.ndim

    def __len__(self) -> int:
        return self.shape[0]

    def __repr__(self) -> str:
        return f"<lazy {self.picture.value} level {self.level}, {self.shape} {self.dtype}>"

    def __deepcopy__(self, memo: dict[int, Any]) -> Level:
        return replace(self, scan=deepcopy(self.scan, memo))

    def __getitem__(self, key: Any) -> Any:
        keys = list(key) if isinstance(key, tuple) else [key]
        if not all(k is Ellipsis or isinstance(k, slice | int | np.integer) for k in keys):
            return np.asarray(self)[key]
        at = keys.index(Ellipsis) if Ellipsis in keys else len(keys)
        keys[at : at + 1] = [slice(None)] * (self.ndim - len(keys) + (at < len(keys)))
        if len(keys) != self.ndim:
            raise IndexError(f"too many indices for an array of {self.ndim} dimensions")
        try:
            index = tuple(p[keys.pop(0)] if isinstance(p, range) else p for p in self.index)
        except IndexError:
            raise IndexError(
                f"The index {key} is outside {self!r}. napari cannot split a pyramid along z: "
                'use "Add as layer" in the Denoise widget, and split that layer.'
            ) from None
        look = self.look or self.scan.look
        view = replace(self, index=index, look=look, times_indexed=self.times_indexed + 1)
        return view if view.ndim else np.asarray(view)[()]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Pixels:
        if self.size == 0:
            pixels = np.empty(self.shape, self.dtype)
        elif slicing := current_slicing():
            pixels = self._painted(slicing)
        else:
            self._check_size()
            pixels = render(self.picture, self.look or self.scan.look, self.level, self._cells)
            pixels = pixels[self._within_cells]
        return np.array(pixels, dtype, copy=copy or None)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, /, *inputs: Any, **options: Any) -> Any:
        if any(isinstance(target, Level) for target in options.get("out", ())):
            return NotImplemented
        computed = (np.asarray(one) if isinstance(one, Level) else one for one in inputs)
        return getattr(ufunc, method)(*computed, **options)

    @property
    def _cells(self) -> Box:
        ends = [(p[0], p[-1]) if isinstance(p, range) else (p, p) for p in self.index]
        return tuple((min(pair), max(pair) + 1) for pair in ends)

    @property
    def _within_cells(self) -> tuple[slice | int, ...]:
        return tuple(slice(None, None, p.step) if isinstance(p, range) else 0 for p in self.index)

    def _check_size(self, longest: int | None = None) -> None:
        shape = boxes.shape_of(self._cells)
        if math.prod(shape) > LARGEST_READ or (longest and max(shape) > longest):
            raise TooLargeError(
                f"{' × '.join(map(str, shape))} voxels "
                f"({format_bytes(math.prod(shape) * self.dtype.itemsize)}) are too many to load "
                "into napari at once. Use a coarser level, or set a region in the Denoise "
                "widget and show or export that."
            )

    def _painted(self, slicing: Slicing) -> Pixels:
        layer, cells = slicing.layer, self._cells
        painter = painter_of(layer)
        # napari takes the tile and then its plane, but the thumbnail's plane in one step.
        if layer.multiscale and self.times_indexed == 1:
            return painter.thumbnail(boxes.shape_of(cells))[self._within_cells]
        try:
            self._check_size(LONGEST_3D_AXIS if np.isnan(slicing.point).sum() == 3 else None)
        except TooLargeError as error:
            _refuse(layer, error)
            return np.zeros((1,) * self.ndim, self.dtype)
        if isinstance(layer.data, Pyramid):
            cells = self._containing(slicing.point, cells)
        tile = Tile(self.picture, self.level, cells)
        return painter.paint(tile, self.look or self.scan.look)[self._within_cells]

    def _containing(self, point: tuple[float, ...], cells: Box) -> Box:
        """napari rounds to the nearest coarse plane; take the one that holds the slice."""
        grid = self.scan.look.volume.grid
        exact = list(cells)
        for axis in range(len(grid.leading_shape), len(cells)):
            if isinstance(self.index[axis], int):
                voxel = min(max(round(point[axis]), 0), grid.shape[axis] - 1)
                exact[axis] = (voxel >> self.level, (voxel >> self.level) + 1)
        return tuple(exact)


def _refuse(layer: Image, error: TooLargeError) -> None:
    """napari cannot be told no while it slices, so undo the choice of level afterwards."""
    weak_layer = weakref.ref(layer)

    def unlock() -> None:
        report(error)
        if (refused := weak_layer()) is not None and refused.locked_data_level is not None:
            refused.locked_data_level = None

    later(unlock)


class Pyramid(MultiScaleData):  # type: ignore[misc]
    """The data of a live layer: one picture of a scan, at every level down to an overview."""

    def __init__(self, scan: Scan, picture: Picture = Picture.VOXELS) -> None:
        self.scan, self.picture = scan, picture
        grid = scan.look.volume.grid
        shapes = [
            grid.leading_shape + boxes.coarse_shape(grid.spatial_shape, level)
            for level in range(_overview_level(grid) + 1)
        ]
        levels: list[Any] = [
            Level(scan, picture, level, tuple(map(range, shape)))
            for level, shape in enumerate(shapes)
        ]
        super().__init__(levels)

    @property
    def shapes(self) -> tuple[tuple[Any, ...], ...]:
        """The levels' extents in cells, counting a partly filled last cell as a fraction.

        napari scales a level by the ratio of these. Whole numbers would stretch the levels of an
        odd volume by up to a cell, and padding would add slices that do not exist.
        """
        grid = self.scan.look.volume.grid
        return tuple(
            grid.leading_shape
            + tuple(n / 2**level if n % 2**level else n >> level for n in grid.spatial_shape)
            for level in range(len(self))
        )

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Pixels:
        """Full resolution or a refusal, so that no writer saves the overview in its place."""
        return np.array(self[0], dtype, copy=copy)

    def astype(self, dtype: Any) -> Pixels:
        """What napari's "Convert to Labels" calls."""
        return np.asarray(self, dtype)

    def __deepcopy__(self, memo: dict[int, Any]) -> Pyramid:
        return Pyramid(deepcopy(self.scan, memo), self.picture)


def _overview_level(grid: Grid) -> int:
    """The first coarse level that suits a 3D view of the whole."""
    level = 1
    while True:
        shape = boxes.coarse_shape(grid.spatial_shape, level)
        if math.prod(shape) <= _OVERVIEW_CELLS and max(shape) <= LONGEST_3D_AXIS:
            return level
        level += 1
