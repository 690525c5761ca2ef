"""Small scans to write to files, and the checks that every reader has to pass."""

import itertools
import pickle

import numpy as np
import pytest

from haartv.errors import HaarTVError
from haartv.formats import ReadOptions, open_source
from haartv.geometry.boxes import slices, whole


def noise(shape=(5, 12, 17), dtype="uint16"):
    rng = np.random.default_rng(len(shape))
    if np.dtype(dtype).kind == "f":
        return rng.normal(size=shape).astype(dtype)
    limits = np.iinfo(dtype)
    return rng.integers(limits.min, limits.max, shape, np.dtype(dtype).name).astype(dtype)


def read_all(path, **options):
    source = open_source(path, ReadOptions(**options))
    return source.read(whole(source.grid.shape))


def check(path, voxels, spacing=None, unit=None, origin=None, axes=None, **options):
    """The whole, random boxes in any order, and the same after a trip to a worker."""
    source = open_source(path, ReadOptions(**options))
    grid = source.grid
    assert (grid.shape, grid.dtype.name) == (voxels.shape, voxels.dtype.name)
    assert grid.spacing == (spacing and pytest.approx(spacing))
    assert grid.unit == unit
    assert grid.origin == pytest.approx(origin or (0,) * grid.spatial_ndim)
    assert grid.axes == (axes or grid.axes)
    assert all(1 <= step <= n for step, n in zip(source.grain, grid.shape, strict=True))
    rng = np.random.default_rng(0)
    boxes = [
        tuple(tuple(sorted(rng.choice(n + 1, 2, replace=False).tolist())) for n in grid.shape)
        for _ in range(4)
    ]
    readers = itertools.cycle([source, pickle.loads(pickle.dumps(source))])
    for box, reader in zip([whole(grid.shape), *boxes], readers, strict=False):
        block = reader.read(box)
        assert block.dtype == grid.dtype and block.flags.c_contiguous
        np.testing.assert_array_equal(block, voxels[slices(box)])
    return source


def refused(path, *words, **options):
    with pytest.raises(HaarTVError) as caught:
        read_all(path, **options)
    for word in words:
        assert str(word) in str(caught.value)


def cut(path, count):
    path.write_bytes(path.read_bytes()[:-count])
