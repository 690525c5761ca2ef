"""Getting the result out of the viewer: as a file, a layer or a command."""

import shlex
import subprocess
import sys
import threading
from dataclasses import replace
from pathlib import Path

import npe2
import numpy as np
import pytest
import SimpleITK as sitk
import tifffile
from napari.components import ViewerModel
from qtpy.QtCore import QTimer
from qtpy.QtWidgets import QApplication, QPushButton

import haartv
from haartv.cli import main
from haartv.errors import TooLargeError
from haartv.formats.writers import FORMATS
from haartv.napari.control import copies
from haartv.napari.control.exporting import Output, completed
from haartv.napari.control.mask import Mask
from haartv.napari.widgets.unfinished import finish_all
from haartv.settings import Settings

NOISE = np.random.default_rng(1).normal(100, 20, (2, 7, 18, 21)).astype(np.float32)
ROI = ((3, 30), (11, 60), (5, 78))
REGION = np.s_[3:30, 11:60, 5:78]
PLUGIN = "napari-haartv"

pytestmark = pytest.mark.filterwarnings("always::haartv.HaarTVWarning")  # as outside of pytest


def copied(session, settle):
    """The arguments of the command that the widget copies."""
    lines = []
    session.exporter.command(lines.append)
    settle()
    return shlex.split(lines[0], posix=sys.platform != "win32")[1:]


@pytest.fixture
def held_export(monkeypatch):
    """Exports stand still at their first progress report, until ``go_on`` is set."""
    started, go_on, export = threading.Event(), threading.Event(), haartv.Volume.export

    def held(volume, *arguments, progress, **keywords):
        def wait(done, total):
            started.set()
            while not go_on.wait(0.01):
                progress(done, total)

        return export(volume, *arguments, progress=wait, **keywords)

    monkeypatch.setattr(haartv.Volume, "export", held)
    yield started, go_on
    go_on.set()


def test_the_result_as_an_ordinary_layer_lies_in_place(session, settle):
    session.change(lam=900, roi=ROI)
    session.exporter.choose(Output(level=1))
    session.exporter.add_layer()
    settle()
    added = session.viewer.layers[0]  # beneath the live layer, which it must not hide
    assert type(added.data) is np.ndarray and added.data.flags.writeable
    np.testing.assert_allclose(added.data, session.volume.read(REGION, 1, lam=900))
    first_cell = session.image.data_to_world((2.5, 10.5, 4.5))
    np.testing.assert_allclose(added.data_to_world((0, 0, 0)), first_cell)


def test_a_huge_result_is_not_made_a_layer(bench, settle):
    huge = np.broadcast_to(np.uint8(1), (2000, 2000, 2000))
    bench.viewer.add_image(huge, contrast_limits=(0, 1))
    with pytest.raises(TooLargeError, match="32 GB"):
        bench.current.exporter.add_layer()


def test_cancel_stops_the_making_of_a_layer(qapp, session, settle, monkeypatch):
    monkeypatch.setattr(copies, "_TILES", {3: (4, 32, 32)})
    reading, go_on, reads, read = threading.Event(), threading.Event(), [], haartv.Volume.read

    def held(volume, *arguments, **keywords):
        reads.append(reading.set())
        go_on.wait(60)
        return read(volume, *arguments, **keywords)

    monkeypatch.setattr(haartv.Volume, "read", held)
    session.exporter.add_layer()
    assert reading.wait(60)
    session.exporter.task.cancel()
    go_on.set()
    settle()
    assert (len(reads), len(session.viewer.layers)) == (1, 1)


