"""The line under the controls that says why λ may seem to do nothing, or what to try next."""

from __future__ import annotations

from typing import TYPE_CHECKING

from napari.layers import Image

from haartv.methods import METHODS
from haartv.napari.control.geometry import displayed_axes, is_in_sight, nearest_voxel
from haartv.napari.live.painter import painter_of

if TYPE_CHECKING:
    from haartv.napari.control.session import Session

ORIGINAL_KEY = "B"
_SEE_THROUGH = ("additive", "minimum", "multiplicative")


def hint(session: Session, waited: bool = False) -> str:
    """``waited`` means that enough time has passed to mention a picture that is missing."""
    if session.tuning.auto.label:
        return "Measuring the noise…"
    image = session.image
    if image is not None and (text := _about_the_work(session, image, waited)):
        return text
    if waited and not is_in_sight(session.viewer, session.anchor):
        return "This layer is out of sight. Choose it under Layer to go there."
    if session.detail.hint:
        return session.detail.hint
    if image is None or session.recipe.lam == 0:
        if session.scan.origins.lambda_is_automatic:
            return "Drag the slider to denoise anyway."
        return "Press Auto, or drag the slider."
    return _about_the_view(session, image)


def sparsify_note(session: Session) -> str:
    settings = session.recipe.settings
    if not settings.sparsify or settings.traits.sparsifies:
        return ""
    heeding = " or ".join(method.label for method in METHODS.values() if method.sparsifies)
    return f"{settings.traits.label} ignores Sparsify. Choose {heeding} to use it."


def _about_the_work(session: Session, image: Image, waited: bool) -> str:
    painter, method = painter_of(image), session.recipe.settings.traits
    if painter.failure is not None:
        return "This picture could not be computed. Move the view to try again."
    if painter.drafted and method.stand_in is not None:
        quicker = METHODS[method.stand_in].label
        return f"This is a quick preview with {quicker}. {method.label} follows in a moment."
    if waited and painter.working:
        done = "…" if painter.fraction is None else f": {100 * painter.fraction:.0f} %"
        return f"Computing the picture{done}"
    return ""


def _about_the_view(session: Session, image: Image) -> str:
    viewer, look = session.viewer, session.scan.look
    if look.original:
        return "Showing the original."
    if session.removed.enabled:
        return "Showing what λ removes. Any structure here has been lost."
    if viewer.dims.ndisplay == 3:
        return ""
    if not image.visible:
        return f"The layer “{image.name}” is hidden, so λ does not show."
    if (cover := _covering_layer(session, image)) is not None:
        return f"The layer “{cover.name}” covers the result. Hide it to see λ."
    here, shown = nearest_voxel(viewer, image, viewer.dims.point), displayed_axes(viewer, image)
    for axis, (start, stop) in enumerate(look.with_leading(look.recipe.roi)):
        if axis not in shown and not start <= here[axis] < stop:
            return "This slice is outside the region, so it shows the original."
    if image.data_level:
        return "This zoomed out view is a preview. Zoom in to see what will be exported."
    if look.split:
        return "The original is inside the blue frame."
    return f"Hold {ORIGINAL_KEY} to see the original."


def _covering_layer(session: Session, image: Image) -> Image | None:
    layers, own = session.viewer.layers, session.layers
    if image not in layers or session.viewer.canvas.grid.enabled:
        return None
    for layer in reversed(list(layers)[layers.index(image) + 1 :]):
        if not isinstance(layer, Image) or layer in own or layer.metadata.get("haartv"):
            continue
        opaque = layer.visible and layer.opacity == 1 and layer.blending not in _SEE_THROUGH
        if opaque and is_in_sight(session.viewer, layer):
            return layer
    return None
