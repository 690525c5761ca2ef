"""What napari's own layer actions do with a live layer."""

import numpy as np
import pytest

import haartv


def test_splitting_the_stack_names_the_way_out(user, store):
    from napari.layers import _layer_actions as actions

    layer = user.open(store)
    with pytest.raises(IndexError, match="Add as layer"):
        actions._split_stack(user.viewer.layers)
    assert list(user.viewer.layers) == [layer]


def test_a_small_layer_converts_to_labels(user, store):
    from napari.layers import _layer_actions as actions

    layer = user.open(store)
    actions._convert_to_labels(user.viewer.layers)
    labels = user.viewer.layers[1]
    np.testing.assert_array_equal(labels.data, haartv.open(store).read())
    np.testing.assert_array_equal(labels.scale, layer.scale)


def test_no_napari_action_loads_a_fine_level(user, monkeypatch, refusal, store):
    from napari.layers import _layer_actions as actions

    monkeypatch.setattr("haartv.napari.live.levels.LARGEST_READ", 100_000)
    layer = user.open(store)
    user.viewer.dims.ndisplay = 3
    layer.locked_data_level = 0
    assert "37 × 75 × 91" in refusal()
    assert layer.locked_data_level is None and user.shown(layer).shape == (19, 38, 46)
    with pytest.raises(haartv.HaarTVError, match="too many"):
        actions._convert_to_labels(user.viewer.layers)
    actions._duplicate_layer(user.viewer.layers)
    np.testing.assert_array_equal(user.shown(user.viewer.layers[1]), user.shown(layer))


@pytest.mark.parametrize("mode", ["max", "median"])
def test_the_menu_projects_a_scan_that_is_too_large_to_load(user, monkeypatch, store, voxels, mode):
    from napari.layers import _layer_actions as actions

    user.open(store)
    monkeypatch.setattr("haartv.napari.live.levels.LARGEST_READ", 100_000)
    monkeypatch.setattr("haartv.napari.live.levels._OVERVIEW_CELLS", 100_000)  # for the dialog
    actions._project(user.viewer.layers, mode=mode)
    np.testing.assert_allclose(user.viewer.layers[1].data[0], getattr(np, mode)(voxels, 0))
