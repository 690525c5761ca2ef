"""Chunks of any shape, and chunks of noise. `test_bounds.py` checks the indices."""

import numpy as np
import pytest
import xxhash
from hypothesis import given
from hypothesis import strategies as st

from haartv.geometry.boxes import coarse_shape, coarsen, whole
from haartv.haar.patch import Patch
from haartv.store.codec import bits, chunks, encoding
from haartv.store.codec.prediction import Scheme
from haartv.store.codec.work import ShardLevel

SEED = 5
LENGTHS = st.integers(1, 16)


def sealed(body):
    return body + (xxhash.xxh64_intdigest(body, SEED + 1) % 2**32).to_bytes(4, "little")


@given(st.tuples(LENGTHS, LENGTHS, LENGTHS), st.booleans(), st.booleans(), st.data())
def test_a_sealed_chunk_of_any_bytes_is_decoded_or_refused(finer_shape, lossless, top, data):
    rng = np.random.default_rng(data.draw(st.integers(0, 2**32)))
    box = whole(coarse_shape(finer_shape, 1))
    level = ShardLevel((8, 8, 8), finer_shape, 0, SEED)
    parent = Patch.empty(box, "i4", 1) if top else Patch.empty(coarsen(box, 1), "i4", 8)
    parent.array[...] = rng.integers(-999, 999, parent.array.shape)
    scheme = Scheme(3, lossless, True)

    def decode(body):
        out = Patch.empty(box, "i4", 8)
        padded = np.frombuffer(bytearray(sealed(body) + bytes(bits.PADDING)), np.uint8)
        extents = np.array([[0, len(body) + 4]])
        return chunks.decode_chunks(padded, extents, parent, out, level, scheme)[0]

    assert decode(b"") == chunks.DAMAGED
    for size in (1, 8, 9, 20, *rng.integers(20, 6000, 8)):
        body = rng.integers(0, 256, size, np.uint8)
        body[:8] &= int(rng.choice([0x07, 0x0F, 0x1F, 0xFF]))  # narrow models get further
        assert decode(body.tobytes()) in (chunks.DONE, chunks.DAMAGED)


@pytest.mark.parametrize("chunk", [(8, 8, 8), (4, 4, 4), (8, 4, 2), (2, 2, 16)])
@pytest.mark.parametrize("shape", [(16, 16, 32), (9, 21, 275)])
def test_chunks_of_any_shape_hold_the_sums_and_differences(chunk, shape):
    voxels = np.random.default_rng(0).integers(0, 2**16, shape, np.uint16)
    box, level = whole(coarse_shape(shape, 1)), ShardLevel(chunk, shape, 0, SEED)
    sums, out, scheme = Patch.empty(box, "i4", 1), Patch.empty(box, "i4", 8), Scheme(3, True, True)
    coded, lengths = encoding.encode_exactly(voxels, box, sums.array[0], level, scheme)
    data = np.frombuffer(bytearray(coded + bytes(bits.PADDING)), np.uint8)
    extents = np.column_stack([lengths.cumsum() - lengths, lengths.cumsum()])
    assert chunks.decode_chunks(data, extents, sums, out, level, scheme)[0] == chunks.DONE

    even = np.pad(voxels, [(0, n % 2) for n in shape], "edge")
    children = np.stack([even[z::2, y::2, x::2] for z, y, x in np.ndindex(2, 2, 2)])
    signs = [[(-1) ** (band & child).bit_count() for child in range(8)] for band in range(8)]
    np.testing.assert_array_equal(out.array, np.tensordot(signs, children, 1))
