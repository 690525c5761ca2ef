"""Missing voxels, from arrays in memory through wrapped sources to stores."""

import math
import pickle
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
import reference
import store_reader
from scipy.ndimage import affine_transform, binary_dilation
from skimage.measure import block_reduce

import haartv
from haartv.formats import ArraySource
from haartv.jobs.compress.job import compress
from haartv.jobs.compress.target import Target
from haartv.methods import METHODS
from haartv.regions.backing import Wrapped
from haartv.regions.reader import RegionReader
from haartv.regions.sources import Placed
from haartv.volume import reader_of

SHAPE = (37, 70, 275)
SIGMA, LAM = 20, 50
Z, Y, X = np.indices(SHAPE)
TRUTH = 1000 + 2.0 * X + 400 * (Y > 44)
NOISY = (TRUTH + np.random.default_rng(0).normal(0, SIGMA, SHAPE)).round()
HOLES = (
    ((Y - 35) ** 2 / 4 + (X - 120) ** 2 / 50 > 400)  # outside the field of view
    | (Z == 20)  # a failed slice
    | ((X >= 64) & (X < 96) & (Y < 32))  # whole cells, of every level up to 5
    | (np.random.default_rng(1).random(SHAPE) < 0.002)
)
ROUNDING = 2**-20 * np.ptp(NOISY[~HOLES])  # of a lossless store of floats
# The type, what the holes hold, what they read as, and the padding that the source declares.
KINDS = {
    "nan": ("f4", np.choose(Z % 3, [np.nan, np.inf, -np.inf]), np.nan, None),
    "float marker": ("f4", np.finfo("f4").min, np.finfo("f4").min, None),
    "integer marker": ("u4", 2**32 - 1, 2**32 - 1, None),
    "padding": ("i2", -2000 - Y % 3, -2000 - Y % 3, (-2002, -2000)),
}


class Case:
    def __init__(self, kind, folder):
        dtype, held, read_as, padding = KINDS[kind]
        self.image = np.where(HOLES, held, NOISY).astype(dtype)
        self.expected = np.where(HOLES, read_as, NOISY)
        source = ArraySource(self.image)
        self.source = Placed(source, replace(source.grid, no_data=padding))
        self.wrapped = haartv.Volume(RegionReader(Wrapped(None, self.source)))
        self.path = folder / "s.haartv"
        compress(self.source, self.path)
        self.store = haartv.open(self.path)
        self.is_declared = padding is not None


@pytest.fixture(scope="module", params=KINDS)
def case(request, tmp_path_factory):
    return Case(request.param, tmp_path_factory.mktemp("missing"))


def test_they_come_back_and_stay_out_of_the_values(case):
    valid = NOISY[~HOLES]
    for volume in (case.wrapped, case.store, pickle.loads(pickle.dumps(case.wrapped))):
        rounding = ROUNDING * (volume.is_store and volume.dtype.kind == "f")
        np.testing.assert_allclose(volume.read(), case.expected, rtol=0, atol=rounding)
        assert volume.value_range == (valid.min(), valid.max())
        np.testing.assert_allclose(volume.contrast_limits, np.percentile(valid, [0.1, 99.9]), 0.03)
        assert volume.histogram[0].sum() == valid.size
        assert volume.lambda_range()[1] < 10 * np.ptp(valid)
    assert case.store.info()["missing_voxels"] == HOLES.sum()
    assert haartv.verify(case.path, case.image).ok


@pytest.mark.parametrize("method", METHODS)
def test_denoising_spreads_nothing_and_has_no_seams(case, method):
    whole = case.wrapped.read(lam=LAM, method=method)
    np.testing.assert_array_equal(whole[HOLES], case.expected[HOLES])
    np.testing.assert_array_equal(reader_of(case.wrapped).valid(whole), ~HOLES)
    assert np.abs(whole - NOISY)[~HOLES].max() < 3 * LAM
    if not case.is_declared:
        np.testing.assert_array_equal(haartv.denoise(case.image, LAM, method=method), whole)
    # A store rounds floats, so it is held to the voxels that it gives back.
    decoded = case.store.read().astype(case.image.dtype)
    of_decoded = haartv.denoise(decoded, LAM, method=method) if decoded.dtype.kind == "f" else whole
    for roi in (21, np.s_[:, :, 96], np.s_[3:30, 25:41, 59:101]):
        np.testing.assert_array_equal(case.wrapped.read(roi, lam=LAM, method=method), whole[roi])
        stored = case.store.read(roi, lam=LAM, method=method)
        np.testing.assert_allclose(stored, of_decoded[roi], rtol=0, atol=0.02)


