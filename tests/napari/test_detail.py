"""The detail in 3D."""

import numpy as np
import pytest
from qtpy.QtCore import QPoint, QPointF, Qt
from qtpy.QtGui import QWheelEvent
from qtpy.QtWidgets import QApplication
from scipy import ndimage
from scipy.spatial.transform import Rotation

import haartv
from haartv.geometry import boxes
from haartv.napari.control.cutaway import Cutaway
from haartv.napari.control.mask import Mask
from haartv.napari.control.presets import Preset
from haartv.napari.live import levels
from haartv.napari.live.layer import layer_data

ROI = ((3, 30), (11, 60), (5, 78))
REGION = np.s_[3:30, 11:60, 5:78]
BLOCK = ((24, 32), (48, 64), (64, 96))  # the bright block of `block_session`
LAST = (31, 63, 95)  # the block's last voxel; there napari would round to the next cell


@pytest.mark.parametrize(("budget", "level"), [(10**6, 0), (10**5, 1), (10**4, 2)])
def test_the_region_in_3d_is_as_fine_as_the_budget_allows(session, settle, budget, level):
    session.detail.limit(budget, refines=False)
    session.change(roi=ROI)
    session.detail.enable()
    session.change(lam=900)
    settle()
    expected = session.volume.read(REGION, level, lam=900)
    np.testing.assert_allclose(session.detail.layer.data, expected, atol=0.1)
    assert expected.nbytes <= budget
    assert ("full resolution" in session.detail.status) == (level == 0)
    middle = session.image.data_to_world(np.mean(ROI, axis=1) - 0.5)
    np.testing.assert_allclose(session.viewer.scene.camera.center, middle, atol=1)
    session.detail.enable(False)
    assert session.image.opacity == 1 and session.viewer.dims.ndisplay == 2


def test_the_region_in_3d_returns_to_the_slice(user, store):
    user.dock()
    user.open(store)
    user.click("inspect_fold")
    dims, camera = user.viewer.dims, user.viewer.scene.camera
    dims.set_current_step(0, 5)
    camera.zoom *= 3
    camera.center = np.add(camera.center, (0, 2, 3))
    before = (*dims.point, *camera.center[1:], camera.zoom)
    user.click("detail", "detail")
    assert (*dims.point, *camera.center[1:], camera.zoom) == pytest.approx(before)


@pytest.mark.parametrize("budget", [10**7, 10**4])
def test_the_region_in_3d_lies_in_the_overview(user, block_session, settle, budget):
    block_session.change(roi=((21, 37), (41, 70), (59, 103)))
    block_session.outline.choose(hidden=True)
    block_session.detail.limit(budget, refines=False)
    block_session.detail.enable()
    user.look_along((0, 1, 2), LAST, 3)
    settle()
    block_session.detail.layer.rendering, block_session.detail.layer.interpolation3d = (
        "mip",
        "nearest",
    )
    expected = user.corners(block_session.image, BLOCK)
    np.testing.assert_allclose(user.drawn(block_session.detail.layer), expected, atol=1.5)


def add(viewer, array, **geometry):
    data, options, _ = layer_data(haartv.wrap(array, **geometry))
    return viewer.add_image(data, **options)


def box_of(session):
    """The voxels under the detail's layer, worked out from the two layers' transforms."""
    layer = session.detail.layer
    ends = (np.full(3, -0.5), np.subtract(layer.data.shape, 0.5))
    faces = [session.image.world_to_data(layer.data_to_world(end)) + 0.5 for end in ends]
    return tuple(map(tuple, np.round(faces).astype(int).T.tolist()))


def part_with_pores(air=0, material=1000):
    """A block with two closed pores, and a hole that is drilled in from one side."""
    part = np.full((48, 48, 48), air, np.float32)
    part[6:42, 6:42, 6:42] = material
    part[20:28, 12:20, 12:20] = part[20:26, 28:34, 28:34] = part[12:16, 22:26, :30] = air
    return part


