"""The three sections and their cursor."""

import numpy as np
import pytest
from qtpy.QtCore import QPoint, QPointF, Qt
from qtpy.QtGui import QWheelEvent
from qtpy.QtWidgets import QApplication
from scipy.spatial.transform import Rotation

import haartv
from haartv.methods import METHODS
from haartv.napari.control.handles import handles
from haartv.napari.live.layer import layer_data
from haartv.napari.widgets.section_painting import grips
from haartv.settings import Settings


def on_section(canvas, voxel):
    return canvas.view.voxels_on_screen(np.array(voxel, float))[::-1]


def turn_wheel(canvas, notches, keys=Qt.KeyboardModifier.NoModifier, at=(40, 60)):
    point, phase = QPointF(*at), Qt.ScrollPhase.NoScrollPhase
    turn = QPoint(), QPoint(0, 120 * notches), Qt.MouseButton.NoButton, keys, phase, False
    QApplication.sendEvent(canvas, QWheelEvent(point, canvas.mapToGlobal(point), *turn))


def white_pixels(canvas):
    """The (x, y) of what the canvas really paints white."""
    image = canvas.grab().toImage()
    pixels = np.frombuffer(image.constBits().asstring(image.sizeInBytes()), np.uint8)
    colours = pixels.reshape(image.height(), -1, 4)[..., :3]
    return np.argwhere(colours.min(2) > 245)[:, ::-1] + 0.5


def test_sections_cross_at_the_cursor_and_follow_lambda(session, voxels, settle):
    session.sections.choose(planes=True, coefficients=True)
    settle()
    assert session.sections.survivors[1] == 1
    session.sections.move_cursor({0: 9, 1: 30, 2: 55})
    session.change(lam=3000, settings=Settings(sparsify=True))
    settle()
    expected = haartv.denoise(voxels, 3000, sparsify=True)
    planes = expected[9], expected[:, 30], expected[:, :, 55]
    for section, plane in zip(session.sections.slices, planes, strict=True):
        np.testing.assert_allclose(section.pixels, plane, atol=0.1)
    assert session.viewer.dims.current_step[0] == 9
    assert 0 < session.sections.survivors[1] < 0.6
    session.change_settings(method="smooth")
    settle()
    assert 0 < session.sections.survivors[1] < 0.6


@pytest.mark.filterwarnings("ignore::haartv.HaarTVWarning")  # of the format, and of the corners
@pytest.mark.parametrize("method", METHODS)
def test_turned_sections_show_what_is_exported(session, settle, tmp_path, method):
    roi, angles = ((4, 30), (10, 61), (20, 80)), (25, -12.5, 8)
    session.sections.choose(planes=True, coefficients=False)
    session.change(roi=roi, lam=2000, settings=Settings(method))
    session.sections.turn_to(angles)
    settle()
    options = {"lam": 2000, "method": method, "rotate": angles, "dtype": "float32"}
    region = tuple(slice(*span) for span in roi)
    exported = np.load(session.volume.export(tmp_path / "turned.npy", region, **options))
    for normal, shown in enumerate(session.sections.slices):
        plane = exported.take(session.sections.view(normal).at, normal)
        top, left = -np.delete(shown.request.cells, normal, 0)[:, 0]
        inside = shown.pixels[top : top + plane.shape[0], left : left + plane.shape[1]]
        np.testing.assert_allclose(np.nan_to_num(inside), plane, rtol=1e-6)


def test_a_slow_method_shows_its_stand_in_first(user, layer, settle):
    slow = next(method for method in METHODS.values() if method.stand_in)
    user.click("inspect_fold", "sections")
    sections, seen = user.session.sections, []
    sections.rendered.connect(lambda: seen.append(sections.slices[1].request.look.recipe))
    user.session.change(lam=2000, settings=Settings(slow.name))
    settle()
    methods = [recipe.settings.method for recipe in seen if recipe.lam]
    assert (methods[0], methods[-1]) == (slow.stand_in, slow.name)


def test_a_large_scan_is_shown_coarsely_until_one_zooms_in(bench, settle):
    data, options, _ = layer_data(haartv.wrap(np.broadcast_to(np.uint8(9), (2, 2100, 2100))))
    bench.viewer.add_image(data, **options)
    sections = bench.current.sections
    sections.choose(planes=True, coefficients=False)
    sections.turn_to((30, 0, 0))
    sections.fit()
    settle()
    assert sections.slices[0].request.level >= 2
    sections.zoom_at(0, np.array([100.0, 100.0]), 16)
    settle()
    assert sections.slices[0].request.level == 0
    assert sections.slices[0].pixels.size < 300**2 and (sections.slices[0].pixels == 9).all()


