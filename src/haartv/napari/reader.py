"""napari's reader hook: stores, and the files that scanners write."""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from haartv.napari.live.layer import LayerData

Paths = str | Sequence[str]

PLUGIN = "napari-haartv"
_STORE_FOLDERS = "*.haartv" + os.sep


def get_reader(path: Paths) -> Callable[[Paths], list[LayerData]] | None:
    """The reader for ``path``, or None if it is not ours to read."""
    from haartv.formats import recognise
    from haartv.store import is_store

    paths = _listed(path)
    if len(paths) == 1 and (is_store(paths[0]) or recognise(paths[0])):
        return read
    return None


def read(path: Paths) -> list[LayerData]:
    import haartv
    from haartv.napari.live.layer import layer_data

    return [layer_data(haartv.wrap(_listed(path)[0]))]


def prefer_us_for_stores() -> None:
    """Spare the user napari's choice of readers, which it offers for every dropped folder."""
    from napari.settings import get_settings

    plugins = get_settings().plugins
    if _STORE_FOLDERS not in plugins.extension2reader:
        plugins.extension2reader = {**plugins.extension2reader, _STORE_FOLDERS: PLUGIN}


def _listed(path: Paths) -> list[str]:
    return [os.fspath(path)] if isinstance(path, str | os.PathLike) else list(map(os.fspath, path))
