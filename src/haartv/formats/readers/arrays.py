"""Arrays that are already open: NumPy, memory maps, Dask, Zarr, h5py and their like."""

from __future__ import annotations

import mmap
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from haartv.errors import HaarTVError
from haartv.formats.readers.access.plain import PlainVoxels
from haartv.formats.readers.access.voxels import Voxels, reading, warn
from haartv.geometry.boxes import Box, Shape, shape_of, slices
from haartv.geometry.grid import Grid


class ArraySource:
    """Anything with ``shape``, ``dtype`` and slicing. Only the boxes asked for are computed.

    `read` may return a view of ``array``, so do not write to it.
    """

    def __init__(self, array: Any) -> None:
        if not all(hasattr(array, name) for name in ("shape", "dtype", "__getitem__")):
            array = _from_sequence(array)
        if any(length is None or length != length for length in array.shape):
            raise HaarTVError(
                "The array's shape is not known yet. For Dask, call compute_chunk_sizes() first."
            )
        self.array = array
        self.grid = Grid(tuple(array.shape), getattr(array.dtype, "numpy_dtype", array.dtype))
        self._mapped = _mapped_file(array)
        self._parts = _parts_elsewhere(array)
        _check_parts_behind_dask(array)

    @property
    def files(self) -> tuple[Path, ...]:
        if self._mapped:
            return (self._mapped[0],)
        if self._parts:
            return tuple(dict.fromkeys(self._parts[1]))
        if _is_hdf5_on_disk(self.array):
            return (Path(self.array.file.filename).absolute(),)
        zarr_root = getattr(getattr(self.array, "store", None), "root", None)
        return (zarr_root.absolute(),) if isinstance(zarr_root, Path) else ()

    @property
    def grain(self) -> Shape:
        shape = self.grid.shape
        chunks = getattr(self.array, "chunks", None)
        if not isinstance(chunks, tuple) or len(chunks) != len(shape):
            return (1,) * len(shape)
        # Dask lists every chunk of an axis; Zarr and HDF5 give one length.
        return tuple(min(int(np.max(c)), n) for c, n in zip(chunks, shape, strict=True))

    def read(self, box: Box) -> NDArray[Any]:
        if self._parts and 0 not in shape_of(box):
            with reading(self._parts[1][0]):
                return self._parts[0].read(box)
        if self._mapped and self.array.flags.c_contiguous and 0 not in shape_of(box):
            # Pages read through the caller's map would stay resident until it is closed.
            path, offset = self._mapped
            if path.is_file():
                with reading(path):
                    return PlainVoxels(path, self.grid.shape, self.array.dtype, offset).read(box)
        block = np.asarray(self.array[slices(box)], self.grid.dtype)
        return np.ascontiguousarray(block) if any(block.strides) else block  # one value, broadcast

    def __reduce__(self) -> tuple[Any, ...]:
        array = self.array
        if self._mapped:
            return _map_again, (*self._mapped, array.shape, array.dtype, array.strides)
        if _is_hdf5_on_disk(array):
            return _open_hdf5_again, (self.files[0], array.name)
        return ArraySource, (array,)


def _from_sequence(values: Any) -> NDArray[Any]:
    try:
        if isinstance(values, list | tuple) or hasattr(values, "__array__"):
            return np.asarray(values)
    except ValueError:
        raise HaarTVError("The rows or slices differ in length. Give a regular array.") from None
    raise HaarTVError(f"Cannot read a {type(values).__name__}. Give a path or an array.")


def _mapped_file(array: Any) -> tuple[Path, int] | None:
    """The file that ``array`` is a view of, and where in it the first voxel is."""
    root = array
    while isinstance(root, np.ndarray) and not isinstance(root.base, mmap.mmap):
        root = root.base
    # A copy-on-write map may differ from its file, and a temporary file may have no name.
    if not isinstance(root, np.memmap) or root.mode == "c" or not root.filename:
        return None
    path = Path(root.filename)
    return (path, root.offset + array.ctypes.data - root.ctypes.data) if path.is_file() else None


def _map_again(
    path: Path, offset: int, shape: Shape, dtype: np.dtype[Any], strides: Shape
) -> ArraySource:
    with reading(path):
        return ArraySource(np.ndarray(shape, dtype, np.memmap(path, mode="r"), offset, strides))


def _is_hdf5_on_disk(array: Any) -> bool:
    return type(array).__module__.startswith("h5py.") and Path(array.file.filename).is_file()


def _parts_elsewhere(array: Any) -> tuple[Voxels, list[Path]] | None:
    """h5py itself would read the missing parts of such a data set as zeros."""
    if not _is_hdf5_on_disk(array) or not (array.is_virtual or array.external):
        return None
    from haartv.formats.readers.hdf5_voxels import dataset_voxels

    with reading(array.file.filename):
        return dataset_voxels(array)


def _check_parts_behind_dask(array: Any) -> None:
    """``dask.array.from_array`` keeps what it wraps in a layer of its own, and reads it itself."""
    for name, layer in getattr(getattr(array, "dask", None), "layers", {}).items():
        if not str(name).startswith("original-"):
            continue
        if _parts_elsewhere(wrapped := layer.get(name)):
            warn(
                f"The Dask array reads {wrapped.file.filename} with h5py, which gives the fill "
                "value for each part that it cannot open. Give the file's path instead."
            )


def _open_hdf5_again(path: Path, name: str) -> ArraySource:
    from haartv.formats.readers.hdf5_files import open_hdf5

    with reading(path):
        return ArraySource(open_hdf5(path)[name])
