import numpy as np
import pytest

from haartv.errors import HaarTVError
from haartv.phantom import piston


@pytest.mark.parametrize("shape", [(1, 1, 1), (1, 40, 33), (35, 1, 7), (17, 20, 3)])
def test_any_shape(shape):
    scan = piston(shape)
    assert (scan.shape, scan.dtype) == (shape, np.uint16)


def test_noise_has_its_strength_and_correlation_across_slabs_too():
    shape = (48, 96, 96)
    truth = piston(shape, noise=0)
    noise = (piston(shape, noise=200).astype(float) - truth)[:, 18:78, 18:78]
    assert noise.std() == pytest.approx(200, rel=0.02)
    assert abs(noise.mean()) < 3
    between_planes = (noise[1:] * noise[:-1]).mean(axis=(1, 2)) / noise.var()
    assert between_planes == pytest.approx(np.full(47, 0.2), abs=0.07)


def test_outside_the_field_of_view_is_zero_and_the_seed_only_moves_the_noise():
    first, again, other = (piston((8, 32, 32), seed=seed) for seed in (1, 1, 2))
    assert not first[:, :3, :3].any()
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)
    assert np.array_equal(piston((8, 32, 32), 0, seed=1), piston((8, 32, 32), 0, seed=2))


@pytest.mark.parametrize("arguments", [{"shape": (4, 4)}, {"shape": (0, 4, 4)}, {"noise": -1}])
def test_refusals(arguments):
    with pytest.raises(HaarTVError):
        piston(**arguments)
