"""The result as an ordinary layer in memory, for other plugins."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from napari.layers import Image, Labels

from haartv.errors import TooLargeError
from haartv.geometry import boxes
from haartv.geometry.boxes import Box
from haartv.geometry.units import format_bytes
from haartv.napari.background import Progress
from haartv.napari.control.mask import Mask
from haartv.napari.live.pictures import Pixels, region_of
from haartv.napari.live.scan import Look
from haartv.napari.mainloop import inform
from haartv.volume import reader_of

if TYPE_CHECKING:
    from haartv.napari.control.session import Session

LARGEST_LAYER = 1_000_000_000  # bytes
_TILES = {2: (2048, 2048), 3: (64, 256, 256)}  # Cancel is noticed between two of them
_CACHE_BYTES = 2**28
_LABELS_OPACITY = 0.4


@dataclass(frozen=True)
class Copy:
    """The region of ``look`` at one level: its voxels, its gradient or its mask."""

    look: Look
    quantity: str
    level: int

    def __post_init__(self) -> None:
        nbytes = boxes.size_of(self.cells) * self.dtype.itemsize
        if nbytes > LARGEST_LAYER:
            raise TooLargeError(
                f"The result takes {format_bytes(nbytes)}, and a layer may take "
                f"{format_bytes(LARGEST_LAYER)}. Choose a smaller region or a coarser level, "
                "or export it to a file."
            )

    @property
    def cells(self) -> Box:
        return self.look.volume.level_box(self.look.with_leading(self.look.recipe.roi), self.level)

    @property
    def dtype(self) -> np.dtype[np.generic]:
        return np.dtype(np.uint8 if self.quantity == "mask" else self.look.volume.result_dtype)

    def compute(self, threshold: float | None, check: Progress) -> Pixels:
        volume, cells = self.look.volume.uncached(_CACHE_BYTES), self.cells
        read = volume.gradient_magnitude if self.quantity == "gradient" else volume.read
        # Without a store, a coarse cell costs all the voxels beneath it.
        shrink = 1 if volume.is_store else 2**self.level
        tile = [math.ceil(length / shrink) for length in _TILES[volume.grid.spatial_ndim]]
        parts = list(boxes.tiles(cells, [1] * len(volume.grid.leading_shape) + tile))
        pixels = np.empty(boxes.shape_of(cells), self.dtype)
        for done, part in enumerate(parts):
            check(done, len(parts))
            region = region_of(volume, part, self.level)
            values = read(region, self.level, **self.look.recipe.keywords)
            if threshold is not None:
                values = (values >= np.float64(threshold)) & reader_of(volume).valid(values)
            if self.look.turned is not None:
                values = values & self.look.turned.holds(part, self.level)
            pixels[boxes.slices(part, cells)] = values
        return pixels

    def add(self, session: Session, pixels: Pixels, threshold: float | None) -> None:
        """Each layer is made hidden, or napari would cut a 2D slice from it whatever the view."""
        transform = session.placement_of(self.cells, self.level)
        strength = f"λ={self.look.recipe.lam:g}"
        if threshold is not None:
            name = f"{session.name} ≥{threshold:g} {strength}"
            session.companion(Mask).enable(False)  # two tints would be hard to tell apart
            labels = Labels(pixels, name=name, opacity=_LABELS_OPACITY, visible=False, **transform)
            session.stack(labels)
            labels.visible = True
            return
        gradient = self.quantity == "gradient"
        name = f"{session.name} {'gradient ' * gradient}{strength}"
        layer = Image(pixels, name=name, rgb=False, visible=False, **transform)
        if not gradient:
            layer.contrast_limits = session.anchor.contrast_limits
        session.stack_beneath(layer)
        layer.visible = session.anchor.blending != "additive"  # or it would shine through
        inform(
            f'Added the layer "{layer.name}" beneath the live one. It does not follow λ. '
            "Hide the layers above it to see it."
        )
