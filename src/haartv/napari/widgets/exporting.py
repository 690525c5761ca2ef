"""The Export button and its options."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from magicgui.widgets import ComboBox
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QApplication, QFileDialog

from haartv.formats.writers import FORMATS
from haartv.napari.control.exporting import Output, completed
from haartv.napari.control.session import Session
from haartv.napari.control.workbench import Workbench
from haartv.napari.mainloop import inform
from haartv.napari.widgets.parts import Panel, TaskBar, button, column, form, label, named, row

_TYPES = ("uint8", "uint16", "int16", "uint32", "int32", "float32", "float64")
# One row for each field of `Output`: its caption, its choices and its tooltip.
_OPTIONS: dict[str, tuple[str, list[tuple[str, Any]], str]] = {
    "quantity": (
        "Content",
        [("Denoised voxels", "voxels"), ("Gradient magnitude", "gradient")],
        "The gradient is in grey values per unit of length, on cells of two voxels or more.",
    ),
    "level": (
        "Level",
        [("0: full resolution", 0), *((f"{k}: binned {2**k}×", k) for k in range(1, 9))],
        "A coarser level holds the block means of the result.",
    ),
    "dtype": (
        "Type",
        [("Default", None), *((name, name) for name in _TYPES)],
        "By default the source's type, rounded and clipped; float32 for a gradient.",
    ),
    "suffix": ("Format", [(f.label, f.suffixes[0]) for f in FORMATS], "The kind of file to write."),
}
_FILTERS = {f"{f.label} (*{' *'.join(f.suffixes)})": f.suffixes[0] for f in FORMATS}


class ExportBar(Panel):
    def __init__(self, bench: Workbench) -> None:
        super().__init__(bench)
        self._export = button("Export…", "export", "Write the denoised region to a file.")
        self._export.setProperty("main", True)
        self._summary = label(name="export_size", quiet=True)
        self._summary.setAlignment(Qt.AlignmentFlag.AlignHCenter)
        self._progress = TaskBar("export")
        column(self, self._export, self._progress, self._summary, spacing=4)
        self.act(self._export.clicked, self._ask_and_export)

    def sync(self, session: Session) -> None:
        self._summary.setText(session.exporter.summary)
        self._export.setVisible(session.exporter.task.label is None)
        self._progress.sync(session.exporter.task)

    def _ask_and_export(self, session: Session) -> None:
        exporter = session.exporter
        name, kind = QFileDialog.getSaveFileName(
            self,
            f"Export {exporter.summary}",
            str(exporter.proposed_path),
            ";;".join(_FILTERS),
            next(kind for kind, suffix in _FILTERS.items() if suffix == exporter.output.suffix),
        )
        if name and not session.closed:
            path = completed(Path(name), _FILTERS.get(kind, exporter.output.suffix))
            asked = path == Path(name) and path.is_file()  # by the dialog, about replacing it
            exporter.export(path, overwrite=asked)


class ExportPanel(Panel):
    def __init__(self, bench: Workbench) -> None:
        super().__init__(bench)
        layout = form(self)
        self._fields = {}
        for name, (caption, choices, tip) in _OPTIONS.items():
            field = self._fields[name] = ComboBox(choices=choices)
            layout.addRow(caption, named(field.native, f"export_{name}", tip))
            self.act(field.changed, self._choose)
        self._as_layer = button(
            "Add as layer", "add_layer", "Put the result in memory, unrounded, for other plugins."
        )
        copy = button("Copy command", "copy_command", "The haartv line that writes the same file.")
        layout.addRow(row(self._as_layer, copy))
        self.act(self._as_layer.clicked, lambda s: s.exporter.add_layer())
        self.act(copy.clicked, self._copy)

    def sync(self, session: Session) -> None:
        for name, field in self._fields.items():
            with field.changed.blocked():
                field.value = getattr(session.exporter.output, name)
        self._as_layer.setEnabled(session.exporter.task.label is None)

    def _choose(self, session: Session) -> None:
        session.exporter.choose(Output(**{n: field.value for n, field in self._fields.items()}))

    def _copy(self, session: Session) -> None:
        command = session.exporter.command()
        if (clipboard := QApplication.clipboard()) is not None:
            clipboard.setText(command)
            inform(f"Copied: {command}")
