"""The functions that give a `Volume` and write nothing."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from numpy.typing import ArrayLike

from haartv.api.placement import Placement, Spacing
from haartv.api.sources import (
    PathLike,
    absolute,
    expanded,
    is_path,
    open_store,
    placed_store,
    source_of,
    stored_at,
)
from haartv.errors import checked_keywords
from haartv.formats import ReadOptions
from haartv.geometry.roi import Roi
from haartv.regions.backing import Wrapped
from haartv.regions.reader import RegionReader
from haartv.store import is_store
from haartv.volume import Volume


def open(path: PathLike) -> Volume:
    """Open a store. Only its header is read, so this is quick for a store of any size.

    Parameters
    ----------
    path : str or path-like
        The store's folder, or its URL.

    Returns
    -------
    Volume
        The scan that the store holds.

    Raises
    ------
    HaarTVError
        If there is no store at ``path``, or it is unfinished. `wrap` opens other files.
    DamagedStoreError
        If the header is damaged.

    Examples
    --------
    >>> haartv.open("scan.haartv")
    <haartv.Volume 'scan', 64 × 96 × 96 uint16>
    """
    return open_store(path)


@checked_keywords("option")
def wrap(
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
) -> Volume:
    """Give a `Volume` for any array or readable file, without compressing it.

    Nothing is copied or written. Coarse levels cost a pass over the voxels, so `compress` a large
    scan that you will look at often.

    Parameters
    ----------
    source : str, path-like, array_like or Volume
        A file or folder in a readable format, a store, or an array (NumPy, Dask, Zarr).
    shape : tuple of int, optional
        The number of voxels along each axis of a raw file, in the order z, y, x.
    dtype : str, optional
        The type of a raw file's voxels, such as ``"uint16"``.
    offset : int, optional
        The number of bytes before a raw file's first voxel.
    byte_order : {"little", "big"}, optional
        The byte order of a raw file. The default is ``"little"``.
    dataset : str, optional
        The data set or series to read, if the source holds several.
    spacing : float or sequence of float, optional
        The voxel size in ``unit``: one number, or one for each spatial axis. Like the keywords
        below, it overrules what the source states. The directions of the axes are kept.
    unit : str, optional
        The unit of length, such as ``"mm"`` or ``"µm"``.
    origin : sequence of float, optional
        The position of the first voxel's centre, as z, y, x in ``unit``.
    axes : str, optional
        One letter for each axis: any of ``t`` (time) and ``c`` (channel), then ``zyx`` or ``yx``.
        For example, ``"tyx"`` makes three axes a time series of images.
    affine : array_like, optional
        A 4×4 matrix that takes a voxel (z, y, x, 1) to the world's (z, y, x, 1), in ``unit``.
        It may flip, turn and shear. An image may give a 3×3 matrix. It takes the place of
        ``spacing`` and ``origin``.
    frame : {"LPS"}, optional
        Says that the world's x runs to a patient's left, y to the back and z to the head.
    crop : tuple of slice, optional
        Use only this region of the source, in its voxels. It takes no steps.
    bin : int or sequence of int, optional
        After cropping, average blocks that are this many voxels wide: one number, or one for each
        spatial axis. The means are rounded to the source's type. The geometry keywords describe
        the source as it is before ``crop`` and ``bin``.

    Returns
    -------
    Volume
        The scan. Its voxels are read when they are needed.

    Raises
    ------
    HaarTVError
        If the source cannot be read, or the keywords do not fit it.

    Examples
    --------
    >>> volume = haartv.wrap(np.zeros((10, 20, 30)), spacing=(2, 1, 1), unit="µm")
    >>> volume.shape, volume.spacing, volume.unit
    ((10, 20, 30), (2.0, 1.0, 1.0), 'um')

    A scan whose x axis runs backwards:

    >>> haartv.wrap(np.zeros((10, 20, 30)), affine=np.diag([2, 1, -1, 1])).grid.direction
    ((1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, -1.0))
    """
    source = expanded(source) if is_path(source) else source
    options = ReadOptions(shape, dtype, offset, byte_order, dataset)
    placement = Placement(spacing, unit, origin, axes, affine, frame)
    if options == ReadOptions() and crop is None and bin is None:
        if isinstance(source, Volume) and placement.is_empty:
            return source
        if is_path(source) and is_store(source):
            stored = stored_at(source)
            if axes in (None, stored.header.grid.axes):
                return Volume(RegionReader(placed_store(stored, placement)))
    path = absolute(source) if is_path(source) else None
    return Volume(RegionReader(Wrapped(path, source_of(source, options, placement, crop, bin))))
