"""Where the time goes when kernels are compiled: each kernel, for each set of argument types.

python benchmarks/compiling.py [STEP ...]

The steps run in one process, in the order given, with no compiled kernel at hand. Times are the
CPU's, so a busy machine changes them little. numba's share is the rest, beside LLVM's.
"""

from __future__ import annotations

import os
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

FOLDER = tempfile.TemporaryDirectory()
os.environ["NUMBA_CACHE_DIR"] = FOLDER.name  # numba reads this when it is imported
os.environ["HAARTV_THREADS"] = "1"  # so that all is compiled in this process

from harness import duration, heading, row  # noqa: E402
from numba.core import event  # noqa: E402

import haartv  # noqa: E402
from haartv import phantom  # noqa: E402

STORE = Path(FOLDER.name, "scan.haartv")


class Stopwatch(event.Listener):
    """Adds up each kernel's time, with that of the helpers that were compiled for it."""

    def __init__(self) -> None:
        self.total, self.llvm, self.functions = Counter(), Counter(), Counter()
        self._depth, self._started, self._kernel = Counter(), {}, ""

    def on_start(self, event: event.Event) -> None:
        if not self._depth[event.kind]:
            self._started[event.kind] = time.thread_time()
        if event.kind == "numba:compile":
            if not self._depth[event.kind]:
                function = event.data["dispatcher"].py_func
                arrays = [str(kind.dtype) for kind in event.data["args"] if hasattr(kind, "ndim")]
                name = f"{function.__module__.removeprefix('haartv.')}.{function.__name__}"
                self._kernel = f"`{name}` {' '.join(arrays[:4])}"
            self.functions[self._kernel] += 1
        self._depth[event.kind] += 1

    def on_end(self, event: event.Event) -> None:
        self._depth[event.kind] -= 1
        if not self._depth[event.kind] and self._kernel:
            sums = self.total if event.kind == "numba:compile" else self.llvm
            sums[self._kernel] += time.thread_time() - self._started[event.kind]
            if event.kind == "numba:compile":
                self._kernel = ""


def compress(dtype: str = "uint16") -> None:
    values = {"uint8": SCAN >> 8, "float32": SCAN / 7}.get(dtype, SCAN)
    haartv.compress(values.astype(dtype), STORE, overwrite=True)


def picture(method: str = "vector") -> None:
    for level in (2, 1, 0):
        haartv.open(STORE).read(20, level=level, lam=500, method=method)


def auto(method: str = "smooth") -> None:
    haartv.open(STORE).suggest_lambda(method=method)


def export() -> None:
    haartv.open(STORE).export(STORE.with_suffix(".tif"), lam=500, method="smooth", overwrite=True)


def further_type(dtype: str) -> None:
    compress(dtype), auto(), export()


STEPS = {
    "compress": compress,
    "picture": picture,
    "auto": auto,
    "export": export,
    "float32": lambda: further_type("float32"),
    "uint8": lambda: further_type("uint8"),
    "adaptive": lambda: (auto("adaptive"), picture("adaptive")),
}
SCAN = phantom.piston((100, 100, 100))


def main(names: list[str]) -> None:
    heading("step", "kernel and types", "functions", "CPU time", "of which LLVM")
    for name in names or STEPS:
        watch, start = Stopwatch(), time.process_time()
        with (
            event.install_listener("numba:compile", watch),
            event.install_listener("numba:llvm_lock", watch),
        ):
            STEPS[name]()
        for kernel, seconds in watch.total.items():
            llvm = duration(watch.llvm[kernel])
            row(name, kernel, watch.functions[kernel], duration(seconds), llvm)
        whole, llvm = duration(time.process_time() - start), duration(watch.llvm.total())
        row(f"**{name}**", "the whole step", watch.functions.total(), whole, llvm)


if __name__ == "__main__":
    with FOLDER:
        main(sys.argv[1:])
