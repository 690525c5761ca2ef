"""What a volume is, apart from its voxels: shape, type, axes and place in space."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from haartv.errors import HaarTVError
from haartv.geometry.boxes import Box, Shape
from haartv.geometry.units import normalise_unit

MAX_AXES = 8
MAX_LENGTH = 2**31 - 1
MAX_VOXELS = 2**48
PATIENT_FRAME = "LPS"
_DIRECTION_DIGITS = 12  # so that the cosine of a right angle is exactly 0
_LEAST_SHEAR = 1e-4  # the cosine between two axes from which ITK, too, calls them sheared
_LEAST_DETERMINANT = 1e-3  # below this, the axes lie nearly in one plane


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
    """The shape, the type and the geometry of a volume. They are checked when it is made.

    Parameters
    ----------
    shape : tuple of int
        The number of voxels along each axis.
    dtype : numpy.dtype
        The type of the voxels.
    axes : str
        One letter for each axis: any of ``t`` and ``c``, then ``zyx``, ``yx`` or ``x``. Each
        position on the leading axes is a volume of its own. By default the last three axes are
        z, y and x.
    spacing : tuple of float, optional
        The voxel size on each spatial axis, in ``unit``. An entry is None where it is unknown,
        and the whole is None if none is known.
    unit : str, optional
        The unit of lengths, such as ``"mm"``.
    origin : tuple of float
        The centre of the first voxel on each spatial axis, in ``unit``. Empty means zeros.
    direction : tuple of tuple of float, optional
        The rows of a square matrix. Column k is the direction in the world of spatial axis k, with
        length 1. It may flip, turn and shear. None means that the axes are the world's own.
    frame : str, optional
        ``"LPS"`` if the world's x runs to a patient's left, y to the back and z to the head.
        None if the source names no such frame.
    no_data : tuple of float, optional
        The lowest and the highest of the values that only pad the scan. None if there are none.

    Raises
    ------
    HaarTVError
        If a value is out of range, or does not fit the shape.
    """

    shape: Shape
    dtype: np.dtype[Any]
    axes: str = ""
    spacing: tuple[float | None, ...] | None = None
    unit: str | None = None
    origin: tuple[float, ...] = ()
    direction: tuple[tuple[float, ...], ...] | None = None
    frame: str | None = None
    no_data: tuple[float, float] | None = None

    def __post_init__(self) -> None:
        put = object.__setattr__
        put(self, "shape", _check_shape(self.shape))
        put(self, "dtype", check_dtype(self.dtype))
        put(self, "axes", self.axes or default_axes(len(self.shape)))
        if len(self.axes) != len(self.shape) or self.axes.lstrip("tc") not in ("zyx", "yx", "x"):
            raise HaarTVError(
                f"The axes {self.axes!r} do not fit the shape {self.shape}. "
                "Give one letter for each axis: any of t and c, then zyx or yx."
            )
        put(self, "spacing", check_spacing(self.spacing, self.spatial_ndim))
        put(self, "unit", normalise_unit(self.unit))
        put(self, "origin", _check_origin(self.origin, self.spatial_ndim))
        put(self, "direction", _check_direction(self.direction, self.spatial_ndim))
        if self.frame not in (None, PATIENT_FRAME):
            raise HaarTVError(f"Unknown frame {self.frame!r}. Use {PATIENT_FRAME!r} or None.")
        put(self, "no_data", _check_no_data(self.no_data))

    @property
    def spatial_ndim(self) -> int:
        """The number of spatial axes: 3 for a volume, and 2 for an image."""
        return len(self.axes.lstrip("tc"))

    @property
    def leading_shape(self) -> Shape:
        """The lengths of the time and channel axes."""
        return self.shape[: -self.spatial_ndim]

    @property
    def spatial_shape(self) -> Shape:
        """The lengths of the spatial axes."""
        return self.shape[-self.spatial_ndim :]

    @property
    def padded_shape(self) -> Shape:
        """The spatial shape on three axes, with leading ones. For the package's own use."""
        return (1, 1, *self.shape[-self.spatial_ndim :])[-3:]

    def unpad(self, lead: Shape, box: Box) -> Box:
        """A padded spatial box at a position on the leading axes, on this grid's own axes.

        For the package's own use.
        """
        return (*((at, at + 1) for at in lead), *box[-self.spatial_ndim :])

    @property
    def scale(self) -> tuple[float, ...]:
        """A voxel size to draw with: unknown entries take the last known one, or 1."""
        spacing = self.spacing or (1.0,) * self.spatial_ndim
        known = [size for size in spacing if size is not None]
        return tuple(size or known[-1] for size in spacing)

    @property
    def direction_matrix(self) -> NDArray[np.float64]:
        """`direction` as a square array, also where it is None."""
        return np.array(self.direction) if self.direction else np.eye(self.spatial_ndim)

    @property
    def is_sheared(self) -> bool:
        """Whether the axes are not at right angles to each other, as with a tilted gantry."""
        cosines = self.direction_matrix.T @ self.direction_matrix
        return bool(np.abs(cosines - np.eye(self.spatial_ndim)).max() > _LEAST_SHEAR)

    @property
    def affine(self) -> NDArray[np.float64]:
        """The 4×4 matrix that takes a voxel (z, y, x, 1) to the world's (z, y, x, 1).

        An image is the plane z = 0 of a volume.
        """
        matrix, own = np.eye(4), slice(3 - self.spatial_ndim, 3)
        matrix[own, own] = self.direction_matrix * self.scale
        matrix[own, 3] = self.origin
        return matrix

    def with_affine(self, affine: ArrayLike) -> Grid:
        """Return the same grid at another place in the world.

        Parameters
        ----------
        affine : array_like
            A 4×4 matrix of the same form as `affine`, in `unit`.

        Returns
        -------
        Grid
            A grid with the spacing, the origin and the direction of that matrix.

        Raises
        ------
        HaarTVError
            If the matrix is not finite, or flattens the volume.
        """
        matrix, own = np.asarray(affine, np.float64), slice(3 - self.spatial_ndim, 3)
        steps = matrix[own, own]
        spacing = tuple(np.linalg.norm(steps, axis=0))
        return replace(
            self, spacing=spacing, origin=tuple(matrix[own, 3]), direction=steps.tolist()
        )

    @property
    def nbytes(self) -> int:
        """The size of all voxels in bytes, without compression."""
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


