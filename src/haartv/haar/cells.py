"""Fast analysis and synthesis of one level in 3D, with shrinkage fused into the synthesis.

Images of fewer dimensions take leading axes of length 1, whose details are zero. Every voxel is
computed by the same operations in the same order, whatever box is asked for, so a region equals
that region of the whole to the last bit.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from haartv.geometry.boxes import Box, coarsen, shape_of, size_of, whole
from haartv.haar.images import kernel_input
from haartv.haar.patch import Patch
from haartv.haar.shrinkage import Rule, soft, vector_gains
from haartv.runtime.jit import Array, bare_helper, bare_kernel, wide
from haartv.runtime.lanes import (
    WIDTH,
    as_lanes,
    evens_and_odds,
    interleave,
    lane_numbers,
    load,
    load_pairs,
    load_some,
    store_interleaved,
    store_some,
    where,
)
from haartv.runtime.threads import parallel_map, spans


def level_dtype(level: int, work: Any) -> np.dtype[Any]:
    """The type that holds the means of ``level`` exactly: they grow by three bits a level."""
    return np.dtype(np.float64 if level > 2 else work)


def analyse(
    image: Patch, cells: Box, dtype: Any, bands: int = 8, room: Array | None = None
) -> Patch:
    """The bands of ``cells``, or with ``bands=1`` just their means.

    ``image`` starts at even coordinates, and ends at odd ones only where the whole picture does.
    The result lies in the flat array ``room`` if there is one, which spares it the page faults.
    """
    size, voxels = bands * size_of(cells), kernel_input(image.array).ravel()
    flat = np.empty(size, dtype) if room is None else room[:size]
    out = Patch(flat.reshape(bands, *shape_of(cells)), cells)
    arguments = voxels, image.box, flat, cells, size_of(cells) * (bands > 1)
    parallel_map(lambda part: _analyse(*arguments, part), _parts(cells, 8))
    return out


def block_means(image: Patch, dtype: Any) -> Patch:
    """The next coarser picture."""
    means = analyse(image, coarsen(image.box, 1), dtype, bands=1)
    return Patch(means.array[0], means.box)


def synthesise(
    means: Patch,
    details: Patch,
    out: Patch,
    box: Box,
    rule: Rule,
    unit: float = 1.0,
    alone: bool = False,
) -> None:
    """Fill ``box`` of ``out`` from the cells above it, shrinking their details on the way.

    The details are the last seven bands of ``details``, times ``unit``. ``alone`` keeps the work on
    this thread, for a caller that has shared it out already.
    """
    bands, dtype = details.array[-7:], out.array.dtype
    if box[2][1] - box[2][0] == 1 and box[1][1] - box[1][0] > 2:
        _synthesise_side_plane(means, Patch(bands, details.box), out, box, rule, unit)
        return
    arguments = (
        *(_flat(means.array.astype(dtype, copy=False)), means.box),
        *(_flat(bands), details.box),
        *(out.array.reshape(-1, copy=False), out.box),
        *(rule.constants(dtype, unit), rule.componentwise),
    )
    if alone:
        _synthesise(*arguments, box)
    else:
        parallel_map(lambda part: _synthesise(*arguments, part), _parts(box, 1))


def _flat(coefficients: Array) -> Array:
    """A quick `kernel_input`, for arrays of our own making."""
    flat = coefficients.ravel()
    flat.setflags(write=False)
    return flat


def _synthesise_side_plane(
    means: Patch, details: Patch, out: Patch, box: Box, rule: Rule, unit: float
) -> None:
    """Rows along x would be one cell long, so lay the plane's cells along x and sort after."""
    cells = coarsen(box, 1)
    rows = shape_of(cells)[1]
    laid = (cells[0], *whole((1, rows)))
    children = Patch.empty((box[0], *whole((2, 2 * rows))), out.array.dtype)
    means, details = (Patch(p.view(cells).swapaxes(-1, -2), laid) for p in (means, details))
    synthesise(means, details, children, children.box, rule, unit)
    plane, x = out.view(box)[..., 0], box[2][0] % 2
    for y in (0, 1):
        skipped = int(y < box[1][0] % 2)
        target = plane[:, (y - box[1][0]) % 2 :: 2]
        target[:] = children.array[:, y, 2 * skipped + x :: 2][:, : target.shape[1]]


