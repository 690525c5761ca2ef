"""The voxels of an HDF5 data set, wherever it keeps them.

The library gives the fill value, and says nothing, for each part of a virtual data set that it
cannot open, and for what an external raw file lacks. So we read such parts ourselves.
"""

from __future__ import annotations

import math
import os
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from haartv.errors import HaarTVError
from haartv.formats.readers.access.pieces import scattered
from haartv.formats.readers.access.plain import PlainVoxels
from haartv.formats.readers.access.voxels import (
    Voxels,
    check_block,
    check_planes,
    reading,
    warn,
)
from haartv.formats.readers.hdf5_files import missing_part, open_hdf5
from haartv.formats.readers.hdf5_virtual import Hyperslab, Virtual, VirtualPart
from haartv.formats.readers.source import check_grey
from haartv.geometry.boxes import Box, Shape, slices

_DEEPEST_NESTING = 8
_NUMBERED = "%b"  # in a name, it stands for the number of a block


def dataset_voxels(dataset: Any, depth: int = 0) -> tuple[Voxels, list[Path]]:
    """The voxels of an open data set, and the files that they come from."""
    holder = Path(dataset.file.filename).absolute()
    check_grey(holder, dataset.dtype)
    if dataset.is_virtual:
        return _virtual(holder, dataset, depth)
    stored = np.dtype(dataset.dtype.str)
    plain_type = dataset.id.get_type() == h5py.h5t.py_create(dataset.dtype, logical=True)
    if dataset.external:
        runs = _external_runs(holder, dataset)
        return scattered(runs, dataset.shape, stored), [holder, *(file for file, _, _ in runs)]
    offset = None if dataset.chunks else dataset.id.get_offset()
    if offset and plain_type and dataset.id.get_storage_size():
        # In one piece, so threads can read it at once: the library would take a global lock.
        return PlainVoxels(holder, dataset.shape, stored, offset).checked(exact=False), [holder]
    grain = dataset.chunks or (1,) * dataset.ndim
    check_block(holder, grain, stored.itemsize)
    return _Dataset(holder, dataset.name, dataset.shape, np.dtype(stored.name), grain), [holder]


