"""Seeded random use of the real window. HAARTV_SOAK=3000 makes it a long run."""

import gc
import os
import random

import numpy as np
import psutil
import pytest
from qtpy.QtCore import QEvent
from qtpy.QtWidgets import QApplication

import haartv

ACTIONS = int(os.environ.get("HAARTV_SOAK", "80"))
TOGGLES = (
    "sparsify",
    "split",
    "removed",
    "gradient",
    "arrows",
    "sections",
    "coefficients",
    "detail",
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
        lambda: user["method"].setCurrentIndex(rng.randrange(3)): 1,
        lambda: user[rng.choice(("auto", "tune_fold", "roi_whole"))].click(): 1,
    }


def check_the_picture(user, voxels):
    """Whatever went before, the screen must show the current settings."""
    viewer, session = user.viewer, user.session
    session.tuning.auto.cancel()
    session.split.enable(False)
    session.refresh(live=True)
    viewer.dims.ndisplay, session.image.visible = 2, True
    viewer.reset_view()
    order = viewer.dims.order
    viewer.dims.set_point(order[0], session.image.data_to_world((18, 37, 45))[order[0]])
    expected, region = voxels.astype(np.float32), session.scan.look.region
    expected[region] = haartv.denoise(voxels, **session.recipe.keywords)[region]
    plane = expected.transpose(order)[(18, 37, 45)[order[0]]]
    np.testing.assert_allclose(user.shown(session.image), plane, atol=0.5)


@pytest.mark.timeout(600 + 2 * ACTIONS)
def test_soak(user, store, voxels):
    rng = random.Random(7)
    user.dock()
    user.canvas.setMaximumSize(220, 160)  # software OpenGL would take most of the time
    add, weighted = actions(user, store, voxels, rng)
    memory = []
    for done in range(1, ACTIONS + 1):
        if user.session is None:
            add()
        rng.choices(list(weighted), list(weighted.values()))[0]()
        QApplication.processEvents()
        QApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)
        if done % 20 == 0 and user.session is not None:
            check_the_picture(user, voxels)
            gc.collect()
            memory.append(psutil.Process().memory_info().rss / 1e6)
    print("MB after each 20 actions:", *map(round, memory))
    later = memory[len(memory) // 2 :]  # by then the kernels and shaders are compiled
    assert max(later) - later[0] < 150
