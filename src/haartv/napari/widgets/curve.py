"""The plot of error and total variation against λ."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from qtpy.QtGui import QPainter

from haartv.napari.widgets.plot import BLUE, ORANGE, Plot, PlotAxis


class CurvePlot(Plot):
    def __init__(self) -> None:
        super().__init__(
            "curve",
            "TV is the share of the region's total variation that remains.\n"
            "The error is the change to its voxels, as a share of their size.\n"
            "A good λ is where TV has fallen and the error levels off. Click to set λ.",
            height=150,
        )
        self.curve: Any = None
        self.lam = 0.0

    def display(self, curve: Any, lam: float, placeholder: str) -> None:
        """``placeholder`` shows while there is no curve."""
        if curve is self.curve and (lam, placeholder) == (self.lam, self.placeholder):
            return
        self.curve, self.lam, self.placeholder, self.axes = curve, lam, placeholder, None
        if curve is not None:
            across = PlotAxis("λ (grey values)", curve.lams[0], curve.lams[-1], logarithmic=True)
            self.axes = across, PlotAxis("%", 0, 100)
        self.update()

    def draw(self, painter: QPainter) -> None:
        lams = self.curve.lams
        tv, error = (
            100 * np.asarray(v) for v in (self.curve.wavelet_tv_ratio, self.curve.relative_error)
        )
        # The error is often a few percent, which would lie flat on the axis.
        factor = next((f for f in (1000, 100, 50, 20, 10, 5, 2) if f * error.max() <= 100), 1)

        def now(values: Any, at_zero: float) -> float:
            return (
                float(np.interp(math.log(self.lam), np.log(lams), values)) if self.lam else at_zero
            )

        self.draw_marker(painter, self.lam)
        self.draw_line(painter, lams, tv, BLUE, 2)
        self.draw_line(painter, lams, factor * error, ORANGE, 2)
        drawn = f" (drawn × {factor})" if factor > 1 else ""
        legend = [
            (f"TV {now(tv, 100):.3g} %", BLUE),
            (f"error {now(error, 0):.2g} %{drawn}", ORANGE),
        ]
        self.draw_legend(painter, legend)
