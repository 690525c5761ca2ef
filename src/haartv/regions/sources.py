"""Sources of plain voxels: what stands behind them, and the geometry that users give them."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from haartv.formats import ArraySource, Source
from haartv.geometry.boxes import Box, Shape
from haartv.geometry.grid import Grid
from haartv.runtime.jit import Array


@dataclass(frozen=True)
class Placed:
    """A source with the geometry that the user gave."""

    source: Source
    grid: Grid

    @property
    def files(self) -> tuple[Path, ...]:
        return self.source.files

    @property
    def grain(self) -> Shape:
        return self.source.grain

    def read(self, box: Box) -> Array:
        return self.source.read(box)


def array_behind(source: Source) -> Any:
    """The array that a source reads, or None if it reads files of its own."""
    bare = source.source if isinstance(source, Placed) else source
    return bare.array if isinstance(bare, ArraySource) else None


def can_be_edited(source: Source) -> bool:
    """Whether the source is an array that its owner can write to."""
    array = array_behind(source)
    if isinstance(array, np.ndarray):
        while isinstance(array.base, np.ndarray):  # a read-only view still changes with its base
            array = array.base
        return bool(array.flags.writeable)
    is_open_zarr = getattr(array, "read_only", True) is False
    is_open_hdf5 = getattr(getattr(array, "file", None), "mode", "r") != "r"
    return is_open_zarr or is_open_hdf5


def array_in_memory(source: Source) -> Array | None:
    array = array_behind(source)
    return array if isinstance(array, np.ndarray) and not source.files else None
