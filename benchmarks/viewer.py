"""Time the real napari window. It needs a display; `xvfb-run` will do.

python benchmarks/viewer.py slider          # from a new λ to the drawn picture
python benchmarks/viewer.py browse STORE    # opening a store, and scrolling along each axis
"""

from __future__ import annotations

import argparse
import statistics
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import napari
import numpy as np
import psutil
from qtpy.QtCore import QTimer
from qtpy.QtWidgets import QApplication, QComboBox, QWidget

import haartv
from haartv import phantom
from haartv.napari import lane


class Window:
    """A viewer with the widget docked, which notes its longest stall and its peak memory."""

    def __init__(self) -> None:
        self.viewer = napari.Viewer()
        self.viewer.window.resize(1920, 1080)
        _, self.widget = self.viewer.window.add_plugin_dock_widget("napari-haartv", "Denoise")
        self.canvas = self.viewer.window._qt_viewer.canvas.native
        self.stall = self.peak_bytes = 0.0
        self._last_beat = time.perf_counter()
        self._heart = QTimer()
        self._heart.timeout.connect(self._beat)
        self._heart.start(5)
        self.time(lambda: None)

    def time(self, action: Callable[[], object]) -> float:
        """Seconds from ``action`` until its final picture has been drawn."""
        start = self._last_beat = time.perf_counter()
        action()
        quiet_turns = 0
        while quiet_turns < 3:
            was_idle = lane.idle()
            QApplication.processEvents()
            quiet_turns = quiet_turns + 1 if was_idle and lane.idle() else 0
            time.sleep(0.0005)
        self._beat()
        return time.perf_counter() - start

    def _beat(self) -> None:
        now = time.perf_counter()
        self.stall, self._last_beat = max(self.stall, now - self._last_beat), now
        self.peak_bytes = max(self.peak_bytes, psutil.Process().memory_info().rss)


def milliseconds(times: list[float]) -> str:
    return f"median {1000 * statistics.median(times):.0f} ms, longest {1000 * max(times):.0f} ms"


def slider(side: int) -> None:
    with tempfile.TemporaryDirectory() as folder:
        store = Path(folder) / "phantom.haartv"
        haartv.compress(phantom.piston((64, side, side)), store)
        window = Window()
        window.time(lambda: window.viewer.open(store, plugin="napari-haartv"))
        (layer,) = window.viewer.layers
        lam, methods = (
            window.widget.findChild(QWidget, "lam"),
            window.widget.findChild(QComboBox, "method"),
        )
        tile = " × ".join(map(str, np.ptp(layer.corner_pixels, axis=0)[1:] + 1))
        print(f"A {tile} tile at level {layer.data_level}, in a 1920 × 1080 window")
        redraws = [window.time(window.canvas.update) for _ in range(20)]
        print(f"drawing alone: {milliseconds(redraws)}")
        for method in ("vector", "smooth"):
            methods.setCurrentIndex(methods.findData(method))
            window.stall = 0
            first = window.time(lambda: lam.setValue(100))
            print(f"{method}, first λ: {first:.2f} s, longest stall {1000 * window.stall:.0f} ms")
            times = [window.time(lambda v=v: lam.setValue(v)) for v in np.geomspace(200, 2e4, 40)]
            print(f"{method}, slider to picture: {milliseconds(times)}")
        window.viewer.close()


def browse(store: Path, at: list[int] | None) -> None:
    window = Window()
    viewer, start = window.viewer, time.perf_counter()
    returned = []

    def open_store() -> None:
        viewer.open(store, plugin="napari-haartv")
        returned.append(time.perf_counter() - start)

    drawn = window.time(open_store)
    (layer,) = viewer.layers
    print(f"{store.name}: {' × '.join(map(str, layer.data.shape))}")
    print(f"open: {returned[0]:.2f} s, final picture after {drawn:.2f} s")
    centre = np.array(at or np.array(layer.data.shape) // 2)
    world = np.array(layer.data_to_world(centre))
    window.time(lambda: window.widget.findChild(QWidget, "lam").setValue(1000))
    window.stall = 0
    for order in ((0, 1, 2), (1, 0, 2), (2, 0, 1)):
        viewer.dims.order = order
        for zoomed_in in (False, True):
            viewer.reset_view()
            if zoomed_in:
                viewer.scene.camera.center = tuple(world[list(order[1:])])
                viewer.scene.camera.zoom = 1 / layer.scale[order[2]]
            steps = centre[order[0]] + np.arange(-40, 40) * (1 if zoomed_in else 8)
            window.time(lambda order=order: viewer.dims.set_point(order[0], world[order[0]]))
            times = [
                window.time(lambda s=s, axis=order[0]: viewer.dims.set_current_step(axis, s))
                for s in steps
            ]
            print(f"along {'zyx'[order[0]]}, level {layer.data_level}: {milliseconds(times)}")
    print(f"longest stall of the window in 2D: {1000 * window.stall:.0f} ms")
    print(f"3D overview: {window.time(lambda: setattr(viewer.dims, 'ndisplay', 3)):.2f} s")
    print(f"peak memory: {window.peak_bytes / 1e9:.2f} GB")
    viewer.close()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    commands = parser.add_subparsers(dest="command", required=True)
    commands.add_parser("slider").add_argument("--side", type=int, default=1024)
    browsing = commands.add_parser("browse")
    browsing.add_argument("store", type=Path)
    browsing.add_argument(
        "--at", type=int, nargs=3, metavar=("Z", "Y", "X"), help="where to zoom in"
    )
    arguments = parser.parse_args()
    if arguments.command == "slider":
        slider(arguments.side)
    else:
        browse(arguments.store, arguments.at)
