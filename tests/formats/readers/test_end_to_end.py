"""Ordinary files through the public functions, with the result read by another library."""

import warnings

import h5py
import nibabel
import numpy as np
import pytest
import SimpleITK
import tifffile
from formats.readers.scans import noise
from formats.readers.test_dicom import save, series
from formats.readers.test_ordinary_files import imagej

import haartv
from haartv.errors import HaarTVWarning

RAMP = np.arange(9 * 14 * 17, dtype="uint16").reshape(9, 14, 17)
CROP = np.s_[2:8, 4:12, 6:16]


def exported(source, path, roi=None, **options):
    return SimpleITK.ReadImage(haartv.wrap(source).export(path, roi, **options))


@pytest.mark.filterwarnings("ignore:.*unit:haartv.errors.HaarTVWarning")
@pytest.mark.parametrize(("name", "z_sign", "z"), [("a.nrrd", -1, 29.4), ("a.nii.gz", 1, 30.6)])
def test_a_crop_lies_over_its_source(tmp_path, name, z_sign, z):
    image = SimpleITK.GetImageFromArray(RAMP)
    image.SetSpacing((0.1, 0.2, 0.3))
    image.SetOrigin((10, 20, 30))
    image.SetDirection((1, 0, 0, 0, 1, 0, 0, 0, z_sign))
    SimpleITK.WriteImage(image, tmp_path / name)
    crop = exported(tmp_path / name, tmp_path / "crop.nrrd", CROP)
    assert crop.GetOrigin() == pytest.approx((10.6, 20.8, z))
    assert crop.GetDirection() == image.GetDirection()


def test_a_crop_of_a_turned_dicom_series(tmp_path):
    (folder := tmp_path / "series").mkdir()
    for z, plane in enumerate(RAMP):
        turned = {"ImageOrientationPatient": [-1, 0, 0, 0, -1, 0], "PixelSpacing": [0.5, 0.5]}
        save(folder / f"{z}.dcm", plane, ImagePositionPatient=[100, 120, 50 + 2 * z], **turned)
    crop = exported(folder, tmp_path / "crop.nrrd", CROP)
    assert crop.GetOrigin() == pytest.approx((97, 118, 54))
    assert crop.GetDirection() == (-1, 0, 0, 0, -1, 0, 0, 0, 1)


@pytest.mark.parametrize(
    "name",
    [
        "a.tif",
        "a.ome.tif",
        "a.slices",
        "a.zarr",
        "a.vgi",
        "a.npy",
        "a.h5",
        "a.nrrd",
        "a.mha",
        "a.nii",
    ],
)
def test_our_exports_open_where_their_source_lies(tmp_path, name):
    affine = [[0, -0.5, 0, 10], [0.25, 0, 0, -20], [0, 0.1, 2, 30], [0, 0, 0, 1]]
    image = nibabel.Nifti1Image(RAMP.T, np.array(affine))
    image.header.set_xyzt_units("mm")
    image.to_filename(tmp_path / "source.nii")
    source = haartv.wrap(tmp_path / "source.nii")
    with warnings.catch_warnings(action="ignore", category=HaarTVWarning):  # what a format lacks
        path = source.export(tmp_path / name)
    grid = haartv.wrap(path).grid
    to_mm = {"mm": 1, "um": 1e-3}[grid.unit]
    assert grid.affine[:3] * to_mm == pytest.approx(source.grid.affine[:3], abs=1e-5)
    assert grid.frame == "LPS"


def test_a_stack_tagged_as_time_keeps_its_pixels(tmp_path):
    metadata = {"axes": "TYX", "unit": "um"}
    tifffile.imwrite(
        tmp_path / "a.tif", RAMP, imagej=True, resolution=(0.5, 0.5), metadata=metadata
    )
    grid = haartv.wrap(tmp_path / "a.tif", axes="zyx").grid
    assert (grid.spacing, grid.unit) == ((None, 2, 2), "um")


@pytest.mark.parametrize("calibration", ["", "unit=um\nspacing=3\n"])
def test_an_imagej_origin_follows_the_voxel_size_that_is_entered(tmp_path, calibration):
    path = imagej(tmp_path / "a.tif", RAMP, f"{calibration}xorigin=-8\nzorigin=2")
    assert haartv.wrap(path, spacing=0.5, unit="mm").grid.origin == pytest.approx((-1, 0, 4))


def test_a_failed_slice_is_missing_data(tmp_path):
    voxels = noise((24, 32, 32), "float32")
    voxels[20] = np.nan
    (folder := tmp_path / "rec").mkdir()
    for z, plane in enumerate(voxels):
        tifffile.imwrite(folder / f"rec_{z:04}.tif", plane)
    np.testing.assert_allclose(haartv.wrap(folder).read(), voxels, atol=1e-5)


def test_a_detectors_gaps_stay_out_of_the_automatic_lambda(tmp_path):
    clean = np.random.default_rng(0).normal(1000, 30, (16, 48, 32)).astype("uint32")
    with h5py.File(tmp_path / "frames.h5", "w") as root:
        root["data"] = clean
        root["data"][:, 22:26] = 2**32 - 1
    found = haartv.wrap(tmp_path / "frames.h5").suggest_lambda()
    assert 0.5 < found / haartv.suggest_lambda(clean) < 2


def test_a_hot_voxel_that_would_flatten_an_export_is_told(tmp_path):
    voxels = np.random.default_rng(0).uniform(0, 0.004, (16, 32, 32)).astype("float32")
    voxels[3, 4, 5] = 40
    tifffile.imwrite(tmp_path / "hot.tif", voxels)
    with pytest.warns(HaarTVWarning, match="--window"):
        haartv.wrap(tmp_path / "hot.tif").export(tmp_path / "a.tif", dtype="uint16")


def test_the_gradient_of_a_ct_series_is_float32_in_tiff(tmp_path):
    (folder := tmp_path / "series").mkdir()
    series(folder, RescaleIntercept=-1024)
    with warnings.catch_warnings(action="ignore", category=HaarTVWarning):  # TIFF has no frame
        path = haartv.wrap(folder).export(tmp_path / "a.tif", quantity="gradient")
    assert tifffile.imread(path).dtype == "float32"


def test_itk_reads_a_time_series_as_nrrd(tmp_path):
    metadata = {"axes": "TZYX", "unit": "mm", "spacing": 2}
    voxels = noise((2, 4, 16, 20))
    tifffile.imwrite(tmp_path / "a.tif", voxels, imagej=True, resolution=(2, 2), metadata=metadata)
    image = exported(tmp_path / "a.tif", tmp_path / "a.nrrd")
    np.testing.assert_array_equal(np.moveaxis(SimpleITK.GetArrayFromImage(image), -1, 0), voxels)
    assert haartv.wrap(tmp_path / "a.nrrd").grid.axes == "tzyx"
