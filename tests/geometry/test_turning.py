import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from haartv import HaarTVError
from haartv.geometry import turning
from haartv.geometry.grid import Grid

ANGLES = st.tuples(*[st.floats(-400, 400) | st.sampled_from([90.0, -90.0, 180.0])] * 3)
BOX = ((2, 9), (10, 30), (5, 17))
DIRECTIONS = {
    "plain": None,
    "mirrored": np.diag([1, -1, 1]),
    "oblique": Rotation.from_rotvec([0.3, -1.1, 0.6]).as_matrix(),
    "sheared": [[1, 0.3, 0], [0, 1, 0], [0, 0, 1]],
}


def grid_with(direction):
    return Grid((20, 40, 30), "u2", "", (2.5, 0.5, 0.7), "mm", (9, -4, 1), direction)


@given(ANGLES)
def test_the_rotation_is_scipys_and_its_angles_can_be_read_back(angles):
    turn = turning.rotation(angles)
    in_xyz = Rotation.from_euler("ZYX", angles, degrees=True).as_matrix()
    np.testing.assert_allclose(turn, in_xyz[::-1, ::-1], atol=1e-12)
    np.testing.assert_allclose(turning.rotation(turning.angles_of(turn)), turn, atol=1e-6)


@pytest.mark.parametrize("kind", DIRECTIONS)
def test_the_region_turns_rigidly_about_its_centre(kind):
    grid = grid_with(DIRECTIONS[kind])
    matrix = turning.turned_matrix(grid, BOX, (20, -35, 50))
    np.testing.assert_allclose(matrix @ (3, 9.5, 5.5, 1), (5, 19.5, 10.5, 1))
    steps = (grid.affine @ matrix)[:3, :3]
    sizes = (2.5 / np.hypot(1, 0.3) if kind == "sheared" else 2.5, 0.5, 0.7)
    np.testing.assert_allclose(steps.T @ steps, np.diag(sizes) ** 2, atol=1e-9)
    assert np.linalg.det(steps) == pytest.approx(np.linalg.det(grid.affine))


@pytest.mark.parametrize("kind", DIRECTIONS)
def test_a_turn_about_z_stays_in_the_scans_slices(kind):
    matrix = turning.turned_matrix(grid_with(DIRECTIONS[kind]), BOX, (33, 0, 0))
    assert matrix[0].tolist() == [1, 0, 0, 2]


def test_a_quarter_turn_meets_the_voxels_and_a_cell_is_the_middle_of_its_voxels():
    grid = Grid((8, 8), "u2", spacing=0.1)
    matrix = turning.turned_matrix(grid, ((0, 8), (0, 8)), (90, 0, 0))
    assert (matrix @ (0, 0, 0, 1)).tolist() == [0, 0, 7, 1]
    coarse = turning.turned_matrix(grid, ((0, 8), (0, 8)), (90, 0, 0), level=2)
    np.testing.assert_allclose(coarse @ (0, 1, 0, 1), matrix @ (0, 5.5, 1.5, 1))


@pytest.mark.parametrize("rotate", [30, (1, 2), "123", (0, np.nan, 0), (0, "a", 0), (1, 2, 3, 4)])
def test_bad_angles_are_refused(rotate):
    with pytest.raises(HaarTVError, match="three finite angles"):
        turning.check_angles(rotate)


def test_an_image_turns_only_about_z():
    assert turning.check_angles([30, 0, 0], 2) == (30, 0, 0)
    with pytest.raises(HaarTVError, match="only about z"):
        turning.check_angles((0, 5, 0), 2)
