"""Compile the kernels that will be wanted next in a second process, while this one compiles too.

numba compiles one function at a time, so threads do not help. The second process runs steps of
`haartv.rehearsal`, and leaves their kernels in the cache on disk, where this process finds them.
It starts only when a kernel is missing from that cache, and never outlives this process.
Only the command and the plugin allow it: a library must not start processes unasked.
"""

from __future__ import annotations

import atexit
import sys
import threading
from contextlib import suppress
from typing import TYPE_CHECKING, Any

from haartv.runtime.container import memory_quota
from haartv.runtime.resources import thread_count

if TYPE_CHECKING:
    from subprocess import Popen

_LEAST_MEMORY = 2 * 10**9  # the second process takes about 200 MB
_LINGERING_SECONDS = 1.5


class Ahead:
    """The steps that wait, and the process that runs them. It is thread-safe."""

    def __init__(self) -> None:
        self.process: Popen[bytes] | None = None
        self._allowed = False
        self._steps: dict[str, bool] = {}  # whether each has been handed over
        self._lock = threading.Lock()

    def allow(self) -> None:
        self._allowed = bool(sys.executable) and not getattr(sys, "frozen", False)

    def expect(self, step: str, *types: Any) -> None:
        """Say that the kernels of a ``step`` will soon be wanted for these NumPy ``types``."""
        with self._lock:
            if self._allowed:
                self._steps.setdefault(":".join(map(str, (step, *types))), False)

    def notice_compiling(self) -> None:
        with self._lock:
            waiting = [step for step, handed_over in self._steps.items() if not handed_over]
            if not waiting or thread_count() < 2 or memory_quota() < _LEAST_MEMORY:
                return
            if self.process is None or self.process.poll() is not None:
                self._end_process()
                self._steps = dict.fromkeys(self._steps, True)
                with suppress(OSError):  # then each kernel is compiled here, when it is wanted
                    self.process = _start(waiting)

    def linger(self) -> None:
        """Give the second process a moment to finish, or the next command would start afresh."""
        if (process := self.process) is not None:
            from subprocess import TimeoutExpired

            with suppress(TimeoutExpired):
                process.wait(_LINGERING_SECONDS)

    def stop(self) -> None:
        """End the second process. It renames each finished file into place, so none is torn."""
        with self._lock:
            self._allowed, self._steps = False, {}
            self._end_process()

    def _end_process(self) -> None:
        if self.process is not None:
            with self.process:
                self.process.kill()
            self.process = None


def _start(steps: list[str]) -> Popen[bytes]:
    import subprocess  # not before, as `haartv --help` would wait for it

    return subprocess.Popen(
        [sys.executable, "-P", "-m", "haartv.rehearsal", *steps],  # -P: not the user's folder
        stdin=subprocess.PIPE,  # it closes even if this process is killed, and that ends the other
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
    )


ahead = Ahead()
atexit.register(ahead.stop)
