"""Zarr and N5 arrays, through TensorStore."""

from __future__ import annotations

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import tensorstore
from numpy.typing import NDArray

from haartv.errors import HaarTVError
from haartv.formats.readers.access.voxels import check_block
from haartv.formats.readers.headers import MAX_HEADER_BYTES
from haartv.formats.readers.source import check_grey
from haartv.formats.tensor_context import tensor_context
from haartv.geometry.boxes import Box, slices


class Chunked:
    """The array in ``folder``. ``spec`` names TensorStore's driver, and what else it needs."""

    def __init__(self, folder: Path, spec: Mapping[str, Any]) -> None:
        self._folder, self._spec = folder, spec
        place: dict[str, Any] = {"kvstore": {"driver": "file", "path": f"{folder.as_posix()}/"}}
        # ``open`` as a keyword would overrule the spec's other modes, such as assume_metadata.
        whole = {**spec, **place, "open": True}
        self._array = tensorstore.open(whole, read=True, context=tensor_context()).result()
        self.shape = tuple(self._array.shape)
        self.dtype: np.dtype[Any] = self._array.dtype.numpy_dtype
        self.grain = tuple(n or 1 for n in self._array.chunk_layout.read_chunk.shape or ())
        check_grey(folder, self.dtype)
        check_block(folder, self.grain, self.dtype.itemsize)

    def __reduce__(self) -> tuple[Any, ...]:
        return Chunked, (self._folder, self._spec)

    def read(self, box: Box) -> NDArray[Any]:
        voxels = np.asarray(self._array[slices(box)].read().result())
        check_still_there(self._folder)
        return voxels


def check_still_there(folder: Path) -> None:
    """A chunk that is not there reads as the fill value, even if the whole array has gone."""
    if not folder.is_dir():
        raise HaarTVError(f"{folder} has been moved or deleted since it was opened. Open it again.")


def read_json(file: Path) -> dict[str, Any]:
    """A metadata file; empty if there is none."""
    if not file.is_file():
        return {}
    if file.stat().st_size > MAX_HEADER_BYTES:
        raise HaarTVError(f"{file} is past the limit of 4 MiB for metadata. Check the file.")
    return dict(json.loads(file.read_bytes()))


def inside(folder: Path, name: str) -> Path:
    parts = name.strip().replace("\\", "/").split("/")
    if ".." in parts or ":" in name:
        raise HaarTVError(f"The data set {name!r} lies outside {folder}. Open it by its own path.")
    return folder.joinpath(*parts)
