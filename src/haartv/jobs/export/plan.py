"""What an export of a volume holds and where it lies; `haartv.jobs.export.job` writes it."""

from __future__ import annotations

import os
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from haartv.errors import HaarTVError
from haartv.formats.writers import format_of
from haartv.geometry.boxes import Box, Shape, describe, refine
from haartv.geometry.grid import Grid, check_dtype
from haartv.geometry.roi import Roi, resolve
from haartv.geometry.units import parse_bytes
from haartv.haar.images import require_finite
from haartv.jobs.export import job
from haartv.jobs.output import output_path
from haartv.regions.reader import RegionReader
from haartv.runtime.jit import Array
from haartv.runtime.tasks import Progress
from haartv.settings import Settings, check_lambda, check_level

QUANTITIES = ("voxels", "gradient")
_CACHE_SHARE = 8  # an eighth of the memory keeps the coarse chunks that blocks share
_MAX_CACHE_BYTES = 2**27


@dataclass(frozen=True)
class ExportPlan:
    """The shape, type and geometry of an export, and its size before any compression."""

    grid: Grid
    nbytes: int


def plan_export(
    volume: RegionReader,
    path: str | os.PathLike[str],
    roi: Roi = None,
    level: int = 0,
    dtype: Any = None,
    lam: float = 0,
    *,
    quantity: str = "voxels",
    overwrite: bool = False,
    progress: Progress | None = None,
    memory: int | str = "2GB",
    scheduler: Any = None,
    **settings: Any,
) -> ExportPlan:
    """Say what `export` would write with the same arguments, and refuse what it would refuse."""
    parse_bytes(memory)
    voxels = _converted(volume, roi, level, dtype, lam, quantity, settings)
    job.check(voxels, output_path(path), format_of(path), overwrite)
    return ExportPlan(voxels.grid, voxels.grid.nbytes)


