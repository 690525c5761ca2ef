"""Statistics, the fair sample and the automatic threshold, against NumPy and scikit-image."""

import math
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from skimage.filters import threshold_otsu

import haartv
from haartv import phantom
from haartv.analysis import census
from haartv.analysis import statistics as module
from haartv.analysis.census import Census
from haartv.analysis.statistics import statistics
from haartv.analysis.threshold import automatic_threshold, count_below, otsu
from haartv.formats import open_source
from haartv.geometry.boxes import whole
from haartv.regions.backing import Wrapped
from haartv.regions.reader import RegionReader
from haartv.regions.sources import Placed
from haartv.settings import Settings


def reader_of(source, **grid):
    if grid:
        opened = open_source(source, haartv.formats.ReadOptions())
        return RegionReader(Wrapped(None, Placed(opened, replace(opened.grid, **grid))))
    return haartv.volume.reader_of(haartv.wrap(source))


def assert_describes(found, values):
    values = np.asarray(values, np.float64)
    counts, edges = found.histogram
    assert (found.count, found.minimum, found.maximum) == (values.size, values.min(), values.max())
    assert found.mean == pytest.approx(values.mean(), rel=1e-12)
    assert found.std == pytest.approx(values.std(), rel=1e-7)
    assert len(counts) <= module.MOST_BINS
    assert counts.sum() == values.size
    np.testing.assert_array_equal(counts, np.histogram(values, edges)[0])


@pytest.fixture
def small_tiles(monkeypatch):
    monkeypatch.setattr(module, "_TILES", {1: (7,), 2: (16, 24), 3: (24, 32, 40)})


@pytest.mark.parametrize(
    ("roi", "level", "lam", "method"),
    [
        (None, 0, 0, "vector"),
        (np.s_[3:61, 7:90, 30:77], 0, 900, "vector"),
        (np.s_[3:61, 7:90, 30:77], 0, 900, "smooth"),
        (np.s_[30, 5:95:7, ::-3], 0, 900, "soft"),
        (np.s_[5:60:2, 91:2:-3, 9:], 1, 900, "vector"),
        ((4, 5, 6), 2, 0, "vector"),
    ],
)
def test_statistics_describe_what_read_returns(piston_store, small_tiles, roi, level, lam, method):
    reader, settings = reader_of(piston_store), Settings(method)
    values = reader.read(roi, level, lam, settings)
    middle = float(np.median(values))
    found = statistics(reader, roi, level, lam, settings, threshold=middle)
    assert_describes(found, values)
    assert found.fraction == np.mean(values >= np.float64(middle))


@pytest.mark.parametrize("shape", [(50,), (40, 50), (2, 3, 30, 9, 50)])
@pytest.mark.parametrize(("offset", "spread"), [(0, 1e-30), (1e9, 1), (-3, 0), (0, 1e30)])
def test_any_axes_and_any_scale_of_values(small_tiles, shape, offset, spread):
    values = offset + spread * np.random.default_rng(0).normal(size=shape)
    values *= np.linspace(1, 1 + 50 * (offset == 0), shape[-1])  # tiles get bins of other widths
    assert_describes(statistics(reader_of(values)), values)


def test_whole_numbers_get_no_empty_bins_between_them():
    counts, edges = statistics(reader_of(np.arange(200, dtype="u1").reshape(10, 20))).histogram
    assert counts.tolist() == [1] * 200
    assert edges.tolist() == list(range(201))


def test_a_file_is_counted_like_its_array(tmp_path):
    values = np.random.default_rng(0).integers(-900, 3000, (70, 40, 30), dtype="i2")
    np.save(tmp_path / "scan.npy", values)
    assert_describes(statistics(reader_of(tmp_path / "scan.npy"), np.s_[9:, 3:]), values[9:, 3:])


def test_missing_voxels_stay_out(small_tiles):
    values = np.random.default_rng(0).normal(100, 5, (30, 40, 50)).astype("f4")
    values[:25, :35], values[28, 3, 4], values[29, :, 7] = np.nan, np.inf, -2000
    values[27, 5] = -3.4e38
    kept = values[np.isfinite(values) & (values > -2000)]
    reader = reader_of(values, no_data=(-2000, -2000))
    found = statistics(reader, threshold=100)
    assert_describes(found, kept)
    assert (found.missing, found.fraction) == (values.size - kept.size, np.mean(kept >= 100))
    nothing = statistics(reader, np.s_[:5, :5], threshold=100)
    assert (nothing.count, nothing.missing, nothing.histogram[0].size) == (0, 1250, 0)
    assert all(map(math.isnan, (nothing.mean, nothing.std, nothing.minimum, nothing.fraction)))


