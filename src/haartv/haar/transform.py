"""The Haar transform in any number of dimensions.

An odd length repeats its last sample at every level, as PyWavelets' ``"symmetric"`` mode does.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from haartv.geometry.boxes import Shape, coarse_shape
from haartv.haar.images import check_image, kernel_input, require_finite, result_dtype
from haartv.runtime.jit import Array, kernel
from haartv.runtime.threads import parallel_map, spans
from haartv.settings import check_level


@dataclass(frozen=True)
class Decomposition:
    """Orthonormal coefficients. ``details[k - 1]`` is level k, of shape (2^s - 1, *cells)."""

    shape: Shape
    approximation: Array
    details: list[Array]


def analyse(image: Any, depth: int) -> Decomposition:
    """The orthonormal Haar coefficients of the finest ``depth`` levels."""
    means = check_image(image)
    shape, details = means.shape, []
    for level in range(1, check_level(depth, "depth", lowest=1) + 1):
        bands = split(means)
        means = bands[0]
        details.append(bands[1:] * orthonormal_factor(level, len(shape)))
    require_finite(means)
    return Decomposition(shape, means * orthonormal_factor(depth, len(shape)), details)


def synthesise(decomposition: Decomposition) -> Array:
    """The image that has these coefficients."""
    shape, depth = decomposition.shape, len(decomposition.details)
    means = decomposition.approximation / orthonormal_factor(depth, len(shape))
    for level in range(depth, 0, -1):
        details = decomposition.details[level - 1] / orthonormal_factor(level, len(shape))
        means = merge(np.concatenate([means[None], details]), coarse_shape(shape, level - 1))
    return means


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
