"""The constants of ``method="smooth"``, as ``benchmarks/quality_tune.py`` fits them."""

from __future__ import annotations

from typing import Any

import numpy as np

from haartv.jit import Array
from haartv.settings import Settings

Passes = tuple[tuple[tuple[float, ...], ...], ...]

# For 2D and 3D: the passes, each with a row a level, finest first. A detail d with m wavelet
# factors, in a cell with gradient g (both orthonormal), keeps the share e² / (1 + e²), where
# e = (row[m - 1] ‖g‖² + row[ndim + m - 1] d²) / λ².
PASSES: dict[int, Passes] = {
    2: (
        ((1.0, 0.5, 0.5, 0.5), (1.0, 0.5, 0.5, 0.5), (1.0, 0.5, 0.5, 0.5), (1.0, 0.5, 0.5, 0.5)),
        ((30.0, 10.0, 10.0, 10.0),),
    ),
    3: (
        ((1.0, 0.5, 0.3, 0.5, 0.5, 0.5),) * 3,
        ((30.0, 10.0, 10.0, 10.0, 10.0, 10.0),),
    ),
}


def reach(ndim: int, settings: Settings, level: int) -> int:
    """How far from a voxel the voxels that decide it lie."""
    return sum(2 ** len(rows[level : settings.depth]) - 1 for rows in PASSES[ndim])


def rules(lam: float, ndim: int, settings: Settings, level: int, dtype: Any) -> list[Array]:
    """For each pass, the kernel's row for each level above ``level``."""
    largest = float(np.finfo(dtype).max)
    passes = []
    for rows in PASSES[ndim]:
        table = []
        for k, row in list(enumerate(rows, start=1))[level : settings.depth]:
            weight = 1.0 if isinstance(settings.weights, str) else settings.weights[k - 1]
            tau = lam * weight / 2.0 ** (ndim * (k / 2 - 1))  # for sums over a cell's corners
            table.append((min(max(1 / tau, 1 / largest), largest) if tau else largest, *row))
        if table:
            passes.append(np.array(table, dtype))
    return passes
