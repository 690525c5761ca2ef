"""File > Open Sample."""

from __future__ import annotations

import haartv
from haartv import phantom
from haartv.napari.live.layer import LayerData, layer_data


def piston() -> list[LayerData]:
    volume = haartv.wrap(phantom.piston(ct_noise=True), spacing=phantom.SPACING, unit=phantom.UNIT)
    return [layer_data(volume, "piston")]