def test_memory_is_bounded_and_progress_can_cancel(monkeypatch):
    monkeypatch.setattr(module, "_MOST_WORKERS", 2)
    row = np.arange(512, dtype="u2")
    reader, steps = reader_of(np.broadcast_to(row, (256, 512, 512))), []
    statistics(reader, np.s_[:2])
    tracemalloc.start()
    found = statistics(reader, progress=lambda *step: steps.append(step))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (found.count, found.mean) == (2**26, 255.5)
    assert peak < 2**26 * 4 / 3  # a third of the region as float32
    assert (steps[0], steps[-1]) == ((0, 16), (16, 16))

    def cancel(done, total):
        if done:
            raise haartv.Cancelled

    with pytest.raises(haartv.Cancelled):
        statistics(reader, progress=cancel)


def test_a_threshold_must_be_a_finite_number():
    with pytest.raises(haartv.HaarTVError, match="finite grey value"):
        statistics(reader_of(np.ones((4, 4))), threshold=math.nan)


@pytest.mark.parametrize("quick_pass", [0, 2**28])
def test_a_sample_gives_each_material_its_share(monkeypatch, quick_pass):
    monkeypatch.setattr(census, "_QUICK_PASS_VOXELS", quick_pass)
    monkeypatch.setattr(census, "_MAP_CELLS", 300)
    z, y, x = np.ogrid[:330, :300, :310]
    ball = ((z - 150) ** 2 + (y - 160) ** 2 + (x - 140) ** 2 < 130**2).view("u1")
    reader, box = reader_of(ball), ((5, 330), (0, 300), (9, 301))
    taken = Census.of(reader, box)
    assert taken == Census.of(reader, box)
    assert len(set(taken.parts)) == len(taken.parts)
    values = taken.values(reader, 0, Settings())
    assert taken.is_sample
    assert values.size == pytest.approx(taken.share * ball[5:, :, 9:301].size)
    assert values.mean() == pytest.approx(ball[5:, :, 9:301].mean(), abs=0.04)


def test_a_small_region_is_read_whole(piston_store):
    reader = reader_of(piston_store)
    taken = Census.of(reader, whole(reader.shape))
    assert not taken.is_sample
    np.testing.assert_array_equal(
        taken.values(reader, 700, Settings()), np.sort(reader.read(lam=700), axis=None)
    )


@pytest.mark.parametrize("lam", [0, 1500])
def test_the_automatic_threshold_is_otsus(piston_store, lam):
    reader = reader_of(piston_store)
    values = reader.read(lam=lam).astype(np.float64)
    ours, theirs = automatic_threshold(reader, lam=lam), threshold_otsu(values, nbins=4096)
    assert np.mean((values >= ours) != (values > theirs)) < 1e-3
    assert ours == pytest.approx(theirs, abs=np.ptp(values) / 500)


@given(st.integers(0, 2**32), st.integers(2, 255))
def test_whole_numbers_are_split_exactly_as_scikit_image_splits_them(seed, top):
    random = np.random.default_rng(seed)
    values = np.append(random.binomial(top, random.choice([0.2, 0.7], 3000)), [0, top]).astype("u1")
    ours = otsu(np.sort(values).astype("f4"))
    np.testing.assert_array_equal(values >= ours, values > threshold_otsu(values))


def test_hot_voxels_and_padding_do_not_move_the_threshold():
    scan = phantom.piston((32, 64, 64)).astype("f4")
    expected = automatic_threshold(reader_of(scan))
    spoilt = np.pad(scan, ((0, 0), (0, 0), (0, 64)), constant_values=-50000)
    spoilt[3, 4, 5:9] = 1e12
    found = automatic_threshold(reader_of(spoilt, no_data=(-50000, -50000)))
    assert found == pytest.approx(expected, abs=float(np.ptp(scan)) / 100)


def test_two_values_are_split_in_the_middle_and_one_is_refused():
    assert otsu(np.array([0, 0, 0, 1], "f4")) == 0.5
    assert otsu(np.array([0] * 99_999 + [200], "f4")) == 100
    with pytest.raises(haartv.HaarTVError, match="Every voxel has the value 7"):
        automatic_threshold(reader_of(np.full((9, 9), 7)))


def test_limits_between_two_floats_are_not_rounded_down():
    values = np.array([0.1, 0.3, 0.7], "f4")
    limits = np.array([0.1, 0.3, 0.7, float(values[2]), 1e300, -1e300])
    expected = (values.astype(np.float64) < limits[:, None]).sum(axis=1)
    np.testing.assert_array_equal(count_below(values, limits), expected)
