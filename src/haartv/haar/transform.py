"""The Haar transform in any number of dimensions.

An odd length repeats its last sample at every level, as PyWavelets' ``"symmetric"`` mode does.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from haartv.geometry.boxes import Shape
from haartv.haar.images import kernel_input, result_dtype
from haartv.runtime.jit import Array, kernel
from haartv.runtime.threads import parallel_map, spans


def orthonormal_factor(level: int, ndim: int) -> float:
    """What turns mean-normalised coefficients into orthonormal ones."""
    return float(2.0 ** (level * ndim / 2))


def split(image: Array) -> Array:
    """One level of analysis: mean-normalised bands of shape (2^s, *cells)."""
    bands = np.asarray(image, result_dtype(image.dtype))[None]
    for axis in range(image.ndim, 0, -1):
        halved = [2 * len(bands), *bands.shape[1:]]
        halved[axis] = (halved[axis] + 1) // 2
        out = np.empty(halved, bands.dtype)
        _along(_split_pairs, axis, kernel_input(bands), out)
        bands = out
    return bands


def merge(bands: Array, shape: Shape) -> Array:
    """Undo `split`, giving an array of ``shape``."""
    for axis, length in enumerate(shape, start=1):
        doubled = [len(bands) // 2, *bands.shape[1:]]
        doubled[axis] = length
        out = np.empty(doubled, bands.dtype)
        _along(_merge_pairs, axis, out, kernel_input(bands))
        bands = out
    return bands.reshape(shape)


def _along(pairs: Callable[..., None], axis: int, samples: Array, bands: Array) -> None:
    outer, inner = math.prod(samples.shape[:axis]), math.prod(samples.shape[axis + 1 :])
    lines, halves = samples.reshape(outer, -1, inner), bands.reshape(2, outer, -1, inner)
    parts = spans(outer * halves.shape[2], inner)
    parallel_map(lambda span: pairs(lines, halves, *span), parts)


@kernel
def _split_pairs(lines: Array, halves: Array, start: int, stop: int) -> None:
    half = halves.dtype.type(0.5)
    line, cell = divmod(start, halves.shape[2])
    for _ in range(start, stop):
        second = min(2 * cell + 1, lines.shape[1] - 1)
        for i in range(lines.shape[2]):
            even, odd = half * lines[line, 2 * cell, i], half * lines[line, second, i]
            halves[0, line, cell, i] = even + odd
            halves[1, line, cell, i] = even - odd
        line, cell = (line, cell + 1) if cell + 1 < halves.shape[2] else (line + 1, 0)


@kernel
def _merge_pairs(lines: Array, halves: Array, start: int, stop: int) -> None:
    line, cell = divmod(start, halves.shape[2])
    for _ in range(start, stop):
        for i in range(lines.shape[2]):
            lines[line, 2 * cell, i] = halves[0, line, cell, i] + halves[1, line, cell, i]
        if 2 * cell + 1 < lines.shape[1]:
            for i in range(lines.shape[2]):
                lines[line, 2 * cell + 1, i] = halves[0, line, cell, i] - halves[1, line, cell, i]
        line, cell = (line, cell + 1) if cell + 1 < halves.shape[2] else (line + 1, 0)
