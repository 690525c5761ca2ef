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
from quality_cases import METHODS, SETTINGS
from scans import Tiled

import haartv
from haartv.phantom import piston

NOISE = 1000.0
HUGE = (8192, 8192, 8192)
FILTERS = ("smooth", "adaptive")


def against_chambolle() -> None:
    heading("phantom", "Chambolle's defaults", "threads", *FILTERS)
    for shape in ((128, 128, 128), (1, 1024, 1024)):
        noisy = piston(shape, NOISE, ct_noise=True).squeeze()
        noisy = np.float32(noisy / noisy.max())
        works = [
            partial(METHODS[m], noisy, haartv.suggest_lambda(noisy, method=m)) for m in FILTERS
        ]
        for threads in (1, "auto"):
            used = haartv.configure(threads=threads).threads
            theirs, *ours = race(partial(METHODS["Chambolle"], noisy), *works, rounds=3)
            faster = (f"{duration(seconds)}, {theirs / seconds:.1f}× as fast" for seconds in ours)
            row("×".join(map(str, noisy.shape)), duration(theirs), used, *faster)


def slider(folder: Path) -> None:
    heading("a new λ on a 1024² slice of a store, across", *FILTERS)
    for axis, name in enumerate("zyx"):
        volume = haartv.compress(piston(np.roll((96, 1024, 1024), axis)), folder / name)
        roi, lams = (*(slice(None),) * axis, 48), itertools.count(1000)

        def read(method: str, volume=volume, roi=roi, lams=lams) -> None:
            volume.read(roi, lam=next(lams), method=method)

        row(name, *map(duration, race(*(partial(read, m) for m in FILTERS), rounds=3)))


def automatic(folder: Path) -> None:
    heading("automatic λ for", *SETTINGS)
    store = haartv.compress(Tiled((512, 1024, 1024)), folder / "s.haartv", ratio=10)
    volumes = {"a lazy array of 8192³": haartv.wrap(Tiled(HUGE)), "a store of 1 GB": store}
    for name, volume in volumes.items():
        works = (partial(volume.suggest_lambda, **settings) for settings in SETTINGS.values())
        row(name, *map(duration, race(*works, rounds=2, prepare=volume.close)))


if __name__ == "__main__":
    against_chambolle()
    with tempfile.TemporaryDirectory() as temporary:
        slider(Path(temporary))
        automatic(Path(temporary))
