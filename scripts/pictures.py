"""Remake the pictures of the README, docs/widget.md and docs/widget-files.md. It needs a display:

xvfb-run -s "-screen 0 1400x800x24" python scripts/pictures.py
"""

from __future__ import annotations

import os
import tempfile
from contextlib import chdir
from pathlib import Path

import numpy as np
from PIL import Image
from qtpy.QtCore import QEvent
from qtpy.QtTest import QTest
from qtpy.QtWidgets import QApplication, QWidget

import haartv
from haartv import phantom
from haartv.napari import wait

IMAGES = Path(__file__).resolve().parents[1] / "docs" / "images"


class Studio:
    def __init__(self, store: Path) -> None:
        from haartv.napari.launch import open_viewer

        self.viewer = open_viewer(store)
        self.viewer.window.resize(1366, 768)
        self.window = self.viewer.window._qt_window
        _, widget = self.viewer.window.add_plugin_dock_widget("napari-haartv", "Denoise")
        self.session = widget.bench.current
        self.settle()
        self.viewer.reset_view()

    def __getitem__(self, name: str) -> QWidget:
        return self.window.findChild(QWidget, name)

    def click(self, *names: str) -> None:
        for name in names:
            self[name].click()
            self.settle()

    def settle(self) -> None:
        for _ in range(2):  # the first turn may change the layout
            wait(self.viewer)
            QTest.qWait(100)
            QApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)

    def grab(self) -> Image.Image:
        self.settle()
        return Image.fromarray(self.viewer.screenshot(canvas_only=False, flash=False)[..., :3])

    def grab_dock(self, name: str) -> Image.Image:
        window, dock = self.grab(), self[f"haartv_{name}"]
        corner = dock.mapTo(self.window, dock.rect().topLeft())
        left, top = corner.x(), corner.y()
        return window.crop((left, top, left + dock.width(), top + dock.height()))

    def save(self, name: str) -> None:
        self.grab().save(IMAGES / name, optimize=True)


def slider_animation(studio: Studio) -> None:
    slider, frames = studio["lam_slider"], []
    canvas = studio.viewer.window._qt_viewer
    left = canvas.mapTo(studio.window, canvas.rect().topLeft()).x()
    # Most of the slider's left part changes nothing that the eye can see.
    for step in slider.value() * np.linspace(0, 1, 14) ** 0.35:
        slider.setValue(round(step))
        frame = studio.grab().crop((left, 24, 1366, 424))
        frames.append(frame.quantize(255, dither=Image.Dither.NONE))
    pauses = [900, *[140] * (len(frames) - 2), 1600]
    frames[0].save(
        IMAGES / "slider.gif", save_all=True, append_images=frames[1:], duration=pauses, loop=0
    )


def export_options(studio: Studio) -> None:
    studio.click("export_fold")
    studio["export_dtype"].setCurrentIndex(1)
    studio.grab_dock("Denoise").save(IMAGES / "export-options.png", optimize=True)


def importing(studio: Studio, source: Path) -> None:
    studio.viewer.window.add_plugin_dock_widget("napari-haartv", "Import")
    studio["source"].setText(source.name)
    QTest.qWait(500)  # the form waits until the typing has ended
    studio["destination"].setText("piston.haartv")
    studio["crop"].setText(":,20:130,60:220")
    QTest.qWait(500)
    studio.click("reduce_fold")
    cropping = studio.grab_dock("Import")
    studio.click("reduce_fold")
    studio["ratio"].setValue(30)
    studio["mode"].setCurrentIndex(1)
    pair = np.hstack([cropping, studio.grab_dock("Import")])
    Image.fromarray(pair).save(IMAGES / "import.png", optimize=True)


def main(folder: Path) -> None:
    voxels = phantom.piston(noise=1000, ct_noise=True)
    scan = haartv.compress(
        voxels, folder / "piston.haartv", spacing=phantom.SPACING, unit=phantom.UNIT
    )
    studio = Studio(folder / "piston.haartv")
    viewer, session = studio.viewer, studio.session
    viewer.dims.order = (1, 0, 2)
    viewer.reset_view()
    session.image.contrast_limits = (0, 20000)
    studio.click("auto")

    studio.click("compare_fold", "split")
    studio.save("window.png")
    studio.click("compare_fold", "split")

    viewer.scene.camera.zoom *= 1.5
    slider_animation(studio)
    export_options(studio)
    importing(studio, scan.export(folder / "piston.nrrd"))
    viewer.close()


if __name__ == "__main__":
    IMAGES.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory() as temporary:
        # napari's own defaults, whoever runs this
        os.environ["NAPARI_CONFIG"] = str(Path(temporary) / "settings.yaml")
        with chdir(temporary):  # so that the pictures show no folder of this computer
            main(Path(temporary))
