"""Every voxel is at the physical point where SimpleITK puts it."""

import json

import mrcfile
import nibabel
import nrrd
import numpy as np
import pytest
import SimpleITK
import tifffile
import zarr
from formats.readers.headers import HEADERS, write_data
from formats.readers.scans import noise
from formats.readers.test_dicom import save
from scipy.spatial.transform import Rotation

from haartv.errors import HaarTVWarning
from haartv.formats import open_source
from haartv.geometry.boxes import whole

VOXELS = noise((6, 7, 9), "int16")
SPACING, ORIGIN = (0.25, 0.5, 1.5), (10.0, -20.0, 30.0)  # x, y, z, as are all points here
DIRECTIONS = {
    "plain": np.eye(3),
    "flipped": np.diag([-1.0, -1, 1]),
    "mirrored": np.diag([1.0, 1, -1]),
    "coronal": np.array([[1.0, 0, 0], [0, 0, 1], [0, -1, 0]]),
    "oblique": Rotation.from_euler("xyz", [20, -35, 50], degrees=True).as_matrix(),
}
CORNERS = [(0, 0, 0), (8, 0, 0), (0, 6, 0), (0, 0, 5)]


def point(grid, index):
    return (grid.affine @ [*index[::-1], 1])[2::-1]


def assert_as_in_itk(path, image=None, frame="LPS"):
    image, source = image or SimpleITK.ReadImage(path), open_source(path)
    np.testing.assert_array_equal(
        source.read(whole(source.grid.shape)), SimpleITK.GetArrayFromImage(image)
    )
    for index in CORNERS:
        expected = image.TransformIndexToPhysicalPoint(index)
        assert point(source.grid, index) == pytest.approx(expected, abs=1e-4)
    assert source.grid.spacing == pytest.approx(image.GetSpacing()[::-1])
    assert source.grid.frame == frame


def affine_of(direction):
    matrix = np.eye(4)
    matrix[:3, :3], matrix[:3, 3] = direction * SPACING, ORIGIN
    return matrix


@pytest.mark.parametrize("suffix", [".nrrd", ".mha", ".nii.gz", ".hdr", ".h5"])
@pytest.mark.parametrize("name", DIRECTIONS)
def test_what_itk_writes(tmp_path, name, suffix):
    image = SimpleITK.GetImageFromArray(VOXELS)
    image.SetSpacing(SPACING)
    image.SetOrigin(ORIGIN)
    image.SetDirection(DIRECTIONS[name].ravel())
    SimpleITK.WriteImage(image, path := tmp_path / f"a{suffix}")
    assert_as_in_itk(path, image)


@pytest.mark.parametrize("form", ["qform", "sform"])
@pytest.mark.parametrize("name", DIRECTIONS)
def test_nifti_with_one_matrix(tmp_path, name, form):
    image = nibabel.Nifti1Image(VOXELS.T, None)
    image.header.set_zooms(SPACING)
    getattr(image, f"set_{form}")(affine_of(DIRECTIONS[name]), 1)
    image.to_filename(path := tmp_path / "a.nii")
    assert_as_in_itk(path)


@pytest.mark.parametrize(("code", "used"), [(1, "sform"), (2, "qform")])
def test_nifti_whose_matrices_differ(tmp_path, code, used):
    image = nibabel.Nifti1Image(VOXELS.T, None)
    image.set_qform(affine_of(DIRECTIONS["coronal"]), 1)
    image.set_sform(affine_of(DIRECTIONS["oblique"]), code)
    image.to_filename(path := tmp_path / "a.nii")
    with pytest.warns(HaarTVWarning, match=f"The {used} is used"):
        assert_as_in_itk(path)


def test_nifti_whose_sform_has_another_voxel_size(tmp_path):
    image = nibabel.Nifti1Image(VOXELS.T, None)
    image.header.set_sform(np.diag([0.02, 0.02, 0.05, 1]), 1)
    image.to_filename(path := tmp_path / "a.nii")
    with pytest.warns(HaarTVWarning, match="pixdim"):
        assert open_source(path).grid.spacing == (0.05, 0.02, 0.02)


