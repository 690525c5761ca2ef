"""Transforms of small cubes of 8×8×8 voxels, or of squares of 8×8 in an image.

A cube is a flat run of float32 values, with x fastest. An image's cubes have a ``depth`` of 1.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from haartv.runtime.jit import Array, bare_helper, bare_kernel
from haartv.runtime.lane_math import at_least, at_most, multiply_add, spread
from haartv.runtime.lanes import WIDTH, load, store

SIDE = WIDTH
LEVEL = 3  # a cube is as large as a cell of this level
_LARGEST = 2.0**40  # so that no square in a cube can overflow


def cosines() -> Array:
    """The orthonormal cosine basis of 8 samples, with one function in each row."""
    rows = np.cos(np.outer(np.arange(SIDE), np.arange(SIDE) + 0.5) * np.pi / SIDE)
    return np.asarray(rows / np.linalg.norm(rows, axis=1, keepdims=True))


def haar_functions() -> Array:
    """The orthonormal Haar basis of 8 samples, from coarse to fine."""
    rows = np.ones((1, 1))
    while len(rows) < SIDE:
        rows = np.vstack([np.kron(rows, [1, 1]), np.kron(np.eye(len(rows)), [1, -1])])
    return np.asarray(rows / np.linalg.norm(rows, axis=1, keepdims=True))


def for_kernel(matrix: Array) -> Array:
    """A matrix of up to 8×8, in the form in which `transform` multiplies columns by it."""
    padded = np.zeros((SIDE, SIDE), np.float32)
    padded[: matrix.shape[1], : matrix.shape[0]] = matrix.T
    return padded.ravel()


@bare_kernel
def transform(cube: Array, matrix: Array, out: Array, spare: Array) -> None:
    """Apply ``matrix`` along each axis of ``cube``. The three cubes must not overlap."""
    if len(cube) == SIDE**2:
        _turn(cube, matrix, spare, SIDE)
        _turn(spare, matrix, out, SIDE)
    else:
        _turn(cube, matrix, out, SIDE**2)
        _turn(out, matrix, spare, SIDE**2)
        _turn(spare, matrix, out, SIDE**2)


@bare_helper
def _turn(cube: Array, matrix: Array, out: Array, lines: int) -> None:
    """Apply ``matrix`` along the first axis, which then becomes the last."""
    m0, m1, m2, m3 = _four_rows(matrix, 0)
    m4, m5, m6, m7 = _four_rows(matrix, 4)
    for line in range(lines):
        low, high = m0 * _sample(cube, 0, lines, line), m4 * _sample(cube, 4, lines, line)
        low = multiply_add(m1, _sample(cube, 1, lines, line), low)
        high = multiply_add(m5, _sample(cube, 5, lines, line), high)
        low = multiply_add(m2, _sample(cube, 2, lines, line), low)
        high = multiply_add(m6, _sample(cube, 6, lines, line), high)
        low = multiply_add(m3, _sample(cube, 3, lines, line), low)
        high = multiply_add(m7, _sample(cube, 7, lines, line), high)
        store(out, line * SIDE, low + high)


@bare_helper
def _four_rows(matrix: Array, first: int) -> Any:
    at = first * SIDE
    first_two = load(matrix, at), load(matrix, at + SIDE)
    return first_two[0], first_two[1], load(matrix, at + 2 * SIDE), load(matrix, at + 3 * SIDE)


@bare_helper
def _sample(cube: Array, number: int, lines: int, line: int) -> Any:
    return spread(cube[np.uint64(number * lines + line)])


@bare_helper
def gather(voxels: Array, z: int, y: int, x: int, scale: Any, cube: Array) -> None:
    """Fill ``cube`` with ``scale`` times the voxels from (z, y, x) on, less the first of them.

    So float32 is exact enough, whatever the offset and the unit of the voxels are.
    """
    height, width = voxels.shape[1], voxels.shape[2]
    first = voxels[z, y, x]
    for plane in range(len(cube) // SIDE**2):
        for row in range(SIDE):
            line = load(voxels, ((z + plane) * height + y + row) * width + x)
            line = at_most(at_least((line - first) * scale, -_LARGEST), _LARGEST)
            store(cube, (plane * SIDE + row) * SIDE, line)
