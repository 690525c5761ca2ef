"""Background work in which the last request wins."""

from __future__ import annotations

import atexit
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, TypeVar

from haartv.errors import Cancelled
from haartv.napari.mainloop import Post, poster, report, show_warnings

Result = TypeVar("Result")
Progress = Callable[[int, int], None]

# A job notices a cancellation between two blocks; a compiling kernel cannot be hurried.
_CLOSING_SECONDS = 2.0


@dataclass(eq=False)
class _Job:
    work: Callable[[Progress], Any]
    done: Callable[[Any], None]
    failed: Callable[[Exception], None]
    progress: Progress | None
    post: Post
    cancelled: bool = False
    finished: threading.Event = field(default_factory=threading.Event)

    def run(self) -> None:
        try:
            self._deliver(self.done, self.work(self._check))
        except Exception as error:
            self._deliver(self.failed, error)
        finally:
            self.finished.set()

    def _check(self, done: int, total: int) -> None:
        if self.cancelled:
            raise Cancelled
        if self.progress is not None:
            self._deliver(self.progress, done, total)

    def _deliver(self, receiver: Callable[..., None], *values: Any) -> None:
        self.post(lambda: None if self.cancelled else receiver(*values))


class Lane:
    """Runs one job at a time and keeps only the newest one waiting.

    Its thread ends whenever there is nothing to do. Results arrive on the window's thread;
    with no window, jobs run in line. A lane is ``for_the_view`` unless its jobs write files.
    """

    def __init__(self, for_the_view: bool = True) -> None:
        self.for_the_view = for_the_view
        self._lock = threading.Lock()
        self._running: _Job | None = None
        self._waiting: _Job | None = None
        self._undelivered: set[_Job] = set()
        self._thread: threading.Thread | None = None

    @property
    def working(self) -> bool:
        return self._running is not None

    def submit(
        self,
        work: Callable[[Progress], Result],
        done: Callable[[Result], None],
        failed: Callable[[Exception], None] = report,
        progress: Progress | None = None,
    ) -> threading.Event:
        """Queue ``work(check)``, and return an event that is set when it has run.

        ``check(done, total)`` passes progress on, and raises once the job is cancelled.
        """
        show_warnings()
        post = poster()

        def ending(receiver: Callable[[Any], None]) -> Callable[[Any], None]:
            def end(outcome: Any) -> None:
                self._undelivered.discard(job)
                receiver(outcome)

            return end

        job = _Job(work, ending(done), ending(failed), progress, post or (lambda call: call()))
        if post is None:
            job.run()
            return job.finished
        with self._lock:
            self._undelivered.add(job)
            if self._running is None:
                self._running = job
                self._thread = threading.Thread(target=self._drain, name="haartv-view", daemon=True)
                _active.add(self)
                self._thread.start()
            else:
                self._undelivered -= {self._waiting}
                self._waiting = job
        return job.finished

    def cancel(self) -> None:
        """Stop at the next check, and deliver nothing more of what was submitted so far."""
        with self._lock:
            self._waiting = None
            for job in self._undelivered:
                job.cancelled = True
            self._undelivered.clear()

    def close(self) -> None:
        """Cancel, and give the thread a moment to end."""
        self.cancel()
        if self._thread is not None:
            self._thread.join(_CLOSING_SECONDS)

    def _drain(self) -> None:
        job = self._running
        while job is not None:
            job.run()
            with self._lock:
                job = self._running = self._waiting
                self._waiting = None
                if job is None:
                    _active.discard(self)


_active: set[Lane] = set()


def rest(seconds: float, check: Progress) -> None:
    """Wait at the start of a slow job, so that the next step of a drag cancels it in time."""
    deadline = time.monotonic() + seconds
    while time.monotonic() < deadline:
        time.sleep(seconds / 10)
        check(0, 1)


def idle() -> bool:
    """Whether no lane is working. Results may still be waiting in the event loop."""
    return not _active


def pictures_pending() -> bool:
    """Whether any work goes on that may change what a viewer shows."""
    return any(lane.for_the_view for lane in list(_active))


@atexit.register
def _stop_all() -> None:
    """Let an export clear away its partial files before the interpreter goes."""
    for lane in list(_active):
        lane.cancel()
    deadline = time.monotonic() + 30
    while _active and time.monotonic() < deadline:
        time.sleep(0.02)
