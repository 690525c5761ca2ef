"""The sections, Measure and 3D together, on a sheared scan with missing voxels."""

import numpy as np
import pytest
from napari.layers import Labels
from qtpy.QtTest import QTest

import haartv
from haartv.napari.control.mask import Mask
from haartv.napari.control.noise_overlay import NoiseOverlay
from haartv.napari.control.presets import Preset
from haartv.napari.live.layer import layer_data

SHAPE, ANGLE = (24, 64, 64), 30
AFFINE = np.array([[1.5, -0.3, 0, 800], [0, 0.95, 0, -15], [0, 0, 1, 7], [0, 0, 0, 1]])
ROI = ((6, 18), (28, 36), (12, 52))


@pytest.fixture
def scan():
    """A bright plate, 14 voxels thick, that is turned about z. A small part of it is missing."""
    _, y, x = np.indices(SHAPE) - 31.5
    across = y * np.cos(np.radians(ANGLE)) - x * np.sin(np.radians(ANGLE))
    made = np.where(np.abs(across) < 7, 1000, 0) + np.random.default_rng(0).normal(0, 20, SHAPE)
    made[11:14, 30:34, 38:41] = np.nan
    return made.astype(np.float32)


def open_turned(viewer, scan):
    data, options, _ = layer_data(haartv.wrap(scan, affine=AFFINE, unit="mm"))
    return viewer.add_image(data, **options)


def pixels_in(pixmap):
    image = pixmap.toImage()
    pixels = np.frombuffer(image.constBits().asstring(image.sizeInBytes()), np.uint8)
    return pixels.reshape(image.height(), -1, 4)[..., 2::-1].astype(int)


def test_a_turned_region_is_drawn_measured_and_exported(user, scan, settle, answer, tmp_path):
    user.dock()
    layer = open_turned(user.viewer, scan)
    user.click("inspect_fold", "sections_fill")
    user.type("rotate_z", str(ANGLE))
    user.click("inspect_fold", "region_fold", "roi_draw")
    xy, session = user["section_xy"], user.session

    def at(down, across):
        """The point on the section that is so many turned voxels from the scan's middle."""
        view = xy.view
        middle = view.to_place[:3] @ (11.5, 31.5, 31.5, 1)
        return view.to_screen(np.add(middle, (0, down, across)))[::-1]

    user.drag(xy, at(-3.5, -19.5), at(3.5, 19.5))
    session.change(roi=(ROI[0], *session.recipe.roi[1:]))
    assert session.recipe.roi == ROI and not user["roi_draw"].isChecked()

    # The upright box would hold much air.
    user.click("region_fold", "measure_fold")
    user.type("threshold", "500")
    assert "turned region" in user["statistics_basis"].text()
    assert "Volume fraction: 100 %" in user["fraction"].text()
    colours = pixels_in(xy.grab())
    for place, is_tinted in (((2, -10), True), ((2, -26), False)):
        red, green, _ = colours[tuple(at(*place)[::-1].astype(int))]
        assert (green > red + 20) == is_tinted

    answer(tmp_path / "mask.nrrd")
    user.click("export_mask", "add_labels")
    exported = haartv.wrap(tmp_path / "mask.nrrd")
    assert exported.shape == (12, 8, 40) and 0.95 < exported.read().mean() < 1
    (labels,) = [added for added in user.viewer.layers if isinstance(added, Labels)]
    corner = np.round(layer.world_to_data(labels.data_to_world((0, 0, 0)))).astype(int)
    assert (scan[tuple((np.argwhere(labels.data) + corner).T)] > 500).all()
    assert np.count_nonzero(labels.data) == pytest.approx(12 * 8 * 40 - 36, rel=0.02)

    user.click("show_profile", "profile_draw")
    user.drag(xy, at(-14.5, -9.5), at(15.5, -9.5))
    assert not user["profile_draw"].isChecked()
    assert float(user["profile_length"].text().split()[1]) == pytest.approx(30, rel=0.01)
    assert np.mean(user["profile"].before > 500) == pytest.approx(14 / 30, abs=0.04)
    assert np.abs(pixels_in(xy.grab()) - (255, 102, 217)).max(2).min() < 10

    user.click("measure_fold", "inspect_fold", "gradient")  # it shows in the main view only
    assert user.canvas.isVisible() and user["section_xy"].isVisible()
    assert (user.window.width(), user.window.height()) == (1366, 768)


def test_the_mask_and_the_region_in_3d_are_turned(bench, scan, settle):
    open_turned(bench.viewer, scan)
    session = bench.current
    session.change(roi=ROI)
    session.sections.turn_to((ANGLE, 0, 0))
    session.companion(Mask).choose(-500)
    session.companion(NoiseOverlay).enable()
    settle()
    tinted = np.asarray(session.companion(Mask).layer.data[0]) >= -500
    assert (scan[tinted] > 500).all()
    assert tinted.sum() == pytest.approx(12 * 8 * 40 - 36, rel=0.02)
    session.detail.enable()
    session.detail.show_as(Preset.SURFACE)
    settle()
    detail = session.detail.layer
    assert (detail.data > detail.iso_threshold).sum() == tinted.sum()


def test_the_whole_slice_stays_in_view_when_the_sections_take_their_room(user, layer):
    user.viewer.reset_view()
    user.click("inspect_fold", "sections")
    corners = user.corners(layer, ((0, 1), (0, 75), (0, 91)))
    assert (corners >= 0).all() and (corners <= (user.canvas.width(), user.canvas.height())).all()


def test_the_main_view_is_drawn_again_after_the_sections_have_covered_it(user, layer):
    """Seen on the screen itself, since napari's screenshot draws a frame of its own."""

    def brightness():
        QTest.qWait(100)
        corner = user.canvas.mapTo(user.window, user.canvas.rect().center())
        screen = user.window.screen()
        return pixels_in(screen.grabWindow(user.window.winId(), corner.x(), corner.y(), 9, 9)).min()

    user.click("inspect_fold", "sections_fill")
    user.type("lam_box", "900")
    user.click("sections")
    assert brightness() < 255
    layer.contrast_limits = (-2000, -1000)
    assert brightness() == 255


def test_what_needs_a_slice_leaves_3d(user, layer):
    user.canvas.setMaximumSize(100, 100)
    user.click("inspect_fold")
    for way_out in (["preset_grey"], ["slab"], ["measure_fold", "show_profile", "profile_draw"]):
        user.click("preset_grey")
        assert user.viewer.dims.ndisplay == 3
        user.click(*way_out)
        assert user.viewer.dims.ndisplay == 2 and not user["preset_grey"].isChecked()