def export(
    volume: RegionReader,
    path: str | os.PathLike[str],
    roi: Roi = None,
    level: int = 0,
    dtype: Any = None,
    lam: float = 0,
    *,
    quantity: str = "voxels",
    overwrite: bool = False,
    progress: Progress | None = None,
    memory: int | str = "2GB",
    scheduler: Any = None,
    **settings: Any,
) -> Path:
    """Write the denoised region, in the format that the suffix of ``path`` asks for."""
    budget, kind, target = parse_bytes(memory), format_of(path), output_path(path)
    cache_bytes = min(budget // _CACHE_SHARE, _MAX_CACHE_BYTES)
    voxels = _converted(volume.uncached(cache_bytes), roi, level, dtype, lam, quantity, settings)
    job.check(voxels, target, kind, overwrite)
    job.export(
        voxels,
        target,
        kind,
        rescale=_from_floats(volume, quantity) and voxels.grid.dtype.kind != "f",
        overwrite=overwrite,
        progress=progress,
        memory=budget - cache_bytes,
        scheduler=scheduler,
    )
    return target


class Values(Protocol):
    """The type and the range of a volume's voxels."""

    @property
    def dtype(self) -> np.dtype[Any]: ...

    @property
    def value_range(self) -> tuple[float, float]: ...


def _from_floats(volume: Values, quantity: str) -> bool:
    return quantity == "gradient" or volume.dtype.kind == "f"


def conversion_note(volume: Values, dtype: Any, quantity: str) -> str:
    """What an export as ``dtype`` does to the values, if it does more than round them."""
    if dtype is None or (dtype := np.dtype(dtype)).kind not in "iu":
        return ""
    if _from_floats(volume, quantity):
        return f"The values are spread over the whole range of {dtype}; the file records how."
    limits = np.iinfo(dtype)
    low, high = (0.0, 0.0) if np.can_cast(volume.dtype, dtype) else volume.value_range
    if limits.min <= low and high <= limits.max:
        return ""
    return (
        f"The scan runs from {low:g} to {high:g}; "
        f"values outside {limits.min} to {limits.max} are clipped to fit {dtype}."
    )


@dataclass(frozen=True)
class _Region:
    """Chosen cells of one level of a volume, as an array of their own."""

    volume: RegionReader
    cells: tuple[range | int, ...]  # an int drops its axis
    level: int
    lam: float
    quantity: str
    settings: Settings
    grid: Grid

    @property
    def files(self) -> tuple[Path, ...]:
        return self.volume.files

    @property
    def grain(self) -> Shape:
        """Other people's files are often compressed plane by plane."""
        plane = () if self.volume.is_store else self.grid.spatial_shape[-2:]
        return (1,) * (len(self.grid.shape) - len(plane)) + plane

    @property
    def start(self) -> Shape:
        return tuple(c.start // c.step for c in self.cells if isinstance(c, range))

    @property
    def bytes_per_voxel(self) -> int:
        skipped = np.prod([c.step for c in self.cells if isinstance(c, range)], dtype=float)
        copies = 8 if self.quantity == "gradient" or self.settings.traits.filter else 4
        return int(copies * self.grid.dtype.itemsize * skipped)

    def read(self, box: Box) -> Array:
        spans = (slice(*span) for span in box)
        parts = [c[next(spans)] if isinstance(c, range) else range(c, c + 1) for c in self.cells]
        touched = tuple((part[0], part[-1] + 1) for part in parts)
        leading = len(self.volume.grid.leading_shape)
        spatial = refine(touched[leading:], self.level, self.volume.grid.spatial_shape)
        roi = tuple(slice(*span) for span in touched[:leading] + spatial)
        read = self.volume.gradient_magnitude if self.quantity == "gradient" else self.volume.read
        values = read(roi, level=self.level, lam=self.lam, settings=self.settings)
        if self.volume.dtype.kind == "f" and not self.volume.is_store:
            require_finite(values)
        return values[
            tuple(slice(None, None, c.step) if isinstance(c, range) else 0 for c in self.cells)
        ]


def _converted(
    volume: RegionReader,
    roi: Roi,
    level: int,
    dtype: Any,
    lam: float,
    quantity: str,
    keywords: dict[str, Any],
) -> job.Converted:
    if quantity not in QUANTITIES:
        raise HaarTVError(f"Unknown quantity {quantity!r}. Use one of {', '.join(QUANTITIES)}.")
    settings, lam = Settings.of(keywords), check_lambda(lam)
    level = max(check_level(level), quantity == "gradient")  # gradients start at level 1
    selection = resolve(roi, volume.shape)
    cells = tuple(
        start if isinstance(index, int) else range(start, stop, index.step)
        for (start, stop), index in zip(
            volume.level_box(selection.box, level), selection.picks, strict=True
        )
    )
    grid = _grid_of(volume, cells, int(level))
    record = {
        "source": volume.path,
        "roi": _roi_text(selection.box, cells),
        "level": int(level),
        "quantity": quantity,
        "lam": lam,
        "settings": asdict(settings),
        "scaling": None,
    }
    if dtype is None:
        dtype = grid.dtype if quantity == "gradient" else volume.dtype
    stored = check_dtype(dtype)
    region = _Region(volume, cells, int(level), lam, quantity, settings, grid)
    return job.Converted(
        region, replace(grid, dtype=np.dtype("u1") if stored.kind == "b" else stored), record
    )


def _roi_text(box: Box, cells: tuple[range | int, ...]) -> str:
    return ",".join(
        str(span[0]) if isinstance(c, int) else describe((span,)) + f":{c.step}" * (c.step > 1)
        for span, c in zip(box, cells, strict=True)
    )


def _grid_of(volume: RegionReader, cells: tuple[range | int, ...], level: int) -> Grid:
    """The grid of the cells, placed so that each one's centre is where it is in the volume."""
    whole, leading = volume.grid, len(volume.grid.leading_shape)
    kept = {axis: c for axis, c in enumerate(cells) if isinstance(c, range)}
    spatial = {axis - leading: c for axis, c in kept.items() if axis >= leading}
    if any(c.step < 0 for c in kept.values()):
        raise HaarTVError("A negative step would export a mirror image. Use positive steps.")
    if not spatial:
        raise HaarTVError("The ROI is a single voxel with no axes. Give ranges, such as 5:6.")
    width = 2**level
    sizes = [whole.scale[axis] * width * c.step for axis, c in spatial.items()]
    stated = whole.spacing or (None,) * whole.spatial_ndim
    # An unknown size stays unknown, unless the cells would then be drawn at the wrong size.
    spacing = tuple(stated[axis] and size for axis, size in zip(spatial, sizes, strict=True))
    grid = Grid(
        shape=tuple(map(len, kept.values())),
        dtype=volume.result_dtype,
        axes="".join(whole.axes[a] for a in kept if a < leading) + "zyx"[-len(spatial) :],
        spacing=spacing,
        unit=whole.unit,
        origin=tuple(
            whole.origin[axis] + (c.start * width + (width - 1) / 2) * whole.scale[axis]
            for axis, c in spatial.items()
        ),
    )
    return grid if list(grid.scale) == sizes else replace(grid, spacing=tuple(sizes))
