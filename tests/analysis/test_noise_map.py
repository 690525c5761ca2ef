"""The map of the noise, against the deviation that was added."""

import numpy as np
import pytest

import haartv
from haartv.phantom import piston, scanner_noise

TRUTH = piston((40, 96, 128), noise=0).clip(1200).astype(np.float32)
SCAN = TRUTH + scanner_noise(TRUTH, optical_depth=0) * np.where(np.arange(128) < 64, 300, 1200)


def test_shows_the_deviation_of_each_place():
    found = haartv.wrap(SCAN).noise_map()
    assert found.shape == (5, 12, 16)
    assert np.median(found[..., :6]) == pytest.approx(300, 0.2)
    assert np.median(found[..., 10:]) == pytest.approx(1200, 0.2)


def test_a_region_and_a_coarse_level_agree_with_the_whole():
    volume = haartv.wrap(SCAN)
    whole = volume.noise_map()
    assert np.array_equal(volume.noise_map(np.s_[8:24, 40:, :64]), whole[1:3, 5:, :8])
    squares = np.square(whole[:4]).reshape(2, 2, 6, 2, 8, 2).mean(axis=(1, 3, 5))
    np.testing.assert_allclose(volume.noise_map(level=4)[:2], np.sqrt(squares), rtol=0.01)


def test_missing_voxels_have_no_noise_and_add_none():
    scan = SCAN.copy()
    scan[:, :32] = np.nan
    found = haartv.wrap(scan).noise_map()
    assert not found[:, :3].any()
    assert np.median(found[:, 4, :6]) == pytest.approx(300, 0.25)
