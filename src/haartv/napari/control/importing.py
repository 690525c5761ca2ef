"""From a scanner's files to a store: the preview, the expected size and the compression."""

from __future__ import annotations

import re
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

from psygnal import Signal

import haartv
from haartv import formats
from haartv.analysis.trial import Trial, TrialSample
from haartv.errors import HaarTVError
from haartv.formats.protocol import ReadOptions
from haartv.geometry.units import format_bytes
from haartv.napari.background import Lane, Progress
from haartv.napari.control.previewing import Preview, Request
from haartv.napari.control.wording import for_import_form
from haartv.napari.control.writing import WriteTask
from haartv.napari.live.layer import layer_data
from haartv.napari.mainloop import heard_warnings, inform, report, warn
from haartv.store.coding import FLOAT_PRECISION
from haartv.text.measures import rounded
from haartv.volume import reader_of

if TYPE_CHECKING:
    from napari.components import ViewerModel

    from haartv.volume import Volume

# The widget never replaces a store, so it does not advise that.
_OVERWRITE_ADVICE = re.compile(r", or replace it with --overwrite \(.*?\)|add --overwrite or ")
_TRIAL_CACHE_BYTES = 2**29  # the bricks of a sample share slices, which are then decoded once


class Importer:
    """``preview`` may be that of an earlier request; `volume` is None until it is the latest's."""

    changed = Signal()
    opened = Signal()

    def __init__(self, viewer: ViewerModel) -> None:
        self._viewer = viewer
        self.request: Request | None = None
        self.preview: Preview | None = None
        self.problem = ""
        self.series: formats.Series | None = None  # that the chosen file is a part of
        self.ratio: float | None = None  # None means lossless
        self.lossless_bytes: int | None = None
        self.trial: Trial | None = None
        self.task = WriteTask()
        self._float_range: float | None = None
        self._trial_problem = ""
        self._sample: tuple[Volume, TrialSample] | None = None
        self._series_for: str | None = None
        self._lane, self._trial_lane, self._series_lane = Lane(), Lane(), Lane()
        self._closed = False

    @property
    def volume(self) -> Volume | None:
        """What would be imported."""
        preview = self.preview
        return preview.volume if preview and preview.request is self.request else None

    def inspect(self, make_request: Callable[[], Request | None]) -> None:
        """Preview a source. What is wrong with it, or with the request, goes to ``problem``."""
        self._lane.cancel()
        self._trial_lane.cancel()
        self.request = self.lossless_bytes = self.trial = self._float_range = self._sample = None
        self.problem = ""
        try:
            self.request = make_request()
        except HaarTVError as error:
            self.problem = str(error)
        request, earlier = self.request, self.preview
        if request is None or (earlier and earlier.request.unreduced != request.unreduced):
            self.preview = None
        self._look_for_series(request.path if request else None)
        if request is not None:
            self._lane.submit(lambda _: Preview.of(request, earlier), self._previewed, self._failed)
        self.changed.emit()

    def choose_ratio(self, ratio: float | None) -> None:
        self.ratio = ratio
        self._try_ratio()
        self.changed.emit()

    @property
    def facts(self) -> str:
        if self.volume is None:
            return self.problem or ("Reading…" if self.request else "")
        grid = self.volume.grid
        sizes = " × ".join("?" if size is None else f"{size:.4g}" for size in grid.spacing or ())
        unit, expected = grid.unit or "(no unit)", self.lossless_bytes
        if self.ratio:  # a lossy store is never larger than the lossless one
            expected = min(round(grid.nbytes / self.ratio), expected or grid.nbytes)
        return "\n".join(
            [
                f"{' × '.join(map(str, grid.shape))} ({', '.join(grid.axes)}), "
                f"{grid.dtype}, {format_bytes(grid.nbytes)}",
                f"Voxel size: {f'{sizes} {unit}' if sizes else 'unknown'}",
                self.problem
                or f"Store: {f'about {format_bytes(expected)}' if expected else 'estimating…'}",
            ]
        )

    @property
    def loss(self) -> str:
        """What the store will do to the voxels, if it changes them."""
        if self.volume is None or self.problem:
            return ""
        if self.ratio and self.trial is None:
            return self._trial_problem or "Trying this ratio…"
        if self.ratio and (trial := self.trial):
            if not trial.largest_error:
                return (
                    "This ratio is reached without any loss" + " in a sample" * trial.sampled + "."
                )
            return (
                f"{'In a sample, v' if trial.sampled else 'V'}oxels change by "
                f"{rounded(trial.rms_error, 2)} grey values on average (RMS), "
                f"and by {rounded(trial.largest_error, 2)} at most."
            )
        if self.volume.dtype.kind != "f":
            return ""
        largest = self._float_range and self._float_range * FLOAT_PRECISION
        return (
            "Floats are rounded. A voxel changes by at most about a millionth of the scan's range"
            + (f", which is {largest:.2g} here." if largest else ".")
        )

    def compress(self, destination: Path) -> None:
        if (request := self.request) is None:
            return
        ratio, seen = self.ratio, self.preview.warnings if self.preview else ()

        def write(check: Progress) -> tuple[Volume, list[str]]:
            try:
                with heard_warnings() as warnings:
                    store = haartv.compress(
                        request.path, destination, ratio=ratio, progress=check, **request.keywords
                    )
            except HaarTVError as error:
                if _OVERWRITE_ADVICE.search(str(error)):
                    raise HaarTVError(_OVERWRITE_ADVICE.sub("", str(error))) from error
                raise
            return store, [text for text in warnings if text not in seen]

        def written(result: tuple[Volume, list[str]]) -> None:
            store, warnings = result
            if not self._closed:
                self._add(store, ReadOptions())
            message = f"Wrote {destination.name} in {destination.absolute().parent}"
            (warn if warnings else inform)("\n".join([message, *map(for_import_form, warnings)]))

        self.task.write("Compressing", destination.name, write, written)

    def view(self) -> None:
        """Open the source as it is."""
        if (volume := self.volume) is not None and (request := self.request) is not None:
            self.task.start(
                "Opening",
                lambda _: volume.contrast_limits,
                lambda _: self._add(volume, request.options),
            )

    def close(self) -> None:
        """Stop all work but a running compression, which goes on to its end."""
        self._closed = True
        lanes = (self._lane, self._trial_lane, self._series_lane)
        for lane in lanes:
            lane.cancel()
        self.task.close()
        for lane in lanes:
            lane.close()

    def _add(self, volume: Volume, options: ReadOptions) -> None:
        data, keywords, _ = layer_data(volume, reading=options)
        self._viewer.add_image(data, **keywords)
        self._viewer.canvas.overlays.scale_bar.visible |= volume.unit is not None
        self.opened.emit()

    def _look_for_series(self, path: str | None) -> None:
        def found(series: formats.Series | None) -> None:
            self.series = series
            self.changed.emit()

        if path != self._series_for:
            self._series_for, self.series = path, None
            self._series_lane.cancel()
            if path is not None:  # it is only an offer, and the preview says what is wrong
                self._series_lane.submit(lambda _: formats.series_of(path), found, lambda _: None)

    def _previewed(self, preview: Preview) -> None:
        self.preview, volume = preview, preview.volume

        def estimate(_: object) -> tuple[int, float | None]:
            with heard_warnings():  # the preview shows them
                nbytes = haartv.estimate_size(preview.request.path, **preview.request.keywords)
                low, high = volume.value_range if volume.dtype.kind == "f" else (0, 0)
            return nbytes, high - low or None

        def estimated(result: tuple[int, float | None]) -> None:
            self.lossless_bytes, self._float_range = result
            self.changed.emit()

        self._lane.submit(estimate, estimated, self._failed)
        self._try_ratio()
        self.changed.emit()

    def _try_ratio(self) -> None:
        self._trial_lane.cancel()
        self.trial, self._trial_problem = None, ""
        if (volume := self.volume) is None or (ratio := self.ratio) is None:
            return

        def work(check: Progress) -> Trial:
            with heard_warnings():  # they would be about the sample
                taken = self._sample
                if taken is None or taken[0] is not volume:
                    with reader_of(volume).uncached(_TRIAL_CACHE_BYTES) as reader:
                        taken = self._sample = volume, TrialSample.of(reader, check)
                return taken[1].compressed(ratio, check)

        def tried(trial: Trial) -> None:
            self.trial = trial
            self.changed.emit()

        def failed(error: Exception) -> None:
            self._trial_problem = f"There is no preview. {self._explained(error)}"
            self.changed.emit()

        self._trial_lane.submit(work, tried, failed)

    def _failed(self, error: Exception) -> None:
        self.problem = self._explained(error)
        self.changed.emit()

    def _explained(self, error: Exception) -> str:
        if not isinstance(error, HaarTVError | OSError):
            report(error)
        return for_import_form(str(error))


def proposed_store(source: str) -> Path:
    """A store beside the source, named after it."""
    path = Path(source).absolute()
    stem = path.name if path.is_dir() else re.sub(r"(\.(ome|nii))?\.\w+$", "", path.name)
    return path.parent / f"{stem}.haartv"
