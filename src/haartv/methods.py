"""The table of denoising methods. The API, the command and the widget all ask it.

It imports nothing heavy, because ``haartv --help`` reads it.
"""

from __future__ import annotations

from dataclasses import dataclass
from importlib import import_module
from typing import TYPE_CHECKING, cast

if TYPE_CHECKING:
    from haartv.haar.filters import Filter


@dataclass(frozen=True)
class Method:
    """All that the rest of the package needs to know about a method."""

    name: str
    label: str
    summary: str
    # The module that denoises a box from the voxels around it. Without one, the method shrinks
    # the coefficients that a store holds, cell by cell, and needs no neighbours.
    filter_module: str | None = None
    # How far from a voxel the voxels that decide it can lie, in a volume and in an image.
    halo: int = 0
    image_halo: int = 0
    componentwise: bool = False  # it shrinks each detail alone, with one threshold for all levels
    sparsifies: bool = False
    has_levels: bool = True  # whether the setting ``depth`` changes its result
    stand_in: str | None = None  # a quicker method that gives a similar picture at the same λ
    # For a method that measures the noise itself: its best λ, over the noise's standard deviation.
    lambda_over_noise: float | None = None

    @property
    def filter(self) -> Filter | None:
        return cast("Filter", import_module(self.filter_module)) if self.filter_module else None


METHODS = {
    method.name: method
    for method in (
        Method(
            "vector",
            "Vector",
            "The method of the paper. It is the fastest, and it leaves small blocks.",
            sparsifies=True,
        ),
        Method(
            "soft",
            "Soft",
            "It shrinks every coefficient on its own. It is here for comparison.",
            componentwise=True,
        ),
        Method(
            "smooth",
            "Smooth",
            "It leaves no blocks, and takes the noise to be equally strong everywhere.",
            filter_module="haartv.haar.smooth.region",
            halo=10,
            image_halo=22,
        ),
        Method(
            "adaptive",
            "Adaptive",
            "It gives the best picture, since it follows the noise from place to place.",
            filter_module="haartv.adaptive.region",
            halo=37,
            image_halo=55,
            has_levels=False,
            stand_in="smooth",
            lambda_over_noise=3.0,
        ),
    )
}
BEST_METHOD = METHODS["adaptive"]  # what Auto chooses in the widget
