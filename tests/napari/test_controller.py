"""The controller, over a viewer model with no window."""

import subprocess
import sys

import dask.array as da
import numpy as np
import pytest
import zarr

import haartv

NOISE = np.random.default_rng(1).normal(100, 20, (2, 7, 18, 21)).astype(np.float32)
ROI = ((3, 30), (11, 60), (5, 78))
REGION = np.s_[3:30, 11:60, 5:78]


def test_the_controller_needs_no_qt():
    code = "import sys, haartv.napari.control.workbench; sys.exit('qtpy.QtWidgets' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


@pytest.mark.parametrize(
    "make", [np.copy, da.from_array, zarr.array, lambda a: [a.copy(), a[::2, ::2, ::2] * 0]]
)
def test_any_image_gets_a_live_layer_and_is_left_alone(bench, settle, make):
    placed = {"scale": (3, 2, 1), "translate": (5, 6, 7), "rotate": 30, "colormap": "magma"}
    source = bench.viewer.add_image(make(NOISE[0]), **placed)
    settle()
    assert len(bench.viewer.layers) == 1
    bench.current.change(lam=40)
    settle()
    _, result = bench.viewer.layers
    np.testing.assert_allclose(result.data[0], haartv.denoise(NOISE[0], 40), atol=1e-3)
    np.testing.assert_array_equal(source.data[0] if source.multiscale else source.data, NOISE[0])
    source.translate = (1, 1, 1)
    settle()
    np.testing.assert_allclose(result.data_to_world((2, 3, 4)), source.data_to_world((2, 3, 4)))
    assert result.colormap.name == "magma"
    assert bench.choices == [source]


@pytest.mark.parametrize(("image", "labels"), [(NOISE, None), (NOISE[0], ("time", "y", "x"))])
def test_each_time_point_is_denoised_alone(bench, settle, image, labels):
    bench.viewer.add_image(image, axis_labels=labels)
    session = bench.current
    session.change(lam=40)
    for companion in session.companions:
        companion.enable(companion is not session.noise)
    settle()
    expected = [haartv.denoise(one, 40) for one in image]
    session.split.enable(False)
    np.testing.assert_allclose(session.image.data[0], expected, atol=1e-3)


def test_the_result_follows_new_data_of_any_shape(bench, settle):
    source = bench.viewer.add_image(NOISE[0])
    bench.current.change(lam=40)
    for data in (NOISE[1], NOISE[0, :5, :9]):
        source.data = data
        settle()
        _, result = bench.viewer.layers
        np.testing.assert_allclose(result.data[0], haartv.denoise(data, 40), atol=1e-3)


def test_the_result_outlives_its_source(bench, settle):
    source = bench.viewer.add_image(NOISE[0])
    bench.current.change(lam=40)
    bench.viewer.layers.remove(source)
    bench.current.change(lam=80)
    settle()
    (result,) = bench.choices
    np.testing.assert_allclose(result.data[0], haartv.denoise(NOISE[0], 80), atol=1e-3)


def test_colour_and_labels_are_not_offered(bench):
    bench.viewer.add_image(np.zeros((40, 40, 3), np.uint8), rgb=True)
    bench.viewer.add_labels(np.zeros((40, 40), np.uint8))
    assert bench.choices == [] and bench.current is None


def test_nan_stays_where_it_is(bench, settle):
    image = np.where(NOISE[0] > 140, np.nan, NOISE[0])
    bench.viewer.add_image(image)
    bench.current.change(lam=40)
    settle()
    np.testing.assert_array_equal(np.isnan(bench.current.image.data[0]), np.isnan(image))


def test_companions_leave_with_their_volume_or_their_layer(bench, session, settle):
    session.change(lam=900, roi=ROI)
    session.gradient.enable()
    session.arrows.enable()
    settle()
    names = [layer.name for layer in bench.viewer.layers]
    assert names == ["scan", "scan gradient", "scan arrows"]
    bench.viewer.layers.remove("scan gradient")
    assert not session.gradient.enabled
    bench.viewer.layers.remove("scan")
    settle()
    assert len(bench.viewer.layers) == 0 and bench.current is None


def test_new_data_is_noticed_after_the_widget_was_closed(bench, settle):
    source = bench.viewer.add_image(NOISE[0])
    bench.current.change(lam=40)
    bench.close()
    source.data = NOISE[1]
    again = type(bench)(bench.viewer)
    settle()
    np.testing.assert_allclose(again.current.image.data[0], haartv.denoise(NOISE[1], 40), atol=1e-3)
    again.close()


def test_an_edit_in_place_is_noticed_on_a_refresh(bench, settle):
    source = bench.viewer.add_image(NOISE[0].copy())
    bench.current.change(lam=40)
    np.asarray(bench.current.image.data[0][3])
    source.data[:] = NOISE[1]
    source.refresh()
    settle()
    expected = haartv.denoise(NOISE[1], 40)[3]
    np.testing.assert_allclose(bench.current.image.data[0][3], expected, atol=1e-3)


@pytest.mark.parametrize(
    ("labels", "axes"),
    [
        (("time", "-2", "-1"), "tyx"),
        (("Channel", "row", "col"), "cyx"),
        (("thickness", "row", "col"), "zyx"),
        (("z", "c", "y", "x"), "tcyx"),
        (("t (s)", "a", "b", "d"), "tzyx"),
    ],
)
def test_labels_keep_frames_and_channels_apart(bench, labels, axes):
    bench.viewer.add_image(NOISE if len(labels) == 4 else NOISE[0], axis_labels=labels)
    assert bench.current.volume.axes == axes


def test_a_channel_keeps_its_blend_and_its_controls(bench, settle):
    _, source = bench.viewer.add_image(NOISE, channel_axis=0)
    bench.current.change(lam=40)
    result = bench.current.image
    source.colormap, source.contrast_limits, source.gamma = "red", (80, 120), 0.5
    assert (result.colormap.name, *result.contrast_limits, result.gamma) == ("red", 80, 120, 0.5)
    assert (result.blending, source.visible) == ("additive", False)
    bench.viewer.layers.remove(result)
    settle()
    assert source.visible


def test_a_channel_shows_again_when_new_data_takes_its_result_away(bench, settle):
    source = bench.viewer.add_image(NOISE[0], blending="additive")
    bench.current.change(lam=40)
    bench.current.change(lam=0)
    source.data = NOISE[0, :5]
    settle()
    assert list(bench.viewer.layers) == [source] and source.visible


def test_layers_follow_a_rename_unless_the_user_has_named_them(bench, settle):
    source = bench.viewer.add_image(NOISE[0], name="old")
    bench.current.change(lam=40)
    bench.current.gradient.enable()
    bench.current.removed.enable()
    bench.current.removed.layer.name = "mine"
    source.name = "new"
    settle()
    assert [o.name for o in bench.viewer.layers] == ["new", "new denoised", "mine", "new gradient"]