def test_a_scan_that_fits_the_budget_is_not_binned_even_without_the_widget(user, store, voxels):
    layer = user.open(store)
    user.canvas.setMaximumSize(160, 120)
    user.viewer.dims.ndisplay = 3
    np.testing.assert_array_equal(user.shown(layer), voxels)
    user.viewer.dims.ndisplay = 2
    assert user.shown(layer).shape == (75, 91) and layer.locked_data_level is None
    user.dock()
    user.viewer.dims.ndisplay = 3
    user.session.detail.limit(10**6, refines=False)
    assert user.shown(layer).shape == (19, 38, 46) and "Binned 2×" in user.session.detail.status


OBLIQUE = np.eye(4)
OBLIQUE[:3] = np.c_[Rotation.from_euler("zx", (30, 20), degrees=True).as_matrix(), (5, -9, 2)]
PLACES = {
    "upright": np.eye(4),
    "flipped": np.diag([-2.0, 1, -1, 1]),
    "oblique": OBLIQUE @ np.diag([1.0, -1, 1.5, 1]),
}


@pytest.mark.parametrize("place", PLACES)
@pytest.mark.parametrize("order", [(0, 1, 2), (2, 0, 1)])
def test_zooming_in_refines_the_thing_that_is_seen(bench, settle, monkeypatch, place, order):
    """The tooth is far in front of the camera's centre, as after panning and zooming."""
    monkeypatch.setattr(levels, "_OVERVIEW_CELLS", 5000)
    scan = np.random.default_rng(0).integers(0, 20, (128, 128, 128)).astype(np.uint8)
    scan[10:22, 96:108, 30:42] += 200
    viewer, camera, budget = bench.viewer, bench.viewer.scene.camera, 32**3 * 4
    layer = add(viewer, scan, affine=PLACES[place])
    layer.contrast_limits = (0, 255)
    session = bench.current
    session.detail.limit(budget)
    viewer.dims.order, viewer.dims.ndisplay = order, 3
    settle()
    viewer.reset_view()
    camera.angles = (10, 25, -25)
    settle()
    assert session.detail.level == 2 and box_of(session) == boxes.whole(scan.shape)
    tooth = (PLACES[place] @ (16, 102, 36, 1))[list(order)]
    camera.center = tooth + 70 * np.array(camera.view_direction)
    camera.zoom = max(viewer.canvas.size) / 14
    settle()
    box = box_of(session)
    assert session.detail.level == 0 and session.detail.layer.data.nbytes <= budget
    assert all(start <= at < stop for at, (start, stop) in zip((16, 102, 36), box, strict=True))
    np.testing.assert_array_equal(session.detail.layer.data, scan[boxes.slices(box)])
    assert np.linalg.norm(camera.center - tooth) < 12  # it stays in view as the camera turns
    corner = session.detail.layer.data_to_world((0, 0, 0))
    np.testing.assert_allclose(corner, (PLACES[place] @ (*np.array(box)[:, 0], 1))[:3], atol=1e-6)
    session.gradient.enable()
    session.arrows.enable()
    settle()
    for overlay in (session.gradient, session.arrows):
        np.testing.assert_allclose(
            overlay.layer.data_to_world((16, 102, 36))[0], tooth[order.index(0)]
        )
        overlay.enable(False)
    viewer.dims.ndisplay = 2
    settle()
    assert list(viewer.layers) == [layer] and layer.opacity == 1


def test_the_layer_s_controls_act_on_the_detail(session, settle):
    session.change(roi=ROI)
    session.detail.enable()
    settle()
    image, detail = session.image, session.detail.layer
    controls = {
        "rendering": "iso",
        "iso_threshold": 4321,
        "attenuation": 0.4,
        "gamma": 0.7,
        "interpolation3d": "nearest",
        "contrast_limits": [10, 9000],
        "opacity": 0.6,
        "blending": "additive",
        "depiction": "plane",
    }
    for name, value in controls.items():
        setattr(image, name, value)
    image.plane.position = (10, 20, 30)
    session.change(lam=900)
    settle()
    assert {name: getattr(detail, name) for name in controls} == controls
    assert detail.plane.position == (7, 9, 25)
    session.detail.show_as(Preset.SURFACE)
    image.rendering = "minip"
    settle()
    assert session.detail.preset is Preset.GREY and session.detail.layer.rendering == "minip"
    session.detail.enable(False)
    assert image.opacity == 0.6