def test_nifti_without_a_matrix_has_no_frame(tmp_path):
    nibabel.Nifti1Image(VOXELS.T, None).to_filename(path := tmp_path / "a.nii")
    assert_as_in_itk(path, frame=None)


@pytest.mark.parametrize("orient", [0, 2])
def test_analyze(tmp_path, orient):
    image = nibabel.AnalyzeImage(VOXELS.T, None)
    image.header.set_zooms(SPACING)
    image.header["orient"] = bytes([orient])
    image.to_filename(path := tmp_path / "a.img")
    assert_as_in_itk(path, frame=None)


@pytest.mark.parametrize(
    "space", ["right-anterior-superior", "LAS", "left-posterior-superior", "scanner-xyz"]
)
def test_nrrd_spaces(tmp_path, space):
    steps = (DIRECTIONS["oblique"] * SPACING).T
    header = {"space": space, "space directions": steps, "space origin": ORIGIN}
    nrrd.write(str(path := tmp_path / "a.nrrd"), VOXELS, header, index_order="C")
    assert_as_in_itk(path, frame=None if space == "scanner-xyz" else "LPS")


def test_a_negative_voxel_size_is_a_flip(tmp_path):
    header = "NDims = 3\nDimSize = 9 7 6\nElementSpacing = 1 -2 3\nElementType = MET_SHORT\n"
    (path := tmp_path / "a.mha").write_bytes(
        f"{header}ElementDataFile = LOCAL\n".encode() + VOXELS.tobytes()
    )
    assert_as_in_itk(path, frame=None)


def write_dicom(folder, matrix):
    orientation = (matrix[:3, :2] / SPACING[:2]).T.ravel().round(8).tolist()
    for z, plane in enumerate(VOXELS):
        position = (matrix @ [0, 0, z, 1])[:3].round(6).tolist()
        tags = {"ImageOrientationPatient": orientation, "ImagePositionPatient": position}
        save(folder / f"{z}.dcm", plane, InstanceNumber=z + 1, **tags)


@pytest.mark.parametrize("name", DIRECTIONS)
def test_dicom(tmp_path, name):
    write_dicom(tmp_path, affine_of(DIRECTIONS[name]))
    names = SimpleITK.ImageSeriesReader.GetGDCMSeriesFileNames(tmp_path)
    assert_as_in_itk(tmp_path, SimpleITK.ReadImage(names))


def test_a_tilted_gantry_shears(tmp_path):
    matrix = affine_of(Rotation.from_euler("x", -20, degrees=True).as_matrix())
    matrix[:3, 2] = (0, 0, 1.5)
    write_dicom(tmp_path, matrix)
    grid = open_source(tmp_path).grid
    assert grid.spacing == pytest.approx(SPACING[::-1])
    for x, y, z in CORNERS:  # ITK would drop the shear of the series, so ask it about each slice
        expected = SimpleITK.ReadImage(tmp_path / f"{z}.dcm").TransformIndexToPhysicalPoint(
            (x, y, 0)
        )
        assert point(grid, (x, y, z)) == pytest.approx(expected, abs=1e-5)


def test_one_coronal_slice_is_not_shown_as_an_axial_one(tmp_path):
    write_dicom(tmp_path, affine_of(DIRECTIONS["coronal"]))
    with pytest.warns(HaarTVWarning, match=r"without its position.*--axes zyx"):
        grid = open_source(tmp_path / "0.dcm").grid
    assert (grid.frame, grid.direction, grid.spacing) == (None, None, (0.5, 0.25))


