"""What the mouse does on the canvas: draw, drag the region or the divider, place the cursor."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
from psygnal import Signal

from haartv.geometry.boxes import Box
from haartv.geometry.turning import Matrix
from haartv.napari.control.geometry import (
    around,
    box_between,
    displayed_axes,
    nearest_voxel,
    to_voxels,
    to_world,
)
from haartv.napari.control.handles import Handle, dragged, handle_under
from haartv.napari.control.marks import shown_slice, to_scene
from haartv.napari.control.profile import Profile
from haartv.napari.control.session import Session
from haartv.napari.mainloop import reported

if TYPE_CHECKING:
    from napari.components import ViewerModel

_GRIP = 8  # screen pixels on either side of the divider
_CLICK = 3  # a press that moves less than this is a click
_NOISE_SLICES = 8


class Gestures:
    """``armed`` is ``"region"``, ``"noise"`` or ``"line"`` while the next drag draws that."""

    changed = Signal()

    def __init__(self, viewer: ViewerModel, current: Callable[[], Session | None]) -> None:
        self._viewer, self._current = viewer, current
        self.armed: str | None = None
        self._owns_escape = False
        viewer.mouse_drag_callbacks.append(self.drag)
        viewer.mouse_move_callbacks.append(self.hover)
        self._hovering = False

    def arm(self, purpose: str | None) -> None:
        if purpose and (session := self._current()) is not None:
            session.detail.leave_3d()  # drawing needs a slice
            if purpose == "noise":
                session.sections.uncover()
        if purpose != self.armed:
            self.armed = purpose
            self._viewer.cursor.style = "cross" if purpose else "standard"
            self._bind_escape()
            self.changed.emit()

    def close(self) -> None:
        self.arm(None)
        self._viewer.mouse_drag_callbacks.remove(self.drag)
        self._viewer.mouse_move_callbacks.remove(self.hover)
        self._show_grip(False)

    def hover(self, viewer: ViewerModel, event: Any) -> None:
        """Change the pointer over what can be dragged."""
        session = self._current()
        if session is not None and not self.armed and not event.is_dragging:
            self._show_grip(self._handle_at(session, event.position) is not None)

    def drag(self, viewer: ViewerModel, event: Any) -> Iterator[None]:
        session = self._current()
        if session is None or viewer.dims.ndisplay != 2 or event.button != 1 or event.modifiers:
            return
        if self.armed == "line":
            steps = self._draw_line(session, event)
        elif self.armed:
            steps = self._draw(session, event, self.armed)
        elif self._on_divider(session, event.position):
            steps = self._move_divider(session, event)
        elif (handle := self._handle_at(session, event.position)) is not None:
            steps = self._drag_region(session, event, handle)
        else:
            steps = self._click(session, event)
        with reported():
            for _ in steps:
                yield
                if session.closed:
                    return

    def _show_grip(self, over: bool) -> None:
        if over != self._hovering:
            self._hovering = over
            self._viewer.cursor.style = "pointing" if over else "standard"

    def _handle_at(self, session: Session, position: tuple[float, ...]) -> Handle | None:
        """None while a layer's own tool, such as a brush, has the mouse."""
        active = self._viewer.layers.selection.active
        if not session.outline.shown or (active is not None and active.mode != "pan_zoom"):
            return None
        if (plane := shown_slice(session)) is None:
            return None
        steps = to_scene(session)[:2, :3] * self._viewer.scene.camera.zoom
        pointer = steps @ self._voxel_at(session, position)
        return handle_under(pointer, session.recipe.roi, *plane, lambda voxels: voxels @ steps.T)

    def _voxel_at(self, session: Session, position: tuple[float, ...]) -> Matrix:
        voxel = to_voxels(self._viewer, session.anchor, position)
        return np.array((0, *voxel[-session.volume.grid.spatial_ndim :])[-3:], np.float64)

    def _drag_region(self, session: Session, event: Any, handle: Handle) -> Iterator[None]:
        roi, start = session.recipe.roi, self._voxel_at(session, event.position)
        shape = session.volume.grid.spatial_shape
        while event.type != "mouse_release":
            event.handled = True
            yield
            by = self._voxel_at(session, event.position) - start
            session.change(roi=dragged(roi, shape, handle, by, np.eye(3)))

    def _bind_escape(self) -> None:
        """Only while armed, so that the key stays free for other plugins."""
        if self._owns_escape:
            self._viewer.bind_key("Escape", None, overwrite=True)
        taken = any(str(key) == "Escape" for key in self._viewer.keymap)
        self._owns_escape = self.armed is not None and not taken
        if self._owns_escape:
            self._viewer.bind_key("Escape", lambda _: self.arm(None))

    def _draw(self, session: Session, event: Any, purpose: str) -> Iterator[None]:
        start, pressed, box = event.position, np.array(event.pos), None
        while event.type != "mouse_release":
            event.handled = True  # or the canvas would pan
            yield
            if box is not None or np.abs(event.pos - pressed).min() > _CLICK:
                box = box_between(self._viewer, session.anchor, [start, event.position])
                if purpose == "region":
                    session.crop(box)
                else:
                    box = self._outline_noise(session, box)
        if box is not None:
            self.arm(None)
            if purpose == "noise":
                session.noise.enable(False)
                session.tuning.suggest(box)

    def _draw_line(self, session: Session, event: Any) -> Iterator[None]:
        start, pressed, drawn = event.position, np.array(event.pos), False
        while event.type != "mouse_release":
            event.handled = True
            yield
            if drawn or np.abs(event.pos - pressed).max() > _CLICK:
                drawn = True
                session.companion(Profile).draw(start, event.position)
        if drawn:
            self.arm(None)

    def _outline_noise(self, session: Session, plane: Box) -> Box:
        """Give the rectangle a few slices, since noise is measured along every axis."""
        grid, shown = session.volume.grid, displayed_axes(self._viewer, session.anchor)
        box = list(plane)
        for axis in range(len(grid.leading_shape), len(box)):
            if axis not in shown:
                box[axis] = around(box[axis][0], _NOISE_SLICES, grid.shape[axis])
        session.noise.box = tuple(box[-grid.spatial_ndim :])
        session.noise.enabled = True
        session.refresh()
        return tuple(box)

    def _on_divider(self, session: Session, position: tuple[float, ...]) -> bool:
        if (divider := session.split.divider) is None:
            return False
        axis, at = divider
        voxel = to_voxels(self._viewer, session.anchor, position)
        voxel[axis - session.volume.grid.spatial_ndim] = at - 0.5
        gap = to_world(self._viewer, session.anchor, voxel.tolist()) - position[-len(voxel) :]
        return bool(np.linalg.norm(gap) * self._viewer.scene.camera.zoom <= _GRIP)

    def _move_divider(self, session: Session, event: Any) -> Iterator[None]:
        shape = session.volume.grid.spatial_shape
        while event.type != "mouse_release" and (divider := session.split.divider):
            event.handled = True
            voxel = to_voxels(self._viewer, session.anchor, event.position)[-len(shape) :]
            session.split.move((voxel[divider[0]] + 0.5) / shape[divider[0]])
            yield

    def _click(self, session: Session, event: Any) -> Iterator[None]:
        pressed = np.array(event.pos)
        while event.type != "mouse_release":
            yield
        if session.sections.enabled and np.abs(event.pos - pressed).max() <= _CLICK:
            voxel = nearest_voxel(self._viewer, session.anchor, event.position)
            session.sections.move_cursor(dict(enumerate(voxel)))
