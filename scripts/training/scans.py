"""Generated scans with a known truth. The adaptive method is trained on these and nothing else."""

from __future__ import annotations

import numpy as np
import pywt
from scipy import fft, ndimage
from scipy.spatial.transform import Rotation

from haartv.phantom import scanner_noise

Random = np.random.Generator

_MATERIALS = {
    "grains": 0.29,
    "foam": 0.12,
    "pores": 0.24,
    "layers": 0.24,
    "vessels": 0.08,
    "tissue": 0.03,
}


def scan(seed: int, shape: tuple[int, int, int]) -> tuple[np.ndarray, np.ndarray]:
    """A truth and its noisy scan. One slice gives an image."""
    rng = np.random.default_rng([seed, *shape])
    truth = _object(rng, shape)
    contrast = float(np.ptp(np.quantile(truth, (0.01, 0.99)))) or 1.0
    sigma = contrast * _between(rng, *((0.04, 1.2) if rng.random() < 0.7 else (0.005, 0.07)))
    noisy = truth + sigma * _noise(rng, truth) * (rng.random() > 0.04)
    if rng.random() < 0.08:  # real materials are not flat
        grain = _field(rng, shape, _between(rng, 1, 4)) * sigma * rng.uniform(0.1, 0.5)
        truth, noisy = truth + grain, noisy + grain
    if rng.random() < 0.08:
        noisy = _after_lossy_store(noisy, sigma * rng.uniform(0.5, 3))
    if rng.random() < 0.15:
        step = sigma * rng.uniform(0.1, 1.2)
        noisy = np.rint(noisy / step) * step
    if rng.random() < 0.15:
        truth, noisy = _clipped(truth, noisy, sigma, np.quantile(truth, rng.uniform(0, 0.5)))
    elif sigma < 0.05 * contrast and rng.random() < 0.25:  # only the brightest features are kept
        truth, noisy = _clipped(truth, noisy, sigma, np.quantile(truth, rng.uniform(0.7, 0.98)))
    if rng.random() < 0.15:
        _, y, x = _points(rng, shape, turned=False)
        outside = np.hypot(y, x) > max(shape) * rng.uniform(0.35, 0.7)
        padding = noisy.min() - contrast * rng.uniform(-0.2, 2)
        truth, noisy = np.where(outside, padding, truth), np.where(outside, padding, noisy)
    if rng.random() < 0.05:
        noisy[rng.random(shape) < 1e-4] += 20 * sigma
    return (truth / sigma).astype(np.float32), (noisy / sigma).astype(np.float32)


