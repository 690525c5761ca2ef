"""The region of interest: a range for each axis, its size, and ways to take it from the canvas."""

from __future__ import annotations

from qtpy.QtCore import QEvent, Qt, Signal
from qtpy.QtWidgets import QSpinBox, QWidget
from superqt import QRangeSlider

from haartv.geometry import boxes
from haartv.napari.control.session import Session
from haartv.napari.control.workbench import Workbench
from haartv.napari.mainloop import later
from haartv.napari.widgets.parts import (
    Panel,
    button,
    check_box,
    column,
    label,
    named,
    row,
    silenced,
)


class AxisRange(QWidget):
    """The first voxel, and the one after the last."""

    edited = Signal()

    def __init__(self, axis: str) -> None:
        super().__init__()
        self.value = (0, 1)
        self._start = named(QSpinBox(), f"roi_{axis}_start", f"The first voxel along {axis}.")
        self._stop = named(
            QSpinBox(), f"roi_{axis}_stop", f"The voxel after the last along {axis}."
        )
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
        whole = button("Whole", "roi_whole", "Make the whole volume the region.")
        self._size = label(name="roi_size", quiet=True)
        self._size.setToolTip("The region's size along z, y and x.")
        self._outline = check_box(
            "Outline",
            "roi_outline",
            "Show the region on the image.\nDrag a handle to resize it, or its line to move it.",
        )
        column(
            self,
            *self._ranges,
            row(self._size, self._outline, stretch=self._size),
            row(self._draw, from_view, whole),
        )
        self.act(
            self._outline.toggled,
            lambda s: s.outline.choose(hidden=not self._outline.isChecked()),
        )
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
        if session.outline.editing != self.isVisible():  # another scan has been chosen
            self._offer_handles()
        self._size.setText(session.outline.size)
        with silenced(self._draw, self._outline):
            self._outline.setChecked(not session.outline.hidden)
            self._draw.setChecked(self.bench.gestures.armed == "region")

    def event(self, event: QEvent | None) -> bool:
        """While this panel is open, even the whole volume has handles."""
        if event is not None and event.type() in (QEvent.Type.Show, QEvent.Type.Hide):
            self._offer_handles()
        return bool(super().event(event))

    def _offer_handles(self) -> None:
        bench, editing = self.bench, self.isVisible()

        def offer() -> None:
            for session in bench.sessions:
                session.outline.choose(editing=editing and session is bench.current)

        later(offer)

    def _set_roi(self, session: Session) -> None:
        ranges = self._ranges[-len(session.recipe.roi) :]
        session.change(roi=tuple(axis_range.value for axis_range in ranges))
