"""The pictures of a volume that layers show, for any box of cells at any level."""

from __future__ import annotations

import math
import weakref
from collections.abc import Callable
from enum import Enum
from typing import Any

import numpy as np
from numpy.typing import NDArray

from haartv.geometry import boxes
from haartv.geometry.boxes import Box
from haartv.geometry.powers import power_of_two_below
from haartv.napari.background import Progress
from haartv.napari.live.missing import is_missing
from haartv.napari.live.scan import Look
from haartv.runtime.cache import Cache
from haartv.volume import Volume, reader_of

Pixels = NDArray[Any]

# A coarse cell of a plain array costs a pass over its voxels, so such reads go in pieces of
# about this many voxels, between which they can be cancelled.
_PIECE_VOXELS = 2**25
_FILTERED_PIECE = (128, 256, 256)  # cells; large, since a filter reads each with a halo
_BELOW_ANY_THRESHOLD = -1e30
_SLOW_PLANES_BYTES = 48 * 10**6  # for each volume
_slow_planes: weakref.WeakKeyDictionary[Volume, Cache] = weakref.WeakKeyDictionary()


class Picture(Enum):
    VOXELS = "denoised"
    GRADIENT = "gradient"
    REMOVED = "removed"
    MASK = "mask"  # the values that a threshold is laid on


def region_of(volume: Volume, cells: Box, level: int) -> tuple[slice, ...]:
    """The voxels under a box of cells, as `Volume`'s methods take them."""
    leading = len(volume.grid.leading_shape)
    spatial = boxes.refine(cells[leading:], level, volume.grid.spatial_shape)
    return boxes.slices(cells[:leading] + spatial)


def render(
    picture: Picture, look: Look, level: int, cells: Box, check: Progress | None = None
) -> Pixels:
    """The picture in ``cells``: shrunk inside the ROI, and the original outside."""
    pieces = _pieces(look, level, cells)
    if len(pieces) == 1:
        return _render(picture, look, level, cells)
    pixels = np.empty(boxes.shape_of(cells), look.volume.result_dtype)
    for done, piece in enumerate(pieces):
        if check is not None:
            check(done, len(pieces))
        pixels[boxes.slices(piece, cells)] = _render(picture, look, level, piece)
    return pixels


def shrunk_inside(
    look: Look, level: int, cells: Box, read: Callable[[Box, dict[str, Any]], Pixels]
) -> Pixels:
    """Join ``read(cells, keywords)`` with λ inside the ROI and without it outside."""
    shrunk = look.shrunk_box
    inside = shrunk and boxes.intersect(cells, look.with_leading(boxes.coarsen(shrunk, level)))
    if inside == cells:
        return read(cells, look.recipe.keywords)
    pixels = read(cells, {})
    if inside:
        pixels = pixels.copy()
        components = (slice(None),) * (pixels.ndim - len(cells))
        pixels[components + boxes.slices(inside, cells)] = read(inside, look.recipe.keywords)
    return pixels


def gradient_in_region(
    look: Look, level: int, cells: Box, read: Callable[[Box, dict[str, Any]], Pixels]
) -> tuple[Box, Pixels] | None:
    """The part of ``cells`` in the ROI, and the gradient that ``read`` gives there.

    Outside the ROI nothing is denoised, so the noise would be the strongest gradient. Where data
    is missing, the gradient is 0.
    """
    inside = _in_region(look, level, cells)
    if inside is None:
        return None
    gradient = shrunk_inside(look, level, inside, read)
    known = np.isfinite(gradient)
    return inside, gradient if known.all() else np.where(known, gradient, 0)


def _in_region(look: Look, level: int, cells: Box) -> Box | None:
    return boxes.intersect(cells, look.with_leading(boxes.coarsen(look.recipe.roi, level)))


