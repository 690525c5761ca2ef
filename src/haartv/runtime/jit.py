"""The decorators that compile kernels. All options for numba are chosen here.

Kernels do not check their indices. With ``NUMBA_BOUNDSCHECK=1`` in the environment they do, the
raw pointers of `haartv.runtime.lanes` included, and an overrun raises `IndexError`.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.extending import intrinsic

Function = TypeVar("Function", bound=Callable[..., Any])
Array = np.ndarray[Any, np.dtype[Any]]

_NO_FOLDER_FOR_A_CACHE = (RuntimeError, OSError)
_NUMBA_HAS_CHANGED = (ImportError, AttributeError, TypeError)  # we use some private parts


def _dispatcher(function: Function, **options: Any) -> Any:
    options["no_cfunc_wrapper"] = True
    with suppress(*_NUMBA_HAS_CHANGED):
        from haartv.runtime.pipeline import ShortPipeline

        options["pipeline_class"] = ShortPipeline
    return numba.njit(error_model="numpy", **options)(function)


def _compile(function: Function, **options: Any) -> Function:
    compiled = _dispatcher(function, nogil=True, **options)
    # Without a cache the kernel still works, but each process compiles it again.
    with suppress(*_NO_FOLDER_FOR_A_CACHE, *_NUMBA_HAS_CHANGED):
        from haartv.runtime.kernel_cache import KernelCache

        compiled._cache = KernelCache(function)
    return cast("Function", compiled)


def kernel(function: Function) -> Function:
    """Compile a function that runs on one thread, without the GIL, in strict IEEE arithmetic."""
    return _compile(function)


def bare_kernel(function: Function) -> Function:
    """Compile a `kernel` that allocates no arrays, and so need not count references to them.

    The counting is atomic, which makes threads that share an array wait for each other.
    """
    return _compile(function, _nrt=False)


def bare_helper(function: Function) -> Function:
    """Compile a function that only bare kernels call. It is inlined, and Python cannot call it."""
    helper = _dispatcher(function, _nrt=False, no_cpython_wrapper=True, forceinline=True)
    return cast("Function", helper)


def instruction(typer: Callable[..., Any]) -> Any:
    """Declare a function for kernels that is written in LLVM's own language.

    ``typer`` gets the types of the arguments. It returns the signature, and a function that
    writes the code.
    """
    return intrinsic(typer)


# With an unsigned index, numba leaves out its test for indices that count from the end.
index: Any = np.uint64
# Wrap constant arguments in this. numba would compile a helper again for each different literal.
wide: Any = np.int64
