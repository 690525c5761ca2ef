"""The region of interest: a range for each axis, and two ways to take it from the canvas."""

from __future__ import annotations

from qtpy.QtCore import Qt, Signal
from qtpy.QtWidgets import QSpinBox, QWidget
from superqt import QRangeSlider

from haartv.geometry import boxes
from haartv.napari.control.session import Session
from haartv.napari.control.workbench import Workbench
from haartv.napari.widgets.parts import Panel, button, column, label, named, row, silenced


class AxisRange(QWidget):
    """The first voxel, and the one after the last."""

    edited = Signal()

    def __init__(self, axis: str) -> None:
        super().__init__()
        self.value = (0, 1)
        self._start = named(QSpinBox(), f"roi_{axis}_start", f"The first voxel along {axis}.")
        self._stop = named(QSpinBox(), f"roi_{axis}_stop", f"One past the last voxel along {axis}.")
        self._slider = named(
            QRangeSlider(Qt.Orientation.Horizontal), f"roi_{axis}", f"The region along {axis}."
        )
        for box in (self._start, self._stop):
            box.setButtonSymbols(QSpinBox.ButtonSymbols.NoButtons)
            box.setKeyboardTracking(False)
            box.setAlignment(Qt.AlignmentFlag.AlignCenter)
            box.setStyleSheet("min-width: 42px; max-width: 42px; padding: 1px 0;")
            box.valueChanged.connect(lambda: self._edit(self._start.value(), self._stop.value()))
        self._slider.valueChanged.connect(lambda ends: self._edit(*ends))
        caption = label(axis)
        caption.setFixedWidth(12)
        column(self, row(caption, self._start, self._slider, self._stop, stretch=self._slider))

    def display(self, value: tuple[int, int], length: int) -> None:
        if (value, length) == (self.value, self._stop.maximum()):
            return
        self.value = value
        with silenced(self._start, self._stop, self._slider):
            self._start.setRange(0, length - 1)
            self._stop.setRange(1, length)
            self._slider.setRange(0, length)
            self._start.setValue(value[0])
            self._stop.setValue(value[1])
            self._slider.setValue(value)

    def _edit(self, start: float, stop: float) -> None:
        self.display((round(start), round(stop)), self._stop.maximum())
        self.edited.emit()


class RegionPanel(Panel):
    def __init__(self, bench: Workbench) -> None:
        super().__init__(bench)
        self._ranges = [AxisRange(axis) for axis in "zyx"]
        self._draw = button(
            "Draw", "roi_draw", "Drag a rectangle on the image to set two of the axes.", True
        )
        from_view = button("From view", "roi_from_view", "Take the part that is on the screen.")
        whole = button("Whole", "roi_whole", "Go back to the whole volume.")
        column(self, *self._ranges, row(self._draw, from_view, whole))
        for axis_range in self._ranges:
            self.act(axis_range.edited, self._set_roi)
        self.act(
            self._draw.toggled,
            lambda _: bench.gestures.arm("region" if self._draw.isChecked() else None),
        )
        self.act(from_view.clicked, Session.crop_to_view)
        self.act(whole.clicked, lambda s: s.change(roi=boxes.whole(s.volume.grid.spatial_shape)))

    def sync(self, session: Session) -> None:
        shape = session.volume.grid.spatial_shape
        self._ranges[0].setVisible(len(shape) == 3)
        for axis, length in enumerate(shape):
            self._ranges[axis - len(shape)].display(session.recipe.roi[axis], length)
        with silenced(self._draw):
            self._draw.setChecked(self.bench.gestures.armed == "region")

    def _set_roi(self, session: Session) -> None:
        ranges = self._ranges[-len(session.recipe.roi) :]
        session.change(roi=tuple(axis_range.value for axis_range in ranges))
