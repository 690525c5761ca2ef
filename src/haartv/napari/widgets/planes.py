"""The controls of the three sections: whether and where they show, and their angles."""

from __future__ import annotations

from magicgui.widgets import FloatSpinBox
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QAbstractSpinBox

from haartv.geometry.turning import NO_TURN
from haartv.napari.control.session import Session
from haartv.napari.control.workbench import Workbench
from haartv.napari.widgets import forms
from haartv.napari.widgets.parts import Panel, column
from haartv.napari.widgets.sections import SectionsDock


class SectionsPanel(Panel):
    def __init__(self, bench: Workbench) -> None:
        super().__init__(bench)
        self.dock = SectionsDock(bench, self)
        self._planes = forms.tick(
            "Three sections",
            "sections",
            "Show the xy, xz and yz planes through a crosshair.\n"
            "You can turn them to the axes of your part.",
        )
        self._fill = forms.tick(
            "Fill the window", "sections_fill", "Show the sections in the place of the main view."
        )
        self._angles = [_angle_box(axis) for axis in "zyx"]
        self._reset = forms.push("0°", "rotate_reset", "Go back to the scan's own axes.")
        self._coefficients = forms.tick(
            "Coefficients", "coefficients", "Show which details near the crosshair survive λ."
        )
        self._ticks = forms.side_by_side(self._planes, self._fill)
        self._turn = forms.side_by_side(*self._angles, self._reset)
        column(self, self._ticks.native, self._turn.native, self._coefficients.native)
        for tick in (self._planes, self._coefficients):
            self.act(
                tick.changed,
                lambda s: s.sections.choose(self._planes.value, self._coefficients.value),
            )
        self.act(self._fill.changed, lambda s: s.sections.fill_window(self._fill.value))
        for box in self._angles:
            self.act(box.changed, lambda s: s.sections.turn_to([b.value for b in self._angles]))
        self.act(self._reset.changed, lambda s: s.sections.turn_to(NO_TURN))

    def sync(self, session: Session) -> None:
        sections = session.sections
        forms.show_value(self._planes, sections.planes)
        forms.show_value(self._fill, sections.fills_window)
        forms.show_value(self._coefficients, sections.coefficients)
        for box, angle in zip(self._angles, sections.angles, strict=True):
            forms.show_value(box, angle)
        is_volume = session.volume.grid.spatial_ndim == 3
        self._planes.text = "Three sections" if is_volume else "Turned view"
        for box in self._angles[1:]:
            box.enabled = is_volume
        self._turn.native.setVisible(sections.planes or any(sections.angles))
        self._reset.enabled = any(sections.angles)
        self.dock.sync(session)


def _angle_box(axis: str) -> FloatSpinBox:
    box = forms.field(
        FloatSpinBox(min=-360, max=360, step=0.5),
        f"rotate_{axis}",
        f"The turn about {axis}, in degrees. The sections turn about z first, then about\n"
        "their new y, and then about their new x. An export can use the same angles.",
    )
    native = box.native
    native.setDecimals(2)
    native.setPrefix(f"{axis} ")
    native.setSuffix("°")
    native.setKeyboardTracking(False)
    native.setButtonSymbols(QAbstractSpinBox.ButtonSymbols.NoButtons)
    native.setAlignment(Qt.AlignmentFlag.AlignCenter)
    native.setStyleSheet("min-width: 64px; max-width: 64px; padding: 1px 0;")
    return box
