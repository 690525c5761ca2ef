"""What a user does, with mouse and key events on a real window."""

import re
import shutil
from pathlib import Path

import imageio.v3 as imageio
import numpy as np
import pytest
from qtpy.QtCore import QMimeData, QPoint, QPointF, Qt, QUrl
from qtpy.QtGui import QDropEvent, QWheelEvent
from qtpy.QtTest import QTest
from qtpy.QtWidgets import (
    QAbstractButton,
    QAbstractSlider,
    QAbstractSpinBox,
    QApplication,
    QComboBox,
    QLabel,
    QLineEdit,
    QScrollBar,
    QWidget,
)

import haartv
from haartv.napari import launch
from haartv.napari.live.layer import layer_data
from haartv.napari.mainloop import as_text

FOLDS = tuple(
    f"{name}_fold"
    for name in ("region", "compare", "inspect", "measure", "tune", "export", "computer")
)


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
    np.testing.assert_allclose(user.shown(layer), expected, atol=0.1)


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


def test_a_curve_that_fails_stops_saying_that_it_is_computing(user, voxels, monkeypatch, refusal):
    def offline(*_, **__):
        raise haartv.HaarTVError("The server is away.")

    source = user.viewer.add_image(voxels[17])
    user.dock()
    with monkeypatch.context() as patch:
        patch.setattr(haartv.Volume, "curve", offline)
        user.click("tune_fold")
    assert user["curve"].curve is None and "failed" in user["curve"].placeholder
    assert "away" in refusal()
    source.data = voxels[18]
    user.screenshot()
    assert user["curve"].curve is not None


@pytest.mark.parametrize("theme", ["dark", "light"])
def test_it_is_calm_fits_a_small_screen_and_explains_itself(user, layer, theme):
    user.viewer.theme = theme
    kinds = QAbstractButton, QAbstractSlider, QAbstractSpinBox, QComboBox, QLineEdit

    def controls(widget):
        children = widget.findChildren(QWidget)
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
    assert denoise.scroller.verticalScrollBar().maximum() > 0
    denoise.scroller.ensureWidgetVisible(user["copy_command"])
    assert not any(user[name].visibleRegion().isEmpty() for name in ("lam_slider", "sparsify"))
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


def test_holding_b_neither_types_nor_changes_a_labels_layer(user, layer, voxels):
    user.type("lam_box", "3000")
    labels = user.viewer.add_labels(
        np.zeros(voxels.shape, np.uint8),
        scale=layer.scale,
        translate=layer.translate,
        units=layer.units,
    )
    for focused in (user["lam_box"], user.canvas):
        QTest.keyPress(focused, Qt.Key.Key_B)
        np.testing.assert_array_equal(user.shown(layer), voxels[18])
        QTest.keyRelease(focused, Qt.Key.Key_B)
        assert not user.session.scan.look.original
    assert user["lam_box"].text() == "3000" and not labels.preserve_labels
    user.type("lam_box", "0")
    QTest.keyPress(user.canvas, Qt.Key.Key_B)
    assert labels.preserve_labels
    QTest.keyRelease(user.canvas, Qt.Key.Key_B)


def test_the_wheel_scrolls_the_dock_and_changes_no_control(user, layer):
    user.click(*FOLDS)
    bar = user.widget.scroller.verticalScrollBar()
    controls = [
        c
        for kind in (QAbstractSlider, QAbstractSpinBox, QComboBox)
        for c in user.widget.findChildren(kind)
        if not isinstance(c, QScrollBar)
    ]

    def values():
        return [c.currentIndex() if isinstance(c, QComboBox) else c.value() for c in controls]

    before, at = values(), QPointF(5, 5)
    nothing = Qt.MouseButton.NoButton, Qt.KeyboardModifier.NoModifier, Qt.ScrollPhase.NoScrollPhase
    for turn in (120, -120):
        for control in (c for c in controls if c.isVisible() and c.isEnabled()):
            bar.setValue(100)
            QApplication.sendEvent(
                control, QWheelEvent(at, at, QPoint(), QPoint(0, turn), *nothing, False)
            )
            assert bar.value() != 100, control.objectName()
        assert values() == before


def test_naparis_full_histogram_follows_lambda(user, layer):
    layer.histogram.mode = "full"
    user.screenshot()
    before = layer.histogram.counts.copy()
    user.type("lam_box", "50000")
    expected = np.histogram(layer.data[-1], 256, layer.contrast_limits_range)[0]
    assert (expected != before).any()
    np.testing.assert_array_equal(layer.histogram.counts, expected)


def test_the_hint_names_a_layer_that_covers_the_result(user, voxels, settle):
    source = user.viewer.add_image(voxels)
    user.dock()
    user.viewer.add_image(voxels, name="copy")
    user.viewer.layers.selection.active = source
    user.type("lam_box", "900")
    assert "“copy” covers" in user["hint"].text()


@pytest.mark.parametrize("gap", [np.nan, -3.4e38, 3.4e38])
def test_missing_voxels_are_not_drawn_and_spoil_no_range(user, voxels, gap):
    image = voxels.astype(np.float32)
    image[:, :20] = gap
    data, options, _ = layer_data(haartv.wrap(image))
    layer = user.viewer.add_image(data, **options)
    user.dock()
    user["lam_slider"].setValue(200)
    low, high = layer.contrast_limits_range
    assert voxels.min() <= low < high <= voxels.max()
    assert 10 < user["lam"].value() < user.session.tuning.lambda_range[1] < 100 * high
    shown = user.shown(layer)
    assert np.isnan(shown[:20]).all() and np.isfinite(shown[20:]).all()
    user.viewer.dims.ndisplay = 3
    assert np.abs(user.shown(layer)).max() < 2 * high


def test_the_manuals_script_makes_a_movie(user, store, tmp_path, monkeypatch):
    page = (Path(__file__).parents[2] / "docs" / "widget.md").read_text("utf-8")
    monkeypatch.setattr("napari.Viewer", lambda: user.viewer)
    monkeypatch.chdir(tmp_path)
    shutil.copytree(store, "scan.haartv")
    user.canvas.setFixedSize(220, 160)
    exec("\n".join(re.findall(r"```python\n(.*?)```", page, re.DOTALL)), {})
    assert len({frame.tobytes() for frame in imageio.imread("slices.gif")}) == 5
