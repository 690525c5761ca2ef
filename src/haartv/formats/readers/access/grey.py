"""Grey pictures that were saved as colour."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from haartv.errors import HaarTVError
from haartv.formats.readers.access.voxels import Voxels
from haartv.geometry.boxes import Box, Shape


@dataclass(frozen=True)
class Grey:
    """Voxels whose last axis holds red, green and blue, without that axis."""

    path: Path
    voxels: Voxels

    @property
    def shape(self) -> Shape:
        return self.voxels.shape[:-1]

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.voxels.dtype

    @property
    def grain(self) -> Shape:
        return self.voxels.grain[:-1]

    def read(self, box: Box) -> NDArray[Any]:
        return to_grey(self.path, self.voxels.read((*box, (0, self.voxels.shape[-1]))))


def to_grey(path: Path, pixels: NDArray[Any]) -> NDArray[Any]:
    """Drop the last axis of grey, grey and alpha, or equal red, green and blue."""
    grey = pixels[..., 0]
    if pixels.shape[-1] >= 3 and not all(
        np.array_equal(grey, pixels[..., channel], equal_nan=True) for channel in (1, 2)
    ):
        raise colour_error(path)
    return grey


def through_palette(path: Path, indices: NDArray[Any], palette: NDArray[Any]) -> NDArray[Any]:
    """Look ``indices`` up in rows of red, green and blue. Entries not in use may be coloured."""
    coloured = (palette != palette[:, :1]).any(axis=1)
    if coloured.any() and coloured[indices].any():
        raise colour_error(path)
    greys = palette[:, 0]
    if indices.dtype == greys.dtype and np.array_equal(greys, np.arange(2 ** (8 * greys.itemsize))):
        return indices
    looked_up: NDArray[Any] = greys[indices]
    return looked_up


def colour_error(path: Path) -> HaarTVError:
    return HaarTVError(
        f"{path} is in colour: its red, green and blue differ. "
        "Export it as grey values, or save the channel that you want."
    )
