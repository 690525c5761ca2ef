"""The passes of ``method="smooth"``, with the constants from ``benchmarks/quality_tune.py``."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from haartv.settings import Settings


class Pass(NamedTuple):
    """One round of undecimated shrinkage, with a row for each level, finest first.

    Take a detail d with m wavelet factors, in a cell with gradient g, both orthonormal. With
    e = (row[m - 1] ‖g‖² + row[ndim + m - 1] d²) / λ², the share 1 / (1 + e²) of d counts as
    noise, and ``boost`` times that is taken away.
    """

    boost: float
    rows: Sequence[Sequence[float]]


class Recipe(NamedTuple):
    """Passes over the level-1 block means, then passes over the corrected voxels."""

    coarse: Sequence[Pass]
    fine: Sequence[Pass]


RECIPES = {
    2: Recipe(
        coarse=(
            Pass(1.5, ((2.09, 2.23, 0.51, 0.94), (4.32, 1.04, 1.57, 0.78), (2.3, 0.77, 0.7, 0.2))),
            Pass(1.1, ((14.2, 11.3, 4.07, 3.79),)),
        ),
        fine=(
            Pass(1.04, ((0.43, 0.02, 0.19, 0.42), (1.25, 0.31, 0.77, 3.23))),
            Pass(1.5, ((65.5, 1.47, 2.54, 44.7),)),
            Pass(1.4, ((5.23, 0.21, 2.24, 2.76),)),
        ),
    ),
    3: Recipe(
        coarse=(
            Pass(1.5, ((3.87, 0.05, 0.57, 0.97, 14.9, 1.37), (1.1, 0.13, 0.14, 0.6, 3.73, 0.73))),
        ),
        fine=(
            Pass(1.5, ((2.7, 0.08, 1.19, 0.31, 5.1, 1.17),)),
            Pass(1.5, ((90.0, 0.11, 7.19, 2.32, 34.3, 4.25),)),
            Pass(1.25, ((15.6, 0.4, 2.84, 2.17, 14.5, 4.07),)),
        ),
    ),
}


def recipe(ndim: int, settings: Settings, level: int) -> Recipe:
    """The passes that ``settings`` leave for the picture at ``level``."""
    coarse, fine = RECIPES[ndim]
    if level == 0:
        return Recipe(_levels(coarse, 0, settings.depth - 1), _levels(fine, 0, settings.depth))
    # The boost makes up for what is lost on the way to the voxels; a preview loses nothing.
    passes = _levels(coarse, level - 1, settings.depth - 1)
    return Recipe((), [Pass(1.0, rows) for _, rows in passes])


def reach(passes: Sequence[Pass]) -> int:
    """How far from a voxel the voxels that decide it lie."""
    return sum(2 ** len(rows) - 1 for _, rows in passes)


def threshold(lam: float, level: int, ndim: int, settings: Settings) -> float:
    """What stands for λ at ``level``, for the kernels' signed sums over a cell's corners."""
    weight = 1.0 if isinstance(settings.weights, str) else settings.weights[level - 1]
    return float(lam * weight / 2.0 ** (ndim * (level / 2 - 1)))


def _levels(passes: Sequence[Pass], start: int, stop: int) -> list[Pass]:
    return [Pass(boost, rows[start:stop]) for boost, rows in passes if rows[start:stop]]
