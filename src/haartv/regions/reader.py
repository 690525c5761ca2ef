"""Read any region of a volume at any level: its picture, its gradient or its details."""

from __future__ import annotations

import math
import weakref
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from haartv.errors import TooLargeError
from haartv.geometry import boxes
from haartv.geometry.boxes import Box, Shape, coarse_shape, coarsen, shape_of
from haartv.geometry.grid import Grid
from haartv.geometry.roi import Roi, resolve
from haartv.geometry.units import format_bytes
from haartv.haar.gradients import gradient_factors, gradient_of, magnitude
from haartv.haar.images import result_dtype
from haartv.haar.missing import Missing
from haartv.haar.patch import Patch
from haartv.haar.shrinkage import threshold
from haartv.haar.transform import orthonormal_factor
from haartv.regions.backing import Backing
from haartv.regions.prefetch import Prefetcher
from haartv.regions.pyramid import Pyramid
from haartv.regions.rebuild import Rebuilder, is_plane
from haartv.runtime.cache import Cache, shared_cache
from haartv.runtime.jit import Array
from haartv.runtime.resources import cache_size, free_memory
from haartv.runtime.scratch import recycled
from haartv.settings import Settings, check_lambda, check_level
from haartv.store.value_summary import ValueSummary

_CHUNKS, _PLANES = shared_cache(7 / 11), shared_cache(4 / 11)  # for all open volumes
_LEAST_CACHE_BYTES = 2**25  # the tiles of one read share their coarse chunks through it
_USUAL = Settings()
_ALWAYS_FITS = 2**28
_SHARE_OF_FREE_MEMORY = 0.6


