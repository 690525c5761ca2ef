"""Image, overlay, arrows, outline and 3D detail coincide, measured on the canvas's pixels."""

import numpy as np
import pytest

import haartv
from haartv.napari.live import levels
from haartv.napari.live.layer import layer_data
from haartv.napari.live.pictures import Picture

SHAPE = (41, 73, 105)  # one past a multiple of 8, where rounding would stretch a level the most
BLOCK = ((24, 32), (48, 64), (64, 96))  # near the far corner, on the cells of every level


@pytest.fixture
def session(user, monkeypatch):
    monkeypatch.setattr(levels, "_OVERVIEW_CELLS", 1000)
    image = np.zeros(SHAPE, np.uint8)
    image[24:32, 48:64, 64:96] = 255
    volume = haartv.wrap(image, spacing=(0.05, 0.03, 0.02), unit="mm", origin=(3.3, -7, 11))
    data, options, _ = layer_data(volume)
    assert len(data) == 4
    user.viewer.add_image(data, **{**options, "rendering": "mip", "interpolation3d": "nearest"})
    user.dock()
    return user.session


def drawn(user, layer):
    """The corners (x, y) of what ``layer`` alone draws."""
    for other in user.viewer.layers:
        other.visible = other is layer
    rows, columns = np.nonzero(user.screenshot().max(axis=2) > 100)
    return np.array([(columns.min(), rows.min()), (columns.max() + 1, rows.max() + 1)])


def corners(user, layer, box):
    return np.array(
        [user.on_canvas(layer, np.array(ends) - 0.5) for ends in zip(*box, strict=True)]
    )


def look_along(user, order, ndisplay=2):
    dims = user.viewer.dims
    dims.order, dims.ndisplay = order, ndisplay
    dims.current_step = tuple(stop - 1 for _, stop in BLOCK)  # napari would round to the next cell
    user.screenshot()  # the canvas changes size as sliders come and go
    user.viewer.reset_view()


@pytest.mark.parametrize(("order", "ndisplay"), [((0, 1, 2), 2), ((2, 1, 0), 2), ((0, 1, 2), 3)])
def test_every_level_lies_inside_the_outline(user, session, order, ndisplay):
    session.change(roi=BLOCK)
    look_along(user, order, ndisplay)
    expected = corners(user, session.image, BLOCK)
    np.testing.assert_allclose(drawn(user, session.outline.layer), expected, atol=2)
    for level in range(4):
        session.image.locked_data_level = level
        np.testing.assert_allclose(drawn(user, session.image), expected, atol=1.5)


def test_the_outline_shows_on_the_regions_slices_only(user, session):
    session.change(roi=((7, 8), *BLOCK[1:]))
    steps = user.viewer.dims.nsteps
    assert steps == SHAPE
    for z in (6, 7, 8):
        user.viewer.dims.set_current_step(0, z)
        assert (user.screenshot().max() > 100) == (z == 7)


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
    look_along(user, (0, 1, 2))
    settle()
    tails = session.arrows.layer.data[:, 0]
    assert {*tails[:, 0]} == {31}
    np.testing.assert_array_equal(
        [tails.min(0)[1:], tails.max(0)[1:]], [(42.5, 66.5), (60.5, 92.5)]
    )
    look_along(user, (0, 1, 2), ndisplay)
    edges = corners(user, session.anchor, ((0, 1), (43, 61), (67, 93)))
    np.testing.assert_allclose(drawn(user, session.arrows.layer), edges, atol=6)
    for level, cell in enumerate((2, 2, 4, 8)):
        session.gradient.layer.locked_data_level = level
        cells = [(a // cell * cell, -(-b // cell) * cell) for a, b in ((0, 1), (43, 61), (67, 93))]
        expected = corners(user, session.anchor, cells)
        np.testing.assert_allclose(drawn(user, session.gradient.layer), expected, atol=1.5)


@pytest.mark.parametrize("budget", [10**7, 10**4])
def test_the_region_in_3d_lies_in_the_overview(user, session, settle, budget):
    session.change(roi=((21, 37), (41, 70), (59, 103)))
    session.detail.choose(Picture.VOXELS, budget)
    session.detail.enable()
    look_along(user, (0, 1, 2), 3)
    settle()
    session.detail.layer.rendering, session.detail.layer.interpolation3d = "mip", "nearest"
    expected = corners(user, session.image, BLOCK)
    np.testing.assert_allclose(drawn(user, session.detail.layer), expected, atol=1.5)
