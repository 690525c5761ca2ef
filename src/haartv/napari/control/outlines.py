"""Boxes drawn over the volume, in 2D and 3D."""

from __future__ import annotations

from typing import ClassVar

import numpy as np
from napari.layers import Image

from haartv.geometry import boxes
from haartv.geometry.boxes import Box
from haartv.napari.control.companion import Companion
from haartv.napari.control.geometry import displayed_axes, place, placement, visible_box


class Outline(Companion):
    """One invisible voxel, stretched over a box, with napari's bounding box drawn around it.

    Unlike a shape, this shows on exactly the slices that cut the box, along any axis.
    """

    colour: ClassVar[str]
    box: Box  # on the spatial axes

    def update(self) -> None:
        box = self.session.scan.look.with_leading(self.box)
        corner = [start for start, _ in box]
        transform = placement(self.session.anchor, corner, boxes.shape_of(box))
        if self.layer is not None:
            place(self.layer, transform)
            return
        layer = Image(
            np.zeros((1,) * len(box), np.uint8),
            rgb=False,
            blending="additive",
            projection_mode="none",
            contrast_limits=(0, 1),
            **transform,
        )
        layer.bounding_box.update(
            {"visible": True, "points": False, "line_color": self.colour, "line_thickness": 1.5}
        )
        layer.bounding_box.blending = "translucent_no_depth"
        self._add(layer)


class RegionOutline(Outline):
    role, colour = "region", "#ffc233"

    def update(self) -> None:
        self.box = self.session.recipe.roi
        super().update()


class NoiseOutline(Outline):
    role, colour = "noise sample", "#7be07b"


class Split(Outline):
    """The original on the left of a divider, inside a frame, and the result on its right."""

    role, colour = "divider", "#4fd1ff"
    fraction = 0.5

    def enable(self, on: bool = True) -> None:
        viewer, anchor = self.session.viewer, self.session.anchor
        if on and viewer.dims.ndisplay == 2:  # begin in the middle of the view
            axis = displayed_axes(viewer, anchor)[-1]
            self.fraction = sum(visible_box(viewer, anchor)[axis]) / 2 / anchor.data.shape[axis]
        super().enable(on)

    def move(self, fraction: float) -> None:
        self.fraction = min(max(fraction, 0.0), 1.0)
        self.session.refresh()

    @property
    def divider(self) -> tuple[int, int] | None:
        """The horizontal spatial axis and the first denoised voxel on it."""
        if not self.enabled:
            return None
        grid = self.session.volume.grid
        horizontal = displayed_axes(self.session.viewer, self.session.anchor)[-1]
        axis = max(horizontal - len(grid.leading_shape), 0)
        return axis, max(1, round(self.fraction * grid.spatial_shape[axis]))

    def update(self) -> None:
        box = list(boxes.whole(self.session.volume.grid.spatial_shape))
        if (divider := self.divider) is not None:
            box[divider[0]] = (0, divider[1])
        self.box = tuple(box)
        super().update()

    def follow_view(self) -> None:
        if self.divider != self.session.scan.look.split:
            self.session.refresh()
