import tracemalloc

import numpy as np
import pytest
import tifffile
from formats.writers.other_readers import READERS
from hypothesis import given
from hypothesis import strategies as st
from skimage.measure import block_reduce

import haartv
from haartv import HaarTVError
from haartv.jobs.rounding import convert
from haartv.methods import BEST_METHOD, METHODS
from haartv.phantom import piston

SPACING, ORIGIN = (7.5, 2.25, 1.1), (-30.0, 4.5, 1234.5)
ROI = np.s_[3:68, 5:71, 31:77]
SMALL_BLOCKS = "1MB"
FILTERS = [name for name, method in METHODS.items() if method.filter_module]


@pytest.fixture(scope="module")
def scan():
    return piston((70, 75, 81))


@pytest.fixture(scope="module")
def volume(scan, tmp_path_factory):
    path = tmp_path_factory.mktemp("export") / "scan.haartv"
    return haartv.compress(scan, path, spacing=SPACING, unit="um", origin=ORIGIN)


@pytest.mark.filterwarnings("ignore:A .vgi header has no place for the origin")
@pytest.mark.parametrize("suffix", READERS)
def test_a_region_is_that_region_of_the_denoised_whole(tmp_path, volume, scan, suffix):
    path = volume.export(tmp_path / f"a{suffix}", ROI, lam=900, sparsify=True, memory=SMALL_BLOCKS)
    found = READERS[suffix](path)
    shown = volume.read(ROI, lam=900, sparsify=True)
    np.testing.assert_array_equal(found.voxels, np.rint(shown.clip(0)).astype("u2"), strict=True)
    whole = haartv.denoise(scan, 900, sparsify=True)
    np.testing.assert_allclose(found.voxels, whole[ROI].clip(0), atol=0.52)
    assert found.origin == pytest.approx([-30 + 3 * 7.5, 4.5 + 5 * 2.25, 1234.5 + 31 * 1.1])
    assert found.record["source"] == volume.path
    assert (found.record["roi"], found.record["lam"]) == ("3:68,5:71,31:77", 900)
    assert found.record["settings"]["sparsify"] is True
    volume.export(path, np.s_[:2, :3, :4], overwrite=True)
    np.testing.assert_array_equal(READERS[suffix](path).voxels, scan[:2, :3, :4])
    assert not list(tmp_path.glob("*.partial"))


@pytest.mark.parametrize("method", FILTERS)
def test_a_filter_leaves_no_seams_between_blocks(tmp_path, volume, method):
    options = {"lam": 900, "method": method}
    path = volume.export(tmp_path / "a.npy", ROI, dtype="f4", memory=SMALL_BLOCKS, **options)
    np.testing.assert_array_equal(np.load(path), volume.read(ROI, **options))


def test_to_a_new_store(tmp_path, volume):
    exported = haartv.open(volume.export(tmp_path / "a.haartv", ROI, lam=900))
    np.testing.assert_array_equal(exported.read(), np.rint(volume.read(ROI, lam=900).clip(0)))
    assert (exported.dtype, exported.unit, exported.spacing) == (np.uint16, "um", SPACING)
    assert exported.origin == pytest.approx([-30 + 3 * 7.5, 4.5 + 5 * 2.25, 1234.5 + 31 * 1.1])
    assert exported.info()["export"]["lam"] == 900


@pytest.mark.parametrize("level", [0, 1, 3])
@pytest.mark.parametrize("roi", [np.s_[9:30, 17:, 3:40], np.s_[1::2, 10:40:3, 25:]])
@pytest.mark.parametrize("placed", [True, False])
def test_every_cell_lies_where_it_came_from(tmp_path, level, roi, placed):
    """In a volume that holds a linear function of position, so do the exported cells."""

    def linear(shape, spacing, origin):
        z, y, x = (o + s * i for o, s, i in zip(origin, spacing, np.indices(shape), strict=True))
        return z + 10.0 * y + 100 * x

    spacing, origin = (SPACING, ORIGIN) if placed else ((1, 1, 1), (0, 0, 0))
    geometry = {"spacing": spacing, "origin": origin, "unit": "um"} if placed else {}
    source = haartv.wrap(linear((32, 40, 48), spacing, origin), **geometry)
    found = READERS[".tif"](source.export(tmp_path / "a.tif", roi, level, "float32"))
    expected = linear(found.voxels.shape, found.spacing, found.origin)
    np.testing.assert_allclose(found.voxels, expected, rtol=1e-6)


