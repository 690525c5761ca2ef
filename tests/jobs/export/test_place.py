"""An export lies over its source. SimpleITK writes the sources and judges the exports."""

import warnings

import nibabel
import numpy as np
import pytest
import SimpleITK as sitk
from formats.writers.other_readers import READERS
from scipy import ndimage
from scipy.spatial.transform import Rotation

import haartv
from haartv import HaarTVError, HaarTVWarning

SHAPE, MARK = (20, 24, 28), (9, 14, 11)
DIRECTIONS = {  # as ITK states them: x, y, z
    "plain": np.eye(3),
    "flipped": np.diag([-1.0, -1, 1]),
    "mirrored": np.diag([1.0, 1, -1]),
    "coronal": np.array([[1.0, 0, 0], [0, 0, 1], [0, -1, 0]]),
    "oblique": Rotation.from_euler("xyz", [20, -35, 50], degrees=True).as_matrix(),
}
TILTED = np.array([[1.0, 0, 0], [0, np.cos(0.35), 0], [0, np.sin(0.35), 1]])
FOR_ITK = [".nrrd", ".mha", ".mhd", ".nii", ".nii.gz"]
SLOPES = np.array([1.0, 10, 100])  # of a field that tells a point's place
every_direction = pytest.mark.parametrize("direction", DIRECTIONS.values(), ids=DIRECTIONS)


def saved(path, voxels, direction):
    image = sitk.GetImageFromArray(voxels)
    image.SetSpacing((0.3, 0.4, 0.7))
    image.SetOrigin((10.0, -20.0, 30.0))
    image.SetDirection(direction.ravel().tolist())
    sitk.WriteImage(image, path)
    return image


def field(image):
    """In each voxel, a linear function of its physical point as ITK computes it."""
    geometry = image.GetSize(), image.GetOrigin(), image.GetSpacing(), image.GetDirection()
    points = sitk.PhysicalPointSource(sitk.sitkVectorFloat64, *geometry)
    return sitk.GetArrayFromImage(points) @ SLOPES


def scan_of_places(folder, direction):
    path = folder / "source.nrrd"
    saved(path, field(saved(path, np.zeros(SHAPE), direction)), direction)
    return haartv.wrap(path)


def assert_in_place(path, where=np.s_[:]):
    image = sitk.ReadImage(path)
    found, expected = sitk.GetArrayFromImage(image)[where], field(image)[where]
    assert found.size
    np.testing.assert_allclose(found, expected, rtol=0, atol=2e-3)


@every_direction
@pytest.mark.parametrize("source_suffix", [".nrrd", ".mha", ".nii.gz"])
def test_a_marked_voxel_stays_at_its_point(tmp_path, direction, source_suffix):
    voxels = np.zeros(SHAPE, np.int16)
    voxels[MARK] = 1000
    source = saved(path := tmp_path / f"source{source_suffix}", voxels, direction)
    for number, suffix in enumerate(FOR_ITK):
        image = sitk.ReadImage(
            haartv.wrap(path).export(tmp_path / f"{number}{suffix}", "3:15,2::3,5:")
        )
        (index,) = np.argwhere(sitk.GetArrayFromImage(image) == 1000).tolist()
        assert image.TransformIndexToPhysicalPoint(index[::-1]) == pytest.approx(
            source.TransformIndexToPhysicalPoint(MARK[::-1]), abs=1e-4
        )


@pytest.mark.parametrize("direction", [*DIRECTIONS.values(), TILTED], ids=[*DIRECTIONS, "tilted"])
def test_every_cell_stays_at_its_point(tmp_path, direction):
    source = scan_of_places(tmp_path, direction)
    requests = [("3:15,2::3,5:", 0), ("5:6", 0), (":,7:8", 0), ("3:15,2:,5:", 1), ("4::2,9:", 2)]
    for suffix in [".nrrd", ".mha"] if direction is TILTED else [".nrrd", ".mha", ".nii"]:
        for roi, level in requests:
            assert_in_place(source.export(tmp_path / f"a{suffix}", roi, level, overwrite=True))


@pytest.mark.parametrize("direction", [*DIRECTIONS.values(), TILTED], ids=[*DIRECTIONS, "tilted"])
def test_a_gradient_lies_on_the_cells_of_its_level(tmp_path, direction):
    source = scan_of_places(tmp_path, direction)
    means = sitk.ReadImage(source.export(tmp_path / "a.mha", "3:,2:,5:", level=1))
    gradient = sitk.ReadImage(source.export(tmp_path / "b.mha", "3:,2:,5:", quantity="gradient"))
    np.testing.assert_allclose(field(gradient), sitk.GetArrayFromImage(means), atol=2e-3)
    np.testing.assert_allclose(sitk.GetArrayFromImage(gradient), np.linalg.norm(SLOPES), rtol=1e-4)


