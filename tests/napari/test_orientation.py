"""Flipped, turned and tilted scans lie where they belong, and a patient is upright."""

import numpy as np
import pytest
import SimpleITK
from scipy.spatial.transform import Rotation

import haartv
from haartv.napari import wait
from haartv.napari.live.layer import layer_data, lies_as_stated
from haartv.napari.live.orientation import screen_flips, side_letters

SHAPE, SPACING, ORIGIN = (20, 30, 40), (2.0, 1.0, 0.8), (-100.0, 40.0, 250.0)
DIRECTIONS = {
    "axial": np.eye(3),
    "flipped": np.diag([-1, -1, 1]),
    "coronal": np.array([[0, -1, 0], [1, 0, 0], [0, 0, 1]]),
    "sagittal": np.array([[0, 0, 1], [0, -1, 0], [1, 0, 0]]),
    "turned": Rotation.from_euler("x", 12, degrees=True).as_matrix(),
    "tilted": np.array([[1, -0.25, 0], [0, 0.968, 0], [0, 0, 1]]),
    "oblique": Rotation.from_euler("xyz", (8, -10, 12), degrees=True).as_matrix() * (1, -1, -1),
}


def patient(direction):
    """A body with a bright spot that is to the left, to the front and up, and the spot's voxel."""
    affine = np.eye(4)
    affine[:3, :3], affine[:3, 3] = DIRECTIONS[direction] * SPACING, ORIGIN
    spot = np.divide(SHAPE, 2) + np.linalg.solve(affine[:3, :3], (8, -8, 8))
    spot = tuple(int(at) for at in np.round(spot))
    image = np.full(SHAPE, 60, np.uint8)
    image[tuple(slice(at - 1, at + 2) for at in spot)] = 255
    return haartv.wrap(image, affine=affine, unit="mm", frame="LPS"), spot


def add(viewer, volume):
    data, options, _ = layer_data(volume)
    return viewer.add_image(data, **{**options, "contrast_limits": (0, 255), "rendering": "mip"})


def letters(viewer):
    edges = ("top_center", "bottom_center", "middle_left", "middle_right")
    return [viewer.canvas.overlays[f"haartv_{edge}"].text[:1] for edge in edges]


def sides_of_the_spot(user):
    """The letters at the two edges that the white spot is nearest to, by the canvas's pixels."""
    darkest_channel = user.screenshot().min(axis=2)
    spot = np.argwhere(darkest_channel > 150).mean(axis=0)
    body = np.argwhere(darkest_channel > 50).mean(axis=0)
    top, bottom, left, right = letters(user.viewer)
    return {top if spot[0] < body[0] else bottom, left if spot[1] < body[1] else right}


def test_a_patient_is_upright_and_the_letters_are_true(user):
    viewer, usual = user.viewer, user.viewer.scene.camera.orientation
    user.dock()
    user.canvas.setMaximumSize(240, 240)
    for direction in ("flipped", "coronal", "sagittal", "oblique"):
        volume, spot = patient(direction)
        layer = add(viewer, volume)
        wait(viewer)
        assert letters(viewer)[0] in "SA", direction
        for _ in range(3):
            viewer.dims.point = layer.data_to_world(spot)
            assert sides_of_the_spot(user) < set("LAS"), direction
            assert "I" not in letters(viewer)[0]
            own_slice = np.take(volume.read(), spot[viewer.dims.order[0]], viewer.dims.order[0])
            assert user.shown(layer).sum() == own_slice.sum()
            viewer.dims.roll()
        viewer.dims.ndisplay = 3
        viewer.reset_view(reset_camera_angle=False)
        assert letters(viewer) == list("SIRL"), direction
        assert sides_of_the_spot(user) == set("SL"), direction
        viewer.dims.ndisplay, viewer.dims.order = 2, (0, 1, 2)
        viewer.scene.camera.angles = (0, 0, 0)
        viewer.layers.clear()
        assert letters(viewer) == [""] * 4 and viewer.scene.camera.orientation == usual


@pytest.mark.parametrize("direction", DIRECTIONS)
def test_every_layer_is_at_its_true_place_in_3d_and_over_the_scan_in_2d(bench, settle, direction):
    volume, spot = patient(direction)
    viewer, layer = bench.viewer, add(bench.viewer, volume)
    bench.current.change(roi=tuple((at, at + 2) for at in spot))
    bench.current.gradient.enable()
    settle()
    for ndisplay, order in ((3, (0, 1, 2)), (2, (0, 1, 2)), (2, (2, 0, 1)), (3, (2, 0, 1))):
        viewer.dims.ndisplay, viewer.dims.order = ndisplay, order
        settle()
        there = layer.data_to_world(spot)
        np.testing.assert_allclose(bench.current.gradient.layer.data_to_world(spot), there)
        assert lies_as_stated(layer, volume.grid)
        if ndisplay == 3 or direction in ("axial", "flipped"):
            np.testing.assert_allclose(there, (volume.affine @ (*spot, 1))[:3])
        if ndisplay == 2:
            assert viewer.dims.nsteps[order[0]] == SHAPE[order[0]]


