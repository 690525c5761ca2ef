"""NumPy's ``.npy``. Its header has no room for more, so the record follows as a second array."""

from __future__ import annotations

import io
from pathlib import Path

import numpy as np

from haartv.formats.record import Record, record_text
from haartv.formats.writers.draft import Draft
from haartv.formats.writers.raw import one_file
from haartv.geometry.grid import Grid


def check(path: Path, grid: Grid) -> list[str]:
    """Every shape and type fits."""
    return []


def create(path: Path, grid: Grid, record: Record) -> Draft:
    header, trailer = io.BytesIO(), io.BytesIO()
    descr = grid.dtype.newbyteorder("<").str
    np.lib.format.write_array_header_1_0(
        header, {"descr": descr, "fortran_order": False, "shape": grid.shape}
    )
    np.save(trailer, np.array(record_text(record, grid).encode()))
    return one_file(path, grid, header.getvalue(), trailer.getvalue())
