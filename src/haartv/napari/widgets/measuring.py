"""The Measure panel: did the denoising help?"""

from __future__ import annotations

from qtpy.QtGui import QHideEvent, QShowEvent

from haartv.analysis.threshold import round_to_step
from haartv.napari.control.exporting import Output
from haartv.napari.control.histograms import Histograms
from haartv.napari.control.mask import Mask
from haartv.napari.control.profile import Profile
from haartv.napari.control.readings import readings
from haartv.napari.control.session import Session
from haartv.napari.control.workbench import Workbench
from haartv.napari.mainloop import reported
from haartv.napari.widgets import forms
from haartv.napari.widgets.exporting import ask_and_export
from haartv.napari.widgets.measure_plots import HistogramPlot, ProfilePlot
from haartv.napari.widgets.parts import Panel, TaskBar, column, label, row
from haartv.text import measures, values

_STEPS_ACROSS = 500  # a dragged threshold is rounded to about this part of the plot's width


class MeasurePanel(Panel):
    def __init__(self, bench: Workbench) -> None:
        super().__init__(bench)
        self._histogram, self._profile = HistogramPage(bench), ProfilePage(bench)
        tabs = (
            ("Histogram", "show_histogram", "The region's grey values, a threshold and its mask."),
            ("Line profile", "show_profile", "The grey values along a line that you draw."),
        )
        first, second = (forms.push(*tab, checkable=True) for tab in tabs)
        self._tabs = forms.side_by_side(first, second)
        column(self, self._tabs.native, self._histogram, self._profile, spacing=2)
        for tab, page in ((first, self._histogram), (second, self._profile)):
            page.hide()
            tab.native.setAutoExclusive(True)
            tab.native.toggled.connect(page.setVisible)
        first.native.setChecked(True)

    def sync(self, session: Session) -> None:
        self._histogram.sync(session)
        self._profile.sync(session)


