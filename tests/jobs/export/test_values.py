"""Masks, windows and missing data."""

import importlib.metadata
import warnings
from pathlib import Path

import numpy as np
import pytest
import SimpleITK
import tifffile
import zarr
from formats.writers.other_readers import READERS
from skimage.exposure import rescale_intensity
from skimage.measure import block_reduce

import haartv
from haartv import HaarTVError, HaarTVWarning
from haartv.jobs.export.job import run_export
from haartv.jobs.export.request import ExportRequest
from haartv.volume import reader_of

ROI = np.s_[3:60, 5:71, 31:77]


@pytest.fixture(scope="module")
def volume(piston_store):
    return haartv.open(piston_store)


@pytest.fixture
def holed():
    voxels = np.random.default_rng(0).uniform(1, 2, (40, 70, 72)).astype("f4")
    voxels[20], voxels[3, 4, 5], voxels[9, 9, 9] = np.nan, np.inf, -np.inf
    return voxels


def voxels_in(path):
    return haartv.open(path).read() if path.suffix == ".haartv" else np.load(path)


@pytest.mark.parametrize("suffix", [".nrrd", ".ome.zarr", ".nii.gz"])
def test_a_mask_is_one_from_the_threshold_on(tmp_path, volume, suffix):
    denoised = volume.read(ROI, lam=900)
    threshold = float(np.sort(denoised, axis=None)[100_000])
    options = {"lam": 900, "quantity": "mask", "threshold": threshold, "memory": "1MB"}
    found = READERS[suffix](volume.export(tmp_path / f"a{suffix}", ROI, **options))
    np.testing.assert_array_equal(found.voxels, (denoised >= threshold).astype("u1"), strict=True)
    assert (found.record["quantity"], found.record["threshold"]) == ("mask", threshold)


@pytest.mark.parametrize(("dtype", "stored"), [(None, "uint8"), ("int16", "int16")])
def test_a_window_fills_the_type(tmp_path, volume, dtype, stored):
    path = volume.export(tmp_path / "a.tif", ROI, dtype=dtype, lam=900, window=(2000, 9000))
    found, limits = READERS[".tif"](path), np.iinfo(stored)
    denoised = volume.read(ROI, lam=900).astype(float)
    expected = rescale_intensity(denoised, (2000, 9000), (limits.min, limits.max))
    assert (found.voxels.dtype, found.voxels.min(), found.voxels.max()) == (
        stored,
        limits.min,
        limits.max,
    )
    np.testing.assert_allclose(found.voxels, expected, rtol=0, atol=0.501)
    slope, intercept = found.record["scaling"].values()
    assert slope * np.array([limits.min, limits.max]) + intercept == pytest.approx([2000, 9000])


def test_a_hot_voxel_brings_advice_that_helps(tmp_path):
    voxels = np.random.default_rng(0).uniform(0.01, 0.02, (20, 30, 40)).astype("f4")
    voxels[5, 5, 5] = 100
    source = haartv.wrap(voxels)
    with pytest.warns(HaarTVWarning, match="only 7 grey levels.*--window") as told:
        source.export(tmp_path / "a.npy", dtype="uint16")
    window = str(told[0].message).split("--window=")[1].split()[0].split(",")
    path = source.export(tmp_path / "b.npy", dtype="uint16", window=tuple(map(float, window)))
    assert len(np.unique(np.load(path))) > 10_000


@pytest.mark.parametrize("suffix", [".npy", ".haartv"])
def test_floats_keep_their_gaps(tmp_path, holed, suffix):
    path = haartv.wrap(holed).export(tmp_path / f"a{suffix}", lam=0.3, method="smooth")
    np.testing.assert_array_equal(np.isnan(voxels_in(path)), ~np.isfinite(holed))
    haartv.wrap(holed).export(path, ":2", overwrite=True)
    assert len(voxels_in(path)) == 2


@pytest.mark.parametrize("suffix", [".npy", ".haartv"])
@pytest.mark.parametrize("fill", [None, 7])
def test_integers_get_the_fill_and_a_scaling_without_the_gaps(tmp_path, holed, suffix, fill):
    gaps = ~np.isfinite(holed)
    with pytest.warns(HaarTVWarning, match=f"5,042 voxels are missing.*as {fill or 0},.*--fill"):
        path = haartv.wrap(holed).export(
            tmp_path / f"a{suffix}", dtype="u1", fill=fill, memory="1MB"
        )
    found = voxels_in(path)
    assert (found[gaps] == (fill or 0)).all()
    np.testing.assert_allclose(
        found[~gaps], rescale_intensity(holed[~gaps], out_range=(0, 255)), atol=0.501
    )


