"""The noise map of the visible plane, in grey values, with a colour bar."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from napari.layers import Image

from haartv.geometry import boxes
from haartv.geometry.boxes import Box
from haartv.napari.background import Progress
from haartv.napari.control.companion import Companion
from haartv.napari.control.geometry import displayed_axes, place, placement, visible_box
from haartv.napari.live.pictures import Pixels, region_of

if TYPE_CHECKING:
    from haartv.volume import Volume

_LEVEL = 3  # the finest that `Volume.noise_map` has: cells of 8 voxels a side
_MOST_CELLS = 128**2  # a view with more is sampled
_SAMPLES_ACROSS = 16
_PIECE_CELLS = 32  # a side; between pieces the job can be cancelled
_OPACITY = 0.6


class NoiseView(NamedTuple):
    """The noise's deviation in equal patches, which together cover the voxels of ``box``."""

    deviations: Pixels
    box: Box
    is_sampled: bool


class NoiseOverlay(Companion):
    role = "noise map"
    layer: Image | None
    _asked: tuple[Volume, Box, list[int]] | None = None
    _shown: NoiseView | None = None
    _pending = False
    _top = 0.0  # of the colour bar, as it was last set here

    @property
    def status(self) -> str:
        if self.session.viewer.dims.ndisplay == 3:
            return "The noise map shows in 2D only."
        if self._pending or self._shown is None:
            return "Measuring the noise…"
        known = self._shown.deviations[np.isfinite(self._shown.deviations)]
        if not known.any():
            return "No noise was found in this view."
        low, high = (float(f"{value:.3g}") for value in np.percentile(known, (5, 95)))
        how = " Sampled; zoom in for the whole map." if self._shown.is_sampled else ""
        return f"The noise's deviation is mostly {low:g} to {high:g} grey values.{how}"

    def update(self) -> None:
        self._place()
        self.follow_view()

    def follow_view(self) -> None:
        viewer, anchor, volume = self.session.viewer, self.session.anchor, self.session.volume
        axes = sorted(displayed_axes(viewer, anchor))
        if viewer.dims.ndisplay == 3 or axes[0] < len(volume.grid.leading_shape):
            self._put_away()
            return
        cells = volume.level_box(visible_box(viewer, anchor), _LEVEL)
        asked = self._asked
        if asked == (volume, cells, axes):
            return
        if asked is not None and asked[2] != axes:
            self._put_away()
        self._asked, self._pending = (volume, cells, axes), True
        self._lane.cancel()
        self._lane.submit(lambda check: noise_in_view(volume, cells, axes, check), self._show)
        self.session.changed.emit()

    def close(self) -> None:
        self._asked = self._shown = None
        self._top = 0.0
        super().close()

    def _put_away(self) -> None:
        self._lane.cancel()
        layer, self.layer, self._asked, self._shown = self.layer, None, None, None
        if layer is not None:
            self.session.take_away(layer)
            self.session.changed.emit()

    def _show(self, view: NoiseView) -> None:
        self._shown, self._pending = view, False
        known = view.deviations[np.isfinite(view.deviations)]
        # The scale only grows, so that slices can be compared.
        top = max(self._top, _round_up(np.percentile(known, 98)) if known.any() else 0)
        if self.layer is None:
            layer = Image(
                view.deviations,
                rgb=False,
                colormap="viridis",
                contrast_limits=(0, top or 1),
                opacity=_OPACITY,
                blending="translucent_no_depth",
                projection_mode="none",
                visible=False,
                **self._placement(view),
            )
            layer.colorbar.visible = True
            self._add(layer)
        else:
            self.layer.data = view.deviations
            self._place()
            if top > self._top:
                self.layer.contrast_limits = (0, top)
        self._top = top
        self.session.changed.emit()

    def _place(self) -> None:
        if self.layer is not None and self._shown is not None:
            place(self.layer, self._placement(self._shown))

    def _placement(self, view: NoiseView) -> dict[str, object]:
        widths = np.divide(boxes.shape_of(view.box), view.deviations.shape)
        return placement(self.session.anchor, [start for start, _ in view.box], widths.tolist())


def noise_in_view(volume: Volume, cells: Box, axes: list[int], check: Progress) -> NoiseView:
    """The noise in a plane of ``cells`` along ``axes``, at a cost that does not grow with it.

    The result's box runs through all slices, so that it stands in while the next is measured.
    """
    is_sampled = boxes.size_of(cells) > _MOST_CELLS
    shape = list(boxes.shape_of(cells))
    box = list(boxes.whole(volume.shape))
    if is_sampled:
        step = max(shape) / _SAMPLES_ACROSS
        for axis in axes:
            box[axis] = (
                cells[axis][0] << _LEVEL,
                min(cells[axis][1] << _LEVEL, volume.shape[axis]),
            )
        counts = [max(round(length / step), 1) for length in shape]
        deviations = np.empty(counts, np.float32)
        for done, at in enumerate(np.ndindex(*counts)):
            check(done, deviations.size)
            middles = (
                (np.add(at, 0.5) * shape / counts).astype(int) + np.array(cells)[:, 0]
            ).tolist()
            deviations[at] = _measure(volume, tuple((cell, cell + 1) for cell in middles)).item()
        return NoiseView(deviations, tuple(box), True)

    own = list(cells)
    for axis in axes:
        # A last cell whose centre is outside the volume would widen napari's sliders.
        last = max((volume.shape[axis] + (1 << _LEVEL - 1) - 1) >> _LEVEL, cells[axis][0] + 1)
        own[axis] = (cells[axis][0], min(cells[axis][1], last))
        box[axis] = (own[axis][0] << _LEVEL, own[axis][1] << _LEVEL)
    cells = tuple(own)
    deviations = np.empty(boxes.shape_of(cells), np.float32)
    for piece in boxes.tiles(cells, [_PIECE_CELLS] * len(cells)):
        check(0, 1)
        deviations[boxes.slices(piece, cells)] = _measure(volume, piece)
    return NoiseView(deviations, tuple(box), False)


def _measure(volume: Volume, cells: Box) -> Pixels:
    return volume.noise_map(region_of(volume, cells, _LEVEL), _LEVEL)


def _round_up(value: float) -> float:
    """To one digit, which gives the colour bar round numbers."""
    unit = 10.0 ** math.floor(math.log10(value)) if value > 0 else 1.0
    return math.ceil(value / unit) * unit
