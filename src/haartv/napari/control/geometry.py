"""Between the viewer's world and a layer's voxels."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from napari.utils.transforms import CompositeAffine
from numpy.typing import NDArray

from haartv.geometry.boxes import Box

if TYPE_CHECKING:
    from napari.components import ViewerModel
    from napari.layers import Layer

TRANSFORM = ("scale", "translate", "rotate", "shear", "affine", "units", "axis_labels")
_MOST_OF = 0.5  # a layer with less than this share of it on the canvas is hard to recognise
_SPECK = 0.02  # and so is a layer that is smaller than this share of the canvas


def placement(
    anchor: Layer, corner: Sequence[int] | int = 0, cell: Sequence[int] | int = 1
) -> dict[str, Any]:
    """The transform of a layer that lies over ``anchor``.

    It begins at the anchor's voxel ``corner``, and its pixels are ``cell`` voxels wide.
    """
    widths = np.broadcast_to(cell, anchor.ndim)
    to_physical = CompositeAffine(
        anchor.scale, anchor.translate, rotate=anchor.rotate, shear=anchor.shear
    )
    return {
        "scale": anchor.scale * widths,
        "translate": to_physical(np.add(corner, (widths - 1) / 2)),
        "rotate": anchor.rotate,
        "shear": anchor.shear,
        "affine": anchor.affine.affine_matrix,
        "units": anchor.units,
        "axis_labels": anchor.axis_labels,
    }


def place(layer: Layer, transform: dict[str, Any]) -> None:
    """Set the parts of ``transform`` that differ; napari slices the layer again for each."""
    current = placement(layer)
    for name, value in transform.items():
        if not np.array_equal(current[name], value):
            setattr(layer, name, value)


def displayed_axes(viewer: ViewerModel, layer: Layer) -> list[int]:
    """The layer's axes that are on the screen, the horizontal one last."""
    extra = viewer.dims.ndim - layer.ndim
    order = [axis - extra for axis in viewer.dims.order if axis >= extra]
    return order[-viewer.dims.ndisplay :]


def to_voxels(viewer: ViewerModel, layer: Layer, world: Sequence[float]) -> NDArray[Any]:
    return np.asarray(layer.world_to_data(np.divide(world[-layer.ndim :], _units(viewer, layer))))


def to_world(viewer: ViewerModel, layer: Layer, voxel: Sequence[float]) -> NDArray[Any]:
    return np.asarray(layer.data_to_world(voxel) * _units(viewer, layer))


def nearest_voxel(viewer: ViewerModel, layer: Layer, world: Sequence[float]) -> tuple[int, ...]:
    nearest = np.round(to_voxels(viewer, layer, world)).clip(0, np.subtract(layer.data.shape, 1))
    return tuple(int(at) for at in nearest)


def box_between(viewer: ViewerModel, layer: Layer, points: Sequence[Sequence[float]]) -> Box:
    """The smallest box of voxels that holds the world ``points``, cut to the layer."""
    voxels = np.array([nearest_voxel(viewer, layer, point) for point in points])
    return tuple((int(a), int(b) + 1) for a, b in zip(voxels.min(0), voxels.max(0), strict=True))


def visible_box(viewer: ViewerModel, layer: Layer) -> Box:
    """The voxels on a 2D canvas: one plane, cut to the view."""
    camera = viewer.scene.camera
    half = np.divide(viewer.canvas.viewbox_size(viewer.layers), 2 * camera.zoom)
    corners = np.tile(np.array(viewer.dims.point, float), (4, 1))
    signs = np.array([(-1, -1), (-1, 1), (1, -1), (1, 1)])
    corners[:, list(viewer.dims.displayed[-2:])] = np.array(camera.center[-2:]) + signs * half
    return box_between(viewer, layer, corners.tolist())


def shows_whole_plane(viewer: ViewerModel, layer: Layer) -> bool:
    """Whether the view is a slice, and is not zoomed in on a part of it."""
    if viewer.dims.ndisplay == 3 or layer not in viewer.layers:  # it may just have been removed
        return False
    seen = visible_box(viewer, layer)
    return all(seen[axis] == (0, layer.data.shape[axis]) for axis in displayed_axes(viewer, layer))


def is_in_sight(viewer: ViewerModel, layer: Layer) -> bool:
    """Whether any of the layer is on the current slice and within the canvas."""
    low, high = _world_extent(viewer, layer)
    return _is_on_slice(viewer, layer, low, high) and _on_canvas(viewer, layer, low, high)[0] > 0


def bring_into_sight(viewer: ViewerModel, layer: Layer) -> bool:
    """Move the sliders and the camera to the layer as far as needed. True if anything moved."""
    low, high = _world_extent(viewer, layer)
    on_slice = _is_on_slice(viewer, layer, low, high)
    share, size = _on_canvas(viewer, layer, low, high)
    on_canvas = share >= _MOST_OF and size >= _SPECK
    if not on_slice:
        middle = to_world(viewer, layer, [length // 2 for length in layer.level_shapes[0]])
        viewer.dims.set_point(range(viewer.dims.ndim - layer.ndim, viewer.dims.ndim), list(middle))
    if not on_canvas:
        viewer.fit_to_view(layers=[layer])
    return not (on_slice and on_canvas)


def _world_extent(viewer: ViewerModel, layer: Layer) -> tuple[NDArray[Any], NDArray[Any]]:
    low, high = layer.extent.world * _units(viewer, layer)
    half_voxel = layer.extent.step * _units(viewer, layer) / 2
    return low - half_voxel, high + half_voxel


def _is_on_slice(viewer: ViewerModel, layer: Layer, low: NDArray[Any], high: NDArray[Any]) -> bool:
    point = np.array(viewer.dims.point[-layer.ndim :])
    inside = (low <= point) & (point <= high)
    inside[displayed_axes(viewer, layer)] = True
    return bool(inside.all())


def _on_canvas(
    viewer: ViewerModel, layer: Layer, low: NDArray[Any], high: NDArray[Any]
) -> tuple[float, float]:
    """How much of the layer shows, as a share of what could, and its size over the canvas's."""
    camera, shown = viewer.scene.camera, displayed_axes(viewer, layer)
    reach = np.divide(viewer.canvas.viewbox_size(viewer.layers), 2 * camera.zoom)
    if len(shown) == 3:  # the camera may be turned any way
        reach = reach.max()
    centre = np.array(camera.center[-len(shown) :])
    low, high = low[shown], high[shown]
    overlap = np.minimum(high, centre + reach) - np.maximum(low, centre - reach)
    shares = overlap / np.minimum(high - low, 2 * reach)
    return float(shares.min()), float(((high - low) / (2 * reach)).max())


def around(centre: int, length: int, limit: int) -> tuple[int, int]:
    """``length`` voxels about ``centre``, moved or cut to lie within ``0:limit``."""
    start = max(0, min(centre - length // 2, limit - length))
    return start, min(start + length, limit)


def _units(viewer: ViewerModel, layer: Layer) -> NDArray[Any]:
    """World units in one of the layer's, which differ when layers in mm and µm are both open."""
    world = viewer.dims.units
    if world is None or len(world) < layer.ndim:
        return np.ones(layer.ndim)
    pairs = zip(layer.units, world[-layer.ndim :], strict=True)
    return np.array(
        [
            (1 * own).m_as(shared) if own != shared and own.is_compatible_with(shared) else 1
            for own, shared in pairs
        ]
    )
