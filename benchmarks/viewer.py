"""Time the real napari window. It needs a display; `xvfb-run -s "-screen 0 1920x1200x24"` will do.

python benchmarks/viewer.py slider         # a new λ, and a drag of the slider, for each method
python benchmarks/viewer.py browse STORE   # opening, scrolling along each axis, and 3D
python benchmarks/viewer.py first STORE    # the first use after an install, with no kernel compiled
"""

from __future__ import annotations

import argparse
import multiprocessing
import os
import statistics
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import napari
import numpy as np
from harness import Work, duration, heading, lengths, peak_bytes, race, row, sized
from qtpy.QtCore import QEvent, QEventLoop, QTimer
from qtpy.QtWidgets import QApplication, QWidget

import haartv
from haartv import phantom
from haartv.geometry.units import format_bytes
from haartv.napari import background
from haartv.runtime.ahead import ahead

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
        self.stall, self.first_picture, self._before = 0.0, None, self._glimpse()
        start = self._start = self._last_beat = time.perf_counter()
        action()
        self._drawn = time.perf_counter()
        quiet_turns = 0
        while quiet_turns < 6:
            was_idle = background.idle()
            QApplication.processEvents(QEventLoop.ProcessEventsFlag.WaitForMoreEvents)
            # As a real event loop would; else the spinner of napari's progress bar never stops.
            QApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)
            quiet_turns = quiet_turns + 1 if was_idle and background.idle() else 0
        return self._drawn - start

    def report(self, name: str, *actions: Work) -> None:
        """One row: the median time to the picture, the longest stall, and the memory."""
        times, stalls = zip(*((self.time(action), self.stall) for action in actions), strict=True)
        row(
            name,
            duration(statistics.median(times)),
            duration(max(stalls)),
            format_bytes(peak_bytes()),
        )

    def add_plain_image(self) -> None:
        """napari loads much of itself for its first layer, whatever that is."""
        self.time(lambda: self.viewer.add_image(np.zeros((4, 64, 64), np.float32), units="mm"))
        self.time(self.viewer.layers.clear)

    def _swapped(self) -> None:
        if self._painted:  # Qt swaps for every other widget too
            self._painted, self._drawn = False, time.perf_counter()
            if self.first_picture is None and self._glimpse() not in (b"", self._before):
                self.first_picture = self._drawn - self._start

    def _glimpse(self) -> bytes:
        """A few of the lowest layer's pixels; nothing if it is blank."""
        if not self.viewer.layers:
            return b""
        pixels = self.viewer.layers[0]._slice.image.raw[::8, ::8]
        return pixels.tobytes() if np.ptp(pixels) else b""

    def _beat(self) -> None:
        now = time.perf_counter()
        self.stall, self._last_beat = max(self.stall, now - self._last_beat), now


def slider() -> None:
    """A drag moves the slider 60 times per second, as a mouse does."""
    side, seconds, steps = sized((1024, 3.0, 5), (256, 0.5, 1))
    with tempfile.TemporaryDirectory() as folder:
        store = Path(folder) / "phantom.haartv"
        haartv.compress(phantom.piston((64, side, side)), store)
        window = Window(1920, 1080)
        window.time(lambda: window.viewer.open(store, plugin=PLUGIN))
        (layer,) = window.viewer.layers
        tile = lengths(np.ptp(layer.corner_pixels, axis=0)[1:] + 1)
        title = f"a {tile} tile in a 1920×1080 window"
        heading(title, "final picture", "of which computing", "pictures per second in a drag")
        unchanged = statistics.median(window.time(layer.refresh) for _ in range(3 * steps))
        row("napari drawing it unchanged", duration(unchanged), "", "")
        set_lambda, volume = window["lam"].setValue, window.widget.bench.current.volume
        for method in ("vector", "smooth", "adaptive"):
            window.time(partial(window.choose, method))
            window.time(partial(set_lambda, 100))
            times = [window.time(partial(set_lambda, x)) for x in np.geomspace(200, 2e4, steps)]
            read = partial(volume.read, 31, layer.data_level, lam=900, method=method)
            (computing,) = race(read, rounds=min(steps, 3))
            rate = f"{_drag_once(window, layer, seconds) / seconds:.0f}"
            window.time(lambda: None)
            row(f"a new λ, {method}", duration(statistics.median(times)), duration(computing), rate)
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


