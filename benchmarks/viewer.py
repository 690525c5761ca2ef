"""Time the real napari window. It needs a display; `xvfb-run -s "-screen 0 1920x1200x24"` will do.

python benchmarks/viewer.py slider         # from a new λ to the drawn picture
python benchmarks/viewer.py drag           # pictures per second while λ is dragged, for each method
python benchmarks/viewer.py open STORE     # opening a store, beside an empty pyramid of its shape
python benchmarks/viewer.py browse STORE   # scrolling along each axis, and the memory that it takes
python benchmarks/viewer.py first STORE    # the window's stalls while kernels compile, if
                                           # NUMBA_CACHE_DIR names an empty folder
"""

from __future__ import annotations

import argparse
import statistics
import tempfile
import time
from functools import partial
from pathlib import Path

import napari
import numpy as np
from harness import Work, duration, heading, peak_bytes, race, row
from qtpy.QtCore import QEvent, QEventLoop, QTimer
from qtpy.QtWidgets import QApplication, QWidget

import haartv
from haartv import phantom
from haartv.methods import METHODS
from haartv.napari import background

PLUGIN = "napari-haartv"


class Window:
    """A viewer with the widget docked, which notes when it draws and how long it stalls."""

    def __init__(self, width: int = 1366, height: int = 768) -> None:
        self.viewer = napari.Viewer()
        self.viewer.window.resize(width, height)
        _, self.widget = self.viewer.window.add_plugin_dock_widget(PLUGIN, "Denoise")
        self._painted = False
        canvas = self.viewer.window._qt_viewer.canvas
        canvas.events.draw.connect(lambda _: setattr(self, "_painted", True))
        self.canvas = canvas.native
        self.canvas.frameSwapped.connect(self._swapped)
        self._heart = QTimer()
        self._heart.timeout.connect(self._beat)
        self._heart.start(10)
        self.time(lambda: None)

    def __getitem__(self, name: str) -> QWidget:
        return self.widget.findChild(QWidget, name)

    def choose(self, method: str) -> None:
        self["method"].setCurrentIndex(self["method"].findData(method))

    def time(self, action: Work) -> float:
        """Seconds from ``action`` until its final picture has been drawn."""
        self.stall = 0.0
        start = self._last_beat = time.perf_counter()
        action()
        self._drawn = time.perf_counter()
        self.blocked = self._drawn - start
        quiet_turns = 0
        while quiet_turns < 6:
            was_idle = background.idle()
            QApplication.processEvents(QEventLoop.ProcessEventsFlag.WaitForMoreEvents)
            # As a real event loop would; else the spinner of napari's progress bar never stops.
            QApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)
            quiet_turns = quiet_turns + 1 if was_idle and background.idle() else 0
        return self._drawn - start

    def report(self, name: str, *actions: Work) -> None:
        """One row: the median and the longest time to the picture, and the longest stall."""
        times, stalls = zip(*((self.time(action), self.stall) for action in actions), strict=True)
        row(name, *map(duration, (statistics.median(times), max(times), max(stalls))))

    def add_plain_image(self) -> None:
        """napari loads much of itself for its first layer, whatever that is."""
        self.time(lambda: self.viewer.add_image(np.zeros((4, 64, 64), np.float32), units="mm"))
        print(f"napari's own first layer, a 4 × 64 × 64 array: {duration(self.blocked)}")
        self.time(self.viewer.layers.clear)

    def _swapped(self) -> None:
        if self._painted:  # Qt swaps for every other widget too
            self._painted, self._drawn = False, time.perf_counter()

    def _beat(self) -> None:
        now = time.perf_counter()
        self.stall, self._last_beat = max(self.stall, now - self._last_beat), now


def begin_table() -> None:
    heading("action", "to the picture, median", "longest", "longest stall")


def slider(side: int = 1024) -> None:
    with tempfile.TemporaryDirectory() as folder:
        store = Path(folder) / "phantom.haartv"
        haartv.compress(phantom.piston((32, side, side)), store)
        window = Window(1920, 1080)
        window.time(lambda: window.viewer.open(store, plugin=PLUGIN))
        (layer,) = window.viewer.layers
        tile = " × ".join(map(str, np.ptp(layer.corner_pixels, axis=0)[1:] + 1))
        print(f"A {tile} tile at level {layer.data_level}, in a 1920 × 1080 window")
        begin_table()
        window.report("napari drawing an unchanged tile", *[layer.refresh] * 15)
        set_lambda = window["lam"].setValue
        for method in ("vector", "smooth"):
            window.choose(method)
            window.time(partial(set_lambda, 100))
            steps = (partial(set_lambda, lam) for lam in np.geomspace(200, 2e4, 15))
            window.report(f"a new λ, {method}", *steps)
            read = partial(window.widget.bench.current.volume.read, 15, lam=900, method=method)
            row("of which computing", duration(*race(read, rounds=9)), "", "")
        window.viewer.close()