def test_sections_are_linked_to_the_canvas(user, layer, settle):
    user.click("inspect_fold", "sections", "coefficients")
    sections, xz = user.session.sections, user["section_xz"]
    user.drag(user.canvas, user.on_canvas(layer, (18, 30, 55)))
    assert sections.cursor == (18, 30, 55)
    x, y = user.on_canvas(layer, (18, 30, 55)).astype(int)
    green = np.abs(user.screenshot() - (111, 220, 140)).max(2) < 20
    assert abs(green.sum(1).argmax() - y) <= 1 and not green[:, x].any()
    user.drag(xz, on_section(xz, (9, 30, 20)))
    assert sections.cursor == (9, 30, 20) and user.viewer.dims.current_step[0] == 9
    turn_wheel(xz, 2)
    turn_wheel(user["section_xy"], -1)
    assert sections.cursor == (8, 32, 20) and user.viewer.dims.current_step[0] == 8
    under, pixel = xz.view.voxel_at(np.array([60, 40])), xz.view.pixel
    turn_wheel(xz, 3, Qt.KeyboardModifier.ControlModifier)
    np.testing.assert_allclose(on_section(xz, under), (40, 60))
    assert user["section_yz"].view.pixel == pytest.approx(pixel / 1.25**3)
    settle()
    before = user["section_yz"].grab().toImage()
    user.type("lam_box", "5000")
    assert user["section_yz"].grab().toImage() != before
    user.viewer.window.remove_dock_widget(user["sections_view"])
    assert not user["sections"].isChecked()


def test_filling_the_window_and_turning_and_cropping_by_hand(user, layer, settle):
    user.click("inspect_fold", "sections_fill")
    assert not user.canvas.isVisible() and user["section_xy"].height() > 300
    assert user.window.width() == 1366 and user.window.height() == 768
    sections = user.session.sections
    for name in ("section_xy", "section_xz", "section_yz"):
        canvas = user[name]
        pivot, grip = on_section(canvas, canvas.view.cursor), grips(canvas.view)[2][1][::-1]
        target = np.add(grip, (-20, 50))
        aimed_at = canvas.view.voxel_at(target[::-1])
        user.drag(canvas, grip, target)
        # The line that was dragged onto a voxel is level now, and still runs through that voxel.
        arm = on_section(canvas, aimed_at) - on_section(canvas, canvas.view.cursor)
        np.testing.assert_allclose(arm, (np.linalg.norm(target - pivot), 0), atol=0.5)
    assert user["rotate_z"].value() == sections.angles[0] != 0
    user.click("rotate_reset")
    user.session.change(roi=((10, 30), (25, 45), (30, 60)))
    user.type("rotate_z", "90")
    assert sections.angles == (90, 0, 0)
    view = user["section_xy"].view
    handle = handles(view.region, 0, view.at)[0, 0, 1]
    user.drag(user["section_xy"], *view.to_screen(np.add(handle, [(0, 0, 0), (0, 0, 10)]))[:, ::-1])
    # 10 voxels of 0.2 mm more along the turned x move the centre by 1 mm, or 4 voxels, along y.
    assert user.session.recipe.roi == ((10, 30), (29, 49), (25, 65))
    user.viewer.layers.remove(layer)
    settle()
    assert user.canvas.isVisible()


@pytest.mark.parametrize(
    "direction",
    [
        np.diag([1, -1, -1]),
        np.array([[1, 0.3, 0], [0, 1, 0], [0, 0, 1]]),  # a tilted gantry
        Rotation.from_rotvec([0.2, 0.1, -0.15]).as_matrix() * (-1, 1, 1),
    ],
    ids=["flipped", "sheared", "oblique"],
)
def test_a_head_is_upright_and_undistorted(user, settle, direction):
    affine = np.eye(4)
    affine[:3, :3] = direction * (2.0, 1.0, 1.0)
    places = np.tensordot(affine[:3, :3], np.indices((31, 61, 61)), 1).T - affine[:3, :3] @ (
        15,
        30,
        30,
    )
    # A ball above the middle, towards the front and towards the patient's left.
    ball = (np.linalg.norm(places - (10, -10, 10), axis=-1) < 16).T.astype(np.uint8)
    data, options, _ = layer_data(haartv.wrap(ball, affine=affine, frame="LPS", unit="mm"))
    user.viewer.add_image(data, **{**options, "contrast_limits": (0, 1)})
    user.dock()
    user.click("inspect_fold", "sections_fill")
    user.session.sections.move_cursor({0: 15, 1: 30, 2: 30})
    for angles in ((0, 0, 0), (4, 3, -5)):
        user.session.sections.turn_to(angles)
        settle()
        for name, right in (("section_xy", 1), ("section_xz", 1), ("section_yz", -1)):
            white = white_pixels(user[name])
            offset = white.mean(0) - on_section(user[name], (15, 30, 30))
            assert np.sign(offset).tolist() == [right, -1], name
            narrow, wide = np.sqrt(np.linalg.eigvalsh(np.cov(white.T)))
            assert narrow > 0.82 * wide, name
