"""What a reader and a writer of other people's files offer."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

from numpy.typing import NDArray

from haartv.geometry.boxes import Box, Shape
from haartv.geometry.grid import Grid


@dataclass(frozen=True)
class ReadOptions:
    """What a user says about a file that does not describe itself."""

    shape: Shape | None = None
    dtype: str | None = None
    offset: int | None = None
    byte_order: str | None = None  # "little" or "big"
    dataset: str | None = None


class Source(Protocol):
    """Voxels that can be read box by box.

    A source is safe to read from several threads, keeps no file open between reads, and pickles
    to a small description, so that a Dask worker reads the files itself.
    """

    @property
    def grid(self) -> Grid: ...

    @property
    def files(self) -> tuple[Path, ...]:
        """Every file or folder that the voxels and their header come from."""

    @property
    def grain(self) -> Shape:
        """The block that must be decoded to get at one voxel.

        It is one voxel for raw data, a plane for compressed slices, and the chunk for Zarr. For
        one compressed stream it is the whole volume, since that is cheap to read only in order.
        """

    def read(self, box: Box) -> NDArray[Any]:
        """The voxels of ``box`` in ``grid.dtype``, holding little more memory than the result."""


class Sink(Protocol):
    """An output that already exists at its full size, and is filled box by box.

    It pickles, and several threads or processes may write disjoint boxes at once.
    """

    @property
    def grain(self) -> Shape:
        """Boxes must start and end at multiples of this, or at the end of an axis."""

    def write(self, box: Box, voxels: NDArray[Any]) -> None: ...
