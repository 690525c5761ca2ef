"""The speed of the smooth and adaptive methods beside Chambolle's solver, and of Auto.

    python benchmarks/quality_speed.py

The solver runs on one core, so each of our methods is timed on one thread too.
"""

from __future__ import annotations

import itertools
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
from harness import duration, heading, race, row
from quality_cases import METHODS, SETTINGS, Case
from scans import Tiled

import haartv
from haartv.phantom import piston

NOISE = 1000.0
HUGE = (8192, 8192, 8192)
smooth, chambolle = METHODS["smooth"], METHODS["Chambolle"]


def against_chambolle() -> None:
    heading("phantom", "smooth", "Chambolle, defaults", "at its best weight")
    for shape in ((128, 128, 128), (1, 1024, 1024)):
        truth, noisy = (piston(shape, noise).squeeze() for noise in (0, NOISE))
        truth, noisy = (np.float32(picture / noisy.max()) for picture in (truth, noisy))
        sigma = float(np.std(noisy - truth))
        case = Case("piston", "its own", sigma / truth.std(), truth, noisy)
        ours, *theirs = race(
            partial(smooth, noisy, case.best(smooth, 2 * sigma)),
            partial(chambolle, noisy),
            partial(chambolle, noisy, case.best(chambolle, sigma)),
            rounds=3,
        )
        slower = (f"{duration(seconds)}, {seconds / ours:.0f}×" for seconds in theirs)
        row(" × ".join(map(str, noisy.shape)), duration(ours), *slower)


def slider() -> None:
    heading("1024² slice of a volume, across", "new λ a second")
    for axis, name in enumerate("zyx"):
        volume = haartv.wrap(piston(np.roll((32, 1024, 1024), axis)))
        roi, lams = (*(slice(None),) * axis, 16), itertools.count(1000)
        read = partial(volume.read, roi, method="smooth")
        (seconds,) = race(lambda read=read, lams=lams: read(lam=next(lams)), rounds=30)
        row(name, f"{1 / seconds:.0f}")


def automatic() -> None:
    heading("automatic λ for", *SETTINGS)
    with tempfile.TemporaryDirectory() as folder:
        store = haartv.compress(Tiled((512, 1024, 1024)), Path(folder, "s.haartv"), ratio=10)
        volumes = {"a lazy array of 8192³": haartv.wrap(Tiled(HUGE)), "a store of 1 GB": store}
        for name, volume in volumes.items():
            works = (partial(volume.suggest_lambda, **settings) for settings in SETTINGS.values())
            row(name, *map(duration, race(*works, rounds=2, prepare=volume.close)))


if __name__ == "__main__":
    against_chambolle()
    slider()
    automatic()
