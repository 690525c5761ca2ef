"""The pictures of a volume that layers show, for any box of cells at any level."""

from __future__ import annotations

from collections.abc import Callable
from enum import Enum
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from haartv.geometry import boxes
from haartv.geometry.boxes import Box
from haartv.napari.background import Progress
from haartv.napari.live.scan import Look

if TYPE_CHECKING:
    from haartv.volume import Volume

Pixels = NDArray[Any]

# A coarse cell of a plain array costs a pass over its voxels, so such reads go in pieces of
# about this many voxels, between which they can be cancelled.
_PIECE_VOXELS = 2**25


class Picture(Enum):
    VOXELS = "denoised"
    GRADIENT = "gradient"
    REMOVED = "removed"


def region_of(volume: Volume, cells: Box, level: int) -> tuple[slice, ...]:
    """The voxels under a box of cells, as `Volume`'s methods take them."""
    leading = len(volume.grid.leading_shape)
    spatial = boxes.refine(cells[leading:], level, volume.grid.spatial_shape)
    return boxes.slices(cells[:leading] + spatial)


def render(
    picture: Picture, look: Look, level: int, cells: Box, check: Progress | None = None
) -> Pixels:
    """The picture in ``cells``: shrunk inside the ROI, and the original outside."""
    pieces = _pieces(look.volume, level, cells)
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


def _render(picture: Picture, look: Look, level: int, cells: Box) -> Pixels:
    volume = look.volume

    def voxels(box: Box, keywords: dict[str, Any]) -> Pixels:
        return volume.read(region_of(volume, box, level), level, **keywords)

    def gradient(box: Box, keywords: dict[str, Any]) -> Pixels:
        region = region_of(volume, box, level)
        sizes = volume.gradient_magnitude(region, max(level, 1), normalise="edge", **keywords)
        # Level 0 repeats the finest cells, so that the overlay has the image's own geometry.
        for axis in range(len(volume.grid.leading_shape), len(box)) if level == 0 else ():
            start, stop = box[axis]
            sizes = sizes.take(np.arange(start, stop) // 2 - start // 2, axis)
        return sizes

    if picture is Picture.GRADIENT:
        return shrunk_inside(look, level, cells, gradient)
    denoised = shrunk_inside(look, level, cells, voxels)
    return denoised if picture is Picture.VOXELS else voxels(cells, {}) - denoised


def _pieces(volume: Volume, level: int, cells: Box) -> list[Box]:
    if volume.is_store:
        return [cells]
    tile = [2**31] * len(cells)
    spatial = range(len(volume.grid.leading_shape), len(cells))

    def length(axis: int) -> int:
        return min(tile[axis], boxes.shape_of(cells)[axis])

    while np.prod([float(length(axis) << level) for axis in spatial]) > _PIECE_VOXELS:
        longest = max(spatial, key=length)
        if length(longest) == 1:
            break
        tile[longest] = 1 << ((length(longest) - 1).bit_length() - 1)
    return list(boxes.tiles(cells, tile))
