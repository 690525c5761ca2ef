"""Zarr 2 and 3, and OME-Zarr 0.4 and 0.5, through TensorStore."""

from __future__ import annotations

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import tensorstore
from numpy.typing import NDArray

from haartv.errors import HaarTVError
from haartv.formats.protocol import ReadOptions, Source
from haartv.formats.readers.access.voxels import check_block
from haartv.formats.readers.headers import MAX_HEADER_BYTES, choose_dataset
from haartv.formats.readers.placement import Axis, Geometry
from haartv.formats.readers.source import FileSource, check_grey, named_axes
from haartv.formats.record import RECORD_KEY
from haartv.geometry.boxes import Box, slices

_DEEPEST_GROUP = 4
_LETTERS = {"time": "t", "channel": "c"}


def read(path: Path, options: ReadOptions) -> Source:
    root = path if path.is_dir() else path.parent
    node = _inside(root, options.dataset or "")
    if not (_is_array(node) or _multiscale(node)):
        names = [image.relative_to(root).as_posix() for image in _images(root, _DEEPEST_GROUP)]
        node = root / choose_dataset(root, names, options.dataset)
    if multiscale := _multiscale(node):
        finest = multiscale["datasets"][0]
        voxels = _Array(_inside(node, finest["path"]))
        axes, where = _geometry(multiscale, finest, len(voxels.shape))
        ours = json.dumps(_attributes(node).get(RECORD_KEY))
        return FileSource(voxels, [root], axes, where, record=ours)
    voxels = _Array(node)
    names = _metadata(node).get("dimension_names") or _attributes(node).get("_ARRAY_DIMENSIONS", ())
    return FileSource(voxels, [root], named_axes(names, len(voxels.shape)))


class _Array:
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        if not _is_array(folder):
            raise HaarTVError(f"The array {folder} is missing. Copy the whole Zarr folder again.")
        driver = "zarr3" if _metadata(folder)["zarr_format"] == 3 else "zarr"
        spec = {"driver": driver, "kvstore": {"driver": "file", "path": f"{folder.as_posix()}/"}}
        self._array = tensorstore.open(spec, read=True, open=True).result()
        self.shape = tuple(self._array.shape)
        self.dtype: np.dtype[Any] = self._array.dtype.numpy_dtype
        self.grain = tuple(n or 1 for n in self._array.chunk_layout.read_chunk.shape or ())
        check_grey(folder, self.dtype)
        check_block(folder, self.grain, self.dtype.itemsize)

    def __reduce__(self) -> tuple[Any, ...]:
        return _Array, (self._folder,)

    def read(self, box: Box) -> NDArray[Any]:
        return np.asarray(self._array[slices(box)].read().result())


def _inside(folder: Path, name: str) -> Path:
    parts = name.strip().replace("\\", "/").split("/")
    if ".." in parts or ":" in name:
        raise HaarTVError(f"The data set {name!r} lies outside {folder}. Open it by its own path.")
    return folder.joinpath(*parts)


def _json(file: Path) -> dict[str, Any]:
    if not file.is_file():
        return {}
    if file.stat().st_size > MAX_HEADER_BYTES:
        raise HaarTVError(f"{file} is past the limit of 4 MiB for metadata. Check the file.")
    return dict(json.loads(file.read_bytes()))


def _metadata(node: Path) -> dict[str, Any]:
    return _json(node / "zarr.json") or _json(node / ".zarray")


def _is_array(node: Path) -> bool:
    return "shape" in _metadata(node)


def _attributes(node: Path) -> dict[str, Any]:
    return dict(_metadata(node).get("attributes") or _json(node / ".zattrs"))


def _multiscale(node: Path) -> dict[str, Any] | None:
    attributes = _attributes(node)
    return next(iter(attributes.get("ome", attributes).get("multiscales", ())), None)


def _images(group: Path, depth: int) -> Iterator[Path]:
    for node in sorted(group.iterdir()):
        if not node.is_dir() or node.is_symlink():
            continue
        if _multiscale(node) or len(_metadata(node).get("shape", ())) >= 2:
            yield node
        elif depth and not _is_array(node):
            yield from _images(node, depth - 1)


def _geometry(
    multiscale: dict[str, Any], finest: dict[str, Any], ndim: int
) -> tuple[str, Geometry]:
    # Before 0.4 an axis was a bare name, and before 0.3 there were always these five.
    listed = multiscale.get("axes", "tczyx")
    axes = [axis if isinstance(axis, dict) else {"name": axis} for axis in listed]
    letters = named_axes((_LETTERS.get(axis.get("type", ""), axis["name"]) for axis in axes), ndim)
    if not letters:
        free = iter("xyz")
        by_type = [
            next(free, "c") if kind == "space" else _LETTERS.get(kind, "c")
            for kind in (axis.get("type", "") for axis in reversed(axes))
        ]
        letters = named_axes(reversed(by_type), ndim)
    steps = [
        step for at in (finest, multiscale) for step in at.get("coordinateTransformations", ())
    ]
    where = {}
    for index, letter in enumerate(letters):
        size, origin = None, 0.0
        for step in steps:
            if "scale" in step:
                factor = float(step["scale"][index])
                size, origin = (size or 1.0) * factor, origin * factor
            elif "translation" in step:
                origin += float(step["translation"][index])
        where[letter] = Axis(size, origin, axes[index].get("unit"))
    return letters, Geometry(where)
