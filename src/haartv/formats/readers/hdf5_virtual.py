"""A virtual HDF5 data set, put together from its parts."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from haartv.errors import HaarTVError
from haartv.formats.readers.access.voxels import Voxels
from haartv.geometry.boxes import Box, Shape, shape_of

Indices = NDArray[np.intp]


@dataclass(frozen=True)
class Stripes:
    """``length`` indices on one axis, in blocks of ``block`` that begin ``stride`` apart."""

    start: int
    length: int
    stride: int = 1
    block: int = 1

    def at(self, ranks: Any) -> Any:
        """The indices that come at these places in the order."""
        return self.start + ranks // self.block * self.stride + ranks % self.block

    def count_below(self, index: int) -> int:
        blocks, rest = divmod(max(0, index - self.start), self.stride)
        return min(self.length, blocks * self.block + min(rest, self.block))


@dataclass(frozen=True)
class Hyperslab:
    """The voxels that one mapping takes or fills. ``unlimited`` is the axis that may grow."""

    axes: tuple[Stripes, ...]
    unlimited: int | None = None

    @classmethod
    def of(cls, holder: Path, space: Any, shape: Shape) -> Hyperslab:
        if space is None or space.get_select_type() == h5py.h5s.SEL_ALL:
            return cls(tuple(Stripes(0, length) for length in shape))
        if space.get_select_type() == h5py.h5s.SEL_NONE:
            return cls(tuple(Stripes(0, 0) for _ in shape))
        if not space.is_regular_hyperslab():
            raise HaarTVError(
                f"{holder} is a virtual data set with parts of an irregular shape, which is not "
                "read. Save the voxels themselves, as h5repack does."
            )
        axes, unlimited = [], None
        for axis, (start, stride, count, block) in enumerate(
            zip(*space.get_regular_hyperslab(), strict=True)
        ):
            stripes = Stripes(start, count * block, max(stride, block), block)
            if h5py.h5s.UNLIMITED in (count, block):
                stripes = stripes if count > 1 else Stripes(start, block)
                stripes, unlimited = replace(stripes, length=stripes.count_below(shape[axis])), axis
            axes.append(stripes)
        return cls(tuple(axes), unlimited)

    @property
    def shape(self) -> Shape:
        return tuple(axis.length for axis in self.axes)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def fits(self, shape: Shape) -> bool:
        pairs = zip(self.axes, shape, strict=False)
        return len(shape) == len(self.axes) and all(a.count_below(n) == a.length for a, n in pairs)

    def cut_to(self, size: int) -> Hyperslab:
        """Shortened along the axis that may grow, to ``size`` voxels."""
        if self.unlimited is None or not self.size:
            return self
        stripes = self.axes[self.unlimited]
        return self._with(replace(stripes, length=stripes.length * size // self.size))

    def blocks(self) -> list[Hyperslab]:
        """Each block along the axis that may grow."""
        stripes = self.axes[self.unlimited or 0]
        starts = map(stripes.at, range(0, stripes.length, stripes.block))
        return [self._with(Stripes(start, stripes.block)) for start in starts]

    def _with(self, stripes: Stripes) -> Hyperslab:
        axis = self.unlimited or 0
        return Hyperslab((*self.axes[:axis], stripes, *self.axes[axis + 1 :]))


@dataclass(frozen=True)
class VirtualPart:
    """The voxels of ``source`` fill ``target``, both taken in C order."""

    voxels: Voxels
    source: Hyperslab
    target: Hyperslab

    def fill(self, out: NDArray[Any], box: Box) -> None:
        ranks = [
            np.arange(axis.count_below(start), axis.count_below(stop))
            for axis, (start, stop) in zip(self.target.axes, box, strict=True)
        ]
        if not all(map(len, ranks)):
            return
        places = [
            a.at(r) - start for a, r, (start, _) in zip(self.target.axes, ranks, box, strict=True)
        ]
        if _without_ones(self.source.shape) == _without_ones(self.target.shape):
            values = self._alike(ranks).reshape([len(r) for r in ranks])
            out[_index(places)] = _converted(values, out.dtype)
            return
        for position in np.ndindex(*map(len, ranks[:-2])):  # a plane at a time, to save memory
            own = (*(slice(at, at + 1) for at in position), slice(None), slice(None))[-len(ranks) :]
            values = self._reshaped([r[part] for r, part in zip(ranks, own, strict=True)])
            plane = [p[part] for p, part in zip(places, own, strict=True)]
            out[_index(plane)] = _converted(values, out.dtype)

    def _alike(self, ranks: list[Indices]) -> NDArray[Any]:
        long = (r for r, length in zip(ranks, self.target.shape, strict=True) if length > 1)
        indices = [a.at(next(long) if a.length > 1 else np.zeros(1, int)) for a in self.source.axes]
        block = self.voxels.read(tuple((int(at[0]), int(at[-1]) + 1) for at in indices))
        return np.asarray(block[_index([at - at[0] for at in indices])])

    def _reshaped(self, ranks: list[Indices]) -> NDArray[Any]:
        flat = np.ravel_multi_index(np.ix_(*ranks), self.target.shape)
        own = np.unravel_index(flat, self.source.shape)
        indices = [axis.at(r) for axis, r in zip(self.source.axes, own, strict=True)]
        block = self.voxels.read(tuple((int(at.min()), int(at.max()) + 1) for at in indices))
        return np.asarray(block[tuple(at - at.min() for at in indices)])


@dataclass(frozen=True)
class Virtual:
    """Later parts lie over earlier ones. What no part covers has the value ``fill``."""

    shape: Shape
    dtype: np.dtype[Any]
    fill: Any
    parts: tuple[VirtualPart, ...]

    @property
    def grain(self) -> Shape:
        stored = self.parts[0].voxels.grain if self.parts else ()
        return ((1,) * len(self.shape) + stored)[-len(self.shape) :]

    @cached_property
    def _bounds(self) -> Indices:
        """The first and the last index of each part on each axis."""
        ends = [[(a.start, a.at(a.length - 1)) for a in part.target.axes] for part in self.parts]
        return np.reshape(ends, (-1, len(self.shape), 2))

    def read(self, box: Box) -> NDArray[Any]:
        out = np.full(shape_of(box), self.fill, self.dtype)
        starts, stops = np.transpose(box)
        touched = ((self._bounds[..., 0] < stops) & (self._bounds[..., 1] >= starts)).all(axis=1)
        for index in np.flatnonzero(touched):
            self.parts[index].fill(out, box)
        return out


def _without_ones(shape: Shape) -> list[int]:
    return [length for length in shape if length != 1]


def _index(indices: list[Indices]) -> tuple[Any, ...]:
    """Slices where every axis is without gaps, since they are far faster."""
    if all(at[-1] - at[0] + 1 == len(at) for at in indices):
        return tuple(slice(at[0], at[-1] + 1) for at in indices)
    return np.ix_(*indices)


def _converted(values: NDArray[Any], dtype: np.dtype[Any]) -> NDArray[Any]:
    """HDF5 clips what an integer type cannot hold, where NumPy would wrap it round."""
    if dtype.kind not in "iu" or np.can_cast(values.dtype, dtype):
        return values
    return np.asarray(np.clip(np.nan_to_num(values), np.iinfo(dtype).min, np.iinfo(dtype).max))
