"""A reader of format versions 1 and 2 that follows docs/format.md, with no code of ours."""

import itertools
import json
import math
import struct
import zlib
from functools import cache

import numpy as np
import xxhash
from numcodecs import Zstd
from skimage.measure import block_reduce


def read(folder):
    text = (folder / "haartv.json").read_bytes()
    header = json.loads(text)
    assert header["version"] in (1, 2)
    assert int(header["crc32"], 16) == zlib.crc32(text[20:])
    spatial = len(header["axes"].lstrip("tc"))
    leading, shape = header["shape"][:-spatial], [1, 1, *header["shape"][-spatial:]][-3:]
    out = np.empty(leading + shape)
    for lead in np.ndindex(*leading):
        for (z, y, x), block in blocks(shape, header["shard_shape"]):
            name = f"shards/{'.'.join(map(str, (*lead, z)))}/{y}.{x}"
            seed = zlib.crc32(f"{header['id']}/{name}".encode())
            data, n = (folder / name).read_bytes(), 2 if shape[0] == 1 else 3
            integers, rest = shard(data, seed, out[lead][block].shape, n, header)
            out[lead][block] = header["coding"]["offset"] + header["coding"]["quantum"] * integers
            if data[:4] == b"HTM2":
                put_back(rest, seed, out[lead][block], n, np.dtype(header["dtype"]))
    return out.reshape(header["shape"])


def put_back(data, seed, voxels, n, dtype):
    """Write the missing voxels, and check the masks of the coarser levels against them."""
    size = (1, 1024, 1024) if n == 2 else (128, 128, 128)
    masks = [np.zeros([math.ceil(i / 2**k) for i in voxels.shape], bool) for k in range(5)]
    listed = [(k, box) for k in range(5) for _, box in blocks(masks[k].shape, size)]
    table, data = data[: 4 * len(listed) + 4], data[4 * len(listed) + 4 :]
    lengths = np.frombuffer(crc_checked(table, seed), "<u4").tolist()
    for number, ((level, box), length) in enumerate(zip(listed, lengths, strict=True)):
        block, data, mask = data[:length], data[length:], masks[level][box]
        if block:
            content = bytes(Zstd().decode(crc_checked(block, seed + 1 + number)))
            rows, row_bytes = math.prod(mask.shape[:2]), math.ceil(mask.shape[2] / 8)
            bits = np.frombuffer(content[: rows * row_bytes], "u1").reshape(*mask.shape[:2], -1)
            mask[...] = np.unpackbits(bits, axis=2, count=mask.shape[2], bitorder="little")
            if level == 0:
                values = np.frombuffer(content[rows * row_bytes :], dtype)
                voxels[box][mask] = np.resize(values, mask.shape)[mask]
    for level in range(1, 5):
        assert (masks[level] == block_reduce(masks[0], 2**level, np.all, cval=True)).all()
    assert not data


def crc_checked(data, seed):
    assert zlib.crc32(data[:-4], seed % 2**32) == int.from_bytes(data[-4:], "little")
    return data[:-4]


def blocks(shape, size):
    for at in np.ndindex(*(math.ceil(n / s) for n, s in zip(shape, size, strict=True))):
        yield at, tuple(slice(i * s, (i + 1) * s) for i, s in zip(at, size, strict=True))


def checked(data, seed):
    assert xxhash.xxh64_intdigest(data[:-4], seed) % 2**32 == int.from_bytes(data[-4:], "little")
    return data[:-4]


def shard(data, seed, shape, n, header):
    magic, length, first, step = struct.unpack_from("<4sIqI", data)
    assert magic == b"HTV1" or (magic, header["version"]) == (b"HTM2", 2)
    head, data = iter(checked(data[8 : 8 + length], seed)[12:]), data[8 + length :]
    shapes = [[math.ceil(size / 2**level) for size in shape] for level in range(5)]
    chunks = {k: list(blocks(shapes[k], header["chunk_shapes"][k - 1])) for k in (4, 3, 2, 1)}
    counts = math.prod(shapes[4]), sum(map(len, chunks.values()))
    sums, lengths = (np.cumsum(record(head, 1, c) if length > 16 else [0] * c) for c in counts)
    means, coding = ((first + sums) * step).reshape(shapes[4]), header["coding"]
    numbered = enumerate(itertools.pairwise([0, *np.cumsum(lengths)]))
    for level, boxes in chunks.items():
        bands = np.zeros((2**n, *means.shape), np.int64)
        bands[0] = means
        for (_, box), (number, (start, stop)) in zip(boxes, numbered, strict=False):
            body = checked(data[start:stop], seed + 1 + number) if start < stop else None
            odd = [2 * min(s.stop, cells) > finer for s, cells, finer in
                   zip(box, shapes[level], shapes[level - 1], strict=True)]  # fmt: skip
            chunk(body, bands[:, *box], odd, coding)
        finer = np.zeros([2 * size for size in means.shape], np.int64)
        for c, b in np.ndindex(2**n, 2**n):
            finer[c >> 2 :: 2, c >> 1 & 1 :: 2, c & 1 :: 2] += (-1) ** (b & c).bit_count() * bands[
                b
            ]
        means = finer[tuple(map(slice, shapes[level - 1]))] >> n * coding["lossless"]
    return means, data[sum(lengths) :]


