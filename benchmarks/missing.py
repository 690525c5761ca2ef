"""What missing voxels cost: NaN outside the field of view of a float32 scan, against 0 there."""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np
from harness import duration, heading, race, row, sized

import haartv
from haartv import phantom

SHAPE = sized((128, 384, 384), (72, 64, 64))
LAM = 2000


def works(image: np.ndarray, path: Path) -> dict:
    store = haartv.compress(image, path)
    return {
        "`denoise`, vector": partial(haartv.denoise, image, LAM),
        "`denoise`, smooth": partial(haartv.denoise, image, LAM, method="smooth"),
        "`compress`": partial(haartv.compress, image, f"{path}-again", overwrite=True),
        "an uncached slice": lambda: haartv.open(path).read(64, lam=LAM),
        "a new λ": partial(store.read, 64, lam=LAM),
    }


def main() -> None:
    scan = phantom.piston(SHAPE).astype(np.float32)
    y, x = np.indices(SHAPE[1:]) - SHAPE[1] // 2
    outside = np.hypot(y, x) > SHAPE[1] // 2
    heading("work", "with 0", "with NaN", "ratio")
    with tempfile.TemporaryDirectory() as folder:
        plain = works(np.where(outside, 0, scan), Path(folder, "plain"))
        holed = works(np.where(outside, np.nan, scan), Path(folder, "holed"))
        for name in plain:
            without, with_gaps = race(plain[name], holed[name], rounds=3)
            row(name, duration(without), duration(with_gaps), f"{with_gaps / without:.1f}×")


if __name__ == "__main__":
    main()
