"""The automatic λ, against the best λ for a known truth."""

import numpy as np
import pytest
from scipy import ndimage

import haartv
from haartv.phantom import piston, scanner_noise

TRUTH = piston((96, 96, 96), noise=0)[8:56, 32:80, 32:80].astype(np.float32)
METHODS = [{}, {"sparsify": True}, {"method": "soft"}, {"method": "smooth"}]


def noise(sigma, blur=0, shape=TRUTH.shape):
    blurred = ndimage.gaussian_filter(np.random.default_rng(5).standard_normal(shape), blur)
    return (sigma * blurred / blurred.std()).astype(np.float32)


def loss(image, truth, lam, **settings):
    """Decibels lost against the best of λ / 8 to 8 λ."""
    assert lam > 0
    errors = [
        np.mean((haartv.denoise(image, lam * 2 ** (step / 2), **settings) - truth) ** 2)
        for step in range(-6, 7)
    ]
    return 10 * np.log10(errors[6] / min(errors))


@pytest.mark.parametrize(
    "settings", [*METHODS, {"weights": "rof"}, {"weights": [0, 1e-3]}], ids=str
)
@pytest.mark.parametrize("blur", [0, 0.7, (0, 0.9, 0.9)], ids=str)
def test_is_close_to_the_best(blur, settings):
    image = TRUTH + noise(1500, blur)
    assert loss(image, TRUTH, haartv.suggest_lambda(image, **settings), **settings) < 0.5


@pytest.mark.parametrize("shape", [(48, 48, 48), (200, 200)])
@pytest.mark.parametrize("settings", METHODS, ids=str)
def test_windings_in_every_block_are_not_noise(shape, settings):
    y, x = np.indices(shape)[-2:]
    truth = 100 * np.tanh(2 * np.sin(np.hypot(y + 9, x + 20)))
    image = truth + noise(15, 0.6, shape)
    assert loss(image, truth, haartv.suggest_lambda(image, **settings), **settings) < 0.5


@pytest.mark.parametrize("shape", [(48, 48, 48), (200, 200)])
@pytest.mark.parametrize("blur", [0, 0.7])
def test_fine_grain_is_not_smeared_noise(shape, blur):
    truth = 100 * np.tanh(noise(3, 2, shape)[::-1])
    image = truth + noise(8, blur, shape)
    assert loss(image, truth, haartv.suggest_lambda(image, method="smooth"), method="smooth") < 1


@pytest.mark.parametrize("fill", [0, 5000, -30000])
def test_a_mask_does_not_hide_the_noise(fill):
    image, truth = TRUTH + noise(1500), TRUTH.copy()
    image[:, :29], truth[:, :29] = fill, fill
    assert loss(image, truth, haartv.suggest_lambda(image, sparsify=True), sparsify=True) < 0.5


def test_clipping_does_not_hide_the_noise():
    clipped = np.maximum(TRUTH + noise(1500) - 2500, 0)
    unclipped = haartv.suggest_lambda(TRUTH + noise(1500))
    assert haartv.suggest_lambda(clipped) == pytest.approx(unclipped, 0.3)


@pytest.mark.parametrize("settings", METHODS, ids=str)
@pytest.mark.parametrize("ratio", [6, 16, 40])
def test_a_lossy_store(tmp_path, ratio, settings):
    truth = piston((64, 96, 96), noise=0)
    volume = haartv.compress(piston(truth.shape, noise=500), tmp_path / "s.haartv", ratio=ratio)
    assert loss(volume.read(), truth, volume.suggest_lambda(**settings), **settings) < 0.5


@pytest.mark.parametrize("blur", [0, 0.7, (0, 0.9, 0.9)], ids=str)
def test_a_store_that_lost_its_noise_remembers_it(tmp_path, blur):
    truth = 100 * np.tanh(noise(2, 4)[::-1])
    volume = haartv.compress(truth + noise(20, blur), tmp_path / "s.haartv", ratio=60)
    recorded = haartv.open(volume.path).info()["source_noise"]
    assert recorded["sigma"] == pytest.approx(20, 0.1)
    assert recorded["blurs"] == pytest.approx(np.broadcast_to(blur, 3), abs=0.4)
    assert volume.info()["error"]["rms"] > 10
    lam = volume.suggest_lambda(method="smooth")
    assert loss(volume.read(), truth, lam, method="smooth") < 0.5


def test_channels_do_not_share_a_record_of_their_noise(tmp_path):
    channels = np.stack([TRUTH + noise(300), TRUTH + noise(3000)])
    volume = haartv.compress(channels, tmp_path / "s.haartv", ratio=12, axes="czyx")
    assert volume.info()["source_noise"] is None
    assert volume.suggest_lambda(1) > 2 * volume.suggest_lambda(0)


@pytest.mark.parametrize(("unit", "offset"), [(1e-9, 0), (1e9, 0), (1, 1e12)])
@pytest.mark.parametrize("method", ["vector", "smooth"])
def test_follows_the_units(method, unit, offset):
    image = TRUTH + noise(1500)
    scaled = image * unit + np.float64(offset) if offset else image * unit
    assert haartv.suggest_lambda(scaled, method=method) / unit == pytest.approx(
        haartv.suggest_lambda(image, method=method), 1e-3
    )