def tell_of_unwritten(dataset: Any) -> None:
    """A program that was stopped leaves room that it never filled, and HDF5 calls that valid."""
    if dataset.is_virtual or dataset.external or not dataset.size:
        return
    if dataset.chunks:
        counts = (-(-n // step) for n, step in zip(dataset.shape, dataset.chunks, strict=True))
        is_whole = dataset.id.get_num_chunks() >= math.prod(counts)
    else:
        is_whole = dataset.id.get_storage_size() > 0
    if not is_whole:
        warn(
            f"Parts of {dataset.name} in {dataset.file.filename} were never written, and have its "
            f"fill value, {dataset.fillvalue}. If that is not intended, the file is unfinished."
        )


@dataclass(frozen=True)
class _Dataset:
    path: Path
    name: str
    shape: Shape
    dtype: np.dtype[Any]
    grain: Shape

    def read(self, box: Box) -> NDArray[Any]:
        with reading(self.path), open_hdf5(self.path) as root:
            dataset = root.get(self.name)
            if getattr(dataset, "shape", None) != self.shape:
                raise HaarTVError(f"{self.path} has changed since it was opened. Open it again.")
            try:
                return np.asarray(dataset[slices(box)], self.dtype)
            except OSError:
                self._refuse_missing_filters(dataset.id.get_create_plist())
                raise

    def _refuse_missing_filters(self, layout: Any) -> None:
        for code, _, _, name in map(layout.get_filter, range(layout.get_nfilters())):
            if not h5py.h5z.filter_avail(code):
                raise HaarTVError(
                    f"{self.path} is compressed with the HDF5 filter {code} "
                    f"({name.decode(errors='replace')[:40] or 'unnamed'}), which is not installed. "
                    "Install hdf5plugin, or set HDF5_PLUGIN_PATH to the folder of that filter."
                )


def _external_runs(holder: Path, dataset: Any) -> list[tuple[Path, int, int]]:
    runs, left = [], dataset.nbytes
    finder = _Finder(holder, [name for name, _, _ in dataset.external], "HDF5_EXTFILE_PREFIX")
    for name, offset, size in dataset.external:
        if not (needed := min(size, left)):
            continue
        file = finder.find(name, "the raw data")
        if (length := file.stat().st_size) < offset + needed:
            raise HaarTVError(
                f"{holder} takes voxels from {file}, which has {length} of {offset + needed} "
                "bytes. It is cut short; copy it again."
            )
        runs.append((file, offset, needed))
        left -= needed
    finder.tell_of_moved()
    return runs


class _Finder:
    """Finds the files that ``holder`` names: where HDF5 would, or else beside ``holder``."""

    def __init__(self, holder: Path, names: list[str], variable: str) -> None:
        self._holder = holder
        prefixes = os.environ.get(variable, "").replace("${ORIGIN}", str(holder.parent))
        own = (holder.parent, holder.resolve().parent)
        self._folders = [*map(Path, filter(None, prefixes.split(os.pathsep))), *own]
        self._last_parts = Counter(map(_last_part, set(names)))
        self._moved: dict[str, Path] = {}

    def look_for(self, name: str) -> Path | None:
        if name == ".":
            return self._holder
        candidates = [*(folder / name for folder in self._folders), Path(name).absolute()]
        if found := next(filter(Path.is_file, candidates), None):
            return found
        # Two parts of one name in different folders must not both be taken for one file.
        if self._last_parts[_last_part(name)] <= 1:
            for beside in (folder / _last_part(name) for folder in self._folders):
                if beside.is_file() and not beside.samefile(self._holder):
                    return self._moved.setdefault(name, beside)
        return None

    def find(self, name: str, what: str) -> Path:
        if found := self.look_for(name):
            return found
        raise missing_part(self._holder, what, name)

    def tell_of_moved(self) -> None:
        for name, file in list(self._moved.items())[:1]:
            more = len(self._moved) - 1
            others = f" The same goes for {more} more." if more else ""
            warn(f"{self._holder} takes voxels from {name}, which is gone. {file} is used.{others}")


def _last_part(name: str) -> str:
    return name.replace("\\", "/").rpartition("/")[2]


def _virtual(holder: Path, dataset: Any, depth: int) -> tuple[Voxels, list[Path]]:
    if depth > _DEEPEST_NESTING:
        raise HaarTVError(
            f"The virtual data sets of {holder} lead to each other more than {_DEEPEST_NESTING} "
            "times, which is the limit. Save the voxels themselves."
        )
    layout = dataset.id.get_create_plist()
    check_planes(holder, count := layout.get_virtual_count())
    names = [(layout.get_virtual_filename(i), layout.get_virtual_dsetname(i)) for i in range(count)]
    finder = _Finder(holder, [file_name for file_name, _ in names], "HDF5_VDS_PREFIX")
    opened: dict[tuple[str, str], tuple[Voxels, list[Path]]] = {}
    parts = []
    for index, (file_name, name) in enumerate(names):
        target = Hyperslab.of(holder, layout.get_virtual_vspace(index), dataset.shape)
        for key, block in _blocks(holder, finder, file_name, name, target):
            if key not in opened:
                opened[key] = _open_part(holder, finder.find(*key), key[1], depth)
            voxels = opened[key][0]
            source = Hyperslab.of(holder, _source_space(layout, index), voxels.shape)
            if source.unlimited is not None:
                block = block.cut_to(source.size)
            if source.size != block.size or not source.fits(voxels.shape):
                raise HaarTVError(
                    f"{holder} takes other voxels from {key[1]} in {key[0]} than its "
                    f"{' × '.join(map(str, voxels.shape))} hold. Restore the complete file."
                )
            parts.append(VirtualPart(voxels, source, block))
    finder.tell_of_moved()
    if not depth and (lacking := dataset.size - sum(part.target.size for part in parts)) > 0:
        warn(
            f"{holder} has no source for {lacking} of its {dataset.size} voxels. "
            f"They have its fill value, {dataset.fillvalue}."
        )
    virtual = Virtual(dataset.shape, np.dtype(dataset.dtype.name), dataset.fillvalue, tuple(parts))
    return virtual, [holder, *(file for _, files in opened.values() for file in files)]


def _source_space(layout: Any, index: int) -> Any:
    try:
        return layout.get_virtual_srcspace(index)
    except (RuntimeError, ValueError):  # "all", of a source whose shape the library has not seen
        return None


def _blocks(
    holder: Path, finder: _Finder, file_name: str, name: str, target: Hyperslab
) -> list[tuple[tuple[str, str], Hyperslab]]:
    """The file, the data set and the place of a part, or of each part of a numbered series."""

    def spelled(number: int) -> tuple[str, str]:
        first, second = (
            "%".join(piece.replace(_NUMBERED, str(number)) for piece in text.split("%%"))
            for text in (file_name, name)
        )
        return first, second

    if spelled(0) == spelled(1):
        return [(spelled(0), target)]
    blocks = target.blocks()
    # HDF5 ends the data set at the first file that is missing, even if later ones are there.
    later = range(len(blocks), len(blocks) + 16) if _NUMBERED in file_name else ()
    if any(finder.look_for(spelled(number)[0]) for number in later):
        raise missing_part(holder, *spelled(len(blocks))[::-1])
    return [(spelled(number), block) for number, block in enumerate(blocks)]


def _open_part(holder: Path, file: Path, name: str, depth: int) -> tuple[Voxels, list[Path]]:
    with reading(file), open_hdf5(file) as root:
        dataset = root.get(name)
        if not isinstance(dataset, h5py.Dataset):
            raise HaarTVError(
                f"{holder} takes voxels from {name} in {file}, but that data set is missing "
                "there, or links to a file that is. Restore it."
            )
        tell_of_unwritten(dataset)
        voxels, files = dataset_voxels(dataset, depth + 1)
        return voxels, [file, *files]
