"""Waiting for a job where napari needs its answer before it goes on."""

from __future__ import annotations

from collections.abc import Callable

from qtpy.QtWidgets import QApplication, QProgressDialog

from haartv.errors import Cancelled
from haartv.napari.background import Lane, Progress, Result


def wait_for(text: str, work: Callable[[Progress], Result]) -> Result:
    """Run ``work`` in the background behind a dialog with progress and Cancel."""
    dialog = QProgressDialog(text, "Cancel", 0, 101, QApplication.activeWindow())
    results: list[Result] = []
    failures: list[Exception] = []

    def succeeded(result: Result) -> None:
        results.append(result)
        dialog.accept()

    def failed(error: Exception) -> None:
        failures.append(error)
        dialog.accept()

    lane = Lane()
    lane.submit(work, succeeded, failed, lambda a, b: dialog.setValue(100 * a // max(b, 1)))
    dialog.exec()
    lane.close()
    dialog.deleteLater()
    if not results:
        raise failures[0] if failures else Cancelled
    return results[0]
