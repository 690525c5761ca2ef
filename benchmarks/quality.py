"""How far each method lowers the mean squared error of CT noise, in decibels.

    python benchmarks/quality.py --scans DIR

The peers run at their best parameter, which takes the truth to find. Our methods run at their
automatic λ. No constant or weight of the adaptive method or of Auto was fitted to these subjects.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from harness import heading, row
from quality_cases import METHODS, SETTINGS, SIDE, Case, parser, subjects, textures
from scipy import ndimage

import haartv
from haartv.phantom import scanner_noise

PEERS = ("Gaussian blur", "non-local means", "Chambolle")
OURS = ("vector, sparsify", "smooth", "adaptive")
SUBJECTS = ("pores", "blocks", "windings", "grains", "sand (cleaned)")
STRENGTH = 0.4  # the noise's standard deviation, as a share of the truth's
NOISES = {  # the strength, and the settings of the simulated scanner
    "sharp filter": (STRENGTH, {"optical_depth": 1.5, "blur": 0, "window": "ramp"}),
    "soft filter": (STRENGTH, {"optical_depth": 1.5, "blur": 0.8, "window": "hann"}),
    "streaks": (STRENGTH, {"optical_depth": 7}),
    "weak noise": (STRENGTH / 8, {}),
}
THICKNESS = 3


def scanned(subject: str, kind: str, truth: np.ndarray, strength: float, **scanner: object) -> Case:
    truth = truth.astype(np.float32)
    noise = scanner_noise(truth, strength * float(truth.std()), seed=len(subject), **scanner)
    return Case(subject, kind, strength, truth, truth + noise)


def in_clipped_air(subject: str, truth: np.ndarray) -> Case:
    """A cylinder of the material, in air that is clipped at its mean, with padded corners."""
    side = truth.shape[-1]
    radius = np.hypot(*(np.indices(truth.shape)[-2:] - (side - 1) / 2))
    solid = (truth - truth.min() + np.ptp(truth) / 2) * np.clip(0.4 * side - radius, 0, 1)
    case = scanned(subject, "clipped air, padded corners", solid, STRENGTH / 2)
    padded = (np.where(radius > side / 2, -np.ptp(solid), p.clip(0)) for p in (solid, case.noisy))
    return Case(subject, case.noise, case.strength, *map(np.float32, padded))


def ct_cases(scans: Path | None) -> Iterator[Case]:
    volumes, images = ({**dict(subjects(n, scans)), **textures(n)} for n in (3, 2))
    for subject in filter(volumes.__contains__, SUBJECTS):
        truth = volumes[subject]
        for kind, (strength, scanner) in NOISES.items():
            yield scanned(subject, kind, truth, strength, **scanner)
        yield in_clipped_air(subject, truth)
        thick = ndimage.uniform_filter1d(truth, THICKNESS, axis=0)[1 : SIDE[3] : THICKNESS]
        yield scanned(subject, "thick slices", thick, STRENGTH)
        yield scanned(subject, "one image (2D)", images[subject], STRENGTH)


def gains(case: Case) -> list[float]:
    best = [case.best_psnr(METHODS[name], case.sigma) for name in PEERS]
    for name in OURS:
        lam = haartv.suggest_lambda(case.noisy, **SETTINGS[name])
        best.append(case.psnr(METHODS[name](case.noisy, lam)))
    return [psnr - case.psnr(case.noisy) for psnr in best]


def main() -> None:
    by_noise, by_subject, everything = defaultdict(list), defaultdict(list), []
    for case in ct_cases(parser(__doc__).parse_args().scans):
        everything.append(found := gains(case))
        by_noise[case.noise].append(found)
        by_subject[case.subject].append(found)
    heading("cases", *PEERS, *OURS)
    for name, table in {**by_noise, **by_subject, f"all {len(everything)}": everything}.items():
        means = np.mean(table, axis=0)
        row(name, *(f"**{m:.1f}**" if m == means.max() else f"{m:.1f}" for m in means))


if __name__ == "__main__":
    main()
