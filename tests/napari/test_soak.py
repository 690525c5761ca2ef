"""Seeded random use of the real window. HAARTV_SOAK=3000 makes it a long run."""

import gc
import os
import random
import threading
from collections import Counter

import numpy as np
import psutil
import pytest
from napari.layers import Layer
from qtpy.QtCore import QEvent
from qtpy.QtWidgets import QApplication, QWidget

import haartv
from haartv.methods import METHODS
from haartv.napari.background import Lane
from haartv.napari.control.session import Session
from haartv.napari.control.workbench import Workbench
from haartv.napari.live import painter
from haartv.regions.reader import RegionReader

ACTIONS = int(os.environ.get("HAARTV_SOAK", "80"))
WATCHED = (Workbench, Session, painter.Painter, Lane, RegionReader, Layer)
SMALLEST_PICTURE = 4096  # bytes
TOGGLES = (
    "sparsify",
    "split",
    "removed",
    "gradient",
    "arrows",
    "sections",
    "coefficients",
    "detail",
    "noise_map",
    "slab",
    "cut",
    "preset_pores",
)


def actions(user, store, voxels, rng):
    """Each thing that a user might do next, with how often."""
    viewer = user.viewer

    def drag_lambda():
        for step in sorted(rng.sample(range(401), 4)):
            user["lam_slider"].setValue(step)
            QApplication.processEvents()

    def drag_region():
        slider = user[f"roi_{rng.choice('zyx')}"]
        slider.setValue(tuple(sorted(rng.sample(range(int(slider.maximum()) + 1), 2))))

    def zoom():
        viewer.reset_view()
        viewer.scene.camera.zoom *= 2 ** rng.uniform(-5, 3)
        viewer.scene.camera.center = np.add(viewer.scene.camera.center, rng.uniform(-5, 5))

    def scroll():
        axis = viewer.dims.order[0]
        viewer.dims.set_current_step(axis, rng.randrange(viewer.dims.nsteps[axis]))

    def add():
        if len(user.widget.bench.choices) >= 2:
            return
        if rng.random() < 0.5:
            viewer.open(store, plugin="napari-haartv")
        else:
            viewer.add_image(voxels, scale=(0.5, 0.25, 0.2), translate=(3, -7, 11), units="mm")

    def reopen():
        viewer.window.remove_dock_widget(user.widget)
        QApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)
        user.dock()

    def hide():
        layer = rng.choice(viewer.layers)
        layer.visible = not layer.visible

    return add, {
        drag_lambda: 8,
        drag_region: 3,
        zoom: 5,
        scroll: 5,
        add: 2,
        hide: 1,
        reopen: 0.3,
        viewer.dims.roll: 2,
        viewer.dims.transpose: 1,
        lambda: setattr(viewer.dims, "ndisplay", rng.choice((2, 2, 2, 3))): 2,
        lambda: viewer.layers.remove(rng.choice(viewer.layers)): 2,
        lambda: setattr(viewer.layers.selection, "active", rng.choice(viewer.layers)): 1,
        lambda: user[rng.choice(TOGGLES)].click(): 5,
        lambda: user["method"].setCurrentIndex(rng.randrange(len(METHODS))): 1,
        lambda: user[rng.choice(("auto", "tune_fold", "roi_whole"))].click(): 1,
    }


def check_the_picture(user, voxels):
    """Whatever went before, the screen must show the current settings."""
    viewer, session = user.viewer, user.session
    session.tuning.auto.cancel()
    session.split.enable(False)
    user["slab"].setChecked(False)
    session.refresh(live=True)
    viewer.dims.ndisplay, session.image.visible = 2, True
    viewer.reset_view()
    order = viewer.dims.order
    viewer.dims.set_point(order[0], session.image.data_to_world((18, 37, 45))[order[0]])
    expected, region = voxels.astype(np.float32), session.scan.look.region
    expected[region] = haartv.denoise(voxels, **session.recipe.keywords)[region]
    plane = expected.transpose(order)[(18, 37, 45)[order[0]]]
    np.testing.assert_allclose(user.shown(session.image), plane, atol=0.5)


def use(user, store, voxels, count, rng):
    add, weighted = actions(user, store, voxels, rng)
    for done in range(1, count + 1):
        if user.session is None:
            add()
        rng.choices(list(weighted), list(weighted.values()))[0]()
        QApplication.processEvents()
        QApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)
        if done % 20 == 0 and user.session is not None:
            check_the_picture(user, voxels)


def census(user, settle):
    """Remove every layer, and count what is still alive."""
    user.viewer.layers.clear()
    user.viewer.dims.ndisplay = 2
    user.viewer.window.remove_dock_widget(user.widget)
    settle()
    user.dock()
    gc.collect()
    alive = gc.get_objects()
    counts = Counter(type(thing) for thing in alive)
    found = Counter(
        {
            kind.__name__: sum(n for k, n in counts.items() if issubclass(k, kind))
            for kind in WATCHED
        }
    )
    found["widgets"] = len(user.widget.findChildren(QWidget))
    found["receivers"] = sum(len(e.callbacks) for _, e in user.viewer.dims.events.emitters.items())
    # Each worker of the pool keeps one buffer for its next job, from the first time that it runs.
    per_thread = [thing for thing in alive if issubclass(type(thing), threading.local)]
    buffers = set(map(id, gc.get_referents(*per_thread)))
    alive = [thing for thing in alive if id(thing) not in buffers]
    # The collector lists neither arrays nor the tuples and dictionaries that hold nothing else.
    arrays = {}
    while alive:
        unlisted = [thing for thing in gc.get_referents(*alive) if not gc.is_tracked(thing)]
        for array in (thing for thing in unlisted if type(thing) is np.ndarray):
            while type(array.base) is np.ndarray:
                array = array.base
            arrays[id(array)] = array.nbytes
        alive = [thing for thing in unlisted if type(thing) in (tuple, dict)]
    found["picture bytes"] = sum(size for size in arrays.values() if size >= SMALLEST_PICTURE)
    return found


@pytest.fixture
def small_window(user):
    user.dock()
    user.canvas.setMaximumSize(220, 160)  # software OpenGL would take most of the time
    return user


@pytest.mark.timeout(600 + 2 * ACTIONS)
def test_soak(small_window, store, voxels, settle):
    user, rng = small_window, random.Random(7)
    use(user, store, voxels, ACTIONS // 2, rng)
    halfway, memory = census(user, settle), psutil.Process().memory_info().rss
    use(user, store, voxels, ACTIONS // 2, rng)
    assert census(user, settle) - halfway == {}
    # Only this would notice memory that OpenGL or Qt holds.
    assert psutil.Process().memory_info().rss - memory < 150e6


def test_the_census_notices_a_planted_leak(small_window, store, settle, monkeypatch):
    user, hoard, render = small_window, [], painter.render

    def leaking(*arguments):
        hoard.append({"pixels": render(*arguments)})
        return hoard[-1]["pixels"]

    before = census(user, settle)
    monkeypatch.setattr(painter, "render", leaking)
    user.shown(user.open(store))
    hoard.append(user.session)
    leaked = census(user, settle) - before
    assert leaked["picture bytes"] >= 75 * 91 * 4
    assert leaked["Session"] == leaked["RegionReader"] == 1