def _check_direction(direction: Any, ndim: int) -> tuple[tuple[float, ...], ...] | None:
    if direction is None:
        return None
    try:
        with np.errstate(all="ignore"):
            matrix = np.array(direction, np.float64).reshape(ndim, ndim)
            lengths = np.linalg.norm(matrix, axis=0)
            # Columns of length 1 stay exactly as they are, so that checking twice changes nothing.
            matrix /= np.where(np.abs(lengths - 1) < 1e-9, 1, lengths)
            usable = abs(np.linalg.det(matrix)) > _LEAST_DETERMINANT
    except (TypeError, ValueError, OverflowError):
        usable = False
    if not usable:
        raise HaarTVError(
            f"Cannot use the axis directions {direction!r}. "
            f"Give {ndim} rows of {ndim} finite numbers, with columns that point different ways."
        )
    matrix = matrix.round(_DIRECTION_DIGITS) + 0.0  # adding 0 turns -0 into 0
    return None if (matrix == np.eye(ndim)).all() else tuple(map(tuple, matrix.tolist()))


def _check_no_data(no_data: Any) -> tuple[float, float] | None:
    if no_data is None:
        return None
    try:
        low, high = map(float, no_data)
    except (TypeError, ValueError, OverflowError):
        low = high = math.nan
    if not -math.inf < low <= high < math.inf:
        raise HaarTVError(
            f"Cannot use the no-data values {no_data!r}. Give the lowest and the highest of them."
        )
    return low, high
