"""Boxes drawn over the volume, in 2D and 3D."""

from __future__ import annotations

from typing import ClassVar

import numpy as np

from haartv.geometry import boxes
from haartv.geometry.boxes import Box
from haartv.geometry.turning import Matrix, square_steps, turned_matrix
from haartv.napari.control.geometry import displayed_axes, visible_box
from haartv.napari.control.handles import handles
from haartv.napari.control.marks import Drawing, Marks, shown_slice, to_scene
from haartv.napari.control.wireframe import NO_SEGMENTS, cut, edges, moved
from haartv.text import measures

_BEFORE_THE_TURN = "#8c7a4d"
_CAPTION_GAP = 16  # screen pixels


class Outline(Marks):
    """A box, which shows in 3D and on exactly the slices that cut it."""

    needs_main_view = False
    colour: ClassVar[str]
    box: Box  # on the spatial axes

    def draw(self) -> Drawing:
        return Drawing([(self.colour, self._seen(edges(self.box)))])

    def _seen(self, box_edges: Matrix) -> Matrix:
        if (plane := shown_slice(self.session)) is not None:
            return cut(box_edges, *plane)
        return box_edges if self.session.viewer.dims.ndisplay == 3 else NO_SEGMENTS


class RegionOutline(Outline):
    """The region with its handles and its size. If it is turned, the handles are on a dull box."""

    colour = "#ffc233"
    editing = False  # while the region's controls are open
    hidden = False

    @property
    def active(self) -> bool:
        return True  # `draw` decides, since there are several reasons to show

    @property
    def shown(self) -> bool:
        sections = self.session.sections
        is_wanted = self._is_part or self.editing or any(sections.angles) or sections.fills_window
        return is_wanted and not self.hidden

    @property
    def size(self) -> str:
        """The lengths in the scan's unit, or in voxels if their size is unknown."""
        grid, counts = self.session.volume.grid, boxes.shape_of(self.session.recipe.roi)
        if grid.spacing is None or None in grid.spacing:
            return " × ".join(map(str, counts)) + " voxels"
        is_turned = any(self.session.sections.angles)
        steps = square_steps(grid)[-len(counts) :] if is_turned else grid.scale
        lengths = (measures.rounded(length, 4) for length in np.multiply(counts, steps))
        return f"{' × '.join(lengths)} {measures.length_unit(grid)}"

    @property
    def _is_part(self) -> bool:
        return self.session.recipe.roi != boxes.whole(self.session.volume.grid.spatial_shape)

    def choose(self, *, editing: bool | None = None, hidden: bool | None = None) -> None:
        before = self.editing, self.hidden
        self.editing = self.editing if editing is None else editing
        self.hidden = self.hidden if hidden is None else hidden
        if (self.editing, self.hidden) != before:
            self.session.refresh()

    def draw(self) -> Drawing:
        if not self.shown:
            return Drawing()
        session = self.session
        grid, angles = session.volume.grid, session.sections.angles
        self.box = session.recipe.roi
        upright, plane = self._seen(edges(self.box)), shown_slice(session)
        lines = [(self.colour, upright)]
        if any(angles):
            own = edges(boxes.whole(boxes.shape_of(self.box)))
            turned = moved(turned_matrix(grid, self.box, angles), own)
            lines = [] if plane is None else [(_BEFORE_THE_TURN, upright)]
            lines.append((self.colour, self._seen(turned)))
        if plane is None or not (found := handles(self.box, *plane)):
            return Drawing(lines)
        points = np.array([*found.values()])
        caption = self.size if self._is_part else ""
        return Drawing(lines, points, caption, self._above(points))

    def _above(self, points: Matrix) -> Matrix:
        """A place just above the middle of the side that is at the top of the screen."""
        camera, steps = self.session.viewer.scene.camera, to_scene(self.session)[:2, :3]
        up = np.array([0, -1 if str(camera.orientation2d[0]) == "down" else 1])
        heights = points @ steps.T @ up
        top = points[heights >= np.sort(heights)[-3]].mean(0)
        return np.array([top + np.linalg.pinv(steps) @ up * _CAPTION_GAP / camera.zoom])


class NoiseOutline(Outline):
    colour = "#7be07b"


class Split(Outline):
    """The original on one side of a divider, inside a frame, and the result on the other."""

    colour = "#4fd1ff"
    fraction = 0.5

    def enable(self, on: bool = True) -> None:
        viewer, anchor = self.session.viewer, self.session.anchor
        if on and viewer.dims.ndisplay == 2:  # begin in the middle of the view
            axis = displayed_axes(viewer, anchor)[-1]
            self.fraction = sum(visible_box(viewer, anchor)[axis]) / 2 / anchor.data.shape[axis]
        super().enable(on)

    def move(self, fraction: float) -> None:
        self.fraction = min(max(fraction, 0.0), 1.0)
        self.session.refresh()

    @property
    def divider(self) -> tuple[int, int] | None:
        """The horizontal spatial axis and the first denoised voxel on it."""
        if not self.enabled:
            return None
        grid = self.session.volume.grid
        horizontal = displayed_axes(self.session.viewer, self.session.anchor)[-1]
        axis = max(horizontal - len(grid.leading_shape), 0)
        return axis, max(1, round(self.fraction * grid.spatial_shape[axis]))

    def draw(self) -> Drawing:
        box = list(boxes.whole(self.session.volume.grid.spatial_shape))
        if (divider := self.divider) is not None:
            box[divider[0]] = (0, divider[1])
        self.box = tuple(box)
        return super().draw()

    def follow_view(self) -> None:
        if self.divider != self.session.scan.look.split:
            self.session.refresh()
        else:
            super().follow_view()