@pytest.mark.parametrize(
    "output",
    [
        Output(level=1, dtype="float32"),
        Output(quantity="mask"),
        Output(dtype="uint8", windowed=True, turned=True, fill=7),
    ],
)
def test_the_copied_command_writes_the_same_file(session, settle, tmp_path, output):
    path = tmp_path / "it's $HOME; a b.nrrd"
    session.change(lam=912.3456, roi=ROI, settings=Settings(sparsify=True, weights="rof", depth=3))
    session.anchor.contrast_limits = (-100.5, 9000)
    session.sections.turn_to((30, 0, -12.5))
    session.exporter.choose(output)
    session.exporter.export(path)
    settle()
    from_widget = sitk.GetArrayFromImage(sitk.ReadImage(path))
    path.unlink()
    assert not main(copied(session, settle))
    np.testing.assert_array_equal(sitk.GetArrayFromImage(sitk.ReadImage(path)), from_widget)


def test_copying_a_command_opens_nothing_on_the_windows_thread(user, voxels, tmp_path, monkeypatch):
    source = haartv.wrap(voxels, spacing=0.5, unit="mm").export(tmp_path / "scan.nrrd")
    user.dock()
    user.open(source)
    threads, wrap = [], haartv.wrap
    monkeypatch.setattr(
        haartv, "wrap", lambda *a, **k: threads.append(threading.current_thread()) or wrap(*a, **k)
    )
    user.click("export_fold", "copy_command")
    assert QApplication.clipboard().text().startswith("haartv export ")
    assert threads and threading.main_thread() not in threads


def test_a_copied_command_holds_no_credentials(session, settle, monkeypatch):
    url = "https://ann:SECRET@localhost/scan.haartv?token=SECRET"
    monkeypatch.setattr(haartv.Volume, "path", url)
    words = copied(session, settle)
    assert words[1] == "https://localhost/scan.haartv" and "SECRET" not in " ".join(words)


def test_the_form_gives_8_bits_in_the_turned_frame(user, layer, tmp_path, answer, settle):
    user.click("export_fold")
    assert not user["export_turned"].isEnabled()
    user.session.change(lam=900, roi=ROI)
    user.session.sections.turn_to((20, 0, 0))
    user.choose("export_dtype", "8-bit")
    layer.contrast_limits = (1000, 12345)
    user.click("export_turned")
    assert user["export_size"].text() == "27 × 49 × 73, uint8, 96.6 kB"
    user.click("export_turned")
    user.type("export_fill", "9")
    assert "12345" in user["export_notes"].text()
    assert user["export_size"].text() == "turned, 27 × 49 × 73, uint8, 96.6 kB"
    assert "another value with Fill." in user["export_notes"].text()
    # With these three notes the dock scrolls, but it can still show the form with all of them.
    assert user["export_notes"].parentWidget().height() < user.widget.scroller.viewport().height()
    answer(tmp_path / "turned.mha")
    user.click("export")
    options = {"lam": 900, "window": (1000, 12345), "rotate": (20, 0, 0), "fill": 9}
    expected = user.session.volume.export(tmp_path / "expected.mha", REGION, **options)
    found, wanted = (sitk.ReadImage(path) for path in (tmp_path / "turned.mha", expected))
    np.testing.assert_array_equal(sitk.GetArrayFromImage(found), sitk.GetArrayFromImage(wanted))
    assert found.GetDirection() == wanted.GetDirection() != tuple(np.eye(3).flat)
    user.choose("export_dtype", "Default")
    assert "uint16" in user["export_size"].text()


@pytest.mark.parametrize(
    ("typed", "chosen", "written"),
    [
        ("scan 0.5", ".nrrd", "scan 0.5.nrrd"),
        ("a.nrrd", ".tif", "a.nrrd"),
        ("a.tif", ".ome.tif", "a.ome.tif"),
        ("a.ome.tif", ".tif", "a.ome.tif"),
        ("a.zarr", ".ome.zarr", "a.zarr"),
    ],
)
def test_a_name_from_the_dialog_gets_its_formats_suffix(typed, chosen, written):
    assert completed(Path(typed), chosen) == Path(written)


