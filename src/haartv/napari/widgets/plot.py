"""A small plot with labelled axes. Subclasses draw what is in it."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass

from qtpy.QtCore import QPointF, QRectF, Qt, Signal
from qtpy.QtGui import QColor, QMouseEvent, QPainter, QPaintEvent, QPen, QPolygonF
from qtpy.QtWidgets import QWidget

from haartv.napari.widgets.parts import named

BLUE, ORANGE, GREY = QColor("#2f9bdb"), QColor("#e8801a"), QColor("#8d949c")
_GAP = 4  # pixels between the frame and its labels
_PIXELS_PER_X_TICK, _PIXELS_PER_Y_TICK = 60, 28


@dataclass(frozen=True)
class PlotAxis:
    """The values along one side of a plot. The title includes the unit."""

    title: str
    low: float
    high: float
    logarithmic: bool = False

    def share_of(self, value: float) -> float:
        """Where ``value`` lies: 0 at the low end, and 1 at the high end."""
        if self.high <= self.low:
            return 0.5
        if not self.logarithmic:
            return (value - self.low) / (self.high - self.low)
        return math.log(value / self.low) / math.log(self.high / self.low) if value > 0 else 0.0

    def value_at(self, share: float) -> float:
        if self.logarithmic:
            return float(self.low * (self.high / self.low) ** share)
        return self.low + share * (self.high - self.low)

    def ticks(self, most: int) -> list[float]:
        """Round values on the axis, about ``most`` of them or fewer."""
        if self.high <= self.low:
            return [self.low]
        if self.logarithmic:
            powers = range(math.ceil(math.log10(self.low)), math.floor(math.log10(self.high)) + 1)
            return [10.0**power for power in powers[:: len(powers) // (most + 2) + 1]]
        least = (self.high - self.low) / max(most, 2)
        decade = 10.0 ** math.floor(math.log10(least))
        step = next(decade * factor for factor in (1, 2, 5, 10) if decade * factor >= least)
        first, last = math.ceil(self.low / step), math.floor(self.high / step)
        return [count * step for count in range(first, last + 1)]


class Plot(QWidget):
    """Draws a frame, ticks and titles, or ``placeholder`` while ``axes`` is None.

    ``pointed`` gives the x value under the mouse during a click or a drag.
    """

    pointed = Signal(float)

    def __init__(self, name: str, tip: str, height: int = 150) -> None:
        super().__init__()
        named(self, name, tip)
        self.axes: tuple[PlotAxis, PlotAxis] | None = None  # x and y
        self.placeholder = ""
        self.setFixedHeight(height)

    def draw(self, painter: QPainter) -> None:
        """Draw the content, with `draw_line`, `draw_marker` and `draw_legend`."""
        raise NotImplementedError

    @property
    def frame(self) -> QRectF:
        metrics = self.fontMetrics()
        line = metrics.height()
        frame = QRectF(self.rect()).adjusted(0, line + _GAP, -_GAP, -2 * line - _GAP)
        labels = map(_tick_label, self._y_ticks(frame)) if self.axes else ()
        frame.setLeft(max(map(metrics.horizontalAdvance, labels), default=0) + _GAP)
        return frame

    def x_of(self, value: float) -> float:
        assert self.axes is not None
        frame, share = self.frame, min(max(self.axes[0].share_of(value), 0), 1)
        return float(frame.left() + share * frame.width())

    def points_of(self, xs: Iterable[float], ys: Iterable[float]) -> list[QPointF]:
        assert self.axes is not None
        frame, (across, up) = self.frame, self.axes
        return [
            QPointF(
                frame.left() + across.share_of(x) * frame.width(),
                frame.bottom() - up.share_of(y) * frame.height(),
            )
            for x, y in zip(xs, ys, strict=True)
        ]

    def draw_line(
        self,
        painter: QPainter,
        xs: Iterable[float],
        ys: Iterable[float],
        colour: QColor,
        width: float = 1.5,
    ) -> None:
        """A line through the points. It has a gap where a value is NaN."""
        painter.save()
        painter.setClipRect(self.frame.adjusted(-1, -1, 1, 1))
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        painter.setPen(QPen(colour, width))
        stretches: list[list[QPointF]] = [[]]
        for point in self.points_of(xs, ys):
            if math.isfinite(point.y()):
                stretches[-1].append(point)
            elif stretches[-1]:
                stretches.append([])
        for stretch in filter(None, stretches):
            painter.drawPolyline(QPolygonF(stretch))
        painter.restore()

    def draw_marker(self, painter: QPainter, value: float, colour: QColor | None = None) -> None:
        """A dashed vertical line at an x value."""
        frame, x = self.frame, self.x_of(value)
        painter.setPen(QPen(colour or self._text_colour, 1, Qt.PenStyle.DashLine))
        painter.drawLine(QPointF(x, frame.top()), QPointF(x, frame.bottom()))

    def draw_legend(self, painter: QPainter, entries: list[tuple[str, QColor]]) -> None:
        """Name the lines in their colours, above the frame on the right."""
        metrics, right = self.fontMetrics(), self.frame.right()
        for text, colour in reversed(entries):
            right -= metrics.horizontalAdvance(text)
            painter.setPen(colour)
            painter.drawText(QPointF(right, metrics.ascent()), text)
            right -= 2 * _GAP

    def paintEvent(self, event: QPaintEvent | None) -> None:
        painter, frame = QPainter(self), self.frame
        faint = self._text_colour
        faint.setAlpha(45)
        painter.setPen(faint)
        painter.drawRect(frame)
        if self.axes is None:
            painter.setPen(self._text_colour)
            painter.drawText(frame, Qt.AlignmentFlag.AlignCenter, self.placeholder)
        else:
            self._draw_axes(painter, *self.axes, faint)
            self.draw(painter)
        painter.end()

    def mousePressEvent(self, event: QMouseEvent | None) -> None:
        self.mouseMoveEvent(event)

    def mouseMoveEvent(self, event: QMouseEvent | None) -> None:
        if event is not None and self.axes is not None:
            share = (event.position().x() - self.frame.left()) / self.frame.width()
            self.pointed.emit(self.axes[0].value_at(min(max(share, 0), 1)))

    @property
    def _text_colour(self) -> QColor:
        return QColor(self.palette().color(self.foregroundRole()))

    def _y_ticks(self, frame: QRectF) -> list[float]:
        assert self.axes is not None
        return self.axes[1].ticks(round(frame.height() / _PIXELS_PER_Y_TICK) + 1)

    def _draw_axes(self, painter: QPainter, across: PlotAxis, up: PlotAxis, faint: QColor) -> None:
        frame, metrics = self.frame, self.fontMetrics()
        line, ascent = metrics.height(), metrics.ascent()

        def write(text: str, centre: float, top: float) -> None:
            width = metrics.horizontalAdvance(text)
            left = min(max(centre - width / 2, 0), self.width() - width)
            painter.setPen(self._text_colour)
            painter.drawText(QPointF(left, top + ascent), text)

        for value in across.ticks(round(frame.width() / _PIXELS_PER_X_TICK)):
            x = self.x_of(value)
            painter.setPen(faint)
            painter.drawLine(QPointF(x, frame.top()), QPointF(x, frame.bottom()))
            write(_tick_label(value), x, frame.bottom() + _GAP / 2)
        for value in self._y_ticks(frame):
            y, text = frame.bottom() - up.share_of(value) * frame.height(), _tick_label(value)
            painter.setPen(faint)
            painter.drawLine(QPointF(frame.left(), y), QPointF(frame.right(), y))
            write(text, frame.left() - _GAP - metrics.horizontalAdvance(text) / 2, y - line / 2)
        write(across.title, frame.center().x(), frame.bottom() + line + _GAP / 2)
        write(up.title, 0, -1)


def _tick_label(value: float) -> str:
    digits, _, power = f"{value:.6g}".partition("e")
    return f"{digits}e{int(power)}" if power else digits
