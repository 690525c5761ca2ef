"""The grey values along a line on a slice, before and after denoising."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from napari.layers import Vectors

from haartv.analysis.line import line_length, values_along
from haartv.errors import HaarTVError
from haartv.napari.background import Progress
from haartv.napari.control.companion import Companion
from haartv.napari.control.geometry import (
    displayed_axes,
    nearest_voxel,
    place,
    placement,
    to_world,
)
from haartv.runtime.jit import Array
from haartv.volume import reader_of

if TYPE_CHECKING:
    from haartv.napari.control.session import Session

Voxel = tuple[int, ...]
COLOUR = "#ffe14d"
_SCREEN_WIDTH = 2.5  # of the line, in screen pixels


@dataclass(frozen=True, eq=False)
class Trace:
    """Values at even steps from the start of a line to its end. ``after`` is None at λ = 0."""

    length: float
    before: Array
    after: Array | None


class Profile(Companion):
    """The line keeps its place on the screen when the user steps to another slice."""

    role, on_top = "line", True
    layer: Vectors | None

    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self.ends: tuple[Voxel, Voxel] | None = None
        self.trace: Trace | None = None
        self._plane: set[int] = set()  # the axes that were on the screen when it was drawn
        self._asked: Any = None

    def draw(self, start: Sequence[float], end: Sequence[float]) -> None:
        """Lay the line between the voxels at two points of the viewer's world."""
        viewer, anchor = self.session.viewer, self.session.anchor
        self._plane = set(displayed_axes(viewer, anchor))
        if min(self._plane) < len(self.session.volume.grid.leading_shape):
            raise HaarTVError("A line needs two spatial axes on the screen. Roll the axes first.")
        first, last = (nearest_voxel(viewer, anchor, point) for point in (start, end))
        if first != last:
            self.ends, self.enabled = (first, last), True
            self.update()

    def update(self) -> None:
        transform = placement(self.session.anchor)
        if self.layer is None:
            nothing = np.zeros((0, 2, self.session.volume.ndim))
            style = {"edge_color": COLOUR, "opacity": 1, "blending": "translucent_no_depth"}
            self._add(Vectors(nothing, vector_style="line", **style, **transform))
        else:
            place(self.layer, transform)
        self.follow_view()

    def follow_view(self) -> None:
        if self.ends is None or self.layer is None:
            return
        start, end = self.ends = (
            self._on_this_slice(self.ends[0]),
            self._on_this_slice(self.ends[1]),
        )
        vector = np.array([[start, np.subtract(end, start)]], float)
        if not np.array_equal(self.layer.data, vector):
            self.layer.data = vector
        if not math.isclose(self.layer.edge_width, width := self._width(start, end), rel_tol=0.1):
            self.layer.edge_width = width
        volume, recipe = self.session.volume, self.session.recipe
        if self._asked == (subject := (volume, self.ends, recipe.lam, recipe.settings)):
            return
        self._asked = subject

        def work(check: Progress) -> Trace:
            reader, after = reader_of(volume), None
            if recipe.lam:
                after = values_along(reader, start, end, recipe.lam, recipe.settings, check)
            before = values_along(reader, start, end, progress=check)
            return Trace(line_length(volume.grid, start, end), before, after)

        self._lane.submit(work, self._show)

    def close(self) -> None:
        super().close()
        self.ends = self.trace = self._asked = None

    def _on_this_slice(self, voxel: Voxel) -> Voxel:
        viewer, anchor = self.session.viewer, self.session.anchor
        if set(displayed_axes(viewer, anchor)) != self._plane:
            return voxel
        here = nearest_voxel(viewer, anchor, viewer.dims.point)
        return tuple(at if axis in self._plane else here[axis] for axis, at in enumerate(voxel))

    def _width(self, start: Voxel, end: Voxel) -> float:
        """napari counts a line's width in voxels, so it has to change with the zoom."""
        viewer, anchor = self.session.viewer, self.session.anchor
        in_world = np.linalg.norm(to_world(viewer, anchor, end) - to_world(viewer, anchor, start))
        return float(_SCREEN_WIDTH * math.dist(start, end) / (in_world * viewer.scene.camera.zoom))

    def _show(self, trace: Trace) -> None:
        self.trace = trace
        self.session.changed.emit()
