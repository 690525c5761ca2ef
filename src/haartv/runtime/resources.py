"""How much of the computer the package may use: threads, and memory for caches."""

from __future__ import annotations

import functools
import math
import os
import sys
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

from haartv.errors import HaarTVError
from haartv.geometry.units import parse_bytes
from haartv.runtime.container import cpu_quota, memory_quota

MOST_THREADS = 1024
_USUAL_CACHE_BYTES = 704 * 10**6  # small enough to keep napari under 2 GB
_CACHE_SHARE_OF_QUOTA = 0.25

_chosen: dict[str, int] = {}
on_change: list[Callable[[], None]] = []


@dataclass(frozen=True)
class Resources:
    """What `configure` has set, or the defaults.

    Attributes
    ----------
    threads : int
        The number of threads that compute.
    cache : int
        The size of the caches, in bytes.
    """

    threads: int
    cache: int


def configure(
    *, threads: int | str | None = None, cache: int | float | str | None = None
) -> Resources:
    """Set the number of threads and the size of the caches, for this process.

    Neither changes a result. What is left out stays as it is, and ``"auto"`` restores the default.
    The variables ``HAARTV_THREADS`` and ``HAARTV_CACHE`` in the environment replace the defaults.

    Parameters
    ----------
    threads : int or str, optional
        The number of threads that compute. The default is one for each processor that the process
        may use, within the quota of its container. In a task on a Dask worker, it is 1.
    cache : int or str, optional
        The memory in which all open volumes keep what they have decoded, in bytes or as text such
        as ``"2GB"``. The default is 704 MB, or a quarter of a container's memory if that is less.

    Returns
    -------
    Resources
        The values that now hold.

    Raises
    ------
    HaarTVError
        If a value cannot be used. Nothing is changed then.

    Examples
    --------
    >>> haartv.configure(threads=1, cache="200MB")
    Resources(threads=1, cache=200000000)
    >>> usual = haartv.configure(threads="auto", cache="auto")
    """
    wishes = {"threads": threads, "cache": cache}
    _chosen.update({name: _read(name, wish) for name, wish in wishes.items() if wish is not None})
    for listener in on_change if cache is not None else ():
        listener()
    return Resources(thread_count(), cache_size())


def thread_count() -> int:
    """The threads that the calling thread's work may be spread over."""
    return _wish("threads") or (1 if _in_dask_task() else _usual_threads())


def cache_size() -> int:
    return _wish("cache") or _usual_cache_size()


def free_memory() -> int:
    """The bytes that this process can still take."""
    import psutil

    within_quota = memory_quota() - psutil.Process().memory_info().rss
    return int(max(0, min(psutil.virtual_memory().available, within_quota)))


@functools.cache
def processors() -> int:
    """Those that the system may run this process on."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def _parse_threads(count: str) -> int:
    with suppress(ValueError):
        if 1 <= (number := int(count)) <= MOST_THREADS:
            return number
    raise HaarTVError(
        f"Cannot use {count!r} threads. Give a whole number from 1 to {MOST_THREADS}, or auto."
    )


def _read(name: str, wish: int | float | str) -> int:
    """0 stands for the default."""
    if str(wish).strip().lower() in ("", "auto"):
        return 0
    return _parse_threads(str(wish)) if name == "threads" else parse_bytes(wish)


def _wish(name: str) -> int:
    return _chosen.get(name) or _from_environment(name)


@functools.cache
def _from_environment(name: str) -> int:
    variable = f"HAARTV_{name.upper()}"
    try:
        return _read(name, os.environ.get(variable, ""))
    except HaarTVError as error:
        raise HaarTVError(f"{variable} in the environment is wrong. {error}") from None


@functools.cache
def _usual_threads() -> int:
    return math.ceil(min(processors(), cpu_quota()))


@functools.cache
def _usual_cache_size() -> int:
    return int(min(_USUAL_CACHE_BYTES, _CACHE_SHARE_OF_QUOTA * memory_quota()))


def _in_dask_task() -> bool:
    """Dask already runs as many tasks at once as the worker is meant to have threads."""
    if get_worker := getattr(sys.modules.get("distributed"), "get_worker", None):
        with suppress(ValueError):
            return get_worker() is not None
    return False
