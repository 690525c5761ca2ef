"""Running the event loop from a script until the pictures are final."""

from __future__ import annotations

import math
import time
from typing import TYPE_CHECKING

from napari.layers import Image
from qtpy.QtCore import QCoreApplication

from haartv.napari.background import pictures_pending
from haartv.napari.internals import draw_now, unproxied
from haartv.napari.live.levels import LivePyramid
from haartv.napari.live.painter import Painter, painter_of

if TYPE_CHECKING:
    from napari.components import ViewerModel

# A result can start more work, by way of a few queued calls. So one quiet turn is not enough.
_QUIET_TURNS = 4
_POLL_SECONDS = 0.005


def settle(viewer: ViewerModel, timeout: float | None) -> None:
    viewer = unproxied(viewer)
    deadline = time.monotonic() + (math.inf if timeout is None else timeout)
    for painter in _painters(viewer):
        painter.retry()
    quiet_turns = 0
    while quiet_turns < _QUIET_TURNS:
        if quiet_turns == 1:
            draw_now(viewer)  # only then does napari choose the level and the tile
        was_busy = _is_busy(viewer)
        QCoreApplication.processEvents()
        if not (was_busy or _is_busy(viewer)):
            quiet_turns += 1
        elif time.monotonic() > deadline:
            raise TimeoutError(f"The pictures were not ready after {timeout:g} seconds.")
        else:
            quiet_turns = 0
            time.sleep(_POLL_SECONDS)
    for painter in _painters(viewer):
        if painter.failure is not None:
            raise painter.failure


def _is_busy(viewer: ViewerModel) -> bool:
    return pictures_pending() or not all(layer.loaded for layer in viewer.layers if layer.visible)


def _painters(viewer: ViewerModel) -> list[Painter]:
    images = (layer for layer in viewer.layers if isinstance(layer, Image) and layer.visible)
    return [painter_of(image) for image in images if isinstance(image.data, LivePyramid)]
