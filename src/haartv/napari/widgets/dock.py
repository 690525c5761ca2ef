"""What the plugin's docks have in common."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from napari.utils.theme import get_theme
from qtpy.QtCore import QEvent, QObject, Qt, QTimer
from qtpy.QtGui import QColor
from qtpy.QtWidgets import (
    QAbstractSlider,
    QAbstractSpinBox,
    QApplication,
    QComboBox,
    QDockWidget,
    QFrame,
    QMainWindow,
    QScrollArea,
    QScrollBar,
    QWidget,
)

from haartv.napari.mainloop import reported
from haartv.napari.reader import PLUGIN
from haartv.napari.widgets.parts import column, on

if TYPE_CHECKING:
    from napari.components import ViewerModel


_DOCKS = ("Denoise", "Import")


def docks_named(viewer: Any, name: str) -> list[QWidget]:
    """Our open docks of one kind. napari's menu and its API each open one of their own."""
    return [w for w in viewer.window.dock_widgets.values() if w.objectName() == f"haartv_{name}"]


def bring_up(viewer: Any, name: str) -> None:
    """Show the plugin's widget ``name``, opening it if need be."""
    if not docks_named(viewer, name):
        viewer.window.add_plugin_dock_widget(PLUGIN, name)
    dock: Any = docks_named(viewer, name)[0].parent()
    dock.show()
    dock.raise_()


class _WheelGuard(QObject):
    """Makes the wheel scroll the page, also over a control that Qt would let it change."""

    def __init__(self, scroller: Any, page: Any) -> None:
        super().__init__(page)
        self._bar: Any = scroller.verticalScrollBar()
        self._page = page
        page.installEventFilter(self)

    def eventFilter(self, watched: QObject | None, event: QEvent | None) -> bool:
        kind = event and event.type()
        if watched is self._page:
            # Controls that are added later, however deep, ask for a new layout.
            if kind in (QEvent.Type.Show, QEvent.Type.LayoutRequest):
                self._guard_new_controls()
        elif kind == QEvent.Type.Wheel:
            self._bar.event(event)
            return True
        return False

    def _guard_new_controls(self) -> None:
        for kind in (QAbstractSlider, QAbstractSpinBox, QComboBox):
            for control in self._page.findChildren(kind):
                if not isinstance(control, QScrollBar) and not control.property("guarded"):
                    control.setProperty("guarded", True)
                    control.installEventFilter(self)
                    if control.focusPolicy() == Qt.FocusPolicy.WheelFocus:
                        control.setFocusPolicy(Qt.FocusPolicy.StrongFocus)


class Dock(QWidget):
    """The content of a dock. It follows the theme, and knows when it is closed.

    Its ``page`` scrolls beneath its ``header``, which always stays in view.
    """

    def __init__(self, viewer: ViewerModel, name: str) -> None:
        super().__init__()
        for earlier in docks_named(viewer, name):  # two would fight over the same layers
            viewer.window.remove_dock_widget(earlier)
        self.setObjectName(f"haartv_{name}")
        self.viewer = viewer
        self.header, self.page = QWidget(), QWidget()
        self.scroller = QScrollArea()
        self.scroller.setWidgetResizable(True)
        self.scroller.setFrameShape(QFrame.Shape.NoFrame)
        self.scroller.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.scroller.setWidget(self.page)
        for part in (self.header, self.page):
            _WheelGuard(self.scroller, part)
        column(self, self.header, self.scroller, spacing=0).setStretchFactor(self.scroller, 1)
        self.setMinimumWidth(300)
        self._restyle()
        viewer.events.theme.connect(self._restyle)
        self._docked = QTimer(self)
        self._docked.setSingleShot(True)
        on(self._docked.timeout, self._share_tabs)
        self._docked.start(0)

    def stop_with(self, stop: Callable[[], None]) -> None:
        """Call ``stop``, which must not touch this widget, when the dock or the window closes."""
        self._stop = stop
        self.destroyed.connect(lambda *_: stop())
        application: Any = QApplication.instance()
        application.aboutToQuit.connect(self.close)

    def event(self, event: QEvent | None) -> bool:
        # napari closes a dock by taking the widget out of it.
        kind = event and event.type()
        if kind == QEvent.Type.Close or (kind == QEvent.Type.ParentChange and not self.parent()):
            with reported():
                self.viewer.events.theme.disconnect(self._restyle)
                self._stop()
        return bool(super().event(event))

    def _share_tabs(self) -> None:
        """One above the other, our two widgets would each get too little of a small screen."""
        docks = [w.parent() for name in _DOCKS for w in docks_named(self.viewer, name)]
        mine, window = self.parent(), self.window()
        if isinstance(mine, QDockWidget) and isinstance(window, QMainWindow):
            for other in docks:
                if isinstance(other, QDockWidget) and other is not mine and not other.isFloating():
                    window.tabifyDockWidget(other, mine)
                    mine.raise_()

    def _restyle(self) -> None:
        text, line, accent = (_theme_colour(self.viewer, r) for r in ("text", "primary", "current"))
        warning = QColor("#e3b617" if text.lightness() > 127 else "#8a5a00")
        text.setAlpha(175)
        self.setStyleSheet(
            f"""
            QLabel[quiet="true"] {{ color: rgba{text.getRgb()}; }}
            QLabel[warning="true"] {{ color: {warning.name()}; }}
            QPushButton {{ padding: 4px 8px; }}
            QPushButton[heading="true"] {{
                background: transparent; text-align: left; padding: 3px 2px;
                border-radius: 0; border-top: 1px solid {line.name()};
            }}
            QPushButton[heading="true"]:hover {{ background: {line.name()}; }}
            QPushButton[main="true"]:enabled {{
                background: {accent.name()}; padding: 6px 8px;
            }}
            QRangeSlider {{ qproperty-barColor: {accent.name()}; }}
            QProgressBar::chunk {{ background: {accent.name()}; }}
            """
        )


def _theme_colour(viewer: ViewerModel, role: str) -> QColor:
    return QColor(*getattr(get_theme(viewer.theme), role).as_rgb_tuple()[:3])
