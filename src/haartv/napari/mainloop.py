"""Getting back to the window's thread, and telling the user what happened."""

from __future__ import annotations

import functools
import re
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from napari.utils import notifications

from haartv.errors import Cancelled, HaarTVError

Post = Callable[[Callable[[], None]], None]


def poster() -> Post | None:
    """A function that queues a call on the window's thread, from any thread.

    None where there is no window, or this is not its thread. Callers then work in line.
    """
    qt = sys.modules.get("qtpy.QtCore")
    if qt is None or qt.QCoreApplication.instance() is None:
        return None
    if threading.current_thread() is not threading.main_thread():
        return None
    post: Post = _relay().called.emit
    return post


@functools.cache
def _relay() -> Any:
    from qtpy.QtCore import QObject, Qt, Signal

    class Relay(QObject):
        called = Signal(object)

        def run(self, call: Callable[[], None]) -> None:
            with reported():
                call()

    relay = Relay()
    relay.called.connect(relay.run, Qt.ConnectionType.QueuedConnection)
    return relay


def later(call: Callable[[], None]) -> None:
    """Run ``call`` once napari has finished with the event at hand."""
    if post := poster():
        post(call)
    else:
        call()


def as_text(message: str) -> str:
    """Keep a label that guesses its format from taking a file's name for markup."""
    return re.sub(r"<|&(?=lt;)", "\\g<0>\N{WORD JOINER}", message)


def inform(message: str) -> None:
    notifications.show_info(as_text(message))


def report(error: Exception) -> None:
    """Show a failure as a notification; only a surprise comes with its traceback."""
    if isinstance(error, Cancelled):
        return
    if isinstance(error, HaarTVError | OSError):
        notifications.show_error(as_text(str(error)))
    else:
        notifications.notification_manager.receive_error(type(error), error, error.__traceback__)


@contextmanager
def reported() -> Iterator[None]:
    """An exception that leaves a Qt slot can abort the process, so it ends here."""
    try:
        yield
    except Exception as error:
        report(error)