def test_a_removed_detail_does_not_come_back(bench, session, settle):
    session.detail.show_as(Preset.EDGES)
    settle()
    bench.viewer.layers.remove(session.detail.layer)
    bench.viewer.scene.camera.zoom *= 4
    settle()
    assert list(bench.viewer.layers) == [session.image] and session.image.opacity == 1


@pytest.mark.parametrize(("air", "material"), [(0, 1000), (-1000, 0), (30000, 31000)])
def test_pores_are_the_closed_air_only(bench, settle, air, material):
    part = part_with_pores(air, material)
    part[32:36, 30:36, 10:16] = np.nan
    add(bench.viewer, part)
    detail = bench.current.detail
    detail.show_as(Preset.PORES)
    settle()
    expected = np.zeros(part.shape, bool)
    expected[20:28, 12:20, 12:20] = expected[20:26, 28:34, 28:34] = True
    assert box_of(bench.current) == ((-1, 49),) * 3
    shown = detail.layer.data > detail.layer.iso_threshold
    np.testing.assert_array_equal(shown, np.pad(expected, 1))
    assert "2 closed pores." in detail.status
    detail.show_open_pores(True)
    settle()
    expected[12:16, 22:26, 6:30] = True
    shown = detail.layer.data > detail.layer.iso_threshold
    np.testing.assert_array_equal(shown, np.pad(expected, 1))


def test_missing_data_makes_no_edge_and_no_nan_reaches_the_graphics_card(bench, settle):
    part = part_with_pores()
    part[32:36, 30:36, 10:16] = np.nan
    layer = add(bench.viewer, part)
    detail = bench.current.detail
    detail.show_as(Preset.EDGES)
    settle()
    edges = detail.layer.data[1:-1, 1:-1, 1:-1]
    assert not edges[30:38, 28:38, 8:18].any() and edges[6, 24, 24] > 200
    assert np.isfinite(layer._slice.image.raw).all()
    detail.show_as(Preset.GREY)
    detail.enable()
    settle()
    np.testing.assert_allclose(detail.layer.data, np.nan_to_num(part), atol=20)


@pytest.mark.parametrize("place", PLACES)
def test_the_cut_lies_across_the_scan_s_own_axis(bench, settle, place):
    layer = add(bench.viewer, part_with_pores(), affine=PLACES[place])
    layer.experimental_clipping_planes.add_plane(enabled=False)  # the user's own
    cut = bench.current.companion(Cutaway)
    cut.enable()
    settle()
    cut.turn("y")
    cut.move(0.25)
    plane = layer.experimental_clipping_planes[1]
    voxels = np.c_[np.indices((48, 48, 48)).reshape(3, -1).T, np.ones(48**3)]
    kept = (((voxels @ PLACES[place].T)[:, :3] - plane.position) @ plane.normal > 0).reshape(
        48, 48, 48
    )
    assert kept.all(axis=(0, 2)).sum() == 36 and kept.any(axis=(0, 2)).sum() == 36
    assert np.dot(plane.normal, bench.viewer.scene.camera.view_direction) > 0
    bench.viewer.dims.ndisplay = 2
    settle()
    assert len(layer.experimental_clipping_planes) == 1


def test_a_user_looks_inside_a_solid_part(user, settle):
    """In Hounsfield units, on which napari's own surface is not lit."""
    user.dock()
    add(user.viewer, ndimage.gaussian_filter(part_with_pores(0, 1000), 0.8) - 1000)
    user.canvas.setMaximumSize(200, 200)
    user.click("inspect_fold", "preset_surface")
    user.viewer.reset_view()

    def colour_at(voxel):
        x, y = user.on_canvas(user.session.image, voxel).astype(int)
        return user.screenshot()[y, x]

    pore, solid = (24, 15.5, 15.5), (24, 36, 14)
    assert colour_at(solid).min() > 150 and colour_at((24, 2, 2)).max() == 0
    user.click("preset_pores")
    assert np.ptp(colour_at(pore)) > 60 and np.ptp(colour_at(solid)) == 0
    user.click("preset_edges")
    assert (
        colour_at((24, 15.5, 12)).sum() > 1.15 * colour_at(solid).sum() > 0
    )  # a wall behind a wall
    user.click("preset_grey")
    user.session.image.contrast_limits = (-1000, 0)
    user.session.image.rendering = "average"
    closed = colour_at(pore).max()
    user.click("cut")
    user["cut_position"].setValue(500)
    assert user.session.detail.layer is None and colour_at(pore).max() != closed
    user.click("preset_surface")
    user["cut_position"].setValue(1000)
    assert user.screenshot()[50:150, 50:150].max() == 0
    assert user.window.width() == 1366 and user.window.height() == 768


