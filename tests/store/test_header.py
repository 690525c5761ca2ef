from dataclasses import replace

import numpy as np
import pytest
import reference
import store_reader

import haartv
from haartv.formats import ArraySource
from haartv.jobs.compress.job import compress
from haartv.regions.sources import Placed
from haartv.store.layout import Layout

IMAGE = reference.scan((20, 40, 150))


def test_orientation_and_padding_values_survive_compress(tmp_path):
    affine = np.array([[0, 0.5, 0.1, 7], [-2, 0, 0, 8], [0, 0, 0.3, -9], [0, 0, 0, 1]])
    source = ArraySource(IMAGE)
    grid = replace(source.grid, frame="LPS", no_data=(-9, -5)).with_affine(affine)
    compress(Placed(source, grid), tmp_path / "s")
    volume = haartv.open(tmp_path / "s")
    assert volume.grid == grid
    info = volume.info()
    np.testing.assert_allclose(info["affine"], affine, atol=1e-11)
    assert (info["format_version"], info["frame"], info["no_data"]) == (2, "LPS", [-9, -5])


@pytest.mark.parametrize("options", [{}, {"max_error": 200}])
def test_a_store_is_read_with_the_chunk_shapes_that_it_states(tmp_path, monkeypatch, options):
    shapes = (32, 128, 128), ((2, 4, 16), (8, 2, 4), (4, 4, 4), (2, 8, 4))
    with monkeypatch.context() as patch:
        patch.setattr(Layout, "choose", lambda grid, lossless: Layout(grid, *shapes))
        haartv.compress(IMAGE, tmp_path / "s", **options)
    voxels = haartv.open(tmp_path / "s").read()
    assert np.abs(voxels - IMAGE).max() <= options.get("max_error", 0)
    np.testing.assert_allclose(voxels, store_reader.read(tmp_path / "s"), atol=0.01)
