"""The Import widget."""

from __future__ import annotations

from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

from magicgui.widgets import FloatSpinBox, LineEdit
from qtpy.QtCore import QTimer
from qtpy.QtWidgets import QFileDialog, QSpinBox, QWidget

from haartv import formats
from haartv.errors import HaarTVError
from haartv.formats.protocol import ReadOptions
from haartv.geometry import boxes
from haartv.geometry.roi import resolve
from haartv.geometry.units import METRES
from haartv.napari.control.importing import Importer, proposed_store
from haartv.napari.control.previewing import Request, as_pictures
from haartv.napari.control.wording import for_import_form
from haartv.napari.internals import unproxied
from haartv.napari.widgets import forms
from haartv.napari.widgets.cropping import CropView
from haartv.napari.widgets.dock import Dock, bring_up
from haartv.napari.widgets.parts import Fold, TaskBar, column, label, on, row
from haartv.napari.widgets.picture import PictureView
from haartv.text import values

if TYPE_CHECKING:
    from napari import Viewer

    from haartv.geometry.boxes import Box

_RAW_TYPES = ("uint8", "uint16", "int8", "int16", "uint32", "int32", "float32", "float64")
_WITH_DATASETS = ("HDF5", "Zarr", "DICOM", "TIFF")
_UNIT_LABELS = {"um": "µm"}
_BINNINGS = (2, 3, 4, 6, 8)
_TYPING_MILLISECONDS = 250
_PICTURE_HEIGHTS = (130, 240)
_BEGIN = "Choose a folder of slices, or a file such as .tif, .raw, .vgi, .nrrd or .h5."


class SourceForm:
    """The fields that say what to read and how."""

    def __init__(self) -> None:
        self.source = forms.text("", "source", "The file or folder to read.", "File or folder")
        self.shape = forms.text(
            "Shape", "raw_shape", "Slices, rows and columns, as in 100,200,200.", "z, y, x"
        )
        self.dtype = forms.choice(
            "", ((name, name) for name in _RAW_TYPES), "raw_dtype", "The type of one voxel."
        )
        self.byte_order = forms.choice(
            "",
            (("Little", "little"), ("Big", "big")),
            "raw_byte_order",
            "The byte order, or endianness. If the preview looks like snow, try the other one.",
        )
        self.offset = forms.text(
            "Offset", "raw_offset", "How many bytes come before the first voxel.", "0"
        )
        self.dataset = forms.text(
            "Data set", "dataset", "Which data set or series to read, if there are several.", "auto"
        )
        self.axes = forms.text(
            "Axes",
            "axes",
            "One letter for each axis, from t, c, z, y and x. It replaces the file's.\n"
            "For example, zyx makes a volume of slices that the file calls a time series.",
            "as in the file",
        )
        self.spacing = forms.text(
            "",
            "spacing",
            "One size, or three as z, y, x. It replaces the file's, and counts before any binning.",
            "optional",
        )
        self.unit = forms.choice(
            "",
            (("unit", ""), *((_UNIT_LABELS.get(unit, unit), unit) for unit in METRES)),
            "unit",
            "The unit of the voxel size. It replaces the file's.",
        )
        self.crop = forms.text(
            "Crop",
            "crop",
            "The voxels to keep, as start:stop on each axis, such as 0:64,100:300,:\n"
            "You can also drag a rectangle on the picture.",
            "z, y, x as start:stop",
        )
        self.binning = forms.choice(
            "Bin",
            (("No binning", 1), *((f"Blocks {n} voxels wide", n) for n in _BINNINGS)),
            "bin",
            "Replace each block by its mean. The voxels get larger, and the scan stays in place.",
        )
        self._lines = (self.shape, self.offset, self.dataset, self.axes, self.spacing, self.crop)
        self._lists = (self.dtype, self.byte_order, self.unit, self.binning)
        self._raw_rows = (
            self.shape,
            forms.side_by_side(self.dtype, self.byte_order, caption="Type"),
            self.offset,
        )
        size = forms.side_by_side(self.spacing, self.unit, caption="Voxel size", wide=self.spacing)
        self.rows = (*self._raw_rows, self.dataset, self.axes, size)
        self.fields = (self.source, *self._lines, *self._lists)
        self._is_raw = False

    @property
    def path(self) -> str:
        text = self.source.value.strip()
        return str(Path(text).expanduser()) if text else ""

    def start_afresh(self) -> None:
        """Forget all that was entered, so that one scan's voxel size is never given to the next."""
        kind = formats.recognise(self.path)
        self._is_raw = kind == formats.RAW or (kind is None and Path(self.path).is_file())
        stated = formats.options_in_name(self.path) if self._is_raw else ReadOptions()
        for line in self._lines:
            forms.show_value(line, "")
        forms.show_value(self.shape, ", ".join(map(str, stated.shape or ())))
        named = (stated.dtype, stated.byte_order, None, None)
        for field, value in zip(self._lists, named, strict=True):
            forms.show_value(field, value if value in field.choices else field.choices[0])
        for raw_row in self._raw_rows:
            raw_row.visible = self._is_raw
        self.dataset.visible = kind in _WITH_DATASETS
        self.axes.visible = False

    def request(self) -> Request:
        options = ReadOptions(dataset=self.dataset.value.strip() or None)
        if self._is_raw:
            if not self.shape.value.strip():
                raise HaarTVError("This file does not state its layout. Enter its shape and type.")
            offset = values.offset(text) if (text := self.offset.value.strip()) else None
            shape = values.shape(self.shape.value)
            options = ReadOptions(shape, self.dtype.value, offset, self.byte_order.value)
        spacing = values.spacing(sizes) if (sizes := self.spacing.value.strip()) else None
        binning = self.binning.value if self.binning.value > 1 else None
        crop = self.crop.value.strip() or None
        axes = self.axes.value.strip().lower() or None
        return Request(self.path, options, spacing, self.unit.value or None, crop, binning, axes)


