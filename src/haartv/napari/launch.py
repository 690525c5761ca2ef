"""Starting the viewer, for the command line."""

from __future__ import annotations

import os
from typing import TYPE_CHECKING

import haartv

if TYPE_CHECKING:
    import napari

    from haartv.formats.protocol import ReadOptions
    from haartv.volume.volume import Volume


def open_viewer(
    source: Volume | str | os.PathLike[str], reading: ReadOptions | None = None
) -> napari.Viewer:
    """A viewer that shows ``source``, with the Denoise widget docked."""
    import napari

    from haartv.napari.live.layer import layer_data
    from haartv.napari.reader import PLUGIN

    volume = haartv.wrap(source) if isinstance(source, str | os.PathLike) else source
    data, options, _ = layer_data(volume, reading=reading)
    viewer = napari.Viewer(title=f"{volume.name} – Haar TV", show=False)
    viewer.window.add_plugin_dock_widget(PLUGIN, "Denoise")
    viewer.canvas.overlays.scale_bar.visible = volume.unit is not None
    viewer.show()
    viewer.add_image(data, **options)
    return viewer


def show(source: Volume | str | os.PathLike[str], reading: ReadOptions | None = None) -> None:
    """Open the viewer and run it until its window is closed.

    ``reading`` is what a volume's file was opened with; "Copy command" repeats it.
    """
    import napari

    open_viewer(source, reading)
    napari.run()
