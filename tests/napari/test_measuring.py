"""The Measure panel: histograms, the threshold and its mask, and the line profile."""

import numpy as np
import pytest
import tifffile
from napari.layers import Labels
from qtpy.QtCore import Qt
from qtpy.QtTest import QTest
from scipy import ndimage
from skimage.filters import threshold_otsu

import haartv
from haartv.analysis import census
from haartv.napari.control.histograms import Histograms
from haartv.napari.control.mask import Mask
from haartv.napari.control.readings import readings

ROI = ((3, 30), (11, 60), (5, 78))
REGION = np.s_[3:30, 11:60, 5:78]


def tinted(user, layer, z):
    """Which voxels of a slice are green on the canvas."""
    screen = user.screenshot()
    green = screen[..., 1] > screen[..., 0] + 20
    found = np.zeros(layer.data.shape[1:], bool)
    for y, x in np.ndindex(found.shape):
        column, row = user.on_canvas(layer, (z, y, x)).astype(int)
        found[y, x] = green[row, column]
    return found


def test_from_the_histogram_to_a_mask(user, layer, voxels, tmp_path, answer, settle):
    user.click("measure_fold")
    assert f"Before: mean {voxels.mean():.0f}, deviation {voxels.std():.0f}" in (
        user["statistics"].text()
    )
    user.session.change(lam=1500, roi=ROI)
    settle()
    denoised, plot = haartv.denoise(voxels, 1500)[REGION], user["histogram"]
    assert f"After: mean {denoised.mean():.0f}, deviation {denoised.std():.0f}" in (
        user["statistics"].text()
    )
    assert user["statistics_basis"].text() == "From every voxel of the region."
    edges = user.session.companion(Histograms).before.edges()
    for curve, values in ((plot.before, voxels[REGION]), (plot.after, denoised)):
        counts = np.histogram(values, edges)[0]
        np.testing.assert_allclose(curve * values.size / 100, counts, atol=2)

    user.click("threshold_auto")
    otsu = threshold_otsu(denoised, nbins=4096)
    assert np.mean((denoised >= float(user["threshold"].text())) != (denoised > otsu)) < 1e-3

    user.drag(plot, (plot.x_of(3000), 50), (plot.x_of(9000), 60))
    threshold = float(user["threshold"].text())
    assert threshold == pytest.approx(9000, abs=60) and not user["threshold_auto"].isChecked()
    mask = np.zeros(voxels.shape, bool)
    mask[REGION] = user.session.volume.read(REGION, lam=1500) >= threshold
    size = mask.sum() * 0.5 * 0.25 * 0.2
    assert f"{100 * mask[REGION].mean():.1f} %, {size:.3g} mm³" in user["fraction"].text()
    z = user.viewer.dims.current_step[0]
    user.session.outline.close()
    np.testing.assert_array_equal(tinted(user, layer, z), mask[z])
    for name in ("show_histogram", "histogram", "export_mask"):  # the whole panel is in view
        assert user[name].visibleRegion().boundingRect() == user[name].rect()

    answer(tmp_path / "mask.tif")
    user.click("export_mask", "add_labels")
    np.testing.assert_array_equal(tifffile.imread(tmp_path / "mask.tif"), mask[REGION])
    (labels,) = [added for added in user.viewer.layers if isinstance(added, Labels)]
    np.testing.assert_array_equal(labels.data, mask[REGION])
    np.testing.assert_allclose(labels.data_to_world((0, 0, 0)), layer.data_to_world((3, 11, 5)))


def test_a_value_equal_to_a_typed_threshold_is_in_the_mask(user, refusal):
    steps = np.tile(np.arange(-1006, -994, dtype="i2"), (3, 8, 1))
    layer = user.viewer.add_image(steps)
    user.dock()
    user.click("measure_fold")
    user.viewer.reset_view()
    user.type("threshold", "-1000")
    np.testing.assert_array_equal(tinted(user, layer, 1), steps[1] >= -1000)
    assert user["fraction"].text() == "Volume fraction: 50.0 %, 144 voxels"
    user.type("threshold", "air")
    assert "Cannot read 'air'" in refusal()
    assert user["threshold"].text() == "-1000"


