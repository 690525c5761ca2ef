"""What stands behind a volume: a store, or a source of plain voxels. Both pickle small."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from haartv.formats import Source
from haartv.geometry.grid import Grid
from haartv.haar.missing import Missing
from haartv.regions.glance import sample_statistics, source_has_markers
from haartv.regions.pyramid import Pyramid, SourcePyramid
from haartv.regions.sources import can_be_edited
from haartv.runtime.cache import Cache
from haartv.store import is_url
from haartv.store.files import open_files
from haartv.store.header import Header, noise_fields
from haartv.store.overview import overview_levels
from haartv.store.reader import StoreReader
from haartv.store.value_summary import ValueSummary


@dataclass(frozen=True)
class Stored:
    path: str
    header: Header
    can_be_edited = False

    @property
    def files(self) -> tuple[Path, ...]:
        return () if is_url(self.path) else (Path(self.path),)

    @property
    def statistics(self) -> ValueSummary:
        return self.header.statistics

    @property
    def missing(self) -> Missing:
        return self.header.missing

    def forget(self) -> None:
        """A store does not change, so nothing that is known of it can be out of date."""

    @property
    def overview_level(self) -> int | None:
        return min(overview_levels(self.header.layout), default=None)

    def pyramid(self, cache: Cache) -> Pyramid:
        header = self.header
        files = open_files(self.path)
        return StoreReader(
            files, header.store_id, header.layout, header.coding, self.missing, cache
        )

    def info(self) -> dict[str, Any]:
        header = self.header
        low, high = self.statistics.minimum, self.statistics.maximum
        rounded = header.coding.lossless and header.grid.dtype.kind == "f" and low < high
        psnr = header.psnr if math.isfinite(header.psnr) else None
        return {
            **_described(self.path, header.grid, self.statistics),
            "format_version": header.version,
            "missing_voxels": header.missing_voxels,
            "stored_bytes": header.stored_bytes,
            "ratio": header.grid.nbytes / header.stored_bytes,
            "lossless": header.coding.lossless,
            "float_step": header.coding.quantum if rounded else None,
            "target": header.target,
            "error": header.error and {"psnr": psnr, **header.error},
            "source_noise": header.source_noise and noise_fields(header.source_noise),
            "export": header.export,
        }


@dataclass(frozen=True)
class Wrapped:
    path: str | None
    source: Source
    overview_level = None

    @property
    def files(self) -> tuple[Path, ...]:
        return self.source.files

    @property
    def can_be_edited(self) -> bool:
        return can_be_edited(self.source)

    @cached_property
    def statistics(self) -> ValueSummary:
        return sample_statistics(self.source, self.missing)

    @property
    def missing(self) -> Missing:
        grid = self.source.grid
        return Missing(grid.dtype, grid.no_data, lambda: self._has_markers)

    @cached_property
    def _has_markers(self) -> bool:
        return source_has_markers(self.source)

    def forget(self) -> None:
        """Drop what was learnt from the voxels, if they can have changed."""
        for name in ("statistics", "_has_markers") if self.can_be_edited else ():
            vars(self).pop(name, None)

    def pyramid(self, cache: Cache) -> Pyramid:
        return SourcePyramid(self.source, self.missing, cache)

    def info(self) -> dict[str, Any]:
        return {**_described(self.path, self.source.grid, self.statistics), "error": None}


Backing = Stored | Wrapped


def _described(path: str | None, grid: Grid, statistics: ValueSummary) -> dict[str, Any]:
    return {
        "path": path,
        "shape": list(grid.shape),
        "axes": grid.axes,
        "dtype": grid.dtype.name,
        "spacing": grid.spacing and list(grid.spacing),
        "unit": grid.unit,
        "origin": list(grid.origin),
        "affine": grid.affine.tolist(),
        "frame": grid.frame,
        "no_data": grid.no_data and list(grid.no_data),
        "value_range": [statistics.minimum, statistics.maximum],
        "source_bytes": grid.nbytes,
    }
