"""The coarse pictures of a large store, kept as OME-Zarr 0.5.

They spare a zoomed-out view a visit to every shard, and let any OME-Zarr viewer show the store.
Chunks are coded here, because importing TensorStore would hold up the first picture by a second.
"""

from __future__ import annotations

import itertools
import json
import zlib
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import google_crc32c
import imagecodecs
import numpy as np

from haartv.geometry.boxes import Box, Shape, coarse_shape, slices, tiles, whole
from haartv.geometry.ome import multiscale_group
from haartv.runtime.jit import Array
from haartv.store.coding import LEVELS, Coding
from haartv.store.files import Fault, Files
from haartv.store.layout import Layout

_SMALL_VOLUME = 1024  # no longer than this along any axis, it has few shards and no overview
_SMALL_PICTURE = 64
_ZSTD_LEVEL = 3


def overview_levels(layout: Layout) -> range:
    longest = max(layout.shape)
    last = ((longest - 1) // _SMALL_PICTURE).bit_length() if longest > _SMALL_VOLUME else 0
    return range(LEVELS + 1, last + 1)


class Overview:
    def __init__(self, files: Files, layout: Layout, coding: Coding) -> None:
        self._files, self._layout, self._dtype = files, layout, coding.real
        self.levels = overview_levels(layout)
        self.chunk_shape = (1, 512, 512) if layout.ndim == 2 else (64, 64, 64)

    def chunks(self, level: int) -> Iterator[tuple[Shape, Box]]:
        boxes = tiles(whole(coarse_shape(self._layout.shape, level)), self.chunk_shape)
        return itertools.product(np.ndindex(self._layout.grid.leading_shape), boxes)

    def name(self, level: int, lead: Shape, chunk: Box) -> str:
        at = [start // size for (start, _), size in zip(chunk, self.chunk_shape, strict=True)]
        position = (*lead, *at[-self._layout.grid.spatial_ndim :])
        return f"overview/{level}/c.{'.'.join(map(str, position))}"

    def read(self, level: int, lead: Shape, chunk: Box) -> Array:
        """Decode by what the header implies: a store's zarr.json is never obeyed."""
        means = np.empty(self.chunk_shape, self._dtype)
        data = self._files.read_whole(self.name(level, lead, chunk), 2 * means.nbytes)
        if data[-4:] != _crc32c(data[:-4]):
            raise Fault("fails its checksum")
        with suppress(imagecodecs.ZstdError, ValueError):
            if len(imagecodecs.zstd_decode(data[:-4], out=means.data.cast("B"))) == means.nbytes:
                return means[slices(chunk, chunk)].copy()
        raise Fault("is not a chunk of this overview")

    def encode(self, means: Array) -> bytes:
        """The file of one chunk. Zarr pads those at the edges to the full shape."""
        padded = np.zeros(self.chunk_shape, self._dtype)
        padded[slices(whole(means.shape))] = means
        data = bytes(imagecodecs.zstd_encode(padded.tobytes(), _ZSTD_LEVEL))
        return data + _crc32c(data)

    def write_metadata(self, folder: Path) -> dict[str, int]:
        """Write the files that only other programs read, and return their checksums."""
        documents = {f"overview/{level}/zarr.json": self._metadata(level) for level in self.levels}
        if documents:
            grid = self._layout.grid
            factors = {
                f"overview/{level}": [1 if axis in "tc" else 2**level for axis in grid.axes]
                for level in self.levels
            }
            documents["overview/zarr.json"] = {"zarr_format": 3, "node_type": "group"}
            documents["zarr.json"] = multiscale_group(grid, factors)
        texts = {name: json.dumps(document).encode() for name, document in documents.items()}
        for name, text in texts.items():
            (folder / name).write_bytes(text)
        return {name: zlib.crc32(text) for name, text in texts.items()}

    @property
    def metadata_names(self) -> list[str]:
        groups = ["zarr.json", "overview/zarr.json"] if self.levels else []
        return groups + [f"overview/{level}/zarr.json" for level in self.levels]

    def _metadata(self, level: int) -> dict[str, Any]:
        grid = self._layout.grid
        chunk = (1,) * len(grid.leading_shape) + self.chunk_shape[-grid.spatial_ndim :]
        names = [axis if grid.axes.count(axis) == 1 else None for axis in grid.axes]
        return {
            "zarr_format": 3,
            "node_type": "array",
            "shape": [*grid.leading_shape, *coarse_shape(grid.spatial_shape, level)],
            "data_type": self._dtype.name,
            "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": list(chunk)}},
            "chunk_key_encoding": {"name": "default", "configuration": {"separator": "."}},
            "fill_value": 0,
            "codecs": [
                {"name": "bytes", "configuration": {"endian": "little"}},
                {"name": "zstd", "configuration": {"level": _ZSTD_LEVEL, "checksum": False}},
                {"name": "crc32c"},
            ],
            "dimension_names": names,
        }


def _crc32c(data: bytes) -> bytes:
    return int(google_crc32c.value(data)).to_bytes(4, "little")