def _parts(box: Box, values_each: int) -> list[Box]:
    shape = shape_of(box)
    axis = 0 if shape[0] >= min(shape[1], 32) else 1
    start = box[axis][0]
    return [
        (*box[:axis], (start + first, start + last), *box[axis + 1 :])
        for first, last in spans(shape[axis], values_each * size_of(box) // shape[axis])
    ]


@bare_helper
def _butterfly(first: Any, second: Any) -> Any:
    return first + second, first - second


@bare_helper
def _offset(box: Box, z: int, y: int, x: int) -> int:
    """Where a point lies in a flat array that holds ``box``."""
    (z0, _), (y0, y1), (x0, x1) = box
    return ((z - z0) * (y1 - y0) + y - y0) * (x1 - x0) + x - x0


@bare_helper
def _split_row(image: Array, at: int, left: int, like: Array) -> Any:
    """Sums and differences of eight pairs, of which ``left`` samples exist."""
    real = like.dtype.type
    if left >= 2 * WIDTH:
        evens, odds = load_pairs(image, at)
        return _butterfly(as_lanes(evens, real), as_lanes(odds, real))
    first = as_lanes(load_some(image, at, left), real)
    even, odd = evens_and_odds(first, as_lanes(load_some(image, at + WIDTH, left - WIDTH), real))
    return _butterfly(even, where(lane_numbers() < left >> 1, odd, even))


@bare_kernel
def _analyse(image: Array, held: Box, out: Array, out_box: Box, band: int, cells: Box) -> None:
    """``band`` is the distance between bands in ``out``, or 0 for the means alone."""
    width, (x0, x1) = held[2][1] - held[2][0], cells[2]
    end = min(2 * x1, held[2][1])
    for z in range(cells[0][0], cells[0][1]):
        dz = (held[1][1] - held[1][0]) * width * (2 * z + 1 < held[0][1])
        for y in range(cells[1][0], cells[1][1]):
            dy = width * (2 * y + 1 < held[1][1])
            at, to, left = (
                _offset(held, 2 * z, 2 * y, 2 * x0),
                _offset(out_box, z, y, x0),
                end - 2 * x0,
            )
            while left > 0:
                a, b = _split_row(image, at, left, out)
                c, d = _split_row(image, at + dy, left, out)
                e, f = _split_row(image, at + dz, left, out)
                g, h = _split_row(image, at + dz + dy, left, out)
                (a, c), (e, g), count = _butterfly(a, c), _butterfly(e, g), (left + 1) >> 1
                store_some(out, to, (a + e) * 0.125, 0, count)
                if band:
                    (b, d), (f, h) = _butterfly(b, d), _butterfly(f, h)
                    store_some(out, to + band, (b + f) * 0.125, 0, count)
                    store_some(out, to + 2 * band, (c + g) * 0.125, 0, count)
                    store_some(out, to + 3 * band, (d + h) * 0.125, 0, count)
                    store_some(out, to + 4 * band, (a - e) * 0.125, 0, count)
                    store_some(out, to + 5 * band, (b - f) * 0.125, 0, count)
                    store_some(out, to + 6 * band, (c - g) * 0.125, 0, count)
                    store_some(out, to + 7 * band, (d - h) * 0.125, 0, count)
                at, to, left = at + 2 * WIDTH, to + WIDTH, left - 2 * WIDTH


@bare_helper
def _details(details: Array, at: int, band: int, count: int, like: Array) -> Any:
    real = like.dtype.type
    return (
        as_lanes(load_some(details, at, count), real),
        as_lanes(load_some(details, at + band, count), real),
        as_lanes(load_some(details, at + 2 * band, count), real),
        as_lanes(load_some(details, at + 3 * band, count), real),
        as_lanes(load_some(details, at + 4 * band, count), real),
        as_lanes(load_some(details, at + 5 * band, count), real),
        as_lanes(load_some(details, at + 6 * band, count), real),
    )


@bare_helper
def _shrunk(details: Any, rule: Any) -> Any:
    """In grey values."""
    (x, y, xy, z, xz, yz, xyz), (unit, tau, scale, scaled_tau, dropped) = details, rule
    gain = mixed = unit
    if tau:
        sx, sy, sz = x * scale, y * scale, z * scale
        gain, mixed = vector_gains(sx * sx + sy * sy + sz * sz, scaled_tau, unit, dropped)
    return x * gain, y * gain, xy * mixed, z * gain, xz * mixed, yz * mixed, xyz * mixed


@bare_helper
def _softened(details: Any, rule: Any) -> Any:
    (x, y, xy, z, xz, yz, xyz), unit, tau = details, rule[0], rule[1]
    return (
        soft(x, tau) * unit, soft(y, tau) * unit, soft(xy, tau) * unit, soft(z, tau) * unit,
        soft(xz, tau) * unit, soft(yz, tau) * unit, soft(xyz, tau) * unit,
    )  # fmt: skip


@bare_helper
def _plane(mean: Any, details: Any, back: Any) -> Any:
    """The two rows of the cells' front or back, each as its even and its odd voxels."""
    x, y, xy, z, xz, yz, xyz = details
    if back:
        lows, highs = _butterfly(mean - z, y - yz), _butterfly(x - xz, xy - xyz)
    else:
        lows, highs = _butterfly(mean + z, y + yz), _butterfly(x + xz, xy + xyz)
    return _butterfly(lows[0], highs[0]), _butterfly(lows[1], highs[1])


@bare_helper
def _store_rows(out: Array, to: int, width: int, rows: Any) -> None:
    store_interleaved(out, to, rows[0][0], rows[0][1])
    store_interleaved(out, to + width, rows[1][0], rows[1][1])


@bare_helper
def _store_cut_row(out: Array, to: int, row: Any, skip: int, left: int) -> None:
    first, second = interleave(row[0], row[1])
    store_some(out, to, first, skip, left)
    store_some(out, to + WIDTH, second, 0, left - WIDTH)


@bare_kernel
def _synthesise(
    means: Array,
    means_box: Box,
    details: Array,
    details_box: Box,
    out: Array,
    out_box: Box,
    constants: Array,
    componentwise: bool,
    box: Box,
) -> None:
    (z0, z1), (y0, y1), (x0, x1) = box
    band, first, width = len(details) // 7, x0 >> 1, out_box[2][1] - out_box[2][0]
    unit, plane = as_lanes(constants[0], out.dtype.type), width * (out_box[1][1] - out_box[1][0])
    rule = unit, constants[1], constants[2], constants[3], constants[4]
    for z in range(z0 & -2, z1, 2):
        front, back = z >= z0, z + 1 < z1
        for y in range(y0 & -2, y1, 2):
            mean = _offset(means_box, z >> 1, y >> 1, first)
            at = _offset(details_box, z >> 1, y >> 1, first)
            to, skip, left = _offset(out_box, z, y, 2 * first), x0 & 1, x1 - 2 * first
            usual = y0 <= y < y1 - 1 and not componentwise
            while left > 0:
                # Nearly all cells take this loop, which is short enough to stay in registers.
                while usual and not skip and left >= 2 * WIDTH:
                    a = load(means, mean)
                    shrunk = _shrunk(_details(details, at, band, wide(WIDTH), out), rule)
                    if front:
                        _store_rows(out, to, width, _plane(a, shrunk, wide(0)))
                    if back:
                        _store_rows(out, to + plane, width, _plane(a, shrunk, wide(1)))
                    mean, at, to, left = mean + WIDTH, at + WIDTH, to + 2 * WIDTH, left - 2 * WIDTH
                if left <= 0:
                    break
                a = load_some(means, mean, (left + 1) >> 1)
                found = _details(details, at, band, (left + 1) >> 1, out)
                shrunk = _softened(found, rule) if componentwise else _shrunk(found, rule)
                for side in range(1 - front, 1 + back):
                    rows = _plane(a, shrunk, side)
                    if y >= y0:
                        _store_cut_row(out, to + side * plane, rows[0], skip, left)
                    if y + 1 < y1:
                        _store_cut_row(out, to + side * plane + width, rows[1], skip, left)
                mean, at, to = mean + WIDTH, at + WIDTH, to + 2 * WIDTH
                skip, left = 0, left - 2 * WIDTH
