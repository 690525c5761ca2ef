"""The Denoise widget."""

from __future__ import annotations

from typing import TYPE_CHECKING

from qtpy.QtCore import Qt, QTimer
from qtpy.QtWidgets import QWidget

from haartv.methods import METHODS
from haartv.napari.background import idle
from haartv.napari.compiling import compiling
from haartv.napari.control.geometry import bring_into_sight
from haartv.napari.control.hints import hint, sparsify_note
from haartv.napari.control.session import Session
from haartv.napari.control.workbench import Workbench
from haartv.napari.internals import make_removal_safe, unproxied
from haartv.napari.reader import PLUGIN, prefer_us_for_stores
from haartv.napari.widgets.comparing import ComparePanel
from haartv.napari.widgets.computer import ComputerPanel
from haartv.napari.widgets.dock import Dock, bring_up
from haartv.napari.widgets.exporting import ExportBar, ExportPanel
from haartv.napari.widgets.hold_key import HoldKey
from haartv.napari.widgets.inspecting import InspectPanel
from haartv.napari.widgets.lambda_control import LambdaControl
from haartv.napari.widgets.measuring import MeasurePanel
from haartv.napari.widgets.parts import (
    Fold,
    Panel,
    button,
    check_box,
    column,
    combo,
    label,
    on,
    restyle,
    row,
    silenced,
)
from haartv.napari.widgets.region import RegionPanel
from haartv.napari.widgets.tuning import TuningPanel

if TYPE_CHECKING:
    from napari import Viewer
    from qtpy.QtGui import QShowEvent

_COMPILING = "Compiling for this computer. It takes up to a minute, the first time only."
_CAPTION_WIDTH = 56
_SLOW_MILLISECONDS = 400


class MainPanel(Panel):
    """The layer, λ, the method and Sparsify."""

    def __init__(self, bench: Workbench) -> None:
        super().__init__(bench)
        self._layers = combo((), "layers", "The image to denoise. Each keeps its own settings.")
        self._auto = button(
            "Auto",
            "auto",
            "Measure the noise in the region, and choose λ for it.\n"
            "This also chooses the best method, unless you have chosen one or ticked Sparsify.",
        )
        self._lam = LambdaControl(self._auto)
        self._method = combo(
            [(method.label, method.name) for method in METHODS.values()],
            "method",
            "\n".join(f"{method.label}: {method.summary}" for method in METHODS.values()),
        )
        self._sparsify = check_box(
            "Sparsify",
            "sparsify",
            "Remove all the details of a cell whose gradient has been shrunk to zero.\n"
            "Only the Vector method does this.",
        )
        self._noise = label(name="noise_found")
        self._ignored = label(name="sparsify_note")
        self._ignored.setProperty("warning", True)
        self._hint = label(name="hint", quiet=True)
        self._hint.setAlignment(Qt.AlignmentFlag.AlignTop)
        captions = label("Layer"), self._lam.caption, label("Method")
        for caption in captions:
            caption.setFixedWidth(_CAPTION_WIDTH)
            caption.setWordWrap(False)
        self._auto.setFixedWidth(84)
        self._sparsify.setFixedWidth(84)
        column(
            self,
            row(captions[0], self._layers, stretch=self._layers),
            self._lam,
            row(captions[2], self._method, self._sparsify, stretch=self._method),
            *(self._ignored, self._noise, self._hint),
            spacing=8,
        )
        self._slow = QTimer(self)
        self._slow.setSingleShot(True)
        self._slow.setInterval(_SLOW_MILLISECONDS)
        self.act(self._slow.timeout, lambda session: self.show_hint(session, waited=True))
        on(self._layers.currentIndexChanged, self._choose_layer)
        on(self._layers.activated, self._choose_layer)  # the same one again, to bring it into sight
        self.act(self._lam.valueChanged, lambda s: s.change(lam=self._lam.value()))
        self.act(self._auto.clicked, lambda s: s.tuning.suggest())
        self.act(
            self._method.currentIndexChanged,
            lambda s: s.change_settings(method=self._method.currentData()),
        )
        self.act(self._method.activated, self._keep_method)
        self.act(
            self._sparsify.toggled,
            lambda s: s.change_settings(sparsify=self._sparsify.isChecked()),
        )

    def showEvent(self, event: QShowEvent | None) -> None:
        # Two lines always, so that nothing below jumps. napari's font is known only by now.
        self._hint.setFixedHeight(2 * self._hint.fontMetrics().lineSpacing() + 6)
        super().showEvent(event)

    def sync(self, session: Session) -> None:
        choices, settings = self.bench.choices, session.recipe.settings
        names = [layer.name for layer in choices]
        with silenced(self._layers, self._method, self._sparsify):
            if names != [self._layers.itemText(at) for at in range(self._layers.count())]:
                self._layers.clear()
                self._layers.addItems(names)
            if session.anchor in choices:
                self._layers.setCurrentIndex(choices.index(session.anchor))
            self._method.setCurrentIndex(self._method.findData(settings.method))
            self._sparsify.setChecked(settings.sparsify)
        self._ignored.setText(sparsify_note(session))
        self._ignored.setVisible(bool(self._ignored.text()))
        self._show_noise(session)
        self._lam.display(session.recipe.lam, session.tuning.lambda_range)
        self._auto.setEnabled(session.tuning.auto.label is None)
        self.show_hint(session)

    def show_hint(self, session: Session, waited: bool = False) -> None:
        instructions = {
            "region": "Drag a rectangle on the image.",
            "line": "Drag a line on the image.",
            "noise": "Drag a rectangle over one uniform material.",
        }
        text = instructions.get(self.bench.gestures.armed or "") or hint(session, waited)
        self._hint.setText(_COMPILING if compiling() else text)
        if not (waited and idle()):  # look again: napari picks its level only as it draws
            self._slow.start()

    def _show_noise(self, session: Session) -> None:
        origins = session.scan.origins
        self._lam.caption.setText("λ, auto" if origins.lambda_is_automatic else "λ")
        found = origins.suggestion
        self._noise.setVisible(found is not None)
        if found is not None:
            self._noise.setText(found.message)
            restyle(self._noise, "warning", found.verdict != "found")

    def _keep_method(self, session: Session) -> None:
        """Picking the method that is already shown is a choice too."""
        session.scan.origins.method_is_chosen = True
        if session.tuning.auto.label:
            session.tuning.repeat_auto()

    def _choose_layer(self) -> None:
        layer = self.bench.choices[self._layers.currentIndex()]
        self.bench.viewer.layers.selection.active = layer
        self.bench.select(layer)
        bring_into_sight(self.bench.viewer, layer)


