"""What the benchmarks work on: the phantom at any size, and a folder of real scans."""

from __future__ import annotations

import itertools
from functools import cache
from pathlib import Path

import numpy as np

import haartv
from haartv import phantom

USUAL = (256, 512, 512)


@cache
def piston() -> np.ndarray:
    return phantom.piston(USUAL)


class Tiled:
    """A lazy array: ``tile``, or else the piston from plane ``start`` on, fills ``region``."""

    dtype, ndim = np.dtype(np.uint16), 3

    def __init__(
        self,
        shape: tuple[int, ...],
        region: tuple[slice, ...] = np.s_[:, :, :],
        start: int = 0,
        tile: np.ndarray | None = None,
    ) -> None:
        self.shape, self._tile = shape, piston()[start:] if tile is None else tile
        self._region = [range(n)[span] for n, span in zip(shape, region, strict=True)]

    def __getitem__(self, index: tuple[slice, ...]) -> np.ndarray:
        wanted = [range(n)[span] for n, span in zip(self.shape, index, strict=True)]
        shape = tuple(map(len, wanted))
        copies = list(itertools.product(*map(_overlaps, wanted, self._region, self._tile.shape)))
        if not copies:
            return np.broadcast_to(self.dtype.type(0), shape)
        block = np.zeros(shape, self.dtype)
        for copy in copies:
            in_block, in_tile = zip(*copy, strict=True)
            block[in_block] = self._tile[in_tile]
        return block


def _overlaps(wanted: range, region: range, period: int) -> list[tuple[slice, slice]]:
    found = []
    for at in region[::period]:
        start, stop = max(at, wanted.start), min(at + period, region.stop, wanted.stop)
        if start < stop:
            first = wanted.start
            found.append((slice(start - first, stop - first), slice(start - at, stop - at)))
    return found


def real_scans(folder: Path) -> dict[str, np.ndarray]:
    """Every scan in the folder, by the first word of its name."""
    volumes = {path.stem.split("_")[0]: haartv.wrap(path) for path in sorted(folder.iterdir())}
    return {name: volume.read().astype(volume.dtype) for name, volume in volumes.items()}
