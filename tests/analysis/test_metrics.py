"""Metrics and curves, against PyWavelets and NumPy."""

import csv
import json
import math

import numpy as np
import pytest
import reference

import haartv
from haartv.text import report

SETTINGS = [
    {},
    {"sparsify": True, "depth": 8},
    {"method": "soft"},
    {"weights": "rof", "depth": 2},
    {"weights": [0, 1]},
]


def variation(picture):
    steps = [np.diff(picture, axis=a, append=picture.take([-1], a)) for a in range(picture.ndim)]
    return np.sqrt(np.sum(np.square(steps), axis=0)).sum()


def touched(coefficients, roi, shape):
    for level, details in enumerate(coefficients[:0:-1], start=1):
        spans = (part.indices(n) for part, n in zip(roi, shape, strict=True))
        cells = tuple(slice(a >> level, -(-b >> level)) for a, b, _ in spans)
        yield level, {key: band[cells] for key, band in details.items()}


def wavelet_tv(coefficients, roi, shape):
    return sum(
        2.0 ** (level * (len(shape) / 2 - 2))
        * np.sqrt(sum(d**2 for key, d in details.items() if key.count("d") == 1)).sum()
        for level, details in touched(coefficients, roi, shape)
    )


def check(found, image, result, coefficients, roi):
    f, u = image[roi].astype(float), result[roi].astype(float)
    before = reference.decompose(image, len(coefficients) - 1)
    bands = [d for _, details in touched(coefficients, roi, image.shape) for d in details.values()]
    assert found.tv_ratio == pytest.approx(variation(u) / variation(f), 1e-4)
    assert found.wavelet_tv_ratio == pytest.approx(
        wavelet_tv(coefficients, roi, image.shape) / wavelet_tv(before, roi, image.shape), 1e-4
    )
    assert found.relative_error == pytest.approx(np.linalg.norm(f - u) / np.linalg.norm(f), 1e-4)
    assert found.psnr == pytest.approx(
        10 * np.log10(np.ptp(image) ** 2.0 / np.mean((f - u) ** 2)), 1e-4
    )
    zeros = sum(np.sum(np.abs(d) < 1e-6) for d in bands) / sum(d.size for d in bands)
    assert found.zeros == pytest.approx(zeros, abs=1e-3)


REGIONS = [
    ((71, 133, 35), np.s_[:, :, :]),
    ((71, 133, 35), np.s_[61:68, 5:131, 3:34]),
    ((9, 20, 21), np.s_[4:5, :, 1:]),
    ((1031, 45), np.s_[7:, 3:40]),
]


@pytest.mark.parametrize("settings", SETTINGS, ids=str)
@pytest.mark.parametrize(("shape", "roi"), REGIONS)
def test_metrics_match_the_reference(shape, roi, settings):
    image = reference.scan(shape)
    coefficients = reference.shrunk(image, 901.3, **settings)
    found = haartv.wrap(image).metrics(roi, lam=901.3, **settings)
    check(found, image, reference.recompose(coefficients, shape), coefficients, roi)


@pytest.mark.parametrize(("shape", "roi"), REGIONS)
def test_metrics_of_the_smooth_method(shape, roi):
    image = reference.scan(shape)
    result = haartv.denoise(image, 1500, method="smooth")
    found = haartv.wrap(image).metrics(roi, lam=1500, method="smooth")
    check(found, image, result, reference.decompose(result, 5), roi)


def test_a_store_gives_the_metrics_of_its_source(piston_store):
    volume, seen = haartv.open(piston_store), []
    found = volume.metrics(lam=2000, sparsify=True, progress=lambda *step: seen.append(step))
    image = haartv.wrap(piston_store).read()
    coefficients = reference.shrunk(image, 2000, sparsify=True)
    check(
        found, image, reference.recompose(coefficients, image.shape), coefficients, np.s_[:, :, :]
    )
    assert seen[-1][0] == seen[-1][1]


def test_a_time_point_is_measured_as_a_volume():
    frames = np.stack([reference.scan((9, 10, 11), seed=seed) for seed in range(3)])
    for method in ("vector", "smooth"):
        alone = haartv.wrap(frames[1]).metrics(lam=900, method=method)
        assert haartv.wrap(frames).metrics(1, lam=900, method=method).tv_ratio == alone.tv_ratio
        curve = haartv.wrap(frames).curve(1, [900], method=method)
        assert curve.wavelet_tv_ratio[0] == pytest.approx(alone.wavelet_tv_ratio, 1e-2)


@pytest.mark.parametrize("image", [np.zeros((4, 5, 6)), np.full((7, 8), 3, np.uint8)])
def test_a_constant_image_is_unchanged(image):
    found, curve = haartv.wrap(image).metrics(lam=5), haartv.wrap(image).curve(None, [1, 5])
    assert (found.tv_ratio, found.relative_error, found.psnr, found.zeros) == (1, 0, math.inf, 1)
    assert (curve.relative_error.tolist(), curve.wavelet_tv_ratio.tolist()) == ([0, 0], [1, 1])


def test_steps_are_refused():
    with pytest.raises(haartv.HaarTVError, match="without steps"):
        haartv.wrap(np.ones((8, 8))).metrics(np.s_[::2])


@pytest.mark.parametrize("settings", [*SETTINGS, {"method": "smooth"}], ids=str)
@pytest.mark.parametrize(
    ("roi", "tolerance"), [(np.s_[:32, 32:64, :64], 0.01), (np.s_[3:, 5:60], 0.05)]
)
def test_the_curve_follows_the_metrics(roi, tolerance, settings):
    volume, lams = haartv.wrap(reference.scan((41, 67, 70))), [0, 300, 3000]
    curve = volume.curve(roi, lams, **settings)
    exact = [volume.metrics(roi, lam=lam, **settings) for lam in lams]
    assert not curve.sampled
    np.testing.assert_allclose(curve.relative_error, [m.relative_error for m in exact], tolerance)
    np.testing.assert_allclose(curve.wavelet_tv_ratio, [m.wavelet_tv_ratio for m in exact], 1e-4)


@pytest.mark.parametrize("method", ["vector", "smooth"])
def test_a_large_region_is_sampled_and_says_so(method):
    volume = haartv.wrap(reference.scan((100, 130, 130)))
    curve, exact = (
        volume.curve(None, [2000], method=method),
        volume.metrics(lam=2000, method=method),
    )
    assert curve.sampled
    assert curve.relative_error[0] == pytest.approx(exact.relative_error, 0.1)
    assert curve.wavelet_tv_ratio[0] == pytest.approx(exact.wavelet_tv_ratio, 0.1)


def test_reports_can_be_read_back(tmp_path):
    rows = [haartv.wrap(reference.scan((20, 20))).metrics(lam=lam) for lam in (0, 1e3)]
    with report.write(rows, tmp_path / "r.csv").open() as file:
        assert [float(line["psnr"]) for line in csv.DictReader(file)] == [math.inf, rows[1].psnr]
    records = json.loads(report.write(rows, tmp_path / "r.txt", "json").read_text())
    assert [record["psnr"] for record in records] == [None, rows[1].psnr]
    assert report.write(rows, tmp_path / "r.png").read_bytes().startswith(b"\x89PNG")
    assert f"{rows[1].psnr:.1f} dB" in report.table(rows).splitlines()[2]
    with pytest.raises(haartv.HaarTVError, match="already exists"):
        report.write(rows, tmp_path / "r.csv")
    with pytest.raises(haartv.HaarTVError, match=r"\.png, \.svg, \.pdf"):
        report.write(rows, tmp_path / "other.csv", "plot")