@pytest.mark.filterwarnings("ignore:Non-orthogonal slicing")  # napari's, for a tilted layer
@pytest.mark.parametrize("saved", [False, True])
@pytest.mark.parametrize(
    "placed", [{"scale": (3, -2, 1)}, {"scale": (3, 2, 1), "rotate": (9, 20, 0)}]
)
def test_a_layers_flips_and_rotation_reach_its_file(bench, settle, tmp_path, placed, saved):
    layer = bench.viewer.add_image(NOISE[0], translate=(5, 6, 7), units="mm", **placed)
    if saved:
        layer.save(str(tmp_path / "a.nrrd"), plugin=PLUGIN)
    else:
        bench.current.exporter.export(tmp_path / "a.nrrd")
    settle()
    found = sitk.ReadImage(tmp_path / "a.nrrd").TransformIndexToPhysicalPoint((17, 9, 4))
    np.testing.assert_allclose(found[::-1], layer.data_to_world((4, 9, 17)), atol=1e-6)


def test_an_export_says_what_it_does_not_keep(bench, settle, messages, tmp_path):
    bench.viewer.add_image(NOISE[0], scale=(3, -2, 1))
    exporter = bench.current.exporter
    exporter.choose(Output(dtype="uint8"))
    exporter.update_plan()
    settle()
    conversion, *notes = exporter.notes
    exporter.export(tmp_path / "a.tif")
    settle()
    (note,) = messages
    assert notes and note.severity == "warning" and "spread" in conversion
    assert all(text in note.message for text in ("Wrote a.tif", conversion, *notes))


@pytest.mark.parametrize("dtype", ["uint8", "uint16"])
def test_advice_names_fields_and_no_flags(bench, settle, messages, tmp_path, dtype):
    image = np.random.default_rng(0).normal(300, 100, (8, 20, 20)).astype("f4")
    image[0, 0, :2] = np.nan, 1e6
    bench.viewer.add_image(image)
    exporter = bench.current.exporter
    exporter.export(tmp_path / "a--fill.mha", output=replace(exporter.output, dtype=dtype))
    settle()
    text = messages[-1].message
    assert "a--fill.mha" in text and text.count("--") == 1 and "=" not in text
    assert all(field in text for field in ("with Fill,", "Voxel size", "by contrast limits"))


def test_the_copied_command_runs_after_an_export(session, settle, tmp_path):
    session.exporter.export(tmp_path / "a_denoised.tif")
    settle()
    assert main(copied(session, settle)) == 0
    assert len({(tmp_path / f"a{n}_denoised.tif").read_bytes() for n in ("", "_2")}) == 1


def progress_windows():
    windows = QApplication.topLevelWidgets()
    return [w for w in windows if w.objectName() == "haartv_unfinished" and w.isVisible()]


@pytest.mark.parametrize("ending", ["layer", "widget", "window"])
def test_an_export_outlives_its_layer_its_dock_and_the_window(
    user, layer, voxels, tmp_path, answer, held_export, ending, settle, messages
):
    started, go_on = held_export
    user.click("measure_fold", "threshold_auto")
    answer(tmp_path / "kept.tif")
    user["export"].click()
    assert started.wait(120)
    user["lam"].setValue(700)
    if ending == "layer":
        user.viewer.layers.remove(layer)
    elif ending == "widget":
        user.viewer.window.remove_dock_widget(user.widget)
    else:
        user.viewer.close()
    (window,) = progress_windows()
    assert "Exporting kept.tif" in window.message.text()
    if ending == "window":  # what napari does as it quits
        QApplication.closeAllWindows()
        QTimer.singleShot(100, go_on.set)
        finish_all()
        assert (tmp_path / "kept.tif").exists()
    go_on.set()
    settle()
    np.testing.assert_array_equal(tifffile.imread(tmp_path / "kept.tif"), voxels)
    assert "Wrote kept.tif" in messages[-1].message and not progress_windows()
    if ending == "widget":
        assert list(user.viewer.layers) == [layer]
        user.dock()
        assert user["lam"].value() == 700


