"""A picture that keeps its proportions, with a caption."""

from __future__ import annotations

import numpy as np
from qtpy.QtCore import QRectF, QSizeF, Qt
from qtpy.QtGui import QImage, QPainter, QPaintEvent
from qtpy.QtWidgets import QSizePolicy, QWidget

from haartv.napari.live.pictures import Pixels
from haartv.napari.widgets.parts import named


class PictureView(QWidget):
    def __init__(self, name: str, tip: str) -> None:
        super().__init__()
        named(self, name, tip)
        self.image = QImage()
        self.caption = ""
        self._proportions = QSizeF(1, 1)
        self.setMinimumSize(80, 120)
        self.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Expanding)

    def display(self, pixels: Pixels | None, pixel_size: tuple[float, ...] = (1, 1)) -> None:
        self.image = QImage() if pixels is None else to_image(pixels)
        height, width = self.image.height() * pixel_size[0], self.image.width() * pixel_size[1]
        self._proportions = QSizeF(width / height, 1) if height else QSizeF(1, 1)
        self.update()

    @property
    def frame(self) -> QRectF:
        """Where the picture is drawn."""
        top = self._caption_height
        room = QRectF(0, top, self.width(), self.height() - top)
        frame = QRectF(room)
        frame.setSize(self._proportions.scaled(room.size(), Qt.AspectRatioMode.KeepAspectRatio))
        frame.moveCenter(room.center())
        return frame

    @property
    def _caption_height(self) -> int:
        return self.fontMetrics().height() + 4 if self.caption else 0

    def paintEvent(self, event: QPaintEvent | None) -> None:
        if self.image.isNull():
            return
        painter, frame = QPainter(self), self.frame
        above = QRectF(0, frame.top() - self._caption_height, self.width(), self._caption_height)
        painter.drawText(above, Qt.AlignmentFlag.AlignHCenter, self.caption)
        shrinking = frame.width() < self.image.width()
        painter.setRenderHint(QPainter.RenderHint.SmoothPixmapTransform, shrinking)
        painter.drawImage(frame, self.image)
        painter.end()


def to_image(pixels: Pixels) -> QImage:
    """Grey or RGB bytes as an image that owns its memory."""
    packed = np.ascontiguousarray(pixels, np.uint8)
    kind = QImage.Format.Format_RGB888 if packed.ndim == 3 else QImage.Format.Format_Grayscale8
    height, width = packed.shape[:2]
    return QImage(packed.tobytes(), width, height, packed.strides[0], kind).copy()
