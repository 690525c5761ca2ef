"""From a scanner's files to a store: the preview, the expected size and the compression."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from psygnal import Signal

import haartv
from haartv.errors import HaarTVError
from haartv.formats.protocol import ReadOptions
from haartv.geometry import boxes
from haartv.geometry.units import format_bytes
from haartv.napari.background import Lane, Progress
from haartv.napari.control.geometry import around
from haartv.napari.control.task import Task
from haartv.napari.live.layer import layer_data
from haartv.napari.live.pictures import Pixels
from haartv.napari.mainloop import inform, report

if TYPE_CHECKING:
    from napari.components import ViewerModel

    from haartv.volume import Volume

_PREVIEW_READ, _PREVIEW_SIDE = 8192, 512
_FIELDS = {"--shape": "Shape", "--dtype": "Type", "--offset": "Offset", "--dataset": "Data set"}
# The widget never replaces a store, so it does not advise that.
_OVERWRITE_ADVICE = re.compile(r", or replace it with --overwrite \(.*?\)|add --overwrite or ")


@dataclass(frozen=True)
class Request:
    path: str
    options: ReadOptions
    spacing: tuple[float, ...] | float | None = None
    unit: str | None = None

    @property
    def keywords(self) -> dict[str, Any]:
        return {"spacing": self.spacing, "unit": self.unit, **asdict(self.options)}


class Importer:
    changed = Signal()
    opened = Signal()

    def __init__(self, viewer: ViewerModel) -> None:
        self._viewer = viewer
        self.request: Request | None = None
        self.volume: Volume | None = None
        self.preview: Pixels | None = None  # the middle slice, from 0 to 255
        self.lossless_bytes: int | None = None
        self.problem = ""
        self.task = Task()
        self._lane = Lane()

    def inspect(self, make_request: Callable[[], Request | None]) -> None:
        """Preview a source. What is wrong with it, or with the request, goes to ``problem``."""
        self._lane.cancel()
        self.request = self.volume = self.preview = self.lossless_bytes = None
        self.problem = ""
        try:
            request = self.request = make_request()
        except HaarTVError as error:
            self.problem = str(error)
        else:
            if request is not None:
                self._lane.submit(lambda _: _look_at(request), self._previewed, self._failed)
        self.changed.emit()

    def describe(self, ratio: float | None) -> str:
        if self.volume is None:
            return self.problem or ("Reading…" if self.request else "")
        grid = self.volume.grid
        sizes = " × ".join("?" if size is None else f"{size:.4g}" for size in grid.spacing or ())
        expected = grid.nbytes / ratio if ratio else self.lossless_bytes
        return "\n".join(
            [
                f"{' × '.join(map(str, grid.shape))} ({', '.join(grid.axes)})",
                f"{grid.dtype}, {format_bytes(grid.nbytes)}",
                f"Voxel size: {f'{sizes} {grid.unit or str()}' if sizes else 'unknown'}",
                self.problem
                or f"Store: {f'about {format_bytes(expected)}' if expected else 'estimating…'}",
            ]
        )

    def compress(self, destination: Path, ratio: float | None) -> None:
        if (request := self.request) is None:
            return

        def write(check: Progress) -> Volume:
            try:
                return haartv.compress(
                    request.path, destination, ratio=ratio, progress=check, **request.keywords
                )
            except HaarTVError as error:
                if _OVERWRITE_ADVICE.search(str(error)):
                    raise HaarTVError(_OVERWRITE_ADVICE.sub("", str(error))) from error
                raise

        def opened(volume: Volume) -> None:
            self._add(volume, ReadOptions())
            inform(f"Wrote {destination.name} in {destination.absolute().parent}")

        self.task.start("Compressing", write, opened)

    def view(self) -> None:
        """Open the source as it is."""
        if (volume := self.volume) is not None and (request := self.request) is not None:
            self.task.start(
                "Opening",
                lambda _: volume.contrast_limits,
                lambda _: self._add(volume, request.options),
            )

    def close(self) -> None:
        self._lane.cancel()
        self.task.close()
        self._lane.close()

    def _add(self, volume: Volume, options: ReadOptions) -> None:
        data, keywords, _ = layer_data(volume, reading=options)
        self._viewer.add_image(data, **keywords)
        self._viewer.canvas.overlays.scale_bar.visible |= volume.unit is not None
        self.opened.emit()

    def _previewed(self, result: tuple[Volume, Pixels]) -> None:
        self.volume, self.preview = result
        self.changed.emit()
        if (request := self.request) is not None:
            self._lane.submit(
                lambda _: haartv.estimate_size(request.path, **asdict(request.options)),
                self._estimated,
                self._failed,
            )

    def _estimated(self, nbytes: int) -> None:
        self.lossless_bytes = nbytes
        self.changed.emit()

    def _failed(self, error: Exception) -> None:
        self.problem = re.sub("|".join(_FIELDS), lambda flag: _FIELDS[flag[0]], str(error))
        self.changed.emit()
        if not isinstance(error, HaarTVError | OSError):
            report(error)


def proposed_store(source: str) -> Path:
    """A store beside the source, named after it."""
    path = Path(source).absolute()
    stem = path.name if path.is_dir() else re.sub(r"(\.(ome|nii))?\.\w+$", "", path.name)
    return path.parent / f"{stem}.haartv"


def _look_at(request: Request) -> tuple[Volume, Pixels]:
    volume = haartv.wrap(request.path, **request.keywords)
    middle = tuple(
        around(n // 2, _PREVIEW_READ if axis >= volume.ndim - 2 else 1, n)
        for axis, n in enumerate(volume.shape)
    )
    plane = volume.uncached().read(boxes.slices(middle))
    plane = np.atleast_2d(plane.reshape(plane.shape[-2:]))
    step = -(-max(plane.shape) // _PREVIEW_SIDE)
    plane = plane[::step, ::step].astype(float)
    low, high = np.percentile(plane, [0.5, 99.5])
    return volume, (((plane - low) / (high - low or 1)).clip(0, 1) * 255).astype(np.uint8)
