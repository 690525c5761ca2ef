"""HDF5: one contiguous data set, so that workers fill it without the HDF5 library."""

from __future__ import annotations

import importlib.util
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

from haartv.errors import HaarTVError
from haartv.formats.record import RECORD_KEY, Record, record_text
from haartv.formats.writers.draft import Draft, in_unit
from haartv.formats.writers.raw import RawSink, UnsignedFile
from haartv.geometry.grid import Grid


class _QuietFile(UnsignedFile):
    """Keeps a failure for later: h5py calls on with it pending, and then raises another."""

    failure: OSError | None = None

    def write(self, data: Any, /) -> int:
        return self._attempt(super().write, data)

    def truncate(self, size: int | None = None, /) -> int:
        return self._attempt(super().truncate, size)

    def _attempt(self, action: Callable[[Any], int], argument: Any) -> int:
        try:
            return action(argument)
        except OSError as error:
            self.failure = error
            return 0


def check(path: Path, grid: Grid) -> list[str]:
    if importlib.util.find_spec("h5py") is None:
        raise HaarTVError(
            "Writing HDF5 needs h5py. Install it, or napari-haartv with the extra hdf5."
        )
    return []


def create(path: Path, grid: Grid, record: Record) -> Draft:
    import h5py

    layout = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    layout.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
    layout.set_fill_time(h5py.h5d.FILL_TIME_NEVER)
    with _QuietFile(path) as file, h5py.File(file, "w") as root:
        dataset = root.create_dataset(
            "volume", grid.shape, grid.dtype.newbyteorder("<"), dcpl=layout, track_times=False
        )
        dataset.attrs.update(
            {"axes": grid.axes, "origin": grid.origin, RECORD_KEY: record_text(record, grid)}
        )
        if grid.spacing:
            dataset.attrs["spacing"] = [size or math.nan for size in grid.spacing]
        if grid.direction:
            dataset.attrs["direction"] = grid.direction
        if grid.frame:
            dataset.attrs["frame"] = grid.frame
        if grid.unit:
            dataset.attrs["unit"] = grid.unit
        if grid.unit and grid.spacing and all(grid.spacing):
            dataset.attrs["element_size_um"] = in_unit(grid, "um").scale  # Fiji and ilastik
        offset = dataset.id.get_offset()
    if file.failure:
        raise file.failure
    return Draft(RawSink(path, offset, grid.shape), file.sign)
