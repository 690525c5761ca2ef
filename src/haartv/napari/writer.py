"""File > Save: our layers at full resolution, block by block."""

from __future__ import annotations

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

from haartv.formats.writers import format_of
from haartv.napari.background import Progress
from haartv.napari.live.layer import wrap_layer
from haartv.napari.live.levels import Pyramid
from haartv.napari.live.pictures import Picture
from haartv.napari.mainloop import poster


def write_image(path: str, data: Any, state: dict[str, Any]) -> list[str]:
    """Write a live layer's denoised region, as Export does, or any other image as it is."""
    path = os.fspath(path)
    if not isinstance(data, Pyramid) and Path(path).suffix.lower() in (".tif", ".tiff"):
        # napari gives a suffix to one writer for all layers; this case is its own writer's.
        from napari_builtins.io import napari_write_image

        return [written] if (written := napari_write_image(path, data, state)) else []
    format_of(path)
    keywords: dict[str, Any] = {}
    if isinstance(data, Pyramid) and data.picture is not Picture.REMOVED:
        look = data.scan.look
        quantity = "gradient" if data.picture is Picture.GRADIENT else "voxels"
        volume, keywords = look.volume, {"roi": look.region, "quantity": quantity}
        keywords |= look.recipe.keywords
    else:
        volume = wrap_layer(data, state)
    # As with napari's own writers, the dialog has asked about replacing a file.
    overwrite = Path(path).is_file()
    return _run(lambda check: volume.export(path, overwrite=overwrite, progress=check, **keywords))


def _run(export: Callable[[Progress], Path]) -> list[str]:
    if poster() is None:
        return [str(export(lambda done, total: None))]
    from haartv.napari.widgets.waiting import wait_for

    return [str(wait_for("Saving…", export))]
