"""File > Open Sample."""

from __future__ import annotations

import haartv
from haartv import phantom
from haartv.napari.live.layer import LayerData, layer_data

_SHAPE = (160, 176, 176)  # the window waits while the scanner is simulated, so it is small
_NOISE = 1000
_ALUMINIUM_CONTRAST = (0, 20000)  # with the iron ring in range, the piston would be too dark


def piston() -> list[LayerData]:
    voxels = phantom.piston(_SHAPE, _NOISE, ct_noise=True)
    voxels.flags.writeable = False  # so that the volume may cache what it reads
    volume = haartv.wrap(voxels, spacing=phantom.SPACING, unit=phantom.UNIT)
    data, options, kind = layer_data(volume, "piston")
    return [(data, {**options, "contrast_limits": _ALUMINIUM_CONTRAST}, kind)]
