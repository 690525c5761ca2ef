"""The dock with the three sections and the coefficient picture."""

from __future__ import annotations

import functools
from typing import TYPE_CHECKING, Any

import numpy as np
from qtpy.QtCore import QEvent, QSize, Qt, Signal
from qtpy.QtWidgets import QWidget

from haartv.napari.control.session import Session
from haartv.napari.control.workbench import Workbench
from haartv.napari.live.pictures import Pixels
from haartv.napari.mainloop import reported
from haartv.napari.widgets.parts import column, row
from haartv.napari.widgets.picture import PictureView

if TYPE_CHECKING:
    from napari.layers import Image

_PLANES = ("xy", "xz", "yz")
_HEIGHT = 200


class SectionsView(QWidget):
    closed = Signal()

    def __init__(self, session: Session) -> None:
        super().__init__()
        self.session = session
        self._planes = [
            PictureView(f"section_{plane}", f"The {plane} section. Click to move the cursor.")
            for plane in _PLANES
        ]
        self._mosaic = PictureView(
            "mosaic",
            "The three finest levels of details near the cursor, across, down and diagonal.\n"
            "Orange ones survive λ; blue ones become zero or, with Smooth, lose over half.",
        )
        column(self, row(*self._planes, self._mosaic))
        for index, view in enumerate(self._planes):
            view.pointed.connect(functools.partial(self._point, index))

    def sizeHint(self) -> QSize:
        return QSize(600, _HEIGHT)

    def event(self, event: QEvent | None) -> bool:
        if event is not None and event.type() == QEvent.Type.ParentChange and not self.parent():
            self.closed.emit()
        return bool(super().event(event))

    def draw(self) -> None:
        model, grid = self.session.sections, self.session.volume.grid
        for view in self._planes:
            view.setVisible(model.planes)
        self._mosaic.setVisible(model.coefficients)
        for view, plane, section in zip(self._planes, _PLANES, model.sections, strict=False):
            (normal,) = set("zyx") - set(plane)
            view.caption = f"{plane}   {normal} = {model.cursor[grid.axes.index(normal)]}"
            view.crosshair = section.shares_at(model.cursor)
            pixel_size = tuple(grid.scale[axis - len(grid.shape)] for axis in section.axes)
            view.display(_coloured(section.pixels, self.session.anchor), pixel_size)
        if model.survivors is not None:
            pixels, share = model.survivors
            self._mosaic.caption = f"{100 * share:.3g} % survive"
            self._mosaic.display(pixels)

    def _point(self, index: int, down: float, across: float) -> None:
        model = self.session.sections
        if index < len(model.sections):
            with reported():
                model.move_cursor(model.sections[index].voxel_at(down, across))


class SectionsDock:
    """Adds the view to the window while the current session wants it."""

    def __init__(self, bench: Workbench) -> None:
        self._viewer: Any = bench.viewer
        self.view: SectionsView | None = None

    def sync(self, session: Session) -> None:
        if self.view is not None and not (
            self.view.session is session and session.sections.enabled
        ):
            self.close()
        if self.view is None and session.sections.enabled:
            view = self.view = SectionsView(session)
            for emitter in _redraw_on(session):
                emitter.connect(view.draw)
            view.closed.connect(self._closed_by_user)
            dock = self._viewer.window.add_dock_widget(view, name="Sections", area="bottom")
            # The layer list and the controls keep their full height.
            window, areas = dock.parent(), Qt.DockWidgetArea
            window.setCorner(Qt.Corner.BottomLeftCorner, areas.LeftDockWidgetArea)
            window.setCorner(Qt.Corner.BottomRightCorner, areas.RightDockWidgetArea)
            window.resizeDocks([dock], [_HEIGHT], Qt.Orientation.Vertical)

    def close(self) -> None:
        if (view := self._let_go()) is not None:
            self._viewer.window.remove_dock_widget(view)
            view.deleteLater()

    def _closed_by_user(self) -> None:
        if (view := self._let_go()) is not None:
            view.session.sections.enable(False)

    def _let_go(self) -> SectionsView | None:
        view, self.view = self.view, None
        if view is not None:
            for emitter in _redraw_on(view.session):
                emitter.disconnect(view.draw)
        return view


def _redraw_on(session: Session) -> tuple[Any, ...]:
    events = session.anchor.events
    return session.sections.rendered, events.contrast_limits, events.gamma, events.colormap


def _coloured(pixels: Pixels, layer: Image) -> Pixels:
    """RGB bytes, with the layer's contrast, gamma and colour map."""
    low, high = layer.contrast_limits
    table = (layer.colormap.map(np.linspace(0, 1, 256) ** layer.gamma)[:, :3] * 255).round()
    shades = ((pixels - low) * (255 / (high - low))).clip(0, 255).round().astype(np.uint8)
    coloured: Pixels = table.astype(np.uint8)[shades]
    return coloured
