"""The layers that show the whole volume in 3D, while a detail is drawn over them."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from napari.layers import Image

CONTROLS = (
    *("colormap", "contrast_limits", "gamma", "rendering", "iso_threshold", "attenuation"),
    *("interpolation3d", "depiction", "plane", "blending", "opacity", "visible"),
    "locked_data_level",
)


class OverviewLayers:
    """Dims the layers, and calls ``controlled(layer, name)`` when the user sets a control."""

    def __init__(self, controlled: Callable[[Image, str], None]) -> None:
        self._controlled = controlled
        self._opacities: dict[Image, float] = {}  # as the user has set them
        self._share = 1.0
        self._dimming = False

    def watch(self, layers: list[Image]) -> None:
        for layer in [layer for layer in self._opacities if layer not in layers]:
            for name in CONTROLS:
                getattr(layer.events, name).disconnect(self._changed)
            layer.opacity = self._opacities.pop(layer)
        for layer in layers:
            if layer not in self._opacities:
                self._opacities[layer] = layer.opacity
                self._apply(layer)
                for name in CONTROLS:
                    getattr(layer.events, name).connect(self._changed)

    def opacity_of(self, layer: Image) -> float:
        return self._opacities.get(layer, layer.opacity)

    def dim(self, share: float) -> None:
        """Show the layers with ``share`` of their own opacity."""
        if share != self._share:
            self._share = share
            for layer in self._opacities:
                self._apply(layer)

    def _apply(self, layer: Image) -> None:
        self._dimming = True
        try:
            if layer.opacity != (opacity := self._opacities[layer] * self._share):
                layer.opacity = opacity
        finally:
            self._dimming = False

    def _changed(self, event: Any) -> None:
        if self._dimming:
            return
        if event.type == "opacity":
            self._opacities[event.source] = event.source.opacity
        self._controlled(event.source, event.type)
