"""The stores in version2/ are frozen. Never write them again."""

import re
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import store_reader

import haartv
from haartv.formats import ArraySource
from haartv.jobs.compress.job import compress
from haartv.jobs.compress.target import Target
from haartv.regions.sources import Placed

FOLDER = Path(__file__).with_name("version2")
OBLIQUE = {
    "spacing": (0.5, 0.25, 0.125),
    "unit": "mm",
    "origin": (1.0, -2.0, 3.0),
    "direction": ((-1.0, 0.0, 0.0), (0.0, 0.6, -0.8), (0.0, 0.8, 0.6)),
    "frame": "LPS",
}


def pattern(shape, dtype, *fills):
    """Ramps and noise with holes, by integer arithmetic that no library can change."""
    at = np.indices(shape)
    scrambled = np.arange(at[0].size).reshape(shape) ** 2 * 7919 % 10007
    values = (at.sum(axis=0) % 50 * 3 + scrambled % 9).astype(dtype)
    holes = (at[-1] < 17) & (at[-2] < 16) | (scrambled < 50) | (at[-1] >= 256) & (at[-1] < 1000)
    for number, fill in enumerate(fills):
        values[holes & (at[-2] % len(fills) == number)] = fill
    return values


STORES = {
    "oblique": (pattern((5, 18, 19), "u2"), OBLIQUE, Target()),
    "padded": (pattern((17, 18, 35), "i2", -2000, -2001), {"no_data": (-2001, -2000)}, Target()),
    "marked-plane": (pattern((20, 70), "u4", 2**32 - 1), {}, Target()),
    "nan-long": (pattern((2, 3, 1030), "f4", np.nan), {}, Target()),
    "nan-max-error": (pattern((9, 18, 35), "f4", np.nan, -3.4e38), {}, Target("max_error", 6)),
}


def write(name, path):
    image, place, target = STORES[name]
    source = ArraySource(image)
    compress(Placed(source, replace(source.grid, **place)), path, target=target)


@pytest.mark.parametrize("frozen", [True, False], ids=["frozen", "new"])
@pytest.mark.parametrize("name", STORES)
def test_stores_open_whole_and_follow_the_specification(name, frozen, tmp_path):
    (image, place, target), path = STORES[name], (FOLDER if frozen else tmp_path) / f"{name}.haartv"
    if not frozen:
        write(name, path)
    volume = haartv.open(path)
    assert {key: getattr(volume.grid, key) for key in place} == place
    assert volume.info()["format_version"] == 2
    valid = image[(image >= 0) & (image < 200)]
    assert volume.value_range == (valid.min(), valid.max())
    assert volume.info()["missing_voxels"] == image.size - valid.size
    assert haartv.verify(path, image).ok
    np.testing.assert_allclose(volume.read(), image, rtol=0, atol=target.value or 2e-4)
    np.testing.assert_allclose(volume.read(), store_reader.read(path), rtol=0, atol=1e-4)


def test_damage_to_the_record_of_missing_voxels_is_found(tmp_path):
    store = shutil.copytree(FOLDER / "nan-long.haartv", tmp_path / "s.haartv")
    name = "shards/0/0.1"  # every voxel of it is missing, so it holds little else
    whole = (store / name).read_bytes()
    flipped = [whole[:i] + bytes([whole[i] ^ 1]) + whole[i + 1 :] for i in range(len(whole))]
    for damaged in (*flipped, whole[:-1], whole[:24]):
        (store / name).write_bytes(damaged)
        with pytest.raises(haartv.DamagedStoreError, match=re.escape(name)):
            for level in range(5):
                haartv.open(store).read(np.s_[..., 256:512], level)
    for damaged in flipped[::20]:
        (store / name).write_bytes(damaged)
        (problem,) = haartv.verify(store).problems
        assert name in problem
