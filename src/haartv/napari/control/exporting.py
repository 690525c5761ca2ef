"""Getting the result out: as a file, a layer or a command."""

from __future__ import annotations

import math
import re
from collections.abc import Callable
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

import haartv
from haartv.errors import HaarTVError
from haartv.formats.writers import FORMATS, format_of
from haartv.geometry import boxes
from haartv.geometry.units import format_bytes
from haartv.jobs.export.plan import describe_export
from haartv.jobs.export.request import ExportRequest
from haartv.napari.background import Lane, Progress
from haartv.napari.control.copies import Copy
from haartv.napari.control.mask import Mask
from haartv.napari.control.wording import for_export_form
from haartv.napari.control.writing import WriteTask
from haartv.napari.live.layer import lies_as_stated
from haartv.napari.mainloop import heard_warnings, inform, report, warn
from haartv.text.export_line import export_command
from haartv.volume import reader_of

if TYPE_CHECKING:
    from haartv.jobs.export.plan import ExportPlan
    from haartv.napari.control.session import Session
    from haartv.napari.live.pictures import Pixels
    from haartv.volume import Volume

_NAME_ENDINGS = {"voxels": "denoised", "gradient": "gradient", "mask": "mask"}
MOVED_BY_HAND = "The layer has been moved by hand. The file lies where the scan itself does."


@dataclass(frozen=True)
class Output:
    """What the export form says.

    ``windowed`` spreads the layer's contrast limits over the type, and ``turned`` takes the
    angles of the sections. The other fields are those of `Volume.export`.
    """

    quantity: str = "voxels"
    level: int = 0
    dtype: str | None = None
    suffix: str = ".tif"
    windowed: bool = False
    fill: float | None = None
    turned: bool = True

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
        path.with_name(
            re.sub(r"(?=(_denoised|_gradient|_mask)?\.)", f"_{number}", path.name, count=1)
        )
        for number in range(2, 1000)
    )
    return next((free for free in (path, *numbered) if not free.exists()), path)


