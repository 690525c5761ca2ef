"""The region: its controls, the drawing tool and its outline."""

import numpy as np
import pytest
from qtpy.QtCore import Qt
from qtpy.QtTest import QTest

from haartv.errors import HaarTVError

SHAPE = (41, 73, 105)  # as in the `block_session` fixture
BLOCK = ((24, 32), (48, 64), (64, 96))  # the bright block of `block_session`
LAST = (31, 63, 95)  # the block's last voxel; there napari would round to the next cell


def test_an_empty_region_is_refused(session):
    with pytest.raises(HaarTVError, match="empty"):
        session.change(roi=((4, 4), (0, 9), (0, 9)))
    assert session.recipe.roi == ((0, 37), (0, 75), (0, 91))


def test_escape_puts_the_drawing_tool_away_and_frees_the_key(user, layer):
    user.click("region_fold")
    for focused in (user.canvas, user["roi_draw"]):
        user.click("roi_draw")
        assert user["roi_draw"].isChecked()
        QTest.keyClick(focused, Qt.Key.Key_Escape)
        assert not user["roi_draw"].isChecked()
    pressed = []
    user.viewer.bind_key("Escape", lambda _: pressed.append(True))
    user.click("roi_draw", "roi_draw")
    QTest.keyClick(user.canvas, Qt.Key.Key_Escape)
    assert pressed == [True]


def test_the_region_from_the_view(user, layer):
    camera = user.viewer.scene.camera
    camera.center, camera.zoom = layer.data_to_world((0, 40, 50)), 150
    user.click("region_fold", "roi_from_view")
    _, (top, bottom), (left, right) = user.session.recipe.roi
    voxel = np.multiply(layer.scale[:0:-1], camera.zoom)
    corner = np.array([user.canvas.width(), user.canvas.height()])
    assert (np.abs(user.on_canvas(layer, (0, top, left))) <= voxel / 2 + 1).all()
    assert (
        np.abs(user.on_canvas(layer, (0, bottom - 1, right - 1)) - corner) <= voxel / 2 + 1
    ).all()


@pytest.mark.parametrize(("order", "ndisplay"), [((0, 1, 2), 2), ((2, 1, 0), 2), ((0, 1, 2), 3)])
def test_every_level_lies_inside_the_outline(user, block_session, order, ndisplay):
    block_session.change(roi=BLOCK)
    user.look_along(order, LAST, ndisplay)
    expected = user.corners(block_session.image, BLOCK)
    np.testing.assert_allclose(user.drawn(block_session.outline.layer), expected, atol=2)
    for level in range(4):
        block_session.image.locked_data_level = level
        np.testing.assert_allclose(user.drawn(block_session.image), expected, atol=1.5)


def test_the_outline_shows_on_the_regions_slices_only(user, block_session):
    block_session.change(roi=((7, 8), *BLOCK[1:]))
    steps = user.viewer.dims.nsteps
    assert steps == SHAPE
    for z in (6, 7, 8):
        user.viewer.dims.set_current_step(0, z)
        assert (user.screenshot().max() > 100) == (z == 7)
