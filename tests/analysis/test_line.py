"""Line profiles, against SciPy."""

import numpy as np
import pytest
from scipy import ndimage

import haartv
from haartv.analysis.line import line_length, values_along
from haartv.geometry.grid import Grid
from haartv.volume import reader_of


@pytest.mark.parametrize("end", [(2, 0, 699), (2, 299, 4), (2, 7, 0), (0, 33, 3)])
def test_a_profile_is_the_denoised_volume_interpolated(end):
    voxels = np.random.default_rng(0).normal(100, 9, (4, 300, 700)).astype("f4")
    found = values_along(reader_of(haartv.wrap(voxels)), (2, 290, 4), end, lam=12)
    assert len(found) - 1 == np.ceil(np.linalg.norm(np.subtract(end, (2, 290, 4))))
    points = np.linspace((2, 290, 4), end, len(found)).T
    expected = ndimage.map_coordinates(haartv.denoise(voxels, 12), points, order=1)
    np.testing.assert_allclose(found, expected, atol=1e-3)


def test_only_a_missing_voxel_on_the_line_makes_a_gap():
    image = np.ones((3, 6), "f4")
    image[1, 2] = image[2, 4] = np.nan
    found = values_along(reader_of(haartv.wrap(image)), (1, 0), (1, 5))
    np.testing.assert_array_equal(found, [1, 1, np.nan, 1, 1, 1])


def test_a_length_counts_a_tilted_gantry():
    sheared = Grid(
        (9, 9, 9), "u1", spacing=(5, 1, 1), direction=[[0.8, 0, 0], [0.6, 1, 0], [0, 0, 1]]
    )
    assert line_length(sheared, (0, 3, 0), (1, 0, 0)) == pytest.approx(4)
