import threading

import h5py
import numpy as np
import pytest
import reference
import zarr

import haartv
from haartv.runtime.cache import Cache
from haartv.store import reader
from haartv.volume import reader_of


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    return haartv.compress(reference.scan((96, 64, 320)), tmp_path_factory.mktemp("c") / "s").path


@pytest.fixture
def decoded(monkeypatch):
    """The checksum seed, the level and the number of each chunk that is decoded."""
    chunks, decode = [], reader.decode_chunks

    def noting(data, extents, parent, out, level, scheme):
        corners = np.ndindex(*(-(-n // 8) for n in out.array.shape[1:]))
        start = np.array(out.corner) // 8
        chunks.extend((level.seed, level.first_chunk, *(start + at)) for at in corners)
        return decode(data, extents, parent, out, level, scheme)

    monkeypatch.setattr(reader, "decode_chunks", noting)
    return chunks


def test_a_small_region_decodes_one_chunk_a_level(store, decoded):
    haartv.open(store).read(np.s_[16:32, 48:64, 256:272], lam=500)
    assert len(decoded) == 4


def test_scrolling_decodes_no_chunk_twice_and_a_new_lambda_none(store, decoded):
    with haartv.open(store) as volume:
        for axis, length in enumerate(volume.shape):
            for at in range(0, length, 3):
                volume.read((slice(None),) * axis + (at,), lam=100)
        count = len(decoded)
        for roi in (50, np.s_[10:70, :, 200:300]):
            volume.read(roi, lam=999, sparsify=True)
            volume.gradient(roi, lam=5)
    assert count == len(decoded) == len(set(decoded))


@pytest.mark.parametrize(("first", "second", "later"), [(10, 11, 16), (70, 68, 63)])
def test_the_next_slices_are_prefetched(store, decoded, first, second, later):
    volume = haartv.open(store)
    volume.read(first)
    volume.read(second)
    for thread in threading.enumerate():
        if thread.name.startswith("haartv-prefetch"):
            thread.join()
    count = len(decoded)
    volume.read(later)  # in the next layer of chunks, and too far a move to prefetch again
    volume.close()
    assert len([chunk for chunk in decoded[count:] if chunk[2] == later // 16]) == 0 < count


def test_the_cache_keeps_to_its_budget_and_drops_the_oldest():
    cache, made = Cache(350_000), []

    def get(name):
        return cache.get(("owner", name), lambda: made.append(name) or np.empty(100_000, "u1"))

    for name in "abcadab":
        get(name)
        assert cache.nbytes <= cache.budget
    assert "".join(made) == "abcdb"
    cache.forget("owner")
    assert cache.nbytes == 0


@pytest.mark.parametrize("kind", ["array", "read-only view", "zarr", "hdf5"])
def test_an_edited_array_gives_no_stale_planes(tmp_path, kind):
    image = reference.scan((40, 40, 40))
    with h5py.File(tmp_path / "a.h5", "w") as file:
        edited = {
            "zarr": lambda: zarr.create_array({}, data=image, chunks=(20, 20, 20)),
            "hdf5": lambda: file.create_dataset("a", data=image, chunks=(20, 20, 20)),
        }.get(kind, image.copy)()
        shown = np.broadcast_to(edited, image.shape) if kind == "read-only view" else edited
        volume = haartv.wrap(shown)
        lazy = volume.to_dask(lam=900)
        for plane in (8, 10):  # the plane that is read, and then one that shares its coarse cells
            for method in ("vector", "smooth"):
                expected = haartv.denoise(image, 900, method=method)[8]
                np.testing.assert_array_equal(volume.read(8, lam=900, method=method), expected)
            np.testing.assert_array_equal(lazy[8], haartv.denoise(image, 900)[8])
            edited[plane] = image[plane] = image[plane] // 2
        np.testing.assert_array_equal(volume.read(8, lam=900), haartv.denoise(image, 900)[8])


def test_a_steady_reader_caches_until_it_is_closed():
    image = reference.scan((8, 40, 40))
    steady = reader_of(haartv.wrap(image)).steady()
    before, highest = steady.read(3, lam=900), steady.value_range[1]
    image //= 2
    np.testing.assert_array_equal(steady.read(3, lam=900), before)
    steady.close()
    np.testing.assert_array_equal(steady.read(3, lam=900), haartv.denoise(image, 900)[3])
    assert steady.value_range[1] == highest // 2
