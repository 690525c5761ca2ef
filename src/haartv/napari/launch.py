"""Starting the viewer, for the command line."""

from __future__ import annotations

import os
from typing import TYPE_CHECKING

import napari
from qtpy.QtCore import QSize
from qtpy.QtWidgets import QApplication

import haartv
from haartv.napari.live.layer import layer_data
from haartv.napari.mainloop import reported
from haartv.napari.widgets.denoise import DenoiseWidget

if TYPE_CHECKING:
    from haartv.formats.protocol import ReadOptions
    from haartv.text.settings_file import SavedSettings
    from haartv.volume import Volume

_ROOMY = QSize(1500, 900)


def open_viewer(
    source: Volume | str | os.PathLike[str],
    reading: ReadOptions | None = None,
    start: SavedSettings | None = None,
    choose_method: bool = False,
) -> napari.Viewer:
    """A viewer that shows ``source``, with the Denoise widget docked. See `show`."""
    volume = haartv.wrap(source) if isinstance(source, str | os.PathLike) else source
    data, options, _ = layer_data(volume, reading=reading)
    viewer = napari.Viewer(title=f"{volume.name} – Haar TV", show=False)
    # Under the name that the Plugins menu uses, so that it ticks this dock and opens no other.
    widget = DenoiseWidget(viewer)
    dock = viewer.window.add_dock_widget(widget, name="Denoise (Haar TV)")
    viewer.canvas.overlays.scale_bar.visible = volume.unit is not None
    viewer.show()
    # napari's first window is too narrow for a canvas between two docks, or wider than the screen.
    window, room = dock.window(), dock.screen().availableGeometry()
    if not min(_ROOMY.width(), room.width() - 50) <= window.width() <= room.width():
        window.resize(_ROOMY.boundedTo(room.size() - QSize(8, 40)))
        window.move(room.center() - window.frameGeometry().center() + window.pos())
    viewer.add_image(data, **options)
    QApplication.processEvents()
    viewer.reset_view()  # the layer's controls and sliders have taken their share of the window
    if start is not None and (session := widget.bench.current) is not None:
        with reported():
            session.tuning.restore(start, "the settings", choose_method)
    return viewer


def show(
    source: Volume | str | os.PathLike[str],
    reading: ReadOptions | None = None,
    start: SavedSettings | None = None,
    choose_method: bool = False,
) -> None:
    """Open the viewer and run it until its window is closed.

    ``reading`` is what a volume's file was opened with; "Copy command" repeats it. ``start`` holds
    the first λ, settings and region. With ``choose_method``, Auto may choose the method.
    """
    open_viewer(source, reading, start, choose_method)
    napari.run()
