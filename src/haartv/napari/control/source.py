"""Keep a live layer in step with the layer whose transform, data and style it takes."""

from __future__ import annotations

import zlib
from collections.abc import Callable
from typing import Any

import numpy as np
from napari.layers import Image

from haartv.napari.control.geometry import TRANSFORM

STYLE = ("colormap", "contrast_limits", "gamma", "rendering", "interpolation2d")
_SAMPLED_VOXELS = 2**16


class Watch:
    """Calls ``changed`` when the layer moves or gets other voxels.

    It calls ``restyled`` with the attribute's name when the layer's style or its name changes.
    """

    def __init__(
        self, layer: Image, changed: Callable[[], None], restyled: Callable[[str], None]
    ) -> None:
        self._layer, self._changed, self._restyled = layer, changed, restyled
        self._seen = _fingerprint(layer.data)
        for emitter, receiver in self._connections():
            emitter.connect(receiver)

    def close(self) -> None:
        for emitter, receiver in self._connections():
            emitter.disconnect(receiver)

    def _connections(self) -> list[tuple[Any, Callable[..., None]]]:
        events = self._layer.events
        return [
            *((getattr(events, name), self._replaced) for name in (*TRANSFORM, "data")),
            *((getattr(events, name), self._styled) for name in (*STYLE, "name")),
            (events.set_data, self._sliced),
        ]

    def _replaced(self) -> None:
        self._seen = _fingerprint(self._layer.data)
        self._changed()

    def _styled(self, event: Any) -> None:
        self._restyled(event.type)

    def _sliced(self) -> None:
        """napari has no event for an edit in place; a refresh looks like any other slicing."""
        if _fingerprint(self._layer.data) != self._seen:
            self._replaced()


def _fingerprint(data: Any) -> int | None:
    owner = data
    while isinstance(owner, np.ndarray) and owner.base is not None:
        owner = owner.base
    if not isinstance(owner, np.ndarray):  # a lazy or mapped array may be slow to read
        return None
    return zlib.crc32(data.flat[:: data.size // _SAMPLED_VOXELS | 1].tobytes())
