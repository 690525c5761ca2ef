"""Three sections through a cursor, and the coefficients around it."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from psygnal import Signal

from haartv.geometry import boxes
from haartv.geometry.boxes import Box
from haartv.napari.background import Progress
from haartv.napari.control.companion import Companion
from haartv.napari.control.geometry import (
    around,
    displayed_axes,
    nearest_voxel,
    to_world,
    visible_box,
)
from haartv.napari.control.mosaic import mosaic
from haartv.napari.live.pictures import Picture, Pixels, render
from haartv.napari.live.scan import Look

_LONGEST_SIDE = 768


@dataclass(frozen=True)
class Section:
    axes: tuple[int, int]  # down and across
    level: int
    cells: Box
    pixels: Pixels

    def voxel_at(self, down: float, across: float) -> dict[int, int]:
        """The voxel at a point that is given as shares of the picture's height and width."""
        return {
            axis: math.floor((self.cells[axis][0] + share * length) * 2**self.level)
            for axis, share, length in zip(
                self.axes, (down, across), self.pixels.shape, strict=True
            )
        }

    def shares_at(self, voxel: tuple[int, ...]) -> tuple[float, ...]:
        return tuple(
            ((voxel[axis] + 0.5) / 2**self.level - self.cells[axis][0]) / length
            for axis, length in zip(self.axes, self.pixels.shape, strict=True)
        )


class Sections(Companion):
    """It has no layer: the pictures go to a widget of their own."""

    rendered = Signal()
    planes = False
    coefficients = False
    sections: tuple[Section, ...] = ()
    survivors: tuple[Pixels, float] | None = None
    cursor: tuple[int, ...] = ()
    _window: Box = ()
    _view: Any = None
    _asked: Any = None

    def choose(self, planes: bool, coefficients: bool) -> None:
        self.planes, self.coefficients = planes, coefficients
        self.enabled = planes or coefficients
        self.session.refresh()

    def move_cursor(self, position: dict[int, int]) -> None:
        """Move the cursor on some axes, and the viewer's sliders with it."""
        viewer, anchor = self.session.viewer, self.session.anchor
        self.cursor = tuple(
            min(max(position.get(axis, at), start), stop - 1)
            for axis, (at, (start, stop)) in enumerate(zip(self.cursor, self._window, strict=True))
        )
        world = to_world(viewer, anchor, self.cursor)
        viewer.dims.set_point(range(viewer.dims.ndim - anchor.ndim, viewer.dims.ndim), list(world))
        self.follow_view()

    def update(self) -> None:
        self.follow_view()

    def follow_view(self) -> None:
        self._track_viewer()
        session = self.session
        look, cursor, window = session.scan.look, self.cursor, self._window
        last = session.volume.ndim - 1
        pairs = [(last - 1, last), (last - 2, last), (last - 2, last - 1)]
        pairs = pairs[: 3 if session.volume.grid.spatial_ndim == 3 else 1]
        facing = tuple(sorted(displayed_axes(session.viewer, session.anchor)))
        plane = next((pair for pair in pairs if pair == facing), pairs[0])
        planes, coefficients = self.planes, self.coefficients

        def work(check: Progress) -> Any:
            return (
                tuple(_section(look, window, cursor, pair, check) for pair in pairs if planes),
                mosaic(look, window, cursor, plane) if coefficients else None,
            )

        if self._asked != (asked := (look, cursor, window, plane, planes, coefficients)):
            self._asked = asked
            self._lane.submit(work, self._show)

    def close(self) -> None:
        self.planes = self.coefficients = False
        super().close()

    def _show(self, result: Any) -> None:
        self.sections, self.survivors = result
        self.rendered.emit()

    def _track_viewer(self) -> None:
        """Keep the cursor on the viewer's slice, and the sections at the viewer's zoom."""
        viewer, anchor, grid = self.session.viewer, self.session.anchor, self.session.volume.grid
        shown = displayed_axes(viewer, anchor)
        seen = visible_box(viewer, anchor) if viewer.dims.ndisplay == 2 else boxes.whole(grid.shape)
        cursor = list(nearest_voxel(viewer, anchor, viewer.dims.point))
        for axis in shown:
            start, stop = seen[axis]
            still_in_view = self.cursor and start <= self.cursor[axis] < stop
            cursor[axis] = self.cursor[axis] if still_in_view else (start + stop) // 2
        self.cursor = tuple(cursor)

        view = {axis: seen[axis] for axis in shown}
        point = tuple((at, at + 1) for at in cursor)
        if view == self._view and boxes.intersect(point, self._window):
            return
        self._view = view
        scale = (1.0,) * len(grid.leading_shape) + grid.scale
        reach = max((stop - start) * scale[axis] for axis, (start, stop) in view.items())
        whole = all(view[axis] == (0, grid.shape[axis]) for axis in view)
        self._window = tuple(
            view.get(axis) or around(at, n if whole else math.ceil(reach / scale[axis]), n)
            for axis, (at, n) in enumerate(zip(cursor, grid.shape, strict=True))
        )


def _section(
    look: Look, window: Box, cursor: tuple[int, ...], axes: tuple[int, int], check: Progress
) -> Section:
    plane = tuple(window[axis] if axis in axes else (at, at + 1) for axis, at in enumerate(cursor))
    level = max(0, math.ceil(math.log2(max(boxes.shape_of(plane)) / _LONGEST_SIDE)))
    cells = look.volume.level_box(plane, level)
    pixels = render(Picture.VOXELS, look, level, cells, check)
    return Section(axes, level, cells, pixels.reshape(np.take(pixels.shape, axes)))
