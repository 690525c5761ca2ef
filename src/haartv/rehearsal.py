"""Call kernels on a few voxels, only so that they are compiled. `runtime.ahead` runs this.

Each step imports just what it needs, as the other process is waiting for the result.
"""

from __future__ import annotations

import os
import sys
import threading
from collections.abc import Callable, Iterable
from contextlib import suppress

import numpy as np

import haartv
from haartv.geometry.boxes import whole

_SHAPE = (32, 32, 32)
_LOW_PRIORITY = 4


def decoding(integer: str) -> None:
    from haartv.haar.patch import Patch
    from haartv.store.codec.chunks import decode_chunks
    from haartv.store.codec.prediction import Scheme
    from haartv.store.codec.work import ShardLevel

    cells, chunk = whole((8, 8, 8)), (8, 8, 8)
    parent, out = (Patch(np.zeros((bands, *chunk), integer), cells) for bands in (1, 8))
    data, no_chunks = np.zeros(0, np.uint8), np.zeros((0, 2), np.int64)
    level, scheme = ShardLevel(chunk, (16, 16, 16), 0, 0), Scheme(3, True, True)
    decode_chunks(data, no_chunks, parent, out, level, scheme)


def synthesis(details: str, real: str) -> None:
    from haartv.haar.cells import synthesise
    from haartv.haar.patch import Patch
    from haartv.haar.shrinkage import Rule

    cell, out = whole((1, 1, 1)), Patch.empty(whole((2, 2, 2)), real)
    means, bands = np.zeros((1, 1, 1), real), np.zeros((7, 1, 1, 1), details)
    synthesise(Patch(means, cell), Patch(bands, cell), out, out.box, Rule())


def denoising(method: str, real: str) -> None:
    haartv.denoise(_noise(real), 1.0, method=method)


def comparing() -> None:
    """The second half of `measuring`, for when the other process is about to compile the first."""
    from haartv.noise import cues

    one, depth = (1, 1, 1), 8
    powers = np.zeros((*one, cues.padded_band_count(depth)), np.float32)
    cues.cues(powers, np.ones(one, np.float32), (0, 0, 0), one, depth)


def measuring(real: str) -> None:
    from haartv.noise.local import measure_all

    measure_all(_noise(real))


def _noise(real: str) -> np.ndarray:
    return np.random.default_rng(0).standard_normal(_SHAPE).astype(real)


_STEPS: dict[str, Callable[..., None]] = {
    step.__name__: step for step in (decoding, synthesis, denoising, comparing, measuring)
}


def rehearse(steps: Iterable[str]) -> None:
    """Run steps that are written with their arguments, as ``synthesis:int32:float32``."""
    for name, *arguments in (step.split(":") for step in steps):
        _STEPS[name](*arguments)


def _end_with_parent() -> None:
    os.read(sys.stdin.fileno(), 1)
    os._exit(0)


if __name__ == "__main__":
    threading.Thread(target=_end_with_parent, daemon=True).start()
    with suppress(AttributeError, OSError):  # Windows has no such function
        os.nice(_LOW_PRIORITY)
    haartv.configure(threads=1)
    rehearse(sys.argv[1:])
    os._exit(0)  # the parent may be waiting, and Python takes long to free what numba has made
