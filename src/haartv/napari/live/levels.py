"""The lazy arrays that napari holds: a pyramid of levels, computed box by box."""

from __future__ import annotations

import math
import weakref
from collections.abc import Sequence
from copy import deepcopy
from dataclasses import dataclass, replace
from numbers import Number
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from haartv.errors import TooLargeError
from haartv.geometry import boxes
from haartv.geometry.boxes import Box, Shape
from haartv.geometry.grid import Grid
from haartv.geometry.units import format_bytes
from haartv.napari.background import Progress
from haartv.napari.internals import (
    MultiScaleData,
    Slicing,
    asked_by_projection_menu,
    current_slicing,
)
from haartv.napari.live.arrays import ComputedWhenUsed
from haartv.napari.live.painter import Tile, painter_of
from haartv.napari.live.pictures import Picture, Pixels, render
from haartv.napari.live.scan import LiveScan, Look
from haartv.napari.live.slabs import Slab, slab_extent
from haartv.napari.mainloop import later, poster, report

if TYPE_CHECKING:
    from napari.layers import Image

LARGEST_READ = 2**26  # cells that napari, or anything in it, may pull in at once
LONGEST_3D_AXIS = 2048  # the 3D texture that every OpenGL we know of accepts
DEFAULT_3D_BUDGET = 128_000_000  # bytes
_OVERVIEW_CELLS = 2**24
_TILE_SIDE = 128  # tiles snap to this, so that a small pan reads nothing
_MENU_PROJECTIONS = ("max", "min", "mean", "sum", "std", "median")


@dataclass(frozen=True, eq=False, repr=False)
class Level(ComputedWhenUsed):
    """One level of a picture, or a lazy view of one. `numpy.asarray` computes it.

    A whole level follows λ; a view keeps the settings from the moment it was taken.
    """

    scan: LiveScan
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
        if slicing := current_slicing():
            pixels = self._painted(slicing)
        elif self.size == 0:
            pixels = np.empty(self.shape, self.dtype)
        else:
            self._check_size(self._cells)
            pixels = render(self.picture, self.look or self.scan.look, self.level, self._cells)
            pixels = pixels[self._within_cells]
        return np.array(pixels, dtype, copy=copy or None)

    def __array_function__(self, function: Any, types: Any, arguments: Any, options: Any) -> Any:
        if function.__name__ in _MENU_PROJECTIONS and asked_by_projection_menu():
            return self._projection(function.__name__, options["axis"])
        # NumPy's own code, which takes this for any other object that converts to an array.
        return np.ndarray.__array_function__(np.empty(0), function, (), arguments, options)

    @property
    def _cells(self) -> Box:
        return tuple(_extent(part) for part in self.index)

    @property
    def _within_cells(self) -> tuple[slice | int, ...]:
        return tuple(slice(None, None, p.step) if isinstance(p, range) else 0 for p in self.index)

    def _check_size(self, cells: Box, longest: int | None = None) -> None:
        shape = boxes.shape_of(cells)
        if math.prod(shape) > LARGEST_READ or (longest and max(shape) > longest):
            raise TooLargeError(
                f"{' × '.join(map(str, shape))} voxels "
                f"({format_bytes(math.prod(shape) * self.dtype.itemsize)}) are too many to load "
                f"at once; the limit is {LARGEST_READ:,}. Take a part, as in layer.data[0][100], "
                "or a coarser level, as in layer.data[-1]. Or set a region in the Denoise widget, "
                "and show or export that."
            )

    def _projection(self, mode: str, axis: int) -> Pixels:
        """What the Projections menu of napari's layer list asks of each level."""
        look = self.look or self.scan.look
        slab = Slab(
            mode, tuple((0, n) if at == axis else None for at, n in enumerate(look.volume.shape))
        )
        plane = tuple((0, 1) if at == axis else part for at, part in enumerate(self._cells))
        self._check_size(plane)

        def project(check: Progress) -> Pixels:
            return slab.render(self.picture, look, self.level, plane, check).squeeze(axis)

        if poster() is None or self.size <= _OVERVIEW_CELLS:
            return project(lambda done, total: None)
        from haartv.napari.widgets.waiting import wait_for

        return wait_for(f"Projecting level {self.level} of {look.volume.name}…", project)

    def _painted(self, slicing: Slicing) -> Pixels:
        """The answer to napari's slicing, which must come at once."""
        layer, look = slicing.layer, self.look or self.scan.look
        painter, cells, slab = painter_of(layer), self._cells, None
        if isinstance(layer.data, LivePyramid):
            cells, slab = self._through(slicing, cells)
        if boxes.size_of(cells) == 0:
            return np.empty(boxes.shape_of(cells), self.dtype)[self._within_cells]
        # napari takes the tile and then its plane, but the thumbnail's plane in one step.
        if layer.multiscale and self.times_indexed == 1:
            return painter.thumbnail(boxes.shape_of(cells))[self._within_cells]
        displayed = np.isnan(slicing.point)
        in_3d = displayed.sum() == 3
        if isinstance(layer.data, LivePyramid):
            layer.data.choose_3d_level(layer, displayed)
        try:
            self._check_size(cells, LONGEST_3D_AXIS if in_3d else None)
        except TooLargeError as error:
            _refuse(layer, error)
            return np.zeros((1,) * self.ndim, self.dtype)
        return painter.paint(Tile(self.picture, self.level, cells, slab), look)[self._within_cells]

    def _through(self, slicing: Slicing, cells: Box) -> tuple[Box, Slab | None]:
        """The plane of cells that holds the slice, and the slab to project onto it, if any.

        napari itself would round to the nearest coarse plane, and read a slab all at once.
        """
        volume, mode = self.scan.look.volume, str(slicing.layer.projection_mode)
        plane, extents = list(cells), list[tuple[int, int] | None]([None] * len(cells))
        for axis in np.flatnonzero(~np.isnan(slicing.point)):
            margins = (0.0, 0.0) if mode == "none" else slicing.margins[axis]
            start, stop = slab_extent(slicing.point[axis], margins, volume.shape[axis])
            extents[axis] = (start, stop) if stop - start > 1 else None
            is_spatial = axis >= len(volume.grid.leading_shape)
            cell = (start + stop) // 2 >> (self.level if is_spatial else 0)
            plane[axis] = (cell, cell + 1)
        return tuple(plane), Slab(mode, tuple(extents)) if any(extents) else None


