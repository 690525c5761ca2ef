"""The reader, the writer and the sample, through napari's plugin machinery."""

import shutil

import npe2
import numpy as np
import pytest
import tifffile
from napari.components import ViewerModel

import haartv
from haartv.errors import Cancelled
from haartv.formats.protocol import ReadOptions
from haartv.formats.writers import FORMATS
from haartv.napari.control.importing import Importer, Request
from haartv.napari.live.layer import scan_of
from haartv.napari.reader import get_reader

PLUGIN = "napari-haartv"


@pytest.mark.parametrize("inside", ["", "haartv.json"])
def test_a_store_opens_with_its_geometry(store, voxels, inside):
    (layer,) = ViewerModel().open(store / inside, plugin=PLUGIN)
    assert layer.name == "scan" and layer.multiscale
    assert layer.data[0].shape == voxels.shape
    assert tuple(layer.scale) == (0.5, 0.25, 0.2) and tuple(layer.translate) == (3, -7, 11)
    assert {str(unit) for unit in layer.units} == {"millimeter"}
    assert voxels.min() <= layer.contrast_limits[0] < layer.contrast_limits[1] <= voxels.max()
    np.testing.assert_array_equal(layer.data[0], voxels)


def test_other_plugins_files_are_left_alone(tmp_path):
    for name in ("a.tif", "a.png", "a.npy", "a.csv", "a.json", "a.log"):
        readers = npe2.PluginManager.instance().iter_compatible_readers(str(tmp_path / name))
        assert PLUGIN not in [reader.plugin_name for reader in readers]
    (tmp_path / "table.dat").write_text("1 2 3\n")
    assert get_reader(str(tmp_path / "table.dat")) is None
    assert get_reader(str(tmp_path)) is None


def test_a_raw_file_opens_by_its_name_or_points_to_the_import_widget(voxels, tmp_path):
    for name in ("a_91x75x37_uint16.raw", "b.raw"):
        voxels.astype("<u2").tofile(tmp_path / name)
    (layer,) = ViewerModel().open(tmp_path / "a_91x75x37_uint16.raw", plugin=PLUGIN)
    np.testing.assert_array_equal(layer.data[0], voxels)
    with pytest.raises(haartv.HaarTVError, match="Import"):
        ViewerModel().open(tmp_path / "b.raw", plugin=PLUGIN)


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


def test_save_offers_every_format_that_export_has():
    (writer,) = npe2.PluginManifest.from_distribution(PLUGIN).contributions.writers
    assert {f.suffixes[0] for f in FORMATS} <= set(writer.filename_extensions)


@pytest.mark.parametrize("plugin", [None, "napari", PLUGIN])
def test_whichever_writer_gets_a_tiff_saves_full_resolution(store, voxels, tmp_path, plugin):
    viewer = ViewerModel()
    for layer in (*viewer.open(store, plugin=PLUGIN), viewer.add_image(voxels)):
        (path,) = layer.save(str(tmp_path / f"{layer.name}.tif"), plugin=plugin)
        np.testing.assert_array_equal(tifffile.imread(path), voxels)


def test_a_damaged_store_is_a_message_and_not_another_slice(user, store, tmp_path, messages):
    copy = shutil.copytree(store, tmp_path / "damaged.haartv")
    largest = max((p for p in copy.rglob("*") if p.is_file()), key=lambda p: p.stat().st_size)
    largest.write_bytes(largest.read_bytes()[:100])
    assert np.ptp(user.shown(user.open(copy))) == 0
    assert messages and all("damaged.haartv" in note.message for note in messages)
    messages.clear()


def test_the_sample_is_a_live_layer():
    (layer,) = ViewerModel().open_sample(PLUGIN, "piston")
    assert scan_of(layer) is not None
    np.testing.assert_array_equal(layer.data[0][100], haartv.phantom.piston()[100])
