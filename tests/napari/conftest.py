"""Fixtures for the tests of the napari plugin. They need a display, and fail without one."""

import os
import sys
import threading
import time
from pathlib import Path

import npe2
import numpy as np
import pytest
from napari.components import ViewerModel
from napari.utils.notifications import notification_manager
from qtpy.QtCore import QEvent, QPoint, QPointF, Qt
from qtpy.QtGui import QMouseEvent
from qtpy.QtTest import QTest
from qtpy.QtWidgets import QApplication, QFileDialog, QWidget

import haartv
from haartv import phantom
from haartv.napari import background
from haartv.napari.control.workbench import Workbench
from haartv.napari.live import levels
from haartv.napari.live.layer import layer_data

SPACING, ORIGIN = (0.5, 0.25, 0.2), (3.0, -7.0, 11.0)


def wait_until_settled():
    """Run the event loop until no work is left, and none is started by the results."""
    deadline, quiet_turns = time.monotonic() + 240, 0
    while quiet_turns < 4:
        assert time.monotonic() < deadline, "the background work never ended"
        was_idle = background.idle()
        if QApplication.instance():
            QApplication.processEvents()
            QApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)  # as a real loop does
        quiet_turns = quiet_turns + 1 if was_idle and background.idle() else 0
        time.sleep(0.002 if quiet_turns else 0.01)


def pytest_collection_modifyitems(items):
    """In the viewer our warnings are notifications. The `messages` fixture holds them."""
    for item in items:
        if Path(__file__).parent in item.path.parents:
            item.add_marker(pytest.mark.filterwarnings("always::haartv.HaarTVWarning"))


@pytest.fixture(scope="session", autouse=True)
def _find_plugins():
    """A viewer does this as it starts; a bare viewer model does not."""
    npe2.PluginManager.instance().discover()


@pytest.fixture
def settle():
    return wait_until_settled


@pytest.fixture(scope="session")
def voxels():
    """A phantom of an odd shape."""
    made = phantom.piston((37, 75, 91))
    made.flags.writeable = False
    return made


@pytest.fixture(scope="session")
def store(voxels, tmp_path_factory):
    path = tmp_path_factory.mktemp("stores") / "scan.haartv"
    haartv.compress(voxels, path, spacing=SPACING, unit="mm", origin=ORIGIN)
    return path


@pytest.fixture(autouse=True)
def messages():
    """The notifications of a test. It must take away any error that it expects."""
    seen = []
    notification_manager.notification_ready.connect(collect := lambda note: seen.append(note))
    yield seen
    wait_until_settled()
    notification_manager.notification_ready.disconnect(collect)
    notification_manager.records.clear()
    assert [str(note) for note in seen if note.severity == "error"] == []
    for thread in threading.enumerate():
        if thread.name == "haartv-view":
            thread.join(5)
            assert not thread.is_alive()


@pytest.fixture
def refusal(messages):
    """Take the one error that has been shown, and return its text."""

    def take():
        wait_until_settled()
        (note,) = [note for note in messages if note.severity == "error"]
        messages.remove(note)
        return note.message

    return take


@pytest.fixture
def bench():
    """The controller over a viewer model, with no window."""
    made = Workbench(ViewerModel())
    yield made
    made.close()


@pytest.fixture
def session(bench, store, settle):
    """The session of the phantom's store, with no window."""
    bench.viewer.open(store, plugin="napari-haartv")
    settle()
    return bench.current


