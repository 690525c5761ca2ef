import copy
import pickle
from concurrent.futures import ThreadPoolExecutor

import dask.array as da
import numpy as np
import pytest
import reference
from hypothesis import given
from hypothesis import strategies as st

import haartv

IMAGE = reference.scan((37, 275, 70))
SETTINGS = [
    {"sparsify": True},
    {"weights": "rof", "depth": 2},
    {"method": "soft", "depth": 9},
    {"weights": [0, 1]},
]
LAM = 2345.6


@pytest.fixture(scope="module", params=["store", "array", "dask"])
def volume(request, tmp_path_factory):
    if request.param == "store":
        return haartv.compress(IMAGE, tmp_path_factory.mktemp("v") / "s", spacing=(3, 2, 0.5))
    array = IMAGE if request.param == "array" else da.from_array(IMAGE, (10, 100, 33))
    return haartv.wrap(array, spacing=(3, 2, 0.5))


@st.composite
def indices(draw):
    entries = []
    for length in IMAGE.shape:
        start = draw(st.integers(0, length - 1))
        stop = draw(st.integers(start + 1, length + 2))
        options = [start, start - length, slice(start, stop), slice(stop, start - length - 1, -2)]
        entries.append(draw(st.sampled_from([*options, slice(None)])))
    return tuple(entries)


@pytest.mark.parametrize("settings", SETTINGS, ids=str)
def test_every_level_is_the_block_means_of_pywavelets_result(volume, settings):
    expected = reference.denoise(IMAGE, LAM, **settings)
    for level in (0, 1, 2, 4, 5, 10):
        result = volume.read(level=level, lam=LAM, **settings)
        assert (result.dtype, result.shape) == (np.float32, volume.level_shape(level))
        np.testing.assert_allclose(result, reference.block_means(expected, level), atol=0.03)


@given(roi=indices(), settings=st.sampled_from(SETTINGS))
def test_a_region_equals_that_region_of_the_whole_to_the_bit(volume, roi, settings):
    whole = volume.read(lam=LAM, **settings)
    np.testing.assert_array_equal(volume.read(roi, lam=LAM, **settings), whole[roi], strict=True)
    np.testing.assert_array_equal(volume.uncached().read(roi), IMAGE[roi])


def test_a_coarse_region_means_the_cells_that_it_touches(volume):
    whole = volume.read(level=2, lam=LAM)
    np.testing.assert_array_equal(volume.read(np.s_[7, 3:9, -1:], 2, LAM), whole[1, 0:3, 17:])
    np.testing.assert_array_equal(volume.read("4:8, :, 9", 2, LAM), whole[1:2, :, 2])


@pytest.mark.parametrize("level", [1, 3, 6])
def test_details_and_gradients_are_those_of_the_shrunk_coefficients(volume, level):
    details = reference.shrunk(IMAGE, LAM, sparsify=True, depth=6)[-level]
    arguments = {"level": level, "lam": LAM, "sparsify": True, "depth": 6}
    tolerance = 0.01 * 8 ** (level / 2)
    expected = reference.bands(details)
    np.testing.assert_allclose(volume.coefficients(**arguments), expected, atol=tolerance)
    slopes = np.stack([details["daa"] / 3, details["ada"] / 2, details["aad"] / 0.5])
    slopes *= -(2 ** (2 - 2.5 * level))
    np.testing.assert_allclose(volume.gradient(**arguments), slopes, atol=0.02)
    for roi in (np.s_[0], np.s_[:, 0], np.s_[..., 0]):
        edges = volume.gradient_magnitude(roi, normalise="edge", **arguments)
        np.testing.assert_allclose(edges, np.linalg.norm(slopes, axis=0)[roi] * 2**level, atol=0.1)


