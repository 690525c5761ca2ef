"""The Export button and its options."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

from qtpy.QtCore import Qt
from qtpy.QtGui import QShowEvent
from qtpy.QtWidgets import QApplication, QFileDialog, QWidget

from haartv.formats.writers import FORMATS
from haartv.napari.control.exporting import Output, completed
from haartv.napari.control.session import Session
from haartv.napari.control.workbench import Workbench
from haartv.napari.mainloop import inform
from haartv.napari.widgets import forms
from haartv.napari.widgets.parts import Panel, TaskBar, button, column, label
from haartv.text import values

_TYPES = ("uint8", "uint16", "int16", "uint32", "int32", "float32", "float64")
_DEFAULT, _FROM_CONTRAST = "default", "contrast"  # two more entries of the list of types
_COARSEST_LEVEL = 8
_FILTERS = {f"{f.label} (*{' *'.join(f.suffixes)})": f.suffixes[0] for f in FORMATS}


def ask_and_export(parent: QWidget, session: Session, output: Output) -> None:
    """Let the user name the file, and start to write it."""
    exporter = session.exporter
    name, kind = QFileDialog.getSaveFileName(
        parent,
        f"Export {exporter.summary_of(output)}",
        str(exporter.proposed_path_of(output)),
        ";;".join(_FILTERS),
        next(kind for kind, suffix in _FILTERS.items() if suffix == output.suffix),
    )
    if name and not session.closed:
        path = completed(Path(name), _FILTERS.get(kind, output.suffix))
        asked = path == Path(name) and path.is_file()  # by the dialog, about replacing it
        exporter.export(path, overwrite=asked, output=output)


class ExportBar(Panel):
    def __init__(self, bench: Workbench) -> None:
        super().__init__(bench)
        self._export = button("Export…", "export", "Write the denoised region to a file.")
        self._export.setProperty("main", True)
        self._summary = label(name="export_size", quiet=True)
        self._summary.setAlignment(Qt.AlignmentFlag.AlignHCenter)
        self._progress = TaskBar("export")
        column(self, self._export, self._progress, self._summary, spacing=4)
        self.act(self._export.clicked, lambda s: ask_and_export(self, s, s.exporter.output))

    def sync(self, session: Session) -> None:
        self._summary.setText(session.exporter.summary)
        self._export.setVisible(session.exporter.task.label is None)
        self._progress.sync(session.exporter.task)


class ExportPanel(Panel):
    def __init__(self, bench: Workbench) -> None:
        super().__init__(bench)
        self._make_fields()
        self._form = forms.form(
            *(self._quantity, self._level, self._dtype, self._suffix, self._fill, self._turned)
        )
        self._buttons = forms.side_by_side(self._as_layer, self._copy)
        self._notes = label(name="export_notes", quiet=True)
        column(self, self._form.native, self._notes, self._buttons.native)
        for field in (self._quantity, self._level, self._dtype, self._suffix, self._turned):
            self.act(field.changed, self._choose)
        self.act(self._fill.native.editingFinished, self._choose_fill)
        self.act(self._as_layer.changed, lambda s: s.exporter.add_layer())
        self.act(self._copy.changed, lambda s: s.exporter.command(_copy_to_clipboard))

    def _make_fields(self) -> None:
        self._quantity = forms.choice(
            "Content",
            [("Denoised voxels", "voxels"), ("Gradient magnitude", "gradient"), ("Mask", "mask")],
            "export_quantity",
            "The gradient is in grey values per unit of length, on cells of two voxels or more.\n"
            "The mask is 1 where the denoised value reaches the threshold of the Measure panel.",
        )
        coarse = [(f"{k}: binned {2**k}×", k) for k in range(1, _COARSEST_LEVEL + 1)]
        self._level = forms.choice(
            "Level",
            [("0: full resolution", 0), *coarse],
            "export_level",
            "At a coarser level, each value is the mean of a block of denoised voxels.",
        )
        special = [("Default", _DEFAULT), ("8-bit, by contrast limits", _FROM_CONTRAST)]
        self._dtype = forms.choice(
            "Type",
            [*special, *((name, name) for name in _TYPES)],
            "export_dtype",
            "By default the file has the type of the source. A gradient has floats.\n"
            "With 8-bit, the layer's contrast limits become 0 and 255.",
        )
        self._suffix = forms.choice(
            "Format",
            [(kind.label, kind.suffixes[0]) for kind in FORMATS],
            "export_suffix",
            "The kind of file to write.",
        )
        self._fill = forms.text(
            "Fill",
            "export_fill",
            "The number that is written for missing voxels,\n"
            "and where a turned region reaches past the scan.",
            "NaN, or 0 in integers",
        )
        self._turned = forms.tick(
            "",
            "export_turned",
            "Resample the region along the axes of the sections. Turn the sections first.",
        )
        self._as_layer = forms.push(
            "Add as layer",
            "add_layer",
            "Put the result in memory for other plugins. It is neither rounded nor turned.",
        )
        self._copy = forms.push(
            "Copy command", "copy_command", "Copy the haartv command that writes the same file."
        )

    def sync(self, session: Session) -> None:
        exporter, output = session.exporter, session.exporter.output
        if self.isVisible():
            exporter.update_plan()
        forms.show_value(self._quantity, output.quantity)
        forms.show_value(self._level, output.level)
        forms.show_value(
            self._dtype, _FROM_CONTRAST if output.windowed else output.dtype or _DEFAULT
        )
        forms.show_value(self._suffix, output.suffix)
        if not self._fill.native.isModified():  # by typing that is not finished
            forms.show_value(self._fill, "" if output.fill is None else f"{output.fill:.15g}")
        angles = ", ".join(f"{angle:.4g}°" for angle in exporter.angles or ())
        self._turned.text = f"Turned by {angles}" if angles else "Turned like the sections"
        self._turned.enabled = bool(angles)
        forms.show_value(self._turned, output.turned and bool(angles))
        self._notes.setText("\n".join(exporter.notes))
        self._notes.setVisible(bool(exporter.notes))
        self._as_layer.enabled = exporter.task.label is None

    def showEvent(self, event: QShowEvent | None) -> None:
        if self.bench.current is not None:
            self.sync(self.bench.current)

    def _choose(self, session: Session) -> None:
        quantity, dtype = self._quantity.value, self._dtype.value
        if quantity == "mask" != session.exporter.output.quantity:
            dtype = _DEFAULT  # the type of the grey values would only make a mask larger
        session.exporter.choose(
            replace(
                session.exporter.output,
                quantity=quantity,
                level=self._level.value,
                dtype={_DEFAULT: None, _FROM_CONTRAST: "uint8"}.get(dtype, dtype),
                windowed=dtype == _FROM_CONTRAST and quantity == "voxels",
                suffix=self._suffix.value,
                turned=self._turned.value or not session.exporter.angles,
            )
        )

    def _choose_fill(self, session: Session) -> None:
        self._fill.native.setModified(False)
        fill = values.number(text) if (text := self._fill.value.strip()) else None
        session.exporter.choose(replace(session.exporter.output, fill=fill))


def _copy_to_clipboard(command: str) -> None:
    if (clipboard := QApplication.clipboard()) is not None:
        clipboard.setText(command)
        inform(f"Copied: {command}")