class RegionReader:
    """Reads boxes of one volume, denoised or not. `haartv.Volume` is its public face.

    It is safe to use from several threads, and pickles to a small description.

    Over an array that can be edited, it keeps nothing from one read to the next, so that no read
    is out of date. `steady` and `uncached` give readers that do.
    """

    def __init__(
        self, backing: Backing, cache_bytes: int | None = None, is_steady: bool = False
    ) -> None:
        self._backing, self._cache_bytes = backing, cache_bytes
        self._is_steady = is_steady or not backing.can_be_edited
        shared = cache_bytes is None
        chunks: Cache = _CHUNKS
        if cache_bytes is not None:
            chunks = Cache(max(min(cache_bytes, cache_size()), _LEAST_CACHE_BYTES))
        self._planes = _PLANES if shared else chunks
        self._pyramid = backing.pyramid(chunks)
        self._prefetcher = Prefetcher(self._pyramid) if shared and self._is_steady else None
        for cache in (chunks, self._planes) if shared else ():
            weakref.finalize(self, cache.forget, self._pyramid.owner)

    def __reduce__(self) -> tuple[Any, ...]:
        return RegionReader, (self._backing, self._cache_bytes, self._is_steady)

    def __enter__(self) -> RegionReader:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        """Free what is cached. No file is ever held open, and the volume stays usable."""
        if self._prefetcher:
            self._prefetcher.finish()
        for cache in (self._pyramid.cache, self._planes):
            cache.forget(self._pyramid.owner)
        if self._cache_bytes is None:  # closing a reader for one pass says nothing of an edit
            self._backing.forget()

    def uncached(self, cache_bytes: int = 0) -> RegionReader:
        """The same volume with a small cache of its own, for one pass over much of it."""
        return RegionReader(self._backing, cache_bytes, is_steady=True)

    def lazy(self) -> RegionReader:
        """The same volume with a small cache of its own, for reads that may come much later."""
        return RegionReader(self._backing, 0)

    def steady(self) -> RegionReader:
        """The same volume, cached even if it can be edited. Call its `close` after an edit."""
        return self if self._is_steady else RegionReader(self._backing, is_steady=True)

    @property
    def is_steady(self) -> bool:
        """Whether what was read may be kept, because the voxels do not change."""
        return self._is_steady

    @property
    def pyramid(self) -> Pyramid:
        return self._pyramid

    @property
    def missing(self) -> Missing:
        """The rule that tells which values are missing."""
        return self._pyramid.missing

    def valid(self, values: Array) -> Array:
        """For values that `read` returned, at any level and λ: true where they are not missing."""
        mask = self.missing.find(values)
        return np.ones(values.shape, np.bool_) if mask is None else ~mask

    @property
    def grid(self) -> Grid:
        return self._pyramid.grid

    @property
    def shape(self) -> Shape:
        return self.grid.shape

    @property
    def dtype(self) -> np.dtype[Any]:
        """The type of the source's voxels."""
        return self.grid.dtype

    @property
    def result_dtype(self) -> np.dtype[Any]:
        return result_dtype(self.dtype)

    @property
    def path(self) -> str | None:
        """The path or URL that was opened; None for an array."""
        return self._backing.path

    @property
    def is_store(self) -> bool:
        """Whether coarse levels are stored. Otherwise they cost a pass over the voxels."""
        return self._pyramid.stored_levels > 0

    @property
    def files(self) -> tuple[Path, ...]:
        return self._backing.files

    @property
    def overview_level(self) -> int | None:
        """The finest level that is stored as a plain picture; None if none is."""
        return self._backing.overview_level

    @property
    def value_range(self) -> tuple[float, float]:
        """The least and the greatest valid voxel. Of a large file or array, a sample is read."""
        return self._backing.statistics.minimum, self._backing.statistics.maximum

    @property
    def value_summary(self) -> ValueSummary:
        return self._backing.statistics

    def info(self) -> dict[str, Any]:
        """What ``haartv info --json`` prints."""
        return self._backing.info()

    def lambda_range(self, settings: Settings = _USUAL) -> tuple[float, float]:
        """From a λ that shows no change to one that flattens the picture."""
        low, high = self.value_summary.contrast_limits
        levels = range(1, settings.depth + 1)
        weight = max(threshold(1, level, self.grid.spatial_ndim, settings) for level in levels)
        strongest = (high - low) * 4 / (1 if settings.traits.filter else weight or 1)
        return strongest * 1e-4, strongest

    def level_shape(self, level: int) -> Shape:
        return self.grid.leading_shape + coarse_shape(self.grid.spatial_shape, check_level(level))

    def level_box(self, box: Box, level: int) -> Box:
        """The cells of ``level`` that a box of voxels touches."""
        leading = len(self.grid.leading_shape)
        return box[:leading] + coarsen(box[leading:], check_level(level))

    def read(
        self, roi: Roi = None, level: int = 0, lam: float = 0, settings: Settings = _USUAL
    ) -> Array:
        """The denoised picture at ``level``, in grey values."""
        level = check_level(level)
        parts, result = self._request(roi, level, lam, settings, bands=())
        for rebuilder, out in parts:
            rebuilder.picture(level, out)
            if self._prefetcher and is_plane(out.box):
                self._prefetcher.notice(rebuilder.lead, level, out.box)
        return result()

    def gradient(
        self,
        roi: Roi = None,
        level: int = 1,
        lam: float = 0,
        normalise: str = "slope",
        settings: Settings = _USUAL,
    ) -> Array:
        """The gradient, from the shrunk details, per `unit`: shape (spatial axes, *cells)."""
        factors = gradient_factors(level, self.grid.scale, normalise)
        return self._from_details(
            roi, level, lam, settings, (len(factors),), lambda d: gradient_of(d, factors)
        )

    def gradient_magnitude(
        self,
        roi: Roi = None,
        level: int = 1,
        lam: float = 0,
        normalise: str = "slope",
        settings: Settings = _USUAL,
    ) -> Array:
        """The length of the gradient in each cell, as it is in the world."""
        factors = gradient_factors(level, self.grid.scale, normalise)
        # Slopes along axes that are not at right angles do not add up by their squares.
        to_world = np.linalg.inv(self.grid.direction_matrix).T if self.grid.is_sheared else None

        def length(details: Array) -> Array:
            slopes = gradient_of(details, factors)
            if to_world is not None:
                slopes = np.einsum("ij,j...->i...", to_world.astype(slopes.dtype), slopes)
            return magnitude(slopes)

        return self._from_details(roi, level, lam, settings, (), length)

    def coefficients(
        self, roi: Roi = None, level: int = 1, lam: float = 0, settings: Settings = _USUAL
    ) -> Array:
        """The shrunk orthonormal details, in the order x, y, xy, z, xz, yz, xyz."""
        ndim = self.grid.spatial_ndim
        factor = orthonormal_factor(check_level(level, lowest=1), ndim)
        return self._from_details(roi, level, lam, settings, (2**ndim - 1,), lambda d: d * factor)

    def _from_details(
        self,
        roi: Roi,
        level: int,
        lam: float,
        settings: Settings,
        bands: Shape,
        convert: Callable[[Array], Array],
    ) -> Array:
        parts, result = self._request(roi, level, lam, settings, bands)
        for rebuilder, out in parts:
            rebuilder.map_details(level, convert, out)
        return result()

    def _request(
        self, roi: Roi, level: int, lam: float, settings: Settings, bands: Shape
    ) -> tuple[Iterator[tuple[Rebuilder, Patch]], Callable[[], Array]]:
        """Allocate the answer. Return its part for each time and channel, and how to get it."""
        lam, selection = check_lambda(lam), resolve(roi, self.shape)
        box, leading = self.level_box(selection.box, level), len(self.grid.leading_shape)
        require_room(bands + shape_of(box), self.result_dtype)
        spatial = (boxes.whole((1, 1)) + box[leading:])[-3:]
        out = recycled(bands + shape_of(box[:leading]) + shape_of(spatial), self.result_dtype)

        pyramid, planes = self._pyramid, self._planes
        if not self._is_steady:
            planes = Cache(pyramid.cache.budget)
            pyramid = self._backing.pyramid(planes)

        def parts() -> Iterator[tuple[Rebuilder, Patch]]:
            for at in np.ndindex(shape_of(box[:leading])):
                lead = tuple(i + start for i, (start, _) in zip(at, box, strict=False))
                part = Patch(out[(slice(None),) * len(bands) + at], spatial)
                yield Rebuilder(pyramid, planes, lead, lam, settings), part

        return parts(), lambda: out.reshape(bands + shape_of(box))[(..., *selection.picks)]


def require_room(shape: Shape, dtype: np.dtype[Any]) -> None:
    """Refuse an array that would not fit in the free memory."""
    size = math.prod(shape) * dtype.itemsize
    if size <= _ALWAYS_FITS:
        return
    free = free_memory()
    if size > _SHARE_OF_FREE_MEMORY * free:
        raise TooLargeError(
            f"{' × '.join(map(str, shape))} values would take {format_bytes(size)}, and "
            f"{format_bytes(free)} of memory are free. Choose a smaller ROI or a coarser level, "
            "or use export or to_dask, which work block by block."
        )
