"""The Import widget."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

from qtpy.QtCore import QTimer
from qtpy.QtWidgets import QFileDialog, QLineEdit, QSpinBox, QWidget

from haartv import formats
from haartv.errors import HaarTVError
from haartv.formats.protocol import ReadOptions
from haartv.geometry.units import METRES
from haartv.napari.control.importing import Importer, Request, proposed_store
from haartv.napari.internals import unproxied
from haartv.napari.widgets.dock import Dock, bring_up
from haartv.napari.widgets.parts import (
    TaskBar,
    button,
    column,
    combo,
    form,
    label,
    named,
    on,
    row,
    silenced,
)
from haartv.napari.widgets.picture import PictureView
from haartv.text import values

if TYPE_CHECKING:
    from napari import Viewer

_RAW_TYPES = ("uint8", "uint16", "int8", "int16", "uint32", "int32", "float32", "float64")
_WITH_DATASETS = ("HDF5", "Zarr", "DICOM", "TIFF")
_TYPING_MILLISECONDS = 250
_BEGIN = "Choose a folder of slices, or a file such as .tif, .raw, .vgi, .nrrd or .h5."


def _line(name: str, tip: str, placeholder: str = "") -> QLineEdit:
    made = named(QLineEdit(), name, tip)
    made.setPlaceholderText(placeholder)
    return made


class ImportWidget(Dock):
    def __init__(self, napari_viewer: Viewer) -> None:
        super().__init__(unproxied(napari_viewer), "Import")
        importer = self.importer = Importer(self.viewer)
        self._known_source, self._is_raw = "", False
        self._make_controls()
        self._lay_out()

        self._typing = QTimer(self)
        self._typing.setSingleShot(True)
        self._typing.setInterval(_TYPING_MILLISECONDS)
        on(self._typing.timeout, lambda: importer.inspect(self._request))
        for line in (self._source, self._shape, self._offset, self._dataset, self._spacing):
            on(line.textChanged, self._edited)
        for choice in (self._dtype, self._byte_order, self._unit):
            on(choice.currentIndexChanged, self._edited)
        on(self._mode.currentIndexChanged, self._sync)
        on(self._ratio.valueChanged, self._sync)
        on(self._compress.clicked, self._start)
        on(self._view.clicked, importer.view)
        importer.changed.connect(self._sync)
        importer.task.changed.connect(self._sync)
        importer.opened.connect(self._go_on_to_denoise)

        def stop() -> None:
            for signal in (importer.changed, importer.task.changed, importer.opened):
                signal.disconnect()
            importer.close()

        self.stop_with(stop)
        self._sync()

    def _make_controls(self) -> None:
        self._source = _line("source", "The file or folder to read.", "File or folder")
        self._shape = _line("raw_shape", "Slices, rows and columns, as in 100,200,200.", "z, y, x")
        self._dtype = combo(((t, t) for t in _RAW_TYPES), "raw_dtype", "The type of one voxel.")
        self._byte_order = combo(
            (("Little", "little"), ("Big", "big")),
            "raw_byte_order",
            "The byte order, or endianness. If the preview looks like snow, try the other one.",
        )
        self._offset = _line("raw_offset", "The bytes of header before the first voxel.", "0")
        self._dataset = _line("dataset", "Which data set or series, if there are several.", "auto")
        self._spacing = _line(
            "spacing", "One size, or three as z, y, x, in place of the file's.", "optional"
        )
        units = (("unit", None), *((unit, unit) for unit in METRES))
        self._unit = combo(units, "unit", "The unit of the voxel size, in place of the file's.")
        self._preview = PictureView("preview", "The middle slice.")
        self._preview.setMinimumHeight(150)
        self._facts = label(name="facts")
        self._mode = combo(
            (("Lossless", False), ("Lossy", True)), "mode", "Keep every bit, or reach a ratio."
        )
        self._ratio = named(QSpinBox(), "ratio", "How many times smaller the store will be.")
        self._ratio.setRange(2, 10_000)
        self._ratio.setValue(10)
        self._ratio.setSuffix(" : 1")
        self._ratio.setButtonSymbols(QSpinBox.ButtonSymbols.NoButtons)
        self._ratio.setStyleSheet("min-width: 50px; padding: 1px 6px;")
        self._destination = _line("destination", "The folder to create. It must not exist yet.")
        self._compress = button("Compress and open", "compress", "Write the store and show it.")
        self._compress.setProperty("main", True)
        self._view = button("Open without compressing", "view", "Read the files as they are.")
        self._progress = TaskBar("compress")

    def _lay_out(self) -> None:
        file = button("File…", "choose_file", "Choose one file, or a scanner's header.")
        folder = button("Folder…", "choose_folder", "Choose a folder of slices, or a Zarr.")
        where = button("…", "choose_destination", "Choose where the store goes.")
        on(
            file.clicked,
            lambda: self._fill(self._source, QFileDialog.getOpenFileName(self, "Import a file")[0]),
        )
        on(
            folder.clicked,
            lambda: self._fill(
                self._source, QFileDialog.getExistingDirectory(self, "Import a folder")
            ),
        )
        on(where.clicked, self._choose_destination)
        self._options = QWidget()
        self._form = form(self._options)
        self._raw_rows = (self._shape, row(self._dtype, self._byte_order), self._offset)
        for caption, field in (
            *zip(("Shape", "Type", "Offset"), self._raw_rows, strict=True),
            ("Data set", self._dataset),
            ("Voxel size", row(self._spacing, self._unit, stretch=self._spacing)),
            ("Keep", row(self._mode, self._ratio)),
            ("Store", row(self._destination, where, stretch=self._destination)),
        ):
            self._form.addRow(caption, field)
        layout = column(
            self.page,
            *(row(file, folder), self._source, self._preview, self._facts, self._options),
            *(self._compress, self._view, self._progress),
        )
        layout.setContentsMargins(6, 6, 6, 6)
        layout.addStretch()
        self._preview.setMaximumHeight(240)
        layout.setStretchFactor(self._preview, 10)

    def _fill(self, line: QLineEdit, text: str) -> None:
        if text:
            line.setText(text)

    def _choose_destination(self) -> None:
        current = self._destination.text()
        path, _ = QFileDialog.getSaveFileName(self, "New store", current, "Store (*.haartv)")
        self._fill(self._destination, path and path.removesuffix(".haartv") + ".haartv")

    def _edited(self) -> None:
        self._compress.setEnabled(False)  # until the preview shows what would be compressed
        self._view.setEnabled(False)
        self._typing.start()

    def _request(self) -> Request | None:
        text = self._source.text().strip()
        if not text:
            return None
        source = str(Path(text).expanduser())
        if source != self._known_source:
            self._new_source(source)
        options = ReadOptions(dataset=self._dataset.text().strip() or None)
        if self._is_raw:
            if not self._shape.text().strip():
                raise HaarTVError("This file does not state its layout. Enter its shape and type.")
            offset = values.offset(self._offset.text().strip() or "0")
            shape = values.shape(self._shape.text())
            options = ReadOptions(
                shape, self._dtype.currentData(), offset, self._byte_order.currentData()
            )
        spacing = values.spacing(sizes) if (sizes := self._spacing.text().strip()) else None
        return Request(source, options, spacing, self._unit.currentData())

    def _new_source(self, source: str) -> None:
        """Start afresh, so that one scan's voxel size is never given to the next."""
        self._known_source, kind = source, formats.recognise(source)
        self._is_raw = kind == formats.RAW or (kind is None and Path(source).is_file())
        stated = formats.options_in_name(source) if self._is_raw else ReadOptions()
        lines = (self._shape, self._offset, self._dataset, self._spacing)
        with silenced(*lines, self._dtype, self._byte_order, self._unit):
            for line in lines:
                line.clear()
            self._shape.setText(", ".join(map(str, stated.shape or ())))
            for choice, value in (
                (self._dtype, stated.dtype),
                (self._byte_order, stated.byte_order),
            ):
                choice.setCurrentIndex(max(choice.findData(value), 0))
            self._unit.setCurrentIndex(0)
        self._destination.setText(str(proposed_store(source)))
        for field in self._raw_rows:
            self._form.setRowVisible(field, self._is_raw)
        self._form.setRowVisible(self._dataset, kind in _WITH_DATASETS)

    @property
    def _chosen_ratio(self) -> float | None:
        return self._ratio.value() if self._mode.currentData() else None

    def _start(self) -> None:
        if not (destination := self._destination.text().strip()):
            raise HaarTVError("The store has no name. Enter the folder to create.")
        self.importer.compress(Path(destination).expanduser(), self._chosen_ratio)

    def _go_on_to_denoise(self) -> None:
        bring_up(self.viewer, "Denoise")

    def _sync(self) -> None:
        importer = self.importer
        idle, volume = importer.task.label is None, importer.volume
        if importer.preview is not None or importer.request is None or importer.problem:
            pixel_size = (
                volume.grid.scale[-2:] if volume and volume.grid.spatial_ndim > 1 else (1, 1)
            )
            self._preview.display(importer.preview, pixel_size)
        self._preview.setVisible(bool(self._source.text()))
        self._options.setVisible(bool(self._source.text()))
        self._facts.setText(importer.describe(self._chosen_ratio) or _BEGIN)
        self._ratio.setVisible(self._chosen_ratio is not None)
        for action in (self._compress, self._view):
            action.setVisible(idle and bool(self._source.text()))
            action.setEnabled(volume is not None and not self._typing.isActive())
        self._progress.sync(importer.task)
