from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import reference
from hypothesis import given
from hypothesis import strategies as st

import haartv
from haartv.haar import transform

SHAPES = [(1,), (37,), (1, 9), (33, 20), (1, 1, 1), (17, 34, 41), (9, 40, 1), (3, 5, 6, 7)]
SETTINGS = [
    {},
    {"sparsify": True},
    {"weights": "rof", "depth": 3},
    {"weights": [0, 1], "sparsify": True},
    {"method": "soft", "depth": 8},
]
shapes = st.lists(st.integers(1, 11), min_size=1, max_size=5).map(tuple)


@given(shapes, st.integers(1, 4))
def test_coefficients_equal_pywavelets_and_round_trip(shape, depth):
    image = reference.scan(shape, float)
    theirs, means = reference.decompose(image, depth), image
    for level in range(1, depth + 1):
        bands, factor = transform.split(means), transform.orthonormal_factor(level, len(shape))
        np.testing.assert_allclose(bands[1:] * factor, reference.bands(theirs[-level]), atol=1e-6)
        np.testing.assert_allclose(transform.merge(bands, means.shape), means, rtol=1e-12)
        means = bands[0]
    np.testing.assert_allclose(means * factor, theirs[0], rtol=1e-12)


@pytest.mark.parametrize("settings", SETTINGS, ids=str)
@pytest.mark.parametrize("shape", SHAPES, ids=str)
def test_denoise_equals_pywavelets(shape, settings):
    image = reference.scan(shape)
    result = haartv.denoise(image, 1234.5, **settings)
    assert result.dtype == np.float32
    np.testing.assert_allclose(result, reference.denoise(image, 1234.5, **settings), atol=0.02)


@pytest.mark.parametrize("shape", [(67, 130, 141), (1101, 1003), (1_200_001,), (9, 31, 60, 70)])
def test_images_that_are_shared_among_threads(shape):
    image = reference.scan(shape, float)
    expected = reference.denoise(image, 2000, sparsify=True)
    with ThreadPoolExecutor(3) as pool:
        for result in pool.map(lambda _: haartv.denoise(image, 2000, sparsify=True), range(3)):
            assert np.abs(result - expected).max() < 1e-6


@pytest.mark.parametrize("scale", [1e-30, 1e-9, 1e9, 1e30])
def test_the_result_follows_the_units(scale):
    image = reference.scan((16, 16, 16), "float32")
    scaled = haartv.denoise(image * np.float32(scale), 1500 * scale)
    np.testing.assert_allclose(scaled / scale, haartv.denoise(image, 1500), rtol=1e-5)


def test_zero_lambda_changes_nothing_and_wide_integers_stay_exact():
    image = np.random.default_rng(0).integers(0, 2**32, (5, 6, 7), np.uint32)
    np.testing.assert_array_equal(haartv.denoise(image, 0, sparsify=True), image)


def test_any_memory_layout_gives_the_same_result():
    image = reference.scan((12, 14, 16))
    expected = haartv.denoise(image, 900)
    for other in (image.astype(">u2"), np.asfortranarray(image), image.repeat(2, 2)[..., ::2]):
        np.testing.assert_array_equal(haartv.denoise(other, 900), expected)


@pytest.mark.parametrize(
    ("image", "lam", "settings", "message"),
    [
        (np.ones(4), -1, {}, "negative"),
        (np.ones(4), np.nan, {}, "not finite"),
        (np.linspace(1e38, 3e38, 40, dtype="f4"), 1, {}, "too large to add up"),
        (np.ones((0, 3)), 1, {}, "empty"),
        (haartv.wrap(np.ones((2, 2))), 1, {}, "Cannot use a Volume"),
        (np.ones(4, complex), 1, {}, "grey values"),
        (np.ones(4), 1, {"method": "tv"}, "vector, soft, smooth"),
        (np.ones(4), 1, {"weights": [1, -1]}, "weights"),
        (np.ones(4), 1, {"depth": 0}, "depth"),
        (np.ones(4), 1, {"sparse": True}, "Unknown setting"),
    ],
)
def test_refusals(image, lam, settings, message):
    with pytest.raises(haartv.HaarTVError, match=message):
        haartv.denoise(image, lam, **settings)