@pytest.mark.parametrize(
    "image",
    [np.zeros((20, 20, 20)), np.full((3, 3), 7), np.ones(1), np.eye(40, dtype=bool), TRUTH],
    ids=["zeros", "constant", "one voxel", "binary", "noise-free"],
)
def test_no_noise_gives_zero(image):
    assert haartv.suggest_lambda(image) == 0


@pytest.mark.parametrize("shape", [(2,), (300,), (2, 2), (1, 50, 50), (3, 40, 5), (2, 9, 9, 9)])
@pytest.mark.parametrize("method", ["vector", "smooth"])
def test_any_shape_gets_an_answer(shape, method):
    lam = haartv.suggest_lambda(noise(10, 0, shape), method=method)
    assert (3 if np.prod(shape) > 100 else 0) <= lam < 1e5


@pytest.mark.parametrize("noise_roi", [np.s_[:16, :24, :24], np.s_[8, :, :]])
def test_a_noise_region_tells_noise_from_grain(noise_roi):
    grain = 100 * ndimage.gaussian_filter(
        np.random.default_rng(1).standard_normal(TRUTH.shape), 0.7
    )
    grain[:16] = 0
    image = grain + noise(5)
    volume, roi = haartv.wrap(image), np.s_[16:]
    told = volume.suggest_lambda(roi, noise_roi=noise_roi)
    assert loss(image[roi], grain[roi], told) < 0.5
    assert told < volume.suggest_lambda(roi) / 2


def test_useless_noise_regions_are_refused():
    image = np.pad(noise(5), 8)
    with pytest.raises(haartv.HaarTVError, match="constant"):
        haartv.suggest_lambda(image, noise_roi=np.s_[:8])
    with pytest.raises(haartv.HaarTVError, match="only 8 voxels"):
        haartv.suggest_lambda(image, noise_roi=np.s_[9:11, 9:11, 9:11])


def test_a_slice_gets_the_strength_of_its_volume():
    volume = haartv.wrap(TRUTH + noise(1500))
    assert volume.suggest_lambda(20) == pytest.approx(volume.suggest_lambda(), 0.3)


@pytest.mark.parametrize("kind", ["array", "file", "store"])
def test_finds_the_content_of_a_mostly_empty_volume(tmp_path, kind):
    content = (TRUTH + 6000 + noise(1500)).astype(np.uint16)
    source = np.zeros((320, 384, 384), np.uint16)
    source[200:248, 96:144, 288:336] = content
    if kind == "file":
        np.save(tmp_path / "scan.npy", source)
        source = tmp_path / "scan.npy"
    volume = (
        haartv.compress(source, tmp_path / "s.haartv") if kind == "store" else haartv.wrap(source)
    )
    assert volume.suggest_lambda() == pytest.approx(haartv.suggest_lambda(content), 0.3)


def in_air(**scanner):
    """A cylinder with pores, and its scan. The noise is several times as strong inside it."""
    z, y, x = np.indices((24, 80, 80))
    pores = np.clip(4 * np.sin(z / 3) * np.sin(y / 3.3) * np.sin(x / 2.7) - 1.5, 0, 1)
    truth = np.float32(1000 * np.clip(26 - np.hypot(y - 40, x - 40), 0, 1) * (1 - pores))
    return truth, truth + scanner_noise(truth, 100, optical_depth=7, **scanner)


def spoiled(truth, scan, fault):
    outside = np.hypot(*(np.indices(truth.shape)[1:] - 40)) > 40
    if fault == "clipped air":
        return scan.clip(100)
    if fault == "hot voxels":
        return np.where(np.random.default_rng(0).random(scan.shape) < 3e-4, 60000, scan)
    return np.where(outside, {"padding": -3000, "NaN": np.nan, "no data": -3.4e38}[fault], scan)


@pytest.mark.parametrize("method", ["vector", "smooth", "adaptive"])
@pytest.mark.parametrize("window", ["ramp", "hann"])
def test_ct_noise_is_measured_in_the_object(window, method):
    truth, scan = in_air(window=window)
    found = haartv.wrap(scan).suggest(method=method)
    assert found.verdict == "found"
    assert found.noise == pytest.approx((scan - truth)[truth > 0].std(), 0.2)
    assert loss(scan, truth, found.lam, method=method) < 0.6


@pytest.mark.parametrize("fault", ["clipped air", "hot voxels", "padding", "NaN", "no data"])
def test_what_is_not_noise_does_not_mislead(fault):
    truth, scan = in_air()
    found = haartv.wrap(np.float32(spoiled(truth, scan, fault))).suggest(method="smooth")
    assert found.lam == pytest.approx(haartv.suggest_lambda(scan, method="smooth"), 0.3)


def test_is_unsure_of_a_scan_that_was_cut_down_to_its_brightest_threads():
    first, second = noise(1, 3), noise(1, 3)[::-1, ::-1]
    threads = 300 * np.exp(-20 * (first**2 + second**2)) + noise(10)
    found = haartv.wrap(np.where(threads > 80, threads, 0)).suggest()
    assert found.verdict != "found"