def test_a_fill_replaces_nan_in_floats_too(tmp_path, holed):
    found = np.load(haartv.wrap(holed).export(tmp_path / "a.npy", fill=-1000))
    np.testing.assert_array_equal(found, np.where(np.isfinite(holed), holed, -1000))


def test_a_mask_and_a_region_of_gaps_alone_hold_zeros(tmp_path, holed):
    with pytest.warns(HaarTVWarning, match="missing"):
        mask = haartv.wrap(holed).export(tmp_path / "a.npy", quantity="mask", threshold=0)
        empty = haartv.wrap(holed).export(tmp_path / "b.npy", "20:21", dtype="int16")
    np.testing.assert_array_equal(np.load(mask), np.isfinite(holed))
    assert not np.load(empty).any()


@pytest.mark.parametrize(("dtype", "marker"), [("u4", 2**32 - 1), ("f4", np.finfo("f4").min)])
def test_no_data_values_survive_but_never_pass_for_grey_values(tmp_path, dtype, marker):
    voxels = np.random.default_rng(0).integers(100, 200, (8, 20, 20)).astype(dtype)
    voxels[:, 5] = marker
    source, gaps = haartv.wrap(voxels), voxels == marker
    np.testing.assert_array_equal(np.load(source.export(tmp_path / "same.npy")), voxels)
    with pytest.warns(HaarTVWarning, match="160 voxels are missing"):
        narrow = np.load(source.export(tmp_path / "a.npy", dtype="uint8", fill=3))
        mask = np.load(source.export(tmp_path / "b.npy", quantity="mask", threshold=50))
    assert (narrow[gaps] == 3).all()
    assert len(np.unique(narrow[~gaps])) == 100
    np.testing.assert_array_equal(mask, ~gaps)


def test_declared_padding_stays_where_the_type_holds_it(tmp_path):
    voxels = np.full((4, 6, 8), 40, np.int32)
    voxels[:, :2] = -3024
    source = padded(tmp_path, voxels, -3024)
    again = haartv.wrap(source.export(tmp_path / "a.npy", dtype="int16", lam=100, method="smooth"))
    np.testing.assert_array_equal(again.read(), voxels)
    assert again.grid.no_data == (-3024, -3024)
    with pytest.warns(HaarTVWarning, match="64 voxels are missing"):
        again = haartv.wrap(source.export(tmp_path / "b.npy", dtype="uint8"))
    assert (np.unique(again.read()).tolist(), again.grid.no_data) == ([0, 40], None)


def padded(folder, voxels, padding):
    tag = [(42113, "s", 0, str(padding), True)]  # GDAL's no-data value
    tifffile.imwrite(folder / "padded.tif", voxels, photometric="minisblack", extratags=tag)
    return haartv.wrap(folder / "padded.tif", spacing=1)


@pytest.mark.parametrize("dtype", ["float32", "float64", "int64"])
def test_a_marker_does_not_become_a_grey_value_of_another_type(tmp_path, dtype):
    voxels = np.random.default_rng(0).integers(100, 200, (8, 20, 20)).astype("u4")
    voxels[:, 5] = 2**32 - 1
    with warnings.catch_warnings(record=True) as told:
        warnings.simplefilter("always")
        found = np.load(haartv.wrap(voxels).export(tmp_path / "a.npy", dtype=dtype))
    gap = 0 if dtype == "int64" else np.nan
    np.testing.assert_array_equal(found, np.where(voxels > 200, gap, voxels))
    assert len(told) == (dtype == "int64")


def test_rounding_turns_no_valid_voxel_into_padding(tmp_path):
    voxels = np.random.default_rng(0).choice([-1, 1], (8, 20, 20)).astype("i2")
    voxels[:, :4] = 0
    source = padded(tmp_path, voxels, 0)
    found = np.load(source.export(tmp_path / "a.npy", lam=100))
    np.testing.assert_array_equal(found == 0, voxels == 0)
    lossy = haartv.compress(source, tmp_path / "lossy.haartv", threshold=50)
    again = haartv.compress(lossy, tmp_path / "again.haartv")
    np.testing.assert_array_equal(again.read() == 0, voxels == 0)


def test_a_turned_region_keeps_the_padding_and_does_not_fill_it_with_water(tmp_path):
    voxels = np.full((4, 20, 20), 40, "i2")
    voxels[:, :6] = -3024
    with pytest.warns(HaarTVWarning, match="written as -3024"):
        path = padded(tmp_path, voxels, -3024).export(tmp_path / "a.nrrd", rotate=(30, 0, 0))
    turned = haartv.wrap(path)
    assert (np.unique(turned.read()).tolist(), turned.value_range) == ([-3024, 40], (40, 40))


