"""The plot of error and total variation against λ."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from qtpy.QtCore import QPointF, QRectF, Qt, Signal
from qtpy.QtGui import QColor, QMouseEvent, QPainter, QPaintEvent, QPen, QPolygonF
from qtpy.QtWidgets import QWidget

from haartv.napari.widgets.parts import named

_TV, _ERROR = QColor("#2f9bdb"), QColor("#e8801a")


class CurvePlot(QWidget):
    """TV fills the height from 0 to 100 %; the error is scaled to its own largest value."""

    pointed = Signal(float)

    def __init__(self) -> None:
        super().__init__()
        named(
            self,
            "curve",
            "The total variation that remains and the change to the voxels, in the region.\n"
            "A good λ is where TV has fallen and the error levels off. Click to set λ.",
        )
        self.curve: Any = None
        self.lam = 0.0
        self.placeholder = ""
        self.setFixedHeight(150)

    def display(self, curve: Any, lam: float, placeholder: str) -> None:
        """``placeholder`` shows while there is no curve."""
        if curve is not self.curve or (lam, placeholder) != (self.lam, self.placeholder):
            self.curve, self.lam, self.placeholder = curve, lam, placeholder
            self.update()

    @property
    def frame(self) -> QRectF:
        line = self.fontMetrics().height() + 3
        return QRectF(self.rect()).adjusted(4, line, -4, -line)

    def x_of(self, lam: float) -> float:
        low, high = np.log(self.curve.lams)[[0, -1]]
        share = (math.log(lam) - low) / (high - low) if lam > 0 else 0
        return float(self.frame.left() + min(max(share, 0), 1) * self.frame.width())

    def paintEvent(self, event: QPaintEvent | None) -> None:
        painter, frame = QPainter(self), self.frame
        text = self.palette().color(self.foregroundRole())
        faint = QColor(text.red(), text.green(), text.blue(), 45)
        painter.setPen(faint)
        painter.drawRect(frame)
        painter.setPen(text)
        if self.curve is None:
            painter.drawText(frame, Qt.AlignmentFlag.AlignCenter, self.placeholder)
        else:
            self._draw_decades(painter, text, faint)
            painter.setPen(QPen(text, 1, Qt.PenStyle.DashLine))
            marker = self.x_of(self.lam)
            painter.drawLine(QPointF(marker, frame.top()), QPointF(marker, frame.bottom()))
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            self._draw_line(painter, "TV", self.curve.wavelet_tv_ratio, 1.0, _TV)
            self._draw_line(painter, "error", self.curve.relative_error, 0.0, _ERROR)
        painter.end()

    def mousePressEvent(self, event: QMouseEvent | None) -> None:
        self.mouseMoveEvent(event)

    def mouseMoveEvent(self, event: QMouseEvent | None) -> None:
        if event is not None and self.curve is not None:
            share = min(max((event.position().x() - self.frame.left()) / self.frame.width(), 0), 1)
            low, high = self.curve.lams[0], self.curve.lams[-1]
            self.pointed.emit(float(f"{low * (high / low) ** share:.3g}"))

    def _draw_decades(self, painter: QPainter, text: QColor, faint: QColor) -> None:
        frame = self.frame
        low, high = np.log10(self.curve.lams)[[0, -1]]
        for power in range(math.ceil(low), math.floor(high) + 1):
            x = self.x_of(10.0**power)
            painter.setPen(faint)
            painter.drawLine(QPointF(x, frame.top()), QPointF(x, frame.bottom()))
            if 10 < x < self.width() - 14:
                painter.setPen(text)
                name = f"{10.0**power:g}" if -2 <= power <= 3 else f"1e{power}"
                below = QRectF(x - 25, frame.bottom() + 2, 50, 30)
                painter.drawText(below, Qt.AlignmentFlag.AlignHCenter, name)

    def _draw_line(
        self, painter: QPainter, name: str, values: Any, at_zero: float, colour: QColor
    ) -> None:
        frame, lams = self.frame, self.curve.lams
        top = max(np.max(values), at_zero) or 1.0

        def point(lam: float, value: float) -> QPointF:
            return QPointF(self.x_of(lam), frame.bottom() - value / top * frame.height())

        now = np.interp(math.log(self.lam), np.log(lams), values) if self.lam else at_zero
        painter.setPen(QPen(colour, 2))
        painter.drawPolyline(QPolygonF([point(*pair) for pair in zip(lams, values, strict=True)]))
        painter.setBrush(colour)
        painter.drawEllipse(point(self.lam, now), 3, 3)
        side = Qt.AlignmentFlag.AlignLeft if at_zero else Qt.AlignmentFlag.AlignRight
        painter.drawText(self.rect().adjusted(4, 0, -4, 0), side, f"{name} {100 * now:.3g} %")