class HistogramPage(Panel):
    def __init__(self, bench: Workbench) -> None:
        super().__init__(bench)
        self._counted: Histograms | None = None
        self._plot = HistogramPlot()
        self._figures = label(name="statistics")
        self._basis = label(name="statistics_basis", quiet=True)
        self._fraction = label(name="fraction")
        self._progress = TaskBar("count")
        self._make_fields()
        self._threshold_row = forms.side_by_side(
            self._masking, self._threshold, self._automatic, wide=self._threshold
        )
        self._ways_out = forms.side_by_side(self._as_labels, self._export)
        self._basis_row = row(self._basis, self._count.native, stretch=self._basis)
        column(
            self,
            *(self._plot, self._figures, self._basis_row, self._progress),
            *(self._threshold_row.native, self._fraction, self._ways_out.native),
            spacing=2,
        )
        self._plot.pointed.connect(self._drag)
        self.act(self._masking.changed, lambda s: s.companion(Mask).enable(self._masking.value))
        self.act(self._threshold.native.editingFinished, self._take_typed)
        self.act(self._automatic.changed, self._toggle_automatic)
        self.act(self._count.changed, self._count_every_voxel)
        self.act(self._as_labels.changed, lambda s: s.exporter.add_layer(_mask_output(s)))
        self.act(self._export.changed, lambda s: ask_and_export(self, s, _mask_output(s)))

    def _make_fields(self) -> None:
        self._count = forms.push(
            "Count all",
            "count_all",
            "Read every voxel of the region, for the exact mean, deviation and fraction.",
        )
        self._masking = forms.tick(
            "Threshold", "mask", "Tint the voxels of the region that reach this grey value."
        )
        self._threshold = forms.text(
            "", "threshold", "Type a grey value, or drag on the histogram.", "none"
        )
        self._automatic = forms.push(
            "Auto",
            "threshold_auto",
            "Separate the dark voxels from the bright ones by Otsu's method, and follow λ.",
            checkable=True,
        )
        self._as_labels = forms.push(
            "Add as Labels", "add_labels", "Put the region's mask in memory, for other plugins."
        )
        self._export = forms.push(
            "Export mask…",
            "export_mask",
            "Write a file with 1 where the denoised value reaches the threshold, and 0 elsewhere.",
        )

    def sync(self, session: Session) -> None:
        self._count_for(session if self.isVisible() else None)
        if not self.isVisible():
            return
        histograms, mask = session.companion(Histograms), session.companion(Mask)
        before, after, threshold = histograms.before, histograms.after, mask.threshold
        if before is None or after is None or not before.values.size:
            waiting = "The count failed." if histograms.failed else "Counting…"
            self._plot.clear("The region holds no data." if before else waiting)
        else:
            self._plot.display(before, after, threshold if mask.enabled else None)
        forms.show_value(self._masking, mask.enabled)
        if not self._threshold.native.isModified():  # by typing that is not finished
            forms.show_value(self._threshold, "" if threshold is None else f"{threshold:.12g}")
        self._automatic.native.setChecked(mask.enabled and mask.chosen is None)

        found = readings(histograms, threshold)
        self._figures.setText(found.figures)
        self._basis.setText(found.basis)
        self._fraction.setText(found.fraction)
        counting = histograms.counting.label is not None
        self._basis_row.setVisible(not counting)
        self._count.visible = found.sampled
        self._progress.sync(histograms.counting)
        is_known = mask.settled_threshold is not None
        self._ways_out.enabled = is_known and session.exporter.task.label is None

    def showEvent(self, event: QShowEvent | None) -> None:
        if self.bench.current is not None:
            with reported():
                self.sync(self.bench.current)

    def hideEvent(self, event: QHideEvent | None) -> None:
        self._count_for(None)

    def _count_for(self, session: Session | None) -> None:
        """Only the volume whose histogram is on the screen is counted."""
        histograms = session.companion(Histograms) if session and not session.closed else None
        earlier, self._counted = self._counted, histograms
        if earlier is not None and earlier is not histograms:
            earlier.want("panel", False)
        if histograms is not None:
            histograms.want("panel", True)

    def _drag(self, value: float) -> None:
        if self.bench.current is not None and self._plot.axes is not None:
            across = self._plot.axes[0]
            step = (across.high - across.low) / _STEPS_ACROSS
            self._threshold.native.setModified(False)
            with reported():
                self.bench.current.companion(Mask).choose(round_to_step(value, step))

    def _take_typed(self, session: Session) -> None:
        if self._threshold.native.isModified():
            self._threshold.native.setModified(False)
            text = self._threshold.value.strip()
            automatic = text.lower() in ("", "auto")
            session.companion(Mask).choose(None if automatic else values.number(text))

    def _toggle_automatic(self, session: Session) -> None:
        """Switching Auto off keeps the value that it has found."""
        mask = session.companion(Mask)
        mask.choose(None if self._automatic.native.isChecked() else mask.threshold)

    def _count_every_voxel(self, session: Session) -> None:
        session.companion(Histograms).count_every_voxel(session.companion(Mask).threshold)


class ProfilePage(Panel):
    def __init__(self, bench: Workbench) -> None:
        super().__init__(bench)
        self._plot = ProfilePlot()
        self._length = label(name="profile_length")
        self._draw = forms.push(
            "Draw a line", "profile_draw", "Then drag on the image. Esc cancels.", checkable=True
        )
        self._remove = forms.push("Remove it", "profile_remove", "Take the line off the image.")
        self._buttons = forms.side_by_side(self._draw, self._remove)
        column(self, self._plot, self._length, self._buttons.native, spacing=4)
        self.act(
            self._draw.changed,
            lambda _: bench.gestures.arm("line" if self._draw.native.isChecked() else None),
        )
        self.act(self._remove.changed, lambda s: s.companion(Profile).enable(False))

    def sync(self, session: Session) -> None:
        profile, grid = session.companion(Profile), session.volume.grid
        if (trace := profile.trace) is None:
            self._plot.clear("Reading…" if profile.enabled else "Draw a line across an edge.")
        else:
            self._plot.display(trace, measures.length_unit(grid))
            self._length.setText(f"Length: {measures.length(trace.length, grid)}")
        self._length.setVisible(trace is not None)
        self._draw.native.setChecked(self.bench.gestures.armed == "line")
        self._remove.enabled = profile.enabled


def _mask_output(session: Session) -> Output:
    """The mask as it is shown, turned if the sections are, in the format of the export form."""
    return Output(quantity="mask", suffix=session.exporter.output.suffix)
