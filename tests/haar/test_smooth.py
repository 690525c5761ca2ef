"""The smooth method, against a plain NumPy statement of it and against scikit-image."""

import itertools
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import pywt
from hypothesis import given
from hypothesis import strategies as st
from skimage.restoration import denoise_tv_chambolle

import haartv
from haartv.geometry import boxes
from haartv.haar.smooth import region as smooth
from haartv.haar.smooth.rules import SCHEDULES
from haartv.phantom import piston
from haartv.settings import Settings

SMOOTH = Settings(method="smooth")


def noise(shape, dtype=np.float32):
    return np.random.default_rng(0).normal(100, 10, shape).astype(dtype)


def reader(image):
    return lambda box: image[boxes.slices(box)]


def denoise(image, lam, box=None, settings=SMOOTH, level=0):
    box = box or boxes.whole(image.shape)
    return smooth.denoise_box(reader(image), image.shape, box, lam, settings, level)


def by_definition(image, lam):
    """Shrink the orthonormal undecimated transform of the mirrored image, pass after pass."""
    ndim = image.ndim

    def shrink(picture, rows, step, weight=1):
        if not rows:
            return picture
        bands = [picture]
        for axis in range(ndim):
            bands = [(b + s * np.roll(b, -step, axis)) / 2**0.5 for b in bands for s in (1, -1)]
        energies = [0, 0]
        for index in range(1, 2**ndim):
            energies[index.bit_count() > 1] += (bands[index] / lam) ** 2
        for index in range(1, 2**ndim):
            a, b = rows[0][2:] if index.bit_count() > 1 else rows[0][:2]
            bands[index] *= 1 - weight / (1 + (a * energies[0] + b * energies[1]) ** 2)
        bands[0] = shrink(bands[0], rows[1:], 2 * step)
        for axis in reversed(range(ndim)):
            pairs = zip(bands[::2], bands[1::2], strict=True)
            bands = [(a + d + np.roll(a - d, step, axis)) / 8**0.5 for a, d in pairs]
        return bands[0]

    def run(picture, passes):
        period = np.pad(picture, [(0, n) for n in picture.shape], "symmetric")
        for turn, (boost, rows) in enumerate(passes):
            weight = 2 * (np.indices(period.shape).sum(axis=0) % 2 == turn % 2) if ndim == 3 else 1
            period += boost * (shrink(period, rows, 1, weight) - period)
        return period[boxes.slices(boxes.whole(picture.shape))]

    approximation, details = pywt.wavedecn(image.astype(float), "haar", "symmetric", 1)
    approximation = run(approximation, SCHEDULES[ndim].coarse)
    corrected = pywt.waverecn([approximation, details], "haar", "symmetric")
    return run(corrected[boxes.slices(boxes.whole(image.shape))], SCHEDULES[ndim].fine)


@pytest.mark.parametrize("shape", [(37, 41), (2, 3), (300, 5), (19, 22, 35), (2, 3, 5), (40, 9, 3)])
@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float32, 1e-4), (np.float64, 1e-11)])
def test_matches_its_definition(shape, dtype, tolerance):
    image = noise(shape, dtype)
    result = denoise(image, 20)
    assert result.dtype == dtype
    np.testing.assert_allclose(result, by_definition(image, 20), rtol=0, atol=tolerance)


@st.composite
def shapes_and_boxes(draw):
    shape = tuple(draw(st.lists(st.integers(1, 45), min_size=1, max_size=3)))
    starts = [draw(st.integers(0, n - 1)) for n in shape]
    return shape, tuple(
        (a, draw(st.integers(a + 1, n))) for a, n in zip(starts, shape, strict=True)
    )


@given(shapes_and_boxes(), st.integers(0, 4), st.integers(1, 5))
def test_a_region_equals_that_region_of_the_whole(shape_and_box, level, depth):
    shape, box = shape_and_box
    image, settings = noise(shape), Settings(method="smooth", depth=depth)
    expected = denoise(image, 20, None, settings, level)[boxes.slices(box)]
    np.testing.assert_array_equal(denoise(image, 20, box, settings, level), expected)
    prepared = smooth.prepare(reader(image), shape, box, settings, level)
    np.testing.assert_array_equal(prepared.apply(20), expected)


@pytest.mark.parametrize("shape", [(70, 75, 270), (530, 1100)])
def test_slices_along_every_axis_cross_tiles_without_seams(shape):
    image = noise(shape, np.uint16)
    everything = denoise(image, 20)
    for axis, at in itertools.product(range(len(shape)), (0, 35)):
        box = tuple((at, at + 1) if a == axis else (0, n) for a, n in enumerate(shape))
        prepared = smooth.prepare(reader(image), shape, box, SMOOTH)
        np.testing.assert_array_equal(prepared.apply(20), everything[boxes.slices(box)])
        assert len(shape) == 2 or prepared.nbytes <= 72 * boxes.size_of(box)  # 300 MB for 2048²