@pytest.mark.parametrize("name", ["plain", "flipped", "coronal", "oblique"])
def test_one_slice_keeps_its_place_as_a_volume(tmp_path, name):
    write_dicom(tmp_path, affine := affine_of(DIRECTIONS[name]))
    nibabel.Nifti1Image(VOXELS[0].T, np.diag([-1, -1, 1, 1]) @ affine).to_filename(
        tmp_path / "a.nii"
    )
    header = {"space": "LPS", "space directions": affine[:3, :2].T, "space origin": ORIGIN}
    nrrd.write(str(tmp_path / "a.nrrd"), VOXELS[0].T, header)
    for file in ("0.dcm", "a.nii", "a.nrrd"):
        source = open_source(tmp_path / file, axes="zyx")
        np.testing.assert_array_equal(source.read(((0, 1), (2, 7), (0, 4))), VOXELS[:1, 2:, :4])
        for index in CORNERS[:3]:
            assert point(source.grid, index) == pytest.approx(affine[:3] @ [*index, 1], abs=1e-4)
        assert source.grid.direction_matrix[::-1, 0] == pytest.approx(
            DIRECTIONS[name][:, 2], abs=1e-5
        )


def test_an_ome_tiff_whose_planes_run_downwards(tmp_path):
    planes = {"PositionZ": [30 - 1.5 * z for z in range(6)], "PositionZUnit": ["µm"] * 6}
    metadata = {"axes": "ZYX", "PhysicalSizeZ": 1.5, "Plane": planes}
    tifffile.imwrite(path := tmp_path / "a.ome.tif", VOXELS, metadata=metadata)
    assert point(open_source(path).grid, (0, 0, 5))[2] == planes["PositionZ"][5]


def test_a_turned_vgi_scene_is_told(tmp_path):
    write_data(tmp_path)
    path, text = tmp_path / "scan.vgi", HEADERS["scan.vgi"][0]
    path.write_text(text.replace("[geometry]", "[geometry]\nrotate = 1 0 0 0 1 0 0 0 1"), "utf-8")
    open_source(path)
    path.write_text(text.replace("[geometry]", "[geometry]\nrotate = 0 1 0 -1 0 0 0 0 1"), "utf-8")
    with pytest.warns(HaarTVWarning, match="'rotate'. That is not applied"):
        assert open_source(path).grid.direction is None


def test_a_mirrored_vgi_volume_is_told(tmp_path):
    write_data(tmp_path)
    path, text = tmp_path / "scan.vgi", HEADERS["scan.vgi"][0]
    path.write_text(text.replace("[file1]", "mirror = 0 0 0 0\n[file1]"), "utf-8")
    open_source(path)
    path.write_text(text.replace("[file1]", "mirror = 0 1 0 0\n[file1]"), "utf-8")
    with pytest.warns(HaarTVWarning, match="'mirror'. That is not applied"):
        open_source(path)


def test_mrc_with_a_skewed_cell(tmp_path):
    with mrcfile.new(path := tmp_path / "a.mrc", VOXELS) as file:
        file.voxel_size, file.header.cellb = SPACING, (80, 100, 120)
    c, b, a = open_source(path).grid.direction_matrix.T
    assert np.degrees(np.arccos([b @ c, a @ c, a @ b])) == pytest.approx([80, 100, 120])


def write_ome_zarr(path, multiscale, version, voxels=VOXELS):
    attributes = {"ome": {"version": version, "multiscales": [multiscale]}}
    zarr.open_group(path, attributes=json.loads(json.dumps(attributes))).create_array(
        "s0", data=voxels
    )
    return open_source(path).grid


def system(name, letters="zyx"):
    axes = [
        {"name": a, "type": "channel" if a == "c" else "space", "unit": "micrometer"}
        for a in letters
    ]
    return {"name": name, "axes": axes}


def version_06(scale, translation, letters="zyx"):
    steps = [{"type": "scale", "scale": scale}, {"type": "translation", "translation": translation}]
    ends = {"input": {"path": "s0"}, "output": {"name": "own"}}
    sequence = {"type": "sequence", "transformations": steps, **ends}
    datasets = [{"path": "s0", "coordinateTransformations": [sequence]}]
    return {
        "coordinateSystems": [system("world", letters), system("own", letters)],
        "datasets": datasets,
    }


