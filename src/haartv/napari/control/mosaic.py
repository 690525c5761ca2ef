"""The usual picture of wavelet coefficients, showing which of them survive."""

from __future__ import annotations

from typing import Any

import numpy as np

from haartv.geometry import boxes
from haartv.geometry.boxes import Box
from haartv.napari.control.geometry import around
from haartv.napari.live.pictures import Pixels, region_of, shrunk_inside
from haartv.napari.live.scan import Look

_LEVELS = 3
_LONGEST_SIDE = 256
_KEPT, _REMOVED = (255, 190, 60), (50, 90, 170)


def mosaic(
    look: Look, window: Box, cursor: tuple[int, ...], axes: tuple[int, int]
) -> tuple[Pixels, float]:
    """An RGB picture of a plane's finest details near ``cursor``, and the share that survives.

    Each level fills three quadrants, with the details across, down and diagonal; the next level
    takes the fourth.
    """
    volume = look.volume
    plane = [(at, at + 1) for at in cursor]
    for axis in axes:
        length = min(boxes.shape_of(window)[axis], _LONGEST_SIDE)
        start, stop = around(cursor[axis], length, volume.shape[axis])
        plane[axis] = (start >> _LEVELS << _LEVELS, stop)
    coarsest = np.take(boxes.shape_of(volume.level_box(tuple(plane), _LEVELS)), axes)
    sizes = np.zeros((2, *(coarsest << _LEVELS)))  # before and after
    down, across = (1 << (volume.ndim - 1 - axis) for axis in axes)
    for level in range(1, _LEVELS + 1):

        def read(box: Box, keywords: dict[str, Any], level: int = level) -> Pixels:
            return volume.coefficients(region_of(volume, box, level), level, **keywords)

        cells = volume.level_box(tuple(plane), level)
        height, width = np.take(boxes.shape_of(cells), axes)
        both = np.abs([read(cells, {}), shrunk_inside(look, level, cells, read)])
        both = np.where(np.isfinite(both), both, 0).reshape(2, -1, height, width)
        for quadrant, band in (((0, 1), across), ((1, 0), down), ((1, 1), across | down)):
            top, left = (coarsest << (_LEVELS - level)) * quadrant
            sizes[:, top : top + height, left : left + width] = both[:, band - 1]

    before, after = sizes
    if not before.any():
        return np.zeros((*before.shape, 3), np.uint8), 0.0
    # An average over shifts makes details small, but never exactly zero.
    kept = after > (before / 2 if look.recipe.settings.traits.filter else 0)
    brightness = np.minimum(
        np.where(kept, after, before) / np.percentile(before[before > 0], 98), 1
    )
    brightness = np.where(before > 0, 0.3 + 0.7 * np.sqrt(brightness), 0)
    colours = np.where(kept[..., None], _KEPT, _REMOVED) * brightness[..., None]
    return colours.astype(np.uint8), float(kept[before > 0].mean())
