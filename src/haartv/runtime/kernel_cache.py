"""Where compiled kernels wait for the next process.

numba's own index would serve an old kernel after a change to a helper in another file, lets two
processes give one name to different kernels, and fails the computation when the disk is full.
"""

from __future__ import annotations

import hashlib
import re
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache, IndexDataCacheFile

_PACKAGE = Path(__file__).parents[1]
_IMPORT = re.compile(rb"^from haartv([\w.]*) import ([\w, ]*)", re.MULTILINE)


class KernelCache(FunctionCache):
    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        stamp = numba.__version__, _fingerprint(Path(function.__code__.co_filename))
        self._cache_file = _Files(self.cache_path, self._impl.filename_base, stamp)

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(OSError):
            super().save_overload(sig, data)


class _Files(IndexDataCacheFile):
    """No index: each signature has a file, which says what it was compiled from."""

    def save(self, key: Any, data: Any) -> None:
        self._save_data(self._name(key), (self._source_stamp, key, data))

    def load(self, key: Any) -> Any:
        try:
            stamp, saved_key, data = self._load_data(self._name(key))
        except Exception:  # missing, torn, or from code that is gone
            return None
        return data if (stamp, saved_key) == (self._source_stamp, key) else None

    def _name(self, key: Any) -> str:
        digest = hashlib.sha256(repr(key[:2]).encode()).digest()
        return str(self._data_name(int.from_bytes(digest[:5])))


@cache
def _fingerprint(module: Path) -> str:
    """Of the module, and of all that it imports from this package."""
    files = [module]
    for file in files:
        files += [imported for imported in _imports(file) if imported not in files]
    return hashlib.sha256(b"".join(map(_source, files))).hexdigest()


@cache
def _imports(module: Path) -> list[Path]:
    found = []
    for parent, names in _IMPORT.findall(_source(module)):
        path = _PACKAGE.joinpath(*parent.decode().split("."))
        found += [path, *(path / name.strip() for name in names.decode().split(","))]
    return [file for path in found if (file := path.with_suffix(".py")).is_file()]


@cache
def _source(module: Path) -> bytes:
    return module.read_bytes()