class DenoiseWidget(Dock):
    def __init__(self, napari_viewer: Viewer) -> None:
        super().__init__(unproxied(napari_viewer), "Denoise")
        prefer_us_for_stores()
        make_removal_safe(self.viewer)
        bench = self.bench = Workbench(self.viewer)
        self._main, tuning, inspect = MainPanel(bench), TuningPanel(bench), InspectPanel(bench)
        folded = (
            (
                "Region",
                "region",
                "Limit the denoising and the export to a box.",
                RegionPanel(bench),
            ),
            ("Compare", "compare", "See what λ changes.", ComparePanel(bench)),
            ("Inspect", "inspect", "Overlays, thick slabs, sections and 3D.", inspect),
            ("Measure", "measure", "Histogram, threshold and line profile.", MeasurePanel(bench)),
            ("Tune", "tune", "Error and TV against λ, and further settings.", tuning),
            (
                "Export options",
                "export",
                "Level, type and format; more ways out.",
                ExportPanel(bench),
            ),
            ("Computer", "computer", "Threads and the size of the cache.", ComputerPanel(bench)),
        )
        folds = QWidget()
        fold_list = column(folds, spacing=0)
        for title, name, tip, panel in folded:
            fold = Fold(title, f"{name}_fold", tip, panel)
            fold_list.addWidget(fold)
            fold.toggled.connect(lambda opened, fold=fold: self._fold_toggled(fold, opened))
        export = ExportBar(bench)
        self._panels = [self._main, export, *(panel for *_, panel in folded)]
        self._controls, self._welcome = QWidget(), self._make_welcome()
        column(self.header, self._main).setContentsMargins(6, 6, 6, 0)
        column(self._controls, export, folds, spacing=4)
        layout = column(self.page, self._welcome, self._controls)
        layout.setContentsMargins(6, 6, 6, 6)
        layout.addStretch()

        self._reveal = QTimer(self)
        self._reveal.setSingleShot(True)
        on(self._reveal.timeout, lambda: self.scroller.ensureWidgetVisible(self._opened, 0, 0))
        bench.changed.connect(self._sync)
        bench.view_changed.connect(self._view_changed)
        bench.painted.connect(self._view_changed)
        HoldKey(self, bench)

        def stop() -> None:
            bench.changed.disconnect()
            bench.view_changed.disconnect()
            bench.painted.disconnect()
            bench.close()
            inspect.sections.close()

        self.stop_with(stop)
        self._sync()

    def _make_welcome(self) -> QWidget:
        viewer = self.viewer
        importing = button("Import a scan…", "begin_import", "Preview and compress a scan.")
        importing.setProperty("main", True)
        sample = button("Open the sample", "begin_sample", "A generated piston with CT-like noise.")
        on(importing.clicked, lambda: bring_up(viewer, "Import"))
        on(sample.clicked, lambda: viewer.open_sample(PLUGIN, "piston"))
        welcome = QWidget()
        text = "To begin, drop a .haartv store on the window, or open any grey image."
        column(welcome, label(text, "welcome"), importing, sample, spacing=10)
        return welcome

    def _fold_toggled(self, fold: Fold, opened: bool) -> None:
        if opened:  # once the layout has grown
            self._opened = fold
            self._reveal.start(50)

    def _sync(self) -> None:
        session = self.bench.current
        self._welcome.setVisible(session is None)
        for part in (self.header, self._controls):
            part.setVisible(session is not None)
        if session is not None:
            for panel in self._panels:
                panel.sync(session)

    def _view_changed(self) -> None:
        if self.bench.current is not None:
            self._main.show_hint(self.bench.current)
