"""Between a volume's geometry and a layer's."""

from __future__ import annotations

import re
import weakref
from collections.abc import Sequence
from typing import Any

import napari
import numpy as np
from napari.layers import Image, Layer
from napari.utils.transforms import CompositeAffine
from numpy.typing import NDArray

import haartv
from haartv.errors import HaarTVError
from haartv.formats.protocol import ReadOptions
from haartv.geometry.grid import Grid, default_axes
from haartv.geometry.units import normalise_unit, unit_ratio
from haartv.napari.live.levels import LivePyramid
from haartv.napari.live.orientation import METADATA_KEY, Orientation, axis_signs, orientation_in
from haartv.napari.live.pictures import Picture
from haartv.napari.live.scan import LiveScan
from haartv.volume import Volume, reader_of

LayerData = tuple[Any, dict[str, Any], str]

LIVE = {"multiscale": True, "rgb": False, "projection_mode": "none"}
_PINT_NAMES = {None: "pixel", "in": "inch"}
_PLACING = ("scale", "translate", "rotate", "shear")
_NOT_SPACE = re.compile(r"(t|time.*|frames?|c|ch|chan.*)( ?[(\[].*)?")


def layer_data(
    volume: Volume, name: str | None = None, reading: ReadOptions | None = None
) -> LayerData:
    """What napari needs to show ``volume``, which was opened with ``reading``, as a live layer."""
    grid = volume.grid
    if grid.spatial_ndim < 2:
        raise HaarTVError(f"{volume.name} has one spatial axis, and napari shows two or three.")
    leading = len(grid.leading_shape)
    shown = _shown_unit(grid.unit)
    unit, factor = _PINT_NAMES.get(shown, shown), unit_ratio(grid.unit, shown)
    orientation, ndim = Orientation.of(grid), len(grid.shape)
    scale = factor * axis_signs(grid) * grid.scale
    origin = factor * np.linalg.solve(orientation.turn, grid.origin)
    options = {
        **LIVE,
        "name": name or volume.name,
        "scale": (1.0,) * leading + tuple(scale.tolist()),
        "translate": (0.0,) * leading + tuple(origin.tolist()),
        "units": ("pixel",) * leading + (unit,) * grid.spatial_ndim,
        "axis_labels": tuple(grid.axes),
        "contrast_limits": volume.contrast_limits,
        "rendering": "attenuated_mip",
    }
    if grid.direction is not None or grid.frame is not None:
        options["affine"] = orientation.affine_for(ndim, (ndim - 2, ndim - 1))
        options["metadata"] = {METADATA_KEY: orientation}
    return LivePyramid(LiveScan(volume, reading)), options, "image"


def scan_of(layer: Layer) -> LiveScan | None:
    """The scan whose voxels a live layer shows."""
    data = layer.data
    return data.scan if isinstance(data, LivePyramid) and data.picture is Picture.VOXELS else None


def is_plain_image(layer: Layer) -> bool:
    """Whether this is a grey image that somebody else made."""
    if not isinstance(layer, Image) or isinstance(layer.data, LivePyramid):
        return False
    return not layer.rgb and layer.dtype.kind in "biuf"


def scan_for(layer: Image) -> LiveScan:
    """A scan over an ordinary layer's data."""
    volume = wrap_layer(layer.data, layer.as_layer_data_tuple()[1])
    scan = LiveScan(Volume(reader_of(volume).steady()))  # it may cache: an edit makes a new scan
    scan.source = weakref.ref(layer)
    return scan


def wrap_layer(data: Any, state: dict[str, Any]) -> Volume:
    """A volume over a layer's finest level, at the place where the layer is."""
    finest = data[0] if state.get("multiscale") else data
    ndim = len(finest.shape)
    axes = _labelled_axes(state.get("axis_labels") or ("",) * ndim)
    spatial = len(axes.lstrip("tc"))
    unit = _common_unit(state.get("units", ())[-spatial:])
    affine = _true_place(state, ndim)[-spatial - 1 :, -spatial - 1 :]
    orientation = orientation_in(state.get("metadata", {}), ndim)
    frame = orientation.frame if orientation else None
    if unit is None and np.array_equal(affine[:-1, :-1], np.eye(spatial)):  # no size is known
        return haartv.wrap(finest, axes=axes, origin=tuple(affine[:-1, -1]), frame=frame)
    return haartv.wrap(finest, axes=axes, affine=affine, unit=unit, frame=frame)


def _true_place(state: dict[str, Any], ndim: int) -> NDArray[np.float64]:
    """The matrix from a layer's voxels to the world, also while it is shown face on."""
    parts = {name: state[name] for name in _PLACING if state.get(name) is not None}
    affine = np.asarray(state.get("affine", np.eye(ndim + 1)))
    orientation = orientation_in(state.get("metadata", {}), ndim)
    if orientation is not None and orientation.is_in_charge_of(affine):
        affine = orientation.true_affine(ndim)
    return np.asarray(affine @ CompositeAffine(ndim=ndim, **parts).affine_matrix)


def _labelled_axes(labels: Sequence[Any]) -> str:
    """Space begins after the last axis that is labelled as time or channel."""
    found = [_NOT_SPACE.fullmatch(str(label).strip().casefold()) for label in labels]
    leading = max((at + 1 for at, match in enumerate(found) if match), default=0)
    if not leading:
        return default_axes(len(labels))
    spatial = min(3, len(labels) - leading)
    if spatial < 2:
        raise HaarTVError(
            f"The layer's axes are {', '.join(map(str, labels))}, but the last two must be "
            "spatial. Move time and channels to the front, or split the channels into layers."
        )
    letters = ("c" if match and match[0][0] == "c" else "t" for match in found[:-spatial])
    return "".join(letters) + "zyx"[-spatial:]


def _shown_unit(unit: str | None) -> str | None:
    """That of the open layers: where units differ, napari shows the wrong level of a pyramid."""
    viewer = napari.current_viewer()
    if unit is None or viewer is None:
        return unit
    return _common_unit(tuple(layer.units[-1] for layer in viewer.layers)) or unit


def _common_unit(units: tuple[Any, ...]) -> str | None:
    names = {str(unit) for unit in units}
    try:
        return normalise_unit(names.pop()) if len(names) == 1 else None
    except HaarTVError:
        return None


def lies_as_stated(layer: Image, grid: Grid) -> bool:
    """Whether the layer is where a file with the geometry of ``grid`` would be."""
    own = slice(-grid.spatial_ndim - 1, None)
    placed = _true_place(layer.as_layer_data_tuple()[1], layer.ndim)[own, own]
    placed[:-1] /= unit_ratio(grid.unit, _common_unit(layer.units[-1:]))
    corners = np.vstack([np.diag((*grid.spatial_shape, 0))[:-1], np.ones(grid.spatial_ndim + 1)])
    return np.allclose(np.linalg.solve(grid.affine[own, own], placed @ corners), corners, atol=0.01)
