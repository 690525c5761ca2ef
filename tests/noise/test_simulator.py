"""The simulated CT noise has the traits that set real noise apart from white noise."""

import numpy as np
import pytest
from skimage.transform import iradon

import haartv
from haartv.phantom import scanner_noise

Y, X = np.indices((16, 96, 96))[1:] - 47.5
DISC, BAR = 1.0 * (np.hypot(Y, X) < 30), 1.0 * ((abs(Y) < 8) & (abs(X) < 40))


def correlation(noise, axis):
    return np.mean(noise * np.roll(noise, 1, axis)) / np.var(noise)


def test_has_the_asked_deviation_and_follows_its_seed():
    noise = scanner_noise(DISC, 7, seed=1)
    assert noise.std() == pytest.approx(7, 1e-4)
    assert np.array_equal(noise, scanner_noise(DISC, 7, seed=1))
    assert abs(np.corrcoef(noise.ravel(), scanner_noise(DISC, 7, seed=2).ravel())[0, 1]) < 0.05


def test_is_strongest_where_the_rays_are_weakest():
    noise = scanner_noise(DISC, optical_depth=6)
    assert noise[np.hypot(Y, X) < 15].std() > 2 * noise[np.hypot(Y, X) > 45].std()


def test_runs_in_streaks_along_the_thickest_rays():
    noise = scanner_noise(BAR, optical_depth=7)
    assert correlation(noise, 2) > correlation(noise, 1) + 0.3


@pytest.mark.parametrize("window", ["ramp", "shepp-logan", "hann"])
def test_has_the_texture_of_another_back_projection(window):
    ours = scanner_noise(DISC, optical_depth=0, blur=0, window=window)[:, 24:72, 24:72]
    rays, angles = np.random.default_rng(0).normal(size=(8, 96, 144)), np.arange(144) * 1.25
    theirs = np.array([iradon(r, angles, filter_name=window) for r in rays])[:, 24:72, 24:72]
    assert correlation(ours, 2) == pytest.approx(correlation(theirs, 2), abs=0.05)
    assert abs(correlation(ours, 0)) < 0.05


@pytest.mark.parametrize(
    "options", [{"noise": -1}, {"blur": np.nan}, {"window": "box"}, {"views": 0}], ids=str
)
def test_refuses_a_scanner_that_cannot_be(options):
    with pytest.raises(haartv.HaarTVError):
        scanner_noise(DISC, **options)
