"""napari's reader hook: stores, and the files that scanners write."""

from __future__ import annotations

import os
import re
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import haartv
from haartv import formats
from haartv.store import is_store

if TYPE_CHECKING:
    from haartv.napari.live.layer import LayerData

Paths = str | Sequence[str]

PLUGIN = "napari-haartv"
_STORE_FOLDERS = "*.haartv" + os.sep


def get_reader(path: Paths) -> Callable[[Paths], list[LayerData]] | None:
    """The reader for ``path``, or None if it is not ours to read."""
    paths = _listed(path)
    if len(paths) != 1:
        return None
    if "://" in paths[0]:
        return read if _names_a_store(paths[0]) else None
    if _lacks_a_layout(paths[0]) and paths[0].lower().endswith(".dat"):  # it could be anything
        return None
    return read if is_store(paths[0]) or formats.recognise(paths[0]) else None


def read(path: Paths) -> list[LayerData]:
    import napari

    from haartv.napari.control.bearings import keep_bearings
    from haartv.napari.live.layer import layer_data
    from haartv.napari.mainloop import show_warnings

    (source,) = _listed(path)
    show_warnings()
    if (viewer := napari.current_viewer()) is not None:
        keep_bearings(viewer)
    if _lacks_a_layout(source):
        raise haartv.HaarTVError(
            f"{source} has no header, and its name does not give its shape and type. "
            "Open it with Plugins > Haar TV > Import, which asks for them."
        )
    return [layer_data(haartv.wrap(source))]


def prefer_us_for_stores() -> None:
    """Spare the user napari's choice of readers, which it offers for every dropped folder."""
    from napari.settings import get_settings

    plugins = get_settings().plugins
    if _STORE_FOLDERS not in plugins.extension2reader:
        plugins.extension2reader = {**plugins.extension2reader, _STORE_FOLDERS: PLUGIN}


def _names_a_store(url: str) -> bool:
    """Other URLs are for other plugins. Asking the server would hold up every one of them."""
    location = re.split(r"[?#]", url, maxsplit=1)[0]
    return location.rstrip("/").lower().endswith((".haartv", "/haartv.json"))


def _lacks_a_layout(path: str) -> bool:
    if formats.recognise(path) != formats.RAW:
        return False
    stated = formats.options_in_name(path)
    return stated.shape is None or stated.dtype is None


def _listed(path: Paths) -> list[str]:
    return [os.fspath(path)] if isinstance(path, str | os.PathLike) else list(map(os.fspath, path))
