"""One long job with a progress bar and a Cancel button."""

from __future__ import annotations

from collections.abc import Callable

from psygnal import Signal

from haartv.napari.background import Lane, Progress, Result
from haartv.napari.mainloop import report


class Task:
    changed = Signal()

    def __init__(self, for_the_view: bool = False) -> None:
        self.label: str | None = None  # None while nothing runs
        self.fraction: float | None = None  # None until the job reports any
        self._lane = Lane(for_the_view)

    def start(
        self, label: str, work: Callable[[Progress], Result], done: Callable[[Result], None]
    ) -> None:
        def succeeded(result: Result) -> None:
            self._set(None)
            done(result)

        def failed(error: Exception) -> None:
            self._set(None)
            report(error)

        self._lane.cancel()
        self._set(label)
        self._lane.submit(work, succeeded, failed, lambda a, b: self._set(label, a / max(b, 1)))

    def cancel(self) -> None:
        self._lane.cancel()
        self._set(None)

    def close(self) -> None:
        self.cancel()
        self._lane.close()

    def _set(self, label: str | None, fraction: float | None = None) -> None:
        if (label, fraction) != (self.label, self.fraction):
            self.label, self.fraction = label, fraction
            self.changed.emit()
