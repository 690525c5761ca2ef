import hashlib

import numpy as np
import pytest
import xxhash
from hypothesis import given
from hypothesis import strategies as st

from haartv.store.codec import bits, entropy, models

TABLES = tuple(models.tables())


def encoded(rows):
    count, length = rows.shape
    place = entropy.Rows(0, length + 8, count, length)
    values = np.pad(rows, ((0, 0), (0, 8)), constant_values=99).ravel()
    out = np.empty(entropy.largest_record(count, length), np.uint8)
    stop = entropy.encode(values, place, np.empty(values.size, np.uint8), out, 0, TABLES)
    return out[: stop + bits.PADDING], stop, place


def decoded(data, stop, place, dtype):
    values = np.empty((place.rows, place.stride), dtype)
    end = entropy.decode(data, 0, stop, values.ravel(), place, (0, place.length), TABLES)
    return values[:, : place.length], end


@given(st.binary(max_size=200), st.integers(0, 2**33))
def test_the_checksum_is_xxh64(data, seed):
    padded = np.frombuffer(bytearray(data + b"\xff" * bits.PADDING), np.uint8)
    assert bits.checksum(padded, 0, len(data), seed) == xxhash.xxh64_intdigest(data, seed) % 2**32


@given(st.integers(1, 7), st.integers(1, 700), st.sampled_from([(29, "i4"), (55, "i8")]), st.data())
def test_any_rows_round_trip(count, length, width, data):
    rng = np.random.default_rng(data.draw(st.integers(0, 2**32)))
    scales = 2.0 ** rng.uniform(-8, width[0], (count, 1))
    tails = rng.standard_t(rng.uniform(0.3, 9), (count, length))
    rows = np.clip(tails * scales, -(2 ** width[0]), 2 ** width[0]).round().astype(width[1])
    record, stop, place = encoded(rows)
    values, end = decoded(record, stop, place, rows.dtype)
    assert end == stop
    np.testing.assert_array_equal(values, rows)


@pytest.mark.parametrize("spread", [0.25, 1, 5, 300, 1e5])
def test_gaussian_noise_costs_little_more_than_its_entropy(spread):
    rows = np.random.default_rng(0).normal(0, spread, (7, 4096)).round().astype("i4")
    shares = np.unique(rows, return_counts=True)[1] / rows.size
    ideal = np.log2(spread * (2 * np.pi * np.e) ** 0.5) if spread > 2 else -shares @ np.log2(shares)
    assert 8 * encoded(rows)[1] / rows.size < 1.02 * ideal + 0.04


@given(st.binary(min_size=1, max_size=300), st.integers(1, 7), st.integers(1, 512))
def test_noise_for_a_record_is_read_within_its_bytes(data, count, length):
    place = entropy.Rows(0, length + 8, count, length)
    answers = [
        decoded(np.frombuffer(bytearray(data + filler * 9000), np.uint8), len(data), place, "i4")
        for filler in (b"\0", b"\xa5")
    ]
    (first, end), (second, other_end) = answers
    assert (end > len(data)) == (other_end > len(data))
    assert end > len(data) or np.array_equal(first, second)


def test_the_models_are_those_of_format_version_1():
    counts = [models.state_counts(family, scale) for family in range(4) for scale in range(16)]
    assert all(c.sum() == 1024 and c.min() > 0 for c in counts)
    digest = hashlib.sha256(np.concatenate(counts).astype("<u2").tobytes()).hexdigest()
    assert digest[:16] == "221d7e379e0f2c6b"
