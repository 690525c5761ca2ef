"""Starting the viewer, for the command line."""

from __future__ import annotations

import os
from typing import TYPE_CHECKING

import haartv

if TYPE_CHECKING:
    import napari

    from haartv.volume.volume import Volume


def open_viewer(source: Volume | str | os.PathLike[str]) -> napari.Viewer:
    """A viewer that shows ``source``, with the Denoise widget docked."""
    import napari

    from haartv.napari.live.layer import layer_data
    from haartv.napari.reader import PLUGIN

    volume = haartv.wrap(source) if isinstance(source, str | os.PathLike) else source
    data, options, _ = layer_data(volume)
    viewer = napari.Viewer(title=f"{volume.name} – Haar TV", show=False)
    viewer.window.add_plugin_dock_widget(PLUGIN, "Denoise")
    viewer.canvas.overlays.scale_bar.visible = volume.unit is not None
    viewer.show()
    viewer.add_image(data, **options)
    return viewer


def show(source: Volume | str | os.PathLike[str]) -> None:
    """Open the viewer and run it until its window is closed."""
    import napari

    open_viewer(source)
    napari.run()
