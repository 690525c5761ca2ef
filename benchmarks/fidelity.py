"""What denoising does to the things that people measure: means, edges, cracks and pores.

    python benchmarks/fidelity.py

A solid cylinder with flaws gets CT noise. Each figure is the mean over several noises, so it shows
the method's bias and not the noise that is left.
"""

from __future__ import annotations

import numpy as np
from harness import heading, row
from quality_cases import METHODS, Case

import haartv
from haartv.phantom import scanner_noise

SHAPE, RADIUS, CONTRAST = (48, 112, 112), 46.3, 1000.0
NOISES, SEEDS = (50.0, 150.0), 4
CRACK_OPENINGS, PORE_WIDTHS = (0.5, 1.0), (2.0, 3.0, 5.0)  # in voxels
Z, Y, X = (axis - (n - 1) / 2 for axis, n in zip(np.indices(SHAPE), SHAPE, strict=True))
FROM_AXIS = np.hypot(Y, X)


def flaws() -> dict[str, np.ndarray]:
    """For each kind of flaw, the share of each voxel that it takes away."""
    found, rng = {}, np.random.default_rng(0)
    for opening, at in zip(CRACK_OPENINGS, (-32, -20), strict=True):
        across = np.abs(0.97 * (Y - at) + 0.2 * X + 0.14 * Z)
        inside = (np.abs(X) < 14) & (np.abs(Z) < 14)
        found[f"crack of {opening:g}"] = opening * np.clip(1 - across, 0, 1) * inside
    for width, y in zip(PORE_WIDTHS, (8, 18, 30), strict=True):
        places = [(z, y, x) for z in (-14, 0, 14) for x in (-18, -6, 6, 18)]
        centres = np.add(places, rng.random((len(places), 3)))
        nearest = np.min([np.hypot(np.hypot(Z - a, Y - b), X - c) for a, b, c in centres], axis=0)
        found[f"pore of {width:g}"] = np.clip(width / 2 + 0.5 - nearest, 0, 1)
    return found


def edge_radius(picture: np.ndarray) -> float:
    """Where the mean profile across the cylinder's wall crosses half of the contrast."""
    near = np.abs(FROM_AXIS - RADIUS) < 0.4
    slope, offset = np.polyfit(FROM_AXIS[near], picture[near], 1)
    return float((CONTRAST / 2 - offset) / slope)


def main() -> None:
    holes = flaws()
    truth = CONTRAST * (np.clip(RADIUS + 0.5 - FROM_AXIS, 0, 1) - sum(holes.values()))
    flat = (np.abs(Y + 4) < 5) & (FROM_AXIS < RADIUS - 8)
    heading("noise", "method", "flat mean", "edge, voxels", *holes)
    for sigma in NOISES:
        scans = [np.float32(truth + scanner_noise(truth, sigma, seed=n)) for n in range(SEEDS)]
        case = Case("cylinder", "CT", sigma / truth.std(), truth, scans[0])
        chosen = {name: case.best(METHODS[name], sigma) for name in ("Gaussian blur", "Chambolle")}
        for name in ("smooth", "adaptive"):
            chosen[name] = haartv.suggest_lambda(scans[0], method=name)
        for name, parameter in chosen.items():
            mean = np.mean([METHODS[name](scan, parameter) for scan in scans], axis=0)
            drift = (mean - np.mean(scans, axis=0))[flat].mean() / CONTRAST
            shift = edge_radius(mean) - edge_radius(truth)
            kept = [
                ((1 - mean / CONTRAST) * hole).sum() / (hole**2).sum() for hole in holes.values()
            ]
            cells = (f"{100 * share:.0f} %" for share in kept)
            row(
                f"{100 * sigma / CONTRAST:.0f} %",
                name,
                f"{100 * drift:+.3f} %",
                f"{shift:+.3f}",
                *cells,
            )


if __name__ == "__main__":
    main()
