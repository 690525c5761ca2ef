"""Gradient arrows for the visible plane."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from napari.layers import Vectors
from numpy.typing import NDArray

from haartv.geometry import boxes
from haartv.geometry.boxes import Box
from haartv.napari.control.companion import Companion
from haartv.napari.control.geometry import displayed_axes, place, placement, visible_box
from haartv.napari.live.pictures import gradient_in_region, region_of
from haartv.napari.live.scan import Look

ARROWS_ACROSS = 24
_CELLS_ACROSS = 1024
_SHORTEST = 0.2  # of the longest; shorter ones would be specks


class Arrows(Companion):
    role = "arrows"
    layer: Vectors | None
    _plane: tuple[Box, list[int]] | None = None
    _asked: Any = None

    def update(self) -> None:
        transform = placement(self.session.anchor)
        if self.layer is None:
            self._asked = None
            nothing = np.zeros((0, 2, self.session.volume.ndim))
            style = {"vector_style": "arrow", "edge_color": "#2ee6c5", "opacity": 1}
            options = {"blending": "translucent_no_depth", "visible": False, **style, **transform}
            self._add(Vectors(nothing, **options))
        else:
            place(self.layer, transform)
        self.follow_view()

    def follow_view(self) -> None:
        viewer, anchor, look = self.session.viewer, self.session.anchor, self.session.scan.look
        if viewer.dims.ndisplay == 2:  # in 3D, the last plane's arrows stay
            self._plane = visible_box(viewer, anchor), displayed_axes(viewer, anchor)
        if self._plane is not None and self._asked != (look, self._plane):
            self._asked = (look, self._plane)
            plane, axes = self._plane
            self._lane.submit(lambda _: arrows(look, plane, axes), self._show)

    def _show(self, result: tuple[NDArray[Any], float]) -> None:
        if self.layer is not None:
            self.layer.data, self.layer.edge_width = result


def arrows(look: Look, plane: Box, axes: list[int]) -> tuple[NDArray[Any], float]:
    """The strongest in-plane gradient of each patch of ``plane`` that lies in the ROI.

    Returns napari's vectors and a line width, both in voxels.
    """
    volume = look.volume
    leading = len(volume.grid.leading_shape)
    nothing = np.zeros((0, 2, volume.ndim)), 1.0
    if min(axes) < leading:  # a time or channel axis is on the screen
        return nothing
    level = max(1, math.ceil(math.log2(max(boxes.shape_of(plane)) / _CELLS_ACROSS)))
    in_view = volume.level_box(plane, level)
    found = gradient_in_region(
        look,
        level,
        in_view,
        lambda box, keywords: volume.gradient(region_of(volume, box, level), level, **keywords),
    )
    if found is None:
        return nothing
    cells, field = found
    rows, columns = axes = sorted(axes)
    lengths = boxes.shape_of(cells)
    field = field[[axis - leading for axis in axes]].reshape(2, lengths[rows], lengths[columns])
    sizes = np.hypot(*field)

    voxel = np.array([volume.grid.scale[axis - leading] for axis in axes])
    width = max(np.max(np.take(boxes.shape_of(in_view), axes) * voxel) / ARROWS_ACROSS, voxel.min())
    picks = _strongest(sizes, np.maximum(np.round(width / voxel), 1).astype(int))
    strength = sizes[*picks.T]
    longest = np.percentile(strength, 98) or strength.max()
    picks, strength = (
        picks[strength > _SHORTEST * longest],
        strength[strength > _SHORTEST * longest],
    )

    reach = width * 2**level / voxel
    last = np.take(volume.shape, axes) - 1
    first_cell = np.array([cells[axis][0] for axis in axes])
    tails = np.minimum((picks + first_cell + 0.5) * 2**level - 0.5, last)
    steps = (field[:, *picks.T] / np.maximum(strength, longest)).T * reach
    # A tip outside the volume would widen napari's sliders, so shorten those arrows.
    room = np.where(steps > 0, last - tails, tails)
    with np.errstate(divide="ignore", invalid="ignore"):
        steps *= np.fmin(np.fmin.reduce(room / np.abs(steps), axis=1), 1)[:, None]

    data = np.zeros((len(picks), 2, volume.ndim))
    data[:, 0] = [start for start, _ in plane]
    data[:, 0, axes], data[:, 1, axes] = tails, steps
    return data[steps.any(axis=1)], float(reach.min()) / 8


def _strongest(sizes: NDArray[Any], patch: NDArray[Any]) -> NDArray[Any]:
    """The (row, column) of the largest value in each patch."""
    counts = -(-np.array(sizes.shape) // patch)
    padded = np.full(counts * patch, -1.0)
    padded[: sizes.shape[0], : sizes.shape[1]] = sizes
    patches = padded.reshape(counts[0], patch[0], counts[1], patch[1]).swapaxes(1, 2)
    within = np.stack(np.divmod(patches.reshape(*counts, -1).argmax(-1), patch[1]), -1)
    picks: NDArray[Any] = np.moveaxis(np.indices(counts), 0, -1) * patch + within
    return picks.reshape(-1, 2)
