import numpy as np
import pytest
import reference
from skimage.metrics import peak_signal_noise_ratio

import haartv
from haartv import phantom


def scans():
    sparse = np.zeros((100, 100, 100), "u1")
    sparse[20:70, 30:80, 10:90] = reference.scan((50, 50, 80), "u1")
    return {
        "bytes": reference.scan((100, 100, 100), "u1"),
        "piston": phantom.piston((100, 100, 100)),
        "tiny floats": reference.scan((100, 101, 99), "f4") * np.float32(1e-12),
        "plane": reference.scan((1000, 1001)),
        "mostly empty": sparse,
    }


SCANS = scans()


def size_on_disk(folder):
    return sum(file.stat().st_size for file in folder.rglob("*") if file.is_file())


def psnr(image, volume):
    image = image.astype(float)
    return peak_signal_noise_ratio(image, volume.read().astype(float), data_range=np.ptp(image))


@pytest.mark.parametrize("ratio", [10, 32, 200])
@pytest.mark.parametrize("name", SCANS)
def test_the_ratio_counts_every_file_and_the_error_is_reported(tmp_path, name, ratio):
    image = SCANS[name]
    volume = haartv.compress(image, tmp_path / "s", ratio=ratio)
    info = volume.info()
    assert image.nbytes / size_on_disk(tmp_path) == info["ratio"] == pytest.approx(ratio, rel=0.1)
    if not info["lossless"]:
        assert info["error"]["psnr"] == pytest.approx(psnr(image, volume), abs=0.01)
        largest = np.abs(volume.read() - image).max()
        assert info["error"]["max"] == pytest.approx(largest, rel=1e-4)


@pytest.mark.parametrize("wanted", [25, 35, 48])
@pytest.mark.parametrize("name", SCANS)
def test_psnr_lands_within_half_a_decibel(tmp_path, name, wanted):
    volume = haartv.compress(SCANS[name], tmp_path / "s", psnr=wanted)
    assert psnr(SCANS[name], volume) == pytest.approx(wanted, abs=0.5)


@pytest.mark.parametrize("share", [1e-7, 0.0105, 0.06, 0.4, 3])
@pytest.mark.parametrize("name", SCANS)
def test_max_error_holds_for_every_voxel_and_after_rounding(tmp_path, name, share):
    image = SCANS[name]
    bound = share * float(np.ptp(image))
    volume = haartv.compress(image, tmp_path / "s", max_error=bound)
    exported = np.load(volume.export(tmp_path / "out.npy"))
    for result in (volume.read(), exported):
        assert np.abs(result.astype(float) - image).max() <= bound
    assert share < 0.05 or not volume.info()["lossless"]


def test_threshold_is_the_papers_hard_threshold(tmp_path):
    image, threshold = reference.scan((33, 40, 47)), 1200.3
    volume = haartv.compress(image, tmp_path / "s", threshold=threshold)
    for level, details in enumerate(reference.decompose(image, 4)[:0:-1], start=1):
        exact, kept = reference.bands(details), volume.coefficients(level=level)
        np.testing.assert_array_equal(kept != 0, np.abs(exact) > threshold)
        # Half a step of a quarter of the threshold, and at level 4 an eighth more from rounding.
        assert np.abs(kept - exact)[kept != 0].max() <= threshold / 4 * (1 / 2 + 1 / 8)


def test_a_lossy_store_denoises_as_its_own_voxels_would(tmp_path):
    volume = haartv.compress(reference.scan((37, 41, 275)), tmp_path / "s", ratio=12)
    voxels = volume.read()
    np.testing.assert_allclose(volume.read(lam=3000), reference.denoise(voxels, 3000), atol=0.05)
    np.testing.assert_allclose(volume.read(level=3), reference.block_means(voxels, 3), atol=0.05)


def test_a_sample_that_misleads_costs_a_pass_not_the_target(tmp_path, monkeypatch):
    monkeypatch.setattr("haartv.jobs.compress.survey._SAMPLE_VOXELS", 64**3)
    image = np.zeros((128, 192, 192), "u1")
    image[5:60, 70:120, 5:190] = reference.scan((55, 50, 185), "u1")
    volume = haartv.compress(image, tmp_path / "ratio", ratio=100)
    assert volume.info()["ratio"] == pytest.approx(100, rel=0.1)
    assert psnr(image, haartv.compress(image, tmp_path / "psnr", psnr=45)) == pytest.approx(
        45, abs=0.5
    )


def test_nothing_is_lost_where_lossless_is_small_enough(tmp_path):
    for image in (SCANS["mostly empty"], np.full((40, 40, 40), 3.5)):
        volume = haartv.compress(image, tmp_path / "s", ratio=2, overwrite=True)
        assert volume.info()["error"] is None
        np.testing.assert_array_equal(volume.read(), image)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"ratio": 10, "psnr": 40}, "only one of ratio and psnr"),
        ({"ratio": 0.5}, "1 or more"),
        ({"psnr": np.nan}, "finite"),
        ({"max_error": -1}, "0 or more"),
        ({"max_error": 0}, "not exactly"),
        ({"max_error": 1e-20}, "So small an error"),
        ({"ratio": 1e5}, "cannot reach a ratio"),
        ({"memory": "lots"}, "2GB"),
        ({"rato": 3}, "Unknown option"),
    ],
)
def test_refusals_leave_nothing(tmp_path, options, message):
    with pytest.raises(haartv.HaarTVError, match=message):
        haartv.compress(reference.scan((20, 20, 20), "f4"), tmp_path / "s", **options)
    assert not list(tmp_path.iterdir())
