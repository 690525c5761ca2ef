"""One long job with a progress bar and a Cancel button."""

from __future__ import annotations

from collections.abc import Callable

from psygnal import Signal

from haartv.napari.background import Lane, Progress, Result
from haartv.napari.mainloop import report
from haartv.text.pace import Pace


class Task:
    changed = Signal()

    def __init__(self, for_the_view: bool = False) -> None:
        self.label: str | None = None  # None while nothing runs
        self.fraction: float | None = None  # None until the job reports any
        self.pace = ""  # the rate and the time left, once they are known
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

        def advanced(done: int, total: int) -> None:
            self._set(label, done / max(total, 1), pace.describe(done, total))

        pace = Pace(self._counts_bytes)
        self._lane.cancel()
        self._set(label)
        self._lane.submit(work, succeeded, failed, advanced)

    def cancel(self) -> None:
        self._lane.cancel()
        self._set(None)

    def close(self) -> None:
        self.cancel()
        self._lane.close()

    @property
    def _counts_bytes(self) -> bool:
        return False

    def _set(self, label: str | None, fraction: float | None = None, pace: str = "") -> None:
        if (label, fraction, pace) != (self.label, self.fraction, self.pace):
            self.label, self.fraction, self.pace = label, fraction, pace
            self.changed.emit()