def test_gaps_do_not_grow_in_the_pyramid(tmp_path, holed):
    holed[30:34] = np.nan
    group = zarr.open_group(haartv.wrap(holed).export(tmp_path / "a.ome.zarr"), mode="r")
    present = np.isfinite(holed)
    total, count = (block_reduce(np.where(present, v, 0), 2, np.sum) for v in (holed, 1))
    np.testing.assert_allclose(group["1"], total / np.where(count, count, np.nan), rtol=1e-6)


@pytest.mark.parametrize(
    ("dtype", "gap", "empty"),
    [
        ("i2", -3024, -3024),
        ("u4", 2**32 - 1, 2**32 - 1),
        ("u8", 2**64 - 1, 2**64 - 1),
        ("f4", -3e38, np.nan),
    ],
)
def test_no_data_values_do_not_enter_the_pyramid(tmp_path, dtype, gap, empty):
    voxels = np.random.default_rng(0).integers(100, 200, (6, 20, 140)).astype(dtype)
    voxels[:, 5:13] = gap
    source = padded(tmp_path, voxels, gap) if dtype == "i2" else haartv.wrap(voxels)
    group = zarr.open_group(source.export(tmp_path / "a.ome.zarr"), mode="r")
    present = voxels != voxels[0, 5, 0]
    total, count = (block_reduce(np.where(present, v, 0), 2, np.sum) for v in (voxels, 1))
    np.testing.assert_allclose(
        group["1"][:][count > 0], total[count > 0] / count[count > 0], atol=0.5
    )
    np.testing.assert_array_equal(group["1"][:][count == 0], np.array(empty, dtype))
    coarsest = np.delete(group["2"][:], 2, axis=1)
    assert 100 <= coarsest.min() <= coarsest.max() < 200


def test_outside_the_scan_stays_out_of_the_scaling(tmp_path, holed):
    source = haartv.wrap(holed[21:], spacing=1)
    with pytest.warns(HaarTVWarning, match="outside the scan.*written as 9"):
        path = source.export(tmp_path / "a.nrrd", dtype="uint8", rotate=(45, 0, 0), fill=9)
    image = SimpleITK.ReadImage(path)
    assert image[0, 0, 0] == 9
    assert 1 <= READERS[".nrrd"](path).record["scaling"]["intercept"] < 1.1


@pytest.mark.parametrize("form", [str, Path])
def test_a_url_that_is_given_as_the_output_is_refused_without_its_secrets(volume, form):
    with pytest.raises(HaarTVError) as caught:
        volume.export(form("https://me:secret@example.org/a.haartv?token=secret"))
    assert "secret" not in str(caught.value)


def test_u8_is_called_ambiguous(tmp_path, volume):
    with pytest.warns(HaarTVWarning, match="ambiguous.*means uint64. Write uint8"):
        assert np.load(volume.export(tmp_path / "a.npy", ":2", dtype="u8")).dtype == np.uint64


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"quantity": "mask"}, "needs a threshold"),
        ({"quantity": "mask", "threshold": np.nan}, "threshold"),
        ({"threshold": 5}, "only used for a mask"),
        ({"quantity": "mask", "threshold": 5, "window": (0, 9)}, "takes no window"),
        ({"window": (9, 9)}, "lower one first"),
        ({"window": "19"}, "two grey values"),
        ({"window": 5}, "two grey values"),
        ({"window": (0, 9), "dtype": "float32"}, "integer type"),
        ({"fill": -1}, "does not fit uint16"),
        ({"fill": 0.5}, "whole number"),
        ({"fill": np.nan}, "does not fit uint16"),
        ({"fill": 1e39, "dtype": "float32"}, "does not fit float32"),
        ({"fill": "none"}, "must be a number"),
        ({"rotate": (1, 2)}, "three finite angles"),
    ],
)
def test_refusals(tmp_path, volume, options, message):
    with pytest.raises(HaarTVError, match=message):
        volume.export(tmp_path / "a.nrrd", **options)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("suffix", [".mha", ".haartv"])
def test_the_record_holds_our_version_and_no_secret(tmp_path, volume, monkeypatch, suffix):
    reader, url = reader_of(volume), "https://ann:SECRET@host.invalid/a.haartv?token=SECRET"
    monkeypatch.setattr(type(reader), "path", url)
    path = run_export(reader, tmp_path / f"a{suffix}", ExportRequest(":2"))
    record = READERS[suffix](path).record if path.is_file() else haartv.open(path).info()["export"]
    assert record["source"] == "https://host.invalid/a.haartv"
    assert record["version"] == importlib.metadata.version("napari-haartv")
    assert not any(b"SECRET" in file.read_bytes() for file in tmp_path.rglob("*") if file.is_file())
