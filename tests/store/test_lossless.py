import json

import numpy as np
import pytest
import reference
import zarr
from hypothesis import given, settings
from hypothesis import strategies as st
from ome_zarr_models import open_ome_zarr

import haartv

LENGTHS = st.sampled_from([1, 2, 3, 8, 15, 16, 17, 33, 50])


def stored(tmp_path, image, **options):
    return haartv.compress(image, tmp_path / "scan.haartv", overwrite=True, **options)


@pytest.mark.parametrize("dtype", ["bool", "u1", "i1", "u2", ">i2", "u4", "i4"])
def test_integers_are_bit_exact_at_their_extremes(tmp_path, dtype):
    native, rng = np.dtype(dtype).newbyteorder("="), np.random.default_rng(0)
    low, high = (0, 1) if dtype == "bool" else (np.iinfo(native).min, np.iinfo(native).max)
    image = rng.integers(low, high, (67, 66, 70), native, endpoint=True)
    # Whole cells at one extreme beside cells at the other give the largest predictions.
    image[:32] = np.kron(rng.choice([low, high], (2, 5, 5)), np.ones((16,) * 3, int))[:, :66, :70]
    image[32:48] = rng.choice([low, high], (16, 66, 70))
    volume = stored(tmp_path, image.astype(dtype))
    assert volume.dtype == native
    assert volume.read().dtype == (np.float64 if native.itemsize == 4 else np.float32)
    np.testing.assert_array_equal(volume.read(), image)


@settings(max_examples=40)
@given(st.lists(LENGTHS, min_size=1, max_size=3), st.integers(0, 9))
def test_any_shape_round_trips(tmp_path_factory, shape, seed):
    image = reference.scan(shape, seed=seed)
    np.testing.assert_array_equal(stored(tmp_path_factory.mktemp("s"), image).read(), image)


@pytest.mark.parametrize("shape", [(257, 9, 300), (3, 513, 5), (2100, 37), (2, 3, 5, 20, 21)])
def test_several_shards_round_trip(tmp_path, shape):
    image = reference.scan(shape)
    image[..., 256:] = 7
    np.testing.assert_array_equal(stored(tmp_path, image).read(), image)


@pytest.mark.parametrize(
    ("dtype", "scale", "offset"),
    [
        ("f4", 1, 0),
        ("f4", 1e-13, -1e-9),
        ("f4", 1e5, 0),
        ("f4", 1e-5, 1000),
        ("f4", 1e-38, 0),
        ("f4", 1e34, 0),
        ("f2", 1e-3, -3),
        ("f8", 1e-4, 1e12),
        ("f8", 1e-200, 0),
        ("f4", 0, 0.1),
    ],
)
def test_floats_are_within_a_millionth_of_their_range(tmp_path, dtype, scale, offset):
    image = (reference.scan((20, 33, 41), float) * scale + offset).astype(dtype)
    error = np.abs(stored(tmp_path, image).read() - image.astype(float)).max()
    assert error <= 2**-20 * np.ptp(image.astype(float))


def test_floats_far_from_zero_keep_their_offset_at_every_level(tmp_path):
    image = reference.scan((3, 20, 1100), float) + 1e9
    volume, expected = stored(tmp_path, image), reference.denoise(image, 900, depth=7)
    for level in (0, 3, 4, 5, 6, 7):
        means = reference.block_means(expected, level)
        np.testing.assert_allclose(volume.read(None, level, 900, depth=7), means, rtol=0, atol=0.02)


@pytest.mark.parametrize("outlier", [1e6, -9999])
@pytest.mark.parametrize("where", [np.s_[3, 4, 5], np.s_[:, :25]], ids=["one voxel", "a mask"])
def test_outliers_do_not_round_the_other_floats_away(tmp_path, outlier, where):
    image = np.random.default_rng(0).normal(0.05, 0.01, (20, 33, 41)).astype("f4")
    image[where] = outlier
    volume = stored(tmp_path, image)
    assert np.abs(volume.read() - image).max() <= volume.info()["float_step"] < 1e-5
    assert haartv.verify(volume.path, image).ok


