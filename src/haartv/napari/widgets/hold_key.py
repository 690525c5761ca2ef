"""The key that shows the original for as long as it is down."""

from __future__ import annotations

from typing import Any

from qtpy.QtCore import QEvent, QObject, Qt
from qtpy.QtGui import QKeyEvent
from qtpy.QtWidgets import QAbstractSpinBox, QApplication, QLineEdit, QWidget

from haartv.napari.control.hints import ORIGINAL_KEY
from haartv.napari.control.session import Session
from haartv.napari.control.workbench import Workbench
from haartv.napari.internals import canvas_of
from haartv.napari.mainloop import reported

_KEY = getattr(Qt.Key, f"Key_{ORIGINAL_KEY}")
_KEY_EVENTS = (QEvent.Type.ShortcutOverride, QEvent.Type.KeyPress, QEvent.Type.KeyRelease)


class HoldKey(QObject):
    """Takes the key before the focused control or the selected layer gets it.

    A napari key binding cannot do that: Labels and Shapes layers have a use of their own for the
    key, and come first. They keep it while λ is 0. Fields for text keep it always.
    """

    def __init__(self, dock: Any, bench: Workbench) -> None:
        super().__init__(dock)
        self._dock, self._bench = dock, bench
        self._held: Session | None = None
        application: Any = QApplication.instance()
        application.focusChanged.connect(self._follow_focus)
        canvas = canvas_of(bench.viewer)
        for widget in (dock, canvas, application.focusWidget(), *dock.findChildren(QLineEdit)):
            self._follow_focus(None, widget)

    def eventFilter(self, watched: QObject | None, event: QEvent | None) -> bool:
        if event is None or not isinstance(watched, QWidget):
            return False
        if event.type() in (QEvent.Type.FocusOut, QEvent.Type.WindowDeactivate):
            self._hold(None)  # the release would go elsewhere
        if not isinstance(event, QKeyEvent) or event.type() not in _KEY_EVENTS:
            return False
        if event.key() != _KEY or not (self._held or self._is_ours(watched, event)):
            return False
        event.accept()
        if event.type() != QEvent.Type.ShortcutOverride and not event.isAutoRepeat():
            self._hold(self._bench.current if event.type() == QEvent.Type.KeyPress else None)
        return True

    def _follow_focus(self, _: Any, widget: Any) -> None:
        if widget is not None:
            widget.installEventFilter(self)

    def _is_ours(self, widget: QWidget, event: QKeyEvent) -> bool:
        session = self._bench.current
        if session is None or event.modifiers() != Qt.KeyboardModifier.NoModifier:
            return False
        if self._dock.isAncestorOf(widget):  # its fields hold only numbers
            return True
        takes_text = widget.testAttribute(Qt.WidgetAttribute.WA_InputMethodEnabled)
        if takes_text and not isinstance(widget, QAbstractSpinBox):
            return False
        bound_by_user = any(str(key) == ORIGINAL_KEY for key in session.viewer.keymap)
        in_this_viewer = widget.window() is canvas_of(session.viewer).window()
        return in_this_viewer and session.recipe.lam > 0 and not bound_by_user

    def _hold(self, session: Session | None) -> None:
        held, self._held = self._held, session
        with reported():
            if held is not None and held is not session:
                held.show_original(False)
            if session is not None:
                session.show_original(True)
