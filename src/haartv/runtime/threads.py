"""One pool of threads for the serial, GIL-free kernels.

numba's own ``parallel=True`` can abort the process when two threads call it at once.
"""

from __future__ import annotations

import os
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from typing import TypeVar, cast

from haartv.runtime.resources import processors, thread_count

Item = TypeVar("Item")
Result = TypeVar("Result")

_WORTH_A_THREAD = 2**18  # values


class _Pool:
    """Threads that help whoever calls `parallel_map`. They start when they are first needed."""

    def __init__(self) -> None:
        self.jobs: set[int] = set()  # the threads that are within a task of a long job
        self._helping: set[int] = set()
        self._executor, self._size = ThreadPoolExecutor(1), 0

    def submit(self, work: Callable[[], None], limit: int) -> Future[None]:
        """Run ``work`` on another thread, or not at all if ``limit`` threads are working."""
        if self._size != limit:  # the old threads end once nothing refers to their executor
            self._executor = ThreadPoolExecutor(max(1, limit - 1), "haartv-kernel")
            self._size = limit
        return self._executor.submit(self._help, work, limit)

    def _help(self, work: Callable[[], None], limit: int) -> None:
        with _among(self._helping):
            # With a thread for every processor, the system keeps the limit, and wastes less.
            if limit >= processors() or len(self.jobs) + len(self._helping) <= limit:
                work()


@contextmanager
def _among(threads: set[int]) -> Iterator[None]:
    threads.add(threading.get_ident())
    try:
        yield
    finally:
        threads.discard(threading.get_ident())


def _new_pool() -> None:
    global _pool
    _pool = _Pool()


_pool: _Pool
_new_pool()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_new_pool)


def counted(task: Callable[[], Result]) -> Result:
    """Run a task of a long job, whose thread counts towards the user's limit."""
    with _among(_pool.jobs):
        return task()


def parallel_map(
    function: Callable[[Item], Result], items: Iterable[Item], threads: int | None = None
) -> list[Result]:
    """``list(map(function, items))`` on every thread, or on at most ``threads``.

    The caller works too and never waits for a helper that has not started, so calls may nest
    and may come from several threads.
    """
    todo = list(items)
    limit = thread_count() if len(todo) > 1 else 1
    helping = min(limit if threads is None else threads, limit, len(todo)) - 1
    if helping < 1:
        return [function(item) for item in todo]
    results: list[Result | None] = [None] * len(todo)
    unclaimed = iter(range(len(todo)))
    failures: list[BaseException] = []

    def work() -> None:
        try:
            for index in unclaimed:
                if failures:
                    return
                results[index] = function(todo[index])
        except BaseException as error:
            failures.append(error)

    # A cancelled helper stays in the pool's queue for a while, and must not keep the arrays alive.
    offered = [work]
    helpers = [_pool.submit(lambda: offered[0](), limit) for _ in range(helping)]
    work()
    for helper in helpers:
        if not helper.cancel():
            helper.result()
    offered.clear()
    if failures:
        raise failures[0]
    return cast("list[Result]", results)


def spans(count: int, values_each: int = 1) -> list[tuple[int, int]]:
    """Cut ``range(count)`` into a few parts for each thread, each worth a hand-over."""
    parts = max(1, min(count, 2 * thread_count(), count * values_each // _WORTH_A_THREAD))
    return [(count * part // parts, count * (part + 1) // parts) for part in range(parts)]
