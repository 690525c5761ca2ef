"""Everything that needs napari or Qt. Its one public name is `wait`.

``live`` turns a volume into lazy layer data, ``control`` keeps a viewer's layers in step with
the settings, and ``widgets`` draws the controls. Only ``widgets``, ``launch``, ``settling`` and
``mainloop`` use Qt. `haartv.napari.live.painter` tells how a move of the slider reaches the screen.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from napari.components import ViewerModel

__all__ = ["wait"]


def wait(viewer: ViewerModel, timeout: float | None = None) -> None:
    """Return once every live layer of a viewer shows its final picture.

    A live layer computes its picture in the background and shows a stand-in meanwhile. napari's
    ``layer.loaded`` does not know about that. Call this before each screenshot in a script. It
    also waits for Auto and for overlays, but not for an export.

    Parameters
    ----------
    viewer : napari.Viewer
        The viewer. Call this on the thread that made it.
    timeout : float, optional
        The longest wait, in seconds. By default there is no limit.

    Raises
    ------
    TimeoutError
        If a picture is still missing after ``timeout`` seconds.
    haartv.HaarTVError
        If a picture cannot be computed, for example because its store is damaged.
    """
    from haartv.napari.settling import settle  # napari's reader imports this package: keep it light

    settle(viewer, timeout)
