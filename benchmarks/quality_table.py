"""PSNR, SSIM and time of every method and its rivals, each at the parameter with the best PSNR.

    python benchmarks/quality_table.py [--scans DIR]

"Flaws" is the share of the contrast of the phantom's cracks and pores that is kept.
"""

from __future__ import annotations

from functools import partial

import numpy as np
from harness import duration, heading, race, row
from quality_cases import METHODS, Case, cases, parser
from scipy import ndimage
from skimage.metrics import structural_similarity

from haartv.phantom import piston

SHAPE, NOISE = (96, 112, 112), 1000.0
SCAN_STRENGTH = 0.3


def ssim(case: Case, picture: np.ndarray) -> float:
    return structural_similarity(case.truth, picture, data_range=float(np.ptp(case.truth)))


def flaw_depths(truth: np.ndarray) -> np.ndarray:
    """How much darker than the metal the voxels of small, enclosed flaws are; 0 elsewhere."""
    metal = np.median(truth[truth > truth.max() / 5])
    enclosed = ndimage.binary_erosion(ndimage.grey_closing(truth, 5) == metal, iterations=2)
    return np.where(enclosed, metal - truth, 0)


def flaws_kept(case: Case, picture: np.ndarray) -> float:
    depths = flaw_depths(case.truth)
    return 1 - float((depths * (picture - case.truth)).sum() / np.square(depths).sum())


def main() -> None:
    scans = parser(__doc__).parse_args().scans
    truth, noisy = (piston(SHAPE, noise).astype(np.float32) for noise in (0, NOISE))
    phantom = Case("piston", "its own", NOISE / truth.std(), truth, noisy)
    real = [c for c in cases(3, scans) if c.kind == "cleaned scans" and c.strength == SCAN_STRENGTH]
    heading("method", "PSNR, dB", "SSIM", "flaws", "time", *["scans: PSNR", "SSIM"] * bool(real))
    for name, method in {"none": lambda image, _: image, **METHODS}.items():
        run = partial(method, noisy, phantom.best(method, NOISE))
        result, (seconds,) = run(), race(run, rounds=3)
        cells = [f"{phantom.psnr(result):.1f}", f"{ssim(phantom, result):.3f}"]
        cells += [f"{flaws_kept(phantom, result):.0%}", duration(seconds) * (name != "none")]
        if results := [(c, method(c.noisy, c.best(method, c.sigma))) for c in real]:
            cells.append(f"{np.mean([c.psnr(picture) for c, picture in results]):.1f}")
            cells.append(f"{np.mean([ssim(c, picture) for c, picture in results]):.3f}")
        row(name, *cells)


if __name__ == "__main__":
    main()