def test_an_outlier_too_large_to_keep_the_rest_is_refused(tmp_path):
    image = np.random.default_rng(0).normal(size=(20, 33, 41)).astype("f4")
    image[3, 4, 5] = -1e15  # far out, but no marker of missing data
    with pytest.raises(haartv.HaarTVError, match=r"-1e\+15.*NaN"):
        stored(tmp_path, image)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("where", [np.s_[1, 2, 3], np.s_[:, :, :256]], ids=["voxel", "shard"])
def test_the_largest_float_stays_finite(tmp_path, where):
    image = np.zeros((4, 4, 300), "f4")
    image[where] = np.finfo("f4").min
    np.testing.assert_allclose(stored(tmp_path, image).read(), image, rtol=2**-20)


def test_a_store_is_not_its_own_source(tmp_path):
    path = stored(tmp_path, np.ones((4, 4, 4), "u1")).path
    with pytest.raises(haartv.HaarTVError, match="itself"):
        haartv.verify(path, path)


def test_masked_zeros_of_floats_stay_zeros(tmp_path):
    image = reference.scan((20, 33, 41), "f4") / 7 - 1000
    image[:, :16] = 0
    assert not stored(tmp_path, image).read()[:, :16].any()


def test_wide_integers_are_exact_or_refused(tmp_path):
    image = np.random.default_rng(0).integers(-(2**40), 2**40, (17, 18, 19))
    np.testing.assert_array_equal(stored(tmp_path, image).read(), image)
    image[3, 4, 5] = 2**60
    with pytest.raises(haartv.HaarTVError, match=r"\(3, 4, 5\).*past the limit"):
        stored(tmp_path, image)


def test_geometry_and_histogram_are_kept(tmp_path):
    image = reference.scan((9, 20, 300))
    stored(tmp_path, image, spacing=(None, 0.5, 0.25), unit="µm", origin=(1, -2, 3.5))
    volume = haartv.open(tmp_path / "scan.haartv" / "haartv.json")
    assert (volume.spacing, volume.unit, volume.origin) == ((None, 0.5, 0.25), "um", (1, -2, 3.5))
    assert volume.value_range == (image.min(), image.max())
    counts, edges = volume.histogram
    np.testing.assert_array_equal(counts, np.histogram(image, edges)[0])
    size = sum(file.stat().st_size for file in tmp_path.rglob("*") if file.is_file())
    assert json.loads(json.dumps(volume.info()))["ratio"] == image.nbytes / size


def test_a_hot_pixel_does_not_set_the_contrast(tmp_path):
    image = reference.scan((30, 40, 50), "u1").astype("u2")
    image[0, 0, 0] = 65535
    assert stored(tmp_path, image).contrast_limits[1] < 255


def test_a_store_compresses_again(tmp_path):
    image = reference.scan((9, 20, 30))
    stored(tmp_path, image, spacing=2, unit="mm")
    again = haartv.compress(tmp_path / "scan.haartv", tmp_path / "again.haartv")
    assert (again.dtype, again.spacing, again.unit) == (image.dtype, (2, 2, 2), "mm")
    np.testing.assert_array_equal(again.read(), image)


@pytest.mark.parametrize("shape", [(5, 70, 4200), (2, 1, 40, 1100), (90, 1100)])
def test_other_readers_see_the_overview_of_a_large_store(tmp_path, shape):
    image = reference.scan(shape)
    volume = stored(tmp_path, image, spacing=0.5, unit="mm")
    group = zarr.open_group(volume.path, mode="r")
    (multiscale,) = open_ome_zarr(group).ome_attributes.multiscales
    first = (0,) * (image.ndim - 3)
    for level, dataset in enumerate(multiscale.datasets, start=volume.overview_level):
        means = reference.block_means(image[first], level)
        np.testing.assert_allclose(group[dataset.path][first or ...], means, rtol=1e-6)
        np.testing.assert_allclose(volume.read(first, level), means, rtol=1e-6)
        assert dataset.coordinateTransformations[0].scale[-1] == 0.5 * 2**level


def test_the_estimate_of_the_size_is_close(tmp_path):
    image = reference.scan((300, 250, 260), "u1")
    size = stored(tmp_path, image).info()["stored_bytes"]
    assert haartv.estimate_size(image) == pytest.approx(size, rel=0.1)
