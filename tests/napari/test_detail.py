"""The detail in 3D."""

import numpy as np
import pytest

from haartv.napari.live.pictures import Picture

ROI = ((3, 30), (11, 60), (5, 78))
REGION = np.s_[3:30, 11:60, 5:78]
BLOCK = ((24, 32), (48, 64), (64, 96))  # the bright block of `block_session`
LAST = (31, 63, 95)  # the block's last voxel; there napari would round to the next cell


@pytest.mark.parametrize(("budget", "level"), [(10**6, 0), (10**5, 1), (10**4, 2)])
def test_the_region_in_3d_is_as_fine_as_the_budget_allows(session, settle, budget, level):
    session.detail.choose(Picture.VOXELS, budget)
    session.change(roi=ROI)
    session.detail.enable()
    session.change(lam=900)
    settle()
    expected = session.volume.read(REGION, level, lam=900)
    np.testing.assert_allclose(session.detail.layer.data, expected, atol=0.1)
    assert expected.nbytes <= budget
    assert ("full resolution" in session.detail.status) == (level == 0)
    middle = session.image.data_to_world(np.mean(ROI, axis=1) - 0.5)
    np.testing.assert_allclose(session.viewer.scene.camera.center, middle, atol=1)
    session.detail.enable(False)
    assert session.image.opacity == 1 and session.viewer.dims.ndisplay == 2


def test_the_region_in_3d_returns_to_the_slice(user, store):
    user.dock()
    user.open(store)
    user.click("inspect_fold")
    dims, camera = user.viewer.dims, user.viewer.scene.camera
    dims.set_current_step(0, 5)
    camera.zoom *= 3
    camera.center = np.add(camera.center, (0, 2, 3))
    before = (*dims.point, *camera.center[1:], camera.zoom)
    user.click("detail", "detail")
    assert (*dims.point, *camera.center[1:], camera.zoom) == pytest.approx(before)


@pytest.mark.parametrize("budget", [10**7, 10**4])
def test_the_region_in_3d_lies_in_the_overview(user, block_session, settle, budget):
    block_session.change(roi=((21, 37), (41, 70), (59, 103)))
    block_session.detail.choose(Picture.VOXELS, budget)
    block_session.detail.enable()
    user.look_along((0, 1, 2), LAST, 3)
    settle()
    block_session.detail.layer.rendering, block_session.detail.layer.interpolation3d = (
        "mip",
        "nearest",
    )
    expected = user.corners(block_session.image, BLOCK)
    np.testing.assert_allclose(user.drawn(block_session.detail.layer), expected, atol=1.5)
