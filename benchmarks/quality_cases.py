"""Pictures whose truth is known, the noise that is added to them, and how results are scored."""

from __future__ import annotations

import argparse
import itertools
import math
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
from scans import real_scans
from scipy import ndimage, optimize
from skimage.data import shepp_logan_phantom
from skimage.restoration import denoise_nl_means, denoise_tv_chambolle

import haartv
from haartv.phantom import piston

SIDE = {3: 48, 2: 192}
STRENGTHS = (0.1, 0.3, 0.6)  # the noise's standard deviation, as a share of the truth's
NOISES = {  # the Gaussian blur of white noise along z, y and x, in voxels
    "white": (0, 0, 0),
    "correlated": (0.7, 0.7, 0.7),
    "in-plane": (0, 0.9, 0.9),
}
TUNED_ON = ("battery", "bone", "pores", "blocks")
CLEANING_BLUR = 0.8

SETTINGS = {
    "componentwise (`soft`)": {"method": "soft"},
    "vector": {},
    "vector, sparsify": {"sparsify": True},
    "smooth": {"method": "smooth"},
    "adaptive": {"method": "adaptive"},
}
METHODS = {  # each takes a picture and a parameter that is of the order of the noise
    "Gaussian blur": lambda image, width: ndimage.gaussian_filter(image, width / image.std()),
    **{name: partial(haartv.denoise, **settings) for name, settings in SETTINGS.items()},
    "Chambolle": denoise_tv_chambolle,
    "non-local means": lambda image, h: denoise_nl_means(image, 3, 4, h),
}


@dataclass(frozen=True)
class Case:
    subject: str
    noise: str
    strength: float
    truth: np.ndarray
    noisy: np.ndarray

    @property
    def sigma(self) -> float:
        return self.strength * float(self.truth.std())

    @property
    def group(self) -> str:
        return "tuned on" if self.subject.startswith(TUNED_ON) else "held out"

    def psnr(self, picture: np.ndarray) -> float:
        error = np.mean(np.square(picture - self.truth), dtype=np.float64)
        return 10 * math.log10(float(np.ptp(self.truth)) ** 2 / error)

    def best(self, method: Callable[[np.ndarray, float], np.ndarray], start: float) -> float:
        """The parameter with the highest PSNR: the best octave near ``start``, then refined."""

        def loss(octave: float) -> float:
            return -self.psnr(method(self.noisy, start * 2.0**octave))

        losses = {octave: loss(octave) for octave in (-1, 0, 1)}
        while (top := min(losses, key=losses.get)) in (min(losses), max(losses)) and abs(top) < 12:
            beyond = top + (1 if top > 0 else -1)
            losses[beyond] = loss(beyond)
        found = optimize.minimize_scalar(loss, bounds=(top - 1, top + 1), options={"xatol": 0.08})
        return start * 2.0 ** (found.x if found.fun < losses[top] else top)

    def best_psnr(self, method: Callable[[np.ndarray, float], np.ndarray], start: float) -> float:
        return self.psnr(method(self.noisy, self.best(method, start)))


def parser(description: str) -> argparse.ArgumentParser:
    made = argparse.ArgumentParser(description=description.splitlines()[0])
    made.add_argument("--scans", type=Path, help="a folder of real scans")
    return made


def cases(ndim: int, scans: Path | None) -> Iterator[Case]:
    for subject, truth in subjects(ndim, scans):
        yield from noisy_cases(subject, truth)


def noisy_cases(subject: str, truth: np.ndarray) -> Iterator[Case]:
    for noise, strength in itertools.product(NOISES, STRENGTHS):
        seed = zlib.crc32(f"{subject} {noise} {strength}".encode())
        added = unit_noise(truth.shape, NOISES[noise][-truth.ndim :], seed)
        noisy = (truth + added * strength * truth.std()).astype(np.float32)
        yield Case(subject, noise, strength, truth.astype(np.float32), noisy)


