"""HDF5, and NeXus on top of it."""

from __future__ import annotations

import contextlib
import math
import os
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from haartv.errors import HaarTVError
from haartv.formats.protocol import ReadOptions, Source
from haartv.formats.readers.access.plain import PlainVoxels
from haartv.formats.readers.access.voxels import Voxels, check_block
from haartv.formats.readers.headers import choose_dataset
from haartv.formats.readers.placement import Axis, Geometry, geometry
from haartv.formats.readers.source import FileSource, check_grey, named_axes
from haartv.formats.record import RECORD_KEY
from haartv.geometry.boxes import Box, Shape, slices
from haartv.geometry.grid import default_axes

with contextlib.suppress(ImportError):
    import hdf5plugin  # noqa: F401 (registers Blosc, LZ4, Zstandard and bitshuffle)

_LONGEST_COORDINATES = 2**20


def read(path: Path, options: ReadOptions) -> Source:
    with h5py.File(path, "r") as root:
        name = _choose(path, root, options.dataset)
        dataset = root[name]
        check_grey(path, dataset.dtype)
        holder = Path(dataset.file.filename)
        files = [path, holder, *_virtual_sources(holder, dataset), *_raw_parts(holder, dataset)]
        group = root[name.rpartition("/")[0] or "/"]
        axes = _axes(dataset, group)
        where = _attributes(dataset, axes) or _nexus_axes(group, dataset.shape, axes)
        return FileSource(
            _voxels(holder, dataset),
            files,
            axes,
            where,
            record=_text(dataset.attrs.get(RECORD_KEY, "")),
        )


def _choose(path: Path, root: Any, wanted: str | None) -> str:
    name = (wanted or _nexus_default(root)).strip().strip("/")
    if name and _is_image(root.get(name)):
        return name
    volumes: list[str] = []
    pictures: list[str] = []
    lost = {}

    def note(name: str, link: Any) -> None:
        node = None if isinstance(link, h5py.SoftLink) else root.get(name)
        if node is None and isinstance(link, h5py.ExternalLink):
            lost[name] = link  # it may be the volume, so another must not be taken for it
        elif isinstance(node, h5py.Dataset) and _is_image(node) and node.ndim >= 2:
            (pictures if node.ndim == 2 else volumes).append(name)

    root.visititems_links(note)
    if name not in lost:
        name = choose_dataset(path, [*volumes, *lost] or pictures, wanted)
    if name in lost:
        raise _missing(path, lost[name].path, lost[name].filename)
    return name


def _missing(path: Path, name: str, file_name: str) -> HaarTVError:
    return HaarTVError(
        f"{path} takes voxels from {name} in {file_name}, which is missing. "
        "Put that file in the same folder."
    )


def _is_image(node: Any) -> bool:
    return isinstance(node, h5py.Dataset) and bool(node.shape) and node.dtype.kind in "biufc"


def _nexus_default(root: Any) -> str:
    """NeXus leads to the data to plot by ``default`` attributes, and lastly by ``signal``."""
    name = ""
    for _ in range(8):
        node = root.get(name or "/")
        if not isinstance(node, h5py.Group):
            break
        step = _text(node.attrs.get("signal", node.attrs.get("default", "")))
        if not step:
            return ""
        name += f"/{step}"
    return "" if getattr(root.get(name), "ndim", 2) < 2 else name


def _virtual_sources(holder: Path, dataset: Any) -> list[Path]:
    """HDF5 reads a virtual data set's missing files as zeros, and says nothing."""
    if not dataset.is_virtual:
        return []
    files = []
    for file_name, name in {(s.file_name, s.dset_name) for s in dataset.virtual_sources()}:
        file = holder if file_name == "." else holder.parent / file_name
        if not file.is_file():
            file = holder.parent / file.name
        with h5py.File(file, "r") if file.is_file() else contextlib.nullcontext({}) as part:
            if name not in part:
                raise _missing(holder, name, file_name)
        files.append(file)
    return sorted(files)


