"""The grey values along a line on a slice, before and after denoising."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from haartv.analysis.line import line_length, values_along
from haartv.errors import HaarTVError
from haartv.geometry.turning import Matrix
from haartv.napari.background import Progress
from haartv.napari.control.companion import Companion
from haartv.napari.control.geometry import displayed_axes, nearest_voxel
from haartv.napari.control.marks import Drawing, Marks, shown_slice
from haartv.napari.control.wireframe import lies_in
from haartv.runtime.jit import Array
from haartv.volume import reader_of

if TYPE_CHECKING:
    from haartv.napari.control.session import Session

Voxel = tuple[float, ...]
COLOUR = "#ff66d9"


@dataclass(frozen=True, eq=False)
class Trace:
    """Values at even steps from the start of a line to its end. ``after`` is None at λ = 0."""

    length: float
    before: Array
    after: Array | None


class Profile(Companion):
    """A line in the main view comes along when the user steps to another slice."""

    role = "profile"

    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self.ends: tuple[Voxel, Voxel] | None = None
        self.trace: Trace | None = None
        self._plane: set[int] = set()  # the axes that were on the screen when it was drawn
        self._asked: Any = None

    def draw(self, start: Sequence[float], end: Sequence[float]) -> None:
        """Lay the line between the voxels at two points of the viewer's world."""
        viewer, anchor = self.session.viewer, self.session.anchor
        plane = set(displayed_axes(viewer, anchor))
        if min(plane) < len(self.session.volume.grid.leading_shape):
            raise HaarTVError("A line needs two spatial axes on the screen. Roll the axes first.")
        first, last = (nearest_voxel(viewer, anchor, point) for point in (start, end))
        self._lay(first, last, plane)

    def draw_in_section(self, start: Matrix, end: Matrix) -> None:
        """Lay the line between two positions (z, y, x) in the scan, where it then stays."""
        grid = self.session.volume.grid
        lead = (0,) * len(grid.leading_shape)
        first, last = ((*lead, *at[-grid.spatial_ndim :].tolist()) for at in (start, end))
        self._lay(first, last, set())

    @property
    def segment(self) -> Matrix:
        """The two ends as (z, y, x)."""
        ndim = self.session.volume.grid.spatial_ndim
        return np.array([(0, *end[-ndim:])[-3:] for end in self.ends or ()]).reshape(-1, 3)

    def update(self) -> None:
        if self.ends is None:
            return
        start, end = map(self._on_this_slice, self.ends)
        self.ends = start, end
        line = self.session.companion(ProfileLine)
        line.enabled = True
        line.update()
        volume, recipe = self.session.volume, self.session.recipe
        if self._asked == (subject := (volume, self.ends, recipe.lam, recipe.settings)):
            return
        self._asked = subject

        def work(check: Progress) -> Trace:
            reader, after = reader_of(volume), None
            if recipe.lam:
                after = values_along(
                    reader, start, end, recipe.lam, recipe.settings.effective, check
                )
            before = values_along(reader, start, end, progress=check)
            return Trace(line_length(volume.grid, start, end), before, after)

        self._lane.submit(work, self._show)

    def follow_view(self) -> None:
        self.update()

    def close(self) -> None:
        super().close()
        if self.ends is not None:
            self.session.companion(ProfileLine).close()
        self.ends = self.trace = self._asked = None

    def _lay(self, first: Voxel, last: Voxel, plane: set[int]) -> None:
        if first != last:
            self.ends, self._plane, self.enabled = (first, last), plane, True
            self.update()
            self.session.sections.rendered.emit()

    def _on_this_slice(self, voxel: Voxel) -> Voxel:
        viewer, anchor = self.session.viewer, self.session.anchor
        here = nearest_voxel(viewer, anchor, viewer.dims.point)
        if set(displayed_axes(viewer, anchor)) != self._plane:
            leading = len(self.session.volume.grid.leading_shape)
            return here[:leading] + voxel[leading:]
        return tuple(at if axis in self._plane else here[axis] for axis, at in enumerate(voxel))

    def _show(self, trace: Trace) -> None:
        self.trace = trace
        self.session.changed.emit()


class ProfileLine(Marks):
    """The line on the canvas, with a dot at its start."""

    role = "line"

    def draw(self) -> Drawing:
        ends, plane = self.session.companion(Profile).segment, shown_slice(self.session)
        in_3d = self.session.viewer.dims.ndisplay == 3
        if not (in_3d or (plane is not None and lies_in(ends, *plane))):
            return Drawing()
        return Drawing([(COLOUR, ends)], handles=ends[:1])
