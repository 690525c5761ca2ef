"""A task that writes files. Only the user's own Cancel throws its work away."""

from __future__ import annotations

import functools
import sys
import threading
from collections.abc import Callable

from haartv.errors import Cancelled
from haartv.napari.background import Progress, Result
from haartv.napari.control.task import Task
from haartv.napari.mainloop import poster

_WAKE_SECONDS = 0.25  # a wait without a time-out does not let Ctrl-C through on Windows


class WriteTask(Task):
    """When its dock, its layer or the window goes, a write runs on and gets a window of its own.

    When Python is about to end, it waits for the write.
    """

    def __init__(self) -> None:
        super().__init__()
        self.subject = ""  # such as "Exporting scan.tif"
        self.outcome = ""  # for the terminal, when no window is left to show it
        self._ended = threading.Event()

    @property
    def writing(self) -> bool:
        return self in _unfinished

    @property
    def _counts_bytes(self) -> bool:
        return bool(self.subject)

    def start(
        self, label: str, work: Callable[[Progress], Result], done: Callable[[Result], None]
    ) -> None:
        """Run work that writes nothing, and so may be dropped."""
        self.subject = ""
        super().start(label, work, done)

    def write(
        self,
        label: str,
        name: str,
        work: Callable[[Progress], Result],
        done: Callable[[Result], None],
    ) -> None:
        """Like `start`, for work that writes the file or folder ``name``."""
        self.subject, self._ended = f"{label} {name}", threading.Event()
        ended = self._ended

        def watched(check: Progress) -> Result:
            try:
                result = work(check)
                self.outcome = f"Wrote {name}."
                return result
            except Exception as error:
                stopped = isinstance(error, Cancelled)
                self.outcome = f"{name} was not written." + f" {error}" * (not stopped)
                raise
            finally:
                if ended is self._ended:
                    _unfinished.discard(self)
                ended.set()

        _unfinished.add(self)
        _wait_at_exit()
        if poster() is not None:
            from haartv.napari.widgets.unfinished import wait_at_quit

            wait_at_quit()
        super().start(label, watched, done)

    def cancel(self) -> None:
        _unfinished.discard(self)
        super().cancel()

    def close(self) -> None:
        if not self.subject or self.label is None:
            super().close()
        elif poster() is not None:
            from haartv.napari.widgets.unfinished import show_progress

            show_progress(self)

    def wait(self) -> None:
        while self.writing:
            self._ended.wait(_WAKE_SECONDS)


_unfinished: set[WriteTask] = set()


def unfinished() -> list[WriteTask]:
    return list(_unfinished)


def _finish_all() -> None:
    for task in unfinished():
        sys.stderr.write(f"haartv: {task.subject} is not finished yet. Ctrl-C stops it.\n")
        try:
            task.wait()
        except KeyboardInterrupt:
            return  # `background` then cancels every job, and lets it remove its partial files
        sys.stderr.write(f"haartv: {task.outcome}\n")


@functools.cache
def _wait_at_exit() -> None:
    # An `atexit` function would come too late: by then, thread pools refuse new work.
    if register := getattr(threading, "_register_atexit", None):
        register(_finish_all)
