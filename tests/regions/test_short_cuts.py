"""The short cuts of reading change no voxel: streaming, strips, and planes decoded alone."""

import numpy as np
import pytest

import haartv
from haartv.errors import DamagedStoreError
from haartv.regions import rebuild
from haartv.runtime.cache import Cache
from haartv.store import reader
from haartv.store.layout import Layout
from haartv.volume import reader_of

SHAPE = (45, 150, 139)
REGIONS = [np.s_[:], np.s_[3:41, 17:140, 121:135], np.s_[15:18, 1:, 9:]]


def scan(dtype):
    voxels = np.random.default_rng(0).integers(0, 60000, SHAPE).astype(dtype)
    voxels[:32, :128, :128] = 7  # a shard without chunks
    if dtype == "f4":
        voxels += 1e6  # an offset
        voxels[30:40, 100:140, 5:130] = np.nan
    return voxels


def stream(patch, slab_cells=2**17):
    patch.setattr(rebuild, "_STREAMED_VOXELS", 1)
    patch.setattr(rebuild, "_CACHE_BYTES_PER_VOXEL", 2**60)
    patch.setattr(reader, "_SLAB_CELLS", slab_cells)


@pytest.fixture(autouse=True)
def small_shards(monkeypatch):
    shapes = (32, 128, 128), ((4, 8, 8), (4, 8, 8), (4, 4, 4), (2, 8, 8))
    monkeypatch.setattr(Layout, "choose", lambda grid, lossless: Layout(grid, *shapes))


@pytest.mark.parametrize(("dtype", "options"), [("u2", {}), ("u2", {"max_error": 90}), ("f4", {})])
def test_a_streamed_read_equals_a_cached_one(tmp_path, monkeypatch, dtype, options):
    voxels = scan(dtype)
    path = haartv.compress(voxels, tmp_path / "s", **options).path
    cached = {lam: haartv.open(path).read(lam=lam) for lam in (0, 9000)}
    np.testing.assert_allclose(cached[0], voxels, rtol=0, atol=options.get("max_error", 0))
    for slab_cells in (1, 2**12, 2**17):
        stream(monkeypatch, slab_cells)
        for lam, expected in cached.items():
            for region in REGIONS:
                found = haartv.open(path).read(region, lam=lam)
                np.testing.assert_array_equal(found, expected[region])


def test_a_streamed_read_names_the_same_damaged_chunk(tmp_path, monkeypatch):
    haartv.compress(scan("u2"), tmp_path / "s")
    file = tmp_path / "s" / "shards" / "1" / "0.0"
    data = bytearray(file.read_bytes())
    data[-2000] ^= 1
    file.write_bytes(data)
    with pytest.raises(DamagedStoreError, match="checksum of chunk") as cached:
        haartv.open(tmp_path / "s").read()
    stream(monkeypatch, 1)
    with pytest.raises(DamagedStoreError) as streamed:
        haartv.open(tmp_path / "s").read()
    assert str(streamed.value) == str(cached.value)


@pytest.mark.parametrize("plane", [np.s_[37, 1:, 3:], np.s_[1:, 131], np.s_[2:, 3:, 135]])
def test_a_plane_in_strips_equals_that_of_the_whole(tmp_path, monkeypatch, plane):
    volume = haartv.compress(scan("u2"), tmp_path / "s")
    expected = volume.read(lam=9000)[plane]
    monkeypatch.setattr(rebuild, "_STRIP_CELLS", 1)
    monkeypatch.setattr(rebuild, "thread_count", lambda: 7)
    np.testing.assert_array_equal(volume.read(plane, lam=9000), expected)


@pytest.mark.parametrize(("dtype", "options"), [("u2", {}), ("u2", {"max_error": 90}), ("f4", {})])
def test_a_plane_is_decoded_alone_if_its_layer_would_not_be_kept(
    tmp_path, monkeypatch, dtype, options
):
    volume = haartv.compress(scan(dtype), tmp_path / "s", **options)
    expected, depths, decode = volume.read(lam=9000), set(), reader.decode_chunks

    def noting(data, extents, parent, out, *rest):
        if len(out.array) == 7:
            depths.add(out.array.shape[1])
        return decode(data, extents, parent, out, *rest)

    monkeypatch.setattr(reader, "decode_chunks", noting)
    for z in range(SHAPE[0]):
        plane, opened = np.s_[z, z:, z // 2 :], haartv.open(volume.path)
        reader_of(opened).pyramid.cache = Cache(30_000)
        np.testing.assert_array_equal(opened.read(plane, lam=9000), expected[plane])
    assert depths == {1}
