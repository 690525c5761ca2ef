"""Bring a caller's array into the form that the kernels take."""

from __future__ import annotations

from typing import Any

import numpy as np

from haartv.errors import HaarTVError
from haartv.geometry.grid import check_dtype
from haartv.runtime.jit import Array

_STAND_INS = {"?": np.uint8, "e": np.float32}  # for bool and float16, which numba cannot add


def result_dtype(dtype: Any) -> np.dtype[Any]:
    """float32, or float64 where float32 cannot hold every value of ``dtype``."""
    return np.promote_types(dtype, np.float32)


def kernel_input(array: Array) -> Array:
    """A contiguous, native, read-only array: any other form would be compiled once more."""
    dtype = _STAND_INS.get(array.dtype.char) or array.dtype.newbyteorder("=")
    view = np.ascontiguousarray(array, dtype)
    view = view.view() if view.flags.aligned else view.copy()
    view.flags.writeable = False
    return view


def check_image(image: Any) -> Array:
    array = np.asarray(image)
    if array.dtype == object and array.ndim == 0:
        raise HaarTVError(
            f"Cannot use a {type(image).__name__} as an image. Give an array. A Volume has "
            "methods of its own, such as read(lam=...), and haartv.wrap makes one from a path."
        )
    check_dtype(array.dtype)
    if array.ndim == 0 or array.size == 0:
        raise HaarTVError(
            f"The image is empty (shape {array.shape}). Give an array with at least one voxel."
        )
    return kernel_input(array)


def require_finite(values: Array) -> None:
    """Refuse block means that have overflowed. Missing voxels are filled before this is asked."""
    if not np.isfinite(values).all():
        raise HaarTVError(
            f"The image holds values that are too large to add up in {values.dtype}. Scale them "
            "down. For a raw file, check the type and the byte order."
        )
