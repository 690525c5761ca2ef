"""File > Save: our layers at full resolution, block by block."""

from __future__ import annotations

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from napari.layers import Image

from haartv.formats.writers import format_of
from haartv.geometry.grid import Grid
from haartv.napari.background import Progress
from haartv.napari.control.exporting import MOVED_BY_HAND
from haartv.napari.control.geometry import TRANSFORM
from haartv.napari.live.layer import lies_as_stated, wrap_layer
from haartv.napari.live.levels import LivePyramid
from haartv.napari.live.pictures import Picture
from haartv.napari.mainloop import poster, warn

_QUANTITIES = {Picture.VOXELS: "voxels", Picture.GRADIENT: "gradient", Picture.MASK: "mask"}


def write_image(path: str, data: Any, state: dict[str, Any]) -> list[str]:
    """Write a live layer's denoised region, as Export does, or any other image as it is."""
    path = os.fspath(path)
    if not isinstance(data, LivePyramid) and Path(path).suffix.lower() in (".tif", ".tiff"):
        # napari gives a suffix to one writer for all layers; this case is its own writer's.
        from napari_builtins.io import napari_write_image

        return [written] if (written := napari_write_image(path, data, state)) else []
    format_of(path)
    keywords: dict[str, Any] = {}
    if isinstance(data, LivePyramid) and data.picture in _QUANTITIES:
        look = data.scan.look
        volume, keywords = look.volume, {"roi": look.region, "quantity": _QUANTITIES[data.picture]}
        keywords |= look.recipe.keywords
        if data.picture is Picture.MASK:
            keywords["threshold"] = state["iso_threshold"]
        if _is_moved(state, volume.grid):
            warn(MOVED_BY_HAND)
    else:
        volume = wrap_layer(data, state)
    # As with napari's own writers, the dialog has asked about replacing a file.
    overwrite = Path(path).is_file()
    return _run(lambda check: volume.export(path, overwrite=overwrite, progress=check, **keywords))


def _is_moved(state: dict[str, Any], grid: Grid) -> bool:
    """A writer is not given the layer, so one voxel with its transform stands in for it."""
    placing = {name: state[name] for name in (*TRANSFORM, "metadata") if name in state}
    return not lies_as_stated(Image(np.zeros((1,) * len(grid.shape)), **placing), grid)


def _run(export: Callable[[Progress], Path]) -> list[str]:
    if poster() is None:
        return [str(export(lambda done, total: None))]
    from haartv.napari.widgets.waiting import wait_for

    return [str(wait_for("Saving…", export))]
