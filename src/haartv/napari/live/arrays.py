"""What lets a lazy array be used like a NumPy array."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin
from numpy.typing import NDArray

# The methods of `numpy.ndarray` that leave the array as it is.
_METHODS = frozenset({
    "all", "any", "argmax", "argmin", "argpartition", "argsort", "astype", "choose", "clip",
    "compress", "conj", "conjugate", "copy", "cumprod", "cumsum", "diagonal", "dot", "flatten",
    "item", "max", "mean", "min", "nonzero", "prod", "ravel", "repeat", "reshape", "round",
    "searchsorted", "squeeze", "std", "sum", "swapaxes", "take", "tobytes", "tofile", "tolist",
    "trace", "transpose", "var", "view",
})  # fmt: skip
_ATTRIBUTES = frozenset({"T", "mT", "flat", "real", "imag"})


class ComputedWhenUsed(NDArrayOperatorsMixin):
    """Operators, ufuncs and methods that compute the whole array and then leave it to NumPy.

    A subclass provides ``__array__``, ``size`` and ``dtype``.
    """

    @property
    def itemsize(self) -> int:
        return int(self.dtype.itemsize)

    @property
    def nbytes(self) -> int:
        return int(self.size * self.itemsize)

    def __getattr__(self, name: str) -> Any:
        if name in _METHODS:  # computed by the call, so that `hasattr` costs nothing
            method: Callable[..., Any] = functools.partial(self._call, name)
            return method
        if name in _ATTRIBUTES:
            return getattr(np.asarray(self), name)
        raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")

    def __setitem__(self, key: Any, value: Any) -> None:
        raise TypeError(
            "A live layer is computed from its scan and cannot be edited. "
            "Edit a copy instead: numpy.array(layer.data[0])."
        )

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, /, *inputs: Any, **options: Any) -> Any:
        for target in options.get("out", ()):
            if isinstance(target, ComputedWhenUsed):
                target[...] = None  # refuses
        return getattr(ufunc, method)(*map(_computed, inputs), **options)

    def _call(self, name: str, /, *arguments: Any, **options: Any) -> Any:
        return getattr(np.asarray(self), name)(*arguments, **options)


def _computed(operand: Any) -> NDArray[Any] | Any:
    return np.asarray(operand) if isinstance(operand, ComputedWhenUsed) else operand
