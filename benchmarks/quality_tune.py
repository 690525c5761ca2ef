"""Fit the constants of the smooth method, and print them for ``haar/smooth_rules.py``.

    python benchmarks/quality_tune.py 3 --scans DIR

Only the subjects in ``quality_cases.TUNED_ON`` are used. Each case has its own λ, which is fitted
along with the constants, by Gauss-Newton steps on the logarithm of the error.
"""

from __future__ import annotations

import argparse
from pathlib import Path

import numpy as np
from quality_cases import Case, cases
from skimage.restoration import denoise_tv_chambolle

import haartv
from haartv.haar.smooth_rules import RECIPES, Pass, Recipe

MOST_BOOST = 1.6  # with more, a λ that is too high turns noise over instead of removing it
NUDGE = 0.02
PULL = 1e-4  # towards the starting constants, for those that matter little


def numbers_of(recipe: Recipe) -> np.ndarray:
    passes = (*recipe.coarse, *recipe.fine)
    return np.log(np.concatenate([[b / (MOST_BOOST - b), *np.ravel(rows)] for b, rows in passes]))


def recipe_of(numbers: np.ndarray, like: Recipe) -> Recipe:
    values = iter(np.exp(numbers).tolist())

    def filled(old: Pass) -> Pass:
        boost = MOST_BOOST / (1 + 1 / next(values))
        return Pass(boost, [[next(values) for _ in row] for row in old.rows])

    return Recipe(*([filled(old) for old in passes] for passes in like))


def smooth(image: np.ndarray, lam: float) -> np.ndarray:
    return haartv.denoise(image, lam, method="smooth")


def fit(ndim: int, tuned: list[Case], rounds: int) -> Recipe:
    like = RECIPES[ndim]
    start = numbers_of(like)
    count = len(start)
    rivals = [
        case.psnr(denoise_tv_chambolle(case.noisy, case.best(denoise_tv_chambolle, case.sigma)))
        for case in tuned
    ]
    unknowns = np.concatenate([start, [np.log(c.best(smooth, 2 * c.sigma)) for c in tuned]])

    def result(case: Case, numbers: np.ndarray) -> np.ndarray:
        RECIPES[ndim] = recipe_of(numbers[:-1], like)
        return smooth(case.noisy, np.exp(numbers[-1]))

    for _ in range(rounds):
        pull = np.pad(np.full(count, PULL * len(tuned)), (0, len(tuned)))
        curvature = np.diag(pull + 1e-3)
        slope = pull * (unknowns - np.pad(start, (0, len(tuned))))
        leads = []
        for index, (case, rival) in enumerate(zip(tuned, rivals, strict=True)):
            own = [*range(count), count + index]
            now = result(case, unknowns[own])
            nudged = unknowns[own] + NUDGE * np.eye(count + 1)
            jacobian = np.array([(result(case, n) - now).ravel() / NUDGE for n in nudged])
            error = (now - case.truth).ravel()
            leads.append(case.psnr(now) - rival)
            weight = (0.5 + 2.5 / (1 + np.exp(2 * leads[-1]))) / (error @ error)  # mind the losers
            curvature[np.ix_(own, own)] += weight * (jacobian @ jacobian.T)
            slope[own] += weight * (jacobian @ error)
        print(f"against Chambolle: mean {np.mean(leads):+.2f} dB, worst {min(leads):+.2f} dB")
        unknowns -= np.clip(np.linalg.solve(curvature, slope), -1, 1)
    return recipe_of(unknowns[:count], like)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("ndim", type=int, choices=(2, 3))
    parser.add_argument("--scans", type=Path, help="a folder of real scans")
    parser.add_argument("--rounds", type=int, default=8)
    arguments = parser.parse_args()
    tuned = [case for case in cases(arguments.ndim, arguments.scans) if case.group == "tuned on"]
    for name, passes in fit(arguments.ndim, tuned, arguments.rounds)._asdict().items():
        print(f"{name}=(")
        for boost, rows in passes:
            rounded = tuple(tuple(float(f"{value:.3g}") for value in row) for row in rows)
            print(f"    Pass({boost:.2f}, {rounded}),")
        print("),")


if __name__ == "__main__":
    main()
