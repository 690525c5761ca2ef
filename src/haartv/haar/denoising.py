"""Denoise an array in memory."""

from __future__ import annotations

from typing import Any

import numpy as np

from haartv.geometry.boxes import coarsen, slices, tiles, whole
from haartv.haar import cells
from haartv.haar.images import check_image, require_finite, result_dtype
from haartv.haar.patch import Patch
from haartv.haar.shrinkage import Rule, shrink
from haartv.haar.transform import merge, split
from haartv.runtime.jit import Array
from haartv.runtime.threads import parallel_map, spans
from haartv.settings import Settings, check_lambda

_BRICK_VOXELS = 2**18  # a brick's coefficients stay in the processor's cache


def denoise(image: Any, lam: float, **settings: Any) -> Array:
    """Remove noise by shrinking Haar coefficients.

    Parameters
    ----------
    image
        Grey values, in any number of dimensions. Every axis is taken as spatial.
    lam
        The strength λ, in grey values. 0 changes nothing.
    **settings
        ``method``, ``sparsify``, ``weights`` and ``depth``: see `haartv.Settings`.

    Returns
    -------
    A new float32 array; float64 for float64 and for integers of more than 16 bits.
    """
    chosen, lam, voxels = Settings.of(settings), check_lambda(lam), check_image(image)
    box_filter = chosen.traits.filter
    if lam == 0 or box_filter:
        require_finite(np.array([voxels.min(), voxels.max()]))
    if lam == 0:
        return voxels.astype(result_dtype(voxels.dtype))
    if box_filter:
        shape = voxels.shape
        return box_filter.denoise_box(
            lambda box: voxels[slices(box)], shape, whole(shape), lam, chosen
        )
    rules = [Rule.at(level, voxels.ndim, lam, chosen) for level in range(1, chosen.depth + 1)]
    if voxels.ndim > 3:
        return _denoise_levels(voxels, rules)
    volume = voxels.reshape((1,) * (3 - voxels.ndim) + voxels.shape)
    return _denoise_bricks(volume, rules).reshape(voxels.shape)


def _denoise_levels(image: Array, rules: list[Rule]) -> Array:
    if not rules:
        require_finite(image)
        return image
    bands = split(image)
    bands[0] = _denoise_levels(bands[0], rules[1:])
    shrink(bands[1:], rules[0])
    return merge(bands, image.shape)


def _denoise_bricks(volume: Array, rules: list[Rule]) -> Array:
    """Do the finest level brick by brick, so that its details never reach main memory."""
    if not rules:
        require_finite(volume)
        return volume
    image, dtype = Patch(volume, whole(volume.shape)), result_dtype(volume.dtype)
    means = cells.block_means(image, dtype)
    means = Patch(_denoise_bricks(means.array, rules[1:]), means.box)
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
    return out.array