def chunk(body, bands, odd, coding):
    residuals, step = np.zeros_like(bands[1:]), 0
    if body:
        stream = iter(body)
        step = 0 if coding["lossless"] else varint(stream)
        residuals.flat = record(stream, len(residuals), bands[0].size)
        assert next(stream, None) is None
    terms = np.zeros((len(bands), 3, *bands[0].shape), np.int64)
    for b, residual in enumerate(residuals, start=1):
        for i, bit in enumerate((1, 2, 4)):
            if b & bit and coding["predicted"]:
                terms[b, i] = slope(bands[b - bit] - terms[b - bit, :i].sum(0), 2 - i, odd[2 - i])
        p, s = terms[b].sum(0), 2 ** b.bit_count()
        if coding["lossless"]:
            lower = (k for k in range(b) if k & b == k)
            a = -sum((-1) ** (b - k).bit_count() * bands[k] for k in lower)
            bands[b] = p + (a - p + s // 2) % s - s // 2 + residual * s
        else:
            bands[b] = p + residual * step


def slope(values, axis, odd):
    a = np.moveaxis(values, axis, -1)
    u, v = np.ones((2, a.shape[-1]), np.int64)
    u[0], v[0], u[-1], v[-1] = 0, 2, 0 if odd or a.shape[-1] == 1 else 2, 0
    rise = u * (np.roll(a, 1, -1) - a) + v * (a - np.roll(a, -1, -1))
    return np.moveaxis((rise + 4) >> 3, -1, axis)


def varint(stream):
    byte = next(stream)
    return byte if byte < 128 else byte - 128 + 128 * varint(stream)


def record(stream, rows, length):
    models, padded = [next(stream) for _ in range(rows)], 8 * math.ceil(length / 8)
    shifts = {row: max(0, ((m & 63) - 14) >> 1) for row, m in enumerate(models) if m}
    tables = {row: table(models[row] >> 6, (models[row] & 63) - 2 * s) for row, s in shifts.items()}
    values = np.zeros((rows, padded), np.int64)
    for row, shift in shifts.items():
        for group in values[row].reshape(-1, 8):
            for plane in range(shift >> 3):
                group += np.array([next(stream) for _ in range(8)]) << 8 * plane
            r = shift & 7
            number = int.from_bytes(bytes(itertools.islice(stream, r)), "little")
            group += np.array([number >> i * r & 2**r - 1 for i in range(8)]) << shift - r
    bits = (byte >> i & 1 for byte in stream for i in range(8))

    def take(count):
        return sum(next(bits) << i for i in range(count))

    while not take(1):
        pass
    states, symbols = [take(10) for _ in range(4)], []
    for row, i in itertools.product(shifts, range(padded)):
        symbol, count, base = tables[row][0][states[i % 4]]
        states[i % 4] = base + take(count)
        symbols.append((row, i, symbol))
    for row, i, symbol in symbols:
        values[row, i] += (symbol + (varint(stream) if symbol == tables[row][1] else 0)) << shifts[
            row
        ]
    return (values >> 1 ^ -(values & 1))[:, :length]


@cache
def table(family, scale):
    """For each state its symbol, bits and base; and A, which here also stands for the escape."""
    r, t = (4, 2, 1, 0)[family], 1 + 2.0 ** (9 - scale)
    for _ in range(r):
        t = math.sqrt(t)
    weights = [1 / (1 + (t - 1) * ((v + 1) >> 1) ** 2) for v in range(1023)]
    for _ in range(r):
        weights = [w * w for w in weights]
    weights = [int(w * 2**40) for w in weights]
    total = sum(weights)
    counts = [c for w in weights[:127] if (c := (2048 * w + total) // (2 * total))]
    counts.append(1024 * sum(weights[len(counts) :]) // total + 1)
    x = sum(counts) - 1024
    if scale < 10 or x < 0:
        counts[0] -= x
    else:
        counts[:x] = [c - 1 for c in counts[:x]]
    listed = [symbol for symbol, count in enumerate(counts) for _ in range(count)]
    entries = []
    for _, symbol in sorted((643 * k % 1024, symbol) for k, symbol in enumerate(listed)):
        rank, counts[symbol] = counts[symbol], counts[symbol] + 1
        bits = 11 - rank.bit_length()
        entries.append((symbol, bits, rank * 2**bits - 1024))
    return entries, len(counts) - 1
