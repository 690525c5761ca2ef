"""OME-Zarr 0.5: sharded Zarr 3 arrays, with a pyramid of block means."""

from __future__ import annotations

import json
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import tensorstore as ts
from numpy.typing import NDArray

from haartv.formats.record import RECORD_KEY, Record, record_text
from haartv.formats.tensor_context import tensor_context
from haartv.formats.writers.draft import Draft, require_axes
from haartv.geometry.boxes import Box, Shape, slices, tiles, whole
from haartv.geometry.grid import Grid
from haartv.geometry.ome import AXES, multiscale_group
from haartv.haar.missing import Missing

_CHUNK = {2: (512, 512), 3: (64, 64, 64)}
_SHARD = {2: (2048, 2048), 3: (128, 256, 256)}
_SMALLEST = 64  # the pyramid ends when no axis is longer


@dataclass(frozen=True)
class _Level:
    """One array. It is opened from this description, as its ``zarr.json`` is written last."""

    folder: Path
    grid: Grid
    factors: Shape  # full-resolution voxels in a cell

    @property
    def shape(self) -> Shape:
        return tuple(-(-n // f) for n, f in zip(self.grid.shape, self.factors, strict=True))

    @property
    def chunk(self) -> Shape:
        wanted = (1,) * len(self.grid.leading_shape) + _CHUNK[self.grid.spatial_ndim]
        return tuple(map(min, wanted, self.shape))

    @property
    def grain(self) -> Shape:
        wanted = (1,) * len(self.grid.leading_shape) + _SHARD[self.grid.spatial_ndim]
        covering = (-(-n // c) * c for n, c in zip(self.shape, self.chunk, strict=True))
        return tuple(map(min, wanted, covering))

    @property
    def metadata(self) -> dict[str, Any]:
        little = {"name": "bytes", "configuration": {"endian": "little"}}
        checksum = {"name": "crc32c"}
        blosc = {"cname": "zstd", "clevel": 1, "shuffle": "shuffle", "blocksize": 0}
        blosc["typesize"] = self.grid.dtype.itemsize
        sharding = {
            "chunk_shape": self.chunk,
            "codecs": [little, {"name": "blosc", "configuration": blosc}],
            "index_codecs": [little, checksum],
            "index_location": "end",
        }
        return {
            "zarr_format": 3,
            "node_type": "array",
            "shape": self.shape,
            "data_type": self.grid.dtype.name,
            "fill_value": 0,
            "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": self.grain}},
            "chunk_key_encoding": {"name": "default", "configuration": {"separator": "/"}},
            "codecs": [{"name": "sharding_indexed", "configuration": sharding}],
            "dimension_names": list(self.grid.axes),
        }

    def open(self) -> ts.TensorStore:
        spec = {
            "driver": "zarr3",
            "kvstore": {"driver": "file", "path": f"{self.folder}/"},
            "metadata": self.metadata,
        }
        context = tensor_context(
            file_io_sync=False,  # the job flushes once, at its end
            file_io_locking={"mode": "none"},  # each shard is written whole, by one task
        )
        return ts.open(spec, open=True, assume_metadata=True, context=context).result()

    def write(self, box: Box, voxels: NDArray[Any]) -> None:
        target = self.open()[slices(box)]
        target.write(voxels, can_reference_source_data_indefinitely=True).result()

    def average(self, finer: _Level, box: Box) -> None:
        steps = [f // g for f, g in zip(self.factors, finer.factors, strict=True)]
        means = ts.downsample(finer.open(), steps, "mean")[slices(box)].read().result()
        possible = Missing(self.grid.dtype, self.grid.no_data, markers=True)
        if possible.may_lie_under(means):
            for part in tiles(box, self.chunk):
                if possible.may_lie_under(cells := means[slices(part, box)]):
                    _leave_out_missing(cells, finer, part, steps)
        self.write(box, means)


def _leave_out_missing(cells: NDArray[Any], finer: _Level, box: Box, steps: list[int]) -> None:
    """Average the ``cells`` of ``box`` again over valid voxels, so that a gap does not grow."""
    beneath = tuple(
        slice(start * step, min(stop * step, length))
        for (start, stop), step, length in zip(box, steps, finer.shape, strict=True)
    )
    voxels = finer.open()[beneath].read().result()
    missing = replace(Missing.in_array(voxels), padding=finer.grid.no_data)
    gaps = missing.find(voxels)
    if gaps is None:
        if missing.padding:
            cells[...] = missing.as_voxels(cells, np.ones(cells.shape, bool))
        return
    total, share = (
        ts.downsample(ts.array(values.astype(np.float64)), steps, "mean").read().result()
        for values in (np.where(gaps, 0, voxels), ~gaps)
    )
    cells[...] = missing.as_voxels(total / np.where(share > 0, share, 1), share > 0)


def check(path: Path, grid: Grid) -> list[str]:
    require_axes("OME-Zarr", grid, AXES)
    return []


def create(path: Path, grid: Grid, record: Record) -> Draft:
    levels = [_Level(path / "0", grid, (1,) * len(grid.shape))]
    while max(levels[-1].shape[-grid.spatial_ndim :]) > _SMALLEST:
        finer = zip(grid.axes, levels[-1].shape, levels[-1].factors, strict=True)
        factors = tuple(f if axis in "tc" or n == 1 else 2 * f for axis, n, f in finer)
        levels.append(_Level(path / str(len(levels)), grid, factors))
    for level in levels:
        level.folder.mkdir(parents=True)
    rounds = [
        [partial(level.average, finer, box) for box in tiles(whole(level.shape), level.grain)]
        for finer, level in pairwise(levels)
    ]

    def finish() -> None:
        for unfinished in path.rglob("*.__lock"):  # left by a worker that was lost
            unfinished.unlink()
        for level in levels:
            (level.folder / "zarr.json").write_text(json.dumps(level.metadata, indent=1))
        group = multiscale_group(grid, {level.folder.name: level.factors for level in levels})
        group["attributes"][RECORD_KEY] = json.loads(record_text(record, grid))
        (path / "zarr.json").write_text(json.dumps(group, indent=1))

    return Draft(levels[0], finish, rounds)