@pytest.mark.parametrize("lam", [10, 15, 20, 25, 30, 40, 1000])
def test_there_are_no_blocks(lam):
    steps = np.abs(np.diff(denoise(noise((128, 128, 64)), lam)))[..., 8:56]
    by_place = steps.reshape(-1, 8).mean(axis=0)
    assert by_place.max() < 1.3 * by_place.min()


@pytest.mark.parametrize("shape", [(40, 40, 40), (200, 200)])
def test_more_strength_leaves_less_noise(shape):
    left = [denoise(noise(shape), lam).std() for lam in np.geomspace(3, 1e4, 12)]
    assert left[-1] < 0.2 * left[0]
    assert all(later < min(left[: i + 1]) + 0.02 * left[0] for i, later in enumerate(left))


def test_a_prepared_slice_serves_many_threads():
    image = noise((20, 90, 90))
    prepared = smooth.prepare(reader(image), image.shape, ((9, 10), (0, 90), (0, 90)), SMOOTH)
    lams = range(1, 25)
    with ThreadPoolExecutor(4) as pool:
        np.testing.assert_array_equal(
            list(pool.map(prepared.apply, lams)), [prepared.apply(lam) for lam in lams]
        )


@pytest.mark.parametrize("dtype", ["bool", "uint8", ">i2", "int32", "float16", "float64"])
def test_zero_changes_nothing(dtype):
    image = noise((5, 6, 7), dtype)
    np.testing.assert_array_equal(denoise(image, 0), image)
    assert denoise(image, 3).dtype == (np.float64 if dtype in ("int32", "float64") else np.float32)


@pytest.mark.parametrize("unit", [1e-20, 1e-9, 1e9, 1e20])
def test_follows_the_units(unit):
    image = noise((12, 13, 14))
    np.testing.assert_allclose(denoise(image * unit, 20 * unit) / unit, denoise(image, 20), 1e-5)


@pytest.mark.parametrize("lam", [5e-324, 1e-30, 1e30, 1e308])
def test_extreme_strengths_keep_the_mean(lam):
    image = np.pad(noise((8, 8, 8)), 4)
    assert denoise(image, lam).mean() == pytest.approx(image.mean(), rel=1e-5)


def test_weights_of_zero_switch_levels_off():
    image = noise((12, 13, 14))
    np.testing.assert_array_equal(
        denoise(image, 20, None, Settings("smooth", weights=[0, 0])), image
    )
    np.testing.assert_array_equal(
        denoise(image, 20, None, Settings("smooth", weights=[2, 0, 0, 0])),
        denoise(image, 40, None, Settings("smooth", depth=1)),
    )


def test_one_slice_is_an_image_and_four_dimensions_are_refused():
    image = noise((30, 31))
    np.testing.assert_array_equal(denoise(image[None, :, None], 20)[0, :, 0], denoise(image, 20))
    with pytest.raises(haartv.HaarTVError, match=r"up to 3 dimensions.*method='vector'"):
        denoise(noise((2, 2, 2, 2)), 1)


@pytest.mark.parametrize("shape", [(48, 56, 56), (1, 160, 160)])
def test_beats_chambolle_on_the_phantom(shape):
    truth = piston(shape, noise=0).squeeze().astype(np.float32)
    noisy = truth + 100 * (noise(truth.shape) - 100)

    def least_error(method, parameters):
        return min(np.mean((method(noisy, parameter) - truth) ** 2) for parameter in parameters)

    ours = least_error(denoise, np.geomspace(2000, 8000, 7))
    theirs = least_error(denoise_tv_chambolle, np.geomspace(250, 2000, 7))
    assert 10 * np.log10(theirs / ours) > 0.3


def test_a_thin_crack_and_a_small_pore_survive():
    truth = np.full((40, 40, 40), 100, np.float32)
    z, y, x = np.indices(truth.shape)
    crack, pore = (x + y == 30) & (z < 20), np.s_[29:31, 29:31, 29:31]
    truth[crack], truth[pore] = 40, 0
    noisy = truth + noise(truth.shape) - 100
    result = denoise(noisy, haartv.suggest_lambda(noisy, method="smooth"))
    assert result[crack].mean() < 100 - 0.8 * 60
    assert result[pore].mean() < 100 - 0.8 * 100
    assert result[24:, :20].std() < 2


def test_a_lossy_store_gives_the_result_of_what_it_decodes_to(tmp_path):
    volume = haartv.compress(piston((33, 45, 50)), tmp_path / "s.haartv", ratio=10)
    expected = denoise(volume.read(), 900)
    for roi in (np.s_[:], np.s_[7], np.s_[:, :, 49], np.s_[3:20, 30:, :9]):
        np.testing.assert_allclose(
            volume.read(roi, lam=900, method="smooth"), expected[roi], 0, 0.1
        )


def test_a_coarse_level_previews_the_block_means():
    def means(volume):
        return volume.reshape(24, 2, 24, 2, 24, 2).mean(axis=(1, 3, 5))

    image = piston((48, 48, 48), noise=900)
    target = means(denoise(image, 3000))
    assert np.std(denoise(means(image), 3000, level=1) - target) < 0.6 * np.std(
        means(image) - target
    )
