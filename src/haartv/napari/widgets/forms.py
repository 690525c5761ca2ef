"""magicgui's fields and containers, named and sized like the rest of our docks."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, TypeVar

from magicgui.widgets import CheckBox, ComboBox, Container, LineEdit, PushButton, Widget
from qtpy.QtCore import QEvent, QObject
from qtpy.QtWidgets import QComboBox, QLabel, QSizePolicy, QWidget

from haartv.napari.widgets.parts import named

Field = TypeVar("Field", bound=Widget)
_SPACING = 6


def field(widget: Field, name: str, tip: str) -> Field:
    """Give a magicgui widget its Qt object name and its tooltip."""
    named(widget.native, name, tip)
    return widget


def choice(caption: str, choices: Iterable[tuple[str, Any]], name: str, tip: str) -> ComboBox:
    """None must not be among the values: magicgui would not report that it was chosen."""
    made = field(ComboBox(label=caption, choices=list(choices)), name, tip)
    # Otherwise its longest entry would widen the dock.
    made.native.setSizeAdjustPolicy(
        QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon
    )
    made.native.setMinimumContentsLength(4)
    return made


def text(caption: str, name: str, tip: str, placeholder: str = "") -> LineEdit:
    made = field(LineEdit(label=caption), name, tip)
    made.native.setPlaceholderText(placeholder)
    return made


def tick(caption: str, name: str, tip: str) -> CheckBox:
    return field(CheckBox(text=caption), name, tip)


def push(caption: str, name: str, tip: str, checkable: bool = False) -> PushButton:
    made = field(PushButton(text=caption), name, tip)
    made.native.setCheckable(checkable)
    return made


def side_by_side(*widgets: Widget, caption: str = "", wide: Widget | None = None) -> Container[Any]:
    """One row. If one widget is ``wide``, the others take only the room that they need."""
    for widget in widgets:
        if wide is not None and widget is not wide:
            widget.native.setSizePolicy(QSizePolicy.Policy.Fixed, QSizePolicy.Policy.Fixed)
    return _tight(Container(widgets=widgets, layout="horizontal", labels=False, label=caption))


def form(*widgets: Widget) -> Container[Any]:
    """Rows with their captions on the left. Keep a reference to it as long as it is shown."""
    made = _tight(Container(widgets=widgets))
    _CaptionLiner(made.native, [widget.label for widget in widgets])
    return made


def show_value(widget: Any, value: Any) -> None:
    """Set a field without reporting it as the user's change."""
    if widget.value != value:
        with widget.changed.blocked():
            widget.value = value


class _CaptionLiner(QObject):
    """Gives a form's captions one width. That waits for napari's font, which comes on showing."""

    def __init__(self, holder: QWidget, texts: list[str]) -> None:
        super().__init__(holder)  # type: ignore[arg-type]  # the stubs want one type for both
        self._captions = [found for found in holder.findChildren(QLabel) if found.text() in texts]
        holder.installEventFilter(self)  # type: ignore[arg-type]

    def eventFilter(self, watched: QObject | None, event: QEvent | None) -> bool:
        if event is not None and event.type() == QEvent.Type.Show:
            widest = max((caption.sizeHint().width() for caption in self._captions), default=0)
            for caption in self._captions:
                caption.setFixedWidth(widest)
        return False


def _tight(container: Container[Any]) -> Container[Any]:
    container.margins = (0, 0, 0, 0)
    container.native.layout().setSpacing(_SPACING)
    return container