def test_a_line_is_drawn_and_follows_lambda_and_the_slice(user, layer, voxels, settle):
    user.click("measure_fold", "show_profile", "profile_draw")
    QTest.keyClick(user.canvas, Qt.Key.Key_Escape)
    assert not user["profile_draw"].isChecked()
    user.click("profile_draw")
    centre, z = user.viewer.scene.camera.center, user.viewer.dims.current_step[0]
    ends = [(z, 10, 12), (z, 30, 40), (z, 58, 76)]
    user.drag(user.canvas, *(user.on_canvas(layer, voxel) for voxel in ends))
    assert user.viewer.scene.camera.center == centre and not user["profile_draw"].isChecked()
    assert user["profile_length"].text() == f"Length: {np.hypot(48 * 0.25, 64 * 0.2):.4g} mm"
    assert user["profile"].axes[0].title == "Distance (mm)"

    user["lam"].setValue(1500)
    user.viewer.dims.set_current_step(0, 5)
    settle()
    points = np.linspace((5, 10, 12), (5, 58, 76), 81).T
    for curve, volume in (("before", voxels), ("after", haartv.denoise(voxels, 1500))):
        expected = ndimage.map_coordinates(volume.astype(float), points, order=1)
        np.testing.assert_allclose(getattr(user["profile"], curve), expected, atol=0.05)
    screen = user.screenshot()
    rows, columns = np.nonzero(screen[..., 0] > screen[..., 1] + 100)  # the line is pink
    drawn = [(columns.min(), rows.min()), (columns.max(), rows.max())]
    wanted = [user.on_canvas(layer, voxel) for voxel in (ends[0], ends[-1])]
    np.testing.assert_allclose(drawn, wanted, atol=6)
    user.click("profile_remove")
    assert not np.ptp(user.screenshot(), axis=2).any() and user["profile"].axes is None


def test_a_sample_is_called_one_until_every_voxel_is_counted(session, voxels, settle, monkeypatch):
    monkeypatch.setattr(census, "WHOLE_VOXELS", 1000)
    monkeypatch.setattr(census, "_SAMPLE_VOXELS", 100_000)
    histograms = session.companion(Histograms)
    histograms.want("test", True)
    session.change(lam=900)
    settle()
    found = readings(histograms, 8000)
    assert found.sampled and "From a sample of" in found.basis and "about" in found.fraction
    histograms.count_every_voxel(8000)
    settle()
    found, denoised = readings(histograms, 8000), haartv.denoise(voxels, 900)
    assert not found.sampled and f"deviation {denoised.std():.0f}" in found.figures
    assert f"fraction: {100 * np.mean(denoised >= 8000):.1f} %" in found.fraction
    assert "about" in readings(histograms, 8001).fraction
    session.change(lam=950)
    settle()
    assert "From a sample of" in readings(histograms, 8000).basis


def test_the_automatic_threshold_follows_lambda_with_the_panel_closed(session, settle):
    mask = session.companion(Mask)
    mask.choose(None)
    for lam in (0, 30000):
        session.change(lam=lam, roi=ROI)
        settle()
        assert mask.layer.iso_threshold == session.volume.suggest_threshold(REGION, lam)
    mask.enable(False)
    assert session.companion(Histograms).after is None


def test_the_histogram_is_that_of_the_time_on_the_screen(bench, settle):
    frames = np.random.default_rng(0).normal(100, 5, (2, 6, 20, 20)).astype("f4")
    frames[1] += 900
    frames[1, :, :5] = np.nan
    bench.viewer.add_image(frames, contrast_limits=(0, 1000))
    histograms = bench.current.companion(Histograms)
    histograms.want("test", True)
    for time in (0, 1):
        bench.viewer.dims.set_current_step(0, time)
        settle()
        assert histograms.before.mean == pytest.approx(np.nanmean(frames[time]), rel=1e-5)


def test_a_blank_region_has_a_histogram_but_no_automatic_threshold(user):
    user.viewer.add_image(np.full((4, 9, 9), 7, "u1"))
    user.dock()
    user.click("measure_fold", "mask")
    assert "no automatic threshold" in user["fraction"].text()
    assert user["histogram"].before.max() == 100 and not user["add_labels"].isEnabled()