def _raw_parts(holder: Path, dataset: Any) -> list[Path]:
    """HDF5 reads what an external raw file lacks as zeros, too."""
    files, left = [], dataset.nbytes
    prefix = os.environ.get("HDF5_EXTFILE_PREFIX", "").replace("${ORIGIN}", str(holder.parent))
    for name, offset, size in dataset.external or ():
        file, needed = Path(prefix, name).absolute(), min(size, left)
        length = file.stat().st_size if file.is_file() else 0
        if needed and length < offset + needed:
            raise HaarTVError(
                f"{holder} takes voxels from {file}, which has {length} of {offset + needed} "
                "bytes. Copy it again, or run from the folder that holds it."
            )
        files += [file] * bool(needed)
        left -= needed
    return files


def _axes(dataset: Any, group: Any) -> str:
    """From our own attribute, h5py's labels, ilastik's tags or the NXdata group."""
    own = _text(dataset.attrs.get("axes", ""))
    for names in (
        own.split(":") if ":" in own else own,
        _text(dataset.attrs.get("DIMENSION_LABELS", "")).split(":"),
        re.findall(r'"key":\s*"(\w+)"', _text(dataset.attrs.get("axistags", ""))),
        _text(group.attrs.get("axes", "")).split(":"),
    ):
        if axes := named_axes(names, dataset.ndim):
            return axes
    return ""


def _voxels(holder: Path, dataset: Any) -> Voxels:
    offset = None if dataset.chunks or dataset.is_virtual else dataset.id.get_offset()
    if offset and dataset.id.get_type() == h5py.h5t.py_create(dataset.dtype, logical=True):
        # In one piece, so threads can read it at once: the library would take a global lock.
        return PlainVoxels(holder, dataset.shape, np.dtype(dataset.dtype.str), offset).checked(
            exact=False
        )
    grain = dataset.chunks or (1,) * dataset.ndim
    check_block(holder, grain, dataset.dtype.itemsize)
    return _Dataset(holder, dataset.name, dataset.shape, np.dtype(dataset.dtype.name), grain)


@dataclass(frozen=True)
class _Dataset:
    path: Path
    name: str
    shape: Shape
    dtype: np.dtype[Any]
    grain: Shape

    def read(self, box: Box) -> NDArray[Any]:
        with h5py.File(self.path, "r") as root:
            dataset = root[self.name]
            if dataset.shape != self.shape:
                raise HaarTVError(f"{self.path} has changed since it was opened. Open it again.")
            return np.asarray(dataset[slices(box)], self.dtype)


def _attributes(dataset: Any, axes: str) -> Geometry | None:
    """Our own attributes, or the ``element_size_um`` of Fiji and ilastik."""
    letters = (axes or default_axes(dataset.ndim)).replace("t", "").replace("c", "")
    sizes, origin = (_numbers(dataset, key, len(letters)) for key in ("spacing", "origin"))
    if not sizes and (microns := _numbers(dataset, "element_size_um", len(letters))):
        return geometry(letters, microns, "um")
    unit = _text(dataset.attrs.get("unit", ""))
    return geometry(letters, sizes, unit, origin) if sizes or origin else None


def _numbers(dataset: Any, key: str, count: int) -> list[Any]:
    values = np.ravel(dataset.attrs.get(key, ()))
    return list(values[-count:]) if values.dtype.kind in "iuf" and values.size >= count else []


def _nexus_axes(group: Any, shape: Shape, axes: str) -> Geometry:
    """An NXdata group lists a data set of coordinates for each axis."""
    names = [_text(name) for name in np.ravel(group.attrs.get("axes", ()))]
    where = {}
    letters = axes[::-1] or "xyz"
    for letter, length, coordinates in zip(letters, shape[::-1], names[::-1], strict=False):
        node: Any = group.get(coordinates) if coordinates and len(names) == len(shape) else None
        if not _is_image(node) or node.shape != (length,) or not 1 < length <= _LONGEST_COORDINATES:
            continue
        at = np.asarray(node, float)
        step = float(at[-1] - at[0]) / (length - 1)
        unit = _text(node.attrs.get("units", ""))
        even = math.isfinite(step) and np.allclose(np.diff(at), step, rtol=0.01, atol=0)
        if even and not unit.casefold().startswith(("deg", "rad")):
            where[letter] = Axis(step, float(at[0]), unit)
    return Geometry(where)


def _text(value: Any) -> str:
    parts = [
        v.decode(errors="replace") if isinstance(v, bytes) else str(v) for v in np.ravel(value)
    ]
    return ":".join(parts)
