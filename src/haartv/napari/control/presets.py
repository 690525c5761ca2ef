"""Ready-made ways to show a box of voxels in 3D: its surface, its pores or its edges."""

from __future__ import annotations

from collections.abc import Iterator
from enum import Enum
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from napari.utils import Colormap

from haartv.analysis.threshold import otsu
from haartv.geometry import boxes
from haartv.napari.background import Progress
from haartv.napari.control.sight import HalfSpace
from haartv.napari.live.missing import filled, is_missing
from haartv.napari.live.pictures import Pixels

if TYPE_CHECKING:
    from haartv.volume import Volume


def glass(name: str, clear_below: float, alpha: float) -> Colormap:
    """Colours for gradients in 3D: weak ones are clear, and strong ones are like tinted glass."""
    blue, pale, yellow = (0.2, 0.5, 1), (0.5, 0.8, 1), (1, 0.9, 0.6)
    return Colormap(
        [(*blue, 0), (*blue, 0), (*pale, alpha / 3), (*yellow, alpha)],
        controls=[0, clear_below, 0.5, 1],
        name=name,
    )


_PORE_COLOURS = Colormap([(0.1, 0, 0, 1), (1, 0.35, 0.1, 1), (1, 0.9, 0.6, 1)], name="haartv pores")

WHITE = 255
_SOLID = 200  # napari's light brightens a surface by up to a quarter
_SMALLEST_PORE = 4  # cells; smaller ones are mostly noise
_HARDLY_ANY = 1e-4  # the closed pores' share of all the air
_CAP_DEPTH = 1.5  # cells behind the cut, at which the surface closes
_SLICES_AT_ONCE = 32
_QUANTILES = 4096  # that stand for the histogram


class Preset(Enum):
    GREY = "Grey"
    SURFACE = "Surface"
    PORES = "Pores"
    EDGES = "Edges"

    @property
    def is_lit(self) -> bool:
        """Whether it shows the surface at a threshold."""
        return self in (Preset.SURFACE, Preset.PORES)


_LIT = {"rendering": "iso", "iso_threshold": _SOLID / 2}
STYLES: dict[Preset, dict[str, Any]] = {
    Preset.SURFACE: {**_LIT, "colormap": "gray"},
    Preset.PORES: {**_LIT, "colormap": _PORE_COLOURS},
    Preset.EDGES: {"rendering": "translucent", "colormap": glass("haartv glass", 0.2, 0.07)},
}


class Materials(NamedTuple):
    """The grey value between air and material, and how far apart the two are."""

    threshold: float
    contrast: float

    @classmethod
    def of(cls, volume: Volume) -> Materials:
        """By Otsu's method, from the histogram that the volume already has."""
        counts, edges = volume.histogram
        low, high = volume.contrast_limits
        ranks = np.linspace(0, counts.sum(), _QUANTILES)
        ordered = np.interp(ranks, np.cumsum([0, *counts]), edges).clip(low, high)
        if (threshold := otsu(ordered)) is None:
            return cls((low + high) / 2, high - low)
        is_material = ordered >= threshold
        return cls(threshold, float(ordered[is_material].mean() - ordered[~is_material].mean()))


def surface(
    voxels: Pixels, volume: Volume, materials: Materials, kept: HalfSpace | None, check: Progress
) -> Pixels:
    """The material, closed at the box's faces and at the cut, so that these are lit as faces.

    ``kept`` counts the cells of ``voxels``.
    """
    return _closed(_solidity(voxels, volume, materials, check), kept, check)


def _closed(field: Pixels, kept: HalfSpace | None, check: Progress) -> Pixels:
    """Let ``field`` fall to 0 at its faces and at the cut. An open face would be lit as noise."""
    if kept is not None:
        z, y, x = np.ix_(*(np.arange(length, dtype=np.float32) for length in field.shape))
        z, y, x = z * kept.normal[0], y * kept.normal[1], x * kept.normal[2]
        in_plane = y + x - np.float32(kept.offset + _CAP_DEPTH)
        for part in _slices(field, check):
            ramp = ((z[part] + in_plane) / 2 + 0.5).clip(0, 1) * _SOLID
            np.minimum(field[part], ramp.astype(np.uint8), out=field[part])
    return np.pad(field, 1)


