"""The Import widget."""

import numpy as np
import pytest
import tifffile
from napari.components import ViewerModel

import haartv
from haartv.errors import Cancelled
from haartv.formats.protocol import ReadOptions
from haartv.napari.control.importing import Importer, Request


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
    importer.compress(tmp_path / "s", 10)
    assert refusal().endswith("to start afresh, delete that folder.")
    haartv.compress(source, tmp_path / "s", memory="1MB")
    importer.compress(tmp_path / "s", None)
    assert refusal().endswith("already exists. Choose another output.")