class ImportWidget(Dock):
    def __init__(self, napari_viewer: Viewer) -> None:
        super().__init__(unproxied(napari_viewer), "Import")
        importer = self.importer = Importer(self.viewer)
        self._fields, self._known_source = SourceForm(), ""
        self._cropping = False  # whether the user has turned to the crop since choosing a ratio
        self._make_controls()
        self._make_pictures()
        self._lay_out()

        self._typing = QTimer(self)
        self._typing.setSingleShot(True)
        self._typing.setInterval(_TYPING_MILLISECONDS)
        on(self._typing.timeout, lambda: importer.inspect(self._request))
        for field in self._fields.fields:
            on(field.changed, self._edited)
        for signal, action in (
            (self._file.changed, self._choose_file),
            (self._folder.changed, self._choose_folder),
            (self._whole_series.changed, self._take_series),
            (self._where.changed, self._choose_destination),
            (self._mode.changed, self._choose_ratio),
            (self._ratio.changed, self._choose_ratio),
            (self._slice.cropped, self._take_crop),
            (self._reducing.toggled, self._fold_toggled),
            (self._compress.changed, self._start),
            (self._view.changed, importer.view),
        ):
            on(signal, action)
        importer.changed.connect(self._sync)
        importer.task.changed.connect(self._sync)
        importer.opened.connect(self._go_on_to_denoise)

        def stop() -> None:
            if len(importer.opened):  # it is called again when the widget is destroyed
                for signal in (importer.changed, importer.task.changed, importer.opened):
                    signal.disconnect()
                importer.close()

        self.stop_with(stop)
        self._sync()

    def _make_controls(self) -> None:
        self._file = forms.push("File…", "choose_file", "Choose one file, or a scanner's header.")
        self._folder = forms.push(
            "Folder…", "choose_folder", "Choose a folder of slices or a Zarr."
        )
        self._whole_series = forms.push(
            "", "series", "This file is one of a series. Read them all as one volume."
        )
        self._mode = forms.choice(
            "",
            (("Lossless", False), ("Lossy", True)),
            "mode",
            "Lossless keeps whole numbers exactly, and rounds floats by at most about a millionth\n"
            "of their range. Lossy changes the voxels as much as the ratio needs.",
        )
        self._ratio = forms.field(
            FloatSpinBox(value=10, min=2, max=10_000, step=1),
            "ratio",
            "How many times smaller the store will be.",
        )
        self._ratio.native.setDecimals(0)  # magicgui's box for whole numbers takes no suffix
        self._ratio.native.setSuffix(" : 1")
        self._ratio.native.setButtonSymbols(QSpinBox.ButtonSymbols.NoButtons)
        self._ratio.native.setStyleSheet("min-width: 50px; padding: 1px 6px;")
        self._destination = forms.text(
            "", "destination", "The folder to create. It must not exist yet."
        )
        self._where = forms.push("…", "choose_destination", "Choose where the store goes.")
        self._compress = forms.push("Compress and open", "compress", "Write the store and show it.")
        self._compress.native.setProperty("main", True)
        self._view = forms.push("Open without compressing", "view", "Read the files as they are.")
        self._facts = label(name="facts")
        self._warnings = label(name="import_warnings")
        self._loss = label(name="loss", quiet=True)
        self._progress = TaskBar("compress")

    def _make_pictures(self) -> None:
        self._slice = CropView("preview", "The middle slice. Drag a rectangle to crop the scan.")
        self._original = PictureView("trial_original", "A patch of the middle slice, as it is.")
        self._result = PictureView("trial_result", "The same patch from a store of this ratio.")
        self._original.caption = "Original"
        self._comparison = row(self._original, self._result)
        for picture in (self._slice, self._comparison):
            picture.setMinimumHeight(_PICTURE_HEIGHTS[0])
            picture.setMaximumHeight(_PICTURE_HEIGHTS[1])

    def _lay_out(self) -> None:
        fields = self._fields
        self._choosing = forms.side_by_side(self._file, self._folder)
        self._form = forms.form(
            *fields.rows,
            forms.side_by_side(
                self._destination, self._where, caption="Store", wide=self._destination
            ),
            forms.side_by_side(self._mode, self._ratio, caption="Keep"),
        )
        self._reducing_form = forms.form(fields.crop, fields.binning)
        tip = "Keep only a part of the scan, or fewer and larger voxels."
        self._reducing = Fold("Crop and bin", "reduce_fold", tip, self._reducing_form.native)
        self._options = QWidget()
        column(self._options, self._form.native, self._loss, self._reducing)
        layout = column(
            self.page,
            *(self._choosing.native, fields.source.native, self._whole_series.native),
            *(self._slice, self._comparison, self._facts, self._warnings, self._options),
            *(self._compress.native, self._view.native, self._progress),
        )
        layout.setContentsMargins(6, 6, 6, 6)
        layout.addStretch()
        for picture in (self._slice, self._comparison):
            layout.setStretchFactor(picture, 10)

    def _choose_file(self) -> None:
        _fill(self._fields.source, QFileDialog.getOpenFileName(self, "Import a file")[0])

    def _choose_folder(self) -> None:
        _fill(self._fields.source, QFileDialog.getExistingDirectory(self, "Import a folder"))

    def _choose_destination(self) -> None:
        current = self._destination.value
        path, _ = QFileDialog.getSaveFileName(self, "New store", current, "Store (*.haartv)")
        _fill(self._destination, path and path.removesuffix(".haartv") + ".haartv")

    def _take_series(self) -> None:
        if (series := self.importer.series) is not None:
            self._fields.source.value = str(series.folder)
            self._notice_source()
            self._fields.dataset.value = series.dataset or ""

    def _take_crop(self) -> None:
        preview, drawn = self.importer.preview, self._slice.crop
        if preview is not None and drawn is not None:
            box = self._crop or boxes.whole(preview.whole.shape)
            self._fields.crop.value = boxes.describe((*box[:-2], *drawn)[-len(box) :])
            self._reducing.heading.setChecked(True)

    @property
    def _crop(self) -> Box | None:
        """The crop that is entered, if there is one and it can be read."""
        with suppress(HaarTVError):
            if (preview := self.importer.preview) and (text := self._fields.crop.value.strip()):
                return resolve(text, preview.whole.shape).box
        return None

    def _fold_toggled(self) -> None:
        self._cropping = self._reducing.heading.isChecked()
        self._sync()

    def _choose_ratio(self) -> None:
        self._cropping = False
        self.importer.choose_ratio(self._ratio.value if self._mode.value else None)

    def _edited(self) -> None:
        self._compress.enabled = False  # until the preview shows what would be compressed
        self._view.enabled = False
        self._typing.start()

    def _request(self) -> Request | None:
        if not self._fields.path:
            return None
        self._notice_source()
        return self._fields.request()

    def _notice_source(self) -> None:
        if self._fields.path != self._known_source:
            self._known_source = self._fields.path
            self._fields.start_afresh()
            self._destination.value = str(proposed_store(self._known_source))

    def _start(self) -> None:
        if not (destination := self._destination.value.strip()):
            raise HaarTVError("The store has no name. Enter the folder to create.")
        self.importer.compress(Path(destination).expanduser())

    def _go_on_to_denoise(self) -> None:
        bring_up(self.viewer, "Denoise")

    def _sync(self) -> None:
        importer, chosen = self.importer, bool(self._fields.path)
        self._sync_pictures()
        self._options.setVisible(chosen)
        if importer.volume is not None and importer.volume.axes != "zyx":
            self._fields.axes.visible = True  # a plain volume has no need of the field
        self._facts.setText(importer.facts or _BEGIN)
        warnings = importer.preview.warnings if importer.preview else ()
        for note, text in (
            (self._warnings, "\n".join(f"⚠ {for_import_form(text)}" for text in warnings)),
            (self._loss, importer.loss),
        ):
            note.setText(text)
            note.setVisible(bool(text))
        if series := importer.series:
            self._whole_series.text = f"Import all {series.count} files of this series"
        self._whole_series.visible = series is not None
        self._ratio.visible = importer.ratio is not None
        for action in (self._compress, self._view):
            action.visible = chosen and importer.task.label is None
            action.enabled = importer.volume is not None and not self._typing.isActive()
        self._progress.sync(importer.task)

    def _sync_pictures(self) -> None:
        """A lossy choice takes the slice's place, until the user opens Crop and bin."""
        importer, preview, trial = self.importer, self.importer.preview, self.importer.trial
        comparing = importer.ratio is not None and not self._cropping
        comparing = comparing and (trial is not None or self._comparison.isVisible())
        self._comparison.setVisible(comparing and preview is not None)
        self._slice.setVisible(bool(self._fields.path) and self._comparison.isHidden())
        if preview is None:
            if importer.request is None or importer.problem:
                self._slice.display(None)
            return
        self._slice.display(preview.picture, (1, *preview.whole.grid.scale)[-2:])
        crop = self._crop
        self._slice.outline(_in_plane(preview.shown), crop and _in_plane(crop))
        pictures = as_pictures(trial.original, trial.result) if trial else (None, None)
        self._result.caption = f"At {self._ratio.value:g} : 1"
        for view, picture in zip((self._original, self._result), pictures, strict=True):
            view.display(picture, (1, *preview.volume.grid.scale)[-2:])


def _fill(line: LineEdit, text: str) -> None:
    if text:
        line.value = text


def _in_plane(box: Box) -> Box:
    return ((0, 1), *box)[-2:]
