"""Small pieces that the widgets are built from."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING, Any, TypeVar

from qtpy.QtCore import Qt, Signal
from qtpy.QtWidgets import (
    QCheckBox,
    QComboBox,
    QFormLayout,
    QHBoxLayout,
    QLabel,
    QProgressBar,
    QPushButton,
    QSlider,
    QVBoxLayout,
    QWidget,
)
from superqt.utils import signals_blocked

from haartv.napari.control.task import Task
from haartv.napari.mainloop import reported

if TYPE_CHECKING:
    from haartv.napari.control.session import Session
    from haartv.napari.control.workbench import Workbench

Widget = TypeVar("Widget", bound=QWidget)


def named(widget: Widget, name: str, tip: str) -> Widget:
    widget.setObjectName(name)
    widget.setToolTip(tip)
    # Napari's keys go on working after a click, as the canvas keeps the focus.
    if isinstance(widget, QPushButton | QCheckBox | QComboBox):
        widget.setFocusPolicy(Qt.FocusPolicy.TabFocus)
    return widget


def button(text: str, name: str, tip: str, checkable: bool = False) -> QPushButton:
    made = named(QPushButton(text), name, tip)
    made.setCheckable(checkable)
    return made


def check_box(text: str, name: str, tip: str) -> QCheckBox:
    return named(QCheckBox(text), name, tip)


def combo(choices: Iterable[tuple[str, Any]], name: str, tip: str) -> QComboBox:
    made = named(QComboBox(), name, tip)
    made.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
    made.setMinimumContentsLength(2)
    for text, value in choices:
        made.addItem(text, value)
    return made


def slider(low: int, high: int, name: str, tip: str) -> QSlider:
    made = named(QSlider(Qt.Orientation.Horizontal), name, tip)
    made.setRange(low, high)
    return made


def label(text: str = "", name: str = "", quiet: bool = False) -> QLabel:
    """A wrapping label that never takes its text for markup."""
    made = QLabel(text)
    made.setObjectName(name)
    made.setTextFormat(Qt.TextFormat.PlainText)
    made.setWordWrap(True)
    made.setMinimumWidth(40)  # or a long path would widen the dock
    made.setProperty("quiet", quiet)
    return made


def restyle(widget: QWidget, name: str, value: bool) -> None:
    """Set a property that the dock's style sheet looks at."""
    if bool(widget.property(name)) != value and (style := widget.style()) is not None:
        widget.setProperty(name, value)
        style.unpolish(widget)
        style.polish(widget)


def row(*widgets: QWidget, stretch: QWidget | None = None) -> QWidget:
    holder = QWidget()
    layout = QHBoxLayout(holder)
    layout.setContentsMargins(0, 0, 0, 0)
    layout.setSpacing(6)
    for widget in widgets:
        layout.addWidget(widget, int(stretch is None or widget is stretch))
    return holder


def form(holder: QWidget) -> QFormLayout:
    layout = QFormLayout(holder)
    layout.setContentsMargins(0, 0, 0, 0)
    layout.setSpacing(6)
    layout.setFieldGrowthPolicy(QFormLayout.FieldGrowthPolicy.AllNonFixedFieldsGrow)
    return layout


def column(holder: QWidget, *widgets: QWidget, spacing: int = 6) -> QVBoxLayout:
    layout = QVBoxLayout(holder)
    layout.setContentsMargins(0, 0, 0, 0)
    layout.setSpacing(spacing)
    for widget in widgets:
        layout.addWidget(widget)
    return layout


def on(signal: Any, action: Callable[[], object]) -> None:
    """Connect ``action``, showing its failure as a notification."""

    def slot(*_: object) -> None:
        with reported():
            action()

    signal.connect(slot)


@contextmanager
def silenced(*widgets: QWidget) -> Iterator[None]:
    with ExitStack() as stack:
        for widget in widgets:
            stack.enter_context(signals_blocked(widget))
        yield


class Panel(QWidget):
    """Controls that show the current session, and act on it."""

    def __init__(self, bench: Workbench) -> None:
        super().__init__()
        self.bench = bench

    def sync(self, session: Session) -> None:
        raise NotImplementedError

    def act(self, signal: Any, action: Callable[[Session], object]) -> None:
        """Run ``action`` on ``signal``. After a refusal the controls go back to the truth."""

        def run() -> None:
            if (session := self.bench.current) is not None:
                try:
                    action(session)
                except Exception:
                    self.sync(session)
                    raise

        on(signal, run)


class Fold(QWidget):
    """A heading that shows or hides its content."""

    toggled = Signal(bool)

    def __init__(self, title: str, name: str, tip: str, content: QWidget) -> None:
        super().__init__()
        self._title, self._body = title, QWidget()
        self.heading = button("", name, tip, checkable=True)
        self.heading.setProperty("heading", True)
        column(self._body, content).setContentsMargins(4, 4, 0, 8)
        column(self, self.heading, self._body, spacing=0)
        self.heading.toggled.connect(self._open)
        self._open(False)

    def _open(self, opened: bool) -> None:
        self.heading.setText(f"{'▾' if opened else '▸'}  {self._title}")
        self._body.setVisible(opened)
        self.toggled.emit(opened)


class TaskBar(QWidget):
    """Progress and Cancel, shown while a task runs."""

    def __init__(self, name: str) -> None:
        super().__init__()
        self._task = Task()
        self._bar = named(QProgressBar(), f"{name}_progress", "How much is done.")
        cancel = button("Cancel", f"{name}_cancel", "Stop. Nothing that existed is lost.")
        on(cancel.clicked, lambda: self._task.cancel())
        self._pace = label(name=f"{name}_pace", quiet=True)
        column(self, row(self._bar, cancel, stretch=self._bar), self._pace, spacing=2)
        self.hide()

    def sync(self, task: Task) -> None:
        self._task = task
        self.setVisible(task.label is not None)
        self._pace.setText(task.pace)
        self._pace.setVisible(bool(task.pace))
        self._bar.setValue(round(100 * (task.fraction or 0)))
        self._bar.setFormat(f"{task.label}…" if task.fraction is None else f"{task.label} %p %")