def test_smooth_equals_smooth_of_the_array(volume):
    expected = haartv.denoise(IMAGE, 700, method="smooth")
    for roi in (np.s_[...], np.s_[20], np.s_[:, 256], np.s_[3:9, 250:, 33]):
        np.testing.assert_array_equal(volume.read(roi, lam=700, method="smooth"), expected[roi])
    gradient = haartv.gradient(expected, spacing=volume.spacing)
    np.testing.assert_allclose(volume.gradient(lam=700, method="smooth"), gradient, atol=0.02)


def test_times_and_channels_are_denoised_apart(tmp_path):
    for shape, axes in (((2, 3, 9, 10, 11), None), ((3, 20, 21), "cyx")):
        image = reference.scan(shape)
        for volume in (
            haartv.wrap(image, axes=axes),
            haartv.compress(image, tmp_path / f"{axes}", axes=axes),
        ):
            result, gradient = volume.read(lam=LAM), volume.gradient()
            for at in np.ndindex(volume.grid.leading_shape):
                np.testing.assert_allclose(result[at], reference.denoise(image[at], LAM), atol=0.03)
                np.testing.assert_array_equal(volume.read(at, lam=LAM), result[at])
                np.testing.assert_array_equal(gradient[:, *at], haartv.gradient(image[at]))


def test_threads_share_a_volume(volume):
    expected, fresh = volume.read(lam=LAM), volume.uncached()
    rois = [(slice(None),) * axis + (at,) for at in range(37) for axis in range(3)]
    with ThreadPoolExecutor(6) as pool:
        for roi, plane in zip(rois, pool.map(lambda r: fresh.read(r, lam=LAM), rois), strict=True):
            np.testing.assert_array_equal(plane, expected[roi])


def test_a_result_is_the_callers_to_change(volume):
    for level in (0, 4):
        first = volume.read(5, level)
        expected, first[...] = first.copy(), -1
        np.testing.assert_array_equal(volume.read(5, level), expected)


def test_copies_and_lazy_arrays_read_the_same(volume):
    expected = volume.read(level=1, lam=LAM, sparsify=True)
    assert copy.deepcopy(volume) is volume
    lazy = pickle.loads(pickle.dumps(volume.to_dask(level=1, lam=LAM, sparsify=True)))
    np.testing.assert_array_equal(lazy.compute(), expected, strict=True)


def test_an_oversized_request_is_refused_with_its_size():
    volume = haartv.wrap(np.broadcast_to(np.uint16(1), (9216, 7584, 7584)))
    for read in (volume.read, volume.gradient):
        with pytest.raises(haartv.TooLargeError, match=r"2\.12 TB|795 GB"):
            read()
    assert volume.read(np.s_[9000, 7000:, 7000:], lam=5).mean() == 1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"roi": np.s_[5:5]}, "empty"),
        ({"roi": np.s_[:, 300:]}, "empty.*275"),
        ({"roi": 37}, "outside axis 0"),
        ({"roi": (0, 0, 0, 0)}, "4 axes"),
        ({"roi": (1.5,)}, "whole number"),
        ({"roi": np.s_[::0]}, "whole number"),
        ({"roi": [1, 2]}, "list of 2 numbers"),
        ({"roi": "1-5"}, "start:stop"),
        ({"level": -1}, "level"),
        ({"lam": -1}, "negative"),
        ({"lam": "auto"}, "number"),
    ],
)
def test_refusals(arguments, message):
    with pytest.raises(haartv.HaarTVError, match=message):
        haartv.wrap(IMAGE).read(**arguments)


@given(st.text("0123456789:,-+ .[]()e−٣\n", max_size=25))
def test_any_roi_text_is_read_as_numpy_would_or_refused(text):
    image = np.arange(4 * 5 * 6).reshape(4, 5, 6)
    try:
        result = haartv.wrap(image).read(text)
    except haartv.HaarTVError:
        return
    parts = [part.split(":") for part in text.strip().strip("[]()").replace("−", "-").split(",")]
    numbers = [[int(n) if n.strip() else None for n in part] for part in parts]
    np.testing.assert_array_equal(
        result, image[tuple(slice(*n) if n[1:] else n[0] for n in numbers)]
    )
