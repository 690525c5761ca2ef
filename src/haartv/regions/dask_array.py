"""A denoised volume as a Dask array."""

from __future__ import annotations

import uuid
from dataclasses import dataclass
from typing import Any

import numpy as np

from haartv.errors import HaarTVError
from haartv.geometry.boxes import refine, slices
from haartv.regions.reader import RegionReader
from haartv.runtime.jit import Array
from haartv.settings import Settings

_CHUNKS = {1: (2**22,), 2: (2048, 2048), 3: (128, 256, 256)}


@dataclass(frozen=True)
class _Blocks:
    volume: RegionReader
    level: int
    lam: float
    settings: Settings

    def __call__(self, block_info: Any) -> Array:
        grid, cells = self.volume.grid, tuple(block_info[None]["array-location"])
        leading = len(grid.leading_shape)
        voxels = cells[:leading] + refine(cells[leading:], self.level, grid.spatial_shape)
        return self.volume.read(slices(voxels), self.level, self.lam, self.settings)


def to_dask(volume: RegionReader, level: int, lam: float, settings: Settings) -> Any:
    try:
        import dask.array
    except ImportError:
        raise HaarTVError("This needs Dask. In the checkout, run: pip install '.[dask]'") from None
    arrays: Any = dask.array
    chunk = (1,) * len(volume.grid.leading_shape) + _CHUNKS[volume.grid.spatial_ndim]
    return arrays.map_blocks(
        _Blocks(volume.lazy(), level, lam, settings),
        chunks=arrays.core.normalize_chunks(chunk, volume.level_shape(level)),
        meta=np.empty((0,) * len(volume.shape), volume.result_dtype),
        dtype=volume.result_dtype,
        name=f"haartv-{uuid.uuid4().hex}",
    )
