"""Lazy pictures laid over the volume: the gradient magnitude, and what λ removes."""

from __future__ import annotations

from typing import Any, ClassVar

import numpy as np
from napari.layers import Image
from napari.utils import Colormap

from haartv.napari.control.companion import Companion
from haartv.napari.control.geometry import place, placement
from haartv.napari.control.presets import glass
from haartv.napari.live.layer import LIVE
from haartv.napari.live.levels import LivePyramid
from haartv.napari.live.painter import painter_of, repaint
from haartv.napari.live.pictures import Picture
from haartv.napari.live.recipe import Recipe
from haartv.napari.live.scan import LiveScan

EDGE_COLOURS = Colormap(
    [(1, 0.25, 0.1, 0), (1, 0.35, 0.1, 0.75), (1, 0.65, 0.1, 1), (1, 1, 0.6, 1)],
    controls=[0, 0.25, 0.6, 1],
    name="haartv edges",
)
GLASS_COLOURS = glass("haartv edges in 3D", 0.08, 0.1)


class Overlay(Companion):
    picture: ClassVar[Picture]
    layer: Image | None

    def update(self) -> None:
        scan, transform = self._scan(), placement(self.session.anchor)
        if self.layer is None:
            data = LivePyramid(scan, self.picture)
            options = {**LIVE, **transform, **self._style()}
            self._add(Image(data, blending="translucent_no_depth", visible=False, **options))
        else:
            place(self.layer, transform)
            repaint(self.layer, scan.look)

    def _scan(self) -> LiveScan:
        return self.session.scan

    def _style(self) -> dict[str, Any]:
        raise NotImplementedError


class Gradient(Overlay):
    role, picture = "gradient", Picture.GRADIENT
    threshold = 0.05  # as a share of `full_scale`
    gamma = 0.8

    @property
    def full_scale(self) -> float:
        """The gradient of a step from black to white."""
        low, high = self.session.anchor.contrast_limits
        return float(high - low) / min(self.session.volume.grid.scale)

    @property
    def contrast(self) -> dict[str, Any]:
        top = self.full_scale
        return {"contrast_limits": (self.threshold * top, top), "gamma": self.gamma}

    def adjust(self, threshold: float, gamma: float) -> None:
        self.threshold, self.gamma = threshold, gamma
        if self.layer is not None:
            self.layer.contrast_limits = self.contrast["contrast_limits"]
            self.layer.gamma = gamma
        self.session.refresh()

    def follow_view(self) -> None:
        others = {EDGE_COLOURS.name, GLASS_COLOURS.name} - {self._colours.name}
        if self.layer is not None and self.layer.colormap.name in others:  # not the user's choice
            self.layer.colormap = self._colours

    @property
    def _colours(self) -> Colormap:
        """In 3D, colours that suit a slice would add up to an opaque wall."""
        return GLASS_COLOURS if self.session.viewer.dims.ndisplay == 3 else EDGE_COLOURS

    def _style(self) -> dict[str, Any]:
        return {"colormap": self._colours, "rendering": "translucent", **self.contrast}


class Removed(Overlay):
    """The original minus the result, with mid-grey for no change."""

    role, picture = "removed", Picture.REMOVED
    _scaled_for: tuple[Recipe, int] | None = None

    def update(self) -> None:
        fresh = self.layer is None
        super().update()
        assert self.layer is not None
        if fresh:
            self._scaled_for = None
            self.layer.events.set_data.connect(self._rescale)
            self._rescale()
        self.layer.opacity = 0.0 if self.session.scan.look.original else 1.0

    def _style(self) -> dict[str, Any]:
        low, high = self.session.anchor.contrast_limits
        return {"contrast_limits": ((low - high) / 10, (high - low) / 10)}

    def _rescale(self) -> None:
        """Stretch the contrast once for each λ and level, so that slices can be compared."""
        if self.layer is None or (pixels := painter_of(self.layer).settled) is None:
            return
        if self._scaled_for == (subject := (self.session.recipe, self.layer.data_level)):
            return
        sample = np.abs(pixels.flat[:: pixels.size // 100_000 | 1])
        if sample.any():
            self._scaled_for = subject
            reach = 1.5 * float(np.percentile(sample[sample > 0], 99.5))
            self.layer.contrast_limits_range = (-4 * reach, 4 * reach)
            self.layer.contrast_limits = (-reach, reach)
