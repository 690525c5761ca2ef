"""The coarse pictures of a large store, kept as OME-Zarr 0.5.

They spare a zoomed-out view a visit to every shard, and let any OME-Zarr viewer show the store.
"""

from __future__ import annotations

import itertools
import json
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from haartv.boxes import Box, Shape, coarse_shape, slices, tiles, whole
from haartv.errors import HaarTVError
from haartv.jit import Array
from haartv.ome import multiscale_group
from haartv.store.coding import LEVELS, Coding
from haartv.store.files import TIMEOUT_SECONDS, Fault, Files, LocalFiles, brief
from haartv.store.layout import Layout

_SMALL_VOLUME = 1024  # no longer than this along any axis, it has few shards and no overview
_SMALL_PICTURE = 64


def overview_levels(layout: Layout) -> range:
    longest = max(layout.shape)
    last = ((longest - 1) // _SMALL_PICTURE).bit_length() if longest > _SMALL_VOLUME else 0
    return range(LEVELS + 1, last + 1)


class Overview:
    def __init__(self, files: Files, layout: Layout, coding: Coding) -> None:
        self._files, self._layout, self._dtype = files, layout, coding.real
        self.levels = overview_levels(layout)
        self.chunk_shape = (1, 512, 512) if layout.ndim == 2 else (64, 64, 64)
        self._arrays: dict[int, Any] = {}

    def chunks(self, level: int) -> Iterator[tuple[Shape, Box]]:
        boxes = tiles(whole(coarse_shape(self._layout.shape, level)), self.chunk_shape)
        return itertools.product(np.ndindex(self._layout.grid.leading_shape), boxes)

    def name(self, level: int, lead: Shape, chunk: Box) -> str:
        at = [start // size for (start, _), size in zip(chunk, self.chunk_shape, strict=True)]
        position = (*lead, *at[-self._layout.grid.spatial_ndim :])
        return f"overview/{level}/c.{'.'.join(map(str, position))}"

    def read(self, level: int, lead: Shape, chunk: Box) -> Array:
        name = self.name(level, lead, chunk)
        self._files.check(name)
        try:
            request = self._array(level)[slices(self._layout.grid.unpad(lead, chunk))].read()
            means = request.result(timeout=TIMEOUT_SECONDS)
        except TimeoutError:
            request.cancel()
            raise HaarTVError(f"{self._files.location}/{name} did not arrive. Try again.") from None
        except ValueError as error:
            if str(error).startswith("NOT_FOUND"):
                raise Fault("is missing") from error
            if isinstance(self._files, LocalFiles) or str(error).startswith(("DATA", "INVALID")):
                raise Fault("fails its checksum") from error
            raise HaarTVError(
                f"Cannot fetch {self._files.location}/{name} ({brief(error)}). Try again."
            ) from error
        return np.asarray(means).reshape([stop - start for start, stop in chunk])

    def write(self, level: int, lead: Shape, chunk: Box, means: Array) -> None:
        target = self._array(level)[slices(self._layout.grid.unpad(lead, chunk))]
        target.write(means.astype(self._dtype).reshape(target.shape)).result()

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
                {"name": "zstd", "configuration": {"level": 3, "checksum": False}},
                {"name": "crc32c"},
            ],
            "dimension_names": names,
        }

    def _array(self, level: int) -> Any:
        """Open a level by what the header implies: a store's zarr.json is never obeyed."""
        import tensorstore

        if level not in self._arrays:
            spec = {
                "driver": "zarr3",
                "kvstore": self._files.kvstore(f"overview/{level}"),
                "metadata": self._metadata(level),
                "fill_missing_data_reads": False,
                "store_data_equal_to_fill_value": True,
            }
            opening = tensorstore.open(spec, open=True, assume_metadata=True)
            self._arrays[level] = opening.result()
        return self._arrays[level]
