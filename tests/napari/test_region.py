"""The region: its controls, the drawing tool and its outline."""

import numpy as np
import pytest
from qtpy.QtCore import Qt
from qtpy.QtTest import QTest

from haartv.errors import HaarTVError

SHAPE = (41, 73, 105)  # as in the `block_session` fixture
BLOCK = ((24, 32), (48, 64), (64, 96))  # the bright block of `block_session`
LAST = (31, 63, 95)  # the block's last voxel; there napari would round to the next cell


def outline_corners(user):
    """The corners (x, y) of the long yellow lines on the canvas, without handles and caption."""
    yellow = np.abs(user.screenshot() - (255, 194, 51)).max(2) < 30
    rows, columns = (
        np.flatnonzero(counts > 0.8 * counts.max()) for counts in (yellow.sum(1), yellow.sum(0))
    )
    return np.array([(columns.min(), rows.min()), (columns.max(), rows.max())]) + 0.5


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
    block_session.image.visible = False
    np.testing.assert_allclose(outline_corners(user), expected, atol=2)
    block_session.outline.choose(hidden=True)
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


def test_handles_resize_the_region_and_its_line_moves_it(user, layer):
    user.click("region_fold")
    assert user["roi_size"].text() == "18.5 × 18.75 × 18.2 mm"
    centre = user.viewer.scene.camera.center

    def drag(start, end):
        user.drag(user.canvas, *(user.on_canvas(layer, (18, *at)) for at in (start, end, end)))
        return user.session.recipe.roi

    assert drag((-0.5, -0.5), (19.5, 29.5)) == ((0, 37), (20, 75), (30, 91))
    assert drag((47, 90.5), (40, 70.5)) == ((0, 37), (20, 75), (30, 71))
    assert drag((19.5, 40), (9.5, 85)) == ((0, 37), (10, 65), (50, 91))  # stops at the border
    assert (
        user["roi_size"].text() == user.session.outline.drawing.caption == "18.5 × 13.75 × 8.2 mm"
    )
    assert user.viewer.scene.camera.center == centre
    assert list(user.viewer.layers) == [layer]  # so no other plugin lists the outline
    user.click("roi_outline")
    assert not user.session.outline.drawing.lines
