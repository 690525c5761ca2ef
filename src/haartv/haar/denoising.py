"""Denoise an array in memory."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from haartv.geometry.boxes import coarsen, slices, tiles, whole
from haartv.haar import cells
from haartv.haar.filling import AroundGaps, fill_cells
from haartv.haar.images import check_image, require_finite, result_dtype
from haartv.haar.missing import Missing
from haartv.haar.patch import Patch
from haartv.haar.shrinkage import Rule, shrink
from haartv.haar.transform import merge, split
from haartv.runtime.jit import Array
from haartv.runtime.threads import parallel_map, spans
from haartv.settings import Settings, check_lambda

_BRICK_VOXELS = 2**18  # a brick's coefficients stay in the processor's cache


def denoise(image: Any, lam: float, **keywords: Any) -> Array:
    """Do the work of `haartv.denoise`. Every axis of ``image`` is spatial."""
    settings, lam, voxels = Settings.of(keywords), check_lambda(lam), check_image(image)
    missing, shape = Missing.in_array(voxels), voxels.shape
    if lam and (box_filter := settings.traits.filter):
        return AroundGaps(box_filter, missing).denoise_box(
            lambda box: voxels[slices(box)], shape, whole(shape), lam, settings
        )
    rules = [Rule.at(level, voxels.ndim, lam, settings) for level in range(1, settings.depth + 1)]
    if lam and voxels.ndim <= 3:
        volume = voxels.reshape((1,) * (3 - voxels.ndim) + shape)
        return _denoise_bricks(volume, rules, missing, missing.rounds).reshape(shape)
    gaps = missing.gaps(voxels)
    if not lam:
        result = voxels.astype(result_dtype(voxels.dtype))
    elif gaps:
        result = _denoise_levels(
            gaps.blanked(voxels), rules, lambda p: fill_cells(p, missing.rounds)
        )
    else:
        result = _denoise_levels(voxels, rules, None)
    if gaps:
        gaps.restore(result)
    return result


def _denoise_levels(
    image: Array, rules: list[Rule], fill: Callable[[Array], Array] | None
) -> Array:
    """For any number of dimensions. ``fill`` fills the gaps of a picture, if there are any."""
    if not rules:
        if not fill:
            require_finite(image)
        return image
    bands = split(fill(image) if fill else image)
    bands[0] = _denoise_levels(bands[0], rules[1:], fill)
    shrink(bands[1:], rules[0])
    return merge(bands, image.shape)


def _denoise_bricks(volume: Array, rules: list[Rule], missing: Missing, rounded: bool) -> Array:
    """Do the finest level brick by brick, so that its details never reach main memory."""
    if not rules:
        return volume
    image, dtype = Patch(volume, whole(volume.shape)), result_dtype(volume.dtype)
    means, gaps = cells.block_means(image, dtype), None
    if missing.may_lie_under(means.array):
        if gaps := missing.gaps(volume):
            image = Patch(fill_cells(gaps.blanked(volume), rounded), image.box)
            means = cells.block_means(image, dtype)
        else:
            require_finite(means.array)
    means = Patch(_denoise_bricks(means.array, rules[1:], missing.in_means, rounded), means.box)
    out = Patch.empty(image.box, dtype)

    width = min(volume.shape[2] + volume.shape[2] % 2, _BRICK_VOXELS // 4)
    height = min(volume.shape[1] + volume.shape[1] % 2, _BRICK_VOXELS // width // 4 * 2)
    depth = max(2, _BRICK_VOXELS // (width * height) // 2 * 2)
    bricks = list(tiles(image.box, (depth, height, width)))

    def denoise_bricks(span: tuple[int, int]) -> None:
        room = np.empty(_BRICK_VOXELS, dtype)
        for brick in bricks[slice(*span)]:
            bands = cells.analyse(image, coarsen(brick, 1), dtype, room=room)
            cells.synthesise(means, bands, out, brick, rules[0])

    parallel_map(denoise_bricks, spans(len(bricks), _BRICK_VOXELS))
    if gaps:
        gaps.restore(out.array)
    return out.array
