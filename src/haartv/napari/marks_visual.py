"""How the canvas draws `control.marks`. napari has no public way to add a kind of overlay.

Like `internals`, this must be checked against each new minor version of napari.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from napari._vispy.overlays.base import VispySceneOverlay
from napari._vispy.utils.visual import overlay_to_visual
from napari._vispy.visuals.text import Text
from vispy.color import Color  # type: ignore[import-untyped]
from vispy.scene.visuals import Compound, Line, Markers  # type: ignore[import-untyped]

_LINE_WIDTH, _HANDLE_SIZE, _FONT_SIZE = 1.5, 9, 9
# Black copies of the caption, a pixel to each side, keep it legible on a bright picture.
_RIM = np.array([(x, y, 0) for x in (-1, 0, 1) for y in (-1, 0, 1) if x or y] + [(0, 0, 0)])


class MarksVisual(VispySceneOverlay):  # type: ignore[misc]
    def __init__(self, *, font_info: Any, **options: Any) -> None:
        self._lines = Line(connect="segments", width=_LINE_WIDTH)
        self._handles = Markers(antialias=0)
        self._caption = Text(
            anchor_x="center", anchor_y="center", font_size=_FONT_SIZE, font_info=font_info
        )
        node = Compound([self._lines, self._handles, self._caption])
        super().__init__(node=node, font_info=font_info, **options)
        self.overlay.events.drawing.connect(self._redraw)
        self.reset()
        self._redraw()

    def close(self) -> None:
        self.overlay.events.drawing.disconnect(self._redraw)
        super().close()

    def _redraw(self) -> None:
        drawing = self.overlay.drawing
        for part in (self._lines, self._handles, self._caption):
            part.visible = False
        if drawing is not None and drawing.lines:
            ends = [points.reshape(-1, 3) for _, points in drawing.lines]
            colours = np.array([Color(colour).rgba for colour, _ in drawing.lines])
            self._lines.set_data(np.vstack(ends), colours.repeat([len(e) for e in ends], axis=0))
            self._lines.visible = True
            if len(drawing.handles):
                self._handles.set_data(
                    drawing.handles, _HANDLE_SIZE, face_color=colours[-1], symbol="square"
                )
                self._handles.visible = True
            if drawing.caption:
                copies = [drawing.caption] * len(_RIM)
                if copies != self._caption.text:  # new text is laid out anew
                    self._caption.text = copies
                self._caption.pos = drawing.caption_at + _RIM / self.viewer.scene.camera.zoom
                self._caption.color = np.where(
                    _RIM.any(1, keepdims=True), (0, 0, 0, 1), colours[-1]
                )
                self._caption.visible = True
        self.node.update()


def register(overlay: type) -> None:
    overlay_to_visual[overlay] = MarksVisual