def test_a_coarse_level_holds_block_means(tmp_path, volume, scan):
    path = volume.export(tmp_path / "a.npy", np.s_[5:63, :72, 9:80], level=2, dtype="float32")
    np.testing.assert_allclose(np.load(path), block_reduce(scan[4:64, :72, 8:80], 4, np.mean))


def test_a_single_index_drops_its_axis(tmp_path, volume, scan):
    found = READERS[".npy"](volume.export(tmp_path / "a.npy", np.s_[2:, 40]))
    np.testing.assert_array_equal(found.voxels, scan[2:, 40])
    assert (found.spacing, found.origin) == ([7.5, 1.1], [-15, 1234.5])


def test_leading_axes(tmp_path, scan):
    series = np.stack([scan[:9], scan[30:39], scan[50:59]])
    source = haartv.wrap(series)
    found = tifffile.imread(source.export(tmp_path / "a.tif", np.s_[1:], dtype="f4", lam=500))
    np.testing.assert_allclose(found, [haartv.denoise(one, 500) for one in series[1:]], atol=0.02)
    found = READERS[".vgi"](source.export(tmp_path / "a.vgi", 2))
    np.testing.assert_array_equal(found.voxels, series[2])


def test_integers_are_clipped_and_not_scaled(tmp_path):
    source = haartv.wrap(np.array([[-300, -1], [200, 32767]], np.int16))
    with pytest.warns(haartv.HaarTVWarning, match="-300 to 32767.*clipped.*--window"):
        found = READERS[".npy"](source.export(tmp_path / "a.npy", dtype="uint8"))
    assert (found.voxels.tolist(), found.record["scaling"]) == ([[0, 0], [200, 255]], None)


@pytest.mark.parametrize("dtype", ["u1", "i2", "u4", "i8", "u8"])
@given(values=st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=1))
def test_rounding_never_wraps(dtype, values):
    limits = np.iinfo(dtype)
    slack = 2048 * (limits.bits == 64)  # the largest float64 within the type
    for value, stored in zip(values, convert(np.array(values), np.dtype(dtype)), strict=True):
        expected = min(max(round(value), limits.min), limits.max)
        assert 0 <= expected - int(stored) <= slack * (expected == limits.max)


def test_floats_that_do_not_fit_stay_finite():
    assert convert(np.array([1e300, -1e300]), np.dtype("f2")).tolist() == [65504, -65504]


@pytest.mark.parametrize("size", [1e-8, 1e8])
@pytest.mark.parametrize("dtype", ["uint8", "int16"])
def test_floats_get_one_recorded_scaling(tmp_path, scan, size, dtype):
    floats = ((scan - 3000.0) * size).astype("float32")
    path = haartv.wrap(floats).export(tmp_path / "a.tif", ROI, dtype=dtype, memory=SMALL_BLOCKS)
    found = READERS[".tif"](path)
    slope, intercept = (found.record["scaling"][name] for name in ("slope", "intercept"))
    assert (found.voxels.min(), found.voxels.max()) == (np.iinfo(dtype).min, np.iinfo(dtype).max)
    np.testing.assert_allclose(found.voxels * slope + intercept, floats[ROI], atol=0.501 * slope)


def test_a_constant_float_region_keeps_its_value(tmp_path):
    source = haartv.wrap(np.full((3, 4), 0.25, "f4"))
    found = READERS[".npy"](source.export(tmp_path / "a.npy", dtype="int16"))
    scaling = found.record["scaling"]
    assert (found.voxels * scaling["slope"] + scaling["intercept"] == 0.25).all()


def test_the_gradient_of_a_ramp_is_its_slope_per_length(tmp_path):
    _, y, x = np.indices((8, 12, 16))
    source = haartv.wrap((6 * y + 2 * x).astype("u2"), spacing=(1, 2, 0.5), unit="um")
    found = READERS[".tif"](
        source.export(tmp_path / "a.tif", np.s_[2:, :, :9], quantity="gradient")
    )
    np.testing.assert_allclose(found.voxels, np.full((3, 6, 5), 5, "f4"), rtol=1e-6, strict=True)
    assert (found.spacing, found.origin) == ([2, 4, 1], [2.5, 1, 0.25])


def test_the_plan_tells_the_size_and_writes_nothing(tmp_path, volume):
    plan = volume.plan_export(tmp_path / "a.tif", ROI, level=1, dtype="float32")
    assert (plan.grid.shape, plan.nbytes) == ((33, 34, 24), 33 * 34 * 24 * 4)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("method", ["export", "plan_export"])
