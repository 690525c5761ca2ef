"""Before and after."""

from __future__ import annotations

from haartv.napari.control.hints import ORIGINAL_KEY
from haartv.napari.control.session import Session
from haartv.napari.control.workbench import Workbench
from haartv.napari.widgets.parts import Panel, button, check_box, column, row, silenced, slider

_DIVIDER_STEPS = 1000


class ComparePanel(Panel):
    def __init__(self, bench: Workbench) -> None:
        super().__init__(bench)
        hold = button(
            f"Hold for the original  ({ORIGINAL_KEY})",
            "hold_original",
            f"The original shows while this button or the {ORIGINAL_KEY} key is down.",
        )
        self._split = check_box(
            "Split view",
            "split",
            "Show the original on one side of a divider, and the result on the other.",
        )
        self._divider = slider(
            0, _DIVIDER_STEPS, "divider", "Move the divider. It can be dragged on the image too."
        )
        self._removed = check_box(
            "Removed noise",
            "removed",
            "The original minus the result. Any structure that shows here has been lost.",
        )
        column(self, hold, row(self._split, self._divider, stretch=self._divider), self._removed)
        self.act(hold.pressed, lambda s: s.show_original(True))
        self.act(hold.released, lambda s: s.show_original(False))
        self.act(self._split.toggled, lambda s: s.split.enable(self._split.isChecked()))
        self.act(self._removed.toggled, lambda s: s.removed.enable(self._removed.isChecked()))
        self.act(
            self._divider.valueChanged,
            lambda s: s.split.move(self._divider.value() / _DIVIDER_STEPS),
        )

    def sync(self, session: Session) -> None:
        with silenced(self._split, self._divider, self._removed):
            self._split.setChecked(session.split.enabled)
            self._divider.setValue(round(session.split.fraction * _DIVIDER_STEPS))
            self._removed.setChecked(session.removed.enabled)
        self._divider.setEnabled(session.split.enabled)
