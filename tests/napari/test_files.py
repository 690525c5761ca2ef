"""The reader, the writer and the sample, through napari's plugin machinery."""

import shutil

import npe2
import numpy as np
import pytest
from napari.components import ViewerModel

import haartv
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


def test_a_damaged_store_is_a_message_and_not_another_slice(user, store, tmp_path, messages):
    copy = shutil.copytree(store, tmp_path / "damaged.haartv")
    largest = max((p for p in copy.rglob("*") if p.is_file()), key=lambda p: p.stat().st_size)
    largest.write_bytes(largest.read_bytes()[:100])
    assert np.ptp(user.shown(user.open(copy))) == 0
    assert messages and all("damaged.haartv" in note.message for note in messages)
    messages.clear()


def test_the_sample_is_a_live_layer_with_a_scanners_noise():
    (layer,) = ViewerModel().open_sample(PLUGIN, "piston")
    assert scan_of(layer) is not None
    truth = haartv.phantom.piston(layer.data.shape, noise=0)
    noise, metal = layer.data[0][:] - truth, truth > 10_000
    assert noise[metal].std() > 1.2 * noise[(truth > 0) & ~metal].std() > 500
    assert 0.4 < np.median(truth[metal]) / layer.contrast_limits[1] < 0.8


@pytest.mark.parametrize(
    ("url", "ours"),
    [
        ("https://example.invalid/scan.haartv", True),
        ("https://example.invalid/scan.haartv/?token=a.b", True),
        ("s3://bucket/folder/haartv.json", True),
        ("https://example.invalid/image.ome.zarr", False),
        ("https://example.invalid/scan.nrrd", False),
        ("https://example.invalid/page?next=scan.haartv", False),
    ],
)
def test_only_a_url_that_names_a_store_is_claimed(url, ours):
    assert (get_reader(url) is not None) == ours
    if ours:
        readers = npe2.PluginManager.instance().iter_compatible_readers(url)
        assert PLUGIN in [reader.plugin_name for reader in readers]


def test_a_token_shows_nowhere_on_a_layer(bench, store, monkeypatch):
    volume = haartv.open(store)
    monkeypatch.setattr(haartv, "wrap", lambda _: volume)  # in place of a server
    (layer,) = bench.viewer.open("https://example.invalid/scan.haartv?token=SECRET", plugin=PLUGIN)
    assert "scan.haartv" in layer.source.path
    assert "SECRET" not in layer.name + layer.source.path + layer.get_source_str()
