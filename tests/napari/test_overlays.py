"""The overlays and the arrows."""

import numpy as np
import pytest

import haartv
from haartv.napari.control import noise_overlay
from haartv.napari.control.noise_overlay import NoiseOverlay
from haartv.napari.live import levels
from haartv.napari.live.layer import layer_data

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


def add(viewer, source, **geometry):
    data, options, _ = layer_data(haartv.wrap(source, **geometry))
    return viewer.add_image(data, **options)


def test_the_gradient_and_the_arrows_stay_in_the_region(session, settle):
    session.change(lam=900, roi=((0, 37), (20, 50), (30, 70)))
    session.gradient.enable()
    session.arrows.enable()
    settle()
    expected = np.zeros((19, 38, 46), np.float32)
    region = np.s_[:, 20:50, 30:70]
    expected[:, 10:25, 15:35] = session.volume.gradient_magnitude(region, 1, 900, "edge")
    np.testing.assert_allclose(session.gradient.layer.data[1], expected, rtol=1e-4)
    tails = session.arrows.layer.data[:, 0, 1:]
    assert len(tails) > 10 and (tails >= (20, 30)).all() and (tails < (50, 70)).all()
    session.change(roi=((0, 4), (20, 50), (30, 70)))
    settle()
    assert len(session.arrows.layer.data) == 0


def test_overlays_follow_a_rename(bench, session, settle):
    session.gradient.enable()
    session.companion(NoiseOverlay).enable()
    settle()
    session.image.name = "part"
    settle()
    assert [layer.name for layer in bench.viewer.layers] == [
        "part",
        "part gradient",
        "part noise map",
    ]


@pytest.mark.parametrize(
    "steps", [np.diag([-1, 0.5, -0.2]), [[1, 0, 0], [0, 0.4, -0.12], [0, 0.3, 0.16]]]
)
def test_arrows_point_up_the_slope_in_the_world(bench, settle, steps):
    affine = np.eye(4)
    affine[:3, :3] = steps
    world = np.moveaxis(np.indices((4, 60, 90)), 0, -1) @ affine[:3, :3].T
    add(bench.viewer, world @ (0, 3.0, 4.0), affine=affine)
    bench.viewer.reset_view()
    bench.current.arrows.enable()
    settle()
    layer = bench.current.arrows.layer
    assert len(layer.data) > 100
    for tail, step in layer.data[::10]:
        arrow = np.subtract(layer.data_to_world(tail + step), layer.data_to_world(tail))
        np.testing.assert_allclose(arrow / np.linalg.norm(arrow), (0, 0.6, 0.8), atol=1e-3)


@pytest.mark.parametrize("gap", [np.nan, np.inf, np.finfo(np.float32).min])
def test_missing_data_and_padding_are_no_edges(bench, settle, gap):
    scan = np.zeros((8, 64, 64), np.float32)
    scan[:, :, 41:] = 100
    step = haartv.wrap(scan.copy()).gradient_magnitude(lam=1, normalise="edge").max()
    scan[:, :13, :21] = gap
    add(bench.viewer, scan)
    session = bench.current
    session.change(lam=1)
    for overlay in (session.gradient, session.arrows, session.removed):
        overlay.enable()
    settle()
    for level in (0, 1):
        gradient = np.asarray(session.gradient.layer.data[level])
        assert np.isfinite(gradient).all() and gradient.max() == pytest.approx(step)
        assert gradient[..., : 32 >> level].max() < 1
        assert np.abs(session.removed.layer.data[level]).max() < 5
    assert {*session.arrows.layer.data[:, 0, 2]} == {40.5}


@pytest.mark.parametrize("sampled", [False, True])
@pytest.mark.parametrize("flip", [1, -1])
def test_the_noise_map_shows_the_deviation_where_it_is(bench, settle, monkeypatch, sampled, flip):
    if sampled:
        monkeypatch.setattr(noise_overlay, "_MOST_CELLS", 100)
        monkeypatch.setattr(noise_overlay, "_SAMPLES_ACROSS", 6)
    deviations = np.where(np.arange(195) < 96, 10, 40)
    scan = np.random.default_rng(0).normal(1000, deviations, (24, 97, 195)).astype(np.float32)
    image = add(bench.viewer, scan, affine=np.diag([1.0, 1, flip, 1]))
    ranges = bench.viewer.dims.range
    overlay = bench.current.companion(NoiseOverlay)
    overlay.enable()
    settle()
    for x, deviation in ((30, 10), (165, 40)):
        value = overlay.layer.get_value(image.data_to_world((12, 48, x)), world=True)
        assert value == pytest.approx(deviation, rel=0.2)
    assert overlay.layer.colorbar.visible and 40 <= overlay.layer.contrast_limits[1] <= 60
    assert ("Sampled" in overlay.status) == sampled and "grey values" in overlay.status
    np.testing.assert_allclose(bench.viewer.dims.range, ranges)


def test_the_noise_map_of_a_huge_plane_reads_a_sample(monkeypatch):
    class Counted:
        shape, dtype, ndim, voxels_read = (4096, 8192, 8192), np.dtype(np.uint8), 3, 0

        def __getitem__(self, key):
            part = np.broadcast_to(np.uint8(7), self.shape)[key]
            self.voxels_read += part.size
            return part

    monkeypatch.setattr(noise_overlay, "_SAMPLES_ACROSS", 3)
    volume = haartv.wrap(source := Counted())
    volume.contrast_limits  # noqa: B018  (it samples the scan once)
    source.voxels_read = 0
    cells = ((200, 201), (0, 1024), (0, 1024))
    view = noise_overlay.noise_in_view(volume, cells, [1, 2], lambda done, total: None)
    assert view.deviations.shape == (1, 3, 3) and 0 < source.voxels_read < 8192**2
