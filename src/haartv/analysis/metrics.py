"""The paper's five measures of what a λ does to a region, and two of them as curves over λ."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from haartv.analysis.sampling import read_brick, sample
from haartv.errors import HaarTVError
from haartv.geometry import boxes
from haartv.geometry.boxes import Box
from haartv.geometry.roi import Roi, resolve
from haartv.haar.filling import AroundGaps, details_by_level
from haartv.haar.filters import Filter
from haartv.haar.gradients import gradient_of, magnitude, sum_of_valid
from haartv.haar.patch import Patch
from haartv.haar.shrinkage import Rule, level_weight, shrink, tv_factor
from haartv.haar.transform import orthonormal_factor
from haartv.regions.reader import RegionReader
from haartv.runtime.jit import Array
from haartv.runtime.resources import thread_count
from haartv.runtime.tasks import Progress, run
from haartv.runtime.threads import parallel_map
from haartv.settings import Settings, check_lambda

_TILES = {1: (2**20,), 2: (1024, 1024), 3: (64, 128, 128)}
_TILE_LEVELS = 5  # cells up to this level lie within one tile, and within one sampled brick
_MOST_WORKERS = 8
_CACHE_BYTES = 2**27
_CURVE_VOXELS, _FILTER_CURVE_VOXELS = 2**20, 2**18


@dataclass(frozen=True)
class Metrics:
    """What denoising did to a region. Below, f is the original and u the denoised region.

    Missing voxels are left out. Ratios and shares are fractions, not percentages.

    Attributes
    ----------
    lam : float
        The strength λ that was used, in grey values.
    tv_ratio : float
        The total variation of u divided by that of f, from forward differences within the region.
    wavelet_tv_ratio : float
        The same ratio, estimated from the Haar details of the cells that the region touches, at
        the levels up to the depth.
    relative_error : float
        ‖f − u‖ / ‖f‖.
    psnr : float
        The peak signal-to-noise ratio of u against f, in decibels. The peak is the range of the
        source's values. It is infinite if u equals f.
    zeros : float
        The share of the details of those cells that are zero.
    """

    lam: float
    tv_ratio: float
    wavelet_tv_ratio: float
    relative_error: float
    psnr: float
    zeros: float


@dataclass(frozen=True)
class Curve:
    """Two of the `Metrics`, for several values of λ.

    Attributes
    ----------
    lams : numpy.ndarray
        The values of λ, in grey values.
    relative_error : numpy.ndarray
        `Metrics.relative_error` for each λ.
    wavelet_tv_ratio : numpy.ndarray
        `Metrics.wavelet_tv_ratio` for each λ.
    sampled : bool
        True if the region was large, so that only a sample of it was read.
    """

    lams: Array
    relative_error: Array
    wavelet_tv_ratio: Array
    sampled: bool


def metrics(
    volume: RegionReader,
    roi: Roi = None,
    lam: float = 0,
    progress: Progress | None = None,
    **settings: Any,
) -> Metrics:
    """Measure every voxel of the region, a tile at a time."""
    chosen, lam, box = Settings.of(settings), check_lambda(lam), _region(volume, roi)
    with volume.uncached(_CACHE_BYTES) as source:
        tile = (1,) * len(volume.grid.leading_shape) + _TILES[volume.grid.spatial_ndim]
        tasks = [
            functools.partial(_measure, source, part, box, lam, chosen)
            for part in boxes.tiles(box, tile)
        ]
        sums = np.sum(
            run(tasks, workers=min(thread_count(), _MOST_WORKERS), progress=progress), axis=0
        )
    tv, tv_left, energy, error, wavelet_tv, wavelet_tv_left, zeros, details, valid = sums.tolist()
    low, high = volume.value_range
    rms = math.sqrt(error / max(valid, 1))
    return Metrics(
        lam,
        tv_left / tv if tv else 1.0,
        wavelet_tv_left / wavelet_tv if wavelet_tv else 1.0,
        math.sqrt(error / energy) if energy else math.inf if error else 0.0,
        20 * math.log10((high - low) / rms) if rms and high > low else math.inf,
        zeros / max(details, 1),
    )


def curve(volume: RegionReader, roi: Roi, lams: Sequence[float], **settings: Any) -> Curve:
    """Error and wavelet TV against λ, from the coefficients; a box filter is run instead.

    A cell that the region cuts counts with the share of its error that lies inside, so the error
    equals that of `metrics` for whole cells, and is close to it otherwise.
    """
    chosen, box = Settings.of(settings), _region(volume, roi)
    strengths = np.array([check_lambda(lam) for lam in lams])
    box_filter = chosen.traits.filter
    budget = _FILTER_CURVE_VOXELS if box_filter else _CURVE_VOXELS
    bricks, sampled = sample(volume, box, budget, lambda v: bool(v[volume.valid(v)].any()))
    trace: Callable[..., Array] = _trace_shrinkage
    if box_filter:
        trace = functools.partial(_trace_filter, AroundGaps(box_filter, volume.missing))
    with volume.uncached(_CACHE_BYTES) as source:
        traces = parallel_map(lambda b: trace(source, b.box, box, [0, *strengths], chosen), bricks)
    errors, tvs = sum(traces, np.zeros((2, len(strengths) + 1)))
    energy = sum(_energy(brick.voxels[volume.valid(brick.voxels)]) for brick in bricks)
    ratios = tvs[1:] / tvs[0] if tvs[0] else np.ones(len(strengths))
    return Curve(strengths, np.sqrt(errors[1:] / (energy or 1)), ratios, sampled)


def _region(volume: RegionReader, roi: Roi) -> Box:
    box, index = resolve(roi, volume.shape)
    if any(isinstance(entry, slice) and abs(entry.step) > 1 for entry in index):
        raise HaarTVError("Metrics need neighbouring voxels. Give an ROI without steps.")
    return box


def _measure(volume: RegionReader, part: Box, region: Box, lam: float, settings: Settings) -> Array:
    """The sums that `metrics` needs, over one ``part`` of its ``region``."""
    ndim, filters = volume.grid.spatial_ndim, bool(settings.traits.filter and lam)
    spans = zip(part[-ndim:], region[-ndim:], strict=True)
    reach = (*part[:-ndim], *((start, min(stop + 1, end)) for (start, stop), (_, end) in spans))
    cells = _whole_cells(volume, part, settings)
    held = tuple((a, max(b, c)) for (a, b), (_, c) in zip(cells, reach, strict=True))
    held = held if filters else reach
    result = volume.read(boxes.slices(held), lam=lam, settings=settings)
    original = read_brick(volume, reach).voxels
    denoised = result[boxes.slices(reach, held)].reshape(original.shape)
    own, valid = boxes.slices(part[-ndim:], reach[-ndim:]), boxes.size_of(part)
    if gaps := volume.missing.gaps(original):
        original, denoised = gaps.blanked(original), gaps.blanked(denoised)
        valid -= int(np.count_nonzero(gaps.mask[own]))
    sums = [_variation(original, own), _variation(denoised, own)]
    sums += [_energy(original[own]), _energy(denoised[own] - original[own])]

    after = []
    if filters:
        after = _details_of(volume, result[boxes.slices(cells, held)], cells, part, settings)
    wavelet = np.zeros(4)
    for level in range(1, settings.depth + 1):
        if _owns(part, region, level, ndim):
            details = _details(volume, part, level)
            before = _wavelet_tv(details, level, ndim, settings)
            if not filters:
                _shrink(details, level, ndim, lam, settings)
            elif level <= len(after):
                details = after[level - 1]
            left = _wavelet_tv(details, level, ndim, settings)
            if gaps:
                means = volume.read(boxes.slices(part), level).reshape(details.shape[1:])
                details = details[:, volume.valid(means)]
            wavelet += before, left, details.size - int(np.count_nonzero(details)), details.size
    return np.concatenate([sums, wavelet, [valid]])


def _trace_shrinkage(
    volume: RegionReader, part: Box, region: Box, lams: Sequence[float], settings: Settings
) -> Array:
    """For each λ, the squared error in ``part`` by Parseval, and its share of the wavelet TV."""
    ndim, sums = volume.grid.spatial_ndim, np.zeros((2, len(lams)))
    for level in range(1, settings.depth + 1):
        details, cells = _details(volume, part, level), boxes.coarsen(part[-ndim:], level)
        inside = _overlap(cells, level, part[-ndim:])
        share = float(inside.sum() / _overlap(cells, level, region[-ndim:]).sum())
        roots = np.sqrt(inside / orthonormal_factor(level, ndim) ** 2).astype(details.dtype)
        for i, lam in enumerate(lams):
            shrunk = details.copy()
            _shrink(shrunk, level, ndim, lam, settings)
            tv = share * _wavelet_tv(shrunk, level, ndim, settings)
            sums[:, i] += _energy((shrunk - details) * roots), tv
    return sums


def _trace_filter(
    box_filter: Filter,
    volume: RegionReader,
    part: Box,
    region: Box,
    lams: Sequence[float],
    settings: Settings,
) -> Array:
    """As `_trace_shrinkage`, by denoising ``part`` for each λ."""
    ndim, sums = volume.grid.spatial_ndim, np.zeros((2, len(lams)))
    cells, shape = _whole_cells(volume, part, settings), volume.grid.spatial_shape

    def read(box: Box) -> Array:
        return read_brick(volume, (*part[:-ndim], *box)).voxels

    prepared, original = (
        box_filter.prepare(read, shape, cells[-ndim:], settings),
        read(part[-ndim:]),
    )
    for i, lam in enumerate(lams):
        result = prepared.apply(lam)
        levels = enumerate(_details_of(volume, result, cells, part, settings), start=1)
        sums[0, i] = _energy(result[boxes.slices(part[-ndim:], cells[-ndim:])] - original)
        sums[1, i] = sum(_wavelet_tv(details, level, ndim, settings) for level, details in levels)
    return sums


def _whole_cells(volume: RegionReader, part: Box, settings: Settings) -> Box:
    ndim, level = volume.grid.spatial_ndim, min(settings.depth, _TILE_LEVELS)
    cells = boxes.coarsen(part[-ndim:], level)
    return (*part[:-ndim], *boxes.refine(cells, level, volume.grid.spatial_shape))


def _owns(part: Box, region: Box, level: int, ndim: int) -> bool:
    """Whether ``part`` is the one that counts its cells, which may be larger than it."""
    spans = zip(part[-ndim:], region[-ndim:], strict=True)
    return all(start == first or start % 2**level == 0 for (start, _), (first, _) in spans)


def _details(volume: RegionReader, part: Box, level: int) -> Array:
    details = volume.coefficients(boxes.slices(part), level)
    return details.reshape(len(details), *details.shape[-volume.grid.spatial_ndim :])


def _details_of(
    volume: RegionReader, voxels: Array, cells: Box, part: Box, settings: Settings
) -> list[Array]:
    """The details of the cells that ``part`` touches, from ``voxels`` that fill ``cells``."""
    ndim, depth = volume.grid.spatial_ndim, min(settings.depth, _TILE_LEVELS)
    levels = details_by_level(voxels.reshape(voxels.shape[-ndim:]), depth, volume.missing)
    return [
        Patch(details, boxes.coarsen(cells[-ndim:], level)).view(boxes.coarsen(part[-ndim:], level))
        * orthonormal_factor(level, ndim)
        for level, details in enumerate(levels, start=1)
    ]


def _shrink(details: Array, level: int, ndim: int, lam: float, settings: Settings) -> None:
    rule = Rule.at(level, ndim, lam, settings)
    shrink(details, rule._replace(tau=rule.tau * orthonormal_factor(level, ndim)))


def _wavelet_tv(details: Array, level: int, ndim: int, settings: Settings) -> float:
    norms = sum_of_valid(magnitude(gradient_of(details, [1.0] * ndim)))
    return level_weight(level, settings.depth) * tv_factor(level, ndim) * norms


def _overlap(cells: Box, level: int, box: Box) -> Array:
    """How many voxels of ``box`` each of ``cells`` holds."""
    lengths = (
        np.diff(np.clip(np.arange(first, last + 1) * 2.0**level, start, stop))
        for (first, last), (start, stop) in zip(cells, box, strict=True)
    )
    return np.asarray(functools.reduce(np.multiply.outer, lengths))


def _variation(picture: Array, own: tuple[slice, ...]) -> float:
    steps = np.zeros((picture.ndim, *picture.shape), picture.dtype)
    for axis, out in enumerate(steps):
        lines = picture.swapaxes(0, axis)
        np.subtract(lines[1:], lines[:-1], out=out.swapaxes(0, axis)[:-1])
    steps[np.isnan(steps)] = 0  # a step to or from a missing voxel
    return float(magnitude(steps)[own].sum(dtype=np.float64))


def _energy(values: Array) -> float:
    """The sum of the squares of the values that are not NaN."""
    flat = values.ravel()
    energy = float(np.einsum("i,i->", flat, flat, dtype=np.float64))
    return _energy(flat[~np.isnan(flat)]) if math.isnan(energy) else energy
