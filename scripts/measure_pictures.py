"""Remake the pictures of docs/measure.md. It needs a display:

xvfb-run -s "-screen 0 1400x800x24" python scripts/measure_pictures.py
"""

from __future__ import annotations

import os
import tempfile
from pathlib import Path

import numpy as np
from pictures import Studio

import haartv
from haartv import phantom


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


def main(folder: Path) -> None:
    scan = haartv.wrap(phantom.piston(ct_noise=True), spacing=phantom.SPACING, unit=phantom.UNIT)
    haartv.compress(scan, folder / "piston.haartv")
    studio = Studio(folder / "piston.haartv")
    measuring(studio)
    studio.viewer.close()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        # napari's own defaults, whoever runs this
        os.environ["NAPARI_CONFIG"] = str(Path(temporary) / "settings.yaml")
        main(Path(temporary))
