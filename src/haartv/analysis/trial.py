"""Try a lossy ratio on a sample of a scan, to see what it would do before the scan is coded."""

from __future__ import annotations

import math
import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from haartv.analysis.census import Census
from haartv.errors import HaarTVError
from haartv.formats import ReadOptions, open_source
from haartv.geometry import boxes
from haartv.geometry.boxes import Box, Shape
from haartv.jobs.compress.job import compress
from haartv.jobs.compress.target import Target
from haartv.regions.backing import Stored
from haartv.regions.reader import RegionReader
from haartv.runtime.jit import Array
from haartv.runtime.tasks import Progress
from haartv.store.files import open_files
from haartv.store.header import read_header

_PATCH_SIDE = 128  # voxels of the middle slice that are shown before and after
_SEARCHED_SIDE = 4096
_BRICKS = {1: (2**14,), 2: (128, 128), 3: (32, 32, 32)}


@dataclass(frozen=True, eq=False)
class Trial:
    """What a ratio did to a sample. The errors are in grey values."""

    rms_error: float
    largest_error: float
    sampled: bool
    original: Array  # a patch of the middle slice, with NaN where voxels are missing
    result: Array  # the same patch after the compression


@dataclass(frozen=True, eq=False)
class TrialSample:
    """Bricks from all over a scan, joined along their first axis into a small volume."""

    voxels: Array
    present: Array
    patch: Array  # the flat index in ``voxels`` of each voxel of the patch that is shown
    fair: slice  # of the first axis: the bricks that stand for the scan
    sampled: bool

    @classmethod
    def of(cls, reader: RegionReader, progress: Progress) -> TrialSample:
        grid, ndim = reader.grid, reader.grid.spatial_ndim
        whole, patch = boxes.whole(grid.shape), _telling_patch(reader)
        census = Census.of(reader, whole)
        if census.is_sample:
            brick = (1,) * len(grid.leading_shape) + _BRICKS[ndim]
            shown = [_full(part, brick, grid.shape) for part in boxes.tiles(patch, brick)]
            fair = [_full(part, brick, grid.shape) for part in census.parts]
        else:
            shown, fair = [], [whole]
        parts = shown + fair
        bricks: list[Array] = []
        for part in parts:
            progress(len(bricks), len(parts))
            values = reader.read(boxes.slices(part))
            bricks.append(values.reshape(-1, *values.shape[len(values.shape) - ndim + 1 :]))
        values = np.concatenate(bricks)
        present = reader.valid(values)
        if not present.any():
            raise HaarTVError("The sample holds no data, so the result cannot be previewed.")
        # Like missing voxels, a constant costs the store next to nothing.
        voxels = np.where(present, values, values[present].min()).astype(grid.dtype)
        places = _places(patch, shown or fair)
        return cls(voxels, present, places, np.s_[len(shown) * len(bricks[0]) :], bool(shown))

    def compressed(self, ratio: float, progress: Progress) -> Trial:
        source, target = open_source(self.voxels, ReadOptions()), Target.of(ratio=ratio)
        with tempfile.TemporaryDirectory(prefix="haartv-trial-") as folder:
            store = Path(folder, "trial.haartv")
            compress(source, store, target=target, progress=progress)
            files = open_files(store)
            result = RegionReader(Stored(files.location, read_header(files)), 0).read()
        errors = (result - self.voxels)[self.fair][self.present[self.fair]].astype(np.float64)
        original, coded = (
            np.where(self.present.flat[self.patch], values.flat[self.patch], np.nan)
            for values in (self.voxels, result)
        )
        rms = math.sqrt(np.square(errors).sum() / max(errors.size, 1))
        return Trial(rms, float(np.abs(errors).max(initial=0)), self.sampled, original, coded)


def _telling_patch(reader: RegionReader) -> Box:
    """The part of the middle slice whose values differ the most, which is where an edge is."""
    shape, across = reader.shape, min(reader.grid.spatial_ndim, 2)
    middle = tuple((length // 2, length // 2 + 1) for length in shape[:-across])
    searched = middle + tuple(
        (max(0, length - _SEARCHED_SIDE) // 2, min(length, (length + _SEARCHED_SIDE) // 2))
        for length in shape[-across:]
    )
    plane = reader.read(boxes.slices(searched))
    tile = (1,) * len(middle) + (_PATCH_SIDE,) * across

    def spread(part: Box) -> float:
        values = plane[boxes.slices(part, searched)]
        values = values[reader.valid(values)]
        return float(values.var(dtype=np.float64)) * values.size if values.size else 0.0

    return _full(max(boxes.tiles(searched, tile), key=spread), tile, shape)


def _full(part: Box, brick: Shape, shape: Shape) -> Box:
    """The brick that holds ``part``. At the far edge it moves inwards, so that all are alike."""
    starts = (
        max(0, min(start - start % size, length - size))
        for (start, _), size, length in zip(part, brick, shape, strict=True)
    )
    return tuple(
        (start, min(start + size, length))
        for start, size, length in zip(starts, brick, shape, strict=True)
    )


def _places(patch: Box, parts: list[Box]) -> Array:
    """Where the voxels of ``patch`` are, when ``parts`` of one size follow each other in memory."""
    places = np.zeros(boxes.shape_of(patch), np.intp)
    for number, part in enumerate(parts):
        if common := boxes.intersect(patch, part):
            inside = np.mgrid[boxes.slices(common, part)]
            flat = np.ravel_multi_index(tuple(inside), boxes.shape_of(part))
            places[boxes.slices(common, patch)] = number * boxes.size_of(part) + flat
    return np.atleast_2d(places.reshape(places.shape[-2:]))
