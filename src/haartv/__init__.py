"""Denoise CT scans larger than memory, from compressed Haar wavelet coefficients.

Start with `denoise` for an array in memory. For a large scan, `compress` makes a store and `open`
opens one; both give a `Volume`. `wrap` gives a `Volume` for any file or array without a store.

Axes are in the order z, y, x. Level 0 is the voxels, and level k has cells 2^k voxels wide.

The names in ``haartv.__all__``, ``haartv.phantom`` and ``haartv.napari.wait`` are public.
Everything else in the package is private, and may change in any release.
"""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, Any

from haartv.api.moved import keep_old_modules as _keep_old_modules
from haartv.errors import Cancelled, DamagedStoreError, HaarTVError, HaarTVWarning, TooLargeError

if TYPE_CHECKING:
    from haartv import napari as napari
    from haartv import phantom as phantom
    from haartv.analysis.metrics import Curve, Metrics
    from haartv.analysis.statistics import Statistics
    from haartv.analysis.suggest import Suggestion
    from haartv.api.arrays import denoise, gradient, suggest_lambda, total_variation
    from haartv.api.opening import open, wrap
    from haartv.api.stores import compress, estimate_size, verify
    from haartv.geometry.grid import Grid
    from haartv.jobs.export.plan import ExportPlan
    from haartv.jobs.verify import Findings
    from haartv.runtime.resources import Resources, configure
    from haartv.settings import Settings
    from haartv.volume import Volume

__all__ = [
    "Cancelled",
    "Curve",
    "DamagedStoreError",
    "ExportPlan",
    "Findings",
    "Grid",
    "HaarTVError",
    "HaarTVWarning",
    "Metrics",
    "Resources",
    "Settings",
    "Statistics",
    "Suggestion",
    "TooLargeError",
    "Volume",
    "compress",
    "configure",
    "denoise",
    "estimate_size",
    "gradient",
    "open",
    "suggest_lambda",
    "total_variation",
    "verify",
    "wrap",
]

# These are imported on first use, so that `haartv --help` and napari's start do not wait for numba.
_SUBMODULES = ("napari", "phantom")
_NAMES_BY_MODULE = {
    "analysis.metrics": ("Curve", "Metrics"),
    "analysis.statistics": ("Statistics",),
    "analysis.suggest": ("Suggestion",),
    "api.arrays": ("denoise", "gradient", "suggest_lambda", "total_variation"),
    "api.opening": ("open", "wrap"),
    "api.stores": ("compress", "estimate_size", "verify"),
    "geometry.grid": ("Grid",),
    "jobs.export.plan": ("ExportPlan",),
    "jobs.verify": ("Findings",),
    "runtime.resources": ("Resources", "configure"),
    "settings": ("Settings",),
    "volume": ("Volume",),
}

if not TYPE_CHECKING:  # a type checker that saw __getattr__ would accept any misspelt name

    def __getattr__(name: str) -> Any:
        if name == "__version__":
            return import_module("importlib.metadata").version("napari-haartv")
        if name in _SUBMODULES:
            return import_module(f"haartv.{name}")
        for module, names in _NAMES_BY_MODULE.items():
            if name in names:
                return getattr(import_module(f"haartv.{module}"), name)
        raise AttributeError(f"module 'haartv' has no attribute {name!r}")


__version__: str
_keep_old_modules()


def __dir__() -> list[str]:
    return [*__all__, *_SUBMODULES]
