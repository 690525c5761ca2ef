"""The lazy arrays, as scripts and napari's own actions use them."""

import copy
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import basic_indices
from scipy import ndimage
from skimage import filters

import haartv
from haartv.errors import TooLargeError
from haartv.napari.live import pictures
from haartv.napari.live.layer import layer_data
from haartv.napari.live.levels import LivePyramid
from haartv.napari.live.pictures import Picture
from haartv.napari.live.recipe import Recipe
from haartv.napari.live.scan import LiveScan

SMALL = np.random.default_rng(0).normal(100, 20, (5, 9, 11)).astype(np.float32)


def scan_of(array, **recipe):
    scan = LiveScan(haartv.wrap(array))
    scan.look = replace(scan.look, recipe=replace(scan.look.recipe, **recipe))
    return scan


@given(st.data())
def test_a_level_indexes_like_numpy(data):
    lazy, expected = LivePyramid(scan_of(SMALL, lam=30))[0], haartv.denoise(SMALL, 30)
    for _ in range(2):
        key = data.draw(basic_indices(expected.shape, min_dims=1))
        lazy, expected = lazy[key], expected[key]
        assert lazy.shape == expected.shape
        np.testing.assert_allclose(lazy, expected, atol=1e-3)


def test_a_view_keeps_its_lambda_and_a_level_follows():
    scan = scan_of(SMALL)
    level = LivePyramid(scan)[0]
    view = level[2]
    scan.look = replace(scan.look, recipe=replace(scan.look.recipe, lam=30))
    np.testing.assert_allclose(view, SMALL[2], atol=1e-3)
    np.testing.assert_allclose(level[2], haartv.denoise(SMALL, 30)[2], atol=1e-3)


def test_shrinkage_shows_inside_the_region_only():
    scan = scan_of(SMALL, lam=30, roi=((1, 4), (3, 8), (1, 6)))
    expected = SMALL.copy()
    expected[1:4, 3:8, 1:6] = haartv.denoise(SMALL, 30)[1:4, 3:8, 1:6]
    np.testing.assert_allclose(LivePyramid(scan)[0], expected, atol=1e-3)
    np.testing.assert_allclose(LivePyramid(scan, Picture.REMOVED)[0], SMALL - expected, atol=1e-3)


def test_the_gradient_overlay_repeats_the_finest_cells():
    overlay = LivePyramid(scan_of(SMALL), Picture.GRADIENT)
    cells = np.linalg.norm(haartv.gradient(SMALL, 1, normalise="edge"), axis=0)
    np.testing.assert_allclose(overlay[1], cells, rtol=1e-4)
    voxels = np.kron(cells, np.ones((2, 2, 2)))
    np.testing.assert_allclose(overlay[0][1:4, 3:, 1:6], voxels[1:4, 3:9, 1:6], rtol=1e-4)


def test_a_read_in_pieces_equals_one_at_once(monkeypatch):
    level = LivePyramid(scan_of(SMALL, lam=30))[1]
    at_once = np.asarray(level)
    monkeypatch.setattr(pictures, "_PIECE_VOXELS", 64)
    np.testing.assert_allclose(level, at_once, atol=1e-3)


def test_a_copy_has_settings_of_its_own():
    pyramid = LivePyramid(scan_of(SMALL, lam=30))
    twin = copy.deepcopy(pyramid)
    pyramid.scan.look = replace(pyramid.scan.look, recipe=Recipe(pyramid.scan.look.recipe.roi))
    np.testing.assert_allclose(twin[0], haartv.denoise(SMALL, 30), atol=1e-3)


def test_a_fine_level_of_a_huge_volume_is_refused_with_its_size():
    pyramid = LivePyramid(LiveScan(haartv.wrap(np.broadcast_to(np.uint16(7), (9216, 7584, 7584)))))
    assert pyramid[-1].shape == (288, 237, 237)
    tracemalloc.start()
    for greedy in (np.asarray, lambda data: np.max(data[0], axis=0)):
        with pytest.raises(TooLargeError, match=r"9216 × 7584 × 7584 voxels \(2.12 TB\)"):
            greedy(pyramid)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1e7


def test_leading_axes_are_neither_binned_nor_given_a_length():
    volume = haartv.wrap(np.zeros((3, 5, 9, 11), np.uint8), spacing=(3, 2, 1), unit="um")
    data, options, _ = layer_data(volume)
    assert data[1].shape == (3, 3, 5, 6)
    assert options["scale"] == (1, 3, 2, 1)
    assert options["units"] == ("pixel", "um", "um", "um")


USES = {
    "max": lambda a: a.max(),
    "mean along an axis": lambda a: a.mean(axis=1, keepdims=True),
    "greater": lambda a: a > 100,
    "reflected": lambda a: 100 - a,
    "equal": lambda a: a == a.max(),
    "unequal": lambda a: a != a.max(),
    "product": lambda a: a * 2 + a,
    "astype": lambda a: a.astype(np.uint8),
    "masked": lambda a: a[a > 100],
    "several indices": lambda a: a[1, ::2, None],
    "transposed": lambda a: a.T,
    "reshaped": lambda a: a.reshape(5, -1),
    "nbytes": lambda a: a.nbytes,
    "np.max": lambda a: np.max(a, axis=0),
    "np.median": np.median,
    "np.percentile": lambda a: np.percentile(a, (5, 95)),
    "np.where": lambda a: np.where(a > 100, a, 0),
    "np.concatenate": lambda a: np.concatenate([a, a]),
    "np.histogram": lambda a: np.histogram(a)[0],
    "np.clip": lambda a: np.clip(a, 90, 110),
    "np.zeros_like": np.zeros_like,
    "np.moveaxis": lambda a: np.moveaxis(a, 0, 2),
    "otsu": filters.threshold_otsu,
    "gaussian": filters.gaussian,
    "scipy": lambda a: ndimage.median_filter(a, 3),
}


@pytest.mark.parametrize("use", USES)
def test_a_layer_s_data_works_as_any_array(use):
    pyramid = LivePyramid(scan_of(SMALL, lam=30))
    expected = USES[use](np.asarray(pyramid))
    for lazy in (pyramid[0], pyramid):
        result = np.asarray(USES[use](lazy))
        np.testing.assert_array_equal(result, expected, strict=True)


@pytest.mark.parametrize("use", ["max", "greater", "astype", "np.median", "otsu"])
def test_beyond_the_limit_each_use_names_the_way_out(use):
    pyramid = LivePyramid(LiveScan(haartv.wrap(np.broadcast_to(np.uint16(7), (900, 900, 900)))))
    with pytest.raises(TooLargeError, match=r"too many .* coarser level"):
        USES[use](pyramid[0])
    assert pyramid[0][5].max() == 7


def test_a_live_layer_cannot_be_edited():
    level = LivePyramid(scan_of(SMALL))[0]
    with pytest.raises(TypeError, match="Edit a copy"):
        level[0] = 1
    with pytest.raises(TypeError, match="Edit a copy"):
        level += 1
