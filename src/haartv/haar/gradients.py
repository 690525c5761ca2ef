"""Gradients and total variation, read off the Haar details."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from haartv.errors import HaarTVError
from haartv.geometry.grid import check_spacing
from haartv.haar.filling import blank_detail, details_by_level
from haartv.haar.images import check_image
from haartv.haar.missing import Missing
from haartv.haar.shrinkage import level_weight, tv_factor
from haartv.haar.transform import orthonormal_factor
from haartv.runtime.jit import Array
from haartv.settings import check_level


def gradient(
    image: Any,
    level: int = 1,
    spacing: float | Sequence[float] | None = None,
    normalise: str = "slope",
) -> Array:
    """Do the work of `haartv.gradient`. The result has the shape (ndim, *cells)."""
    voxels = check_image(image)
    sizes = check_spacing(spacing, voxels.ndim) or (None,) * voxels.ndim
    factors = gradient_factors(level, [size or 1.0 for size in sizes], normalise)
    missing = Missing.in_array(voxels)
    *_, details = details_by_level(voxels, level, missing)
    if missing.is_possible and blank_detail(missing) == 0:
        details[:, np.isnan(details[0])] = 0
    return gradient_of(details, factors)


def total_variation(image: Any, depth: int = 5, *, level: int | None = None) -> float:
    """Estimate total variation from the finest ``depth`` levels, or from one ``level`` alone."""
    voxels = check_image(image)
    top = check_level(depth, "depth", lowest=1) if level is None else check_level(level, lowest=1)
    total, missing = 0.0, Missing.in_array(voxels)
    for k, details in enumerate(details_by_level(voxels, top, missing), start=1):
        if level in (None, k):
            norms = magnitude(gradient_of(details, [1.0] * voxels.ndim))
            weight = level_weight(k, top) if level is None else 1.0
            factor = tv_factor(k, voxels.ndim) * orthonormal_factor(k, voxels.ndim)
            total += weight * factor * sum_of_valid(norms)
    return total


def sum_of_valid(values: Array) -> float:
    """Like `numpy.nansum`, but as quick as a plain sum if no value is NaN."""
    total = float(values.sum(dtype=np.float64))
    return float(np.nansum(values, dtype=np.float64)) if math.isnan(total) else total


def gradient_factors(level: int, spacing: Sequence[float], normalise: str) -> list[float]:
    """For each axis, what turns a mean-normalised detail into a gradient component."""
    if normalise not in ("slope", "edge"):
        raise HaarTVError(f"Unknown normalise={normalise!r}. Use 'slope' or 'edge'.")
    width = 2 ** check_level(level, lowest=1) if normalise == "slope" else 1
    return [-4 / (width * size) for size in spacing]


def gradient_of(details: Array, factors: Sequence[float]) -> Array:
    """Pick and scale the details with one wavelet factor, first axis first."""
    out = np.empty((len(factors), *details.shape[1:]), details.dtype)
    for axis, factor in enumerate(factors):
        np.multiply(details[2 ** (len(factors) - 1 - axis) - 1], factor, out=out[axis])
    return out


def magnitude(vectors: Array) -> Array:
    """The length of vectors along the first axis."""
    squares: Array = np.einsum("i...,i...->...", vectors, vectors, dtype=np.float64)
    return np.asarray(np.sqrt(squares, out=squares), vectors.dtype)