@pytest.mark.parametrize("suffix", [*READERS, ".haartv"])
def test_we_reopen_every_format_in_place_and_say_where_others_will_not(tmp_path, suffix):
    source = scan_of_places(tmp_path, DIRECTIONS["oblique"])
    path, roi = tmp_path / f"a{suffix}", "3:15,2::3,5:"
    plan = source.plan_export(path, roi, dtype="f4")
    with warnings.catch_warnings(record=True) as told:
        warnings.simplefilter("always")
        source.export(path, roi, dtype="f4")
    assert tuple(str(warning.message) for warning in told) == plan.notes
    assert any(".nrrd" in note for note in plan.notes) == (suffix not in [*FOR_ITK, ".haartv"])
    reopened = haartv.open(path) if suffix == ".haartv" else haartv.wrap(path)
    assert reopened.grid.frame == "LPS"
    assert_in_place(reopened.export(tmp_path / "again.nrrd"))


@pytest.mark.parametrize("suffix", FOR_ITK)
def test_itk_gets_micrometres_as_millimetres(tmp_path, suffix):
    source = haartv.wrap(np.zeros(SHAPE, "u1"), spacing=(7, 4, 3), unit="um", origin=(30, 20, 10))
    image = sitk.ReadImage(source.export(tmp_path / f"a{suffix}", "1:,1:,1:"))
    assert image.GetSpacing() == pytest.approx((0.003, 0.004, 0.007))
    assert image.GetOrigin() == pytest.approx((0.013, 0.024, 0.037))
    assert image.GetDirection() == pytest.approx(np.eye(3).ravel())


@pytest.mark.parametrize("suffix", [".nrrd", ".mha", ".nii"])
def test_itk_reads_a_time_series(tmp_path, suffix):
    voxels = np.arange(120, dtype="u2").reshape(2, 3, 4, 5)
    source = haartv.wrap(voxels, spacing=(3, 2, 1), unit="mm")
    image = sitk.ReadImage(source.export(tmp_path / f"a{suffix}"))
    found = sitk.GetArrayFromImage(image)
    np.testing.assert_array_equal(np.moveaxis(found, -1, 0) if suffix == ".nrrd" else found, voxels)
    assert image.GetSpacing()[:3] == (1, 2, 3)
    assert haartv.wrap(tmp_path / f"a{suffix}").axes == "tzyx"


@pytest.mark.parametrize("direction", [*DIRECTIONS.values(), TILTED], ids=[*DIRECTIONS, "tilted"])
@pytest.mark.parametrize("axis", [0, 1, 2])
def test_a_single_index_keeps_lengths_and_says_what_it_loses(tmp_path, direction, axis):
    source, roi = scan_of_places(tmp_path, direction), (*[slice(None)] * axis, 5)
    with pytest.warns(HaarTVWarning, match="range such as 5:6"):
        image = sitk.ReadImage(source.export(tmp_path / "a.nrrd", roi))
    flat = np.reshape(image.GetDirection(), (2, 2)) * image.GetSpacing()
    in_space = np.delete(direction * (0.3, 0.4, 0.7), 2 - axis, axis=1)
    np.testing.assert_allclose(flat.T @ flat, in_space.T @ in_space, atol=1e-9)
    if direction is not TILTED:
        assert_in_place(source.export(tmp_path / "a.nii", roi))


def test_a_flipped_slice_keeps_its_place_in_the_plane(tmp_path):
    source = scan_of_places(tmp_path, DIRECTIONS["flipped"])
    with pytest.warns(HaarTVWarning, match="drops its axis"):
        image = sitk.ReadImage(source.export(tmp_path / "a.mha", "5,2:,10:"))
    assert (*image.GetOrigin(), *image.GetDirection()) == pytest.approx((7, -20.8, -1, 0, 0, -1))


def test_one_slice_of_a_patient_keeps_its_place_or_says_how(tmp_path):
    image = nibabel.Nifti1Image(
        np.zeros((4, 5), "i2"), nibabel.affines.from_matvec(np.eye(3), (1, 2, 30))
    )
    image.to_filename(path := tmp_path / "slice.nii")
    with pytest.warns(HaarTVWarning, match="no position along z.*--axes zyx"):
        haartv.wrap(path).export(tmp_path / "flat.nrrd")
    placed = haartv.wrap(path, axes="zyx").export(tmp_path / "placed.nrrd", ":,1:,2:")
    assert sitk.ReadImage(placed).GetOrigin() == (-3, -3, 30)


def test_two_nifti_files_that_itk_would_confuse_bring_a_warning(tmp_path):
    haartv.wrap(np.full(SHAPE, 1, "u1"), spacing=1).export(tmp_path / "a.nii")
    with pytest.warns(HaarTVWarning, match="a.nii lies in the same folder"):
        path = haartv.wrap(np.full(SHAPE, 2, "u1"), spacing=1).export(tmp_path / "a.nii.gz")
    assert (nibabel.load(path).dataobj[0, 0, 0], sitk.ReadImage(path)[0, 0, 0]) == (2, 1)