def _between(rng: Random, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def _object(rng: Random, shape: tuple[int, ...]) -> np.ndarray:
    """A few bodies, each of one material, as a detector of some sharpness sees them."""
    thickness = _between(rng, 1.5, 6) if rng.random() < 0.15 else 1.0
    picture = _material(rng, shape, thickness) * (rng.random() < 0.65)
    for _ in range(rng.integers(1, 7) * (rng.random() < 0.55 or not picture.any())):
        cover = _body(rng, shape, thickness)
        inside = rng.uniform(0, 1.5) * (rng.random() < 0.8)
        if rng.random() < 0.35:
            inside = inside + _material(rng, shape, thickness) * _between(rng, 0.15, 1)
        picture += cover * (inside - picture)
    if rng.random() < 0.6:
        blur = rng.uniform(0.3, 1.3)
        picture = ndimage.gaussian_filter(picture, (blur / thickness, blur, blur))
    if rng.random() < 0.3:
        picture += _field(rng, shape, 20) * 0.05 * rng.random()
    return picture


def _points(rng: Random, shape: tuple[int, ...], turned: bool, thickness: float = 1) -> list:
    """Coordinates about a random centre. Parts often stand upright in the scanner."""
    axes = [np.arange(n, dtype=np.float32) - np.float32(rng.uniform(0.1, 0.9) * n) for n in shape]
    grid = np.meshgrid(axes[0] * np.float32(thickness), *axes[1:], indexing="ij", sparse=True)
    if not turned:
        return grid
    kind = rng.random()
    turn = Rotation.random(rng=rng)
    if kind < 0.55:
        turn = Rotation.from_rotvec([rng.uniform(0, 7) * (kind < 0.45), 0, 0])
        turn = turn * Rotation.from_rotvec(rng.normal(0, 0.05, 3) * (rng.random() < 0.5))
    matrix = turn.as_matrix().astype(np.float32)
    return [sum(factor * axis for factor, axis in zip(row, grid, strict=True)) for row in matrix]


def _cover(depth: np.ndarray) -> np.ndarray:
    return np.clip(depth + 0.5, 0, 1)


def _body(rng: Random, shape: tuple[int, ...], thickness: float) -> np.ndarray:
    z, y, x = _points(rng, shape, True, thickness)
    size, height = _between(rng, 5, 0.55 * max(shape)), _between(rng, 3, 150)
    kind = rng.integers(4)
    if kind == 0:
        depth = size - np.sqrt(z**2 + y**2 + x**2)
    elif kind == 1:
        depth = np.minimum(size - np.abs(y), size * rng.uniform(0.3, 2) - np.abs(x))
    else:
        depth = size - np.hypot(y, x)
    if kind:
        depth = np.minimum(depth, height - np.abs(z))
    if rng.random() < 0.35:  # a wall, a seam or a crack
        depth = _between(rng, 0.15, 5) - np.abs(depth)
    return _cover(depth)


def _field(rng: Random, shape: tuple[int, ...], size: float, stretch=(1, 1, 1)) -> np.ndarray:
    """Smooth Gaussian noise of deviation 1, whose features are about ``size`` voxels wide."""
    axes = [*map(fft.fftfreq, shape[:2]), fft.rfftfreq(shape[2])]
    axes = [(axis * by).astype(np.float32) for axis, by in zip(axes, stretch, strict=True)]
    squares = sum(axis**2 for axis in np.meshgrid(*axes, indexing="ij", sparse=True))
    squares *= (2 * np.pi * size) ** 2
    gains = np.exp(-squares / 2) if rng.random() < 0.7 else (1 + squares / 3) ** -2
    gains.flat[0] = 0
    field = fft.irfftn(fft.rfftn(rng.standard_normal(shape, np.float32)) * gains, shape)
    return field / (field.std() or 1)


def _material(rng: Random, shape: tuple[int, ...], thickness: float) -> np.ndarray:
    kind = rng.choice(list(_MATERIALS), p=list(_MATERIALS.values()))
    if kind == "vessels":
        return _vessels(rng, shape, thickness)
    if kind == "layers":
        z, y, x = _points(rng, shape, True, thickness)
        radius = np.hypot(y + _between(rng, 1, 400), x) + 0 * z
        radius += _field(rng, shape, 12) * _between(rng, 0.02, 1.5)
        count = int(_between(rng, 4, 24) * 8)
        values = rng.permutation(np.linspace(0, 1, rng.integers(2, 6)))
        profile = values[
            np.searchsorted(np.sort(rng.random(len(values) - 1)), np.arange(count) / count)
        ]
        profile = ndimage.uniform_filter1d(profile, rng.choice([8, 8, 16]), mode="wrap").astype(
            np.float32
        )
        return (profile / (np.ptp(profile) or 1))[(radius * 8).astype(int) % count]
    if kind == "pores":
        return _pores(rng, shape, thickness)
    stretch = np.array([1 / thickness, 1, 1])
    if rng.random() < 0.25:  # fibres
        stretch[rng.choice(3, p=(0.6, 0.2, 0.2))] *= _between(rng, 2, 10)
    size = _between(rng, 1.3, rng.choice([3, 8]))
    field = _field(rng, shape, size, stretch)
    if kind == "tissue":
        return field / 4
    depth = (field - rng.uniform(-1, 1.5) * rng.choice([0.3, 1])) * size * 1.4
    if kind == "foam":
        return _cover(_between(rng, 0.4, 2.5) - np.abs(depth))
    return _cover(depth) * (1 + _field(rng, shape, 2 * size) * rng.uniform(0, 0.2))


def _vessels(rng: Random, shape: tuple[int, ...], thickness: float) -> np.ndarray:
    """Threads and specks, many of which are thinner than a voxel."""
    size, stretch = _between(rng, 2, 8), (1 / thickness, 1, 1)
    first, second, calibre = (_field(rng, shape, size, stretch) for _ in range(3))
    distance = np.hypot(first, second) * size * 1.4
    threads = np.exp(calibre * rng.uniform(0.3, 1) - (distance / rng.uniform(0.5, 1.2)) ** 2)
    specks = rng.exponential(size=shape) * (rng.random(shape) < _between(rng, 3e-4, 2e-2))
    specks = ndimage.gaussian_filter(specks, rng.uniform(0.45, 0.8)) * 5 * (rng.random() < 0.5)
    return (threads + specks).astype(np.float32) * rng.choice([1, 1, -1])


def _pores(rng: Random, shape: tuple[int, ...], thickness: float) -> np.ndarray:
    picture, typical = np.ones(shape, np.float32), _between(rng, 1, 7)
    count = _between(rng, 0.01, 0.6) * np.prod(np.maximum(shape, 2 * typical)) / (6 * typical**3)
    for _ in range(min(int(count) + 1, 700)):
        radius, centre = typical * _between(rng, 0.4, 2), rng.uniform(0, shape)
        near = tuple(
            slice(max(0, int(at - radius - 1)), min(n, int(at + radius + 2)))
            for at, n in zip(centre, shape, strict=True)
        )
        z, y, x = (axis - at for axis, at in zip(np.ogrid[near], centre, strict=True))
        if shape[0] == 1:
            z = z + rng.uniform(0, radius)
        distance = np.sqrt((z * thickness) ** 2 + y**2 + x**2)
        picture[near] += _cover(radius - distance) * (rng.choice([0, 0, 0.5, 1.6]) - picture[near])
    return picture


def _noise(rng: Random, truth: np.ndarray) -> np.ndarray:
    if rng.random() < 0.2:
        blur = rng.uniform(0.3, 1.2) * (rng.random() < 0.6)
        white = rng.standard_normal(truth.shape, np.float32)
        noise = ndimage.gaussian_filter(
            white, (blur * rng.choice([0, 1, rng.random()]), blur, blur)
        )
    else:
        # What lies outside a crop weakens the rays too.
        others = _body(rng, (1, *truth.shape[1:]), 1) * np.ptp(truth) * 2 * (rng.random() < 0.3)
        noise = scanner_noise(
            truth + others,
            optical_depth=rng.uniform(0.5, 4) if rng.random() < 0.6 else rng.uniform(4, 9),
            blur=rng.choice([0, rng.uniform(0.3, 0.7), rng.uniform(0.3, 1.1)]),
            window=rng.choice(["ramp", "shepp-logan", "hann"], p=(0.4, 0.3, 0.3)),
            views=int(max(truth.shape) * rng.uniform(0.7, 1.6)),
            seed=int(rng.integers(2**31)),
        )
        if rng.random() < 0.25:  # overlapping slices, or a reconstruction on a finer grid
            across, within = rng.uniform(0.4, 1.1), rng.uniform(0.3, 1) * (rng.random() < 0.4)
            noise = ndimage.gaussian_filter(noise, (across, within, within))
    if rng.random() < 0.2:
        noise *= np.exp(_field(rng, truth.shape, 15) * rng.uniform(0.1, 0.6))
    if rng.random() < 0.1:  # quiet air
        noise *= 1 + _between(rng, 0.5, 8) * (truth - truth.min()) / (np.ptp(truth) or 1)
    return noise / noise.std()


def _after_lossy_store(noisy: np.ndarray, step: float) -> np.ndarray:
    axes = [axis for axis, length in enumerate(noisy.shape) if length > 1]
    means, *levels = pywt.wavedecn(noisy, "haar", level=3, axes=axes)
    rounded = [
        {name: np.fix(band / step + 0.35 * np.sign(band)) * step for name, band in level.items()}
        for level in levels
    ]
    return pywt.waverecn([means, *rounded], "haar", axes=axes)


def _clipped(truth: np.ndarray, noisy: np.ndarray, sigma: float, floor: float) -> tuple:
    """The truth becomes about the mean of the clipped scan, since no denoiser should shift that."""
    spread = np.sqrt(ndimage.uniform_filter((noisy - truth) ** 2, 9).clip(0)) + 1e-3 * sigma
    above = (truth - floor) / spread
    softened = np.where(above > 3, above, np.clip(above + 1.6, 0, None) ** 2 / 6.4)
    softened = np.where(above > 1.6, above, softened)
    return floor + softened * spread, np.maximum(noisy, floor)
