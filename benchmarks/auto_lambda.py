"""How many decibels the automatic λ loses against the best λ: the mean, and in brackets the worst.

    python benchmarks/auto_lambda.py --scans DIR

The cases are those of ``quality.py``.
"""

from __future__ import annotations

import tempfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
from harness import heading, row
from quality import ct_cases
from quality_cases import METHODS, SETTINGS, Case, parser

import haartv

RATIOS = (4, 10, 30)
Trial = tuple[Case, haartv.Volume]


def losses(case: Case, volume: haartv.Volume) -> list[float]:
    found = []
    for name, settings in SETTINGS.items():
        method, suggested = METHODS[name], volume.suggest_lambda(**settings)
        best = case.best_psnr(method, suggested or case.sigma)
        found.append(max(best - case.psnr(method(case.noisy, suggested)), 0.0))
    return found


def stored(chosen: list[Case], ratio: float, folder: Path) -> Iterator[Trial]:
    """The ratio is that of 16-bit voxels."""
    for case in chosen:
        volume = haartv.compress(case.noisy, folder / "s.haartv", ratio=2 * ratio, overwrite=True)
        yield replace(case, noisy=volume.read()), volume


def groups(scans: Path | None, folder: Path) -> Iterator[tuple[str, Iterator[Trial]]]:
    cases = list(ct_cases(scans))
    yield "scans", ((case, haartv.wrap(case.noisy)) for case in cases)
    chosen = [case for case in cases if case.noise in ("sharp filter", "soft filter")]
    for ratio in RATIOS:
        yield f"lossy stores, {ratio}:1", stored(chosen, ratio, folder)


def main() -> None:
    scans = parser(__doc__).parse_args().scans
    heading("pictures", "cases", *SETTINGS)
    with tempfile.TemporaryDirectory() as folder:
        for name, trials in groups(scans, Path(folder)):
            table = np.array([losses(*trial) for trial in trials])
            row(name, len(table), *(f"{lost.mean():.2f} ({lost.max():.2f})" for lost in table.T))


if __name__ == "__main__":
    main()