@pytest.mark.parametrize("method", METHODS)
def test_voxels_beside_a_hole_are_not_pulled_away(method):
    rim = binary_dilation(HOLES) & ~HOLES
    holed = haartv.denoise(np.where(HOLES, np.nan, NOISY).astype("f4"), LAM, method=method)
    intact = haartv.denoise(NOISY.astype("f4"), LAM, method=method)
    errors, intact_errors = (holed - TRUTH)[rim], (intact - TRUTH)[rim]
    assert abs(errors.mean()) < 0.03 * SIGMA
    assert errors.std() < intact_errors.std() + 0.15 * SIGMA


def test_resampling_blends_no_missing_value_into_a_valid_one(case):
    matrix = np.array([[1, 0.3, 0, 4.5], [0, 0.9, 0.1, 0.2], [0, 0, 1, 0.5], [0, 0, 0, 1]])
    sample = partial(affine_transform, matrix=matrix, output_shape=(3, 40, 200), order=1)
    touched = sample(HOLES.astype(float)) > 1e-9
    clear = sample(HOLES.astype(float)) == 0
    for volume in (case.wrapped, case.store):
        found = volume.resample(matrix, touched.shape)
        assert touched.any() and not reader_of(volume).valid(found)[touched].any()
        clear &= reader_of(volume).valid(found)  # a weight of 1e-16 may round either way
        assert clear.sum() > 0.99 * (~touched).sum()
        np.testing.assert_allclose(found[clear], sample(NOISY)[clear], atol=0.01)


@pytest.mark.parametrize("level", range(1, 7))
def test_a_coarse_cell_is_missing_only_if_all_its_voxels_are(case, level):
    empty = block_reduce(HOLES, 2**level, np.all, cval=True)
    valid = np.where(HOLES, np.nan, NOISY)
    low = block_reduce(valid, 2**level, np.fmin.reduce, cval=np.nan)
    high = block_reduce(valid, 2**level, np.fmax.reduce, cval=np.nan)
    for volume in (case.wrapped, case.store):
        means = volume.read(level=level)
        assert np.all(((low - ROUNDING <= means) & (means <= high + ROUNDING))[~empty])
        for picture in (means, volume.read(level=level, lam=LAM, method="smooth")):
            np.testing.assert_array_equal(reader_of(volume).valid(picture), ~empty)
        gradient = volume.gradient(level=level, lam=LAM)
        assert np.abs(gradient[:, ~empty]).max() < np.ptp(NOISY)
        np.testing.assert_array_equal(
            gradient[:, empty], math.nan if means.dtype == case.image.dtype else 0
        )
    for read in ("read", "coefficients"):
        wrapped, stored = (
            getattr(v, read)(level=level, lam=LAM) for v in (case.wrapped, case.store)
        )
        np.testing.assert_allclose(stored, wrapped, rtol=1e-5, atol=0.002 * 8 ** (level / 2))


def test_a_cell_averages_its_valid_voxels():
    image = np.array([[1, np.nan, np.nan, np.inf], [3, 8, np.nan, np.nan]], "f4")
    np.testing.assert_array_equal(haartv.wrap(image).read(level=1), [[4, np.nan]])


@pytest.mark.parametrize("target", [("psnr", 30), ("ratio", 12), ("max_error", 25)])
def test_a_lossy_target_is_met_on_the_valid_voxels(case, tmp_path, target):
    compress(case.source, tmp_path / "s", target=Target(*target))
    volume = haartv.open(tmp_path / "s")
    voxels, info = volume.read(), volume.info()
    np.testing.assert_array_equal(voxels[HOLES], case.expected[HOLES])
    errors = np.abs(voxels - NOISY)[~HOLES]
    psnr = 20 * math.log10(np.ptp(NOISY[~HOLES]) / np.sqrt(np.mean(errors**2)))
    reached = {"psnr": psnr, "ratio": info["ratio"], "max_error": max(errors.max(), 25)}
    assert reached[target[0]] == pytest.approx(
        target[1], rel=0.1 if target[0] == "ratio" else 0.017
    )
    assert info["error"]["psnr"] == pytest.approx(psnr, abs=0.01)
    assert info["source_noise"]["sigma"] == pytest.approx(SIGMA, rel=0.15)
    assert haartv.verify(tmp_path / "s", case.image).ok


@pytest.mark.parametrize("method", ["vector", "smooth"])
def test_metrics_count_the_valid_voxels(case, method):
    errors = (case.store.read(lam=LAM, method=method)[~HOLES] - NOISY[~HOLES]).astype(float)
    found = case.store.metrics(lam=LAM, method=method)
    assert found.relative_error == pytest.approx(
        np.linalg.norm(errors) / np.linalg.norm(NOISY[~HOLES]), 1e-4
    )
    assert found.psnr == pytest.approx(
        20 * math.log10(np.ptp(NOISY[~HOLES]) / np.sqrt(np.mean(errors**2))), 1e-4
    )
    assert 0 < found.tv_ratio < 1
    assert 0 < found.wavelet_tv_ratio < 1
    curve = case.store.curve(None, [LAM], method=method)
    assert curve.relative_error[0] == pytest.approx(found.relative_error, rel=0.15)


