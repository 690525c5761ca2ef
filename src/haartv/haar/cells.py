"""Fast analysis and synthesis of one level in 3D, with shrinkage fused into the synthesis.

Images of fewer dimensions take leading axes of length 1, whose details are zero. Every voxel is
computed by the same operations in the same order, whatever box is asked for, so a region equals
that region of the whole to the last bit.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from haartv.boxes import Box, coarsen, shape_of, size_of, whole
from haartv.haar.images import kernel_input
from haartv.haar.patch import Patch
from haartv.haar.shrinkage import Rule, soft, vector_gains
from haartv.jit import Array, inlined, kernel
from haartv.threads import parallel_map, spans

Corner = tuple[int, int, int]


def level_dtype(level: int, work: Any) -> np.dtype[Any]:
    """The type that holds the means of ``level`` exactly: they grow by three bits a level."""
    return np.dtype(np.float64 if level > 2 else work)


def analyse(image: Patch, cells: Box, dtype: Any, bands: int = 8) -> Patch:
    """The bands of ``cells``, or with ``bands=1`` just their means.

    ``image`` starts at even coordinates, and ends at odd ones only where the whole picture does.
    """
    out, voxels = Patch.empty(cells, dtype, bands), kernel_input(image.array)
    parallel_map(
        lambda part: _analyse(voxels, image.corner, out.array, out.corner, part),
        _parts(cells, 8),
    )
    return out


def block_means(image: Patch, dtype: Any) -> Patch:
    """The next coarser picture."""
    means = analyse(image, coarsen(image.box, 1), dtype, bands=1)
    return Patch(means.array[0], means.box)


def synthesise(
    means: Patch, details: Patch, out: Patch, box: Box, rule: Rule, unit: float = 1.0
) -> None:
    """Fill ``box`` of ``out`` from the cells above it, shrinking their details on the way.

    The details are the last seven bands of ``details``, times ``unit``.
    """
    bands = Patch(details.array[-7:], details.box)
    if box[2][1] - box[2][0] == 1 and box[1][1] - box[1][0] > 2:
        _synthesise_side_plane(means, bands, out, box, rule, unit)
        return
    dtype = out.array.dtype
    arguments = (
        *(kernel_input(means.array.astype(dtype, copy=False)), means.corner),
        *(kernel_input(bands.array), bands.corner),
        *(out.array, out.corner),
        *(rule.constants(dtype, unit), rule.componentwise),
    )
    parallel_map(lambda part: _synthesise(*arguments, part), _parts(box, 1))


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


@inlined
def _butterfly(first: Any, second: Any) -> Any:
    return first + second, first - second


@inlined
def _plane_bands(upper: Array, lower: Array, x: int, next_x: int, real: Any) -> Any:
    low0, high0 = _butterfly(real(upper[x]), real(upper[next_x]))
    low1, high1 = _butterfly(real(lower[x]), real(lower[next_x]))
    return low0 + low1, high0 + high1, low0 - low1, high0 - high1


@inlined
def _analyse_cells(rows: Any, out: Array, z: int, y: int, first: int, count: int, gap: int) -> None:
    """``gap`` is 0 for the cell at the end of an odd row, whose sample is repeated."""
    real = out.dtype.type
    eighth = real(0.125)
    means = out[0, z, y, first:]
    for i in range(count):
        front = _plane_bands(rows[0], rows[1], 2 * i, 2 * i + gap, real)
        back = _plane_bands(rows[2], rows[3], 2 * i, 2 * i + gap, real)
        means[i] = (front[0] + back[0]) * eighth
    if len(out) == 1:
        return
    b1, b2, b3 = out[1, z, y, first:], out[2, z, y, first:], out[3, z, y, first:]
    b4, b5, b6 = out[4, z, y, first:], out[5, z, y, first:], out[6, z, y, first:]
    b7 = out[7, z, y, first:]
    for i in range(count):
        front = _plane_bands(rows[0], rows[1], 2 * i, 2 * i + gap, real)
        back = _plane_bands(rows[2], rows[3], 2 * i, 2 * i + gap, real)
        b1[i] = (front[1] + back[1]) * eighth
        b2[i] = (front[2] + back[2]) * eighth
        b3[i] = (front[3] + back[3]) * eighth
        b4[i] = (front[0] - back[0]) * eighth
        b5[i] = (front[1] - back[1]) * eighth
        b6[i] = (front[2] - back[2]) * eighth
        b7[i] = (front[3] - back[3]) * eighth


@kernel
def _analyse(image: Array, corner: Corner, out: Array, out_corner: Corner, cells: Box) -> None:
    depth, height, width = image.shape
    x, count = 2 * cells[2][0] - corner[2], cells[2][1] - cells[2][0]
    pairs = min(count, (width - x) // 2)
    for z in range(cells[0][0], cells[0][1]):
        z0 = 2 * z - corner[0]
        z1 = min(z0 + 1, depth - 1)
        for y in range(cells[1][0], cells[1][1]):
            y0 = 2 * y - corner[1]
            y1 = min(y0 + 1, height - 1)
            at_z, at_y = z - out_corner[0], y - out_corner[1]
            rows = image[z0, y0, x:], image[z0, y1, x:], image[z1, y0, x:], image[z1, y1, x:]
            _analyse_cells(rows, out, at_z, at_y, 0, pairs, 1)
            if pairs < count:
                ends = rows[0][-1:], rows[1][-1:], rows[2][-1:], rows[3][-1:]
                _analyse_cells(ends, out, at_z, at_y, pairs, 1, 0)


@inlined
def _store_children(upper: Array, lower: Array, i: int, a: Any, x: Any, y: Any, xy: Any) -> None:
    low0, low1 = _butterfly(a, y)
    high0, high1 = _butterfly(x, xy)
    upper[2 * i], upper[2 * i + 1] = _butterfly(low0, high0)
    lower[2 * i], lower[2 * i + 1] = _butterfly(low1, high1)


@inlined
def _synthesise_rows(
    means: Array,
    bands: Any,
    upper: Array,
    lower: Array,
    count: int,
    sign: Any,
    constants: Array,
    componentwise: bool,
) -> None:
    """Two rows of children: those of the front plane for ``sign`` 1, of the back for -1."""
    real = upper.dtype.type
    unit, tau, scale = constants[0], constants[1], constants[2]
    scaled_tau, dropped = constants[3], constants[4]
    dx, dy, dxy, dz, dxz, dyz, dxyz = bands
    if componentwise:
        for i in range(count):
            _store_children(
                upper,
                lower,
                i,
                means[i] + unit * sign * soft(real(dz[i]), tau),
                unit * (soft(real(dx[i]), tau) + sign * soft(real(dxz[i]), tau)),
                unit * (soft(real(dy[i]), tau) + sign * soft(real(dyz[i]), tau)),
                unit * (soft(real(dxy[i]), tau) + sign * soft(real(dxyz[i]), tau)),
            )
        return
    for i in range(count):
        x, y, z = real(dx[i]), real(dy[i]), real(dz[i])
        sx, sy, sz = scale * x, scale * y, scale * z
        gain, mixed = vector_gains(sx * sx + sy * sy + sz * sz, scaled_tau, unit, dropped, real(0))
        signed = sign * mixed
        _store_children(
            upper,
            lower,
            i,
            means[i] + sign * gain * z,
            gain * x + signed * real(dxz[i]),
            gain * y + signed * real(dyz[i]),
            mixed * real(dxy[i]) + signed * real(dxyz[i]),
        )


@kernel
def _synthesise(
    means: Array,
    means_corner: Corner,
    details: Array,
    corner: Corner,
    out: Array,
    out_corner: Corner,
    constants: Array,
    componentwise: bool,
    box: Box,
) -> None:
    (z0, z1), (y0, y1), (x0, x1) = box
    first, count = x0 // 2, (x1 + 1) // 2 - x0 // 2
    whole_cells = x1 - x0 == 2 * count
    spare = np.empty((2, 2 * count), out.dtype)  # for rows that the box cuts or leaves out
    x, out_x = first - corner[2], x0 - out_corner[2]
    for z in range(z0, z1):
        sign = out.dtype.type(1 - 2 * (z % 2))
        plane, k = out[z - out_corner[0]], z // 2 - corner[0]
        for cell_y in range(y0 // 2, (y1 + 1) // 2):
            j, out_y = cell_y - corner[1], 2 * cell_y - out_corner[1]
            direct = whole_cells and y0 <= 2 * cell_y < y1 - 1
            bands = (
                details[0, k, j, x:],
                details[1, k, j, x:],
                details[2, k, j, x:],
                details[3, k, j, x:],
                details[4, k, j, x:],
                details[5, k, j, x:],
                details[6, k, j, x:],
            )
            _synthesise_rows(
                means[
                    z // 2 - means_corner[0], cell_y - means_corner[1], first - means_corner[2] :
                ],
                bands,
                plane[out_y, out_x:] if direct else spare[0],
                plane[out_y + 1, out_x:] if direct else spare[1],
                count,
                sign,
                constants,
                componentwise,
            )
            for child in range(0 if direct else 2):
                if y0 <= 2 * cell_y + child < y1:
                    source, target = spare[child, x0 % 2 :], plane[out_y + child, out_x:]
                    for i in range(x1 - x0):
                        target[i] = source[i]