def unit_noise(shape: tuple[int, ...], blur: tuple[float, ...], seed: int) -> np.ndarray:
    white = np.random.default_rng(seed).standard_normal(shape)
    blurred = ndimage.gaussian_filter(white, blur, mode="wrap")
    return blurred / blurred.std()


def subjects(ndim: int, scans: Path | None) -> Iterator[tuple[str, np.ndarray]]:
    """Phantoms, then each scan twice: a scan's own noise is not truth, but blurring it away
    flatters linear methods, so neither version is fair alone."""
    side = SIDE[ndim]
    yield "pores", pores((side,) * ndim)
    yield "blocks", blocks((side,) * ndim)
    if ndim == 3:
        yield "piston", piston((96, 96, 96), noise=0)[8:56, 36:84, 36:84].astype(float)
    else:
        yield "piston", piston((side, side, 63), noise=0)[:, :, 31].astype(float)
        yield "Shepp-Logan", ndimage.zoom(shepp_logan_phantom(), side / 400, order=1)
    for name, scan in real_scans(scans).items() if scans else ():
        crop = _crop(scan, ndim).astype(float)
        if ndim == 3:
            yield name, crop
            yield f"{name} (cleaned)", ndimage.gaussian_filter(crop, CLEANING_BLUR)
        else:
            yield name, crop[2]
            yield f"{name} (cleaned)", ndimage.gaussian_filter(crop, CLEANING_BLUR)[2]


def textures(ndim: int) -> dict[str, np.ndarray]:
    """Pictures with no flat block in them."""
    shape = (SIDE[ndim],) * ndim
    y, x = np.indices(shape)[-2:]
    return {
        "windings": np.tanh(2 * np.sin(np.hypot(y + 9, x + 20))),
        "grains": np.tanh(3 * unit_noise(shape, (2,) * ndim, seed=3)),
    }


def pores(shape: tuple[int, ...], seed: int = 1) -> np.ndarray:
    """Flat balls of many sizes and two cracks, with edges one voxel wide."""
    rng = np.random.default_rng(seed)
    points = np.moveaxis(np.indices(shape), 0, -1)
    picture = np.full(shape, 100.0)
    for radius in np.geomspace(shape[0] / 3, 1.5, 24):
        distance = np.linalg.norm(points - rng.uniform(0, shape), axis=-1)
        picture += np.clip(radius + 0.5 - distance, 0, 1) * (rng.uniform(0, 250) - picture)
    for normal in rng.standard_normal((2, len(shape))):
        distance = (points - rng.uniform(0.3, 0.7) * shape[0]) @ normal / np.linalg.norm(normal)
        picture *= 1 - 0.6 * np.clip(1 - np.abs(distance), 0, 1)
    return picture


def blocks(shape: tuple[int, ...], seed: int = 2) -> np.ndarray:
    """A few large flat shapes with hard edges: what total variation is best at."""
    rng = np.random.default_rng(seed)
    points = np.moveaxis(np.indices(shape), 0, -1)
    picture = np.zeros(shape)
    for norm in (np.inf, 2, np.inf, 2, 2):
        offsets = (points - rng.uniform(0.2, 0.8, len(shape)) * shape) / shape
        inside = np.linalg.norm(offsets, norm, axis=-1) < rng.uniform(0.12, 0.3)
        picture[inside] = rng.uniform(50, 250)
    return picture


def _crop(scan: np.ndarray, ndim: int) -> np.ndarray:
    """A cube, or five slices, off the axis of rotation and well down the stack."""
    lengths = (SIDE[3],) * 3 if ndim == 3 else (5, SIDE[2], SIDE[2])
    starts = [
        max(0, min(int(at * n) - length // 2, n - length))
        for at, n, length in zip((0.8, 0.35, 0.35), scan.shape, lengths, strict=True)
    ]
    return scan[tuple(slice(a, a + n) for a, n in zip(starts, lengths, strict=True))]
