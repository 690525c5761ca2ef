"""The overlays and the arrows."""

import numpy as np
import pytest

from haartv.napari.live import levels

SHAPE = (41, 73, 105)  # as in the `block_session` fixture
LAST = (31, 63, 95)  # the block's last voxel; there napari would round to the next cell


def test_arrows_point_up_the_slope_and_stay_inside(bench, settle):
    _, y, x = np.indices((5, 201, 301))
    layer = bench.viewer.add_image(3.0 * (0.5 * y) + 4.0 * (0.2 * x), scale=(1, 0.5, 0.2))
    ranges = bench.viewer.dims.range
    bench.current.arrows.enable()
    settle()
    arrows = bench.current.arrows.layer.data
    assert 200 < len(arrows) <= 26**2
    inner = arrows[(arrows[:, 0, 1] < 199) & (arrows[:, 0, 2] < 299), 1] * layer.scale
    np.testing.assert_allclose(inner[:, 1] / inner[:, 2], 3 / 4, rtol=1e-3)
    np.testing.assert_allclose(bench.viewer.dims.range, ranges, atol=1e-4)


@pytest.mark.parametrize("ndisplay", [2, 3])
def test_the_gradient_lies_on_the_cells_that_an_edge_cuts(user, settle, monkeypatch, ndisplay):
    monkeypatch.setattr(levels, "_OVERVIEW_CELLS", 1000)
    image = np.zeros(SHAPE, np.uint8)
    image[:, 43:61, 67:93] = 255
    user.viewer.add_image(image, scale=(0.05, 0.03, 0.02), translate=(3.3, -7, 11))
    session = user.dock().bench.current
    session.gradient.enable()
    session.gradient.layer.interpolation3d = "nearest"
    session.gradient.adjust(0.0, 0.2)
    session.arrows.enable()
    user.look_along((0, 1, 2), LAST)
    settle()
    tails = session.arrows.layer.data[:, 0]
    assert {*tails[:, 0]} == {31}
    np.testing.assert_array_equal(
        [tails.min(0)[1:], tails.max(0)[1:]], [(42.5, 66.5), (60.5, 92.5)]
    )
    user.look_along((0, 1, 2), LAST, ndisplay)
    edges = user.corners(session.anchor, ((0, 1), (43, 61), (67, 93)))
    np.testing.assert_allclose(user.drawn(session.arrows.layer), edges, atol=6)
    for level, cell in enumerate((2, 2, 4, 8)):
        session.gradient.layer.locked_data_level = level
        cells = [(a // cell * cell, -(-b // cell) * cell) for a, b in ((0, 1), (43, 61), (67, 93))]
        expected = user.corners(session.anchor, cells)
        np.testing.assert_allclose(user.drawn(session.gradient.layer), expected, atol=1.5)
