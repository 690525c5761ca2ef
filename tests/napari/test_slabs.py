"""Thick slices and projections."""

import tracemalloc

import numpy as np
import pytest

import haartv
from haartv.napari.control.thickness import Thickness
from haartv.napari.live import levels, slabs
from haartv.napari.live.layer import layer_data
from haartv.napari.live.pictures import Picture
from haartv.napari.live.scan import LiveScan
from haartv.napari.live.slabs import Slab


@pytest.fixture
def small_pieces(monkeypatch):
    """The phantom is then too large to load at once, and takes many pieces."""
    monkeypatch.setattr(levels, "LARGEST_READ", 20_000)
    monkeypatch.setattr(slabs, "_COLUMN_SIDE", 32)
    monkeypatch.setattr(slabs, "_PIECE_CELLS", 32 * 32 * 8)
    monkeypatch.setattr(slabs, "_PREVIEW_CELLS", 5000)
    monkeypatch.setattr(slabs, "_SECONDS_BETWEEN_PICTURES", -1)


def ignore(done, total):
    pass


@pytest.mark.usefixtures("small_pieces")
@pytest.mark.parametrize("flip", [1, -1])
@pytest.mark.parametrize(("mode", "axis"), [("max", 0), ("min", 1), ("mean", 2), ("sum", 0)])
def test_a_thick_slice_equals_numpy_s_projection(bench, store, voxels, settle, mode, axis, flip):
    data, options, _ = layer_data(haartv.open(store))
    layer = bench.viewer.add_image(
        data, **{**options, "scale": np.multiply(options["scale"], flip)}
    )
    dims = bench.viewer.dims
    dims.order = (axis, *sorted({0, 1, 2} - {axis}))
    layer.locked_data_level = 0  # there is no canvas to choose one
    dims.point = layer.data_to_world((20, 20, 20))
    bench.current.change(lam=900)
    slab = bench.current.companion(Thickness)
    slab.choose(mode, 23)
    slab.enable()
    settle()
    expected = getattr(np, mode)(haartv.denoise(voxels, 900).take(range(9, 32), axis), axis)
    np.testing.assert_allclose(layer._slice.image.raw, expected, rtol=1e-5, atol=0.5)
    slab.enable(False)
    settle()
    plane = haartv.denoise(voxels, 900).take(20, axis)
    np.testing.assert_allclose(layer._slice.image.raw, plane, atol=0.1)
    assert layer.projection_mode == "none" and not any(dims.thickness)


@pytest.mark.usefixtures("small_pieces")
def test_a_slab_shows_a_rough_picture_and_then_refines_it(store, voxels):
    pictures, progress = [], []
    result = Slab("max", ((0, 37), None, None)).render(
        Picture.VOXELS,
        LiveScan(haartv.open(store)).look,
        0,
        ((18, 19), (0, 75), (0, 91)),
        lambda done, total: progress.append(done / total),
        pictures.append,
    )
    np.testing.assert_array_equal(result[0], voxels.max(0))
    right = [(picture == result).sum() for picture in pictures]
    assert len(right) == 10 and right == sorted(right) and right[0] < right[-1] / 2
    assert np.corrcoef(pictures[0].ravel(), result.ravel())[0, 1] > 0.8
    assert progress == sorted(progress) and 0.9 < progress[-1] < 1


@pytest.mark.usefixtures("small_pieces")
@pytest.mark.parametrize("mode", ["max", "min", "mean", "sum", "median", "std"])
def test_missing_data_and_padding_stay_out_of_a_projection(mode):
    array = np.random.default_rng(0).normal(100, 20, (20, 9, 40)).astype(np.float32)
    array[3], array[5:9, :4], array[:, 0, 0] = np.nan, np.finfo(np.float32).min, np.nan
    slab = Slab(mode, ((0, 20), None, None))
    look = LiveScan(haartv.wrap(array)).look
    result = slab.render(Picture.VOXELS, look, 0, ((0, 1), (0, 9), (0, 40)), ignore)[0]
    expected = getattr(np.ma, mode)(np.ma.masked_where(~(array > -1e38), array).astype(float), 0)
    np.testing.assert_allclose(result, expected.filled(np.nan), rtol=1e-5)


def test_a_slab_takes_no_more_memory_for_being_thick(monkeypatch):
    monkeypatch.setattr(slabs, "_PIECE_CELLS", 2**20)
    look = LiveScan(haartv.wrap(np.broadcast_to(np.uint8(7), (1024, 256, 256))).uncached()).look
    tracemalloc.start()
    slab = Slab("max", ((0, 1024), None, None))
    result = slab.render(Picture.VOXELS, look, 0, ((0, 1), (0, 256), (0, 256)), ignore)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (result == 7).all() and peak < 1024 * 256 * 256 * 4 / 4


@pytest.mark.usefixtures("small_pieces")
def test_the_panel_projects_through_the_whole_scan(user, layer, voxels):
    user.click("inspect_fold", "slab")
    user.choose("slab_mode", "Minimum")
    slider = user["slab_slices"]
    user.drag(slider, (slider.width() * slider.value() / 37, 8), (slider.width() + 50, 8))
    np.testing.assert_array_equal(user.shown(layer), voxels.min(0))
    user.viewer.dims.set_current_step(0, 2)
    np.testing.assert_array_equal(user.shown(layer), voxels.min(0))
    user.viewer.dims.order = (2, 0, 1)
    np.testing.assert_array_equal(user.shown(layer), voxels.min(2))
