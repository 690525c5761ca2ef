"""Denoise CT scans larger than memory, from compressed Haar wavelet coefficients.

Axes are z, y, x. Level 0 is the voxels, and level k has cells 2^k voxels wide.
"""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, Any

from haartv.errors import Cancelled, DamagedStoreError, HaarTVError, HaarTVWarning, TooLargeError

if TYPE_CHECKING:
    from haartv.api import compress, estimate_size, open, suggest_lambda, verify, wrap
    from haartv.haar.denoising import denoise
    from haartv.haar.gradients import gradient, total_variation
    from haartv.settings import Settings
    from haartv.volume import Volume

__all__ = [
    "Cancelled",
    "DamagedStoreError",
    "HaarTVError",
    "HaarTVWarning",
    "Settings",
    "TooLargeError",
    "Volume",
    "compress",
    "denoise",
    "estimate_size",
    "gradient",
    "open",
    "suggest_lambda",
    "total_variation",
    "verify",
    "wrap",
]

# Imported on first use, so that `haartv --help` and napari's start-up do not wait for numba.
_HOMES = {
    "Settings": "settings",
    "Volume": "volume",
    "denoise": "haar.denoising",
    "gradient": "haar.gradients",
    "total_variation": "haar.gradients",
}


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version("napari-haartv")
    if name not in __all__:
        raise AttributeError(f"module 'haartv' has no attribute {name!r}")
    return getattr(import_module(f"haartv.{_HOMES.get(name, 'api')}"), name)


def __dir__() -> list[str]:
    return __all__
