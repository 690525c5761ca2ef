import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage
from scipy.spatial.transform import Rotation

import haartv
from haartv import HaarTVError, phantom
from haartv.methods import METHODS
from haartv.regions.resample import resample_part
from haartv.volume import reader_of

SHAPE = (45, 70, 301)  # odd, and wider than a shard


@pytest.fixture(scope="module")
def volumes(tmp_path_factory):
    grain = np.random.default_rng(0).integers(1, 500, SHAPE, np.uint16)  # so that no voxel is 0
    scan, folder = phantom.piston(SHAPE) + grain, tmp_path_factory.mktemp("resample")
    return {
        "array": haartv.wrap(scan),
        "lossless": haartv.compress(scan, folder / "lossless.haartv"),
        "lossy": haartv.compress(scan, folder / "lossy.haartv", ratio=10),
        "float": haartv.compress(scan / 7 - 4000, folder / "float.haartv"),
    }


def through(centre, shape, turn=(0.4, -0.3, 0.5), step=1.0):
    matrix = np.eye(4)
    matrix[:3, :3] = Rotation.from_rotvec(turn).as_matrix() * step
    matrix[:3, 3] = centre - matrix[:3, :3] @ (np.subtract(shape, 1) / 2)
    return matrix


def by_scipy(picture, matrix, shape, level=0):
    to_cells = np.diag([0.5**level] * 3 + [1])
    to_cells[:3, 3] = 0.5**level / 2 - 0.5
    return ndimage.affine_transform(picture, to_cells @ matrix, output_shape=shape, order=1)


def assert_close(found, expected):
    assert (found.shape, found.dtype) == (expected.shape, expected.dtype)
    np.testing.assert_allclose(found, expected, rtol=1e-6, atol=1e-3)


@pytest.mark.parametrize("kind", ["array", "lossless", "lossy", "float"])
@settings(max_examples=30)
@given(
    turn=st.tuples(*[st.floats(-3, 3) | st.just(0.0)] * 3),
    centre=st.tuples(*(st.floats(-3, length + 3) for length in SHAPE)),
    shape=st.sampled_from([(1, 90, 330), (60, 1, 75), (33, 50, 1), (9, 20, 31), (1, 1, 200)]),
    step=st.sampled_from([0.37, 1.0, 3.1]),
    level=st.sampled_from([0, 0, 0, 1, 2, 4, 5, 6]),
    chosen=st.sampled_from([{}, {"lam": 900, "sparsify": True}, {"lam": 900, "depth": 7}]),
)
def test_any_plane_or_box_is_scipys(volumes, kind, turn, centre, shape, step, level, chosen):
    volume, matrix = volumes[kind], through(centre, shape, turn, step)
    found = volume.resample(matrix, shape, level, **chosen)
    assert_close(found, by_scipy(volume.read(level=level, **chosen), matrix, shape, level))


@pytest.mark.parametrize("level", [0, 1])
@pytest.mark.parametrize("method", METHODS)
def test_every_method_is_sampled_as_scipy_samples_it(volumes, method, level):
    volume, shape = volumes["lossless"], (1, 80, 120)
    matrix = through((22, 35, 240), shape)
    denoised = volume.read(level=level, lam=700, method=method)
    found = volume.resample(matrix, shape, level, 700, method=method)
    assert_close(found, by_scipy(denoised, matrix, shape, level))
    assert np.abs(found - volume.resample(matrix, shape, level)).max() > 10


@pytest.mark.parametrize("kind", ["array", "lossless"])
def test_points_that_round_across_the_border_fall_as_in_scipy(volumes, kind):
    matrix = np.array(
        [[0, 0.1, 0.1, -0.7], [0, 0.3, -0.1, 0.6], [0, 0.7, 0.1, 290.2], [0, 0, 0, 1]]
    )
    found = volumes[kind].resample(matrix, (1, 40, 60))
    assert_close(found, by_scipy(volumes[kind].read(), matrix, (1, 40, 60)))
    assert 0.1 < (found == 0).mean() < 0.9


@pytest.mark.parametrize("kind", ["array", "lossy"])
def test_a_part_equals_that_part_of_the_whole_and_reaches_the_voxels_faces(volumes, kind):
    reader, matrix = reader_of(volumes[kind]), through((22, 35, 280), (20, 90, 90))
    whole = resample_part(reader, matrix, ((0, 20), (0, 90), (0, 90)), lam=500)
    for part in (((3, 17), (40, 90), (11, 60)), ((7, 8), (5, 90), (0, 77))):
        found = resample_part(reader, matrix, part, lam=500)
        np.testing.assert_array_equal(found, whole[tuple(slice(*span) for span in part)])
    points = np.tensordot(matrix[:3, :3], np.indices(whole.shape), 1).T + matrix[:3, 3]
    inside = ((points >= -0.5) & (points <= np.subtract(SHAPE, 0.5))).all(-1).T
    np.testing.assert_array_equal(~np.isnan(whole), inside)
    edged = ndimage.map_coordinates(reader.read(lam=500), points.T, order=1, mode="nearest")
    assert_close(whole[inside], edged[inside])


