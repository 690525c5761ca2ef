"""Remake the pictures of docs/measure.md and docs/widget-files.md. It needs a display:

xvfb-run -s "-screen 0 1400x800x24" python scripts/measure_pictures.py
"""

from __future__ import annotations

import os
import tempfile
from pathlib import Path

import numpy as np
from pictures import IMAGES, Studio
from PIL import Image

import haartv
from haartv import phantom


def dock_picture(studio: Studio, name: str) -> Image.Image:
    dock = studio[f"haartv_{name}"]
    corner = dock.mapTo(studio.window, dock.rect().topLeft())
    left, top = corner.x(), corner.y()
    return studio.grab().crop((left, top, left + dock.width(), top + dock.height()))


def measuring(studio: Studio) -> None:
    from haartv.napari.control.profile import Profile

    viewer, session = studio.viewer, studio.session
    viewer.dims.order = (1, 0, 2)
    viewer.reset_view()
    studio.click("auto", "measure_fold", "threshold_auto")
    studio.save("measure-histogram.png")

    studio.click("mask", "show_profile")
    ends = np.multiply(session.volume.shape, [(0.3, 0.5, 0.05), (0.45, 0.5, 0.6)])
    session.companion(Profile).draw(*map(session.anchor.data_to_world, ends))
    studio.save("measure-profile.png")
    studio.click("profile_remove", "measure_fold", "export_fold")

    studio["export_dtype"].setCurrentIndex(1)
    dock_picture(studio, "Denoise").save(IMAGES / "export-options.png", optimize=True)


def importing(studio: Studio, source: Path) -> None:
    studio.viewer.window.add_plugin_dock_widget("napari-haartv", "Import")
    studio["source"].setText(source.name)
    studio.settle()
    studio["destination"].setText("piston.haartv")
    studio["crop"].setText(":,20:130,60:220")
    studio.click("reduce_fold")
    cropping = dock_picture(studio, "Import")
    studio.click("reduce_fold")
    studio["mode"].setCurrentIndex(1)
    studio["ratio"].setValue(30)
    pair = np.hstack([cropping, dock_picture(studio, "Import")])
    Image.fromarray(pair).save(IMAGES / "import.png", optimize=True)


def main(folder: Path) -> None:
    scan = haartv.wrap(phantom.piston(ct_noise=True), spacing=phantom.SPACING, unit=phantom.UNIT)
    haartv.compress(scan, folder / "piston.haartv")
    studio = Studio(folder / "piston.haartv")
    measuring(studio)
    importing(studio, scan.export(folder / "piston.nrrd"))
    studio.viewer.close()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        # napari's own defaults, whoever runs this
        os.environ["NAPARI_CONFIG"] = str(Path(temporary) / "settings.yaml")
        os.chdir(temporary)  # so that the pictures show no folder of this machine
        main(Path(temporary))
        os.chdir(IMAGES)
