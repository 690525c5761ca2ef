from itertools import pairwise

import numpy as np
import pytest
from scipy.special import erf

import haartv


@pytest.mark.parametrize("level", [1, 2, 3])
@pytest.mark.parametrize("slopes", [(3,), (2, -5), (1, -2, 7), (4, 1, -2, 3)])
def test_a_ramp_gives_its_slope(slopes, level):
    ramp = np.tensordot(slopes, np.indices((16,) * len(slopes)), 1)
    gradient = haartv.gradient(ramp, level, spacing=0.5)
    assert gradient.shape == (len(slopes), *(16 >> level,) * len(slopes))
    for component, slope in zip(gradient, slopes, strict=True):
        np.testing.assert_array_equal(component, 2 * slope)
    exact = np.linalg.norm(slopes) * ramp.size
    assert haartv.total_variation(ramp, level=level) == pytest.approx(exact)
    assert haartv.total_variation(ramp, depth=level) == pytest.approx(exact)


@pytest.mark.parametrize("level", [1, 2, 3, 4])
def test_a_step_through_a_cell_is_equally_strong_at_every_level(level):
    step = np.zeros((16, 16, 16))
    step[:, 2 ** (level - 1) :] = 10
    gradient = haartv.gradient(step, level, normalise="edge")
    np.testing.assert_array_equal(gradient[1, :, 0], 20)
    assert not gradient[[0, 2]].any()


def test_a_soft_ball_has_its_surface_as_total_variation():
    radius, blur = 28, 4
    distance = np.linalg.norm(np.indices((96,) * 3) - 47.3, axis=0)
    ball = (1 - erf((distance - radius) / (blur * 2**0.5))) / 2
    surface = 4 * np.pi * (radius**2 + blur**2)
    assert haartv.total_variation(ball, level=1) == pytest.approx(surface, rel=0.005)


def test_the_estimate_converges_at_least_in_proportion_to_the_cell_width():
    width = 30
    bump = np.exp(-((np.indices((512, 512)) - 250.2) ** 2).sum(0) / (2 * width**2))
    exact = 2 * np.pi * width * np.sqrt(np.pi / 2)
    errors = [abs(haartv.total_variation(bump, level=level) - exact) for level in (2, 3, 4, 5)]
    assert all(fine <= coarse / 2 for fine, coarse in pairwise(errors))
    assert errors[0] < 0.002 * exact


def test_refusals():
    with pytest.raises(haartv.HaarTVError, match="'slope' or 'edge'"):
        haartv.gradient(np.ones(4), normalise="unit")
    with pytest.raises(haartv.HaarTVError, match="level"):
        haartv.gradient(np.ones(4), level=0)