class Pores(NamedTuple):
    closed: int
    shows_open: bool


def pores(
    voxels: Pixels,
    volume: Volume,
    materials: Materials,
    open_too: bool | None,
    kept: HalfSpace | None,
    check: Progress,
) -> tuple[Pixels, Pores]:
    """The air that has material all around it within the box.

    With ``open_too`` None, the open pores show too if a porous sample has hardly any others.
    """
    from scipy import ndimage

    air = _SOLID - _solidity(voxels, volume, materials, check)
    labels, count = ndimage.label(air > _SOLID // 2)
    sizes = np.zeros(count + 1, int)
    is_open = np.zeros(count + 1, bool)
    for part in _slices(labels, check):
        sizes += np.bincount(labels[part].ravel(), minlength=count + 1)
        missing = is_missing(voxels[part], volume)
        is_open[labels[part][missing]] = True
        air[part][missing] = 0
    for axis in range(3):
        is_open[labels.take([0, -1], axis)] = True
    is_tiny = sizes < _SMALLEST_PORE
    is_open[0] = is_tiny[0] = False  # the material keeps its values, which make the walls smooth
    closed = count - int((is_open | is_tiny).sum())
    # A box whose every face cuts material lies within the sample, and has no outside.
    is_within = all((labels.take(end, axis) == 0).any() for axis in range(3) for end in (0, -1))
    if open_too is None:
        in_closed, in_all = sizes[1:][~(is_open | is_tiny)[1:]].sum(), sizes[1:].sum()
        open_too = is_within and bool(in_closed <= _HARDLY_ANY * in_all)
    found = Pores(closed, open_too)
    outside = ~_between_material(labels == 0) if found.shows_open and not is_within else None
    is_open &= not found.shows_open
    for part in _slices(labels, check):
        hidden = is_open[labels[part]] if outside is None else outside[part]
        air[part][hidden | is_tiny[labels[part]]] = 0
    return _closed(air, kept, check), found


def _between_material(solid: Pixels) -> Pixels:
    """Where there is material on both sides along at least two axes, as in a channel."""
    axes_closed = np.zeros(solid.shape, np.uint8)
    for axis in range(3):
        before = np.logical_or.accumulate(solid, axis)
        after = np.flip(np.logical_or.accumulate(np.flip(solid, axis), axis), axis)
        axes_closed += before & after
    return axes_closed >= 2


def gradient_length(
    voxels: Pixels, volume: Volume, materials: Materials, check: Progress
) -> Pixels:
    """The length of the gradient. A sharp step from air to material is white at every level."""
    field = np.zeros(voxels.shape, np.uint8)
    sizes = np.array(volume.grid.scale)
    weights = sizes.min() / sizes / materials.contrast * 2 * WHITE
    for part in _slices(voxels, check):
        (halo,) = boxes.grow(((part.start, part.stop),), 1, voxels.shape[:1])
        values = filled(voxels[slice(*halo)], volume, np.nan)
        squares = np.zeros(values.shape, np.float32)
        for axis in np.flatnonzero(np.array(values.shape) > 1):
            squares += np.square(np.gradient(values, axis=axis) * np.float32(weights[axis]))
        own = squares[part.start - halo[0] : part.stop - halo[0]]
        field[part] = np.fmax(np.sqrt(own), 0).clip(None, WHITE)  # fmax turns NaN into 0
    return np.pad(field, 1)


def _solidity(voxels: Pixels, volume: Volume, materials: Materials, check: Progress) -> Pixels:
    """0 in air and where data is missing, and `_SOLID` in material.

    napari lights a surface by multiplying its values, which fails on Hounsfield units.
    """
    field = np.empty(voxels.shape, np.uint8)
    for part in _slices(voxels, check):
        share = (filled(voxels[part], volume, np.nan) - materials.threshold) / materials.contrast
        field[part] = np.rint((np.fmax(share, -0.5).clip(None, 0.5) + 0.5) * _SOLID)
    return field


def _slices(array: Pixels, check: Progress) -> Iterator[slice]:
    """A few slices at a time: the temporary arrays stay small, and the job can be cancelled."""
    for start in range(0, len(array), _SLICES_AT_ONCE):
        check(1, 1)
        yield slice(start, min(start + _SLICES_AT_ONCE, len(array)))
