"""Every use of napari's private parts, to be checked against each new minor version."""

from __future__ import annotations

import inspect
import warnings
import weakref
from collections.abc import Callable, Iterator
from contextlib import suppress
from importlib import import_module
from operator import attrgetter
from types import FrameType
from typing import Any, NamedTuple

import napari
from napari.components import ViewerModel
from napari.layers import Image
from napari.layers._multiscale_data import MultiScaleData

from haartv.errors import HaarTVWarning, without_credentials
from haartv.napari.mainloop import reported

__all__ = [
    "MultiScaleData",
    "Slicing",
    "asked_by_projection_menu",
    "canvas_of",
    "connect_before_napari",
    "current_slicing",
    "draw_now",
    "forget_coarsest_level",
    "forget_histogram",
    "hide_credentials",
    "make_removal_safe",
    "unproxied",
    "warn_of_renamed_parts",
]

_STACK_DEPTH = 12
_SLICER = "ScalarFieldSlicingState._set_view_slice"
_PROJECTOR = "_project_data"
# If napari renamed one of these, nothing would fail, so we check. Each row has a module, a
# function in it, a name that the function must use, and what the user would notice.
_SOUGHT = (
    (
        "napari.layers._scalar_field.scalar_field",
        _SLICER,
        None,
        "the window will wait for every slice",
    ),
    (
        "napari.layers._scalar_field.scalar_field",
        "ScalarFieldBase._reset_thumbnail_level_data",
        "_level_materializer",
        "a zoomed-out image may not follow λ",
    ),
    ("napari.layers._layer_actions", _PROJECTOR, None, "large projections will be refused"),
    ("napari.layers", "Image.histogram.fget", "_histogram", "the histogram will not follow λ"),
)


class Slicing(NamedTuple):
    layer: Image
    point: tuple[float, ...]  # in the layer's voxels; NaN on the displayed axes
    margins: tuple[tuple[float, float], ...]  # of a thick slice, before and after the point


def current_slicing() -> Slicing | None:
    """The layer that napari is slicing further up this stack, if it is doing so in line.

    napari tells an array nothing about who is asking. A script must get the true voxels however
    long they take, whereas the window must not wait and has to be refreshed later.
    """
    for frame in _callers():
        if frame.f_code.co_qualname == _SLICER:
            state = frame.f_locals["self"]
            forget_coarsest_level(state.layer)
            cut = state.data_slice
            margins = tuple(zip(cut.margin_left, cut.margin_right, strict=True))
            return Slicing(state.layer, tuple(cut.point), margins)
    return None


def asked_by_projection_menu() -> bool:
    """Whether one of the projections in napari's layer menu is further up this stack."""
    return any(frame.f_code.co_qualname == _PROJECTOR for frame in _callers())


def warn_of_renamed_parts() -> None:
    """Warn if this version of napari lacks something that this module looks for by name."""
    effects = [effect for *where, effect in _SOUGHT if not _exists(*where)]
    if effects:
        warnings.warn(
            f"napari {napari.__version__} has changed inner parts that Haar TV relies on, so "
            f"{', and '.join(effects)}. Exports are not affected. "
            "Update napari-haartv, or install napari 0.9.",
            HaarTVWarning,
            stacklevel=2,
        )


def _exists(module: str, function: str, used_name: str | None) -> bool:
    try:
        code = inspect.unwrap(attrgetter(function)(import_module(module))).__code__
    except (ImportError, AttributeError):
        return False
    return bool(used_name in code.co_names if used_name else code.co_qualname == function)


def _callers() -> Iterator[FrameType]:
    frame = inspect.currentframe()
    for _ in range(_STACK_DEPTH + 1):
        if frame is None:
            return
        yield frame
        frame = frame.f_back


def forget_histogram(layer: Image) -> None:
    """Make napari count the whole layer again. It does so by itself only for new data."""
    if (histogram := getattr(layer, "_histogram", None)) is not None:
        histogram._invalidate()


def forget_coarsest_level(layer: Image) -> None:
    """Stop napari from keeping a 2D pyramid's last level for ever; ours changes with λ."""
    layer._level_materializer = None


def canvas_of(viewer: Any) -> Any:
    """The Qt widget in which a viewer draws its layers."""
    return viewer.window._qt_viewer.canvas.native


def connect_before_napari(emitter: Any, receiver: Callable[..., None]) -> None:
    """Connect ``receiver`` ahead of napari's own receivers, which ``position`` cannot do."""
    emitter.connect(receiver, position="last")
    for parallel_list in (emitter._callbacks, emitter._callback_refs, emitter._callback_pass_event):
        parallel_list.insert(0, parallel_list.pop())


def draw_now(viewer: Any) -> None:
    """Make napari fit each layer's level and tile to the camera, as it does when it draws."""
    if hasattr(viewer, "window"):
        viewer.window._qt_viewer.canvas.on_draw(None)


def hide_credentials(layer: Image) -> None:
    """Take a password or token out of the path that napari shows as a layer's source."""
    path = layer.source.path
    if path is not None and (clean := without_credentials(path)) != path:
        layer._source = layer.source.model_copy(update={"path": clean})


def make_removal_safe(viewer: Any) -> None:
    """Keep the removal of a layer from crashing the next draw, for as long as the window lives.

    napari flushes its OpenGL commands after a removal, into whichever context Qt used last. If
    that is not the canvas's, vispy loses track of the canvas's state, and the driver segfaults.
    """
    canvas = canvas_of(viewer)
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


with reported():
    warn_of_renamed_parts()
