"""Remake the pictures of docs/inspect.md from the phantom. It needs a display:

xvfb-run -s "-screen 0 1400x800x24" python scripts/inspect_pictures.py
"""

from __future__ import annotations

import os
import tempfile
from pathlib import Path

from PIL import Image
from qtpy.QtWidgets import QApplication, QWidget

import haartv
from haartv import phantom

IMAGES = Path(__file__).resolve().parents[1] / "docs" / "images"
SMALL = (340, 320)


def main(store: Path) -> None:
    from haartv.napari import wait
    from haartv.napari.internals import canvas_of
    from haartv.napari.launch import open_viewer

    voxels = phantom.piston(noise=900, ct_noise=True)
    haartv.compress(voxels, store, spacing=phantom.SPACING, unit=phantom.UNIT)
    viewer = open_viewer(store)
    viewer.window.resize(1366, 768)
    canvas, camera = canvas_of(viewer), viewer.scene.camera
    session = viewer.window.dock_widgets["Denoise (Haar TV)"].bench.current

    def click(*names: str) -> None:
        for name in names:
            canvas.window().findChild(QWidget, name).click()
            wait(viewer)

    def grab(canvas_only: bool = True) -> Image.Image:
        wait(viewer)
        QApplication.processEvents()
        return Image.fromarray(viewer.screenshot(canvas_only=canvas_only, flash=False)[..., :3])

    def save_row(name: str, pictures: list[Image.Image]) -> None:
        row = Image.new("RGB", (SMALL[0] * len(pictures), SMALL[1]))
        for at, picture in enumerate(pictures):
            row.paste(picture, (at * SMALL[0], 0))
        row.save(IMAGES / name, optimize=True)

    viewer.dims.order = (1, 0, 2)
    session.image.contrast_limits = (0, 20000)
    session.change_settings(method="smooth")
    click("auto", "inspect_fold")

    full_size = canvas.maximumSize()
    canvas.setMaximumSize(*SMALL)
    viewer.canvas.overlays.scale_bar.visible = False
    wait(viewer)
    viewer.reset_view()
    overlays = []
    for name in ("gradient", "arrows", "noise_map", "slab"):
        click(name)
        overlays.append(grab())
        click(name)
    save_row("inspect.png", overlays)

    click("preset_surface")
    camera.set_view_direction((0.85, 0.4, 0.35), (0, -1, 0))
    camera.zoom *= 0.95
    presets = [grab()]
    for name in ("preset_pores", "preset_edges"):
        click(name)
        presets.append(grab())
    click("preset_surface", "cut")
    save_row("presets.png", [*presets, grab()])

    canvas.setMaximumSize(full_size)
    viewer.canvas.overlays.scale_bar.visible = True
    wait(viewer)
    camera.zoom *= 2
    grab(canvas_only=False).save(IMAGES / "region-3d.png", optimize=True)
    viewer.close()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        # napari's own defaults, whoever runs this
        os.environ["NAPARI_CONFIG"] = str(Path(temporary) / "settings.yaml")
        main(Path(temporary) / "piston.haartv")
