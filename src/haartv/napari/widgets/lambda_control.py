"""A logarithmic slider and a number box that hold one λ."""

from __future__ import annotations

import math
import re

from qtpy.QtCore import Qt, Signal
from qtpy.QtWidgets import QLineEdit, QWidget

from haartv.errors import HaarTVError
from haartv.napari.mainloop import reported
from haartv.napari.widgets.parts import column, label, named, on, row, silenced, slider
from haartv.settings import check_lambda

_STEPS = 400  # step 0 stands for λ = 0


class LambdaControl(QWidget):
    """The value is exact, and may lie beyond the slider's range."""

    valueChanged = Signal(float)

    def __init__(self, beside: QWidget) -> None:
        super().__init__()
        named(self, "lam", "The strength of the denoising.")
        self._value, self._range = 0.0, (1.0, 1e4)
        self.box = named(QLineEdit("0"), "lam_box", "Type any λ, such as 250 or 1e-7. 0 is off.")
        self.box.setAlignment(Qt.AlignmentFlag.AlignRight)
        self.slider = slider(
            0, _STEPS, "lam_slider", "Drag right to remove more noise. The far left is off."
        )
        self.slider.setMinimumHeight(22)
        self.slider.setPageStep(_STEPS // 20)
        self.caption = label("λ")
        column(self, row(self.caption, self.box, beside, stretch=self.box), self.slider)
        on(self.slider.valueChanged, self._slid)
        on(self.box.editingFinished, self._typed)

    def value(self) -> float:
        return self._value

    def setValue(self, value: float) -> None:
        with reported():
            self._set(check_lambda(value))

    def display(self, value: float, lambda_range: tuple[float, float] | None) -> None:
        """Show a value without announcing it, and without disturbing a user who is typing."""
        if (value, lambda_range or self._range) != (self._value, self._range):
            self._value, self._range = value, lambda_range or self._range
            self._draw()

    def _set(self, value: float) -> None:
        self._value = value
        self._draw()
        self.valueChanged.emit(value)

    def _slid(self) -> None:
        low, high = self._range
        step = self.slider.value()
        exact = low * (high / low) ** ((step - 1) / (_STEPS - 1))
        self._set(float(f"{exact:.3g}") if step else 0.0)

    def _typed(self) -> None:
        if self.box.isModified():
            text = self.box.text().strip()
            self._draw()
            if re.fullmatch(r"[1-9]\d{0,2},\d{3}", text):
                raise HaarTVError(f"{text} can be read in two ways. Write λ with no comma.")
            self._set(check_lambda(text.replace(",", ".")))

    def _draw(self) -> None:
        self.box.setText(f"{self._value:.8g}")
        low, high = self._range
        step = 0
        if self._value > 0:
            share = (math.log(self._value) - math.log(low)) / math.log(high / low)
            step = 1 + round(min(max(share, 0), 1) * (_STEPS - 1))
        if not self.slider.isSliderDown():
            with silenced(self.slider):
                self.slider.setValue(step)
