"""What a volume is, apart from its voxels: shape, type, axes and place in space."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from haartv.errors import HaarTVError
from haartv.geometry.boxes import Box, Shape
from haartv.geometry.units import normalise_unit

MAX_AXES = 8
MAX_LENGTH = 2**31 - 1
MAX_VOXELS = 2**48


def default_axes(ndim: int) -> str:
    """The last three axes are z, y, x; a fourth is time, a fifth makes time and channel."""
    if ndim <= 3:
        return "zyx"[3 - ndim :]
    return ("t" + "c" * (ndim - 4)) + "zyx"


def check_dtype(dtype: Any) -> np.dtype[Any]:
    """Return a grey-value type in native byte order, or refuse it."""
    try:
        checked: np.dtype[Any] = np.dtype(dtype)
    except (TypeError, ValueError, SyntaxError):
        raise HaarTVError(f"Unknown type {dtype!r}. Use one such as uint16 or float32.") from None
    if checked.kind not in "biuf" or checked.itemsize > 8:
        raise HaarTVError(
            f"Voxels of type {checked} are not grey values. Convert them to integers or floats."
        )
    return np.dtype(checked.name)


@dataclass(frozen=True)
class Grid:
    """Shape, type and geometry. Checked and normalised when made.

    Parameters
    ----------
    axes
        One letter an axis: any of ``t`` and ``c``, then ``zyx``, ``yx`` or ``x``. Each position
        on the leading axes is a volume of its own. Empty means `default_axes`.
    spacing
        The voxel size on each spatial axis, in ``unit``. An entry is None where it is unknown,
        and the whole is None if none is known.
    origin
        The centre of the first voxel on each spatial axis, in ``unit``. Empty means zeros.
    """

    shape: Shape
    dtype: np.dtype[Any]
    axes: str = ""
    spacing: tuple[float | None, ...] | None = None
    unit: str | None = None
    origin: tuple[float, ...] = ()

    def __post_init__(self) -> None:
        put = object.__setattr__
        put(self, "shape", _check_shape(self.shape))
        put(self, "dtype", check_dtype(self.dtype))
        put(self, "axes", self.axes or default_axes(len(self.shape)))
        if len(self.axes) != len(self.shape) or self.axes.lstrip("tc") not in ("zyx", "yx", "x"):
            raise HaarTVError(
                f"The axes {self.axes!r} do not fit the shape {self.shape}. "
                "Give one letter an axis: any of t and c, then zyx or yx."
            )
        put(self, "spacing", check_spacing(self.spacing, self.spatial_ndim))
        put(self, "unit", normalise_unit(self.unit))
        put(self, "origin", _check_origin(self.origin, self.spatial_ndim))

    @property
    def spatial_ndim(self) -> int:
        return len(self.axes.lstrip("tc"))

    @property
    def leading_shape(self) -> Shape:
        return self.shape[: -self.spatial_ndim]

    @property
    def spatial_shape(self) -> Shape:
        return self.shape[-self.spatial_ndim :]

    @property
    def padded_shape(self) -> Shape:
        """The spatial shape as the 3D kernels see it, with leading ones."""
        return (1, 1, *self.shape[-self.spatial_ndim :])[-3:]

    def unpad(self, lead: Shape, box: Box) -> Box:
        """A padded spatial box at a position on the leading axes, on this grid's own axes."""
        return (*((at, at + 1) for at in lead), *box[-self.spatial_ndim :])

    @property
    def scale(self) -> tuple[float, ...]:
        """A voxel size to draw with: unknown entries take the last known one, or 1."""
        spacing = self.spacing or (1.0,) * self.spatial_ndim
        known = [size for size in spacing if size is not None]
        return tuple(size or known[-1] for size in spacing)

    @property
    def nbytes(self) -> int:
        return math.prod(self.shape) * self.dtype.itemsize


def _check_shape(lengths: Any) -> Shape:
    shape = tuple(int(n) for n in lengths)
    if not 1 <= len(shape) <= MAX_AXES:
        raise HaarTVError(f"The data has {len(shape)} axes. Give it 1 to {MAX_AXES}.")
    if min(shape) < 1:
        raise HaarTVError(f"The shape {shape} is empty. Every axis needs at least one voxel.")
    if max(shape) > MAX_LENGTH or math.prod(shape) > MAX_VOXELS:
        raise HaarTVError(
            f"The shape {shape} is past the limit of 2^31 - 1 voxels an axis and 2^48 in all. "
            "Check the shape."
        )
    return shape


def check_spacing(spacing: Any, ndim: int) -> tuple[float | None, ...] | None:
    if spacing is None:
        return None
    try:
        given = [spacing] * ndim if np.ndim(spacing) == 0 else spacing
        sizes = tuple(None if size is None else float(size) for size in given)
    except (TypeError, ValueError, OverflowError):
        sizes = ()
    if len(sizes) != ndim or not all(size is None or 0 < size < math.inf for size in sizes):
        raise HaarTVError(
            f"Cannot use the voxel size (spacing) {spacing!r}. "
            f"Give one positive number, or {ndim} in the order {', '.join('zyx'[-ndim:])}, "
            "with points for decimals."
        )
    return sizes if any(sizes) else None


def _check_origin(origin: Any, ndim: int) -> tuple[float, ...]:
    try:
        point = tuple(float(at) for at in origin) or (0.0,) * ndim
    except (TypeError, ValueError, OverflowError):
        point = ()
    if len(point) != ndim or not all(map(math.isfinite, point)):
        raise HaarTVError(f"Cannot use the origin {origin!r}. Give {ndim} finite numbers.")
    return point