def _open(window: Window, store: Path) -> None:
    viewer, volume = window.viewer, haartv.open(store)
    levels = [np.broadcast_to(np.float32(0), volume.level_shape(level)) for level in range(7)]
    empty = partial(viewer.add_image, levels, contrast_limits=(0, 1), units="mm")
    window.report("napari opening an empty pyramid of its shape", empty)
    window.time(viewer.layers.clear)
    window.report("opening it", partial(viewer.open, store, plugin=PLUGIN))


def browse(store: Path) -> None:
    window = Window()
    viewer = window.viewer
    with haartv.open(store) as volume:  # compiling is another table's subject
        volume.read(tuple(n // 2 for n in volume.shape[:2]), lam=1000)
    window.add_plain_image()
    heading("in a 1366×768 window", "final picture", "longest stall", "peak memory so far")
    _open(window, store)
    (layer,) = viewer.layers
    centre = np.array(layer.data.shape) // 2
    world = np.array(layer.data_to_world(centre))
    window.time(lambda: window["lam"].setValue(1000))
    for order in ((0, 1, 2), (1, 0, 2), (2, 0, 1)):
        axis, viewer.dims.order = order[0], order
        for zoomed_in in (False, True):
            viewer.reset_view()
            if zoomed_in:
                viewer.scene.camera.center = tuple(world[list(order[1:])])
                viewer.scene.camera.zoom = 1 / layer.scale[order[2]]
            window.time(partial(viewer.dims.set_point, axis, world[axis]))
            steps = centre[axis] + (np.arange(1, sized(35, 3)) << layer.data_level)
            scroll = (partial(viewer.dims.set_current_step, axis, step) for step in steps)
            window.report(
                f"the next slice along {'zyx'[axis]}, at level {layer.data_level}", *scroll
            )
    window.report("the overview in 3D", lambda: setattr(viewer.dims, "ndisplay", 3))
    viewer.close()


def _first_use(name: str, store: Path, thoroughly: bool) -> None:
    window = Window()
    window.add_plain_image()
    actions = {f"opening {name}": partial(window.viewer.open, store, plugin=PLUGIN)}
    if thoroughly:
        actions["then a first λ"] = partial(window["lam"].setValue, 1000)
        actions["then Auto, which chooses adaptive"] = window["auto"].click
    for title, action in actions.items():
        final = window.time(action)
        row(title, duration(window.first_picture or final), duration(final), duration(window.stall))
    window.viewer.close()
    ahead.stop()


def first_use(store: Path) -> None:
    """Each store is opened in a new process, with an empty folder for its kernels."""
    heading("after an install", "first picture", "final picture", "longest stall")
    with tempfile.TemporaryDirectory() as folder:
        small = Path(haartv.compress(phantom.piston(), Path(folder, "small.haartv")).path)
        for number, path in enumerate((small, store)):
            os.environ["NUMBA_CACHE_DIR"] = str(Path(folder, f"kernels{number}"))
            name = f"a store of {lengths(haartv.open(path).shape)}"
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
                pool.submit(_first_use, name, path, path == store).result()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    commands = parser.add_subparsers(required=True)
    commands.add_parser("slider").set_defaults(run=slider)
    for name, run in (("browse", browse), ("first", first_use)):
        command = commands.add_parser(name)
        command.add_argument("store", type=Path)
        command.set_defaults(run=run)
    arguments = vars(parser.parse_args())
    arguments.pop("run")(**arguments)
