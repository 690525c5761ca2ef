"""The OME-Zarr pyramid that stands for a volume: its levels, its metadata and its chunks' names."""

from __future__ import annotations

import json
import re
from dataclasses import asdict
from pathlib import Path
from typing import Any, NamedTuple

import imagecodecs
import numpy as np

from haartv.errors import without_credentials
from haartv.formats.record import RECORD_KEY, record_text
from haartv.geometry import boxes
from haartv.geometry.boxes import Box, Shape
from haartv.geometry.ome import AXES, multiscale_group
from haartv.jobs.rounding import convert, keep_off_no_data
from haartv.regions.reader import RegionReader
from haartv.runtime.jit import Array
from haartv.settings import MAX_LEVEL, Settings

_CHUNK = {1: (2**18,), 2: (512, 512), 3: (64, 64, 64)}  # by the number of spatial axes
_SHORT_ENOUGH = 64  # the pyramid ends when no axis is longer
_WIDER = {"bool": "uint8", "float16": "float32"}  # few viewers read these types
_INDEX = r"(?:0|[1-9][0-9]{0,9})"
_CHUNK_NAME = re.compile(rf"(?P<level>{_INDEX})/c/(?P<place>{_INDEX}(?:/{_INDEX})*)")


class Part(NamedTuple):
    """A box of one level. It counts that level's cells, on all of the volume's axes."""

    level: int
    box: Box


