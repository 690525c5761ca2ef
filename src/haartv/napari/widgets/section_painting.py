"""Paint a section: the picture, the region, the crosshair and the captions."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from qtpy.QtCore import QLineF, QPointF, QRectF, Qt
from qtpy.QtGui import QColor, QImage, QPainter, QPen, QTransform

from haartv.geometry.turning import Matrix
from haartv.napari.control import mask, profile
from haartv.napari.control.crosshair import GAP, SECTION_COLOURS
from haartv.napari.control.handles import handles
from haartv.napari.control.outlines import RegionOutline
from haartv.napari.control.section_view import SectionView
from haartv.napari.control.session import Session
from haartv.napari.control.slices import Slice
from haartv.napari.control.wireframe import cut, edges, lies_in, moved
from haartv.napari.live.orientation import side_letters
from haartv.napari.widgets.picture import to_image

if TYPE_CHECKING:
    from napari.layers import Image

PLANES = ("xy", "xz", "yz")
_BACKGROUND, _TEXT_GROUND, _TEXT = QColor("black"), QColor(0, 0, 0, 170), "#e8e8e8"
_GRIP_DISTANCE = 0.38  # from the cursor, as a share of the view's shorter side
_GRIP_RADIUS, _HANDLE_SIZE, _FAR = 4.0, 5.0, 10_000  # screen pixels
_SHADES = 256


class Shading:
    """Colours a slice as its layer would, tints its mask, and keeps the result."""

    def __init__(self) -> None:
        self.image = QImage()
        self._slice: Slice | None = None
        self._style: Any = None

    def of(self, shown: Slice, layer: Image, threshold: float | None) -> QImage:
        low, high = layer.contrast_limits
        style = (low, high, layer.gamma, layer.colormap.name, threshold)
        if shown is not self._slice or style != self._style:
            self._slice, self._style = shown, style
            colours = layer.colormap.map(np.linspace(0, 1, _SHADES) ** layer.gamma)[:, :3]
            table = np.vstack([(colours * 255).round(), (0, 0, 0)]).astype(np.uint8)
            shades = (shown.pixels.clip(low, high) - low) * ((_SHADES - 1) / (high - low))
            rows = np.nan_to_num(shades.round(), nan=_SHADES).astype(np.intp)
            if threshold is not None:
                tinted = table + mask.OPACITY * np.subtract(QColor(mask.COLOUR).getRgb()[:3], table)
                rows += len(table) * shown.reaches(threshold)
                table = np.vstack([table, tinted.round().astype(np.uint8)])
            self.image = to_image(table.take(rows, axis=0))
        return self.image


def crosshair_arms(view: SectionView) -> list[tuple[int, Matrix]]:
    """For each of the four arms: the section that it marks, and its direction on the screen."""
    directions = (view.steps / np.linalg.norm(view.steps, axis=0)).T
    pairs = zip(view.axes[::-1], directions, strict=True)
    return [(section, sign * direction) for section, direction in pairs for sign in (1, -1)]


def grips(view: SectionView) -> list[tuple[int, Matrix]]:
    """The dots on the crosshair by which it is turned."""
    cursor, distance = view.voxels_on_screen(view.cursor), _GRIP_DISTANCE * min(view.size)
    return [(section, cursor + distance * way) for section, way in crosshair_arms(view)]


class SectionPainter:
    def __init__(self, painter: QPainter, session: Session, view: SectionView) -> None:
        self._painter, self._session, self._view = painter, session, view
        self._slice = session.sections.slices[view.normal]
        self._frame = QRectF(0, 0, view.size[1], view.size[0])

    def paint(self, shading: Shading) -> None:
        self._painter.fillRect(self._frame, _BACKGROUND)
        if self._slice is not None:
            tint = self._session.companion(mask.Mask)
            threshold = tint.threshold if tint.enabled else None
            self._picture(self._slice, shading.of(self._slice, self._session.anchor, threshold))
        self._painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        if self._session.outline.shown:
            self._region()
        self._crosshair()
        self._line()
        self._captions()

    def _picture(self, shown: Slice, image: QImage) -> None:
        """It is placed by its own voxels, so an old picture follows a pan, zoom or turn at once."""
        view, painter = self._view, self._painter
        first = np.array([start for start, _ in shown.request.cells], np.float64)
        first[view.axes] -= 0.5
        cells = first + np.vstack([np.zeros(3), np.eye(3)[view.axes]])
        origin, down, across = view.voxels_on_screen(moved(shown.request.matrix, cells))[:, ::-1]
        painter.save()
        painter.setTransform(QTransform(*(across - origin), *(down - origin), *origin))
        is_small = max(np.linalg.norm(across - origin), np.linalg.norm(down - origin)) < 2
        is_blended = is_small or self._session.anchor.interpolation2d != "nearest"
        painter.setRenderHint(QPainter.RenderHint.SmoothPixmapTransform, bool(is_blended))
        painter.drawImage(0, 0, image)
        painter.restore()

    def _region(self) -> None:
        view, painter, colour = self._view, self._painter, QColor(RegionOutline.colour)
        painter.setPen(QPen(colour, 1.5))
        for start, end in view.to_screen(cut(edges(view.region), view.normal, view.at)):
            painter.drawLine(QLineF(_qpoint(start), _qpoint(end)))
        for place in handles(view.region, view.normal, view.at).values():
            square = QRectF(0, 0, _HANDLE_SIZE, _HANDLE_SIZE)
            square.moveCenter(_qpoint(view.to_screen(place)))
            painter.fillRect(square, colour)

    def _crosshair(self) -> None:
        view, painter = self._view, self._painter
        cursor = view.voxels_on_screen(view.cursor)
        for section, way in crosshair_arms(view):
            painter.setPen(QPen(QColor(SECTION_COLOURS[section]), 1))
            painter.drawLine(QLineF(_qpoint(cursor + GAP * way), _qpoint(cursor + _FAR * way)))
        painter.setPen(QPen(_BACKGROUND, 1))
        for section, point in grips(view):
            painter.setBrush(QColor(SECTION_COLOURS[section]))
            painter.drawEllipse(_qpoint(point), _GRIP_RADIUS, _GRIP_RADIUS)

    def _line(self) -> None:
        view, painter = self._view, self._painter
        ends = self._session.companion(profile.Profile).segment
        if lies_in(moved(view.to_place, ends), view.normal, view.at):
            start, end = map(_qpoint, view.voxels_on_screen(ends))
            painter.setPen(QPen(QColor(profile.COLOUR), 1.5))
            painter.setBrush(QColor(profile.COLOUR))
            painter.drawLine(QLineF(start, end))
            painter.drawEllipse(start, _HANDLE_SIZE / 2, _HANDLE_SIZE / 2)

    def _captions(self) -> None:
        view, align = self._view, Qt.AlignmentFlag
        turned = "\N{PRIME}" if any(view.angles) else ""
        across, down, normal = (axis + turned for axis in PLANES[view.normal] + "zyx"[view.normal])
        title = f"{across}{down}  {normal} = {view.at}"
        self._write(title, align.AlignTop | align.AlignLeft, SECTION_COLOURS[view.normal])
        if self._slice is not None:
            method = self._slice.request.look.recipe.settings.traits
            if method is not view.look.recipe.settings.traits and view.look.draft is not None:
                self._write(f"Preview with {method.label}", align.AlignBottom | align.AlignLeft)
        sides = {
            (-1, 0): align.AlignTop | align.AlignHCenter,
            (1, 0): align.AlignBottom | align.AlignHCenter,
            (0, -1): align.AlignLeft | align.AlignVCenter,
            (0, 1): align.AlignRight | align.AlignVCenter,
        }
        grid = view.look.volume.grid
        for way, side in sides.items():
            step = view.voxel_at(np.array(way, np.float64)) - view.voxel_at(np.zeros(2))
            self._write(side_letters(grid, step[-grid.spatial_ndim :]), side)

    def _write(self, text: str, where: Any, colour: str = _TEXT) -> None:
        if text:
            painter, room = self._painter, self._frame.adjusted(4, 2, -4, -2)
            painter.fillRect(painter.boundingRect(room, where, text), _TEXT_GROUND)
            painter.setPen(QColor(colour))
            painter.drawText(room, where, text)


def _qpoint(point: Matrix) -> QPointF:
    return QPointF(point[1], point[0])
