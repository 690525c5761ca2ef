"""Getting the result out: as a file, a layer or a command."""

from __future__ import annotations

import re
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from napari.layers import Image

import haartv
from haartv.errors import HaarTVError, TooLargeError
from haartv.formats.writers import FORMATS, format_of
from haartv.geometry import boxes
from haartv.geometry.boxes import Box
from haartv.geometry.units import format_bytes
from haartv.jobs.export.plan import conversion_note
from haartv.napari.background import Progress
from haartv.napari.control.task import Task
from haartv.napari.live.layer import lies_as_stated
from haartv.napari.live.pictures import Pixels
from haartv.napari.mainloop import inform
from haartv.text.export_line import export_command

if TYPE_CHECKING:
    from haartv.napari.control.session import Session

LARGEST_LAYER = 1_000_000_000  # bytes
_MOVED = "The file does not keep this layer's transform, so it will open in another place."


@dataclass(frozen=True)
class Output:
    quantity: str = "voxels"
    level: int = 0
    dtype: str | None = None
    suffix: str = ".tif"

    @property
    def true_level(self) -> int:
        """Gradients begin at level 1."""
        return max(self.level, 1) if self.quantity == "gradient" else self.level


def completed(path: Path, suffix: str) -> Path:
    """The file to write, for a name from a dialog in which the format of ``suffix`` was chosen."""
    if not path.name.lower().endswith(tuple(s for kind in FORMATS for s in kind.suffixes)):
        return path.with_name(path.name + suffix)
    if suffix.endswith(path.suffix) and suffix not in format_of(path).suffixes:
        # Qt's dialog cuts .ome.tif down to .tif, which names another format.
        return path if suffix == path.suffix else path.with_suffix(suffix)
    return path


def _unused(path: Path) -> Path:
    """The command refuses to replace a file, such as the one that was just exported."""
    numbered = (
        path.with_name(re.sub(r"(?=(_denoised|_gradient)?\.)", f"_{number}", path.name, count=1))
        for number in range(2, 1000)
    )
    return next((free for free in (path, *numbered) if not free.exists()), path)


class Exporter:
    def __init__(self, session: Session) -> None:
        self._session = session
        self.output = Output()
        self.task = Task()
        self.last_path: Path | None = None

    def choose(self, output: Output) -> None:
        self.output = output
        self._session.changed.emit()

    @property
    def summary(self) -> str:
        """The shape, type and size of what would be written, before any compression."""
        output, volume = self.output, self._session.volume
        default = "float32" if output.quantity == "gradient" else volume.dtype
        dtype = np.dtype(output.dtype or default)
        shape = " × ".join(map(str, boxes.shape_of(self._cells)))
        return f"{shape}, {dtype}, {format_bytes(boxes.size_of(self._cells) * dtype.itemsize)}"

    @property
    def proposed_path(self) -> Path:
        """Beside the last export, or else beside the source."""
        session, source = self._session, self._session.volume.path
        beside = self.last_path or (Path(source) if source and "://" not in source else None)
        stem = "".join(c if c.isalnum() or c in "-_. " else "_" for c in session.name)
        what = "gradient" if self.output.quantity == "gradient" else "denoised"
        folder = beside.absolute().parent if beside else Path.cwd()
        return folder / f"{stem}_{what}{self.output.suffix}"

    def export(self, path: Path, overwrite: bool = False) -> None:
        volume, arguments = self._session.volume, self._arguments
        self.last_path = path
        self.choose(replace(self.output, suffix=format_of(path).suffixes[0]))
        moved = "" if lies_as_stated(self._session.anchor, volume.grid) else _MOVED

        def work(check: Progress) -> str:
            written = volume.export(path, overwrite=overwrite, progress=check, **arguments)
            note = conversion_note(volume, arguments["dtype"], arguments["quantity"])
            return "\n".join(
                filter(None, (f"Wrote {written.name} in {written.parent}", note, moved))
            )

        self.task.start("Exporting", work, inform)

    def command(self) -> str:
        """The line that writes what `export` would."""
        volume = self._session.volume
        if volume.path is None:
            raise HaarTVError(
                "This layer is in memory only, so no command can read it. "
                "Open it from a file or a store to get a command."
            )
        options = self._session.scan.options
        if haartv.wrap(volume.path, **asdict(options)).grid != volume.grid:
            raise HaarTVError(
                f"This layer's shape or voxel size is not what {volume.path} states, so a command "
                "would write something else. Compress it, and copy the command from the store."
            )
        path = self.proposed_path
        if self.last_path is not None and format_of(self.last_path) == format_of(path):
            path = self.last_path
        return export_command(volume.path, _unused(path), options=options, **self._arguments)

    def add_layer(self) -> None:
        """Add the result as an ordinary layer in memory, for other plugins."""
        session, cells, level = self._session, self._cells, self.output.true_level
        look, gradient = session.scan.look, self.output.quantity == "gradient"
        nbytes = boxes.size_of(cells) * look.volume.result_dtype.itemsize
        if nbytes > LARGEST_LAYER:
            raise TooLargeError(
                f"The result takes {format_bytes(nbytes)}, and a layer may take "
                f"{format_bytes(LARGEST_LAYER)}. Choose a smaller region or a coarser level, "
                "or export it to a file."
            )

        def work(_: object) -> Pixels:
            volume = look.volume.uncached()
            read = volume.gradient_magnitude if gradient else volume.read
            return np.require(read(look.region, level, **look.recipe.keywords), requirements="W")

        def add(pixels: Pixels) -> None:
            name = f"{session.name} {'gradient ' * gradient}λ={look.recipe.lam:g}"
            layer = Image(pixels, name=name, rgb=False, **session.placement_of(cells, level))
            if not gradient:
                layer.contrast_limits = session.anchor.contrast_limits
            session.stack(layer)

        self.task.start("Making the layer", work, add)

    @property
    def _cells(self) -> Box:
        look = self._session.scan.look
        return look.volume.level_box(look.with_leading(look.recipe.roi), self.output.true_level)

    @property
    def _arguments(self) -> dict[str, Any]:
        look, output = self._session.scan.look, self.output
        chosen = {"level": output.level, "dtype": output.dtype, "quantity": output.quantity}
        return {"roi": look.region, **chosen, **look.recipe.keywords}