def test_a_crop_of_an_oblique_scan_opens_over_it(bench, tmp_path):
    volume, _ = patient("oblique")
    crop = haartv.wrap(volume.export(tmp_path / "crop.nrrd", np.s_[3:9, 5:20, 7:30]))
    whole, part = add(bench.viewer, volume), add(bench.viewer, crop)
    np.testing.assert_allclose(part.data_to_world((1, 1, 1)), whole.data_to_world((4, 6, 8)))


@pytest.mark.parametrize(
    "placed",
    [
        {"scale": (2, -1, -0.5), "translate": (5, 6, 7)},
        {"rotate": 30, "scale": (3, 2, 1)},
        {"affine": [[1, 0, 0, 4], [0, 0.9, 0.3, -2], [0, 0, -1, 9], [0, 0, 0, 1]]},
    ],
)
def test_an_ordinary_layers_transform_reaches_its_export(bench, tmp_path, placed):
    layer = bench.viewer.add_image(np.ones(SHAPE, np.uint8), units="mm", **placed)
    path = bench.current.volume.export(tmp_path / "a.nrrd", np.s_[1:, 2:, 3:])
    point = SimpleITK.ReadImage(path).TransformIndexToPhysicalPoint((6, 5, 4))
    np.testing.assert_allclose(point[::-1], layer.data_to_world((5, 7, 9)), atol=1e-6)


def test_a_copy_that_is_shown_face_on_keeps_its_true_place(bench):
    volume, _ = patient("oblique")
    state = add(bench.viewer, volume).as_layer_data_tuple()[1]
    bench.viewer.add_image(volume.read(), **{**state, "multiscale": False})
    assert bench.current.volume is not volume and bench.current.volume.grid.frame == "LPS"
    np.testing.assert_allclose(bench.current.volume.affine, volume.affine, atol=1e-9)


def test_a_section_of_a_coronal_scan_has_the_head_up():
    grid = patient("coronal")[0].grid
    assert screen_flips(grid, (1, 2)) == (False, False) and side_letters(grid, (0, -1, 0)) == "S"
    assert screen_flips(patient("axial")[0].grid, (0, 2)) == (True, False)


def test_a_second_scan_is_brought_into_sight(user, store, voxels, tmp_path, messages):
    user.open(store)
    far = haartv.compress(
        voxels, tmp_path / "far.haartv", spacing=0.3, unit="mm", origin=(900,) * 3
    )
    second = user.open(far.path)
    np.testing.assert_array_equal(user.shown(second), voxels[18])
    assert user.screenshot().max() > 50 and "far" in messages[-1].message
    user.dock()
    user.choose("layers", "scan")
    np.testing.assert_array_equal(user.shown(user.viewer.layers["scan"]), voxels[18])


def test_the_widget_leads_to_an_ordinary_layer_that_is_out_of_sight(user, layer, voxels):
    far = user.viewer.add_image(voxels, translate=(900,) * 3, units="mm")
    user.wait_until(lambda: "out of sight" in user["hint"].text())
    user["layers"].activated.emit(user["layers"].currentIndex())
    np.testing.assert_array_equal(user.shown(far), voxels[18])
    assert "out of sight" not in user["hint"].text()


def test_a_scan_that_barely_shows_is_brought_into_sight_and_gets_no_patients_letters(user, voxels):
    viewer = user.viewer
    user.dock()
    head = add(viewer, patient("axial")[0])
    wait(viewer)
    assert letters(viewer) == list("APRL")
    corner = np.add(head.extent.world[1], (500, -3, -3))
    second = add(viewer, haartv.wrap(voxels, spacing=1, unit="mm", origin=tuple(corner)))
    wait(viewer)
    np.testing.assert_allclose(viewer.scene.camera.center[1:], second.extent.world.mean(0)[1:])
    assert letters(viewer) == [""] * 4
    user.choose("layers", head.name)
    assert letters(viewer) == list("APRL")


def test_a_tilted_scan_returns_to_its_slice(user):
    user.dock()
    user.canvas.setMaximumSize(240, 240)
    dims = user.viewer.dims
    volume, _ = patient("tilted")
    add(user.viewer, haartv.wrap(volume.read()[:4], affine=volume.affine, unit="mm"))
    dims.set_current_step(0, 2)
    for name, there, back in (("ndisplay", 3, 2), ("order", (2, 0, 1), (0, 1, 2))):
        for value in (there, back):
            setattr(dims, name, value)
            wait(user.viewer)
        assert dims.current_step[0] == 2, name
