"""Lines, handles and a caption over the main view.

They are an overlay of the scene and not a layer, so no list of layers or images shows them, and
their width is the same at any zoom.
"""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from napari.components.overlays import SceneOverlay
from psygnal import EmitLoopError

from haartv.geometry.turning import Matrix
from haartv.napari.control.companion import Companion
from haartv.napari.control.geometry import displayed_axes, to_voxels, to_world

if TYPE_CHECKING:
    from haartv.napari.control.session import Session

_NO_POINTS = np.empty((0, 3))


@dataclass(frozen=True, eq=False)
class Drawing:
    """Points have three coordinates. ``lines`` pairs a colour with the two ends of each segment.

    The handles and the caption take the last of these colours.
    """

    lines: Sequence[tuple[str, Matrix]] = ()
    handles: Matrix = field(default_factory=lambda: _NO_POINTS)
    caption: str = ""
    caption_at: Matrix = field(default_factory=lambda: _NO_POINTS)


class MarksOverlay(SceneOverlay):  # type: ignore[misc]
    drawing: Any = None  # a `Drawing` in the scene's x, y, z


class Marks(Companion):
    """A companion that draws on the canvas. Subclasses say what, in voxels (z, y, x)."""

    on_top = True

    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self.drawing = Drawing()
        self._overlay: MarksOverlay | None = None

    def draw(self) -> Drawing:
        raise NotImplementedError

    def update(self) -> None:
        self._show(self.draw())

    def follow_view(self) -> None:
        self._show(self.draw())

    def close(self) -> None:
        super().close()
        self.drawing = Drawing()
        if self._overlay is not None:
            overlay, self._overlay = self._overlay, None
            with suppress(EmitLoopError, RuntimeError):  # the window may have gone before us
                overlay.visible = False
            with suppress(RuntimeError):
                del self.session.viewer.scene.overlays[self._key]

    @property
    def _key(self) -> str:
        return f"haartv_{id(self)}"

    def _show(self, drawing: Drawing) -> None:
        self.drawing, viewer = drawing, self.session.viewer
        if not hasattr(viewer, "window") or not (drawing.lines or self._overlay):
            return
        if self._overlay is None:
            from haartv.napari.marks_visual import register

            register(MarksOverlay)
            self._overlay = MarksOverlay(visible=True, blending="translucent_no_depth")
            viewer.scene.overlays[self._key] = self._overlay
        matrix = to_scene(self.session)

        def placed(voxels: Matrix) -> Matrix:
            return voxels @ matrix[:, :3].T + matrix[:, 3]

        self._overlay.drawing = Drawing(
            [(colour, placed(ends)) for colour, ends in drawing.lines if len(ends)],
            placed(drawing.handles),
            drawing.caption,
            placed(drawing.caption_at),
        )


def to_scene(session: Session) -> Matrix:
    """The 3×4 matrix that takes a voxel (z, y, x, 1) to the scene's x, y and z."""
    viewer, anchor, spatial = session.viewer, session.anchor, session.volume.grid.spatial_ndim
    shown = displayed_axes(viewer, anchor)[::-1]
    voxels = np.vstack([np.eye(anchor.ndim)[-spatial:], np.zeros(anchor.ndim)])
    points = np.array([to_world(viewer, anchor, voxel)[shown] for voxel in voxels]).T
    points[:, :-1] -= points[:, -1:]
    matrix = np.zeros((3, 4))
    matrix[: len(shown), 3 - spatial :] = points
    return matrix


def shown_slice(session: Session) -> tuple[int, int] | None:
    """The axis (0 is z) across the main view's slice, and the voxel on it, which may be outside.

    An image is the slice z = 0. None means that the view is in 3D, or runs along time.
    """
    viewer, anchor = session.viewer, session.anchor
    first = anchor.ndim - 3
    spatial = range(3 - session.volume.grid.spatial_ndim, 3)
    hidden = {0, 1, 2} - ({axis - first for axis in displayed_axes(viewer, anchor)} & {*spatial})
    if len(hidden) != 1:
        return None
    (axis,) = hidden
    here = to_voxels(viewer, anchor, viewer.dims.point)
    return axis, round(here[axis - 3]) if axis in spatial else 0
