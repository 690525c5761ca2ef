"""Getting the result out of the viewer: as a file, a layer or a command."""

import shlex
import sys
import threading
from pathlib import Path

import npe2
import numpy as np
import pytest
import tifffile
from napari.components import ViewerModel

import haartv
from haartv.cli import main
from haartv.errors import TooLargeError
from haartv.formats.writers import FORMATS
from haartv.napari.control.exporting import Output, completed
from haartv.settings import Settings

NOISE = np.random.default_rng(1).normal(100, 20, (2, 7, 18, 21)).astype(np.float32)
ROI = ((3, 30), (11, 60), (5, 78))
REGION = np.s_[3:30, 11:60, 5:78]
PLUGIN = "napari-haartv"


def test_the_result_as_an_ordinary_layer_lies_in_place(session, settle):
    session.change(lam=900, roi=ROI)
    session.exporter.choose(Output(level=1))
    session.exporter.add_layer()
    settle()
    added = session.viewer.layers[-1]
    assert type(added.data) is np.ndarray and added.data.flags.writeable
    np.testing.assert_allclose(added.data, session.volume.read(REGION, 1, lam=900))
    first_cell = session.image.data_to_world((2.5, 10.5, 4.5))
    np.testing.assert_allclose(added.data_to_world((0, 0, 0)), first_cell)


def test_a_huge_result_is_not_made_a_layer(bench, settle):
    huge = np.broadcast_to(np.uint8(1), (2000, 2000, 2000))
    bench.viewer.add_image(huge, contrast_limits=(0, 1))
    with pytest.raises(TooLargeError, match="32 GB"):
        bench.current.exporter.add_layer()


def test_the_copied_command_writes_the_same_file(session, settle, tmp_path):
    from haartv.cli import main

    path = tmp_path / "it's $HOME; a b.npy"
    session.change(lam=912.3456, roi=ROI, settings=Settings(sparsify=True, weights="rof", depth=3))
    session.exporter.choose(Output(level=1, dtype="float32"))
    session.exporter.export(path)
    settle()
    from_widget = np.load(path)
    path.unlink()
    assert not main(shlex.split(session.exporter.command(), posix=sys.platform != "win32")[1:])
    np.testing.assert_array_equal(np.load(path), from_widget)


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


@pytest.mark.parametrize(
    ("placed", "warned"), [({"scale": (3, 2, 1)}, False), ({"rotate": 9}, True)]
)
def test_an_export_says_what_it_does_not_keep(bench, settle, messages, tmp_path, placed, warned):
    bench.viewer.add_image(NOISE[0], translate=(5, 6, 7), **placed)
    bench.current.exporter.choose(Output(dtype="uint8"))
    bench.current.exporter.export(tmp_path / "a.tif")
    settle()
    text = messages.pop().message
    assert ("spread over" in text, "another place" in text) == (True, warned)


def test_the_copied_command_runs_after_an_export(session, settle, tmp_path):
    session.exporter.export(tmp_path / "a_denoised.tif")
    settle()
    assert main(shlex.split(session.exporter.command())[1:]) == 0
    assert len({(tmp_path / f"a{n}_denoised.tif").read_bytes() for n in ("", "_2")}) == 1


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
