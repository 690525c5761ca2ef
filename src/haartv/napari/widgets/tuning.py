"""The curve, the noise sample, and the settings that few need."""

from __future__ import annotations

from pathlib import Path

from qtpy.QtGui import QHideEvent, QShowEvent
from qtpy.QtWidgets import QFileDialog, QSpinBox

from haartv.errors import HaarTVError
from haartv.napari.control.session import Session
from haartv.napari.control.workbench import Workbench
from haartv.napari.widgets.curve import CurvePlot
from haartv.napari.widgets.parts import Panel, button, column, combo, label, named, row, silenced
from haartv.settings import MAX_LEVEL
from haartv.text.settings_file import read_settings, write_settings

_SETTINGS_FILES = "Settings (*.json)"


class TuningPanel(Panel):
    def __init__(self, bench: Workbench) -> None:
        super().__init__(bench)
        self._plot = CurvePlot()
        self._sampled = label("The curves come from a sample.", "sampled", True)
        self._noise = button(
            "Auto from a uniform patch",
            "auto_patch",
            "Drag a rectangle over one material. The noise is measured there.",
            checkable=True,
        )
        self._weights = combo(
            (("Paper", "paper"), ("ROF", "rof")),
            "weights",
            "How Vector shares λ among the levels.\nWith ROF, λ is the weight of the TV term.",
        )
        self._depth = named(
            QSpinBox(),
            "depth",
            "The number of levels that are denoised, counted from the finest.\n"
            "Adaptive has no levels.",
        )
        self._depth.setRange(1, MAX_LEVEL)
        self._depth.setPrefix("depth ")
        self._depth.setKeyboardTracking(False)
        save = button(
            "Save settings…",
            "save_settings",
            "Write λ, the settings and the region to a file that the haartv command reads too.\n"
            "An automatic λ is saved as automatic, and is found again for each scan.",
        )
        load = button("Load settings…", "load_settings", "Read settings from a file.")
        caption = label("Weights")
        caption.setWordWrap(False)
        rows = row(caption, self._weights, self._depth, stretch=self._weights), row(save, load)
        column(self, self._plot, self._sampled, self._noise, *rows)

        self._plot.pointed.connect(self._set_lambda)
        self.act(
            self._noise.toggled,
            lambda _: bench.gestures.arm("noise" if self._noise.isChecked() else None),
        )
        self.act(
            self._weights.currentIndexChanged,
            lambda s: s.change_settings(weights=self._weights.currentData()),
        )
        self.act(self._depth.valueChanged, lambda s: s.change_settings(depth=self._depth.value()))
        self.act(save.clicked, self._save)
        self.act(load.clicked, self._load)

    def sync(self, session: Session) -> None:
        session.tuning.want_curve(self.isVisible())
        curve, settings = session.tuning.curve, session.recipe.settings
        placeholder = "The curve failed." if session.tuning.curve_failed else "Computing…"
        self._plot.display(curve, session.recipe.lam, placeholder)
        self._sampled.setVisible(curve is not None and bool(curve.sampled))
        with silenced(self._noise, self._weights, self._depth):
            self._noise.setChecked(self.bench.gestures.armed == "noise")
            named_weights = isinstance(settings.weights, str)
            index = self._weights.findData(settings.weights) if named_weights else -1
            self._weights.setCurrentIndex(index)
            if self._depth.value() != settings.depth:
                self._depth.setValue(settings.depth)
        method = settings.traits
        self._weights.setEnabled(not (method.filter_module or method.componentwise))
        self._depth.setEnabled(named_weights and method.has_levels)

    def showEvent(self, event: QShowEvent | None) -> None:
        if self.bench.current is not None:
            self.sync(self.bench.current)

    def hideEvent(self, event: QHideEvent | None) -> None:
        if self.bench.current is not None:
            self.bench.current.tuning.want_curve(False)

    def _set_lambda(self, lam: float) -> None:
        if self.bench.current is not None:
            self.bench.current.change(lam=float(f"{lam:.3g}"))

    def _save(self, session: Session) -> None:
        proposed = session.exporter.proposed_path.with_name("settings.json")
        path, _ = QFileDialog.getSaveFileName(self, "Save settings", str(proposed), _SETTINGS_FILES)
        if path:
            file = Path(path if Path(path).suffix else f"{path}.json")
            if file != Path(path) and file.exists():  # the dialog has not asked about this one
                raise HaarTVError(f"{file} already exists. Choose it by its full name.")
            write_settings(file, session.tuning.saved)

    def _load(self, session: Session) -> None:
        folder = session.exporter.proposed_path.parent
        path, _ = QFileDialog.getOpenFileName(self, "Load settings", str(folder), _SETTINGS_FILES)
        if path:
            session.tuning.restore(read_settings(path), path)
