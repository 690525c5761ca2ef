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
            Pass(
                1.57,
                ((3.09, 1.02, 0.445, 4.59), (0.897, 1.64, 0.95, 2.1), (0.846, 0.905, 0.134, 0.544)),
            ),
            Pass(1.40, ((19.6, 13.1, 3.7, 9.22),)),
        ),
        fine=(
            Pass(1.04, ((0.617, 0.011, 0.0241, 0.513), (3.87, 0.0658, 0.833, 10.7))),
            Pass(1.56, ((28.0, 1.17, 2.26, 150.0),)),
            Pass(1.22, ((15.2, 0.0685, 0.459, 9.02),)),
        ),
    ),
    3: Recipe(
        coarse=(
            Pass(
                1.56,
                ((17.0, 0.0184, 2.05, 0.657, 9.8, 2.29), (1.17, 0.0113, 0.0873, 0.54, 2.68, 3.07)),
            ),
        ),
        fine=(
            Pass(1.27, ((4.12, 0.0249, 3.96, 0.127, 9.77, 0.819),)),
            Pass(1.58, ((59.6, 0.0335, 14.4, 1.2, 60.7, 4.15),)),
            Pass(1.55, ((102.0, 0.0881, 6.07, 1.97, 62.1, 4.21),)),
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
