"""Thick slices, set up through napari's own slice thickness and projection mode."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from napari.layers import Image
from numpy.typing import NDArray

from haartv.napari.control.companion import Companion
from haartv.napari.control.geometry import displayed_axes, to_world

if TYPE_CHECKING:
    from haartv.napari.control.session import Session


class Thickness(Companion):
    """It has no layer. The live layer streams the slab: see `haartv.napari.live.slabs`."""

    role = "slab"
    mode = "max"
    slices: int | None = 15  # None goes through the whole scan, along any axis

    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self._modes_before: dict[Image, str] = {}
        self._has_set_margins = False

    def choose(self, mode: str, slices: int) -> None:
        self.mode, self.slices = mode, slices if slices < self.most_slices else None
        self.session.refresh()

    @property
    def axis(self) -> int | None:
        """The spatial axis of the layer that goes into the screen."""
        anchor, shown = (
            self.session.anchor,
            displayed_axes(self.session.viewer, self.session.anchor),
        )
        spatial = range(len(self.session.volume.grid.leading_shape), anchor.ndim)
        return next((axis for axis in reversed(spatial) if axis not in shown), None)

    @property
    def most_slices(self) -> int:
        shape = self.session.volume.shape
        return max(shape[-3:]) if self.axis is None else shape[self.axis]

    def update(self) -> None:
        # An ordinary layer would read its whole slab on the window's thread; it is covered anyway.
        for layer, mode in ((self.session.source, "none"), (self.session.image, self.mode)):
            if layer is not None and layer.projection_mode != mode:
                self._modes_before.setdefault(layer, layer.projection_mode)
                layer.projection_mode = mode
        self.follow_view()

    def follow_view(self) -> None:
        viewer, anchor, axis = self.session.viewer, self.session.anchor, self.axis
        margins = np.zeros((2, viewer.dims.ndim))
        if axis is not None:
            voxels = [0] * anchor.ndim, np.eye(anchor.ndim)[axis].tolist()
            step = abs(np.subtract(*(to_world(viewer, anchor, voxel) for voxel in voxels))[axis])
            reach = (self.most_slices, self.most_slices)
            if self.slices is not None:
                reach = ((self.slices - 1) // 2, self.slices // 2)
            margins[:, axis - anchor.ndim] = np.multiply(reach, step)
        self._has_set_margins = True
        self._set_margins(margins)

    def close(self) -> None:
        if self._has_set_margins:
            self._has_set_margins = False
            self._set_margins(np.zeros((2, self.session.viewer.dims.ndim)))
        while self._modes_before:
            layer, mode = self._modes_before.popitem()
            layer.projection_mode = mode
        super().close()

    def _set_margins(self, margins: NDArray[np.float64]) -> None:
        dims = self.session.viewer.dims
        dims.margin_left, dims.margin_right = map(tuple, margins.tolist())
