"""The Import widget's picture, on which a drag draws the crop."""

from __future__ import annotations

from qtpy.QtCore import QPointF, QRectF, Qt, Signal
from qtpy.QtGui import QColor, QMouseEvent, QPainter, QPainterPath, QPaintEvent

from haartv.geometry.boxes import Box
from haartv.napari.widgets.picture import PictureView

_OUTLINE, _SHADE = QColor("#ffc233"), QColor(0, 0, 0, 150)
_CLICK = 3  # screen pixels; a shorter drag draws nothing


class CropView(PictureView):
    """``extent`` and ``crop`` are rows and columns of voxels: those shown, and those kept."""

    cropped = Signal()

    def __init__(self, name: str, tip: str) -> None:
        super().__init__(name, tip)
        self.extent: Box = ((0, 1), (0, 1))
        self.crop: Box | None = None
        self._pressed: QPointF | None = None
        self._drawn = False
        self.setCursor(Qt.CursorShape.CrossCursor)

    def outline(self, extent: Box, crop: Box | None) -> None:
        if self._pressed is None:
            self.extent, self.crop = extent, crop
            self.update()

    def paintEvent(self, event: QPaintEvent | None) -> None:
        super().paintEvent(event)
        if self.crop is None or self.image.isNull():
            return
        (top, bottom), (left, right) = self.crop
        kept = QRectF(self._on_screen(top, left), self._on_screen(bottom, right)) & self.frame
        outside, painter = QPainterPath(), QPainter(self)
        outside.addRect(self.frame)
        outside.addRect(kept)
        painter.fillPath(outside, _SHADE)
        painter.setPen(_OUTLINE)
        painter.drawRect(kept.adjusted(0, 0, -1, -1))
        painter.end()

    def mousePressEvent(self, event: QMouseEvent | None) -> None:
        if event is not None and not self.image.isNull():
            self._pressed, self._drawn = event.position(), False

    def mouseMoveEvent(self, event: QMouseEvent | None) -> None:
        if event is None or self._pressed is None:
            return
        moved = event.position() - self._pressed
        corners = zip(self._edge_at(self._pressed), self._edge_at(event.position()), strict=True)
        crop = tuple((min(ends), max(ends)) for ends in corners)
        if min(abs(moved.x()), abs(moved.y())) > _CLICK and all(a < b for a, b in crop):
            self.crop, self._drawn = crop, True
            self.update()

    def mouseReleaseEvent(self, event: QMouseEvent | None) -> None:
        pressed, self._pressed = self._pressed, None
        if pressed is not None and self._drawn:
            self.cropped.emit()

    def _on_screen(self, row: int, column: int) -> QPointF:
        ((top, bottom), (left, right)), frame = self.extent, self.frame
        return QPointF(
            frame.left() + (column - left) / (right - left) * frame.width(),
            frame.top() + (row - top) / (bottom - top) * frame.height(),
        )

    def _edge_at(self, point: QPointF) -> tuple[int, ...]:
        """The nearest corner of a voxel."""
        frame = self.frame
        within = point - frame.topLeft()
        shares = within.y() / frame.height(), within.x() / frame.width()
        return tuple(
            start + round(min(max(share, 0), 1) * (stop - start))
            for share, (start, stop) in zip(shares, self.extent, strict=True)
        )