def test_the_wheel_zooms_down_to_full_resolution(user, layer, voxels, settle):
    user.canvas.setMaximumSize(160, 120)
    user.session.detail.limit(400_000)
    user.click("inspect_fold", "preset_grey")
    user.viewer.fit_to_view()
    settle()
    assert "Binned 2×" in user["detail_level"].text()
    at, none = QPointF(80, 60), Qt.KeyboardModifier.NoModifier
    for _ in range(20):
        turn = QPoint(), QPoint(0, 120), Qt.MouseButton.NoButton, none
        event = QWheelEvent(at, at, *turn, Qt.ScrollPhase.NoScrollPhase, False)
        QApplication.sendEvent(user.canvas, event)
    settle()
    assert user["detail_level"].text() == "At full resolution."
    shown = user.shown(user.session.detail.layer)
    np.testing.assert_array_equal(shown, voxels[boxes.slices(box_of(user.session))])


def test_a_sample_with_open_pores_only_shows_those(bench, settle):
    sample = np.full((24, 24, 24), 1000, np.float32)
    sample[:, 8:14, 8:14] = 0
    add(bench.viewer, sample)
    detail = bench.current.detail
    detail.show_as(Preset.PORES)
    settle()
    shown = detail.layer.data > detail.layer.iso_threshold
    np.testing.assert_array_equal(shown, np.pad(sample == 0, 1))
    assert "open ones are shown" in detail.status and detail.shows_open_pores
    detail.show_open_pores(False)
    settle()
    assert not (detail.layer.data > detail.layer.iso_threshold).any()


def test_one_tiny_closed_pore_does_not_hide_the_open_ones(bench, settle):
    sample = np.full((48, 48, 48), 1000, np.float32)
    sample[:, 6:42, 6:42] = sample[20, 2, 20:25] = 0
    add(bench.viewer, sample)
    bench.current.detail.show_as(Preset.PORES)
    settle()
    assert "1 closed pore; the open ones are shown" in bench.current.detail.status


def test_the_presets_and_the_cut_share_the_mask_s_threshold(bench, settle):
    add(bench.viewer, part_with_pores())
    session = bench.current
    session.companion(Cutaway).enable()
    mask = session.companion(Mask)
    mask.choose(1200)
    session.detail.show_as(Preset.PORES)
    settle()
    assert "No closed pores" in session.detail.status
    assert len(mask.layer.experimental_clipping_planes) == 1
    session.detail.set_threshold(500)
    settle()
    assert "2 closed pores" in session.detail.status and mask.threshold == 500


def test_a_time_series_shows_the_detail_of_the_current_time_point(bench, settle):
    series = np.stack([part_with_pores(), part_with_pores()[::-1]])
    add(bench.viewer, series, axes="tzyx")
    bench.current.detail.enable()
    bench.current.companion(Cutaway).enable()
    for time_point in (0, 1):
        bench.viewer.dims.set_current_step(0, time_point)
        settle()
        shown = bench.current.detail.layer._slice.image.raw
        np.testing.assert_allclose(shown, series[time_point], atol=0.01)


@pytest.mark.parametrize("preset", [Preset.SURFACE, Preset.PORES])
def test_a_lit_preset_is_closed_at_the_cut(bench, settle, preset):
    """The graphics card would light an open face with the noise within it."""
    add(bench.viewer, part_with_pores())
    detail, cut = bench.current.detail, bench.current.companion(Cutaway)
    detail.show_as(preset)
    settle()
    whole = detail.layer.data > detail.layer.iso_threshold
    cut.enable()
    cut.turn("z")
    cut.move(0.5)
    settle()
    shown = detail.layer.data > detail.layer.iso_threshold
    order = slice(None, None, int(cut.kept.normal[0]))
    shown, whole = shown[order], whole[order]
    assert whole[25].any() and not shown[:26].any()
    np.testing.assert_array_equal(shown[27:], whole[27:])