class Exporter:
    def __init__(self, session: Session) -> None:
        self._session = session
        self.output = Output()
        self.task = WriteTask()
        self.last_path: Path | None = None
        self.notes: tuple[str, ...] = ()  # what the user should know before the export
        self._plan: ExportPlan | None = None
        self._planned_for: Any = None
        self._plan_lane, self._command_lane = Lane(), Lane()

    def choose(self, output: Output) -> None:
        self.output = output
        self._session.changed.emit()

    @property
    def angles(self) -> tuple[float, ...] | None:
        """Those of the sections, if they are turned."""
        angles = tuple(self._session.sections.angles)
        return angles if any(angles) else None

    @property
    def summary(self) -> str:
        """The shape, type and size of what would be written, before any compression."""
        return self.summary_of(self.output)

    def summary_of(self, output: Output) -> str:
        look = self._session.scan.look
        defaults = {"voxels": look.volume.dtype, "gradient": look.volume.result_dtype}
        dtype = np.dtype(output.dtype or defaults.get(output.quantity, np.dtype(np.uint8)))
        cells = look.volume.level_box(look.with_leading(look.recipe.roi), output.true_level)
        shape = boxes.shape_of(cells)
        if self._plan is not None and self._planned_for == self._plan_subject(output):
            shape, dtype = self._plan.grid.shape, self._plan.grid.dtype
        size = format_bytes(math.prod(shape) * dtype.itemsize)
        kinds = {"voxels": "", "gradient": "gradient, ", "mask": "mask, "}
        kind = "turned, " * bool(output.turned and self.angles) + kinds[output.quantity]
        return f"{kind}{' × '.join(map(str, shape))}, {dtype}, {size}"

    @property
    def proposed_path(self) -> Path:
        return self.proposed_path_of(self.output)

    def proposed_path_of(self, output: Output) -> Path:
        """Beside the last export, or else beside the source."""
        session, source = self._session, self._session.volume.path
        beside = self.last_path or (Path(source) if source and "://" not in source else None)
        stem = "".join(c if c.isalnum() or c in "-_. " else "_" for c in session.name)
        folder = beside.absolute().parent if beside else Path.cwd()
        return folder / f"{stem}_{_NAME_ENDINGS[output.quantity]}{output.suffix}"

    def update_plan(self) -> None:
        """Bring `notes` up to date in the background, since they may need the scan's range."""
        if self._planned_for == (subject := self._plan_subject(self.output)):
            return
        self._planned_for, self._plan = subject, None
        volume, suffix, options = subject

        def planned(plan: ExportPlan) -> None:
            notes = filter(None, (plan.conversion, *plan.notes))
            self._plan, self.notes = plan, tuple(map(for_export_form, notes))
            self._session.changed.emit()

        def refused(error: Exception) -> None:
            self.notes = (for_export_form(str(error)),)
            self._session.changed.emit()
            if not isinstance(error, HaarTVError | OSError):
                report(error)

        self._plan_lane.cancel()
        self._plan_lane.submit(
            lambda _: describe_export(reader_of(volume), f"file{suffix}", ExportRequest(**options)),
            planned,
            refused,
        )

    def export(self, path: Path, overwrite: bool = False, output: Output | None = None) -> None:
        """Write a file as the form says, or as ``output`` does."""
        self._require_idle()
        volume, arguments = self._session.volume, self._arguments(output or self.output)
        self.last_path = path
        self.choose(replace(self.output, suffix=format_of(path).suffixes[0]))
        moved = [] if lies_as_stated(self._session.anchor, volume.grid) else [MOVED_BY_HAND]

        def work(check: Progress) -> tuple[str, list[str]]:
            with heard_warnings() as notes:
                if arguments.get("threshold") == "auto":
                    arguments["threshold"] = self._automatic_threshold(volume, arguments, check)
                plan = volume.plan_export(path, overwrite=overwrite, **arguments)
                written = volume.export(path, overwrite=overwrite, progress=check, **arguments)
            lines = [f"Wrote {written.name} in {written.parent}", plan.conversion]
            return "\n".join(filter(None, lines)), notes + moved

        def tell(result: tuple[str, list[str]]) -> None:
            message, notes = result
            (warn if notes else inform)("\n".join([message, *map(for_export_form, notes)]))

        self.task.write("Exporting", path.name, work, tell)

    def command(self, done: Callable[[str], None]) -> None:
        """Hand ``done`` the line that writes what `export` would."""
        volume, options = self._session.volume, self._session.scan.options
        if (source := volume.path) is None:
            raise HaarTVError(
                "This layer is in memory only, so no command can read it. "
                "Open it from a file or a store to get a command."
            )
        path, arguments = self.proposed_path, self._arguments(self.output)
        if self.last_path is not None and self._suits(self.last_path):
            path = self.last_path

        def work(_: object) -> str:
            with heard_warnings():  # the user saw them when the scan was opened
                stated = volume if volume.is_store else haartv.wrap(source, **asdict(options))
            if stated.grid != volume.grid:
                raise HaarTVError(
                    f"This layer's shape or voxel size is not what {source} states, so a command "
                    "would write something else. Compress it, and copy the command from the store."
                )
            return export_command(source, _unused(path), options=options, **arguments)

        self._command_lane.submit(work, done)

    def add_layer(self, output: Output | None = None) -> None:
        """Add the upright, unrounded result as an ordinary layer. A mask becomes a Labels layer."""
        self._require_idle()
        session, output = self._session, output or self.output
        turned = session.sections.turned if output.turned and output.quantity == "mask" else None
        copy = Copy(session.scan.look.within(turned), output.quantity, output.true_level)
        arguments = self._arguments(output)

        def work(check: Progress) -> tuple[Pixels, float | None]:
            if (threshold := arguments.get("threshold")) == "auto":
                threshold = self._automatic_threshold(copy.look.volume, arguments, check)
            return copy.compute(threshold, check), threshold

        self.task.start("Making the layer", work, lambda made: copy.add(session, *made))

    def close(self) -> None:
        """Stop all work but a running export, which goes on to its end."""
        self._plan_lane.close()
        self._command_lane.close()
        self.task.close()

    def _require_idle(self) -> None:
        if self.task.label is not None:
            raise HaarTVError(f"{self.task.label} is not finished. Wait for it, or cancel it.")

    def _suits(self, path: Path) -> bool:
        """Whether an earlier export's name fits the format and the content that are chosen now."""
        others = (f"_{end}." for q, end in _NAME_ENDINGS.items() if q != self.output.quantity)
        same_format = format_of(path) == format_of(self.proposed_path)
        return same_format and not any(ending in path.name for ending in others)

    @staticmethod
    def _automatic_threshold(volume: Volume, arguments: dict[str, Any], check: Progress) -> float:
        return volume.suggest_threshold(
            arguments["roi"],
            arguments["lam"],
            settings=arguments["settings"],
            progress=lambda done, total: check(0, 1),
        )

    def _arguments(self, output: Output) -> dict[str, Any]:
        """The keywords of `Volume.export`."""
        look, arguments = self._session.scan.look, self._layout_arguments(output)
        if output.quantity == "mask":
            threshold = self._session.companion(Mask).settled_threshold
            arguments["threshold"] = "auto" if threshold is None else threshold
        return {**arguments, "lam": look.recipe.lam, "settings": look.recipe.settings.effective}

    def _layout_arguments(self, output: Output) -> dict[str, Any]:
        """Those keywords that decide the shape, the type and the notes."""
        session = self._session
        windowed = output.windowed and output.quantity == "voxels"
        return {
            "roi": session.scan.look.region,
            "level": output.level,
            "dtype": output.dtype,
            "quantity": output.quantity,
            "window": tuple(map(float, session.anchor.contrast_limits)) if windowed else None,
            "fill": output.fill,
            "rotate": self.angles if output.turned else None,
        }

    def _plan_subject(self, output: Output) -> tuple[Volume, str, dict[str, Any]]:
        any_threshold = {"threshold": 0} if output.quantity == "mask" else {}
        return self._session.volume, output.suffix, self._layout_arguments(output) | any_threshold
