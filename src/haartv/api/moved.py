"""The places where the first release kept the classes that it handed to users.

A pickle names the module of each class in it. So results that were pickled with that release load
only if those modules can still be imported.
"""

from __future__ import annotations

import sys
from types import ModuleType
from typing import Any

from haartv.errors import HaarTVError

_PUBLIC_NAMES_BY_OLD_MODULE = {
    "haartv.grid": ("Grid",),
    "haartv.volume.export": ("ExportPlan",),
    "haartv.volume.metrics": ("Curve", "Metrics"),
    "haartv.volume.volume": ("Volume",),
    "haartv.volume.backing": (),
}
_PARTS_OF_A_PICKLED_VOLUME = ("Stored", "Wrapped")


class _OldModule(ModuleType):
    def __getattr__(self, name: str) -> Any:
        if name in _PUBLIC_NAMES_BY_OLD_MODULE[self.__name__]:
            return getattr(sys.modules["haartv"], name)
        if name in _PARTS_OF_A_PICKLED_VOLUME:
            raise HaarTVError(
                "This Volume was pickled by an earlier release of haartv. "
                "Open its store or its scan again, with haartv.open or haartv.wrap."
            )
        raise AttributeError(f"module {self.__name__!r} has no attribute {name!r}")


def keep_old_modules() -> None:
    """Make the old modules importable. Nothing is loaded until a class is asked for."""
    for name in _PUBLIC_NAMES_BY_OLD_MODULE:
        sys.modules.setdefault(name, _OldModule(name))
