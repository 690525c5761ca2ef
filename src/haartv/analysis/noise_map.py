"""The strength of the noise from place to place, as the adaptive method measures it."""

from __future__ import annotations

import numpy as np

from haartv.analysis.sampling import read_brick
from haartv.errors import HaarTVError
from haartv.geometry import boxes
from haartv.geometry.boxes import Box, Shape
from haartv.geometry.roi import Roi, resolve
from haartv.haar.cubes import LEVEL, SIDE
from haartv.haar.patch import Patch
from haartv.noise.local import Cubing
from haartv.regions.reader import RegionReader, require_room
from haartv.runtime.jit import Array
from haartv.settings import check_level

_TILE = {2: (256, 256), 3: (16, 32, 32)}  # in cells of 8 voxels


def noise_map(volume: RegionReader, roi: Roi = None, level: int = LEVEL) -> Array:
    """The noise's standard deviation in each cell of ``level`` that ``roi`` touches."""
    grid, level = volume.grid, check_level(level, lowest=LEVEL)
    if not (cubing := Cubing.of(grid.spatial_shape)):
        raise HaarTVError(
            f"Cannot map the noise of a picture of shape {grid.spatial_shape}. "
            f"It needs at least {SIDE} voxels along two axes."
        )
    selection, leading = resolve(roi, volume.shape), len(grid.leading_shape)
    cells, steps = volume.level_box(selection.box, level), level - LEVEL
    require_room(boxes.shape_of(cells), np.dtype(np.float64))
    fine = boxes.refine(cells[leading:], steps, boxes.coarse_shape(grid.spatial_shape, LEVEL))
    sums = Patch(np.zeros((2, *boxes.shape_of(cells))), cells)
    for part in boxes.tiles(cells[:leading] + fine, (1,) * leading + _TILE[grid.spatial_ndim]):
        found = _variances(volume, cubing, part[:leading], part[leading:])
        target = sums.view(part[:leading] + boxes.coarsen(part[leading:], steps))
        target += _summed(found, part[leading:], (2**steps,) * grid.spatial_ndim).reshape(
            target.shape
        )
    variances, weights = sums.array
    deviations = np.sqrt(np.divide(variances, weights, out=variances, where=weights > 0))
    return np.asarray(deviations.astype(volume.result_dtype)[selection.picks])


def _variances(volume: RegionReader, cubing: Cubing, lead: Box, cells: Box) -> Array:
    """For each cell its variance times a weight, and that weight. Padding has none."""
    voxels = boxes.refine(cells, LEVEL, volume.grid.spatial_shape)
    own = cubing.cells(cubing.box(voxels))
    held = cubing.voxels_for(own)
    picture = read_brick(volume, lead + cubing.picture_box(held, len(cells))).voxels
    if not (valid := volume.valid(picture)).all():
        picture = np.where(valid, picture, np.median(picture[valid]) if valid.any() else 0)
    noise = cubing.measure(Patch(cubing.turned(picture), held), own)
    found = np.stack([noise.deviations**2 * noise.alive, noise.alive])
    if cubing.depth == 1:  # each of a few slices was measured on its own
        found = found.sum(axis=1, keepdims=True)
    return np.stack([cubing.turned_back(values, boxes.shape_of(cells)) for values in found])


def _summed(values: Array, box: Box, sides: Shape) -> Array:
    """Add up the last axes of ``values``, which hold ``box``, in aligned blocks of ``sides``."""
    for axis, ((start, stop), side) in enumerate(zip(box, sides, strict=True), start=1):
        firsts = [first - start for ((first, _),) in boxes.tiles(((start, stop),), (side,))]
        values = np.add.reduceat(values, firsts, axis)
    return values