class User:
    """Works a real window with mouse and key events."""

    def __init__(self, viewer):
        self.viewer = viewer
        self.window = viewer.window._qt_window
        self.canvas = viewer.window._qt_viewer.canvas.native

    def dock(self, name="Denoise"):
        _, self.widget = self.viewer.window.add_plugin_dock_widget("napari-haartv", name)
        wait_until_settled()
        return self.widget

    def open(self, path):
        layers = self.viewer.open(path, plugin="napari-haartv")
        wait_until_settled()
        return layers[0]

    @property
    def session(self):
        return self.widget.bench.current

    def __getitem__(self, name):
        found = self.window.findChild(QWidget, name)
        assert found is not None, f"no control is named {name}"
        return found

    def click(self, *names):
        for name in names:
            control = self[name]
            assert control.isVisible() and control.isEnabled(), f"{name} cannot be clicked"
            QTest.mouseClick(
                control, Qt.MouseButton.LeftButton, pos=QPoint(8, control.height() // 2)
            )
            wait_until_settled()

    def wait_until(self, condition):
        """Run the event loop until ``condition()`` holds, while other work may go on."""
        deadline = time.monotonic() + 240
        while not condition():
            assert time.monotonic() < deadline, "it never happened"
            QTest.qWait(10)

    def type(self, name, text):
        self[name].selectAll()
        QTest.keyClicks(self[name], text)
        QTest.keyClick(self[name], Qt.Key.Key_Return)
        wait_until_settled()

    def choose(self, name, text):
        if (index := self[name].findText(text)) < 0:
            index = self[name].findText(text, Qt.MatchFlag.MatchStartsWith)
        assert index >= 0, f"{name} offers no {text}"
        self[name].setCurrentIndex(index)
        wait_until_settled()

    def drag(self, target, *points):
        """Press at the first (x, y), pass through the others, and release at the last."""
        left, none = Qt.MouseButton.LeftButton, Qt.MouseButton.NoButton
        steps = [(QEvent.Type.MouseButtonPress, points[0], left, left)]
        steps += [(QEvent.Type.MouseMove, point, none, left) for point in points[1:]]
        steps += [(QEvent.Type.MouseButtonRelease, points[-1], left, none)]
        for kind, point, button, held in steps:
            at = QPointF(*map(float, point))
            event = QMouseEvent(
                kind, at, target.mapToGlobal(at), button, held, Qt.KeyboardModifier.NoModifier
            )
            QApplication.sendEvent(target, event)
            QTest.qWait(20)  # napari and vispy drop moves that come faster
        wait_until_settled()

    def on_canvas(self, layer, voxel):
        """The (x, y) at which a voxel's centre is drawn, worked out from the camera alone."""
        camera, shown = self.viewer.scene.camera, list(self.viewer.dims.displayed[-2:])
        world = np.array(layer.data_to_world(voxel))[shown]
        middle = np.array([self.canvas.height(), self.canvas.width()]) / 2
        downwards = 1 if camera.orientation2d[0] == "down" else -1
        return ((world - camera.center[-2:]) * (downwards, 1) * camera.zoom + middle)[::-1]

    def screenshot(self):
        """The canvas once it is up to date; drawing is what makes napari choose its level."""
        for _ in range(2):
            self.viewer.screenshot(flash=False)
            wait_until_settled()
        return self.viewer.screenshot(flash=False)[..., :3].astype(int)

    def shown(self, layer):
        """The pixels that napari last sent to the graphics card."""
        self.screenshot()
        return np.array(layer._slice.image.raw)

    def drawn(self, layer):
        """The corners (x, y) of what ``layer`` alone draws."""
        for other in self.viewer.layers:
            other.visible = other is layer
        rows, columns = np.nonzero(self.screenshot().max(axis=2) > 100)
        return np.array([(columns.min(), rows.min()), (columns.max() + 1, rows.max() + 1)])

    def corners(self, layer, box):
        """The corners (x, y) at which a box of voxels should be drawn."""
        return np.array(
            [self.on_canvas(layer, np.array(ends) - 0.5) for ends in zip(*box, strict=True)]
        )

    def look_along(self, order, step, ndisplay=2):
        """Show the slice through the voxel ``step``, with the axes in ``order``."""
        dims = self.viewer.dims
        dims.order, dims.ndisplay = order, ndisplay
        dims.current_step = step
        self.screenshot()  # the canvas changes size as sliders come and go
        self.viewer.reset_view()


@pytest.fixture
def user(request):
    if sys.platform == "linux" and not {"DISPLAY", "WAYLAND_DISPLAY"} & set(os.environ):
        pytest.fail("The viewer tests need a display. Run them under xvfb-run.")
    viewer = request.getfixturevalue("make_napari_viewer")(show=True)
    viewer.window.resize(1366, 768)
    made = User(viewer)
    yield made
    vars(made).clear()  # napari's fixture checks that nothing keeps the window alive


@pytest.fixture
def layer(user, store):
    """The phantom's store, open in a window that has the Denoise widget."""
    user.dock()
    return user.open(store)


@pytest.fixture
def block_session(user, monkeypatch):
    """A bright block in the dark, at four levels, for measuring on the canvas where things lie.

    Each length is one past a multiple of 8, where rounding would stretch a level the most. The
    block is near the far corner, on the cells of every level.
    """
    monkeypatch.setattr(levels, "_OVERVIEW_CELLS", 1000)
    image = np.zeros((41, 73, 105), np.uint8)
    image[24:32, 48:64, 64:96] = 255
    volume = haartv.wrap(image, spacing=(0.05, 0.03, 0.02), unit="mm", origin=(3.3, -7, 11))
    data, options, _ = layer_data(volume)
    assert len(data) == 4
    user.viewer.add_image(data, **{**options, "rendering": "mip", "interpolation3d": "nearest"})
    user.dock()
    return user.session


@pytest.fixture
def answer(monkeypatch):
    """Make the file dialogs return a path."""

    def give(path):
        for name in ("getSaveFileName", "getOpenFileName"):
            monkeypatch.setattr(QFileDialog, name, lambda *_: (str(path), ""))
        monkeypatch.setattr(QFileDialog, "getExistingDirectory", lambda *_: str(path))

    return give
