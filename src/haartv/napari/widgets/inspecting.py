"""Gradients, sections, coefficients and the region in 3D."""

from __future__ import annotations

from qtpy.QtWidgets import QWidget

from haartv.napari.control.session import Session
from haartv.napari.control.workbench import Workbench
from haartv.napari.live.pictures import Picture
from haartv.napari.widgets.parts import (
    Panel,
    check_box,
    column,
    combo,
    form,
    label,
    row,
    silenced,
    slider,
)
from haartv.napari.widgets.sections import SectionsDock

_BUDGETS = (16, 32, 64, 128, 256, 512)  # MB


class InspectPanel(Panel):
    def __init__(self, bench: Workbench) -> None:
        super().__init__(bench)
        self.sections = SectionsDock(bench)
        self._gradient = check_box(
            "Gradient magnitude", "gradient", "Lay the edges that survive λ over the image."
        )
        self._threshold = slider(0, 95, "gradient_threshold", "Hide the weaker gradients.")
        self._gamma = slider(20, 200, "gradient_gamma", "Left brightens the faint gradients.")
        self._gradient_options = QWidget()
        options = form(self._gradient_options)
        options.setContentsMargins(22, 0, 0, 2)
        options.addRow("Threshold", self._threshold)
        options.addRow("Gamma", self._gamma)

        self._arrows = check_box(
            "Gradient arrows", "arrows", "The strongest gradient of each patch of the view."
        )
        self._planes = check_box(
            "Three sections",
            "sections",
            "xy, xz and yz through the cursor. Click the image or a section to move it.",
        )
        self._coefficients = check_box(
            "Coefficients", "coefficients", "Which details near the cursor survive λ."
        )

        self._detail = check_box(
            "Region in 3D", "detail", "The region, as fine as the budget allows, in the overview."
        )
        self._picture = combo(
            (("Voxels", Picture.VOXELS.name), ("Gradient", Picture.GRADIENT.name)),
            "detail_picture",
            "What to render inside the region.",
        )
        self._budget = combo(
            ((f"{size} MB", size) for size in _BUDGETS),
            "detail_budget",
            "How much graphics memory the region may take.",
        )
        self._level = label(name="detail_level", quiet=True)
        self._detail_options = QWidget()
        detail_layout = column(self._detail_options, row(self._picture, self._budget), self._level)
        detail_layout.setContentsMargins(22, 0, 0, 0)
        column(
            self,
            *(self._gradient, self._gradient_options, self._arrows),
            *(self._planes, self._coefficients, self._detail, self._detail_options),
        )

        self.act(self._gradient.toggled, lambda s: s.gradient.enable(self._gradient.isChecked()))
        self.act(self._arrows.toggled, lambda s: s.arrows.enable(self._arrows.isChecked()))
        self.act(self._detail.toggled, lambda s: s.detail.enable(self._detail.isChecked()))
        for signal in (self._threshold.valueChanged, self._gamma.valueChanged):
            self.act(signal, self._adjust_gradient)
        for signal in (self._planes.toggled, self._coefficients.toggled):
            self.act(signal, self._choose_sections)
        for signal in (self._picture.currentIndexChanged, self._budget.currentIndexChanged):
            self.act(signal, self._choose_detail)

    def sync(self, session: Session) -> None:
        gradient, detail, sections = session.gradient, session.detail, session.sections
        ticks = {
            self._gradient: gradient.enabled,
            self._arrows: session.arrows.enabled,
            self._planes: sections.planes,
            self._coefficients: sections.coefficients,
            self._detail: detail.enabled,
        }
        with silenced(*ticks, self._threshold, self._gamma, self._picture, self._budget):
            for box, ticked in ticks.items():
                box.setChecked(ticked)
            self._threshold.setValue(round(100 * gradient.threshold))
            self._gamma.setValue(round(100 * gradient.gamma))
            self._picture.setCurrentIndex(self._picture.findData(detail.picture.name))
            self._budget.setCurrentIndex(self._budget.findData(detail.budget // 10**6))
        self._gradient_options.setVisible(gradient.enabled)
        self._detail_options.setVisible(detail.enabled)
        for box in (self._detail, self._planes):
            box.setEnabled(session.volume.grid.spatial_ndim == 3)
        if detail.enabled:
            self._level.setText(detail.status)
        self.sections.sync(session)

    def _adjust_gradient(self, session: Session) -> None:
        session.gradient.adjust(self._threshold.value() / 100, self._gamma.value() / 100)

    def _choose_sections(self, session: Session) -> None:
        session.sections.choose(self._planes.isChecked(), self._coefficients.isChecked())

    def _choose_detail(self, session: Session) -> None:
        budget = self._budget.currentData() * 10**6
        session.detail.choose(Picture[self._picture.currentData()], budget)
