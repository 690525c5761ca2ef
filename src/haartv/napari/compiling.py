"""Compiling is the one long wait that a user cannot explain. Notice it, and get ahead of it."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from numba.core import event

from haartv.methods import METHODS
from haartv.runtime.ahead import ahead
from haartv.store.reader import StoreReader
from haartv.volume import reader_of

if TYPE_CHECKING:
    from haartv.volume import Volume


class _Watcher(event.Listener):
    depth = 0  # kernels compile their helpers; numba's own lock guards this

    def on_start(self, event: Any) -> None:
        self.depth += 1

    def on_end(self, event: Any) -> None:
        self.depth = max(self.depth - 1, 0)  # one may have begun before this module was imported


_watcher = _Watcher()
event.register("numba:compile", _watcher)


def compiling() -> bool:
    return _watcher.depth > 0


def expect_work_on(volume: Volume) -> None:
    """While the first picture's decoder compiles here, let the rest compile in a second process."""
    ahead.allow()
    if isinstance(store := reader_of(volume).pyramid, StoreReader):
        ahead.expect("synthesis", "float64", "float64")  # of the coarse levels
        for details in (store.coding.integer, store.finest):
            ahead.expect("synthesis", details, store.real)
    ahead.expect("measuring", volume.result_dtype)
    for method in METHODS.values():
        if method.filter_module:
            ahead.expect("denoising", method.name, volume.result_dtype)
