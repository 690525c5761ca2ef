"""One section: its picture, the crosshair and the region, and what the mouse does to them."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from qtpy.QtCore import QPointF, Qt
from qtpy.QtGui import QMouseEvent, QPainter, QPaintEvent, QResizeEvent, QWheelEvent
from qtpy.QtWidgets import QSizePolicy, QWidget

from haartv.geometry.turning import Matrix
from haartv.napari.control.gestures import Gestures
from haartv.napari.control.handles import MOVE, Handle, dragged, drawn, handle_under
from haartv.napari.control.profile import Profile
from haartv.napari.control.section_view import SectionView
from haartv.napari.control.session import Session
from haartv.napari.mainloop import reported
from haartv.napari.widgets.parts import named
from haartv.napari.widgets.section_painting import PLANES, SectionPainter, Shading, grips

HELP = (
    "Click to move the crosshair.\n"
    "Drag one of its dots to turn the sections.\n"
    "Turn the wheel to step through the slices.\n"
    "Hold Ctrl and turn the wheel to zoom.\n"
    "Drag with the right button to pan.\n"
    "Double-click to see the whole scan.\n"
    "Drag the yellow box to change the region."
)
_NOTCH = 120  # what Qt counts for one notch of a wheel
_ZOOM_PER_NOTCH, _LONG_STEP = 1.25, 10
_GRIP_REACH, _CLICK = 8, 3  # screen pixels

Drag = Callable[[Matrix], None]


class SectionCanvas(QWidget):
    def __init__(self, session: Session, normal: int, gestures: Gestures) -> None:
        super().__init__()
        named(self, f"section_{PLANES[normal]}", HELP)
        self.session, self.normal, self._gestures = session, normal, gestures
        self._has_drawn = False
        self.shading = Shading()
        self._drag: Drag | None = None
        self._wheel = 0  # what a touchpad has scrolled short of a notch
        self.setMinimumSize(80, 120)
        self.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Expanding)
        self.setMouseTracking(True)
        self.setContextMenuPolicy(Qt.ContextMenuPolicy.PreventContextMenu)

    @property
    def view(self) -> SectionView:
        return self.session.sections.view(self.normal)

    def resizeEvent(self, event: QResizeEvent | None) -> None:
        with reported():
            self.session.sections.resize(self.normal, self.height(), self.width())

    def paintEvent(self, event: QPaintEvent | None) -> None:
        painter = QPainter(self)
        with reported():
            if self.session.sections.planes:
                SectionPainter(painter, self.session, self.view).paint(self.shading)
        painter.end()

    def mousePressEvent(self, event: QMouseEvent | None) -> None:
        if event is None or self._drag is not None:
            return
        point, shifted = _point(event), event.modifiers() & Qt.KeyboardModifier.ShiftModifier
        with reported():
            if shifted or event.button() != Qt.MouseButton.LeftButton:
                self._drag = self._panning(point)
            elif self._is_armed:
                self._drag = self._drawing(point)
            elif self._is_on_grip(point):
                self._drag = self._turning(point)
            elif (handle := self._handle_at(point)) is not None:
                self._drag = self._changing_region(point, handle)
            else:
                self._drag = lambda to: self.session.sections.point_at(self.normal, to)
                self._drag(point)

    def mouseMoveEvent(self, event: QMouseEvent | None) -> None:
        if event is not None:
            with reported():
                (self._drag or self._hover)(_point(event))

    def mouseReleaseEvent(self, event: QMouseEvent | None) -> None:
        self._drag = None
        with reported():
            self.session.sections.end_turn()
            if self._has_drawn:
                self._has_drawn = False
                self._gestures.arm(None)

    def mouseDoubleClickEvent(self, event: QMouseEvent | None) -> None:
        with reported():
            self.session.sections.fit()

    def wheelEvent(self, event: QWheelEvent | None) -> None:
        if event is None:
            return
        event.accept()
        # With Shift, some systems report the wheel as turning sideways.
        amount, keys = event.angleDelta().y() or event.angleDelta().x(), event.modifiers()
        sections = self.session.sections
        with reported():
            if keys & Qt.KeyboardModifier.ControlModifier:
                sections.zoom_at(self.normal, _point(event), _ZOOM_PER_NOTCH ** (amount / _NOTCH))
                return
            notches = math.trunc((self._wheel + amount) / _NOTCH)
            self._wheel += amount - notches * _NOTCH
            if notches:
                stride = _LONG_STEP if keys & Qt.KeyboardModifier.ShiftModifier else 1
                sections.step(self.normal, notches * stride)

    def _hover(self, point: Matrix) -> None:
        shapes, handle = Qt.CursorShape, self._handle_at(point)
        if self._is_armed:
            self.setCursor(shapes.CrossCursor)
        elif self._is_on_grip(point):
            self.setCursor(shapes.OpenHandCursor)
        elif handle is None:
            self.setCursor(shapes.CrossCursor)
        elif handle == MOVE:
            self.setCursor(shapes.SizeAllCursor)
        else:
            down, across = np.take(handle, self.view.axes) * self.view.flips
            slanted = shapes.SizeFDiagCursor if down == across else shapes.SizeBDiagCursor
            straight = shapes.SizeVerCursor if down else shapes.SizeHorCursor
            self.setCursor(slanted if down and across else straight)

    @property
    def _is_armed(self) -> bool:
        return self._gestures.armed in ("line", "region")

    def _is_on_grip(self, point: Matrix) -> bool:
        return any(np.linalg.norm(at - point) <= _GRIP_REACH for _, at in grips(self.view))

    def _handle_at(self, point: Matrix) -> Handle | None:
        if not self.session.outline.shown:
            return None
        view = self.view
        return handle_under(point, view.region, self.normal, view.at, view.to_screen)

    def _panning(self, last: Matrix) -> Drag:
        def pan(point: Matrix) -> None:
            nonlocal last
            self.session.sections.pan(self.normal, last, point)
            last = point

        return pan

    def _drawing(self, start: Matrix) -> Drag:
        session, view = self.session, self.view

        def draw(point: Matrix) -> None:
            self._has_drawn |= bool(np.abs(point - start).max() > _CLICK)
            if self._has_drawn and self._gestures.armed == "line":
                ends = (session.sections.voxel_near(self.normal, at) for at in (start, point))
                session.companion(Profile).draw_in_section(*ends)
            elif self._has_drawn and self._gestures.armed == "region":
                corners = np.array([view.place_at(start), view.place_at(point)])
                shape = session.volume.grid.spatial_shape
                session.change(roi=drawn(view.region, shape, view.axes, corners, view.to_voxel))

        return draw

    def _turning(self, start: Matrix) -> Drag:
        pivot = self.view.voxels_on_screen(self.view.cursor)

        def turn(point: Matrix) -> None:
            clockwise = math.atan2(*(point - pivot)) - math.atan2(*(start - pivot))
            self.session.sections.turn_crosshair(self.normal, math.degrees(clockwise))

        return turn

    def _changing_region(self, start: Matrix, handle: Handle) -> Drag:
        view, roi, shape = (
            self.view,
            self.session.recipe.roi,
            self.session.volume.grid.spatial_shape,
        )

        def change(point: Matrix) -> None:
            by = view.place_at(point) - view.place_at(start)
            self.session.change(roi=dragged(roi, shape, handle, by, view.to_voxel[:3, :3]))

        return change


def _point(event: Any) -> Matrix:
    position: QPointF = event.position()
    return np.array([position.y(), position.x()])