@pytest.mark.parametrize("padding", [(-2000, -1), (20, 20)])
def test_a_computed_value_is_never_taken_for_padding(tmp_path, padding):
    image = np.random.default_rng(0).integers(0, 41, (20, 40, 40)).astype("i2")
    image[:, :8] = padding[0]
    valid = image != padding[0]
    source = ArraySource(image)
    padded = Placed(source, replace(source.grid, no_data=padding))
    compress(padded, tmp_path / "s", target=Target("max_error", 9))
    store = haartv.open(tmp_path / "s")
    assert np.abs(store.read() - image).max() <= 9
    for volume in (store, haartv.Volume(RegionReader(Wrapped(None, padded)))):
        for level, lam, method in [(0, 0, "vector"), (1, 0, "vector"), (0, 9, "smooth")]:
            found = reader_of(volume).valid(volume.read(level=level, lam=lam, method=method))
            np.testing.assert_array_equal(found, block_reduce(valid, 2**level, np.any))


def test_the_overview_and_dask_keep_the_gaps(tmp_path):
    image = reference.scan((3, 40, 2100)).astype("f4")
    image[..., 250:800] = np.nan  # whole shards too
    store = haartv.compress(image, tmp_path / "s")
    assert store.overview_level == 5
    for level in (0, 5, 6, 8):
        expected = haartv.wrap(image).read(level=level, lam=LAM)
        assert 0 < np.isnan(expected).mean() < 0.3
        np.testing.assert_allclose(store.to_dask(level, LAM).compute(), expected, atol=0.05)
    assert haartv.verify(tmp_path / "s", image).ok
    for changed in (np.nan_to_num(image), np.where(image > 0, np.nan, image)):
        assert not haartv.verify(tmp_path / "s", changed).ok


@pytest.mark.parametrize("options", [{}, {"ratio": 4}, {"max_error": 1}])
@pytest.mark.parametrize("only", [np.nan, 7.5])
def test_a_volume_with_one_valid_voxel_or_none(tmp_path, only, options):
    image = np.full((5, 20, 20), np.nan, "f4")
    image[1, 2, 3] = only
    for volume in (haartv.wrap(image), haartv.compress(image, tmp_path / "s", **options)):
        assert np.less(*volume.contrast_limits)
        assert volume.metrics(lam=1).relative_error < 1e-6
        for method in METHODS:
            np.testing.assert_allclose(volume.read(lam=1, method=method), image, atol=0.5)
    np.testing.assert_array_equal(store_reader.read(tmp_path / "s"), image)


@pytest.mark.parametrize("shape", [(90,), (21, 30), (9, 10, 11), (5, 6, 7, 8)])
def test_the_functions_on_arrays_of_any_dimension(shape):
    flat = np.full(shape, 500, "f4")
    flat.flat[::7], flat[:4] = np.inf, np.nan
    expected = np.where(np.isfinite(flat), flat, np.nan)
    for lam in (0, 9):
        np.testing.assert_array_equal(haartv.denoise(flat, lam), expected)
    assert haartv.total_variation(flat) == 0
    gradient = haartv.gradient(flat)
    assert np.isnan(gradient[:, :2]).all()
    assert not gradient[:, 2:].any()


@pytest.mark.parametrize(
    ("dtype", "marker"),
    [("i4", -(2**31)), ("i4", 2**31 - 1), ("u4", 2**32 - 2), ("u8", 2**64 - 1), ("f4", 9.97e36),
     ("f4", 1e20), ("f8", -3.4e38), ("f8", np.finfo("f8").min)],
)  # fmt: skip
def test_other_markers_are_found(dtype, marker):
    image = NOISY[:4, :40, :40].astype(dtype)
    image[:, 7] = marker
    volume = haartv.wrap(image)
    np.testing.assert_array_equal(~reader_of(volume).valid(volume.read()), image == image[0, 7, 0])
    assert volume.value_range[1] - volume.value_range[0] < 400


def test_large_values_that_are_data_stay_data():
    rng = np.random.default_rng(0)
    for image in (
        rng.integers(0, 2, (30, 30)).astype("u4") * (2**32 - 1),  # a mask
        np.append(rng.integers(0, 2**32, 899), 2**32 - 1).astype("u4").reshape(30, 30),
        rng.normal(0, 1e30, (30, 30)).astype("f4"),
    ):
        assert haartv.wrap(image).value_range == (image.min(), image.max())


@pytest.mark.parametrize(("dtype", "fill"), [("i2", -32768), ("u2", 65535), ("f4", -9999)])
def test_fill_values_that_may_be_real_stay_out_of_the_contrast(tmp_path, dtype, fill):
    image = np.where(HOLES, fill, NOISY).astype(dtype)
    image[..., 256:] = fill
    for volume in (haartv.wrap(image), haartv.compress(image, tmp_path / "s")):
        assert 900 < min(volume.contrast_limits) < max(volume.contrast_limits) < 2100
        assert fill in volume.value_range
