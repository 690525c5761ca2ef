import threading

import numpy as np
import pytest
import reference

import haartv
from haartv.runtime.cache import Cache
from haartv.store import reader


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
