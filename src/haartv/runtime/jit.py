"""How every kernel is compiled."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.extending import intrinsic

from haartv.runtime.kernel_cache import KernelCache

Function = TypeVar("Function", bound=Callable[..., Any])
Array = np.ndarray[Any, np.dtype[Any]]


def _compile(function: Function, **options: Any) -> Function:
    compiled: Any = numba.njit(nogil=True, error_model="numpy", **options)(function)
    with suppress(RuntimeError, OSError):  # no folder for the cache can be written
        compiled._cache = KernelCache(function)
    return cast("Function", compiled)


def kernel(function: Function) -> Function:
    """Compile serially, without the GIL, in strict IEEE arithmetic."""
    return _compile(function)


def bare_kernel(function: Function) -> Function:
    """A `kernel` that allocates nothing, and so counts no references.

    The counting is atomic, which makes threads that share an array wait for each other.
    """
    return _compile(function, _nrt=False)


def bare_helper(function: Function) -> Function:
    """A function that only bare kernels call. Without wrappers for Python it compiles faster."""
    options: Any = {"_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast("Function", numba.njit(error_model="numpy", forceinline=True, **options)(function))


def instruction(typer: Callable[..., Any]) -> Any:
    """Declare a function for kernels, from one that returns its signature and writes its IR."""
    return intrinsic(typer)


index: Any = np.uint64  # an unsigned index spares numba's test for negative ones
wide: Any = np.int64  # for constants too, since numba compiles a helper anew for each literal
