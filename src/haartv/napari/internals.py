"""Every use of napari's private parts, to be checked against each new minor version."""

from __future__ import annotations

import inspect
import weakref
from contextlib import suppress
from typing import Any, NamedTuple

from napari.components import ViewerModel
from napari.layers import Image
from napari.layers._multiscale_data import MultiScaleData

__all__ = [
    "MultiScaleData",
    "Slicing",
    "current_slicing",
    "forget_coarsest_level",
    "make_removal_safe",
    "unproxied",
]

_SLICING_DEPTH = 12


class Slicing(NamedTuple):
    layer: Image
    point: tuple[float, ...]  # in the layer's voxels; NaN on the displayed axes


def current_slicing() -> Slicing | None:
    """The layer that napari is slicing further up this stack, if it is doing so in line.

    napari tells an array nothing about who is asking. A script must get the true voxels however
    long they take, whereas the window must not wait and has to be refreshed later.
    """
    frame = inspect.currentframe()
    for _ in range(_SLICING_DEPTH):
        if frame is None:
            break
        if frame.f_code.co_qualname == "ScalarFieldSlicingState._set_view_slice":
            state = frame.f_locals["self"]
            forget_coarsest_level(state.layer)
            return Slicing(state.layer, tuple(state.data_slice.point))
        frame = frame.f_back
    return None


def forget_coarsest_level(layer: Image) -> None:
    """Stop napari from keeping a 2D pyramid's last level for ever; ours changes with λ."""
    layer._level_materializer = None


def make_removal_safe(viewer: Any) -> None:
    """Keep the removal of a layer from crashing the next draw, for as long as the window lives.

    napari flushes its OpenGL commands after a removal, into whichever context Qt used last. If
    that is not the canvas's, vispy loses track of the canvas's state, and the driver segfaults.
    """
    canvas = viewer.window._qt_viewer.canvas.native
    if canvas.property("haartv_removal_is_safe"):
        return
    canvas.setProperty("haartv_removal_is_safe", True)
    weak_canvas = weakref.ref(canvas)

    def make_current() -> None:
        with suppress(AttributeError, RuntimeError):  # the window has gone
            weak_canvas().makeCurrent()  # type: ignore[union-attr]

    viewer.layers.events.removing.connect(make_current)


def unproxied(viewer: Any) -> ViewerModel:
    """The viewer behind the proxy that plugins get, whose layers cannot be told apart by `is`."""
    model: ViewerModel = getattr(viewer, "__wrapped__", viewer)
    return model
