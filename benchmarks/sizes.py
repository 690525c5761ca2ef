"""Size and error beside other codecs.

python benchmarks/sizes.py [FOLDER OF SCANS]

Without a folder it takes the phantom. Each lossy peer codes the whole scan as one stream, with no
random access, and its setting is searched until it reaches the ratio.
"""

from __future__ import annotations

import math
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

import imagecodecs
import numpy as np
import peers
from harness import heading, row, size_on_disk
from scans import real_scans

import haartv
from haartv import phantom

RATIOS = (10, 32)
Coded = tuple[int, Callable[[], np.ndarray]]  # the size, and how to decode


def zfp(image: np.ndarray, strength: float) -> Coded:
    # Its tolerance counts in powers of two, so scaling the values gives the steps between.
    data = imagecodecs.zfp_encode(image.astype("f4") / strength, mode="accuracy", level=1.0)
    return len(data), lambda: imagecodecs.zfp_decode(data) * strength


def sz3(image: np.ndarray, strength: float) -> Coded:
    data = imagecodecs.sz3_encode(image.astype("f4"), mode="abs", abs=strength)
    return len(data), lambda: imagecodecs.sz3_decode(data, image.shape, "f4")


def sperr(image: np.ndarray, ratio: float) -> Coded:
    data = imagecodecs.sperr_encode(image.astype("f4"), 8 * image.itemsize / ratio, "bpp")
    return len(data), lambda: imagecodecs.sperr_decode(data)


def jpeg2000(image: np.ndarray, strength: float) -> Coded:
    level = 20 * math.log10(np.iinfo(image.dtype).max / strength)
    options = {"level": level, "codecformat": "j2k", "reversible": False}
    planes = [imagecodecs.jpeg2k_encode(plane, **options) for plane in image]
    return sum(map(len, planes)), lambda: np.stack(list(map(imagecodecs.jpeg2k_decode, planes)))


def psnr(image: np.ndarray, decoded: np.ndarray) -> float:
    misses = np.subtract(decoded, image, dtype=np.float32)
    return 10 * math.log10(float(np.ptp(image)) ** 2 / np.mean(misses**2, dtype=np.float64))


def searched(codec: Callable[[np.ndarray, float], Coded], image: np.ndarray, ratio: float) -> float:
    """The PSNR at ``ratio``, interpolated between two settings that lie close on either side."""
    tried: dict[bool, tuple[float, float, Coded]] = {}
    octave = math.log2(image.std() / 4)
    while len(tried) < 2 or tried[True][1] - tried[False][1] > 0.2:
        coded = codec(image, 2**octave)
        miss = math.log2(image.nbytes / coded[0] / ratio)
        tried[miss > 0] = octave, miss, coded
        if len(tried) < 2:
            octave += -1 if miss > 0 else 1
        elif abs(tried[True][0] - tried[False][0]) < 0.02:
            break
        else:
            octave = (tried[True][0] + tried[False][0]) / 2
    _, misses, sides = zip(tried[False], tried[True], strict=True)
    return float(np.interp(0, misses, [psnr(image, decode()) for _, decode in sides]))


def lossless(scans: dict[str, np.ndarray], folder: Path) -> None:
    heading("scan", "lossless ratio", "OME-Zarr pyramid", "its finest level alone")
    for name, image in scans.items():
        volume = haartv.compress(image, folder / "s", overwrite=True)
        assert np.array_equal(volume.read(), image)
        peers.write_pyramid(image, folder / "z")
        finest = max(size_on_disk(level) for level in (folder / "z").iterdir())
        sizes = size_on_disk(folder / "s"), size_on_disk(folder / "z"), finest
        shape = "×".join(map(str, image.shape))
        row(f"{name}, {shape} {image.dtype}", *(f"{image.nbytes / size:.2f}" for size in sizes))


def lossy(scans: dict[str, np.ndarray], folder: Path) -> None:
    heading("scan", "ratio reached", "our PSNR, dB", "ZFP", "SZ3", "JPEG 2000 by slice", "SPERR")
    for wanted in RATIOS:
        for name, image in scans.items():
            volume = haartv.compress(image, folder / "s", ratio=wanted, overwrite=True)
            ratio = image.nbytes / size_on_disk(folder / "s")
            figures = [psnr(image, volume.read())]
            figures += [searched(codec, image, ratio) for codec in (zfp, sz3, jpeg2000)]
            figures += [psnr(image, sperr(image, ratio)[1]())]
            row(name, f"{ratio:.1f}", *(f"{figure:.1f}" for figure in figures))


def main(arguments: list[str]) -> None:
    scans = real_scans(Path(arguments[0])) if arguments else {"piston": phantom.piston()}
    with tempfile.TemporaryDirectory() as folder:
        lossless(scans, Path(folder))
        lossy(scans, Path(folder))


if __name__ == "__main__":
    main(sys.argv[1:])
