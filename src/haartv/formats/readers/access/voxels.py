"""Voxels in the order that a file stores them, and the limits on decoding them."""

from __future__ import annotations

import errno
import math
import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from haartv.errors import HaarTVError, HaarTVWarning, TooLargeError
from haartv.geometry.boxes import Box, Shape, shape_of
from haartv.geometry.grid import MAX_LENGTH, MAX_VOXELS
from haartv.geometry.units import format_bytes

MAX_BLOCK_BYTES = 2**31
MAX_PLANES = 2**20
MAX_DEFLATE_RATIO = 1032  # deflate spends at least two bits on a run of 258 bytes

_MEMORY_ADVICE = "Close other programs, or ask for a smaller region or a lower --memory."
_SYSTEM_ADVICE = {
    errno.ENOMEM: _MEMORY_ADVICE,
    errno.EACCES: "Ask for the permission to read it.",
    **dict.fromkeys(
        (errno.EMFILE, errno.ENFILE), "Raise the limit on open files (ulimit -n), or close some."
    ),
}
_OUT_OF_MEMORY = re.compile(
    r"out of memory|allocat\w+ fail|(fail\w+|unable) to alloc|bad_alloc", re.I
)
_UNSUPPORTED = re.compile(r"not (yet )?(supported|implemented|registered)|unsupported|requires the")


class Voxels(Protocol):
    """The voxels of a file, with their axes in the stored order and without any geometry.

    It is otherwise like a `Source`. ``read`` returns values in this machine's byte order.
    """

    @property
    def shape(self) -> Shape: ...

    @property
    def dtype(self) -> np.dtype[Any]: ...

    @property
    def grain(self) -> Shape: ...

    def read(self, box: Box) -> NDArray[Any]: ...


@dataclass(frozen=True)
class Reshaped:
    """The same voxels with axes of length 1 added or taken away."""

    voxels: Voxels
    shape: Shape

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.voxels.dtype

    @property
    def grain(self) -> Shape:
        steps = (g for g, n in zip(self.voxels.grain, self.voxels.shape, strict=True) if n > 1)
        return tuple(next(steps) if n > 1 else 1 for n in self.shape)

    def read(self, box: Box) -> NDArray[Any]:
        spans = (span for span, n in zip(box, self.shape, strict=True) if n > 1)
        inner = tuple(next(spans) if n > 1 else (0, 1) for n in self.voxels.shape)
        return self.voxels.read(inner).reshape(shape_of(box))


@dataclass(frozen=True)
class Reversed:
    """Voxels stored in Fortran order, with their axes turned round."""

    voxels: Voxels

    @property
    def shape(self) -> Shape:
        return self.voxels.shape[::-1]

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.voxels.dtype

    @property
    def grain(self) -> Shape:
        return self.voxels.grain[::-1]

    def read(self, box: Box) -> NDArray[Any]:
        return self.voxels.read(box[::-1]).T


@dataclass(frozen=True)
class Cropped:
    """The corner of ``voxels`` that starts at their first voxel and has ``shape``."""

    voxels: Voxels
    shape: Shape

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.voxels.dtype

    @property
    def grain(self) -> Shape:
        return self.voxels.grain

    def read(self, box: Box) -> NDArray[Any]:
        return self.voxels.read(box)


@dataclass(frozen=True)
class Unsigned:
    """Unsigned values that a file keeps in the signed type of the same width."""

    voxels: Voxels

    @property
    def shape(self) -> Shape:
        return self.voxels.shape

    @property
    def dtype(self) -> np.dtype[Any]:
        return np.dtype(f"u{self.voxels.dtype.itemsize}")

    @property
    def grain(self) -> Shape:
        return self.voxels.grain

    def read(self, box: Box) -> NDArray[Any]:
        return self.voxels.read(box).view(self.dtype)


def size_and_type(shape: Shape, dtype: np.dtype[Any]) -> str:
    return f"{' × '.join(map(str, shape))} {dtype.name}"


def check_shape(path: Path, lengths: Sequence[Any]) -> Shape:
    """The voxel counts that a header gives, unless no scan can have them."""
    if not all(1 <= n <= MAX_LENGTH for n in lengths) or math.prod(lengths) > MAX_VOXELS:
        raise HaarTVError(
            f"The header of {path} gives {' × '.join(map(str, lengths))} voxels, where 1 to "
            "2^31 - 1 on an axis and 2^48 in all are possible. Copy or export it again."
        )
    return tuple(map(int, lengths))


def check_block(path: Path, shape: Shape, itemsize: int) -> None:
    """Refuse a compressed strip, tile, picture or chunk that is too large to decode whole."""
    size = math.prod(shape) * itemsize
    if size > MAX_BLOCK_BYTES:
        raise TooLargeError(
            f"{path} is stored in blocks that unpack to {format_bytes(size)} each, past the limit "
            "of 2 GiB. Save it uncompressed, or in smaller tiles or chunks."
        )


def check_ratio(path: Path, packed: int, unpacked: int) -> None:
    """Refuse a header that promises more than its deflate data can hold."""
    if unpacked > max(packed, 0) * MAX_DEFLATE_RATIO:
        raise HaarTVError(
            f"{path} should unpack to {unpacked} bytes, which its {max(packed, 0)} bytes cannot "
            "hold. It is cut short or its header is wrong; copy it again."
        )


def check_planes(path: Path, count: int) -> None:
    if count > MAX_PLANES:
        raise TooLargeError(
            f"{path} lists more than {MAX_PLANES} separate planes, which is the limit. "
            "Check its header, or split the scan."
        )


def warn(message: str) -> None:
    warnings.warn(message, HaarTVWarning, stacklevel=2)


@contextmanager
def reading(path: Path | str) -> Iterator[None]:
    """Turn whatever the system or a format's library raises into a refusal that names ``path``."""
    try:
        yield
    except (HaarTVError, HaarTVWarning):  # a warning is raised where the caller has asked for that
        raise
    except Exception as error:  # libraries meet damaged files with every kind of exception
        raise _refusal(path, error) from error


def _refusal(path: Path | str, error: Exception) -> HaarTVError:
    said = f"{str(error)[:300]} ({type(error).__name__})"
    if isinstance(error, MemoryError) or _OUT_OF_MEMORY.search(said):
        return TooLargeError(f"There is not enough memory to read {path}. {_MEMORY_ADVICE}")
    if isinstance(error, OSError):
        advice = _SYSTEM_ADVICE.get(error.errno or 0, "Check that it is there, whole and readable.")
        return HaarTVError(
            f"Cannot read {error.filename or path}: {error.strerror or error}. {advice}"
        )
    if isinstance(error, NotImplementedError | ImportError) or _UNSUPPORTED.search(said):
        return HaarTVError(
            f"{path} uses a feature that cannot be read here: {said}. "
            "Save it uncompressed, or in another format."
        )
    return HaarTVError(f"Cannot read {path}: {said}. It may be damaged; copy or export it again.")
