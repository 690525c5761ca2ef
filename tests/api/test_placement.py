"""Geometry that the caller states. Each test follows one voxel to its place in the world."""

import pickle

import numpy as np
import pytest
import tifffile
from scipy.spatial.transform import Rotation

import haartv

VOXELS = np.zeros((4, 5, 6), np.uint8)
VOXEL = np.array([1, 2, 3])
TURN = Rotation.from_euler("xyz", (20, 30, 40), degrees=True).as_matrix() * (1, -1, 1)
SPACING, ORIGIN = np.array([3, 2, 0.5]), np.array([10, -20, 30])


def placed(direction):
    affine = np.eye(4)
    affine[:3, :3], affine[:3, 3] = direction * SPACING, ORIGIN
    return haartv.wrap(VOXELS, affine=affine, unit="mm", frame="LPS")


def place_of(volume, voxel=VOXEL):
    return (volume.affine @ (*voxel, 1))[:3]


@pytest.mark.parametrize(
    ("stated", "spacing", "origin"),
    [
        ({}, SPACING, ORIGIN),
        ({"axes": "zyx"}, SPACING, ORIGIN),
        ({"unit": "um"}, SPACING, ORIGIN),
        ({"spacing": 7}, 7, ORIGIN),
        ({"spacing": 7, "unit": "um"}, 7, 1000 * ORIGIN),
        ({"origin": (1, 2, 3)}, SPACING, (1, 2, 3)),
    ],
)
def test_overruling_one_part_keeps_the_direction(stated, spacing, origin):
    volume = haartv.wrap(placed(TURN), **stated)
    np.testing.assert_allclose(place_of(volume), TURN @ (VOXEL * spacing) + origin)
    assert volume.info()["frame"] == "LPS"
    np.testing.assert_array_equal(volume.info()["affine"], volume.affine)


def test_slices_that_become_a_time_series_and_back_keep_their_plane():
    in_plane = np.array([[1, 0, 0], [0, 0, -1], [0, 1, 0]])
    series = haartv.wrap(placed(in_plane), axes="tyx")
    assert (series.spacing, series.unit) == ((2, 0.5), "mm")
    np.testing.assert_allclose(place_of(series)[1:], (-21.5, 34))
    stack = haartv.wrap(series, axes="zyx")
    assert stack.spacing == (None, 2, 0.5)
    np.testing.assert_allclose(place_of(stack)[1:], (-21.5, 34))


def test_tilted_slices_as_images_lose_their_place_with_a_warning():
    with pytest.warns(haartv.HaarTVWarning, match="direction and origin are left out"):
        series = haartv.wrap(placed(TURN), axes="tyx")
    assert series.spacing == pytest.approx((2, 0.5))
    assert (series.grid.direction, series.grid.frame) == (None, None)


def test_an_origin_in_pixels_follows_the_voxel_size(tmp_path):
    metadata = {"axes": "ZYX", "xorigin": -8, "yorigin": -4, "zorigin": -2}
    tifffile.imwrite(tmp_path / "a.tif", VOXELS, imagej=True, metadata=metadata)
    assert haartv.wrap(tmp_path / "a.tif", spacing=0.5, unit="mm").origin == (1, 2, 4)


def test_a_store_with_another_voxel_size_is_still_a_store(piston_store):
    store, moved = haartv.open(piston_store), haartv.wrap(piston_store, spacing=1)
    assert (moved.is_store, moved.spacing, store.spacing[0]) == (True, (1, 1, 1), 0.25)
    assert pickle.loads(pickle.dumps(moved)).grid == moved.grid
    np.testing.assert_allclose(moved.gradient(level=3), store.gradient(level=3) / 4)


def test_an_image_takes_a_matrix_of_its_own_size():
    image = haartv.wrap(VOXELS[0], affine=[[0, 2, 5], [-3, 0, 7], [0, 0, 1]])
    np.testing.assert_allclose(place_of(image, (0, 1, 1)), (0, 7, 4))


@pytest.mark.parametrize(
    ("voxels", "stated", "message"),
    [
        (VOXELS, {"affine": np.eye(3)}, "4×4"),
        (VOXELS, {"affine": "flipped"}, "4×4"),
        (VOXELS, {"affine": np.ones((4, 4))}, "last row"),
        (VOXELS, {"affine": np.diag([1, np.nan, 1, 1])}, "finite"),
        (VOXELS, {"affine": np.diag([1, 0, 1, 1])}, "flattens"),
        (VOXELS, {"affine": np.eye(4), "spacing": 2}, "either affine"),
        (VOXELS[0], {"affine": np.eye(4)[[1, 0, 2, 3]]}, "out of its plane"),
        (VOXELS, {"frame": "RAS"}, "Unknown frame"),
        (VOXELS, {"axes": 3}, "Give text"),
    ],
)
def test_geometry_that_cannot_hold_is_refused(voxels, stated, message):
    with pytest.raises(haartv.HaarTVError, match=message):
        haartv.wrap(voxels, **stated)
