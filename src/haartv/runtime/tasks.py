"""Run independent tasks on this machine's threads or on a Dask cluster."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import closing, contextmanager
from typing import Any, TypeVar

from haartv.errors import HaarTVError
from haartv.runtime.threads import CORES

Result = TypeVar("Result")
Progress = Callable[[int, int], object]

_CONNECT_SECONDS = 10
_POLL_SECONDS = 0.25


def run(
    tasks: Iterable[Callable[[], Result]],
    *,
    scheduler: Any = None,
    workers: int = CORES,
    progress: Progress | None = None,
) -> list[Result]:
    """Return each task's result, in order.

    ``scheduler`` is the address of a Dask scheduler, or a client or cluster; tasks then have to
    pickle, and may run twice if a worker is lost. ``workers`` limits the tasks that run at once
    on this machine. ``progress(done, total)`` is called on this thread. When it or a task
    raises, the tasks under way end first, so nothing is written after this returns.
    """
    todo = list(tasks)
    results: dict[int, Result] = {}
    report = progress or (lambda done, total: None)
    report(0, len(todo))
    running = _on_threads(todo, workers) if scheduler is None else _on_cluster(todo, scheduler)
    with closing(running):
        for index, result in running:
            results[index] = result
            report(len(results), len(todo))
    return [results[index] for index in range(len(todo))]


def _on_threads(
    tasks: list[Callable[[], Result]], workers: int
) -> Generator[tuple[int, Result], None, None]:
    with ThreadPoolExecutor(max(1, workers), thread_name_prefix="haartv-job") as pool:
        yield from _completed(tasks, pool.submit, max(1, workers))


def _on_cluster(
    tasks: list[Callable[[], Result]], scheduler: Any
) -> Generator[tuple[int, Result], None, None]:
    with _connected(scheduler) as client, client.get_executor(pure=False) as executor:
        from distributed import KilledWorker

        slots = 2 * max(CORES, sum(client.nthreads().values()))
        try:
            yield from _completed(tasks, executor.submit, slots)
        except KilledWorker as error:
            raise HaarTVError(
                "The same task was lost with several Dask workers. Give the workers more memory "
                "or fewer threads, or lower --memory."
            ) from error


def _completed(
    tasks: list[Callable[[], Result]],
    submit: Callable[[Callable[[], Result]], Future[Result]],
    slots: int,
) -> Iterator[tuple[int, Result]]:
    """Keep just a few tasks submitted, so that stopping is quick and queues stay short."""
    waiting = enumerate(tasks)
    under_way: dict[Future[Result], int] = {}
    while True:
        for index, task in itertools.islice(waiting, slots - len(under_way)):
            under_way[submit(task)] = index
        if not under_way:
            return
        # The time-out lets Ctrl-C through on Windows.
        for future in wait(under_way, _POLL_SECONDS, FIRST_COMPLETED).done:
            yield under_way.pop(future), future.result()


@contextmanager
def _connected(scheduler: Any) -> Iterator[Any]:
    try:
        from distributed import Client
    except ImportError:
        raise HaarTVError(
            "A scheduler needs Dask distributed. In the checkout, run: pip install '.[dask]'"
        ) from None
    connect: Any = Client
    if isinstance(scheduler, Client):
        yield scheduler
        return
    try:
        client = connect(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise HaarTVError(
            f"Cannot reach the Dask scheduler at {scheduler} ({error}). "
            "Check the address, or leave the scheduler out to work on this machine."
        ) from error
    with client:
        yield client