def test_ome_zarr_06_and_later(tmp_path):
    multiscale, voxels = version_06([1, 2, 0.5, 0.5], [0, 10, 20, 30], "czyx"), noise((2, 6, 8, 10))
    grid = write_ome_zarr(tmp_path / "a", multiscale, "0.6rc0", voxels)
    assert (grid.axes, grid.spacing, grid.unit) == ("czyx", (2, 0.5, 0.5), "um")
    assert (grid.origin, grid.direction) == ((10, 20, 30), None)
    with pytest.warns(HaarTVWarning, match="OME-Zarr 1.0"):
        assert write_ome_zarr(tmp_path / "b", multiscale, "1.0", voxels) == grid


def test_ome_zarr_rotations_and_what_no_matrix_holds(tmp_path):
    multiscale, turn = version_06([2, 1, 0.5], [1, 2, 3]), DIRECTIONS["oblique"]
    further = {"type": "rotation", "rotation": turn.tolist(), "input": "own", "output": "world"}
    multiscale["coordinateTransformations"] = [further]
    grid = write_ome_zarr(tmp_path / "a", multiscale, "0.6")
    assert grid.affine[:3] == pytest.approx(turn @ [[2, 0, 0, 1], [0, 1, 0, 2], [0, 0, 0.5, 3]])
    further["type"] = "displacements"
    with pytest.warns(HaarTVWarning, match="displacements"):
        assert write_ome_zarr(tmp_path / "b", multiscale, "0.6").spacing == (2, 1, 0.5)


def test_ome_zarr_with_anatomical_axes(tmp_path):
    multiscale = version_06([2, 1, 0.5], [1, 2, 3])
    sides = ("anterior-to-posterior", "superior-to-inferior", "left-to-right")
    for axis, side in zip(multiscale["coordinateSystems"][1]["axes"], sides, strict=True):
        axis["orientation"] = {"type": "anatomical", "value": side}
    grid = write_ome_zarr(tmp_path, multiscale, "0.6")
    assert grid.frame == "LPS"
    assert point(grid, (2, 1, 1)) == pytest.approx((-4, 3, -3))


@pytest.mark.parametrize("is_folder", [False, True])
def test_a_tiff_that_is_stored_bottom_up_lies_where_itk_shows_it(tmp_path, is_folder):
    tags = {"resolution": (40, 20), "resolutionunit": "CENTIMETER", "photometric": "minisblack"}
    tags["extratags"] = [(274, "H", 1, 4, False)]
    tifffile.imwrite(path := tmp_path / "a.tif", VOXELS, **tags)
    image = SimpleITK.ReadImage(path)
    if is_folder:
        (path := tmp_path / "slices").mkdir()
        for z, plane in enumerate(VOXELS):
            tifffile.imwrite(path / f"{z}.tif", plane, **tags)
    source = open_source(path)
    np.testing.assert_array_equal(source.read(whole(VOXELS.shape)), VOXELS)
    for x, y, _ in CORNERS:
        index = image.TransformPhysicalPointToIndex(point(source.grid, (x, y, 0)))
        assert image[index] == VOXELS[0, y, x]


def test_a_tiff_with_a_quarter_turn_is_told(tmp_path):
    tifffile.imwrite(path := tmp_path / "a.tif", VOXELS[0], extratags=[(274, "H", 1, 6, False)])
    with pytest.warns(HaarTVWarning, match="rows are to be shown as columns"):
        assert open_source(path).grid.direction is None


def test_nrrd_with_a_unit_for_each_coordinate(tmp_path):
    header = {"space": "LPS", "space units": ["mm", "um", "cm"], "space origin": [1, 2000, 0.3]}
    header["space directions"] = np.diag([0.25, 500, 0.15])
    nrrd.write(str(path := tmp_path / "a.nrrd"), VOXELS.T, header)
    grid = open_source(path).grid
    assert grid.unit == "mm"
    assert (*grid.spacing, *grid.origin) == pytest.approx((*SPACING[::-1], 3, 2, 1))