def _extent(part: range | int) -> tuple[int, int]:
    if isinstance(part, int):
        return part, part + 1
    return (min(part[0], part[-1]), max(part[0], part[-1]) + 1) if part else (0, 0)


def _refuse(layer: Image, error: TooLargeError) -> None:
    """napari cannot be told no while it slices, so undo the choice of level afterwards."""
    weak_layer = weakref.ref(layer)

    def unlock() -> None:
        report(error)
        if (refused := weak_layer()) is not None and refused.locked_data_level is not None:
            refused.locked_data_level = None

    later(unlock)


class LivePyramid(ComputedWhenUsed, MultiScaleData):  # type: ignore[misc]
    """The data of a live layer: one picture of a scan, at every level down to an overview.

    An integer index chooses a level. In all other uses it stands for the full resolution.
    """

    budget = DEFAULT_3D_BUDGET
    _locked_for_3d = False

    def __init__(self, scan: LiveScan, picture: Picture = Picture.VOXELS) -> None:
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

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, int | np.integer | slice):
            return super().__getitem__(key)
        return self[0][key]

    def __eq__(self, other: Any) -> Any:
        if isinstance(other, Number | np.ndarray):
            return super().__eq__(other)
        return self is other  # napari compares a layer's data with all kinds of things

    def __ne__(self, other: Any) -> Any:
        return np.logical_not(self == other)

    def __deepcopy__(self, memo: dict[int, Any]) -> LivePyramid:
        twin = LivePyramid(deepcopy(self.scan, memo), self.picture)
        twin.budget, twin._locked_for_3d = self.budget, self._locked_for_3d
        return twin

    def choose_3d_level(self, layer: Image, displayed: NDArray[np.bool_]) -> None:
        """Show a scan that fits the budget at full resolution in 3D, and undo that in 2D.

        Left to itself, napari always shows the coarsest level in 3D.
        """
        shape = np.compress(displayed, self.shape).tolist()
        wanted = (
            len(shape) == 3
            and self.picture is not Picture.GRADIENT  # its finest cells are those of level 1
            and fits_in_3d(shape, self.dtype, min(self.budget, LARGEST_READ * self.itemsize))
        )
        weak_layer = weakref.ref(layer)

        def change(old: int | None, new: int | None) -> None:
            if (shown := weak_layer()) is not None and shown.locked_data_level == old:
                shown.locked_data_level = new

        # A level that the user has chosen stays.
        if wanted and not self._locked_for_3d and layer.locked_data_level is None:
            self._locked_for_3d = True
            later(lambda: change(None, 0))
        elif not wanted and self._locked_for_3d:
            self._locked_for_3d = False
            later(lambda: change(0, None))


def fits_in_3d(shape: Sequence[int], dtype: np.dtype[Any], budget: int) -> bool:
    """Whether an array can be one texture of at most ``budget`` bytes."""
    return math.prod(shape) * dtype.itemsize <= budget and max(shape) <= LONGEST_3D_AXIS


def _overview_level(grid: Grid) -> int:
    """The first coarse level that suits a 3D view of the whole."""
    level = 1
    while True:
        shape = boxes.coarse_shape(grid.spatial_shape, level)
        if math.prod(shape) <= _OVERVIEW_CELLS and max(shape) <= LONGEST_3D_AXIS:
            return level
        level += 1
