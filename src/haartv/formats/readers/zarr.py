"""Zarr 2 and 3, and OME-Zarr. TensorStore reads them, or zarr-python where it lacks a codec."""

from __future__ import annotations

import json
import re
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from haartv.errors import HaarTVError
from haartv.formats.protocol import ReadOptions, Source
from haartv.formats.readers import ome_zarr
from haartv.formats.readers.access.chunked import Chunked, check_still_there, inside, read_json
from haartv.formats.readers.access.voxels import Voxels, check_block, warn
from haartv.formats.readers.conventions import as_meant
from haartv.formats.readers.headers import choose_dataset
from haartv.formats.readers.source import FileSource, check_grey, named_axes
from haartv.formats.record import RECORD_KEY
from haartv.geometry.boxes import Box, slices, whole

_DEEPEST_GROUP = 4
_NEWEST_OME = (0, 6)
_MOST_PARAMETERS = 128  # of a coordinate transformation that is kept as an array
# Codecs for Python's objects. The first of them would run whatever code a chunk holds.
_OBJECT_CODECS = re.compile(r"pickle|msgpack|json|vlen|categorize")


def read(path: Path, options: ReadOptions) -> Source:
    root = path if path.is_dir() else path.parent
    node = inside(root, options.dataset or "")
    if not (_is_array(node) or _multiscale(node)):
        names = [image.relative_to(root).as_posix() for image in _images(root, _DEEPEST_GROUP)]
        node = root / choose_dataset(root, names, options.dataset)
    attributes = _attributes(node)
    record = json.dumps(attributes.get(RECORD_KEY))
    if multiscale := _multiscale(node):
        _warn_if_newer(node, str(attributes.get("ome", multiscale).get("version", "")))
        voxels = _open_array(inside(node, multiscale["datasets"][0]["path"]))
        ndim = len(voxels.shape)
        axes, where = ome_zarr.axes_and_place(
            node, multiscale, ndim, lambda name: _small(node, name)
        )
        return FileSource(voxels, [root], axes, where, record=record)
    if "_ARRAY_DIMENSIONS" in attributes and (fill := _metadata(node).get("fill_value")):
        # xarray keeps its no-data value here in Zarr 2. A 0 is only what most writers default to.
        attributes.setdefault("_FillValue", fill)
    voxels, no_data = as_meant(_open_array(node), attributes)
    names = _metadata(node).get("dimension_names") or attributes.get("_ARRAY_DIMENSIONS", ())
    axes = named_axes(names, len(voxels.shape))
    return FileSource(voxels, [root], axes, record=record, no_data=no_data)


def _warn_if_newer(node: Path, version: str) -> None:
    if tuple(map(int, re.findall("[0-9]{1,9}", version)[:2])) > _NEWEST_OME:
        warn(
            f"{node} is OME-Zarr {version[:20]}, and the newest version that is known here is "
            f"{'.'.join(map(str, _NEWEST_OME))}. Check its axes and its voxel size."
        )


def _small(node: Path, name: str) -> NDArray[Any]:
    voxels = _open_array(inside(node, name))
    return (
        voxels.read(whole(voxels.shape))
        if np.prod(voxels.shape) <= _MOST_PARAMETERS
        else np.empty(0)
    )


def _open_array(folder: Path) -> Voxels:
    if not _is_array(folder):
        raise HaarTVError(f"The array {folder} is missing. Copy the whole Zarr folder again.")
    metadata = _metadata(folder)
    version = metadata.get("zarr_format")
    if version not in (2, 3):
        raise HaarTVError(
            f"{folder} is Zarr of version {version}, which is not read. Save it as 2 or 3."
        )
    spec: dict[str, Any] = {"driver": "zarr3" if version == 3 else "zarr"}
    if version == 2 and (metadata.get("compressor") or {}).get("id") == "zstd":
        # TensorStore does not know the setting "checksum", though it checks one that is there.
        plain = metadata | {
            "compressor": {"id": "zstd"},
            "filters": metadata.get("filters") or None,
        }
        spec |= {"metadata": plain, "assume_metadata": True}
    try:
        return Chunked(folder, spec)
    except HaarTVError:
        raise
    except ValueError:
        return _OtherCodecs(folder)


class _OtherCodecs:
    """An array with a codec, a filter or a setting that only zarr-python knows."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        codecs = list(_codec_names(_metadata(folder)))
        uses = f"{folder} is Zarr with the codecs {', '.join(codecs)[:200] or '(none)'}"
        if any(map(_OBJECT_CODECS.search, codecs)):
            raise HaarTVError(f"{uses}, which are for Python's objects. Save it as plain numbers.")
        try:
            import zarr
        except ImportError:
            raise HaarTVError(
                f"{uses}, which needs zarr-python. Install the extra 'zarr': "
                'in the napari-haartv checkout, run pip install ".[zarr]".'
            ) from None
        if any(name.startswith("imagecodecs_") for name in codecs):
            from imagecodecs.numcodecs import register_codecs

            register_codecs(verbose=False)
        try:
            with warnings.catch_warnings(action="ignore"):  # its advice is meant for writers
                self._array = zarr.open_array(folder, mode="r")
        except (ValueError, KeyError) as error:
            raise HaarTVError(
                f"{uses}, and zarr-python cannot open it: {str(error)[:200]}. "
                "Install the package that has the codec, or save it with another."
            ) from error
        self.shape, self.grain = self._array.shape, self._array.chunks
        check_grey(folder, self._array.dtype)
        self.dtype = np.dtype(self._array.dtype.name)
        check_block(folder, self.grain, self.dtype.itemsize)

    def __reduce__(self) -> tuple[Any, ...]:
        return _OtherCodecs, (self._folder,)

    def read(self, box: Box) -> NDArray[Any]:
        voxels = np.asarray(self._array[slices(box)], self.dtype)
        check_still_there(self._folder)
        return voxels


def _codec_names(value: Any) -> Iterator[str]:
    """Every codec that the metadata names, however deep."""
    if isinstance(value, dict):
        yield from (str(value[key]).casefold() for key in ("id", "name") if key in value)
        others = ("attributes", "chunk_grid", "chunk_key_encoding")
        value = [member for key, member in value.items() if key not in others]
    for member in value if isinstance(value, list) else ():
        yield from _codec_names(member)


def _metadata(node: Path) -> dict[str, Any]:
    return read_json(node / "zarr.json") or read_json(node / ".zarray")


def _is_array(node: Path) -> bool:
    return "shape" in _metadata(node)


def _attributes(node: Path) -> dict[str, Any]:
    return dict(_metadata(node).get("attributes") or read_json(node / ".zattrs"))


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
