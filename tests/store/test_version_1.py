"""The stores in version1/ were written by the first release. Never write them again."""

from pathlib import Path

import numpy as np
import pytest
import reference
import store_reader

import haartv

FOLDER = Path(__file__).with_name("version1")
GEOMETRY = {"spacing": (0.5, 0.25, 0.125), "unit": "mm", "origin": (1, -2, 3)}


def pattern(shape, dtype, noise):
    """Ramps, an edge, noise and outliers, by integer arithmetic that no library can change."""
    at = np.indices(shape).sum(axis=0)
    scrambled = np.arange(at.size).reshape(shape) ** 2 * 7919 % 10007
    values = 3 * at + 40 * (at % 23 > 11) + scrambled * noise // 10007 + 90 * (scrambled < 50)
    values[..., 300:] = 77
    return values.astype(dtype)


def files_of(store):
    return [path for path in store.rglob("*") if path.is_file()]


STORES = {
    "lossless": (pattern((17, 18, 19), "u2", 9), GEOMETRY),
    "long": (pattern((2, 3, 1030), "u2", 3), GEOMETRY),
    "wide-integers": (pattern((3, 5, 18), "i4", 2**31 - 999) - 2**30, {}),
    "float-planes": (pattern((2, 9, 70), "f4", 9) / 7, {"axes": "cyx"}),
    "max-error": (pattern((33, 18, 35), "u2", 9), {"max_error": 30, **GEOMETRY}),
    "threshold": (pattern((9, 18, 19), "i2", 9) - 99, {"threshold": 30}),
}


@pytest.mark.parametrize("name", STORES)
def test_stores_of_the_first_release_open_whole(name):
    (image, options), path = STORES[name], FOLDER / f"{name}.haartv"
    volume = haartv.open(path)
    assert (volume.shape, volume.dtype) == (image.shape, image.dtype)
    assert volume.info()["format_version"] == 1
    assert volume.info()["stored_bytes"] == sum(f.stat().st_size for f in files_of(path))
    assert volume.value_range == (image.min(), image.max())
    for key in options.keys() & {"axes", *GEOMETRY}:
        assert getattr(volume, key) == options[key]
    assert haartv.verify(path, image).ok
    voxels = volume.read()
    error = np.abs(voxels - image).max()
    if options.keys() & {"max_error", "threshold"}:
        assert 1 < error == pytest.approx(volume.info()["error"]["max"], abs=1e-3)
    else:
        assert error <= 2**-20 * np.ptp(image) * (image.dtype.kind == "f")
    np.testing.assert_allclose(voxels, store_reader.read(path), rtol=0, atol=1e-4)
    if "axes" not in options:
        np.testing.assert_allclose(volume.read(level=5), reference.block_means(voxels, 5), 1e-5)


@pytest.mark.parametrize("name", STORES)
def test_new_stores_follow_the_specification(name, tmp_path):
    image, options = STORES[name]
    voxels = haartv.compress(image, tmp_path / "s", **options).read()
    np.testing.assert_allclose(voxels, store_reader.read(tmp_path / "s"), rtol=0, atol=1e-4)