class Image:
    """A denoised volume as Zarr 3 arrays, one for each level. It is thread-safe."""

    def __init__(
        self, reader: RegionReader, lam: float, settings: Settings, as_float: bool = False
    ) -> None:
        self.reader, self.lam, self.settings = reader, lam, settings
        self.grid = reader.grid
        self.dtype = np.dtype(
            "float32" if as_float else _WIDER.get(reader.dtype.name, reader.dtype)
        )
        self.shapes = [self.grid.shape]
        while (
            max(self.shapes[-1][-self.grid.spatial_ndim :]) > _SHORT_ENOUGH
            and len(self.shapes) <= MAX_LEVEL
        ):
            self.shapes.append(reader.level_shape(len(self.shapes)))
        self.name = Path(without_credentials(reader.path or "array")).stem or "scan"
        # Viewers choose their reader by the suffix, and the URL must be safe to paste in a shell.
        self.folder = re.sub(r"[^A-Za-z0-9_-]+", "_", self.name) + ".ome.zarr"
        arrays = {str(level): self._array(level) for level in range(len(self.shapes))}
        documents = {f"{path}/zarr.json": array for path, array in arrays.items()}
        documents["zarr.json"] = self._group(arrays)
        self.documents = {name: json.dumps(d, indent=1).encode() for name, d in documents.items()}

    @property
    def notes(self) -> list[str]:
        """What other programs will not be told about the volume."""
        found = []
        if not re.fullmatch(AXES, self.grid.axes):
            found.append(
                f"OME-Zarr cannot describe the axes {self.grid.axes}, so the levels are served as "
                "plain Zarr arrays, without their voxel size."
            )
        if self.grid.direction:
            found.append(
                "The scan's axes are flipped, turned or sheared, and OME-Zarr 0.5 cannot say so. "
                "Other viewers will show it along its own axes, and may swap left and right. "
                "To keep its place in the world, export it to .nrrd, .mha or .nii."
            )
        return found

    def chunk_shape(self, level: int) -> Shape:
        wanted = (1,) * len(self.grid.leading_shape) + _CHUNK[self.grid.spatial_ndim]
        return tuple(map(min, wanted, self.shapes[level]))

    def chunk_named(self, name: str) -> Part | None:
        """The chunk that a name such as ``0/c/1/2/3`` means, or None if there is none."""
        match = _CHUNK_NAME.fullmatch(name)
        if not match or (level := int(match["level"])) >= len(self.shapes):
            return None
        place, shape = [int(index) for index in match["place"].split("/")], self.shapes[level]
        if len(place) != len(shape):
            return None
        sizes = zip(place, self.chunk_shape(level), strict=True)
        padded = tuple((index * size, (index + 1) * size) for index, size in sizes)
        box = boxes.intersect(padded, boxes.whole(shape))
        return Part(level, box) if box else None

    def read(self, part: Part) -> Array:
        """The denoised cells, in the served type. Missing ones keep the value that marks them."""
        leading = len(self.grid.leading_shape)
        voxels = boxes.refine(part.box[leading:], part.level, self.grid.spatial_shape)
        roi = boxes.slices(part.box[:leading] + voxels)
        values = self.reader.read(roi, part.level, self.lam, self.settings)
        cells = convert(values, self.dtype)
        keep_off_no_data(cells, values, self.reader.missing)
        return cells

    def encode(self, level: int, cells: Array) -> bytes:
        """The file of one chunk. Zarr pads those at the edges to the full shape."""
        padded = np.zeros(self.chunk_shape(level), self.dtype.newbyteorder("<"))
        padded[boxes.slices(boxes.whole(cells.shape))] = cells
        buffer: Any = padded  # imagecodecs takes any buffer, though its types name only bytes
        return bytes(
            imagecodecs.blosc_encode(
                buffer, 1, compressor="zstd", shuffle=1, typesize=padded.itemsize, numthreads=1
            )
        )

    def _array(self, level: int) -> dict[str, Any]:
        blosc = {"cname": "zstd", "clevel": 1, "shuffle": "shuffle", "blocksize": 0}
        axes, chunk = self.grid.axes, self.chunk_shape(level)
        return {
            "zarr_format": 3,
            "node_type": "array",
            "shape": self.shapes[level],
            "data_type": self.dtype.name,
            "fill_value": 0,
            "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": chunk}},
            "chunk_key_encoding": {"name": "default", "configuration": {"separator": "/"}},
            "codecs": [
                {"name": "bytes", "configuration": {"endian": "little"}},
                {"name": "blosc", "configuration": {**blosc, "typesize": self.dtype.itemsize}},
            ],
            "dimension_names": [axis if axes.count(axis) == 1 else None for axis in axes],
            "attributes": {},
        }

    def _group(self, arrays: dict[str, Any]) -> dict[str, Any]:
        group = multiscale_group(self.grid, {path: self._factors(int(path)) for path in arrays})
        # As in an export, the record holds what OME-Zarr has no place for, such as the directions.
        record = {"lam": self.lam, "settings": asdict(self.settings)}
        group["attributes"][RECORD_KEY] = json.loads(record_text(record, self.grid))
        if ome := group["attributes"].get("ome"):
            ome["multiscales"][0]["name"] = self.name
            ome["omero"] = {"channels": self._channels()}
        # HTTP cannot list a folder, so this is how a client learns what the group holds.
        listing = {"kind": "inline", "must_understand": False, "metadata": arrays}
        return {**group, "consolidated_metadata": listing}

    def _factors(self, level: int) -> list[int]:
        """The voxels in a cell, on each axis. A cell stops growing once it covers its axis."""
        return [
            1 if axis in "tc" else 2 ** min(level, (length - 1).bit_length())
            for axis, length in zip(self.grid.axes, self.grid.shape, strict=True)
        ]

    def _channels(self) -> list[dict[str, Any]]:
        """The contrast that viewers start with. Without it, most CT scans open black."""
        summary = self.reader.value_summary
        values = map(float, (summary.minimum, summary.maximum, *summary.contrast_limits))
        window = dict(zip(("min", "max", "start", "end"), values, strict=True))
        count = dict(zip(self.grid.axes, self.grid.shape, strict=True)).get("c", 1)
        labels = [self.name] if count == 1 else [f"{self.name} {at}" for at in range(count)]
        return [
            {"label": label, "color": "FFFFFF", "active": True, "window": window}
            for label in labels
        ]
