"""One pool of threads for the serial, GIL-free kernels.

numba's own ``parallel=True`` can abort the process when two threads call it at once.
"""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar, cast

Item = TypeVar("Item")
Result = TypeVar("Result")

CORES: int = (
    len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
)


_WORTH_A_THREAD = 2**18  # values


def _new_pool() -> None:
    global _pool
    _pool = ThreadPoolExecutor(max(1, CORES - 1), thread_name_prefix="haartv-kernel")


_pool: ThreadPoolExecutor
_new_pool()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_new_pool)


def parallel_map(
    function: Callable[[Item], Result], items: Iterable[Item], threads: int = CORES
) -> list[Result]:
    """``list(map(function, items))`` on every core.

    The caller works too and never waits for a helper that has not started, so calls may nest
    and may come from several threads.
    """
    todo = list(items)
    if len(todo) < 2 or threads < 2:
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
    helpers = [
        _pool.submit(lambda: offered[0]()) for _ in range(min(threads, CORES, len(todo)) - 1)
    ]
    work()
    for helper in helpers:
        if not helper.cancel():
            helper.result()
    offered.clear()
    if failures:
        raise failures[0]
    return cast("list[Result]", results)


def spans(count: int, values_each: int = 1) -> list[tuple[int, int]]:
    """Cut ``range(count)`` into a few parts a core, none too small to be worth a hand-over."""
    parts = max(1, min(count, 2 * CORES, count * values_each // _WORTH_A_THREAD))
    return [(count * part // parts, count * (part + 1) // parts) for part in range(parts)]
