"""A thread-safe cache, bounded in bytes, that computes nothing twice while it is held."""

from __future__ import annotations

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from typing import Any, Protocol, TypeVar

from haartv.geometry.boxes import Box, intersect, subtract
from haartv.runtime import resources

_ENTRY_BYTES = 1000  # Python's own share of an entry


class Sized(Protocol):
    @property
    def nbytes(self) -> int: ...


Value = TypeVar("Value", bound=Sized)
Key = tuple[Hashable, ...]  # the first item is the owner
_ALL: Box = ((0, 1),)


@dataclass(eq=False, slots=True)
class _Entry:
    key: Key
    box: Box
    value: Any = None
    pending: threading.Lock = field(default_factory=threading.Lock)


class Cache:
    """Holds, under each key, values for disjoint boxes. The least recently used go first."""

    def __init__(self, budget: int | Callable[[], int]) -> None:
        self._budget = budget
        self.nbytes = 0
        self._lock = threading.Lock()
        self._by_key: dict[Key, list[_Entry]] = {}
        self._by_age: OrderedDict[_Entry, int] = OrderedDict()
        self._forgotten: list[Hashable] = []

    @property
    def budget(self) -> int:
        return self._budget() if callable(self._budget) else self._budget

    def get(self, key: Key, compute: Callable[[], Value]) -> Value:
        return self.cover(key, _ALL, lambda _: compute())[0]

    def cover(self, key: Key, box: Box, compute: Callable[[Box], Value]) -> list[Value]:
        """Values whose boxes together cover ``box``. Only what is missing is computed."""
        with self._lock:  # most calls ask for just what an earlier one did
            if self._forgotten:
                self._trim()
            entries = self._by_key.get(key)
            if entries and entries[0].box == box and entries[0] in self._by_age:
                self._by_age.move_to_end(entries[0])
                return [entries[0].value]
        while True:
            held, claimed = self._claim(key, box)
            try:
                for entry in claimed:
                    entry.value = compute(entry.box)
            finally:
                self._settle(claimed)
            for entry in held:
                with entry.pending:  # another thread may be computing it
                    pass
            if all(entry.value is not None for entry in held):
                return [entry.value for entry in held + claimed]

    def forget(self, owner: Hashable) -> None:
        """Drop an owner's values, now or, if the cache is busy, with its next change.

        It must not wait: the garbage collector may call it on a thread that holds the lock.
        """
        self._forgotten.append(owner)
        if self._lock.acquire(blocking=False):
            try:
                self._trim()
            finally:
                self._lock.release()

    def _claim(self, key: Key, box: Box) -> tuple[list[_Entry], list[_Entry]]:
        with self._lock:
            entries, held, missing = self._by_key.setdefault(key, []), [], [box]
            for entry in entries:
                if entry.box == box:
                    held, missing = [entry], []
                    break
                if intersect(entry.box, box):
                    held.append(entry)
                    missing = [rest for part in missing for rest in subtract(part, entry.box)]
            for entry in held:
                if entry in self._by_age:
                    self._by_age.move_to_end(entry)
            claimed = [_Entry(key, part) for part in missing]
            for entry in claimed:
                entry.pending.acquire()
            entries += claimed
            return held, claimed

    def _settle(self, claimed: list[_Entry]) -> None:
        with self._lock:
            for entry in claimed:
                if entry.value is None or entry.value.nbytes > self.budget:
                    self._remove(entry)
                else:
                    self._by_age[entry] = entry.value.nbytes + _ENTRY_BYTES
                    self.nbytes += self._by_age[entry]
                entry.pending.release()
            self._trim()

    def _trim(self) -> None:
        while self._forgotten:
            owner = self._forgotten.pop()
            for entry in [entry for entry in self._by_age if entry.key[0] == owner]:
                self._remove(entry)
        while self.nbytes > self.budget:
            self._remove(next(iter(self._by_age)))

    def _remove(self, entry: _Entry) -> None:
        self.nbytes -= self._by_age.pop(entry, 0)
        self._by_key[entry.key].remove(entry)
        if not self._by_key[entry.key]:
            del self._by_key[entry.key]


def shared_cache(share: float) -> Cache:
    """One that lasts as long as the process, with a ``share`` of the size that the user allows."""
    made = Cache(lambda: int(share * resources.cache_size()))
    resources.on_change.append(lambda: made.forget(made))  # that drops what no longer fits
    return made
