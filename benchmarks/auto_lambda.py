"""How much PSNR the automatic λ loses against the best λ: the mean, and in brackets the worst.

    python benchmarks/auto_lambda.py --scans DIR

A scan's own noise is not truth, so only phantoms and cleaned scans are scored.
"""

from __future__ import annotations

import tempfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
from harness import heading, row
from quality_cases import METHODS, SETTINGS, SIDE, Case, cases, noisy_cases, parser, unit_noise

import haartv

RATIOS = (4, 10, 16, 30, 80)
Trial = tuple[Case, haartv.Volume]


def losses(case: Case, volume: haartv.Volume) -> list[float]:
    found = []
    for name, settings in SETTINGS.items():
        method, suggested = METHODS[name], volume.suggest_lambda(**settings)
        best = case.best_psnr(method, suggested or case.sigma)
        found.append(max(best - case.psnr(method(case.noisy, suggested)), 0.0))
    return found


def textures(ndim: int) -> Iterator[Case]:
    """Pictures with no flat block in them."""
    shape = (SIDE[ndim],) * ndim
    y, x = np.indices(shape)[-2:]
    yield from noisy_cases("windings", np.tanh(2 * np.sin(np.hypot(y + 9, x + 20))))
    yield from noisy_cases("grains", np.tanh(3 * unit_noise(shape, (2,) * ndim, seed=3)))


def clipped(case: Case) -> Case:
    """A third of the voxels is cut off at 0, and a corner is masked."""
    inside = np.hypot(*np.indices(case.truth.shape)[-2:]) > case.truth.shape[-1] / 2
    floor = np.quantile(case.noisy, 1 / 3)
    noisy, truth = (np.maximum(picture - floor, 0) * inside for picture in (case.noisy, case.truth))
    return replace(case, noisy=noisy, truth=truth)


def stored(chosen: list[Case], ratio: float, folder: Path) -> Iterator[Trial]:
    """The ratio is that of 16-bit voxels."""
    for case in chosen:
        volume = haartv.compress(case.noisy, folder / "s.haartv", ratio=2 * ratio, overwrite=True)
        yield replace(case, noisy=volume.read()), volume


def groups(scans: Path | None, folder: Path) -> Iterator[tuple[str, Iterator[Trial]]]:
    def wrapped(chosen: list[Case]) -> Iterator[Trial]:
        return ((case, haartv.wrap(case.noisy)) for case in chosen)

    plain = {n: [c for c in cases(n, scans) if c.kind != "scans as they are"] for n in (3, 2)}
    middling = [case for case in plain[3] if case.strength == 0.3]
    for ndim in (3, 2):
        yield f"{ndim}D", wrapped(plain[ndim])
    yield "structure everywhere", wrapped([*textures(3), *textures(2)])
    yield "clipped and masked", wrapped([clipped(case) for case in middling])
    for ratio in RATIOS:
        yield f"lossy store, {ratio}:1", stored(middling, ratio, folder)


def main() -> None:
    scans = parser(__doc__).parse_args().scans
    heading("pictures", "cases", *SETTINGS)
    with tempfile.TemporaryDirectory() as folder:
        for name, trials in groups(scans, Path(folder)):
            table = np.array([losses(*trial) for trial in trials])
            row(name, len(table), *(f"{lost.mean():.2f} ({lost.max():.2f})" for lost in table.T))


if __name__ == "__main__":
    main()
