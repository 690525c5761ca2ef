"""The three sections and the coefficient picture, in a dock or in the place of the main view."""

from __future__ import annotations

from contextlib import suppress
from typing import Any

from qtpy.QtCore import QEvent, QSize, Qt, QTimer, Signal
from qtpy.QtWidgets import QApplication, QGridLayout, QSizePolicy, QWidget

from haartv.napari.control.geometry import shows_whole_plane
from haartv.napari.control.gestures import Gestures
from haartv.napari.control.session import Session
from haartv.napari.control.workbench import Workbench
from haartv.napari.internals import canvas_of
from haartv.napari.widgets.dock import docks_named
from haartv.napari.widgets.parts import button, column, label, on
from haartv.napari.widgets.picture import PictureView
from haartv.napari.widgets.section_canvas import HELP, SectionCanvas

_HEIGHT = 200


class SectionsView(QWidget):
    """In a row for the dock. When it fills the window, neighbouring sections share an axis."""

    closed = Signal()

    def __init__(self, session: Session, fills_window: bool, gestures: Gestures) -> None:
        super().__init__()
        self.setObjectName("sections_view")
        self.session, self.fills_window = session, fills_window
        self._canvases = [SectionCanvas(session, at, gestures) for at in session.sections.normals]
        self._mosaic = PictureView(
            "mosaic",
            "The three finest levels of details near the cursor: across, down and diagonal.\n"
            "Orange details survive λ. Blue ones become zero, or lose more than half of their\n"
            "size with a method that leaves no blocks.",
        )
        layout = QGridLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setSpacing(4)
        if not fills_window:
            for at, widget in enumerate((*self._canvases, self._mosaic)):
                layout.addWidget(widget, 0, at)
            return
        for canvas, place in zip(self._canvases, ((0, 0), (1, 0), (1, 1)), strict=False):
            layout.addWidget(canvas, *place)
        layout.addWidget(self._make_corner(), 0, 1)
        if len(self._canvases) > 1:
            for at in (0, 1):
                layout.setRowStretch(at, 1)
                layout.setColumnStretch(at, 1)

    def sizeHint(self) -> QSize:
        return QSize(600, _HEIGHT)

    def event(self, event: QEvent | None) -> bool:
        if event is not None and event.type() == QEvent.Type.ParentChange and not self.parent():
            self.closed.emit()
        return bool(super().event(event))

    def draw(self) -> None:
        model = self.session.sections
        for canvas in self._canvases:
            canvas.setVisible(model.planes)
            canvas.update()
        self._mosaic.setVisible(model.coefficients)
        if self.fills_window:
            self._help.setVisible(not model.coefficients)
            self._size.setText(f"Region: {self.session.outline.size}")
        if model.survivors is not None:
            pixels, share = model.survivors
            self._mosaic.caption = f"{100 * share:.3g} % survive"
            self._mosaic.display(pixels)

    def _make_corner(self) -> QWidget:
        corner = QWidget()
        self._help, self._size = label(HELP, "sections_help"), label(name="sections_size")
        back = button("Back to the main view", "sections_back", "Put the sections into a dock.")
        on(back.clicked, lambda: self.session.sections.fill_window(False))
        for text in (self._help, self._size):
            text.setIndent(12)
        self._size.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Fixed)
        layout = column(corner, self._help, self._mosaic, self._size, back)
        layout.setContentsMargins(6, 6, 6, 6)
        return corner


class SectionsDock:
    """Keeps the view in the window for as long as the current session wants it."""

    def __init__(self, bench: Workbench, parent: QWidget) -> None:
        self._viewer: Any = bench.viewer
        self.view: SectionsView | None = None
        self._covered: list[QWidget] = []
        self._bench = bench
        # The main view changes size. If it showed the whole slice, it should go on doing so.
        self._was_whole, self._refit = False, QTimer(parent)
        self._refit.setSingleShot(True)
        on(self._refit.timeout, self._fit_main_view)
        bench.changed.connect(self._close_if_orphaned)

    def sync(self, session: Session) -> None:
        wanted = session.sections.enabled and (session, session.sections.fills_window)
        if wanted == (self.view is not None and (self.view.session, self.view.fills_window)):
            return
        if self.view is None or not self.view.fills_window:
            self._was_whole = shows_whole_plane(self._viewer, session.anchor)
        if self._was_whole:
            self._refit.start()
        self.close()
        if wanted:
            view = self.view = SectionsView(*wanted, self._bench.gestures)
            for emitter in _redraw_on(view.session):
                emitter.connect(view.draw)
            if view.fills_window:
                self._cover(view)
            else:
                self._dock(view)
            view.draw()

    def close(self) -> None:
        if (view := self._let_go()) is None:
            return
        with suppress(RuntimeError):  # the window may have gone before us
            if view.fills_window:
                view.hide()
                while self._covered:
                    self._covered.pop().show()
                # vispy asks for no new frame while it awaits one, and Qt drops those of a hidden
                # canvas. So the main view would stay frozen until its size changed.
                canvas_of(self._viewer).update()
            else:
                self._viewer.window.remove_dock_widget(view)
            view.deleteLater()

    def _fit_main_view(self) -> None:
        if self._bench.current is not None and self._viewer.dims.ndisplay == 2:
            QApplication.sendPostedEvents(None, QEvent.Type.LayoutRequest)
            self._viewer.fit_to_view(layers=[self._bench.current.anchor])

    def _close_if_orphaned(self) -> None:
        """Panels are not told when the last scan goes."""
        if self._bench.current is None:
            self.close()

    def _cover(self, view: SectionsView) -> None:
        our_dock: Any = docks_named(self._viewer, "Denoise")[0].parent()
        layout = our_dock.parent().centralWidget().layout()
        widgets = [layout.itemAt(at).widget() for at in range(layout.count())]
        self._covered = [widget for widget in widgets if not widget.isHidden()]
        for widget in self._covered:
            widget.hide()
        layout.addWidget(view)

    def _dock(self, view: SectionsView) -> None:
        view.closed.connect(self._closed_by_user)
        dock = self._viewer.window.add_dock_widget(view, name="Sections", area="bottom")
        # The layer list and the controls keep their full height.
        window, areas = dock.parent(), Qt.DockWidgetArea
        window.setCorner(Qt.Corner.BottomLeftCorner, areas.LeftDockWidgetArea)
        window.setCorner(Qt.Corner.BottomRightCorner, areas.RightDockWidgetArea)
        window.resizeDocks([dock], [_HEIGHT], Qt.Orientation.Vertical)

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
    styles = events.contrast_limits, events.gamma, events.colormap, events.interpolation2d
    return session.sections.rendered, *styles