@pytest.mark.parametrize("stored", [False, True])
def test_a_missing_voxel_reaches_only_the_points_that_it_weighs_in(stored, tmp_path):
    scan = np.random.default_rng(0).normal(size=(12, 14, 16)).astype(np.float32)
    scan[5, 6, 7] = np.nan
    volume = haartv.compress(scan, tmp_path / "nan.haartv") if stored else haartv.wrap(scan)
    scan, matrix = volume.read(), through((5, 6, 7), (1, 15, 15))
    np.testing.assert_array_equal(volume.resample(np.eye(4), scan.shape), scan)
    found, expected = volume.resample(matrix, (1, 15, 15)), by_scipy(scan, matrix, (1, 15, 15))
    assert_close(found, expected)
    assert 0 < np.isnan(found).sum() < 12


def test_each_time_point_is_resampled_alone(tmp_path):
    series = np.random.default_rng(1).integers(0, 999, (2, 20, 30, 25), np.uint16)
    volume, matrix = haartv.compress(series, tmp_path / "t.haartv"), through((9, 9, 9), (1, 30, 30))
    expected = [by_scipy(picture, matrix, (1, 30, 30)) for picture in volume.read(lam=99)]
    assert_close(volume.resample(matrix, (1, 30, 30), lam=99), np.array(expected))


@pytest.mark.parametrize("level", [0, 2])
def test_an_image_is_the_plane_z_0_and_takes_a_3_by_3_matrix_too(level):
    image = haartv.wrap(np.random.default_rng(2).normal(size=(40, 50)))
    matrix = through((0, 20, 25), (1, 60, 60), (0.5, 0, 0))
    to_cells = np.diag([0.5**level] * 2 + [1])
    to_cells[:2, 2] = 0.5**level / 2 - 0.5
    picture = image.read(level=level, lam=1)
    expected = ndimage.affine_transform(picture, to_cells @ matrix[1:, 1:], 0, (60, 60), order=1)
    assert_close(image.resample(matrix[1:, 1:], (60, 60), level, 1), expected)
    assert_close(image.resample(matrix, (1, 60, 60), level, 1), expected[None])


def test_a_slice_of_a_huge_volume_takes_little_memory():
    huge = haartv.wrap(np.broadcast_to(np.uint8(7), (5000, 5000, 5000)))
    matrix = through((2500, 2500, 2500), (1, 700, 700))
    huge.resample(matrix, (1, 2, 2))  # compiles
    tracemalloc.start()
    found = huge.resample(matrix, (1, 700, 700))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (found == 7).all()
    assert peak < 100e6  # the slice's bounding box has 660 MB


def test_only_the_chunks_near_the_plane_are_decoded_and_none_for_a_new_lambda(tmp_path):
    scan = np.random.default_rng(3).integers(0, 99, (192, 192, 192), np.uint8)
    volume = haartv.open(haartv.compress(scan, tmp_path / "cube.haartv").path)
    store, matrix = reader_of(volume).pyramid, through((96, 96, 96), (1, 128, 128), (0, 0.7, 0.7))
    volume.read(np.s_[99, 32:160, 32:160])
    upright, store.chunks_decoded = store.chunks_decoded, 0
    volume.close()
    volume.resample(matrix, (1, 128, 128), lam=5)
    oblique = store.chunks_decoded
    assert upright < oblique < 2.5 * upright
    volume.resample(matrix, (1, 128, 128), lam=9)
    assert store.chunks_decoded == oblique


def test_a_large_plane_is_made_in_parts(volumes, monkeypatch):
    monkeypatch.setattr("haartv.regions.resample._SHEET_SIDE", 37)
    volume, matrix = volumes["lossy"], through((22, 35, 230), (1, 75, 112), (0.1, 0.1, 0.2))
    found = volume.resample(matrix, (1, 75, 112), lam=600, method="soft")
    assert_close(found, by_scipy(volume.read(lam=600, method="soft"), matrix, (1, 75, 112)))


def test_damage_under_the_plane_is_reported(tmp_path):
    scan = np.random.default_rng(4).integers(0, 99, (16, 16, 16), np.uint8)
    store = tmp_path / "damaged.haartv"
    haartv.compress(scan, store)
    (shard,) = store.glob("shards/*/*")
    content = bytearray(shard.read_bytes())
    content[-50] ^= 1
    shard.write_bytes(content)
    with pytest.raises(haartv.DamagedStoreError, match="fails the checksum of chunk"):
        haartv.open(store).resample(through((8, 8, 8), (1, 9, 9)), (1, 9, 9))


@pytest.mark.parametrize(
    ("matrix", "shape", "message"),
    [
        (np.eye(3), (1, 4, 4), "must be 4×4"),
        (np.full((4, 4), np.nan), (1, 4, 4), "finite"),
        ("matrix", (1, 4, 4), "must be 4×4"),
        (through((1, 2, 3), (1, 4, 4)).T, (1, 4, 4), "last column"),
        (np.eye(4), (4, 4), "three whole numbers"),
        (np.eye(4), (0, 4, 4), "three whole numbers"),
        (np.eye(4), (1, 4.5, 4), "three whole numbers"),
        (np.eye(4), (10**5,) * 3, "memory"),
    ],
)
def test_bad_requests_are_refused(volumes, matrix, shape, message):
    with pytest.raises(HaarTVError, match=message):
        volumes["array"].resample(matrix, shape)
