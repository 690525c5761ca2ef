"""Memory that is quick to use for the first time. A page fault costs as much as much arithmetic."""

from __future__ import annotations

import mmap
import threading
from typing import Any

import numpy as np

from haartv.runtime.jit import Array

_kept = threading.local()


def scratch(name: str, size: int, dtype: Any) -> Array:
    """A flat array that this thread gets again whenever it asks for ``name``.

    It starts on a cache line, and only the pages that are written take memory.
    """
    needed = size * np.dtype(dtype).itemsize
    memory = getattr(_kept, name, b"")
    if len(memory) < needed:
        memory = mmap.mmap(-1, needed, access=mmap.ACCESS_COPY)  # not shared after a fork
        setattr(_kept, name, memory)
    return np.frombuffer(memory, dtype, size)
