"""Between a volume's geometry and a layer's."""

from __future__ import annotations

import weakref
from typing import TYPE_CHECKING, Any

from napari.layers import Image, Layer

import haartv
from haartv.errors import HaarTVError
from haartv.formats.protocol import ReadOptions
from haartv.grid import default_axes
from haartv.napari.live.levels import Pyramid
from haartv.napari.live.pictures import Picture
from haartv.napari.live.scan import Scan
from haartv.units import normalise_unit

if TYPE_CHECKING:
    from haartv.volume.volume import Volume

LayerData = tuple[Any, dict[str, Any], str]

LIVE = {"multiscale": True, "rgb": False, "projection_mode": "none"}
_PINT_NAMES = {None: "pixel", "in": "inch"}


def layer_data(
    volume: Volume, name: str | None = None, reading: ReadOptions | None = None
) -> LayerData:
    """What napari needs to show ``volume``, which was opened with ``reading``, as a live layer."""
    grid = volume.grid
    if grid.spatial_ndim < 2:
        raise HaarTVError(f"{volume.name} has one spatial axis, and napari shows two or three.")
    leading = len(grid.leading_shape)
    unit = _PINT_NAMES.get(grid.unit, grid.unit)
    options = {
        **LIVE,
        "name": name or volume.name,
        "scale": (1.0,) * leading + grid.scale,
        "translate": (0.0,) * leading + grid.origin,
        "units": ("pixel",) * leading + (unit,) * grid.spatial_ndim,
        "axis_labels": tuple(grid.axes),
        "contrast_limits": volume.contrast_limits,
        "rendering": "attenuated_mip",
    }
    return Pyramid(Scan(volume, reading)), options, "image"


def scan_of(layer: Layer) -> Scan | None:
    """The scan whose voxels a live layer shows."""
    data = layer.data
    return data.scan if isinstance(data, Pyramid) and data.picture is Picture.VOXELS else None


def is_plain_image(layer: Layer) -> bool:
    """Whether this is a grey image that somebody else made."""
    if not isinstance(layer, Image) or isinstance(layer.data, Pyramid):
        return False
    return not layer.rgb and layer.dtype.kind in "biuf"


def scan_for(layer: Image) -> Scan:
    """A scan over an ordinary layer's data."""
    scan = Scan(wrap_layer(layer.data, layer.as_layer_data_tuple()[1]))
    scan.source = weakref.ref(layer)
    return scan


def wrap_layer(data: Any, state: dict[str, Any]) -> Volume:
    """A volume over a layer's finest level, with as much of its geometry as files can hold."""
    finest = data[0] if state.get("multiscale") else data
    ndim = len(finest.shape)
    axes = "".join(str(label)[:1].lower() for label in state.get("axis_labels") or ())
    if len(axes) != ndim or axes.lstrip("tc") not in ("zyx", "yx"):
        axes = default_axes(ndim)
    spatial = len(axes.lstrip("tc"))
    spacing = tuple(abs(float(size)) for size in state.get("scale", (1,) * ndim)[-spatial:])
    unit = _common_unit(state.get("units", ())[-spatial:])
    return haartv.wrap(
        finest,
        axes=axes,
        spacing=spacing if unit or set(spacing) != {1.0} else None,
        unit=unit,
        origin=tuple(state.get("translate", (0,) * ndim)[-spatial:]),
    )


def _common_unit(units: tuple[Any, ...]) -> str | None:
    names = {str(unit) for unit in units}
    try:
        return normalise_unit(names.pop()) if len(names) == 1 else None
    except HaarTVError:
        return None
