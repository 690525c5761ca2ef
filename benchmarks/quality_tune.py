"""Fit the constants of the smooth method, and print them for ``haar/smooth_rules.py``.

    python benchmarks/quality_tune.py 3 --scans DIR

Only the subjects in ``quality_cases.TUNED_ON`` are used. Each case runs at its best λ, and the
constants take Gauss-Newton steps on the logarithm of the error.
"""

from __future__ import annotations

import numpy as np
from quality_cases import METHODS, Case, cases, parser

from haartv.haar.smooth.rules import SCHEDULES, Pass, Schedule

smooth = METHODS["smooth"]

MOST_BOOST = 1.6  # with more, a λ that is too high turns noise over instead of removing it
NUDGE = 0.02
STRIDE = 0.5  # whole steps overshoot, since the error is far from zero
DAMPING = 0.01


def numbers_of(schedule: Schedule) -> np.ndarray:
    passes = (*schedule.coarse, *schedule.fine)
    return np.log(np.concatenate([[b / (MOST_BOOST - b), *np.ravel(rows)] for b, rows in passes]))


def schedule_of(numbers: np.ndarray, like: Schedule) -> Schedule:
    values = iter(np.exp(numbers).tolist())

    def filled(old: Pass) -> Pass:
        boost = MOST_BOOST / (1 + 1 / next(values))
        return Pass(boost, [[next(values) for _ in row] for row in old.rows])

    return Schedule(*([filled(old) for old in passes] for passes in like))


def fit(ndim: int, tuned: list[Case], rounds: int) -> Schedule:
    like = SCHEDULES[ndim]
    numbers = numbers_of(like)
    rivals = [case.best_psnr(METHODS["Chambolle"], case.sigma / 2) for case in tuned]

    def result(case: Case, lam: float, numbers: np.ndarray) -> np.ndarray:
        SCHEDULES[ndim] = schedule_of(numbers, like)
        return smooth(case.noisy, lam).ravel()

    for _ in range(rounds):
        curvature, slope, leads = DAMPING * np.eye(len(numbers)), np.zeros(len(numbers)), []
        for case, rival in zip(tuned, rivals, strict=True):
            SCHEDULES[ndim] = schedule_of(numbers, like)
            lam = case.best(smooth, 2 * case.sigma)
            now = result(case, lam, numbers)
            by_lam = result(case, lam * np.exp(NUDGE), numbers) - now
            nudged = numbers + NUDGE * np.eye(len(numbers))
            jacobian = np.array([result(case, lam, n) - now for n in nudged]) / NUDGE
            jacobian -= np.outer(jacobian @ by_lam, by_lam) / (by_lam @ by_lam)  # λ will follow
            error = now - case.truth.ravel()
            leads.append(case.psnr(now.reshape(case.truth.shape)) - rival)
            weight = (0.4 + min(np.exp(-3.5 * leads[-1]), 12)) / (error @ error)  # mind the losers
            curvature += weight * (jacobian @ jacobian.T)
            slope += weight * (jacobian @ error)
        print(f"against Chambolle: mean {np.mean(leads):+.2f} dB, worst {min(leads):+.2f} dB")
        step = np.linalg.solve(curvature, slope)
        numbers -= STRIDE * step / max(1, np.abs(step).max())
    return schedule_of(numbers, like)


def main() -> None:
    flags = parser(__doc__)
    flags.add_argument("ndim", type=int, choices=(2, 3))
    flags.add_argument("--rounds", type=int, default=8)
    arguments = flags.parse_args()
    tuned = [case for case in cases(arguments.ndim, arguments.scans) if case.group == "tuned on"]
    for name, passes in fit(arguments.ndim, tuned, arguments.rounds)._asdict().items():
        print(f"{name}=(")
        for boost, rows in passes:
            rounded = tuple(tuple(float(f"{value:.3g}") for value in row) for row in rows)
            print(f"    Pass({boost:.2f}, {rounded}),")
        print("),")


if __name__ == "__main__":
    main()
