"""What a user does, with mouse and key events on a real window."""

import threading

import numpy as np
import pytest
import tifffile
from qtpy.QtCore import QMimeData, QPointF, Qt, QUrl
from qtpy.QtGui import QDropEvent
from qtpy.QtTest import QTest
from qtpy.QtWidgets import (
    QAbstractButton,
    QAbstractSlider,
    QAbstractSpinBox,
    QComboBox,
    QFileDialog,
    QLabel,
    QLineEdit,
    QWidget,
)

import haartv
from haartv.napari import launch
from haartv.napari.mainloop import as_text

FOLDS = ("region_fold", "compare_fold", "inspect_fold", "tune_fold", "export_fold")


@pytest.fixture
def answer(monkeypatch):
    """Make the file dialogs return a path."""

    def give(path):
        for name in ("getSaveFileName", "getOpenFileName"):
            monkeypatch.setattr(QFileDialog, name, lambda *_: (str(path), ""))
        monkeypatch.setattr(QFileDialog, "getExistingDirectory", lambda *_: str(path))

    return give


@pytest.fixture
def layer(user, store):
    user.dock()
    return user.open(store)


def test_from_slices_to_an_exported_region(user, voxels, tmp_path, answer, qtbot):
    (tmp_path / "slices").mkdir()
    for z, plane in enumerate(voxels):
        tifffile.imwrite(tmp_path / "slices" / f"s{z}.tif", plane)
    user.dock()
    assert user["welcome"].isVisible() and not user["lam"].isVisible()
    user.click("begin_import")
    answer(tmp_path / "slices")
    user.click("choose_folder")
    qtbot.waitUntil(lambda: "about" in user["facts"].text(), timeout=120_000)
    assert "37 × 75 × 91" in user["facts"].text() and "unknown" in user["facts"].text()
    user.type("spacing", "0.5")
    user.choose("unit", "mm")
    qtbot.waitUntil(user["compress"].isEnabled, timeout=60_000)
    user.click("compress")
    (layer,) = user.viewer.layers
    assert user["lam"].value() == 0 and tuple(layer.scale) == (0.5, 0.5, 0.5)
    written = {p: p.stat().st_mtime_ns for p in (tmp_path / "slices.haartv").rglob("*")}

    slider = user["lam_slider"]
    user.drag(slider, *((x, slider.height() / 2) for x in range(8, slider.width() * 2 // 3, 30)))
    user.click("sparsify", "region_fold", "roi_draw")
    centre = user.viewer.scene.camera.center
    user.drag(
        user.canvas, *(user.on_canvas(layer, (0, y, x)) for y, x in ((11, 5), (30, 30), (59, 77)))
    )
    user.type("roi_z_start", "3")
    user.type("roi_z_stop", "30")
    assert user.viewer.scene.camera.center == centre
    assert user["export_size"].text() == "27 × 49 × 73, uint16, 193 kB"

    answer(tmp_path / "roi")
    user.click("export")
    lam, exported = user["lam"].value(), tifffile.imread(tmp_path / "roi.tif")
    assert lam > 100
    expected = haartv.denoise(voxels, lam, sparsify=True).clip(0)
    np.testing.assert_allclose(exported, expected[3:30, 11:60, 5:78], atol=0.55)
    z, screen = user.viewer.dims.current_step[0], user.shown(layer)
    np.testing.assert_allclose(exported[z - 3], screen[11:60, 5:78].clip(0), atol=0.51)
    np.testing.assert_array_equal(screen[:11], voxels[z, :11])
    assert written == {p: p.stat().st_mtime_ns for p in (tmp_path / "slices.haartv").rglob("*")}


def test_a_raw_files_preview_follows_its_fields(user, voxels, tmp_path, qtbot):
    path = tmp_path / "unnamed.raw"
    path.write_bytes(b"x" * 16 + voxels.astype(">u2").tobytes())
    importer = user.dock("Import").importer

    def facts_say(text):
        qtbot.waitUntil(lambda: text in user["facts"].text(), timeout=120_000)

    user["source"].setText(str(path))
    facts_say("Enter its shape")
    user.type("raw_shape", "37x75x90")
    facts_say("bytes")
    assert not user["compress"].isEnabled()
    user.type("raw_shape", "37x75x91")
    user.type("raw_offset", "16")
    user.choose("raw_dtype", "uint16")
    user.choose("raw_byte_order", "Big")
    qtbot.waitUntil(user["compress"].isEnabled, timeout=120_000)
    assert np.corrcoef(importer.preview.ravel(), voxels[18].ravel())[0, 1] > 0.99
    user.choose("mode", "Lossy")
    facts_say("about 50.5 kB")
    user.click("view")
    np.testing.assert_array_equal(user.viewer.layers[0].data[0], voxels)


def test_a_dropped_store_slices_along_every_axis(user, store, voxels, settle):
    user.dock()
    dropped = QMimeData()
    dropped.setUrls([QUrl.fromLocalFile(str(store))])
    nothing = Qt.MouseButton.NoButton, Qt.KeyboardModifier.NoModifier
    event = QDropEvent(QPointF(9, 9), Qt.DropAction.CopyAction, dropped, *nothing)
    user.viewer.window._qt_viewer.dropEvent(event)
    (layer,) = user.viewer.layers
    user["lam"].setValue(900)
    expected = haartv.denoise(voxels, 900)
    for order in ((0, 1, 2), (1, 0, 2), (2, 1, 0)):
        user.viewer.dims.order = order
        user.viewer.dims.set_current_step(order[0], 23)
        user.viewer.reset_view()
        np.testing.assert_allclose(user.shown(layer), expected.transpose(order)[23], atol=0.1)
    user.viewer.scene.camera.zoom /= 40
    coarse = user.session.volume.read(np.s_[:, :, 23], 1, lam=900)
    np.testing.assert_allclose(user.shown(layer), coarse.T, atol=0.1)
    assert "zoomed out" in user["hint"].text()
    user.viewer.dims.order, user.viewer.dims.ndisplay = (0, 1, 2), 3
    np.testing.assert_allclose(user.shown(layer), user.session.volume.read(None, 1, 900), atol=0.1)


def test_lambda_takes_any_value_and_refuses_a_negative_one(user, layer, voxels, refusal):
    for lam in (1e-12, 1e12, 0, 123.456789):
        user["lam"].setValue(lam)
        np.testing.assert_allclose(layer.data[0], haartv.denoise(voxels, lam), atol=0.1)
    user.type("lam_box", "-4")
    assert "negative" in refusal()
    assert user["lam"].value() == 123.456789
    user.type("lam_box", "2,5e3")
    assert user.session.recipe.lam == 2500
    user.click("region_fold")
    user.type("roi_x_stop", "20")
    user.type("roi_x_start", "20")
    assert "empty" in refusal()
    assert user["roi_x_start"].value() == 0


def test_tiny_and_huge_values_look_alike_and_keep_their_own_settings(user, voxels, settle):
    user.dock()
    user.canvas.setFixedSize(300, 300)  # napari's layer controls widen with their numbers
    pictures, lambdas = [], {}
    for factor in (1e-12, 1e4):
        name = user.viewer.add_image(voxels[18] * np.float32(factor), name=str(factor)).name
        settle()
        user.screenshot()
        user.viewer.reset_view()
        before = user.screenshot()
        user["lam_slider"].setValue(280)
        pictures.append(user.screenshot())
        lambdas[name] = user["lam"].value()
        assert np.abs(pictures[-1] - before).mean() > 0.1
    assert np.abs(pictures[0] - pictures[1]).max() <= 3
    for name, lam in lambdas.items():
        user.choose("layers", name)
        assert float(user["lam_box"].text()) == lam


def test_a_zoomed_out_2d_image_follows_lambda(user, voxels):
    user.viewer.add_image(voxels[18])
    user.dock()
    user.viewer.scene.camera.zoom /= 40
    for lam in (900, 9000):
        user["lam"].setValue(lam)
        expected = haartv.wrap(voxels[18]).read(None, 1, lam)
        np.testing.assert_allclose(user.shown(user.session.image), expected, atol=0.1)


def test_comparing(user, layer, voxels):
    user["lam"].setValue(3000)
    original, denoised = voxels[18], haartv.denoise(voxels, 3000)[18]
    for focused in (user.canvas, user["lam_slider"]):
        QTest.keyPress(focused, Qt.Key.Key_B)
        np.testing.assert_array_equal(user.shown(layer), original)
        QTest.keyRelease(focused, Qt.Key.Key_B)
        np.testing.assert_allclose(user.shown(layer), denoised, atol=0.1)

    user.click("compare_fold", "split")
    user.drag(user.canvas, *(user.on_canvas(layer, (18, 30, x)) for x in (45.5, 35, 20.6, 20.5)))
    np.testing.assert_array_equal(user.shown(layer)[:, :21], original[:, :21])
    np.testing.assert_allclose(user.shown(layer)[:, 21:], denoised[:, 21:], atol=0.1)

    user.click("split", "removed")
    difference = user.shown(user.session.removed.layer)
    np.testing.assert_allclose(difference, original - denoised, atol=0.1)
    assert user.session.removed.layer.contrast_limits[1] <= 2 * np.abs(difference).max()


def test_auto_the_curve_and_saved_settings(user, layer, store, tmp_path, answer):
    volume = haartv.open(store)
    user.choose("method", "Smooth")
    user.click("auto")
    assert user["lam"].value() == pytest.approx(volume.suggest_lambda(method="smooth"), rel=0.01)
    user.choose("method", "Vector")
    user.click("tune_fold", "auto_patch")
    user.drag(
        user.canvas, *(user.on_canvas(layer, (0, y, x)) for y, x in ((20, 25), (30, 30), (50, 60)))
    )
    from_patch = volume.suggest_lambda(noise_roi=np.s_[14:22, 20:51, 25:61])
    assert user["lam"].value() == pytest.approx(from_patch, rel=0.01)
    assert len(user.viewer.layers) == 1

    plot = user["curve"]
    expected = volume.metrics(None, lam=plot.curve.lams[12])
    assert plot.curve.relative_error[12] == pytest.approx(expected.relative_error, rel=0.02)
    user.drag(plot, (plot.x_of(1000), 50))
    assert plot.lam == user["lam"].value() == pytest.approx(1000, rel=0.01)

    answer(tmp_path / "settings.json")
    saved = user.session.recipe
    user.click("save_settings", "sparsify", "auto", "load_settings")
    assert user.session.recipe == saved and not user["sparsify"].isChecked()


def test_a_curve_that_fails_stops_saying_that_it_is_computing(user, voxels, messages):
    source = user.viewer.add_image(np.where(voxels[18] > voxels.mean(), np.nan, 1.0))
    user.dock()
    user.click("tune_fold")
    assert user["curve"].curve is None and "failed" in user["curve"].placeholder
    assert messages and all("NaN" in note.message for note in messages)
    messages.clear()
    source.data = voxels[18]
    user.screenshot()
    assert user["curve"].curve is not None


def test_escape_puts_the_drawing_tool_away_and_frees_the_key(user, layer):
    user.click("region_fold")
    for focused in (user.canvas, user["roi_draw"]):
        user.click("roi_draw")
        assert user["roi_draw"].isChecked()
        QTest.keyClick(focused, Qt.Key.Key_Escape)
        assert not user["roi_draw"].isChecked()
    pressed = []
    user.viewer.bind_key("Escape", lambda _: pressed.append(True))
    user.click("roi_draw", "roi_draw")
    QTest.keyClick(user.canvas, Qt.Key.Key_Escape)
    assert pressed == [True]


def test_sections_are_linked_to_the_canvas(user, layer):
    user.click("inspect_fold", "sections", "coefficients")
    user.drag(user.canvas, user.on_canvas(layer, (18, 30, 55)))
    assert user.session.sections.cursor == (18, 30, 55)
    frame = user["section_xz"].frame
    spot = frame.left() + frame.width() * 20.5 / 91, frame.top() + frame.height() * 9.5 / 37
    user.drag(user["section_xz"], spot)
    assert user.session.sections.cursor == (9, 30, 20) and user.viewer.dims.current_step[0] == 9
    before = user["section_yz"].image
    user.type("lam_box", "5000")
    assert user["section_yz"].image != before
    user.viewer.window.remove_dock_widget(user["mosaic"].parent().parent())
    assert not user["sections"].isChecked()


def test_the_region_from_the_view(user, layer):
    camera = user.viewer.scene.camera
    camera.center, camera.zoom = layer.data_to_world((0, 40, 50)), 150
    user.click("region_fold", "roi_from_view")
    _, (top, bottom), (left, right) = user.session.recipe.roi
    voxel = np.multiply(layer.scale[:0:-1], camera.zoom)
    corner = np.array([user.canvas.width(), user.canvas.height()])
    assert (np.abs(user.on_canvas(layer, (0, top, left))) <= voxel / 2 + 1).all()
    assert (
        np.abs(user.on_canvas(layer, (0, bottom - 1, right - 1)) - corner) <= voxel / 2 + 1
    ).all()


@pytest.mark.parametrize("theme", ["dark", "light"])
def test_it_is_calm_fits_a_small_screen_and_explains_itself(user, layer, theme):
    user.viewer.theme = theme
    kinds = QAbstractButton, QAbstractSlider, QAbstractSpinBox, QComboBox, QLineEdit

    def controls(widget):
        children = widget.page.findChildren(QWidget)
        return [
            c for c in children if isinstance(c, kinds) and c.objectName()[:3] not in ("", "qt_")
        ]

    denoise = user.widget
    at_first = {control.objectName() for control in controls(denoise) if control.isVisible()}
    essentials = {"layers", "lam_box", "lam_slider", "auto", "method", "sparsify", "export"}
    assert at_first == {*essentials, *FOLDS}
    for fold in FOLDS:
        user.click(fold)
        assert denoise.page.width() <= denoise.scroller.viewport().width()
        assert denoise.page.height() <= denoise.scroller.viewport().height()
        user.click(fold)
    user.click(*FOLDS)
    for widget in (denoise, user.dock("Import")):
        assert [control.objectName() for control in controls(widget) if not control.toolTip()] == []
    assert user.window.width() <= 1366 and user.window.height() <= 768


def test_names_stay_text(user, voxels, tmp_path, refusal, qtbot):
    name = "<b>bold &lt; <img src=x>"
    user.viewer.add_image(voxels, name=name)
    denoise = user.dock()
    assert user["layers"].currentText() == name
    importing = user.dock("Import")
    user["source"].setText(str(tmp_path / name))
    qtbot.waitUntil(lambda: name in user["facts"].text(), timeout=60_000)
    for label in (*denoise.findChildren(QLabel), *importing.findChildren(QLabel)):
        assert label.textFormat() == Qt.TextFormat.PlainText or "<" not in label.text()
    widths = [QLabel(as_text(text)).sizeHint().width() for text in ("<b>x</b>", "&lt;", "x", "<")]
    assert widths[0] > 3 * widths[2] and widths[1] > widths[3]


@pytest.mark.parametrize("ending", ["cancel", "layer", "widget", "window"])
def test_ending_in_the_middle_of_an_export(
    user, layer, tmp_path, answer, monkeypatch, ending, settle
):
    started, export = threading.Event(), haartv.Volume.export

    def endless(volume, *arguments, progress, **keywords):
        def until_cancelled(done, total):
            started.set()
            while not threading.Event().wait(0.01):
                progress(done, total)

        return export(volume, *arguments, progress=until_cancelled, **keywords)

    monkeypatch.setattr(haartv.Volume, "export", endless)
    user.click("inspect_fold", "gradient", "arrows", "sections")
    answer(tmp_path / "never.tif")
    user["export"].click()
    assert started.wait(120)
    user["lam"].setValue(700)
    if ending == "cancel":
        user["export_cancel"].click()
    elif ending == "layer":
        user.viewer.layers.remove(layer)
    elif ending == "widget":
        user.viewer.window.remove_dock_widget(user.widget)
    else:
        user.viewer.close()
    settle()
    assert list(tmp_path.iterdir()) == []
    if ending == "widget":
        assert list(user.viewer.layers) == [layer]
        user.dock()
        assert user["lam"].value() == 700


def test_a_second_widget_takes_over_from_the_first(user, layer):
    user["lam"].setValue(700)
    first, second = user.widget, type(user.widget)(user.viewer)
    user.viewer.window.add_dock_widget(second, name="as the menu would")
    assert first.bench.closed and second.bench.current.recipe.lam == 700
    assert list(user.viewer.window.dock_widgets.values()) == [second]


@pytest.mark.parametrize("width", [700, 4000])
def test_the_command_opens_a_window_that_fits_the_screen(user, store, monkeypatch, width):
    monkeypatch.setattr("napari.Viewer", lambda **_: user.viewer)
    user.window.resize(width, 500)
    launch.open_viewer(store)
    assert user.window.screen().availableGeometry().contains(user.window.geometry())
    assert user.canvas.width() > 500 and user["lam"].isVisible()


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


def test_a_scan_in_another_unit_reaches_its_finest_level(user, voxels, tmp_path):
    source = haartv.compress(voxels, tmp_path / "a.haartv", spacing=20, unit="um")
    layers = user.open(source.path), user.open(source.export(tmp_path / "in_mm.mhd"))
    assert [layer.data_level for layer in layers] == [0, 0]
    np.testing.assert_allclose(*(layer.extent.world for layer in layers))


def test_a_comma_in_lambda(user, store, refusal):
    user.dock()
    user.open(store)
    user.type("lam_box", "1,5")
    user.type("lam_box", "1,000")
    assert "two ways" in refusal() and user.session.recipe.lam == 1.5


def test_splitting_the_stack_names_the_way_out(user, store):
    from napari.layers import _layer_actions as actions

    layer = user.open(store)
    with pytest.raises(IndexError, match="Add as layer"):
        actions._split_stack(user.viewer.layers)
    assert list(user.viewer.layers) == [layer]


def test_a_small_layer_converts_to_labels(user, store):
    from napari.layers import _layer_actions as actions

    layer = user.open(store)
    actions._convert_to_labels(user.viewer.layers)
    labels = user.viewer.layers[1]
    np.testing.assert_array_equal(labels.data, haartv.open(store).read())
    np.testing.assert_array_equal(labels.scale, layer.scale)


def test_no_napari_action_loads_a_fine_level(user, monkeypatch, refusal, store):
    from napari.layers import _layer_actions as actions

    monkeypatch.setattr("haartv.napari.live.levels.LARGEST_READ", 100_000)
    layer = user.open(store)
    user.viewer.dims.ndisplay = 3
    layer.locked_data_level = 0
    assert "37 × 75 × 91" in refusal()
    assert layer.locked_data_level is None and user.shown(layer).shape == (19, 38, 46)
    with pytest.raises(haartv.HaarTVError, match="too many"):
        actions._project(user.viewer.layers)
    with pytest.raises(haartv.HaarTVError, match="too many"):
        actions._convert_to_labels(user.viewer.layers)
    actions._duplicate_layer(user.viewer.layers)
    np.testing.assert_array_equal(user.shown(user.viewer.layers[1]), user.shown(layer))
