"""The Measure panel's two plots: the histograms and the line profile."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np
from qtpy.QtCore import Qt
from qtpy.QtGui import QColor, QPainter

from haartv.napari.control import mask
from haartv.napari.widgets.plot import GREY, ORANGE, Plot, PlotAxis

if TYPE_CHECKING:
    from haartv.napari.control.histograms import Distribution
    from haartv.napari.control.profile import Trace
    from haartv.runtime.jit import Array

_HEIGHT = 136
_DECADES = 4  # that the histogram's height covers
_MASK_ALPHA = 45
_HEADROOM = 0.06  # of the values' range, above and below a profile


class BeforeAndAfter(Plot):
    """Two curves over the same x values. ``after`` is None while nothing is denoised."""

    def __init__(self, name: str, tip: str) -> None:
        super().__init__(name, tip, _HEIGHT)
        self.xs: Array = np.zeros(0)
        self.before: Array = np.zeros(0)
        self.after: Array | None = None

    def draw(self, painter: QPainter) -> None:
        self.draw_line(painter, self.xs, self.before, GREY, 1.2)
        legend = [("before", GREY)]
        if self.after is not None:
            self.draw_line(painter, self.xs, self.after, ORANGE)
            legend.append(("after", ORANGE))
        self.draw_legend(painter, legend)

    def clear(self, placeholder: str) -> None:
        self.axes, self.placeholder = None, placeholder
        self.update()


class HistogramPlot(BeforeAndAfter):
    """The height is logarithmic, so that a rare material shows beside a peak of air."""

    def __init__(self) -> None:
        super().__init__(
            "histogram",
            "The share of the region's voxels at each grey value. Denoising has helped if the\n"
            "peaks get narrower and the valleys deeper. Click or drag to set the threshold.",
        )
        self.threshold: float | None = None
        self.setCursor(Qt.CursorShape.SizeHorCursor)

    def display(self, before: Distribution, after: Distribution, threshold: float | None) -> None:
        edges = before.edges()
        self.xs, self.threshold = (edges[:-1] + edges[1:]) / 2, threshold
        self.before = 100 * before.shares(edges)
        self.after = None if after is before else 100 * after.shares(edges)
        # A whole decade at the top keeps the axis still during most of a drag of λ.
        tallest = max(self.before.max(), 0 if self.after is None else self.after.max())
        top = 10.0 ** math.ceil(math.log10(tallest))
        self.axes = (
            PlotAxis("Grey value", float(edges[0]), float(edges[-1])),
            PlotAxis("% of voxels", top / 10**_DECADES, top, logarithmic=True),
        )
        self.update()

    def draw(self, painter: QPainter) -> None:
        if self.threshold is not None:
            tint, above = QColor(mask.COLOUR), self.frame
            tint.setAlpha(_MASK_ALPHA)
            above.setLeft(self.x_of(self.threshold))
            painter.fillRect(above, tint)
            self.draw_marker(painter, self.threshold, QColor(mask.COLOUR))
        super().draw(painter)


class ProfilePlot(BeforeAndAfter):
    def __init__(self) -> None:
        super().__init__(
            "profile",
            "The grey values along the line. Denoising has helped if the flat parts get calm\n"
            "while the edges keep their place and their height.",
        )

    def display(self, trace: Trace, unit: str) -> None:
        self.before, self.after = trace.before, trace.after
        self.xs = np.linspace(0, trace.length, len(trace.before))
        values = np.append(trace.before, () if trace.after is None else trace.after)
        values = values[np.isfinite(values)]
        if not values.size:
            self.clear("There is no data on this line.")
            return
        low, high = float(values.min()), float(values.max())
        room = _HEADROOM * (high - low) or 1
        self.axes = (
            PlotAxis(f"Distance ({unit})", 0, trace.length),
            PlotAxis("Grey value", low - room, high + room),
        )
        self.update()
