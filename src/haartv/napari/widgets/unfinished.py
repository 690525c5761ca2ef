"""The small window of an export or an import that has lost its dock, its layer or napari."""

from __future__ import annotations

import functools
import time
from typing import TYPE_CHECKING, Any

from napari.qt import get_current_stylesheet
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QApplication, QDialog

from haartv.napari.control.writing import unfinished
from haartv.napari.widgets.parts import TaskBar, column, label

if TYPE_CHECKING:
    from haartv.napari.control.writing import WriteTask

_GOES_ON = "{} goes on in the background."
_QUITS_AFTER = "{} is not finished. napari quits when it is done, or when you cancel it."
_POLL_SECONDS = 0.02


class UnfinishedWindow(QDialog):
    """Closing it only hides it, because napari closes every window when it quits."""

    def __init__(self, task: WriteTask) -> None:
        super().__init__()
        self.setObjectName("haartv_unfinished")
        self.setWindowTitle("Haar TV")
        self.setAttribute(Qt.WidgetAttribute.WA_ShowWithoutActivating)
        self.setStyleSheet(get_current_stylesheet())
        self.setMinimumWidth(380)
        self._task = task
        self.message, self._bar = label(name="unfinished_message"), TaskBar("unfinished")
        column(self, self.message, self._bar).setContentsMargins(12, 12, 12, 12)
        task.changed.connect(self._sync)
        self._bar.sync(task)

    def _sync(self) -> None:
        self._bar.sync(self._task)
        if self._task.label is None:
            self._task.changed.disconnect(self._sync)
            del _windows[self._task]
            self.close()
            self.deleteLater()


_windows: dict[WriteTask, UnfinishedWindow] = {}


def show_progress(task: WriteTask, text: str = _GOES_ON) -> None:
    if task not in _windows:
        _windows[task] = UnfinishedWindow(task)
    _windows[task].message.setText(text.format(task.subject))
    _windows[task].show()


@functools.cache
def wait_at_quit() -> None:
    application: Any = QApplication.instance()
    application.aboutToQuit.connect(finish_all)


def finish_all() -> None:
    """Show each write that is still running, and return when all have ended."""
    for task in unfinished():
        show_progress(task, _QUITS_AFTER)
    while unfinished():
        # Qt starts no new event loop once it has been told to quit.
        QApplication.processEvents()
        time.sleep(_POLL_SECONDS)
    QApplication.processEvents()
