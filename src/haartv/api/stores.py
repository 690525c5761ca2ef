"""The functions that make a store and check one."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from haartv.api.placement import Placement, Spacing
from haartv.api.sources import PathLike, checked_store_path, open_store, source_of
from haartv.errors import HaarTVError, checked_keywords
from haartv.formats import ReadOptions
from haartv.geometry.boxes import Box, slices
from haartv.geometry.roi import Roi
from haartv.geometry.units import parse_bytes
from haartv.jobs.compress import calibration
from haartv.jobs.compress import job as compress_job
from haartv.jobs.compress.target import Target
from haartv.jobs.verify import Findings, verify_store
from haartv.runtime.jit import Array
from haartv.runtime.tasks import Progress
from haartv.store.files import open_files
from haartv.volume import Volume


@checked_keywords("option")
def compress(
    source: Any,
    path: PathLike,
    *,
    ratio: float | None = None,
    psnr: float | None = None,
    max_error: float | None = None,
    threshold: float | None = None,
    spacing: Spacing | None = None,
    unit: str | None = None,
    overwrite: bool = False,
    progress: Progress | None = None,
    memory: int | str = "2GB",
    scheduler: Any = None,
    shape: tuple[int, ...] | None = None,
    dtype: Any = None,
    offset: int | None = None,
    byte_order: str | None = None,
    dataset: str | None = None,
    origin: Sequence[float] | None = None,
    axes: str | None = None,
    affine: ArrayLike | None = None,
    frame: str | None = None,
    crop: Roi = None,
    bin: int | Sequence[int] | None = None,
) -> Volume:
    """Write a scan as a store, block by block, and open the store.

    Give at most one of ``ratio``, ``psnr``, ``max_error`` and ``threshold`` for a lossy store.
    Without them, integers are kept exactly. **Floats are rounded**, by at most 2^-20 (about one
    millionth) of their range; ``info()["float_step"]`` of the result gives the step.

    NaN and infinite voxels are missing data, and come back as NaN. If the job is interrupted,
    the same call continues where it stopped.

    Parameters
    ----------
    source : str, path-like, array_like or Volume
        Anything that `wrap` takes. It may be larger than memory.
    path : str or path-like
        The folder to make, such as ``"scan.haartv"``.
    ratio : float, optional
        Make the store this many times smaller than the source's voxels.
    psnr : float, optional
        Keep this peak signal-to-noise ratio, in decibels. The peak is the source's range.
    max_error : float, optional
        Change no voxel by more than this many grey values.
    threshold : float, optional
        Drop the orthonormal Haar details up to this size, in grey values, as the paper does.
    spacing, unit, origin, axes, affine, frame : optional
        The geometry, in place of what the source states. See `wrap`.
    overwrite : bool, default False
        Replace what exists at ``path``, once the new output is complete.
    progress : callable, optional
        It is called as ``progress(done, total)``, and may raise `Cancelled` to stop the job.
    memory : int or str, default "2GB"
        The memory to use, in bytes or as text. With a scheduler, it is for each worker.
    scheduler : str or distributed.Client, optional
        A Dask scheduler whose workers see the same files. By default, threads do the work.
    shape, dtype, offset, byte_order, dataset : optional
        How to read a file that does not describe itself. See `wrap`.
    crop, bin : optional
        Keep only a region of the source, and average blocks of its voxels. See `wrap`.

    Returns
    -------
    Volume
        The new store.

    Raises
    ------
    HaarTVError
        If the source cannot be read, ``path`` exists or cannot be written, or a keyword is not
        valid. An existing store is left as it was.
    Cancelled
        If ``progress`` raises it.

    Examples
    --------
    >>> scan = haartv.phantom.piston((48, 64, 64))
    >>> volume = haartv.compress(scan, "exact.haartv", spacing=0.25, unit="mm")
    >>> np.array_equal(volume.read(), scan)
    True
    >>> small = haartv.compress(scan, "small.haartv", max_error=500)
    >>> bool(np.abs(small.read() - scan).max() <= 500)
    True
    """
    target = Target.of(ratio=ratio, psnr=psnr, max_error=max_error, threshold=threshold)
    options = ReadOptions(shape, dtype, offset, byte_order, dataset)
    placement = Placement(spacing, unit, origin, axes, affine, frame)
    compress_job.compress(
        source_of(source, options, placement, crop, bin),
        path,
        target=target,
        overwrite=overwrite,
        progress=progress,
        memory=memory,
        scheduler=scheduler,
    )
    return open_store(Path(path))


@checked_keywords("option")
def estimate_size(
    source: Any,
    *,
    shape: tuple[int, ...] | None = None,
    dtype: Any = None,
    offset: int | None = None,
    byte_order: str | None = None,
    dataset: str | None = None,
    spacing: Spacing | None = None,
    unit: str | None = None,
    origin: Sequence[float] | None = None,
    axes: str | None = None,
    affine: ArrayLike | None = None,
    frame: str | None = None,
    crop: Roi = None,
    bin: int | Sequence[int] | None = None,
) -> int:
    """Estimate the size of the store that `compress` makes by default, from a small sample.

    Parameters
    ----------
    source : str, path-like, array_like or Volume
        Anything that `wrap` takes.
    shape, dtype, offset, byte_order, dataset : optional
        How to read a file that does not describe itself. See `wrap`.
    spacing, unit, origin, axes, affine, frame : optional
        The geometry, as for `wrap`. Only ``axes`` changes the size.
    crop, bin : optional
        Keep only a region of the source, and average blocks of its voxels. See `wrap`.

    Returns
    -------
    int
        The size in bytes.

    Raises
    ------
    HaarTVError
        If the source cannot be read.

    Examples
    --------
    >>> scan = haartv.phantom.piston((48, 64, 64))
    >>> haartv.estimate_size(scan) < scan.nbytes
    True
    """
    options = ReadOptions(shape, dtype, offset, byte_order, dataset)
    placement = Placement(spacing, unit, origin, axes, affine, frame)
    return calibration.estimate_lossless_bytes(source_of(source, options, placement, crop, bin))


@checked_keywords("option")
def verify(
    path: PathLike,
    source: Any = None,
    *,
    progress: Progress | None = None,
    memory: int | str = "2GB",
    shape: tuple[int, ...] | None = None,
    dtype: Any = None,
    offset: int | None = None,
    byte_order: str | None = None,
    dataset: str | None = None,
    spacing: Spacing | None = None,
    unit: str | None = None,
    origin: Sequence[float] | None = None,
    axes: str | None = None,
    affine: ArrayLike | None = None,
    frame: str | None = None,
    crop: Roi = None,
    bin: int | Sequence[int] | None = None,
) -> Findings:
    """Check every byte of a store. If its source is given, compare every voxel too.

    A voxel passes if it is as close to the source as the store promises. Integers in a lossless
    store must be equal. **Floats are rounded** even there, by at most 2^-20 (about one millionth)
    of their range, so the store is not an exact copy of a float scan.

    Parameters
    ----------
    path : str or path-like
        The store's folder, or its URL.
    source : str, path-like, array_like or Volume, optional
        The scan that the store was made from.
    progress : callable, optional
        It is called as ``progress(done, total)``, and may raise `Cancelled` to stop the job.
    memory : int or str, default "2GB"
        The memory to use for the comparison, in bytes or as text.
    shape, dtype, offset, byte_order, dataset : optional
        How to read a source that does not describe itself. See `wrap`.
    spacing, unit, origin, axes, affine, frame : optional
        The source's geometry, as for `wrap`. Only voxels are compared, not the geometry.
    crop, bin : optional
        The same values that `compress` was given.

    Returns
    -------
    Findings
        The problems that were found. Damage is listed there, and raises no error.

    Raises
    ------
    HaarTVError
        If there is no store at ``path``, or the source cannot be read.

    Examples
    --------
    >>> findings = haartv.verify("scan.haartv", source="slices")
    >>> findings.ok, findings.problems
    (True, [])
    """
    path = checked_store_path(path)
    options = ReadOptions(shape, dtype, offset, byte_order, dataset)
    placement = Placement(spacing, unit, origin, axes, affine, frame)
    original = None if source is None else source_of(source, options, placement, crop, bin)
    files = open_files(path)
    if original and any(file.resolve() == Path(files.location) for file in original.files):
        raise HaarTVError(f"The source is {path} itself. Give the scan that it was made from.")

    def stored_voxels(box: Box) -> Array:
        return open_store(files.location).uncached().read(slices(box))

    return verify_store(files, original, stored_voxels, progress, parse_bytes(memory))
