"""Let a caller stop a long computation that takes no progress callback."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_check: ContextVar[Callable[[], None] | None] = ContextVar("check", default=None)


@contextmanager
def interruptible(check: Callable[[], None]) -> Iterator[None]:
    """Call ``check`` at each `checkpoint` that this thread passes. It raises to stop the work."""
    token = _check.set(check)
    try:
        yield
    finally:
        _check.reset(token)


def checkpoint() -> None:
    """Mark a place where the work may be given up.

    In a `parallel_map` only the caller's thread stops here. Its helpers then take no more items.
    """
    if (check := _check.get()) is not None:
        check()
