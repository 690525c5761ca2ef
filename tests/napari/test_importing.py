"""The Import widget."""

import re
import threading

import numpy as np
import pytest
import tifffile
from napari.components import ViewerModel
from skimage.measure import block_reduce

import haartv
from haartv.errors import Cancelled
from haartv.formats.protocol import ReadOptions
from haartv.napari.control.importing import Importer
from haartv.napari.control.previewing import Request

pytestmark = pytest.mark.filterwarnings("always::haartv.HaarTVWarning")  # as outside of pytest


@pytest.fixture
def ready(user, qtbot, settle):
    """Wait until the form has looked at what was entered."""

    def wait():
        qtbot.waitUntil(user["compress"].isEnabled, timeout=120_000)
        settle()

    return wait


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
    assert np.corrcoef(importer.preview.picture.ravel(), voxels[18].ravel())[0, 1] > 0.99
    user.choose("mode", "Lossy")
    facts_say("about 50.5 kB")
    user.click("view")
    np.testing.assert_array_equal(user.viewer.layers[0].data[0], voxels)


def test_import_advises_only_what_the_widget_can_do(voxels, tmp_path, settle, refusal):
    np.save(source := tmp_path / "wide.npy", np.tile(voxels[:10], (1, 4, 12)))
    importer = Importer(ViewerModel())
    importer.inspect(lambda: Request(str(source), ReadOptions()))
    settle()

    def stop_half_way(done, total):
        if 2 * done >= total:
            raise Cancelled

    with pytest.raises(Cancelled):
        haartv.compress(source, tmp_path / "s", memory="1MB", progress=stop_half_way)
    importer.choose_ratio(10)
    importer.compress(tmp_path / "s")
    assert refusal().endswith("to start afresh, delete that folder.")
    haartv.compress(source, tmp_path / "s", memory="1MB")
    importer.compress(tmp_path / "s")
    assert refusal().endswith("already exists. Choose another output.")


def test_one_slice_offers_its_series_which_is_cropped_and_binned(
    user, voxels, tmp_path, answer, ready
):
    (tmp_path / "slices").mkdir()
    for z, plane in enumerate(voxels):
        tifffile.imwrite(tmp_path / "slices" / f"s{z:03}.tif", plane)
    widget = user.dock("Import")
    answer(tmp_path / "slices" / "s007.tif")
    user.click("choose_file")
    ready()
    assert user["facts"].text().startswith("75 × 91") and "all 37" in user["series"].text()
    user.click("series")
    ready()
    assert user["facts"].text().startswith("37 × 75 × 91") and not user["series"].isVisible()

    frame = user["preview"].frame
    corners = [
        (frame.left() + x / 91 * frame.width(), frame.top() + y / 75 * frame.height())
        for y, x in ((60, 80), (10, 20))
    ]
    user.drag(user["preview"], *corners)
    assert user["crop"].isVisible() and user["crop"].text() == "0:37,10:60,20:80"
    user.type("crop", "1:,10:60,20:80")
    user.choose("bin", "Blocks 2 voxels wide")
    user.type("spacing", "0.5")
    ready()
    assert user["facts"].text().startswith("18 × 25 × 30") and "1 × 1 × 1" in user["facts"].text()
    assert widget.page.height() <= widget.scroller.viewport().height()
    assert widget.page.width() <= widget.scroller.viewport().width()
    user.choose("mode", "Lossy")
    assert user["trial_result"].isVisible() and user["crop"].isVisible()
    user.click("reduce_fold", "reduce_fold")
    assert user["preview"].isVisible() and not user["trial_result"].isVisible()
    user.choose("mode", "Lossless")
    user.click("compress")
    (layer,) = user.viewer.layers
    expected = np.rint(block_reduce(voxels[1:, 10:60, 20:80], 2, np.mean))
    np.testing.assert_array_equal(layer.data[0], expected)
    np.testing.assert_allclose(layer.data_to_world((0, 0, 0)), np.array([1.5, 10.5, 20.5]) * 0.5)


def test_the_form_says_what_a_store_does_to_floats(user, voxels, tmp_path, ready):
    floats = (voxels / 7).astype("f4")
    np.save(tmp_path / "scan.npy", floats)
    user.dock("Import")
    user["source"].setText(str(tmp_path / "scan.npy"))
    ready()
    promised = re.fullmatch(r"Floats are rounded.* which is (\S+) here.", user["loss"].text())[1]
    kept = haartv.compress(floats, tmp_path / "lossless.haartv").read()
    assert float(promised) / 4 < np.abs(kept - floats).max() <= float(promised)

    user.choose("mode", "Lossy")
    rms, largest = map(float, re.findall(r"by ([\d.]+)", user["loss"].text()))
    assert user["trial_result"].isVisible() and not user["preview"].isVisible()
    assert user["trial_result"].image != user["trial_original"].image
    user.click("compress")
    errors = np.asarray(user.viewer.layers[0].data[0]) - floats
    assert (rms, largest) == pytest.approx((errors.std(), np.abs(errors).max()), rel=0.05)


def test_slices_that_are_tagged_as_time_become_a_volume(user, voxels, tmp_path, ready):
    path = tmp_path / "frames.tif"
    tifffile.imwrite(path, voxels, imagej=True, metadata={"axes": "TYX"})
    user.dock("Import")
    user["source"].setText(str(path))
    ready()
    assert "(t, y, x)" in user["facts"].text() and user["axes"].isVisible()
    user.type("axes", "ZYX")
    ready()
    assert user["axes"].isVisible()
    user.click("compress")
    assert haartv.open(tmp_path / "frames.haartv").axes == "zyx"


def test_a_readers_warning_stands_in_the_form(user, voxels, tmp_path, ready, messages):
    (tmp_path / "scan.nrrd").write_bytes(
        b"NRRD0004\ntype: uint16\ndimension: 3\nsizes: 91 75 37\nspacings: 1 1 1\n"
        b'units: "span" "span" "span"\nendian: little\nencoding: raw\n\n' + voxels.tobytes()
    )
    user.dock("Import")
    user["source"].setText(str(tmp_path / "scan.nrrd"))
    ready()
    text = user["import_warnings"].text()
    assert "'span', which is not a known unit" in text and "--unit" not in text
    assert messages == []


def test_a_compression_outlives_the_dock(user, voxels, tmp_path, ready, monkeypatch, settle):
    np.save(tmp_path / "scan.npy", voxels)
    go_on, compress = threading.Event(), haartv.compress
    monkeypatch.setattr(haartv, "compress", lambda *a, **k: go_on.wait(60) and compress(*a, **k))
    widget = user.dock("Import")
    user["source"].setText(str(tmp_path / "scan.npy"))
    ready()
    user["compress"].click()
    user.viewer.window.remove_dock_widget(widget)
    go_on.set()
    settle()
    np.testing.assert_array_equal(haartv.open(tmp_path / "scan.haartv").read(), voxels)
