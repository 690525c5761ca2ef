"""Keep compiled kernels on disk for the next process.

numba's own cache has three faults for us. It serves an old kernel after a helper in another file
has changed. It lets two processes give one file name to different kernels. And it stops the
computation when the disk is full.
"""

from __future__ import annotations

import ast
import hashlib
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core import config
from numba.core.caching import FunctionCache, IndexDataCacheFile

from haartv.runtime.ahead import ahead

_PACKAGE = Path(__file__).parents[1]
_DEFINITION = re.compile(rb"\n\n(?:def |class |@)")
# What `_Files` uses or replaces in numba's class.
_PRIVATE_PARTS = ("_save_data", "_load_data", "_data_name", "_source_stamp", "save", "load")


class KernelCache(FunctionCache):
    """The cache of one kernel. Raises `AttributeError` if numba lacks a part that it needs."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        _require(super(), ["load_overload", "save_overload"])
        _require(self._cache_file, _PRIVATE_PARTS)
        stamp = numba.__version__, _fingerprint(Path(function.__code__.co_filename))
        checked = "-checked" if getattr(config, "BOUNDSCHECK", None) else ""
        self._cache_file = _Files(self.cache_path, self._impl.filename_base + checked, stamp)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        found = super().load_overload(sig, target_context)
        if found is None:
            ahead.notice_compiling()
        return found

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(OSError):
            super().save_overload(sig, data)


def _require(owner: object, names: Iterable[str]) -> None:
    for name in names:
        getattr(owner, name)


class _Files(IndexDataCacheFile):
    """One file for each signature, and no index. Each file says what it was compiled from."""

    def save(self, key: Any, data: Any) -> None:
        self._save_data(self._name(key), (self._source_stamp, key, data))

    def load(self, key: Any) -> Any:
        try:
            stamp, saved_key, data = self._load_data(self._name(key))
        except Exception:  # the file is missing or torn, or names code that is gone
            return None
        return data if (stamp, saved_key) == (self._source_stamp, key) else None

    def _name(self, key: Any) -> str:
        digest = hashlib.sha256(repr(key[:2]).encode()).digest()
        return str(self._data_name(int.from_bytes(digest[:5])))


@cache
def _fingerprint(module: Path) -> str:
    """A digest of the module, and of all that it imports from this package, directly or not."""
    files = [module]
    for file in files:
        files += [imported for imported in _imports(file) if imported not in files]
    return hashlib.sha256(b"".join(map(_source, files))).hexdigest()


@cache
def _imports(module: Path) -> list[Path]:
    """The files of this package that are imported when ``module`` is."""
    found: list[Path | None] = []
    for statement in _import_statements(_parse_imports(_source(module))):
        if isinstance(statement, ast.Import):
            found += [_file_of(_path_of(alias.name)) for alias in statement.names]
            continue
        name = statement.module or ""
        if statement.level:
            parent: Path | None = module.parents[statement.level - 1].joinpath(*name.split("."))
        else:
            parent = _path_of(name)
        if parent:
            found += [
                _file_of(parent / alias.name) or _file_of(parent) for alias in statement.names
            ]
    return list(dict.fromkeys(filter(None, found)))


def _parse_imports(source: bytes) -> ast.Module:
    """Parse only up to the first definition after the last import, which keeps start-up quick."""
    if definition := _DEFINITION.search(source, max(source.rfind(b"import "), 0)):
        with suppress(SyntaxError):  # the cut fell within a string
            return ast.parse(source[: definition.start()])
    return ast.parse(source)


def _import_statements(node: ast.AST) -> Iterator[ast.Import | ast.ImportFrom]:
    """Those that run when the module loads. Only they can give a kernel its global names."""
    if isinstance(node, ast.Import | ast.ImportFrom):
        yield node
    elif not isinstance(node, ast.FunctionDef | ast.expr):
        for_types = isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING"
        for child in getattr(node, "orelse", ()) if for_types else ast.iter_child_nodes(node):
            yield from _import_statements(child)


def _path_of(module_name: str) -> Path | None:
    package, *parts = module_name.split(".")
    return _PACKAGE.joinpath(*parts) if package == _PACKAGE.name else None


@cache
def _file_of(path: Path | None) -> Path | None:
    candidates = (path.with_name(f"{path.name}.py"), path / "__init__.py") if path else ()
    return next((file for file in candidates if file.is_file()), None)


@cache
def _source(module: Path) -> bytes:
    return module.read_bytes()
