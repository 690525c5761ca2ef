"""`Volume`: a scan that is read, denoised and exported region by region.

This file is the documented face. The work is done in `regions`, `analysis` and `jobs`.
"""

from __future__ import annotations

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from haartv.analysis.metrics import Curve, Metrics, curve, metrics
from haartv.analysis.noise_map import noise_map
from haartv.analysis.statistics import Statistics, statistics
from haartv.analysis.suggest import Suggestion, suggest
from haartv.analysis.threshold import automatic_threshold
from haartv.errors import checked_keywords, without_credentials
from haartv.geometry.boxes import Box, Shape
from haartv.geometry.grid import Grid
from haartv.geometry.roi import Roi
from haartv.geometry.units import parse_bytes
from haartv.jobs.export.job import run_export
from haartv.jobs.export.plan import ExportPlan, make_plan
from haartv.jobs.export.request import ExportRequest
from haartv.regions.dask_array import to_dask
from haartv.regions.reader import RegionReader
from haartv.regions.resample import resample
from haartv.runtime.jit import Array
from haartv.runtime.tasks import Progress
from haartv.settings import Settings, Weights, check_lambda, check_level, chosen_settings


class Volume:
    """A scan that does not have to fit in memory. Get one from `open`, `compress` or `wrap`.

    A volume is safe to use from several threads. It pickles to a small description, so it can be
    sent to other processes. Time and channel axes come first, and each position on them is
    denoised on its own.

    Notes
    -----
    A region (``roi``) is a tuple of integers and slices, as NumPy reads it: ``np.s_[8:40, :, 5]``.
    Text such as ``"8:40,:,5"`` works too. An integer drops its axis. A region is always given in
    full-resolution voxels. At a coarser level it means the cells that it touches, and a step
    counts cells.

    Level 0 is the voxels. Level k holds the means of cells that are 2^k voxels wide.

    NaN, infinity and a scan's padding value are missing data. They stay out of all statistics,
    and denoising does not spread them. Infinite voxels are read as NaN.

    Every method that reads a store raises `DamagedStoreError` if a file that it needs is damaged.

    Examples
    --------
    >>> with haartv.open("scan.haartv") as volume:
    ...     lam = volume.suggest_lambda(method="smooth")
    ...     middle = volume.read(32, lam=lam, method="smooth")
    >>> middle.shape
    (96, 96)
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

    @property
    def grid(self) -> Grid:
        """The shape, the type and all of the geometry, as one `Grid`."""
        return self._reader.grid

    @property
    def shape(self) -> Shape:
        """The number of voxels along each axis, as a tuple of int."""
        return self.grid.shape

    @property
    def ndim(self) -> int:
        """The number of axes, with time and channel."""
        return len(self.shape)

    @property
    def axes(self) -> str:
        """One letter for each axis, such as ``"zyx"`` or ``"tzyx"``."""
        return self.grid.axes

    @property
    def dtype(self) -> np.dtype[Any]:
        """The type of the source's voxels."""
        return self.grid.dtype

    @property
    def result_dtype(self) -> np.dtype[Any]:
        """The type that `read` returns: float32, or float64 if float32 cannot hold `dtype`."""
        return self._reader.result_dtype

    @property
    def spacing(self) -> tuple[float | None, ...] | None:
        """The voxel size along each spatial axis, in `unit`.

        An entry is None if that size is unknown. The whole is None if no size is known.
        """
        return self.grid.spacing

    @property
    def unit(self) -> str | None:
        """The unit of length, such as ``"mm"`` or ``"um"``. It is None if it is unknown."""
        return self.grid.unit

    @property
    def origin(self) -> tuple[float, ...]:
        """The position of the first voxel's centre in the world, as z, y, x in `unit`."""
        return self.grid.origin

    @property
    def affine(self) -> Array:
        """The 4×4 float64 matrix that takes a voxel (z, y, x, 1) to the world's (z, y, x, 1).

        Lengths are in `unit`. If ``grid.frame`` is ``"LPS"``, the world's x runs to the patient's
        left, y to the back and z to the head. An image is the plane z = 0.
        """
        return self.grid.affine

    @property
    def path(self) -> str | None:
        """The absolute path or the URL that was opened. It is None for an array."""
        return self._reader.path

    @property
    def name(self) -> str:
        """The name of the file or folder without its suffix, or ``"array"``."""
        return Path(without_credentials(self.path)).stem if self.path else "array"

    @property
    def files(self) -> tuple[Path, ...]:
        """The local files and folders that the voxels come from, as a tuple of paths."""
        return self._reader.files

    @property
    def is_store(self) -> bool:
        """Whether the volume is a store. If not, a coarse level costs a pass over the voxels."""
        return self._reader.is_store

    @property
    def overview_level(self) -> int | None:
        """The finest level that a store also keeps as a plain picture, or None if there is none."""
        return self._reader.overview_level

    @property
    def value_range(self) -> tuple[float, float]:
        """The lowest and the highest grey value. A large scan that is not a store is sampled."""
        return self._reader.value_range

    @property
    def contrast_limits(self) -> tuple[float, float]:
        """The grey values to show as black and as white. A few extreme voxels do not move them."""
        return self._reader.value_summary.contrast_limits

    @property
    def histogram(self) -> tuple[Array, Array]:
        """The counts of n bins, and their n + 1 edges in grey values. A large scan is sampled."""
        return self._reader.value_summary.histogram

    def info(self) -> dict[str, Any]:
        """Describe the volume, as ``haartv info --json`` does.

        Returns
        -------
        dict
            Plain values that JSON can hold: ``path``, ``shape``, ``axes``, ``dtype``, ``spacing``,
            ``unit``, ``origin``, ``affine``, ``frame``, ``no_data``, ``value_range`` and
            ``source_bytes``. A store adds, among others, ``stored_bytes``, ``ratio``,
            ``missing_voxels``, ``lossless``, ``error`` (for a lossy store, its ``psnr``, ``rms``
            and ``max``) and ``float_step`` (the step to which a lossless store rounded floats).

        Examples
        --------
        >>> facts = haartv.open("scan.haartv").info()
        >>> facts["shape"], facts["lossless"]
        ([64, 96, 96], True)
        """
        facts = {
            **self._reader.info(),
            "path": self.path and without_credentials(self.path),
        }
        # The first release recorded the URL of an export's source whole.
        if isinstance(source := (facts.get("export") or {}).get("source"), str):
            facts["export"] = {**facts["export"], "source": without_credentials(source)}
        return facts

    def level_shape(self, level: int) -> Shape:
        """Give the shape of one level.

        Parameters
        ----------
        level : int
            The cells are 2^level voxels wide.

        Returns
        -------
        tuple of int
            The number of cells along each axis. Time and channel axes keep their length.

        Raises
        ------
        HaarTVError
            If ``level`` is not a whole number from 0 to 24.
        """
        return self._reader.level_shape(level)

    def level_box(self, box: Box, level: int) -> Box:
        """Give the cells of one level that a box of voxels touches.

        Parameters
        ----------
        box : tuple of (int, int)
            The start and the stop on each axis, in full-resolution voxels.
        level : int
            The cells are 2^level voxels wide.

        Returns
        -------
        tuple of (int, int)
            The start and the stop on each axis, in cells.

        Raises
        ------
        HaarTVError
            If ``level`` is not a whole number from 0 to 24.
        """
        return self._reader.level_box(box, level)

    @checked_keywords("setting")
    def read(
        self,
        roi: Roi = None,
        level: int = 0,
        lam: float = 0,
        *,
        method: str | None = None,
        sparsify: bool | None = None,
        weights: Weights | None = None,
        depth: int | None = None,
        settings: Settings | None = None,
    ) -> Array:
        """Read a region, and denoise it.

        The result equals the same region of the whole denoised volume.

        Parameters
        ----------
        roi : tuple of int and slice, optional
            The region, in full-resolution voxels. The default is the whole volume.
        level : int, default 0
            Take the means of cells that are 2^level voxels wide. 0 is the full resolution.
        lam : float, default 0
            The strength λ of the denoising, in grey values. 0 changes nothing.
        method, sparsify, weights, depth : optional
            How to denoise. `Settings` explains them and gives their defaults.
        settings : Settings, optional
            The same four as one object. A keyword that is given too overrules it.

        Returns
        -------
        numpy.ndarray
            Grey values of type `result_dtype`, with one value for each cell of the region.

        Raises
        ------
        HaarTVError
            If the region is empty or outside the volume, or another argument is not valid.
        TooLargeError
            If the result would not fit in memory.

        Examples
        --------
        >>> volume = haartv.open("scan.haartv")
        >>> volume.read(np.s_[8:40, 16:48, :], lam=2000, sparsify=True).shape
        (32, 32, 96)
        >>> volume.read(level=2).shape
        (16, 24, 24)
        >>> smooth = haartv.Settings(method="smooth")
        >>> volume.read(32, lam=1000, settings=smooth).shape
        (96, 96)
        """
        chosen = chosen_settings(settings, method, sparsify, weights, depth)
        return self._reader.read(roi, level, lam, chosen)

    @checked_keywords("setting")
    def resample(
        self,
        matrix: ArrayLike,
        shape: Sequence[int],
        level: int = 0,
        lam: float = 0,
        *,
        method: str | None = None,
        sparsify: bool | None = None,
        weights: Weights | None = None,
        depth: int | None = None,
        settings: Settings | None = None,
    ) -> Array:
        """Sample the denoised volume on a grid that is turned, shifted or scaled.

        The result is that of ``scipy.ndimage.affine_transform(denoised, matrix,
        output_shape=shape, order=1)``, but only the voxels near the new grid are read.

        Parameters
        ----------
        matrix : array_like
            A 4×4 matrix that takes an index (z, y, x, 1) of the result to a full-resolution voxel.
            For an image it may be 3×3.
        shape : tuple of int
            The shape of the result in space. ``(1, height, width)`` gives one oblique slice.
        level : int, default 0
            Interpolate between the means of cells that are 2^level voxels wide.
        lam : float, default 0
            The strength λ of the denoising, in grey values. 0 changes nothing.
        method, sparsify, weights, depth : optional
            How to denoise. `Settings` explains them and gives their defaults.
        settings : Settings, optional
            The same four as one object. A keyword that is given too overrules it.

        Returns
        -------
        numpy.ndarray
            Grey values of type `result_dtype`. Time and channel axes come before ``shape``.
            Points outside the volume are 0. A point that touches a missing voxel is missing too.

        Raises
        ------
        HaarTVError
            If the matrix, the shape or another argument is not valid.
        TooLargeError
            If the result would not fit in memory.

        Examples
        --------
        A slice that rises by half a voxel with each row:

        >>> matrix = [[1, 0.5, 0, 8], [0, 1, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1]]
        >>> haartv.open("scan.haartv").resample(matrix, (1, 96, 96), lam=2000).shape
        (1, 96, 96)
        """
        chosen = chosen_settings(settings, method, sparsify, weights, depth)
        return resample(self._reader, matrix, shape, level, lam, chosen)

    @checked_keywords("setting")
    def gradient(
        self,
        roi: Roi = None,
        level: int = 1,
        lam: float = 0,
        normalise: str = "slope",
        *,
        method: str | None = None,
        sparsify: bool | None = None,
        weights: Weights | None = None,
        depth: int | None = None,
        settings: Settings | None = None,
    ) -> Array:
        """Compute the gradient of a denoised region, from its Haar details.

        Parameters
        ----------
        roi : tuple of int and slice, optional
            The region, in full-resolution voxels. The default is the whole volume.
        level : int, default 1
            The cells are 2^level voxels wide. It must be 1 or more.
        lam : float, default 0
            The strength λ of the denoising, in grey values. 0 changes nothing.
        normalise : {"slope", "edge"}, default "slope"
            ``"slope"`` gives a ramp its true slope at every level. ``"edge"`` multiplies that by
            2^level, so that a sharp step is equally strong at every level.
        method, sparsify, weights, depth : optional
            How to denoise. `Settings` explains them and gives their defaults.
        settings : Settings, optional
            The same four as one object. A keyword that is given too overrules it.

        Returns
        -------
        numpy.ndarray
            Floats of shape ``(spatial axes, *cells)``, in grey values per `unit`, or per voxel if
            the voxel size is unknown. Entry k is the derivative along the volume's own spatial
            axis k.

        Raises
        ------
        HaarTVError
            If the region is empty or outside the volume, or another argument is not valid.
        TooLargeError
            If the result would not fit in memory.

        Examples
        --------
        >>> haartv.open("scan.haartv").gradient(level=2, lam=2000).shape
        (3, 16, 24, 24)
        """
        chosen = chosen_settings(settings, method, sparsify, weights, depth)
        return self._reader.gradient(roi, level, lam, normalise, chosen)

    @checked_keywords("setting")
    def gradient_magnitude(
        self,
        roi: Roi = None,
        level: int = 1,
        lam: float = 0,
        normalise: str = "slope",
        *,
        method: str | None = None,
        sparsify: bool | None = None,
        weights: Weights | None = None,
        depth: int | None = None,
        settings: Settings | None = None,
    ) -> Array:
        """Compute the length of the gradient in each cell of a denoised region.

        Parameters
        ----------
        roi : tuple of int and slice, optional
            The region, in full-resolution voxels. The default is the whole volume.
        level : int, default 1
            The cells are 2^level voxels wide. It must be 1 or more.
        lam : float, default 0
            The strength λ of the denoising, in grey values. 0 changes nothing.
        normalise : {"slope", "edge"}, default "slope"
            ``"slope"`` gives a ramp its true slope at every level. ``"edge"`` multiplies that by
            2^level, so that a sharp step is equally strong at every level.
        method, sparsify, weights, depth : optional
            How to denoise. `Settings` explains them and gives their defaults.
        settings : Settings, optional
            The same four as one object. A keyword that is given too overrules it.

        Returns
        -------
        numpy.ndarray
            One float for each cell of the region, in the units of `gradient`.

        Raises
        ------
        HaarTVError
            If the region is empty or outside the volume, or another argument is not valid.
        TooLargeError
            If the result would not fit in memory.
        """
        chosen = chosen_settings(settings, method, sparsify, weights, depth)
        return self._reader.gradient_magnitude(roi, level, lam, normalise, chosen)

    @checked_keywords("setting")
    def coefficients(
        self,
        roi: Roi = None,
        level: int = 1,
        lam: float = 0,
        *,
        method: str | None = None,
        sparsify: bool | None = None,
        weights: Weights | None = None,
        depth: int | None = None,
        settings: Settings | None = None,
    ) -> Array:
        """Read the orthonormal Haar details of a denoised region.

        Parameters
        ----------
        roi : tuple of int and slice, optional
            The region, in full-resolution voxels. The default is the whole volume.
        level : int, default 1
            The cells are 2^level voxels wide. It must be 1 or more.
        lam : float, default 0
            The strength λ of the denoising, in grey values. 0 changes nothing.
        method, sparsify, weights, depth : optional
            How to denoise. `Settings` explains them and gives their defaults.
        settings : Settings, optional
            The same four as one object. A keyword that is given too overrules it.

        Returns
        -------
        numpy.ndarray
            Floats of shape ``(7, *cells)``, in the order x, y, xy, z, xz, yz, xyz.
            An image has only the first three.

        Raises
        ------
        HaarTVError
            If the region is empty or outside the volume, or another argument is not valid.
        TooLargeError
            If the result would not fit in memory.
        """
        chosen = chosen_settings(settings, method, sparsify, weights, depth)
        return self._reader.coefficients(roi, level, lam, chosen)

    @checked_keywords("setting")
    def to_dask(
        self,
        level: int = 0,
        lam: float = 0,
        *,
        method: str | None = None,
        sparsify: bool | None = None,
        weights: Weights | None = None,
        depth: int | None = None,
        settings: Settings | None = None,
    ) -> Any:
        """Give the denoised volume as a lazy Dask array. The workers read the files themselves.

        Parameters
        ----------
        level : int, default 0
            Take the means of cells that are 2^level voxels wide. 0 is the full resolution.
        lam : float, default 0
            The strength λ of the denoising, in grey values. 0 changes nothing.
        method, sparsify, weights, depth : optional
            How to denoise. `Settings` explains them and gives their defaults.
        settings : Settings, optional
            The same four as one object. A keyword that is given too overrules it.

        Returns
        -------
        dask.array.Array
            Grey values of type `result_dtype` and of shape ``level_shape(level)``.

        Raises
        ------
        HaarTVError
            If Dask is not installed, or an argument is not valid.

        Examples
        --------
        >>> lazy = haartv.open("scan.haartv").to_dask(lam=2000)
        >>> lazy.max(axis=0).compute().shape
        (96, 96)
        """
        chosen = chosen_settings(settings, method, sparsify, weights, depth)
        return to_dask(self._reader, check_level(level), check_lambda(lam), chosen)

    @checked_keywords("setting")
    def suggest(
        self,
        roi: Roi = None,
        noise_roi: Roi = None,
        *,
        method: str | None = None,
        sparsify: bool | None = None,
        weights: Weights | None = None,
        depth: int | None = None,
        settings: Settings | None = None,
    ) -> Suggestion:
        """Measure the noise, and find the λ that is expected to give the least error.

        This is what Auto does in the widget. A large region is sampled. Each method has a λ of
        its own, so give the settings that you will denoise with.

        Parameters
        ----------
        roi : tuple of int and slice, optional
            The region, in full-resolution voxels. The default is the whole volume.
        noise_roi : tuple of slice, optional
            A region of one uniform material, in which the noise is measured.
            By default the noise is measured in the object.
        method, sparsify, weights, depth : optional
            How to denoise. `Settings` explains them and gives their defaults.
        settings : Settings, optional
            The same four as one object. A keyword that is given too overrules it.

        Returns
        -------
        Suggestion
            λ and the noise's standard deviation, both in grey values, and how sure they are.

        Raises
        ------
        HaarTVError
            If a region is empty, ``noise_roi`` is too small or constant, or a setting is not valid.

        Examples
        --------
        >>> found = haartv.open("scan.haartv").suggest(method="smooth")
        >>> found.verdict, found.lam > found.noise > 0
        ('found', True)
        """
        chosen = chosen_settings(settings, method, sparsify, weights, depth)
        return suggest(self._reader, roi, noise_roi, chosen)

    @checked_keywords("setting")
    def suggest_lambda(
        self,
        roi: Roi = None,
        noise_roi: Roi = None,
        *,
        method: str | None = None,
        sparsify: bool | None = None,
        weights: Weights | None = None,
        depth: int | None = None,
        settings: Settings | None = None,
    ) -> float:
        """Give only the λ that `suggest` finds.

        Parameters
        ----------
        roi : tuple of int and slice, optional
            The region, in full-resolution voxels. The default is the whole volume.
        noise_roi : tuple of slice, optional
            A region of one uniform material, in which the noise is measured.
            By default the noise is measured in the object.
        method, sparsify, weights, depth : optional
            How to denoise. `Settings` explains them and gives their defaults.
        settings : Settings, optional
            The same four as one object. A keyword that is given too overrules it.

        Returns
        -------
        float
            λ, in grey values. It is 0 if no noise was found.

        Raises
        ------
        HaarTVError
            If a region is empty, ``noise_roi`` is too small or constant, or a setting is not valid.
        """
        chosen = chosen_settings(settings, method, sparsify, weights, depth)
        return suggest(self._reader, roi, noise_roi, chosen).lam

    def noise_map(self, roi: Roi = None, level: int = 3) -> Array:
        """Measure how strong the noise is from place to place, as the adaptive method does.

        Every voxel of the region is read.

        Parameters
        ----------
        roi : tuple of int and slice, optional
            The region, in full-resolution voxels. The default is the whole volume.
        level : int, default 3
            The cells are 2^level voxels wide. It must be 3 or more.

        Returns
        -------
        numpy.ndarray
            The noise's standard deviation in each cell of the region, in grey values of type
            `result_dtype`. It is 0 in a cell that holds only padding or missing voxels.

        Raises
        ------
        HaarTVError
            If the region is empty or outside the volume, ``level`` is not valid, or the volume
            does not have 8 voxels along at least two axes.
        TooLargeError
            If the result would not fit in memory.

        Examples
        --------
        >>> haartv.open("scan.haartv").noise_map().shape
        (8, 12, 12)
        """
        return noise_map(self._reader, roi, level)

    @checked_keywords("setting")
    def lambda_range(
        self,
        *,
        method: str | None = None,
        sparsify: bool | None = None,
        weights: Weights | None = None,
        depth: int | None = None,
        settings: Settings | None = None,
    ) -> tuple[float, float]:
        """Give the range of λ that is worth trying. The widget's slider covers it.

        Parameters
        ----------
        method, sparsify, weights, depth : optional
            How to denoise. `Settings` explains them and gives their defaults.
        settings : Settings, optional
            The same four as one object. A keyword that is given too overrules it.

        Returns
        -------
        tuple of float
            A λ that shows no change, and a λ that flattens the picture, in grey values.

        Raises
        ------
        HaarTVError
            If a setting is not valid.
        """
        chosen = chosen_settings(settings, method, sparsify, weights, depth)
        return self._reader.lambda_range(chosen)

    @checked_keywords("setting")
    def statistics(
        self,
        roi: Roi = None,
        level: int = 0,
        lam: float = 0,
        *,
        threshold: float | None = None,
        progress: Progress | None = None,
        method: str | None = None,
        sparsify: bool | None = None,
        weights: Weights | None = None,
        depth: int | None = None,
        settings: Settings | None = None,
    ) -> Statistics:
        """Measure the grey values of a denoised region: mean, deviation, range and histogram.

        Every voxel of the region is read, in bounded memory. Missing voxels are left out.

        Parameters
        ----------
        roi : tuple of int and slice, optional
            The region, in full-resolution voxels. The default is the whole volume.
        level : int, default 0
            Take the means of cells that are 2^level voxels wide. 0 is the full resolution.
        lam : float, default 0
            The strength λ of the denoising, in grey values. 0 changes nothing.
        threshold : float, optional
            A grey value. The result's ``fraction`` is the share of voxels at or above it.
        progress : callable, optional
            It is called as ``progress(done, total)``, and may raise `Cancelled` to stop the job.
        method, sparsify, weights, depth : optional
            How to denoise. `Settings` explains them and gives their defaults.
        settings : Settings, optional
            The same four as one object. A keyword that is given too overrules it.

        Returns
        -------
        Statistics
            ``mean``, ``std``, ``minimum`` and ``maximum`` in grey values, and the ``histogram``.

        Raises
        ------
        HaarTVError
            If the region is empty or outside the volume, or another argument is not valid.

        Examples
        --------
        >>> volume, roi = haartv.open("scan.haartv"), np.s_[8:40, 16:80, 16:80]
        >>> volume.statistics(roi, lam=2000).std < volume.statistics(roi).std
        True
        """
        chosen = chosen_settings(settings, method, sparsify, weights, depth)
        return statistics(
            self._reader, roi, level, lam, chosen, threshold=threshold, progress=progress
        )

    @checked_keywords("setting")
    def suggest_threshold(
        self,
        roi: Roi = None,
        lam: float = 0,
        *,
        progress: Progress | None = None,
        method: str | None = None,
        sparsify: bool | None = None,
        weights: Weights | None = None,
        depth: int | None = None,
        settings: Settings | None = None,
    ) -> float:
        """Find the grey value that best splits a denoised region in two, with Otsu's method.

        A large region is sampled. The sample is always the same.

        Parameters
        ----------
        roi : tuple of int and slice, optional
            The region, in full-resolution voxels. The default is the whole volume.
        lam : float, default 0
            The strength λ of the denoising, in grey values. 0 changes nothing.
        progress : callable, optional
            It is called as ``progress(done, total)``, and may raise `Cancelled` to stop the job.
        method, sparsify, weights, depth : optional
            How to denoise. `Settings` explains them and gives their defaults.
        settings : Settings, optional
            The same four as one object. A keyword that is given too overrules it.

        Returns
        -------
        float
            The threshold, in grey values.

        Raises
        ------
        HaarTVError
            If the region is empty or holds only one value, or another argument is not valid.

        Examples
        --------
        >>> volume = haartv.wrap(np.repeat([10, 10, 10, 90], 25).reshape(10, 10))
        >>> volume.statistics(threshold=volume.suggest_threshold()).fraction
        0.25
        """
        chosen = chosen_settings(settings, method, sparsify, weights, depth)
        return automatic_threshold(self._reader, roi, lam, chosen, progress)

    @checked_keywords("setting")
    def metrics(
        self,
        roi: Roi = None,
        lam: float = 0,
        progress: Progress | None = None,
        *,
        method: str | None = None,
        sparsify: bool | None = None,
        weights: Weights | None = None,
        depth: int | None = None,
        settings: Settings | None = None,
    ) -> Metrics:
        """Measure what one λ does to a region, with the paper's five measures.

        Every voxel of the region is read, in bounded memory.

        Parameters
        ----------
        roi : tuple of int and slice, optional
            The region, in full-resolution voxels. The default is the whole volume.
        lam : float, default 0
            The strength λ of the denoising, in grey values. 0 changes nothing.
        progress : callable, optional
            It is called as ``progress(done, total)``, and may raise `Cancelled` to stop the job.
        method, sparsify, weights, depth : optional
            How to denoise. `Settings` explains them and gives their defaults.
        settings : Settings, optional
            The same four as one object. A keyword that is given too overrules it.

        Returns
        -------
        Metrics
            The denoised region compared with the original one.

        Raises
        ------
        HaarTVError
            If the region is empty or has steps, or another argument is not valid.

        Examples
        --------
        >>> haartv.open("scan.haartv").metrics(np.s_[8:40], lam=2000).tv_ratio < 1
        True
        """
        chosen = chosen_settings(settings, method, sparsify, weights, depth)
        return metrics(self._reader, roi, lam, progress, settings=chosen)

    @checked_keywords("setting")
    def curve(
        self,
        roi: Roi,
        lams: Sequence[float],
        *,
        method: str | None = None,
        sparsify: bool | None = None,
        weights: Weights | None = None,
        depth: int | None = None,
        settings: Settings | None = None,
    ) -> Curve:
        """Estimate the error and the total variation for many λ at once.

        This is much quicker than `metrics`, because a large region is sampled.

        Parameters
        ----------
        roi : tuple of int and slice, or None
            The region, in full-resolution voxels. None means the whole volume.
        lams : sequence of float
            The strengths λ, in grey values.
        method, sparsify, weights, depth : optional
            How to denoise. `Settings` explains them and gives their defaults.
        settings : Settings, optional
            The same four as one object. A keyword that is given too overrules it.

        Returns
        -------
        Curve
            Arrays with one value for each λ.

        Raises
        ------
        HaarTVError
            If the region is empty or has steps, or another argument is not valid.
        """
        chosen = chosen_settings(settings, method, sparsify, weights, depth)
        return curve(self._reader, roi, lams, settings=chosen)

    @checked_keywords("setting")
    def export(
        self,
        path: str | os.PathLike[str],
        roi: Roi = None,
        level: int = 0,
        dtype: DTypeLike | None = None,
        lam: float = 0,
        *,
        quantity: str = "voxels",
        threshold: float | str | None = None,
        window: Sequence[float] | None = None,
        fill: float | None = None,
        rotate: Sequence[float] | None = None,
        overwrite: bool = False,
        progress: Progress | None = None,
        memory: int | str = "2GB",
        scheduler: Any = None,
        method: str | None = None,
        sparsify: bool | None = None,
        weights: Weights | None = None,
        depth: int | None = None,
        settings: Settings | None = None,
    ) -> Path:
        """Denoise a region and write it to a file, block by block.

        The region may be larger than memory. The file holds the region's geometry, so it lies
        over its source in other programs.

        Parameters
        ----------
        path : str or path-like
            The file to write. Its suffix chooses the format, such as ``.tif`` or ``.ome.zarr``.
        roi : tuple of int and slice, optional
            The region, in full-resolution voxels. The default is the whole volume.
        level : int, default 0
            Take the means of cells that are 2^level voxels wide. 0 is the full resolution.
        dtype : str or numpy.dtype, optional
            The type to write. The default is the source's type, or floats for a gradient.
            Integers are rounded and clipped. Floats that are written as integers are spread over
            the whole range of the type.
        lam : float, default 0
            The strength λ of the denoising, in grey values. 0 changes nothing.
        quantity : {"voxels", "gradient", "mask"}, default "voxels"
            What to write: the grey values, the length of the gradient (from level 1 on), or a
            uint8 mask that is 1 where the denoised value is ``threshold`` or more.
        threshold : float or "auto", optional
            The mask's threshold, in grey values. ``"auto"`` uses `suggest_threshold`.
        window : (float, float), optional
            The two grey values that become the lowest and the highest number of an integer type.
            With a window, the default type is uint8.
        fill : float, optional
            The number to write for missing voxels. The default is NaN in floats and 0 in integers.
        rotate : (float, float, float), optional
            Turn the region about its centre by these angles in degrees: first about z, then about
            the new y, then about the new x. It keeps its shape and its voxel size.
        overwrite : bool, default False
            Replace what exists at ``path``, once the new output is complete.
        progress : callable, optional
            It is called as ``progress(done, total)``, and may raise `Cancelled` to stop the job.
        memory : int or str, default "2GB"
            The memory to use, in bytes or as text. With a scheduler, it is for each worker.
        scheduler : str or distributed.Client, optional
            A Dask scheduler whose workers see the same files. By default, threads do the work.
        method, sparsify, weights, depth : optional
            How to denoise. `Settings` explains them and gives their defaults.
        settings : Settings, optional
            The same four as one object. A keyword that is given too overrules it.

        Returns
        -------
        pathlib.Path
            The absolute path that was written.

        Raises
        ------
        HaarTVError
            If ``path`` exists or cannot be written, its format cannot hold the region, or an
            argument is not valid. An existing file is left as it was.
        Cancelled
            If ``progress`` raises it. Nothing is left behind.

        Warns
        -----
        HaarTVWarning
            If the format cannot hold all of the geometry, or values had to be changed to fit it.

        Examples
        --------
        >>> volume = haartv.open("scan.haartv")
        >>> path = volume.export("part.tif", np.s_[8:40, 16:80, 16:80], lam=1000, method="smooth")
        >>> part = haartv.wrap(path)
        >>> part.shape, part.origin
        ((32, 64, 64), (2.0, 4.0, 4.0))
        """
        chosen = chosen_settings(settings, method, sparsify, weights, depth)
        threshold = self._resolved(threshold, roi, lam, chosen)
        request = ExportRequest(
            roi, level, dtype, lam, chosen, quantity, threshold, window, fill, rotate
        )
        return run_export(
            self._reader,
            path,
            request,
            overwrite=overwrite,
            progress=progress,
            memory=memory,
            scheduler=scheduler,
        )

    @checked_keywords("setting")
    def plan_export(
        self,
        path: str | os.PathLike[str],
        roi: Roi = None,
        level: int = 0,
        dtype: DTypeLike | None = None,
        lam: float = 0,
        *,
        quantity: str = "voxels",
        threshold: float | str | None = None,
        window: Sequence[float] | None = None,
        fill: float | None = None,
        rotate: Sequence[float] | None = None,
        overwrite: bool = False,
        progress: Progress | None = None,
        memory: int | str = "2GB",
        scheduler: Any = None,
        method: str | None = None,
        sparsify: bool | None = None,
        weights: Weights | None = None,
        depth: int | None = None,
        settings: Settings | None = None,
    ) -> ExportPlan:
        """Tell what `export` would write with the same arguments, and write nothing.

        Parameters
        ----------
        path, roi, level, dtype, lam, quantity, threshold, window, fill, rotate
            What to write, and where. See `export`.
        overwrite, progress, memory, scheduler : optional
            How the job would run. See `export`.
        method, sparsify, weights, depth : optional
            How to denoise. `Settings` explains them and gives their defaults.
        settings : Settings, optional
            The same four as one object. A keyword that is given too overrules it.

        Returns
        -------
        ExportPlan
            The shape, the type, the geometry and the size in bytes of the export.

        Raises
        ------
        HaarTVError
            If `export` would refuse these arguments.

        Examples
        --------
        >>> plan = haartv.open("scan.haartv").plan_export("half.nrrd", level=1)
        >>> plan.grid.shape, plan.grid.spacing, plan.nbytes
        ((32, 48, 48), (0.5, 0.5, 0.5), 147456)
        """
        parse_bytes(memory)
        chosen = chosen_settings(settings, method, sparsify, weights, depth)
        threshold = self._resolved(threshold, roi, lam, chosen)
        request = ExportRequest(
            roi, level, dtype, lam, chosen, quantity, threshold, window, fill, rotate
        )
        return make_plan(self._reader, path, request, overwrite)

    def _resolved(self, threshold: Any, roi: Roi, lam: float, settings: Settings) -> Any:
        """The automatic threshold for ``"auto"``. Anything else is left for the export to check."""
        is_auto = isinstance(threshold, str) and threshold == "auto"
        return automatic_threshold(self._reader, roi, lam, settings) if is_auto else threshold

    def uncached(self, cache_bytes: int = 0) -> Volume:
        """Give the same volume with a small cache of its own.

        Use it for one pass over much of a scan, which would otherwise fill the cache that all open
        volumes share.

        Parameters
        ----------
        cache_bytes : int, default 0
            The size of its cache, in bytes. It is never less than 32 MiB.

        Returns
        -------
        Volume
            A new volume that reads the same voxels.
        """
        return Volume(self._reader.uncached(cache_bytes))

    def close(self) -> None:
        """Free what is cached, as the end of a ``with`` block does.

        The volume can still be used afterwards. It never holds a file open.
        """
        self._reader.close()


def reader_of(volume: Volume) -> RegionReader:
    """The reader behind a volume, for the front ends of this package."""
    return volume._reader