def _render(picture: Picture, look: Look, level: int, cells: Box) -> Pixels:
    volume = look.volume
    if picture is Picture.GRADIENT:
        return _gradient_magnitude(look, level, cells)

    def voxels(box: Box, keywords: dict[str, Any]) -> Pixels:
        if keywords and look.draft is not None and (plane := _plane_to_keep(look, level, cells)):
            return _slow_plane(look, level, plane)[boxes.slices(box, plane)].copy()
        return volume.read(region_of(volume, box, level), level, **keywords)

    if picture is Picture.MASK:
        values = np.full(boxes.shape_of(cells), _BELOW_ANY_THRESHOLD, volume.result_dtype)
        if inside := _in_region(look, level, cells):
            denoised = shrunk_inside(look, level, inside, voxels)
            known = ~is_missing(denoised, volume)
            if look.turned is not None:
                known &= look.turned.holds(inside, level)
            np.copyto(values[boxes.slices(inside, cells)], denoised, where=known)
        return values
    denoised = shrunk_inside(look, level, cells, voxels)
    if picture is Picture.VOXELS:
        return denoised
    original = voxels(cells, {})
    known = ~is_missing(original, volume)
    removed: Pixels = np.subtract(original, denoised, out=np.zeros_like(original), where=known)
    return removed


def _plane_to_keep(look: Look, level: int, cells: Box) -> Box | None:
    """The region's part of ``cells``, if they are a plane of a volume that nobody can edit."""
    spatial = boxes.shape_of(cells)[len(look.volume.grid.leading_shape) :]
    is_plane = len(spatial) == 2 or min(spatial) == 1
    return _in_region(look, level, cells) if is_plane and reader_of(look.volume).is_steady else None


def _slow_plane(look: Look, level: int, cells: Box) -> Pixels:
    """A slow method's result, computed once for the split view, the overlays and the B key."""
    volume, recipe = look.volume, look.recipe
    kept = _slow_planes.setdefault(volume, Cache(_SLOW_PLANES_BYTES))
    return kept.get(
        (recipe.lam, recipe.settings.effective, level, cells),
        lambda: volume.read(region_of(volume, cells, level), level, **recipe.keywords),
    )


def _gradient_magnitude(look: Look, level: int, cells: Box) -> Pixels:
    volume = look.volume
    if level == 0:  # repeat the finest cells, so that the overlay has the image's own geometry
        finest = volume.level_box(cells, 1)
        sizes = _gradient_magnitude(look, 1, finest)
        for axis in range(len(volume.grid.leading_shape), len(cells)):
            sizes = sizes.take(np.arange(*cells[axis]) // 2 - finest[axis][0], axis)
        return sizes

    def read(box: Box, keywords: dict[str, Any]) -> Pixels:
        region = region_of(volume, box, level)
        return volume.gradient_magnitude(region, level, normalise="edge", **keywords)

    sizes = np.zeros(boxes.shape_of(cells), volume.result_dtype)
    if found := gradient_in_region(look, level, cells, read):
        inside, gradient = found
        sizes[boxes.slices(inside, cells)] = gradient
    return sizes


def _pieces(look: Look, level: int, cells: Box) -> list[Box]:
    """Parts of ``cells`` that each take little time, so that a job can stop between them."""
    volume = look.volume
    tile = [stop for _, stop in cells]
    spatial = range(len(volume.grid.leading_shape), len(cells))
    is_filtered = look.shrunk_box is not None and look.recipe.settings.traits.filter is not None
    if is_filtered and len(spatial) == 3 and min(boxes.shape_of(cells)[-3:]) > 1:
        tile[-3:] = _FILTERED_PIECE

    def length(axis: int) -> int:
        return min(tile[axis], boxes.shape_of(cells)[axis])

    while not volume.is_store and math.prod(length(a) << level for a in spatial) > _PIECE_VOXELS:
        longest = max(spatial, key=length)
        if length(longest) == 1:
            break
        tile[longest] = power_of_two_below(length(longest))
    return list(boxes.tiles(cells, tile))
