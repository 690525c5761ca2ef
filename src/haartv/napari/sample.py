"""File > Open Sample."""

from __future__ import annotations

import haartv
from haartv import phantom
from haartv.napari.live.layer import LayerData, layer_data


def piston() -> list[LayerData]:
    voxels = phantom.piston(ct_noise=True)
    voxels.flags.writeable = False  # so that the volume may cache what it reads
    volume = haartv.wrap(voxels, spacing=phantom.SPACING, unit=phantom.UNIT)
    return [layer_data(volume, "piston")]
