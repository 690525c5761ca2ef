"""Getting back to the window's thread, and telling the user what happened."""

from __future__ import annotations

import functools
import re
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from napari.utils import notifications

from haartv.errors import Cancelled, HaarTVError, HaarTVWarning, without_credentials

Post = Callable[[Callable[[], None]], None]

_REPEAT_SECONDS = 10  # a warning that comes again within this time is not shown again
_this_thread = threading.local()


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
    """A message with no password in it, and no file name that a label could take for markup."""
    return re.sub(r"<|&(?=lt;)", "\\g<0>\N{WORD JOINER}", without_credentials(message))


def inform(message: str) -> None:
    notifications.show_info(as_text(message))


def warn(message: str) -> None:
    notifications.show_warning(as_text(message))


def show_warnings() -> None:
    """From now on, show every `HaarTVWarning` as a notification, from whichever thread.

    napari does something like this, but only inside ``napari.run`` and only once for each text.
    """
    if not isinstance(warnings.showwarning, _WarningHook):
        warnings.filterwarnings("always", category=HaarTVWarning, append=True)
        warnings.showwarning = _WarningHook(warnings.showwarning)


@contextmanager
def heard_warnings() -> Iterator[list[str]]:
    """Collect the text of each `HaarTVWarning` of this thread, in place of showing it."""
    heard: list[str] = []
    _this_thread.heard = heard
    try:
        yield heard
    finally:
        _this_thread.heard = None


class _WarningHook:
    def __init__(self, previous: Callable[..., None]) -> None:
        self._previous, self._post = previous, poster()
        self._last_seen: dict[str, float] = {}

    def __call__(self, message: Any, category: type[Warning], *where: Any, **more: Any) -> None:
        if not issubclass(category, HaarTVWarning):
            self._previous(message, category, *where, **more)
            return
        text, now = str(message), time.monotonic()
        if (heard := getattr(_this_thread, "heard", None)) is not None:
            if text not in heard:
                heard.append(text)
            return
        seen = {t: at for t, at in list(self._last_seen.items()) if now - at < _REPEAT_SECONDS}
        self._last_seen = {**seen, text: now}
        if text in seen:
            return
        if post := self._post or poster():
            post(lambda: warn(text))
        else:
            warn(text)
        # A script's terminal gets it too. napari's own hook would show it a second time.
        if self._previous != notifications.notification_manager.receive_warning:
            self._previous(message, category, *where, **more)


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
    show_warnings()
    try:
        yield
    except Exception as error:
        report(error)
