"""`Volume`: a scan that is read, denoised and exported region by region."""

from __future__ import annotations

import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from haartv.geometry.boxes import Box, Shape
from haartv.geometry.grid import Grid
from haartv.geometry.roi import Roi
from haartv.regions.reader import RegionReader
from haartv.runtime.jit import Array
from haartv.runtime.tasks import Progress
from haartv.settings import Settings, check_lambda, check_level

if TYPE_CHECKING:
    from haartv.analysis.metrics import Curve, Metrics
    from haartv.jobs.export.plan import ExportPlan


class Volume:
    """A scan that need not fit in memory. Get one from `open`, `compress` or `wrap`.

    It is safe to use from several threads, and pickles to a small description.

    In every method, ``roi`` is a tuple of ints and slices in full-resolution voxels, as NumPy
    reads it; at a coarser ``level`` it means the cells that it touches, and a step counts cells.
    ``lam`` is λ, and ``**settings`` are those of `Settings`. Time and channel axes come first,
    and each position on them is denoised on its own.
    """

    def __init__(self, reader: RegionReader) -> None:
        self._reader = reader

    def __deepcopy__(self, memo: Any) -> Volume:
        return self

    def __repr__(self) -> str:
        return f"<haartv.Volume {self.name!r}, {' × '.join(map(str, self.shape))} {self.dtype}>"

    def __enter__(self) -> Volume:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        """Free what is cached. No file is ever held open, and the volume stays usable."""
        self._reader.close()

    def uncached(self, cache_bytes: int = 0) -> Volume:
        """The same volume with a small cache of its own, for one pass over much of it."""
        return Volume(self._reader.uncached(cache_bytes))

    @property
    def grid(self) -> Grid:
        return self._reader.grid

    @property
    def shape(self) -> Shape:
        return self.grid.shape

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def axes(self) -> str:
        return self.grid.axes

    @property
    def dtype(self) -> np.dtype[Any]:
        """The type of the source's voxels."""
        return self.grid.dtype

    @property
    def result_dtype(self) -> np.dtype[Any]:
        return self._reader.result_dtype

    @property
    def spacing(self) -> tuple[float | None, ...] | None:
        """The voxel size in `unit`; None, or None on an axis, where it is unknown."""
        return self.grid.spacing

    @property
    def unit(self) -> str | None:
        return self.grid.unit

    @property
    def origin(self) -> tuple[float, ...]:
        """The centre of the first voxel."""
        return self.grid.origin

    @property
    def affine(self) -> Array:
        """The 4×4 matrix that takes a voxel (z, y, x, 1) to the world's (z, y, x, 1)."""
        return self.grid.affine

    @property
    def path(self) -> str | None:
        """The path or URL that was opened; None for an array."""
        return self._reader.path

    @property
    def is_store(self) -> bool:
        """Whether coarse levels are at hand. Otherwise they cost a pass over the voxels."""
        return self._reader.is_store

    @property
    def name(self) -> str:
        return Path(self.path).stem if self.path else "array"

    @property
    def files(self) -> tuple[Path, ...]:
        return self._reader.files

    @property
    def overview_level(self) -> int | None:
        """The finest level that is stored as a plain picture; None if none is."""
        return self._reader.overview_level

    @property
    def value_range(self) -> tuple[float, float]:
        """The source's minimum and maximum; of a sample, if it is large and not a store."""
        return self._reader.value_range

    @property
    def contrast_limits(self) -> tuple[float, float]:
        return self._reader.value_summary.contrast_limits

    @property
    def histogram(self) -> tuple[Array, Array]:
        """Counts and bin edges. Of a large volume, an even sample is counted."""
        return self._reader.value_summary.histogram

    def info(self) -> dict[str, Any]:
        """What ``haartv info --json`` prints."""
        return self._reader.info()

    def lambda_range(self, **settings: Any) -> tuple[float, float]:
        """From a λ that shows no change to one that flattens the picture."""
        return self._reader.lambda_range(Settings.of(settings))

    def level_shape(self, level: int) -> Shape:
        return self._reader.level_shape(level)

    def level_box(self, box: Box, level: int) -> Box:
        """The cells of ``level`` that a box of voxels touches."""
        return self._reader.level_box(box, level)

    def read(self, roi: Roi = None, level: int = 0, lam: float = 0, **settings: Any) -> Array:
        """The denoised picture at ``level``, in grey values."""
        return self._reader.read(roi, level, lam, Settings.of(settings))

    def gradient(
        self,
        roi: Roi = None,
        level: int = 1,
        lam: float = 0,
        normalise: str = "slope",
        **settings: Any,
    ) -> Array:
        """The gradient, from the shrunk details, per `unit`: shape (spatial axes, *cells)."""
        return self._reader.gradient(roi, level, lam, normalise, Settings.of(settings))

    def gradient_magnitude(
        self,
        roi: Roi = None,
        level: int = 1,
        lam: float = 0,
        normalise: str = "slope",
        **settings: Any,
    ) -> Array:
        """The length of `gradient` in each cell."""
        return self._reader.gradient_magnitude(roi, level, lam, normalise, Settings.of(settings))

    def coefficients(
        self, roi: Roi = None, level: int = 1, lam: float = 0, **settings: Any
    ) -> Array:
        """The shrunk orthonormal details, in the order x, y, xy, z, xz, yz, xyz."""
        return self._reader.coefficients(roi, level, lam, Settings.of(settings))

    def metrics(
        self, roi: Roi = None, lam: float = 0, progress: Progress | None = None, **settings: Any
    ) -> Metrics:
        """The paper's five measures of what ``lam`` does to the region."""
        from haartv.analysis.metrics import metrics

        return metrics(self._reader, roi, lam, progress, **settings)

    def curve(self, roi: Roi, lams: Sequence[float], **settings: Any) -> Curve:
        """Error and total variation against λ, quickly, from a sample where need be."""
        from haartv.analysis.metrics import curve

        return curve(self._reader, roi, lams, **settings)

    def suggest_lambda(self, roi: Roi = None, noise_roi: Roi = None, **settings: Any) -> float:
        """The λ with the least estimated error. ``noise_roi`` may point at a uniform region."""
        from haartv.analysis.suggest import suggest_lambda

        return suggest_lambda(self._reader, roi, noise_roi, **settings)

    def export(
        self,
        path: str | os.PathLike[str],
        roi: Roi = None,
        level: int = 0,
        dtype: Any = None,
        lam: float = 0,
        **options: Any,
    ) -> Path:
        """Write the denoised region, in the format that the suffix of ``path`` asks for.

        The options are the settings, ``quantity`` (``"voxels"`` or ``"gradient"``),
        ``overwrite``, ``progress``, ``memory`` and ``scheduler``.
        """
        from haartv.jobs.export.plan import export

        return export(self._reader, path, roi, level, dtype, lam, **options)

    def plan_export(
        self,
        path: str | os.PathLike[str],
        roi: Roi = None,
        level: int = 0,
        dtype: Any = None,
        lam: float = 0,
        **options: Any,
    ) -> ExportPlan:
        """Say what `export` would write, and refuse what it would refuse."""
        from haartv.jobs.export.plan import plan_export

        return plan_export(self._reader, path, roi, level, dtype, lam, **options)

    def to_dask(self, level: int = 0, lam: float = 0, **settings: Any) -> Any:
        """The denoised picture as a lazy Dask array, whose workers read the files themselves."""
        from haartv.regions.dask_array import to_dask

        return to_dask(self._reader, check_level(level), check_lambda(lam), Settings.of(settings))
