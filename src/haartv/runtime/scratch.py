"""Memory that is quick to use for the first time. Page faults can cost more than the arithmetic."""

from __future__ import annotations

import math
import mmap
import threading
import weakref
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]  # not that of `jit`, as the readers of files must not load numba

_HUGE_PAGE = 2**21
_MOST_WASTE = 0.15
_WORTH_RECYCLING = 2**24  # bytes; the C library recycles smaller blocks itself

_kept = threading.local()
_job = threading.local()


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


def in_huge_pages(shape: tuple[int, ...], dtype: Any) -> Array:
    """Like `numpy.empty`, which asks Linux for huge pages only from two of them on."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    waste, advice = -size % _HUGE_PAGE, getattr(mmap, "MADV_HUGEPAGE", None)
    if advice is not None and size < 2 * _HUGE_PAGE and waste < _MOST_WASTE * size:
        with suppress(OSError):  # the system has no huge pages, or allows no more maps
            memory = mmap.mmap(-1, size + waste, access=mmap.ACCESS_COPY)
            memory.madvise(advice)
            return np.ndarray(shape, dtype, memory)
    return np.empty(shape, dtype)


def footprint(array: Array) -> int:
    """The bytes that an array takes, with the rest of its last page if it is `in_huge_pages`."""
    return len(array.base) if isinstance(array.base, mmap.mmap) else array.nbytes


def start_recycling() -> None:
    """Let this thread keep the memory of its large `recycled` arrays, until it ends."""
    _job.idle = []


def recycled(shape: tuple[int, ...], dtype: Any) -> Array:
    """Like `numpy.empty`. In a job, it may take the memory of an array that is no longer in use."""
    idle: list[Array] | None = getattr(_job, "idle", None)
    if idle is None or (size := math.prod(shape) * np.dtype(dtype).itemsize) < _WORTH_RECYCLING:
        return np.empty(shape, dtype)
    # A finalizer may append to the list at any time, but only this thread takes from it.
    fitting = [(len(old), at) for at, old in enumerate(idle) if size <= len(old) <= 2 * size]
    if fitting:
        memory = idle.pop(min(fitting)[1])
    else:
        idle.clear()
        memory = np.empty(size, np.uint8)
    # With a buffer beneath it, and not an array, this is the base of every view that is taken.
    flat = np.frombuffer(memory.data[:size], dtype)
    weakref.finalize(flat, idle.append, memory)
    return flat.reshape(shape)