@pytest.mark.parametrize("dock_closed", [False, True])
def test_cancel_leaves_no_file(user, layer, tmp_path, answer, held_export, dock_closed, settle):
    answer(tmp_path / "never.tif")
    user["export"].click()
    assert held_export[0].wait(120)
    if dock_closed:
        user.viewer.window.remove_dock_widget(user.widget)
        progress_windows()[0].findChild(QPushButton, "unfinished_cancel").click()
    else:
        user["export_cancel"].click()
    settle()
    assert list(tmp_path.iterdir()) == [] and not progress_windows()


def test_python_waits_for_an_export_before_it_ends(store, voxels, tmp_path):
    script = """if True:
        import sys, time, haartv
        from qtpy.QtCore import QCoreApplication
        from qtpy.QtWidgets import QApplication
        from haartv.napari.control.writing import WriteTask

        def work(check):
            time.sleep(0.5)
            return haartv.open(sys.argv[1]).export(sys.argv[2], progress=check)

        application = QCoreApplication.instance() or QApplication([])
        WriteTask().write("Exporting", "late.tif", work, print)
    """
    command = [sys.executable, "-c", script, store, tmp_path / "late.tif"]
    ended = subprocess.run(command, capture_output=True, text=True, timeout=240, check=True)
    assert "late.tif is not finished" in ended.stderr and "Wrote late.tif" in ended.stderr
    np.testing.assert_array_equal(tifffile.imread(tmp_path / "late.tif"), voxels)


def test_saving_the_threshold_layer_writes_the_mask(session, voxels, settle, tmp_path):
    session.companion(Mask).choose(8000)
    settle()
    (path,) = session.companion(Mask).layer.save(str(tmp_path / "mask.ome.tif"), plugin=PLUGIN)
    np.testing.assert_array_equal(tifffile.imread(path), voxels >= 8000)


@pytest.mark.parametrize("suffix", [".tif", ".ome.zarr", ".mhd", ".nrrd", ".h5", ".haartv"])
def test_a_saved_region_opens_again_over_its_source(bench, store, voxels, tmp_path, suffix):
    (layer,) = bench.viewer.open(store, plugin=PLUGIN)
    bench.current.change(lam=900, roi=((3, 30), (11, 60), (5, 78)))
    (path,) = layer.save(str(tmp_path / f"scan_denoised{suffix}"), plugin=PLUGIN)
    (again,) = bench.viewer.open(path, plugin=PLUGIN)
    np.testing.assert_allclose(
        again.data[0], np.maximum(layer.data[0][3:30, 11:60, 5:78], 0), atol=0.51
    )
    for voxel in ((0, 0, 0), (26, 48, 72)):
        there = layer.data_to_world(np.add(voxel, (3, 11, 5)))
        np.testing.assert_allclose(again.data_to_world(voxel), there, atol=1e-5)
    assert again.units == layer.units


def test_save_offers_every_format_that_export_has():
    (writer,) = npe2.PluginManifest.from_distribution(PLUGIN).contributions.writers
    assert {f.suffixes[0] for f in FORMATS} <= set(writer.filename_extensions)


@pytest.mark.parametrize("plugin", [None, "napari", PLUGIN])
def test_whichever_writer_gets_a_tiff_saves_full_resolution(store, voxels, tmp_path, plugin):
    viewer = ViewerModel()
    for layer in (*viewer.open(store, plugin=PLUGIN), viewer.add_image(voxels)):
        (path,) = layer.save(str(tmp_path / f"{layer.name}.tif"), plugin=plugin)
        np.testing.assert_array_equal(tifffile.imread(path), voxels)


@pytest.mark.parametrize("moved", [False, True])
def test_saving_a_scan_that_was_moved_by_hand_says_so(session, tmp_path, messages, moved):
    session.anchor.translate += moved
    session.anchor.save(str(tmp_path / "a.nrrd"), plugin=PLUGIN)
    assert ["moved by hand" in note.message for note in messages] == [True] * moved
