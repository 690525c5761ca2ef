"""The passes of ``method="smooth"``, with the constants from ``benchmarks/quality_tune.py``."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from haartv.settings import Settings


class Pass(NamedTuple):
    """One round of undecimated shrinkage, with a row for each level, finest first.

    In a cell, let G and M be the sums of the squares of the orthonormal gradient and mixed details,
    over λ². With a row (a, b, c, d), the share 1 / (1 + (aG + bM)²) of the gradient counts as
    noise, and 1 / (1 + (cG + dM)²) of the mixed details. ``boost`` times that is taken away.

    In 3D a pass has one level, and takes only the cells whose z + y + x is even, or odd, by turns.
    """

    boost: float
    rows: Sequence[Sequence[float]]


class Schedule(NamedTuple):
    """Passes over the level-1 block means, then passes over the corrected voxels."""

    coarse: Sequence[Pass]
    fine: Sequence[Pass]


SCHEDULES = {
    2: Schedule(
        coarse=(
            Pass(
                1.59,
                (
                    (5.34, 0.122, 0.466, 10.9),
                    (2.07, 0.0645, 1.32, 1.64),
                    (0.711, 0.003, 0.83, 1.31),
                ),
            ),
            Pass(1.53, ((14.6, 1.11, 13.3, 20.0),)),
        ),
        fine=(
            Pass(1.02, ((0.606, 0.0404, 0.0103, 0.764), (3.76, 0.0536, 0.0197, 6.83))),
            Pass(1.58, ((73.6, 1.72, 1.16, 232.0),)),
            Pass(1.33, ((21.1, 0.737, 0.0459, 17.1),)),
        ),
    ),
    3: Schedule(
        coarse=(
            Pass(1.53, ((3.04, 0.00925, 0.00104, 1.98),)),
            Pass(1.57, ((2.88, 0.00769, 0.00119, 2.87),)),
            Pass(1.54, ((3.89, 0.0229, 0.00287, 8.06),)),
        ),
        fine=(
            Pass(1.09, ((0.775, 0.0532, 0.0112, 0.543),)),
            Pass(1.59, ((7.44, 0.0137, 0.00183, 4.77),)),
            Pass(1.52, ((35.3, 0.0706, 0.00206, 18.1),)),
        ),
    ),
}


def schedule(ndim: int, settings: Settings, level: int) -> Schedule:
    """The passes that ``settings`` leave for the picture at ``level``."""
    coarse, fine = SCHEDULES[ndim]
    if level == 0:
        return Schedule(_levels(coarse, 0, settings.depth - 1), _levels(fine, 0, settings.depth))
    # The boost makes up for what is lost on the way to the voxels; a preview loses nothing.
    passes = _levels(coarse, level - 1, settings.depth - 1)
    return Schedule((), [Pass(1.0, rows) for _, rows in passes])


def reach(passes: Sequence[Pass]) -> int:
    """How far from a voxel the voxels that decide it lie."""
    return sum(2 ** len(rows) - 1 for _, rows in passes)


def level_lambda(lam: float, level: int, ndim: int, settings: Settings) -> float:
    """What stands for λ at ``level``, for the kernels' signed sums over a cell's corners."""
    weight = 1.0 if isinstance(settings.weights, str) else settings.weights[level - 1]
    return float(lam * weight / 2.0 ** (ndim * (level / 2 - 1)))


def _levels(passes: Sequence[Pass], start: int, stop: int) -> list[Pass]:
    return [Pass(boost, rows[start:stop]) for boost, rows in passes if rows[start:stop]]
