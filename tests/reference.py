"""The method written out with PyWavelets and NumPy, sharing no code with the package."""

import warnings

import numpy as np
import pywt


def decompose(image, depth):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # PyWavelets warns of levels past an axis's length
        return pywt.wavedecn(np.asarray(image, float), "haar", mode="symmetric", level=depth)


def recompose(coefficients, shape):
    return pywt.waverecn(coefficients, "haar", mode="symmetric")[tuple(map(slice, shape))]


def band_key(band, ndim):
    return "".join("ad"[band >> bit & 1] for bit in reversed(range(ndim)))


def bands(details):
    ndim = len(next(iter(details)))
    return np.stack([details[band_key(band, ndim)] for band in range(1, 2**ndim)])


def shrunk(image, lam, method="vector", sparsify=False, weights="paper", depth=5):
    if not isinstance(weights, str):
        depth = len(weights)
    coefficients = decompose(image, depth)
    for level in range(1, depth + 1):
        details = coefficients[-level]
        if not isinstance(weights, str):
            tau = lam * weights[level - 1]
        elif method == "soft":
            tau = lam
        else:
            tau = lam * 2.0 ** (1 - level) / (2 - 2.0 ** (1 - depth))
            tau *= 2.0 ** (2 + level * (image.ndim / 2 - 1)) if weights == "rof" else 1
        if tau == 0:
            continue
        norm = np.sqrt(sum(d**2 for key, d in details.items() if key.count("d") == 1))
        for key, d in details.items():
            if method == "soft":
                details[key] = np.sign(d) * np.maximum(np.abs(d) - tau, 0)
            elif key.count("d") == 1:
                details[key] = d * (1 - tau / np.maximum(norm, tau))
            elif sparsify:
                details[key] = d * (norm > tau)
    return coefficients


def denoise(image, lam, **settings):
    return recompose(shrunk(image, lam, **settings), image.shape)


def block_means(image, level):
    if level == 0:
        return np.asarray(image, float)
    return decompose(image, level)[0] / 2 ** (level * image.ndim / 2)


def scan(shape, dtype="uint16", seed=0):
    """Smooth structure, an edge and noise, over about half of an 8- or 16-bit range."""
    rng = np.random.default_rng(seed)
    axes = np.meshgrid(*map(np.arange, shape), indexing="ij", sparse=True)
    waves = sum(np.sin(axis / (5 + 2 * i)) for i, axis in enumerate(axes)) / len(shape)
    values = 90 + 30 * waves + 40 * (waves > 0.2) + 4 * rng.standard_normal(shape, np.float32)
    return (values * (1 if np.dtype(dtype).itemsize == 1 else 150)).astype(dtype)
