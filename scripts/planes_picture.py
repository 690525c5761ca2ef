"""Remake docs/images/planes.png: a phantom that was scanned askew, and is turned upright again.

xvfb-run -s "-screen 0 1400x800x24" python scripts/planes_picture.py
"""

from __future__ import annotations

import tempfile
from pathlib import Path

import numpy as np
from pictures import Studio
from scipy import ndimage

import haartv
from haartv import phantom
from haartv.geometry.turning import rotation

ANGLES = (25.0, -12.0, 18.0)
PART, SCAN = (150, 190, 190), (230, 230, 230)
REGION = ((42, 188), (38, 192), (38, 192))


def askew() -> np.ndarray:
    back = rotation(ANGLES).T
    offset = np.subtract(PART, 1) / 2 - back @ (np.subtract(SCAN, 1) / 2)
    return ndimage.affine_transform(phantom.piston(PART), back, offset, SCAN, order=1)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        store = Path(folder) / "piston.haartv"
        haartv.compress(askew(), store, spacing=phantom.SPACING, unit=phantom.UNIT)
        studio = Studio(store)
        studio.click("auto", "inspect_fold", "sections_fill")
        layer = studio.session.anchor
        layer.contrast_limits = (0, layer.contrast_limits[1] / 2)  # for the aluminium
        studio.session.change(roi=REGION)
        studio.session.sections.turn_to(ANGLES)
        studio.save("planes.png")
        studio.viewer.close()
