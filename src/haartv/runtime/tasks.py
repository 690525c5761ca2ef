"""Run independent tasks on this machine's threads or on a Dask cluster."""

from __future__ import annotations

import itertools
import math
import time
import warnings
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import closing, contextmanager
from typing import Any, TypeVar

from haartv.errors import HaarTVError, HaarTVWarning, without_credentials
from haartv.runtime.resources import thread_count
from haartv.runtime.scratch import start_recycling
from haartv.runtime.threads import counted

Result = TypeVar("Result")
Progress = Callable[[int, int], object]

_CONNECT_SECONDS = 10
_POLL_SECONDS = 0.25
_PATIENCE_SECONDS = 3  # a worker that is restarting is back sooner


def run(
    tasks: Iterable[Callable[[], Result]],
    *,
    scheduler: Any = None,
    workers: int | None = None,
    progress: Progress | None = None,
) -> list[Result]:
    """Return each task's result, in order.

    ``scheduler`` is the address of a Dask scheduler, or a client or a cluster. The tasks must then
    be picklable, and a task may run twice if its worker is lost. Without a scheduler, at most
    ``workers`` tasks run at once on this machine.

    ``progress(done, total)`` is called on this thread. If it or a task raises an exception, the
    running tasks are finished first, so nothing is written after this function has returned.
    """
    todo = list(tasks)
    results: dict[int, Result] = {}
    report = progress or (lambda done, total: None)
    report(0, len(todo))
    workers = thread_count() if workers is None else workers
    running = _on_threads(todo, workers) if scheduler is None else _on_cluster(todo, scheduler)
    with closing(running):
        for finished in running:
            if not finished:
                report(len(results), len(todo))  # the caller's chance to cancel a long wait
            for index, result in finished.items():
                results[index] = result
                report(len(results), len(todo))
    return [results[index] for index in range(len(todo))]


def _on_threads(
    tasks: list[Callable[[], Result]], workers: int
) -> Generator[dict[int, Result], None, None]:
    with ThreadPoolExecutor(max(1, workers), "haartv-job", start_recycling) as pool:

        def submit(task: Callable[[], Result]) -> Future[Result]:
            return pool.submit(lambda: counted(task))

        yield from filter(None, _completed(tasks, submit, lambda: max(1, workers), {}))


def _on_cluster(
    tasks: list[Callable[[], Result]], scheduler: Any
) -> Generator[dict[int, Result], None, None]:
    with _connected(scheduler) as client:
        from distributed import KilledWorker

        executor, workers = client.get_executor(pure=False), _Workers(client)
        under_way: dict[Future[Result], int] = {}
        try:
            yield from _completed(tasks, executor.submit, workers.slots, under_way)
        except KilledWorker as error:
            raise HaarTVError(
                "The same task was lost with several Dask workers. Give the workers more memory "
                "or fewer threads, or lower --memory."
            ) from error
        finally:
            # Running tasks cannot be stopped, so wait for them. With no worker, none is running.
            while wait(under_way, _POLL_SECONDS).not_done and workers.count_threads():
                pass
            executor.shutdown(wait=False)


class _Workers:
    """Follows the workers of a cluster, which may join and leave while a job runs."""

    def __init__(self, client: Any) -> None:
        self._client = client
        self._threads, self._counted_at = 0, -math.inf
        self._warn_at = time.monotonic() + _PATIENCE_SECONDS

    def count_threads(self) -> int:
        return sum(self._client.nthreads().values())

    def slots(self) -> int:
        """How many tasks keep every worker busy. Warn once if there is no worker for a while."""
        now = time.monotonic()
        if now >= self._counted_at + _POLL_SECONDS:
            self._threads, self._counted_at = self.count_threads(), now
        if self._threads:
            self._warn_at = now + _PATIENCE_SECONDS
        elif now >= self._warn_at:
            self._warn_at = math.inf
            address = without_credentials(self._client.scheduler.address)
            warnings.warn(
                f"The Dask scheduler at {address} has no worker, so the job is waiting. Start one "
                f"with `dask worker {address}`, or stop the job and leave the scheduler out.",
                HaarTVWarning,
                stacklevel=1,
            )
        return 2 * max(thread_count(), self._threads)


def _completed(
    tasks: list[Callable[[], Result]],
    submit: Callable[[Callable[[], Result]], Future[Result]],
    slots: Callable[[], int],
    under_way: dict[Future[Result], int],
) -> Iterator[dict[int, Result]]:
    """Yield the newly finished results by their index, several times a second.

    Just a few tasks are submitted at a time, so that stopping is quick and queues stay short.
    ``under_way`` holds them.
    """
    waiting = enumerate(tasks)
    while True:
        for index, task in itertools.islice(waiting, max(0, slots() - len(under_way))):
            under_way[submit(task)] = index
        if not under_way:
            return
        # The time-out also lets Ctrl-C through on Windows.
        done = wait(under_way, _POLL_SECONDS, FIRST_COMPLETED).done
        yield {under_way.pop(future): future.result() for future in done}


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