def drag(side: int = 1024, seconds: float = 3.0) -> None:
    """Move the slider 60 times per second, as a mouse does, and count the different pictures."""
    with tempfile.TemporaryDirectory() as folder:
        store, export = Path(folder) / "phantom.haartv", Path(folder) / "slice.npy"
        quarter = phantom.piston((96, side // 4, side // 4), ct_noise=True)
        volume = haartv.compress(np.tile(quarter, (1, 4, 4)), store)
        window = Window()
        window.time(lambda: window.viewer.open(store, plugin=PLUGIN))
        (layer,) = window.viewer.layers
        tile = " × ".join(map(str, np.ptp(layer.corner_pixels, axis=0)[1:] + 1))
        print(f"A {tile} tile at level {layer.data_level}, in a 1366 × 768 window")
        redraw = statistics.median(window.time(layer.refresh) for _ in range(9))
        print(f"napari redraws an unchanged tile {1 / redraw:.1f} times per second")
        heading(
            *("method", "pictures per second", "share of napari's rate"),
            *("final picture after the drag", "differs from the export by", "next slice"),
        )
        set_lambda, go_to = window["lam"].setValue, partial(window.viewer.dims.set_current_step, 0)
        for method in METHODS:
            window.time(partial(window.choose, method))
            window.time(partial(set_lambda, 100))
            step = window.time(partial(go_to, 48))
            rate = _drag_once(window, layer, seconds) / seconds
            final = window.time(partial(set_lambda, 1000))
            options = {"lam": 1000, "method": method, "dtype": "float32", "overwrite": True}
            exported = np.load(volume.export(export, np.s_[48:49], **options))[0]
            error = np.abs(exported - layer._slice.image.raw).max()
            figures = f"{rate:.1f}", f"{rate * redraw:.0%}", duration(final), f"{error:.2g}"
            row(method, *figures, duration(step))
            window.time(partial(go_to, 47))
        window.viewer.close()


def _drag_once(window: Window, layer: napari.layers.Image, seconds: float) -> int:
    drawn, start = set(), time.perf_counter()

    def note() -> None:
        drawn.add(layer._slice.image.raw[::16, ::16].tobytes())

    def move() -> None:
        window["lam"].setValue(100 * 10 ** ((time.perf_counter() - start) / seconds))

    mouse, loop = QTimer(), QEventLoop()
    mouse.timeout.connect(move)
    window.canvas.frameSwapped.connect(note)
    mouse.start(1000 // 60)
    QTimer.singleShot(round(1000 * seconds), loop.quit)
    loop.exec()
    mouse.stop()
    window.canvas.frameSwapped.disconnect(note)
    return len(drawn) - 1  # the first was there before the drag


def opening(store: Path) -> None:
    window, volume = Window(), haartv.open(store)
    viewer = window.viewer
    window.add_plain_image()
    levels = [np.broadcast_to(np.float32(0), volume.level_shape(level)) for level in range(7)]
    works = {
        "the store": partial(viewer.open, store, plugin=PLUGIN),
        "an empty pyramid": partial(viewer.add_image, levels, contrast_limits=(0, 1), units="mm"),
    }
    heading("opening", "until napari returns", "until the final picture")
    for name in (*works, *works):
        drawn = window.time(works[name])
        row(name, duration(window.blocked), duration(drawn))
        window.time(viewer.layers.clear)
    viewer.close()


def browse(store: Path) -> None:
    window = Window()
    viewer = window.viewer
    window.time(lambda: viewer.open(store, plugin=PLUGIN))
    (layer,) = viewer.layers
    centre = np.array(layer.data.shape) // 2
    world = np.array(layer.data_to_world(centre))
    window.time(lambda: window["lam"].setValue(1000))
    begin_table()
    for order in ((0, 1, 2), (1, 0, 2), (2, 0, 1)):
        axis, viewer.dims.order = order[0], order
        for zoomed_in in (False, True):
            viewer.reset_view()
            if zoomed_in:
                viewer.scene.camera.center = tuple(world[list(order[1:])])
                viewer.scene.camera.zoom = 1 / layer.scale[order[2]]
            window.time(partial(viewer.dims.set_point, axis, world[axis]))
            steps = centre[axis] + (np.arange(1, 35) << layer.data_level)
            scroll = (partial(viewer.dims.set_current_step, axis, step) for step in steps)
            window.report(f"next slice along {'zyx'[axis]}, level {layer.data_level}", *scroll)
    in_2d = peak_bytes()
    window.report("3D overview", lambda: setattr(viewer.dims, "ndisplay", 3))
    print(f"\npeak memory: {in_2d / 1e9:.2f} GB in 2D, {peak_bytes() / 1e9:.2f} GB with 3D")
    viewer.close()


def first_use(store: Path) -> None:
    window = Window()
    window.add_plain_image()
    begin_table()
    window.report("open", lambda: window.viewer.open(store, plugin=PLUGIN))
    window.report("first λ", lambda: window["lam"].setValue(1000))
    window.report("gradient overlay", window["gradient"].click)
    window.report("smooth", lambda: window.choose("smooth"))
    window.report("Auto", window["auto"].click)
    window.viewer.close()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    commands = parser.add_subparsers(required=True)
    commands.add_parser("slider").set_defaults(run=slider)
    commands.add_parser("drag").set_defaults(run=drag)
    for name, run in (("open", opening), ("browse", browse), ("first", first_use)):
        command = commands.add_parser(name)
        command.add_argument("store", type=Path)
        command.set_defaults(run=run)
    arguments = vars(parser.parse_args())
    arguments.pop("run")(**arguments)
