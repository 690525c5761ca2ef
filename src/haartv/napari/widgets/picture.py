"""A picture that keeps its proportions, with a caption and an optional crosshair."""

from __future__ import annotations

import numpy as np
from qtpy.QtCore import QPointF, QRectF, QSizeF, Qt, Signal
from qtpy.QtGui import QColor, QImage, QMouseEvent, QPainter, QPaintEvent
from qtpy.QtWidgets import QSizePolicy, QWidget

from haartv.napari.live.pictures import Pixels
from haartv.napari.widgets.parts import named

_CROSSHAIR = QColor(79, 209, 255, 190)
_GAP = 6  # the crosshair leaves the voxel itself uncovered


class PictureView(QWidget):
    pointed = Signal(float, float)  # shares of the height and of the width

    def __init__(self, name: str, tip: str) -> None:
        super().__init__()
        named(self, name, tip)
        self.image = QImage()
        self.caption = ""
        self.crosshair: tuple[float, ...] | None = None
        self._proportions = QSizeF(1, 1)
        self.setMinimumSize(80, 120)
        self.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Expanding)

    def display(self, pixels: Pixels | None, pixel_size: tuple[float, ...] = (1, 1)) -> None:
        self.image = QImage() if pixels is None else _to_image(pixels)
        height, width = self.image.height() * pixel_size[0], self.image.width() * pixel_size[1]
        self._proportions = QSizeF(width / height, 1) if height else QSizeF(1, 1)
        self.update()

    @property
    def frame(self) -> QRectF:
        """Where the picture is drawn."""
        top = self.fontMetrics().height() + 4 if self.caption else 0
        room = QRectF(0, top, self.width(), self.height() - top)
        frame = QRectF(room)
        frame.setSize(self._proportions.scaled(room.size(), Qt.AspectRatioMode.KeepAspectRatio))
        frame.moveCenter(room.center())
        return frame

    def paintEvent(self, event: QPaintEvent | None) -> None:
        if self.image.isNull():
            return
        painter, frame = QPainter(self), self.frame
        painter.drawText(self.rect(), Qt.AlignmentFlag.AlignHCenter, self.caption)
        shrinking = frame.width() < self.image.width()
        painter.setRenderHint(QPainter.RenderHint.SmoothPixmapTransform, shrinking)
        painter.drawImage(frame, self.image)
        if self.crosshair is not None:
            y = frame.top() + self.crosshair[0] * frame.height()
            x = frame.left() + self.crosshair[1] * frame.width()
            painter.setClipRect(frame)
            painter.setPen(_CROSSHAIR)
            for dx, dy in ((1, 0), (-1, 0), (0, 1), (0, -1)):
                centre, away = QPointF(x, y), QPointF(dx, dy)
                painter.drawLine(centre + away * _GAP, centre + away * 4000)
        painter.end()

    def mousePressEvent(self, event: QMouseEvent | None) -> None:
        self.mouseMoveEvent(event)

    def mouseMoveEvent(self, event: QMouseEvent | None) -> None:
        frame = self.frame
        if event is not None and not self.image.isNull() and not frame.isEmpty():
            within = event.position() - frame.topLeft()
            self.pointed.emit(within.y() / frame.height(), within.x() / frame.width())


def _to_image(pixels: Pixels) -> QImage:
    """Grey or RGB bytes as an image that owns its memory."""
    packed = np.ascontiguousarray(pixels, np.uint8)
    kind = QImage.Format.Format_RGB888 if packed.ndim == 3 else QImage.Format.Format_Grayscale8
    height, width = packed.shape[:2]
    return QImage(packed.tobytes(), width, height, packed.strides[0], kind).copy()
