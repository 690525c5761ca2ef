"""The voxels of a turned region, against SciPy's rotations."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import haartv
from haartv.analysis import census
from haartv.analysis.census import Census
from haartv.analysis.statistics import statistics
from haartv.analysis.turned_box import TurnedBox
from haartv.geometry import boxes
from haartv.settings import Settings
from haartv.volume import reader_of

SHAPE, SPACING = (40, 70, 90), (0.5, 0.25, 0.2)
BOX, ANGLES = ((12, 22), (4, 60), (20, 83)), (31.0, -17.0, 24.0)


def expected_voxels(shape=SHAPE, spacing=SPACING, box=BOX):
    start, stop = np.transpose(box)
    offsets = (np.moveaxis(np.indices(shape), 0, -1) - (start + stop - 1) / 2) * spacing
    own = offsets[..., ::-1] @ Rotation.from_euler("ZYX", ANGLES, degrees=True).as_matrix()
    return (np.abs(own[..., ::-1]) < (stop - start) * np.array(spacing) / 2).all(-1)


def test_it_holds_the_voxels_whose_centres_are_inside():
    turned = TurnedBox(haartv.wrap(np.zeros(SHAPE), spacing=SPACING).grid, BOX, ANGLES)
    expected = expected_voxels()
    np.testing.assert_array_equal(turned.holds(boxes.whole(SHAPE)), expected)
    assert expected[boxes.slices(turned.around)].sum() == expected.sum()
    tiles = list(boxes.tiles(boxes.whole(SHAPE), (8, 8, 8)))
    skipped = [tile for tile in tiles if not turned.may_touch(tile)]
    assert len(skipped) > len(tiles) / 2
    assert not any(expected[boxes.slices(tile)].any() for tile in skipped)


def test_a_quarter_turn_of_an_image_at_one_time():
    grid = haartv.wrap(np.zeros((3, 20, 30)), axes="tyx").grid
    turned = TurnedBox(grid, ((8, 12), (10, 20)), (90.0, 0.0, 0.0))
    expected = np.zeros((1, 20, 30), bool)
    expected[:, 5:15, 13:17] = True
    assert turned.around == ((5, 15), (13, 17))
    np.testing.assert_array_equal(turned.holds(((2, 3), (0, 20), (0, 30))), expected)


def test_the_census_and_the_statistics_count_those_voxels_only():
    scan = np.random.default_rng(0).normal(100, 10, SHAPE).astype(np.float32)
    scan[15, 30:40] = np.nan
    reader = reader_of(haartv.wrap(scan, spacing=SPACING))
    turned = TurnedBox(reader.grid, BOX, ANGLES)
    expected = np.sort(scan[expected_voxels() & ~np.isnan(scan)])
    values = Census.of(reader, turned.around, turned).values(reader, 0, Settings())
    np.testing.assert_array_equal(values, expected)
    found = statistics(reader, boxes.slices(turned.around), turned=turned, threshold=110)
    assert found.count == expected.size and found.fraction == np.mean(expected >= 110)


def test_a_sample_of_a_turned_region_estimates_its_size(monkeypatch):
    monkeypatch.setattr(census, "WHOLE_VOXELS", 1000)
    monkeypatch.setattr(census, "_BRICK_LEVELS", {3: 2})
    reader = reader_of(haartv.wrap(np.ones(SHAPE, np.float32), spacing=SPACING))
    turned = TurnedBox(reader.grid, BOX, ANGLES)
    sample = Census.of(reader, turned.around, turned)
    count = sample.values(reader, 0, Settings()).size
    assert sample.is_sample
    assert count / sample.share == pytest.approx(expected_voxels().sum(), rel=0.1)