def test_nibabel_finds_a_shear_that_itk_would_not(tmp_path):
    with pytest.warns(HaarTVWarning, match="sheared.*nrrd"):
        path = scan_of_places(tmp_path, TILTED).export(tmp_path / "a.nii.gz", "3:,2:,5:")
    image = nibabel.load(path)
    in_ras = nibabel.affines.apply_affine(image.affine, np.moveaxis(np.indices(image.shape), 0, -1))
    np.testing.assert_allclose(image.get_fdata(), in_ras * [-1, -1, 1] @ SLOPES, atol=2e-3)
    assert image.header["qform_code"] == 0


@pytest.mark.parametrize(
    ("geometry", "name", "note"),
    [
        ({"spacing": (None, 0.25, 0.25), "unit": "um"}, "a.nrrd", "along z.*assumes 0.25 um"),
        ({"spacing": (None, 0.25, 0.25), "unit": "um"}, "a.ome.zarr", "along z"),
        ({"spacing": (None, 0.25, 0.25), "unit": "um"}, "a.tif", "along z.*ImageJ will assume 1"),
        ({}, "a.mha", "no voxel size.*1 mm"),
        ({"spacing": 1, "origin": (0, 0, 5)}, "a.vgi", "no place for the origin"),
        ({"spacing": 1e-5, "unit": "mm", "origin": (0, 0, 100.1)}, "a.nii", "moves this export"),
    ],
)
def test_what_is_assumed_or_lost_is_told(tmp_path, geometry, name, note):
    with pytest.warns(HaarTVWarning, match=note):
        haartv.wrap(np.zeros(SHAPE, "u1"), **geometry).export(tmp_path / name)


@pytest.mark.parametrize("direction", [*DIRECTIONS.values(), TILTED], ids=[*DIRECTIONS, "tilted"])
@pytest.mark.parametrize(
    ("roi", "level"), [("8:12,8:16,9:19", 0), ("8:12,8:16:2,9:19", 1), ("10,8:16,9:19", 0)]
)
def test_a_turned_region_lies_over_its_source(tmp_path, direction, roi, level):
    source = scan_of_places(tmp_path, direction)
    assert_in_place(source.export(tmp_path / "a.nrrd", roi, level, rotate=(30, -20, 75)))


def test_a_turned_region_is_what_itk_resamples_however_it_is_cut(tmp_path):
    voxels = np.random.default_rng(0).normal(100, 10, (70, 80, 90)).astype("f4")
    denoised = saved(tmp_path / "whole.mha", haartv.denoise(voxels, 9), DIRECTIONS["mirrored"])
    saved(tmp_path / "source.mha", voxels, DIRECTIONS["mirrored"])
    source, options = haartv.wrap(tmp_path / "source.mha"), {"lam": 9, "rotate": (30, 10, -5)}
    with pytest.warns(HaarTVWarning, match="outside the scan.*written as 0"):
        found = sitk.ReadImage(source.export(tmp_path / "a.nrrd", memory="1MB", **options))
    expected = sitk.GetArrayFromImage(sitk.Resample(denoised, found))
    assert 0.5 < np.mean(expected > 0) < 0.95
    np.testing.assert_allclose(sitk.GetArrayFromImage(found), expected, atol=1e-3)
    assert found.GetSpacing() == pytest.approx(denoised.GetSpacing())
    centres = [
        i.TransformContinuousIndexToPhysicalPoint((44.5, 39.5, 34.5)) for i in (found, denoised)
    ]
    assert centres[0] == pytest.approx(centres[1])


def test_turning_keeps_times_apart_and_takes_gradients_and_images(tmp_path):
    series = np.random.default_rng(0).integers(0, 99, (3, 4, 12, 12)).astype("u2")
    source = haartv.wrap(series, spacing=1)
    with pytest.warns(HaarTVWarning, match="flipped, turned"):
        turned = np.load(source.export(tmp_path / "a.npy", "1:", rotate=(90, 0, 0)))
        edges = source.export(tmp_path / "b.npy", 2, quantity="gradient", rotate=(90, 0, 0))
        image = haartv.wrap(series[0, 0]).export(tmp_path / "c.npy", rotate=(90, 0, 0))
    np.testing.assert_array_equal(turned, np.rot90(series[1:], 1, (2, 3)))
    np.testing.assert_allclose(np.load(edges), np.rot90(source.gradient_magnitude(2), 1, (1, 2)))
    np.testing.assert_array_equal(np.load(image), ndimage.rotate(series[0, 0], 90, order=0))
    with pytest.raises(HaarTVError, match="turns only about z"):
        haartv.wrap(series[0, 0]).export(tmp_path / "d.npy", rotate=(0, 5, 0))
