"""Find the specks, such as small pores, that the rounds took for noise.

A speck is spread thinly over all coefficients of a cube, so no cube notices it. But in a slightly
blurred picture of the removed noise, it stands far above what the measured noise can reach.
"""

from __future__ import annotations

import functools
import itertools

import numpy as np

from haartv.geometry import boxes
from haartv.geometry.boxes import Box
from haartv.haar.cubes import SIDE
from haartv.haar.patch import Patch
from haartv.noise.cues import BANDS
from haartv.noise.local import LOG_STEP, Cubing
from haartv.runtime.jit import Array

# A speck starts to be given back at the first power, and is whole at the second. Both count in
# variances of the blurred noise. Lower values let the peaks of the noise through as false specks.
_DOUBTFUL, _CERTAIN = 18.0, 30.0


def find(removed: Patch, variances: Patch, cubing: Cubing, box: Box) -> Array | None:
    """For each voxel of ``box``, the share of its change to undo. None if there is no speck.

    ``removed`` must reach 2 voxels past the box, where the picture does. ``variances`` holds the
    `blurred_variances` of the cells.
    """
    reaches = (int(cubing.depth > 1), 1, 1)
    centres = _widened(box, reaches, removed.box)
    ratios = np.square(_blurred(removed, centres, reaches))
    ratios /= cubing.for_voxels(variances, centres)
    if not (found := np.flatnonzero(ratios > _DOUBTFUL)).size:
        return None
    certainties = np.minimum((ratios.ravel()[found] - _DOUBTFUL) / (_CERTAIN - _DOUBTFUL), 1)
    places = np.transpose(np.unravel_index(found, ratios.shape))
    places += [centre[0] - span[0] for centre, span in zip(centres, box, strict=True)]
    shares = np.zeros(boxes.shape_of(box), np.float32)
    for step in itertools.product(*(range(-reach, reach + 1) for reach in reaches)):
        near = places + step
        inside = ((near >= 0) & (near < shares.shape)).all(axis=1)
        at = tuple(near[inside].T)
        shares[at] = np.maximum(shares[at], certainties[inside])
    return shares


def blurred_variances(bands: Array, levels: Array, depth: int) -> Array:
    """Each cell's variance after the blur, from the logarithms of its spectrum and its variance."""
    spectrum = np.exp2(bands * np.float32(LOG_STEP) + levels[..., None])
    variances = (spectrum * _band_gains(depth)).sum(axis=-1)
    return np.asarray(np.maximum(variances, np.float32(1e-12)))


@functools.cache
def _band_gains(depth: int) -> Array:
    frequencies = np.pi * (np.arange(SIDE) + 0.25) / SIDE
    powers = (2 + 2 * np.cos(frequencies)) ** 2
    along = np.array([powers[list(band)].sum() / SIDE for band in BANDS], np.float32)
    return np.asarray(functools.reduce(np.kron, [along] * (3 if depth > 1 else 2)))


def _widened(box: Box, reaches: tuple[int, ...], within: Box) -> Box:
    spans = zip(box, reaches, within, strict=True)
    return tuple(
        (max(a - reach, low), min(b + reach, high)) for (a, b), reach, (low, high) in spans
    )


def _blurred(picture: Patch, box: Box, reaches: tuple[int, ...]) -> Array:
    """The weights are 1, 2, 1 along each axis, and voxels outside the picture count as 0."""
    padded = tuple((a - reach, b + reach) for (a, b), reach in zip(box, reaches, strict=True))
    known = _widened(box, reaches, picture.box)
    values = np.zeros(boxes.shape_of(padded), np.float32)
    values[boxes.slices(known, padded)] = picture.view(known)
    for axis in np.flatnonzero(reaches).repeat(2):
        lines = values.swapaxes(0, axis)
        values = (lines[1:] + lines[:-1]).swapaxes(0, axis)
    return values
