"""Whether numba is compiling, which is the one long wait that a user cannot explain."""

from __future__ import annotations

from typing import Any

from numba.core import event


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
