"""The number of threads and the size of the caches."""

from __future__ import annotations

from typing import TYPE_CHECKING

from qtpy.QtWidgets import QSpinBox

from haartv.napari.widgets.parts import Panel, form, named, on, silenced
from haartv.runtime.resources import MOST_THREADS, configure

if TYPE_CHECKING:
    from haartv.napari.control.session import Session
    from haartv.napari.control.workbench import Workbench

_MEGABYTE = 10**6


class ComputerPanel(Panel):
    """Its settings hold for all layers, until napari is closed."""

    def __init__(self, bench: Workbench) -> None:
        super().__init__(bench)
        threads = self._threads = named(QSpinBox(), "threads", "How many threads compute.")
        threads.setRange(1, MOST_THREADS)
        tip = "The memory that keeps decoded voxels, so that a second look at them is quick."
        cache = self._cache = named(QSpinBox(), "cache", tip)
        cache.setRange(1, 10**7)
        cache.setSingleStep(100)
        cache.setSuffix(" MB")
        layout = form(self)
        for caption, box in (("Threads", threads), ("Cache", cache)):
            box.setKeyboardTracking(False)  # or typing 2000 would empty the caches at the 2
            layout.addRow(caption, box)
        on(threads.valueChanged, lambda: configure(threads=threads.value()))
        on(cache.valueChanged, lambda: configure(cache=cache.value() * _MEGABYTE))

    def sync(self, session: Session) -> None:
        now = configure()
        for box, value in ((self._threads, now.threads), (self._cache, now.cache // _MEGABYTE)):
            if box.value() != value:  # setting it anyway would undo what the user is typing
                with silenced(box):
                    box.setValue(min(value, box.maximum()))
