"""A region under the adaptive method equals that region of the whole, to the last bit."""

import numpy as np
import pytest

import haartv
from haartv.phantom import piston

LAM = 2500.0
ADAPTIVE = {"lam": LAM, "method": "adaptive"}


def scan_of(shape):
    return piston((1, *shape)[-3:], noise=800, ct_noise=True).reshape(shape)


def regions(shape, count):
    rng = np.random.default_rng(len(shape))
    for _ in range(count):
        starts = rng.integers(shape)
        yield tuple(map(slice, starts, starts + rng.integers(1, 30, len(shape))))


# Each is longer than twice the method's reach along one axis at least, and fills no last cell.
@pytest.mark.parametrize(
    "shape", [(19, 27, 131), (125, 21, 18), (9, 110, 13), (150, 171), (3, 140, 35), (130, 5, 21)]
)
def test_any_region_in_any_order(shape):
    scan = scan_of(shape)
    whole, volume = haartv.denoise(scan, LAM, method="adaptive"), haartv.wrap(scan)
    assert np.std(whole - scan) > 100
    for roi in regions(shape, 6):
        volume.read(roi, lam=3 * LAM, method="adaptive")
        assert np.array_equal(volume.read(roi, **ADAPTIVE), whole[roi])


@pytest.mark.parametrize("options", [{}, {"ratio": 5}], ids=["lossless", "lossy"])
def test_from_a_store_and_in_an_export(tmp_path, options):
    volume = haartv.compress(scan_of((100, 40, 72)), tmp_path / "s.haartv", **options)
    whole = haartv.denoise(volume.read(), LAM, method="adaptive")
    for roi in regions(volume.shape, 3):
        np.testing.assert_allclose(volume.read(roi, **ADAPTIVE), whole[roi], atol=0.05)
    path = volume.export(tmp_path / "out.npy", roi=np.s_[50:70], dtype="float32", **ADAPTIVE)
    assert np.array_equal(np.load(path), volume.read(np.s_[50:70], **ADAPTIVE))


@pytest.mark.parametrize("shape", [(1,), (50,), (3, 4), (7, 7, 7), (8, 8), (8, 8, 8), (1, 9, 1, 9)])
def test_any_small_shape_is_denoised(shape):
    noise = np.random.default_rng(0).normal(100, 10, shape)
    result = haartv.denoise(noise, 40, method="adaptive")
    assert result.shape == shape
    assert result.std() <= 0.8 * noise.std()


def test_four_long_axes_are_refused():
    with pytest.raises(haartv.HaarTVError, match="one volume at a time"):
        haartv.denoise(np.zeros((8, 8, 8, 8)), 1, method="adaptive")
