"""What a method offers if it denoises a box from the voxels around that box."""

from __future__ import annotations

from collections.abc import Callable
from typing import Protocol

from haartv.geometry.boxes import Box, Shape
from haartv.runtime.jit import Array
from haartv.settings import Settings

ReadBox = Callable[[Box], Array]


class PreparedBox(Protocol):
    """The part of the work on one box that does not depend on λ. Threads may share it."""

    @property
    def nbytes(self) -> int:
        """How much memory it holds."""

    def apply(self, lam: float) -> Array:
        """Return the denoised box."""


class Filter(Protocol):
    """The module of such a method.

    Both functions work on ``box`` in a picture of ``shape``. They call ``read`` once, for the box
    and a margin around it. A voxel of the result does not depend on the box that it was asked in.

    At a ``level`` above 0 the picture holds block means, and the result is only a preview.
    """

    def denoise_box(
        self, read: ReadBox, shape: Shape, box: Box, lam: float, settings: Settings, level: int = 0
    ) -> Array:
        """Return the denoised box."""

    def prepare(
        self, read: ReadBox, shape: Shape, box: Box, settings: Settings, level: int = 0
    ) -> PreparedBox:
        """Read and keep what the box needs, so that each new λ is quick."""