@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("a.tif", {"roi": np.s_[5:5]}, "empty"),
        ("a.tif", {"roi": np.s_[::-1]}, "mirror"),
        ("a.tif", {"roi": (1, 2, 3)}, "single voxel"),
        ("a.tif", {"lam": -1}, "negative"),
        ("a.tif", {"level": -1}, "level"),
        ("a.tif", {"dtype": "complex64"}, "grey values"),
        ("a.tif", {"quantity": "curl"}, "quantity"),
        ("a.tif", {"memory": "lots"}, "memory"),
        ("a.tif", {"sparse": True}, "Unknown setting"),
        ("a.vgi", {"dtype": "float64"}, "cannot hold float64"),
        ("a.jpg", {}, "format"),
        ("nowhere/a.tif", {}, "does not exist"),
    ],
)
def test_refusals_leave_nothing(tmp_path, volume, method, name, options, message):
    with pytest.raises(HaarTVError, match=message):
        getattr(volume, method)(tmp_path / name, **options)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("path", ["", "s3://bucket/a.tif"])
def test_an_output_needs_a_place_on_disk(volume, path):
    with pytest.raises(HaarTVError, match="mounted disk"):
        volume.export(path)


def test_the_source_is_no_output(volume):
    for path in (volume.path, f"{volume.path}/a.tif"):
        with pytest.raises(HaarTVError, match="the source"):
            volume.export(path, overwrite=True)


def test_more_than_the_disk_holds_is_refused_at_once(tmp_path):
    huge = haartv.wrap(np.broadcast_to(np.uint16(1), (2**16, 2**16, 2**15)))
    with pytest.raises(HaarTVError, match=r"no room.*281 TB"):
        huge.export(tmp_path / "a.nrrd")


@pytest.mark.parametrize("suffix", [".tif", ".ome.zarr", ".haartv"])
def test_progress_rises_to_its_total(tmp_path, scan, suffix):
    calls = []
    haartv.wrap(scan.astype("f4")).export(
        tmp_path / f"a{suffix}", dtype="u2", progress=lambda *call: calls.append(call)
    )
    done, totals = zip(*calls, strict=True)
    assert list(done) == sorted(done)
    assert set(totals) == {done[-1]}


def peak_bytes(source, path, roi=None, **options):
    source.export(path.with_stem("compiled"), (slice(40),) * source.ndim, **options)
    tracemalloc.start()
    try:
        source.export(path, roi, **options)
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def test_memory_stays_within_the_budget_however_wide_the_slices(tmp_path):
    source = haartv.wrap(np.broadcast_to(np.arange(9000, dtype=np.uint16), (33, 200, 9000)))
    assert peak_bytes(source, tmp_path / "a.npy", lam=10, memory="80MB") < 80e6
    assert np.load(tmp_path / "a.npy", mmap_mode="r").shape == source.shape


@pytest.mark.filterwarnings("ignore:Parts of the turned region")
@pytest.mark.parametrize(
    ("suffix", "options"),
    [(".zarr", {"lam": 10, "method": BEST_METHOD.name}), (".nrrd", {"rotate": (30, 10, 5)})],
)
def test_halos_and_turns_stay_within_the_budget(tmp_path, suffix, options):
    row = np.arange(256, dtype=np.uint16)
    source = haartv.wrap(np.broadcast_to(row, (128, 256, 256)), spacing=1)
    path = tmp_path / f"a{suffix}"
    assert peak_bytes(source, path, memory="60MB", **options) < 60e6


@pytest.mark.parametrize("method", ["smooth", "adaptive"])
@pytest.mark.parametrize(("shape", "roi"), [((80, 500, 600), 40), ((1500, 2000), None)])
def test_one_filtered_plane_stays_within_the_budget(tmp_path, method, shape, roi):
    source = haartv.wrap(np.broadcast_to(np.arange(shape[-1], dtype=np.uint16), shape))
    options = {"lam": 10, "method": method, "memory": "60MB"}
    assert peak_bytes(source, tmp_path / "a.npy", roi, **options) < 60e6


@pytest.mark.parametrize("method", [method for method in METHODS.values() if method.filter_module])
@pytest.mark.parametrize("ndim", [2, 3])
def test_the_table_of_methods_states_the_halos_that_are_read(method, ndim):
    class Asked(Exception):
        pass

    def read(box):
        raise Asked(box)

    reaches = []
    for at in range(100, 108):
        with pytest.raises(Asked) as asked:
            method.filter.prepare(read, (256,) * ndim, ((at, at + 1),) * ndim, haartv.Settings())
        reaches += [max(at - start, stop - 1 - at) for start, stop in asked.value.args[0]]
    assert max(reaches) == (method.halo if ndim == 3 else method.image_halo)
