"""The adaptive method cleans CT noise, and leaves alone what people measure."""

import numpy as np
import pytest
from scipy import ndimage
from skimage.restoration import denoise_tv_chambolle

import haartv
from haartv.phantom import piston, scanner_noise

SHAPE, RADIUS = (32, 72, 72), 29.3
Z, Y, X = (axis - (n - 1) / 2 for axis, n in zip(np.indices(SHAPE), SHAPE, strict=True))
FROM_AXIS = np.hypot(Y, X)
CYLINDER = 1000 * np.clip(RADIUS + 0.5 - FROM_AXIS, 0, 1)
CRACK = np.clip(1 - abs(0.97 * (Y + 14) + 0.2 * X + 0.14 * Z), 0, 1) * (abs(X) < 12) * 0.5
PORES = sum(np.clip(2 - np.hypot(np.hypot(Z - z, Y - 15), X - z), 0, 1) for z in (-9.3, 0.2, 8.6))
FLAWED = CYLINDER - 1000 * (CRACK + PORES)


def cleaned(scan, method="adaptive"):
    return haartv.denoise(scan, haartv.suggest_lambda(scan, method=method), method=method)


def gain(result, scan, truth):
    return 10 * np.log10(np.mean((scan - truth) ** 2) / np.mean((result - truth) ** 2))


@pytest.fixture(scope="module", params=["ramp", "hann"])
def flawed(request):
    """A scan of the flawed cylinder with noise of a tenth of its contrast, and its result."""
    scan = np.float32(FLAWED + scanner_noise(FLAWED, 100, window=request.param))
    return scan, cleaned(scan)


def test_a_flat_region_keeps_its_mean_and_loses_its_noise(flawed):
    scan, result = (picture[(abs(Y) < 7) & (abs(X) < 20)] for picture in flawed)
    assert result.mean() == pytest.approx(scan.mean(), abs=3)  # 3 % of the noise
    assert result.std() < scan.std() / 4


def test_an_edge_moves_less_than_a_tenth_of_a_voxel(flawed):
    near = abs(FROM_AXIS - RADIUS) < 0.4
    slope, offset = np.polyfit(FROM_AXIS[near], flawed[1][near], 1)
    assert (500 - offset) / slope == pytest.approx(RADIUS, abs=0.1)


@pytest.mark.parametrize("flaw", [CRACK, PORES], ids=["crack of half a voxel", "pores of 3"])
def test_small_flaws_keep_most_of_their_contrast(flawed, flaw):
    kept = ((1 - flawed[1] / 1000) * flaw).sum() / np.square(flaw).sum()
    assert 0.7 < kept < 1.1


@pytest.mark.parametrize("scanner", [{"window": "ramp"}, {"optical_depth": 7}], ids=str)
def test_beats_the_best_total_variation_on_windings(scanner):
    y, x = np.indices((24, 48, 48))[1:]
    truth = np.tanh(2 * np.sin(np.hypot(y + 9, x + 20))).astype(np.float32)
    scan = truth + scanner_noise(truth, 0.3, **scanner)
    weights = 0.02 * 1.5 ** np.arange(8)
    rival = max(gain(denoise_tv_chambolle(scan, weight), scan, truth) for weight in weights)
    assert gain(cleaned(scan), scan, truth) > rival + 1


def test_an_image_with_streaks_is_cleaner_than_with_total_variation():
    truth = piston((1, 192, 192), noise=0)[0].clip(1200).astype(np.float32)
    scan = truth + scanner_noise(truth, 1500, optical_depth=6)
    weights = 300 * 1.5 ** np.arange(8)
    rival = max(gain(denoise_tv_chambolle(scan, weight), scan, truth) for weight in weights)
    assert gain(cleaned(scan), scan, truth) > rival


def test_follows_noise_that_differs_from_place_to_place():
    truth = 100 * np.tanh(3 * np.sin(Y / 2.1) * np.sin(Z / 1.7) * np.sin(X / 2.6))
    scan = np.float32(truth + scanner_noise(truth, 1) * np.where(X < 0, 6, 48))
    adaptive, smooth = cleaned(scan), cleaned(scan, "smooth")
    for half in (X < -12, X > 12):
        ours, even = (gain(result[half], scan[half], truth[half]) for result in (adaptive, smooth))
        assert ours > max(even, 1)


def test_thick_slices_lend_each_other_no_structure():
    layers = np.random.default_rng(0).standard_normal((16, 64, 64))
    truth = 100 * np.tanh(30 * ndimage.gaussian_filter(layers, (0, 4, 4)))
    scan = np.float32(truth + scanner_noise(truth, 25))
    assert gain(cleaned(scan), scan, truth) > 3


@pytest.mark.parametrize(
    "truth",
    [piston((40, 64, 64), noise=0), FLAWED, ndimage.gaussian_filter(FLAWED, 1.0)],
    ids=["piston", "sharp", "blurred"],
)
def test_a_scan_without_noise_stays_as_it_is(truth):
    assert np.array_equal(cleaned(truth), truth)


def test_the_peaks_of_pure_noise_do_not_come_back_as_specks():
    for window in ("ramp", "hann"):
        noise = scanner_noise(np.zeros((48, 96, 96)), 100, window=window)
        assert np.count_nonzero(abs(noise) > 200) > 10000
        assert abs(cleaned(noise))[2:-2, 2:-2, 2:-2].max() < 200


def test_a_larger_lambda_removes_more(flawed):
    scan = flawed[0]
    removed = [np.std(scan - haartv.denoise(scan, lam, method="adaptive")) for lam in (0, 30, 300)]
    assert 0 == removed[0] < removed[1] < removed[2]


@pytest.mark.parametrize(("unit", "offset"), [(1e-9, 0), (1e9, 0), (1, 1e9)])
def test_follows_the_units(unit, offset):
    scan = FLAWED[:16, 20:60, 20:60] + scanner_noise(FLAWED[:16, 20:60, 20:60], 100)
    plain = haartv.denoise(scan, 300, method="adaptive")
    other = haartv.denoise(scan * unit + offset, 300 * unit, method="adaptive")
    assert np.std((other - offset) / unit - plain) < 0.5


def test_the_drill_core_is_cleaned(shared):
    volume = haartv.wrap(shared / "data/formats/dicom/drill_core")
    rock = np.s_[3:8, 280:360, 190:290]
    for method, most in (("adaptive", 0.3), ("smooth", 0.4)):
        lam = volume.suggest_lambda(method=method)
        assert volume.read(rock, lam=lam, method=method).std() < most * volume.read(rock).std()
