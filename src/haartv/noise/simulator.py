"""Simulate the noise of a parallel-beam CT scan that turns about the z axis."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import fft, ndimage

from haartv.errors import HaarTVError
from haartv.runtime.jit import Array, bare_kernel
from haartv.runtime.threads import parallel_map

Window = Literal["ramp", "shepp-logan", "hann"]

# Functions of the frequency, in cycles per pixel of the detector.
_WINDOWS: dict[str, Callable[[Array], Array]] = {
    "ramp": np.ones_like,
    "shepp-logan": np.sinc,
    "hann": lambda frequency: np.cos(np.pi * frequency) ** 2,
}
_PHOTONS = 100  # that arrive along the thickest ray
_LARGEST_DEPTH = 20
_MOST_VIEWS = 360
_SLAB = 32  # slices that the kernels treat at once


def scanner_noise(
    truth: ArrayLike,
    noise: float = 1.0,
    *,
    optical_depth: float = 3.0,
    blur: float = 0.5,
    window: Window = "shepp-logan",
    views: int | None = None,
    seed: int = 0,
) -> NDArray[np.float32]:
    """Simulate the noise that a CT scanner would add to a picture.

    Photons are counted along parallel rays, blurred on the detector, and reconstructed by
    filtered back-projection. So the noise is strongest inside the object, and it runs in streaks
    along the rays that the object weakens most.

    Parameters
    ----------
    truth : array_like
        An image (y, x) or a volume (z, y, x) in grey values. Its lowest value is taken for air.
    noise : float
        The standard deviation of the noise over the whole picture, in grey values.
    optical_depth : float
        The thickest ray keeps ``exp(-optical_depth)`` of its photons. At 1 the noise is nearly
        even, and at 6 it has strong streaks.
    blur : float
        The standard deviation of the detector's blur, in pixels.
    window : {"ramp", "shepp-logan", "hann"}
        The reconstruction's filter, from the sharpest to the softest.
    views : int, optional
        The number of projections over half a turn. By default it is 1.5 times the picture's
        width, and at most 360.
    seed : int
        Chooses the noise.

    Returns
    -------
    numpy.ndarray
        The noise alone, as float32 in the shape of ``truth``. Add it to ``truth``.

    Raises
    ------
    HaarTVError
        If ``truth`` is not a finite image or volume, or a number is out of range.
    """
    picture = np.asarray(truth, np.float32)
    if picture.ndim not in (2, 3) or not picture.size or not np.isfinite(picture).all():
        raise HaarTVError("Cannot scan this picture. Give an image or a volume of finite values.")
    if not (
        0 <= noise < math.inf and 0 <= blur < math.inf and 0 <= optical_depth <= _LARGEST_DEPTH
    ):
        raise HaarTVError(
            f"Cannot use noise={noise}, blur={blur} and optical_depth={optical_depth}. "
            f"Give numbers of 0 or more, and an optical depth of at most {_LARGEST_DEPTH}."
        )
    if window not in _WINDOWS:
        raise HaarTVError(f"Unknown window {window!r}. Use one of {', '.join(_WINDOWS)}.")
    if views is not None and views < 1:
        raise HaarTVError(f"Cannot scan with {views} views. Give 1 or more.")
    volume = picture.reshape(-1, *picture.shape[-2:])
    views = views or min(_MOST_VIEWS, math.ceil(1.5 * max(volume.shape[1:])))
    angles = (np.arange(views) + 0.5) * np.pi / views

    rays = _projections(volume - volume.min(), angles)
    rays *= optical_depth / (rays.max() or 1)
    expected = _PHOTONS * np.exp(optical_depth - rays)
    counts = np.random.default_rng(seed).poisson(expected)
    errors = np.log(expected / np.maximum(counts, 1)).astype(np.float32)
    errors = ndimage.gaussian_filter(errors, (0, blur, blur))
    result = _back_projection(_filtered(errors, window), angles, volume.shape)
    result *= noise / (result.std() or 1)
    return result.reshape(picture.shape)


def _projections(volume: Array, angles: Array) -> Array:
    """The sum along each ray, with the axes view, detector column and slice."""
    columns = math.ceil(math.hypot(*volume.shape[1:])) + 2

    def project(start: int) -> Array:
        slab = np.ascontiguousarray(volume[start : start + _SLAB].transpose(1, 2, 0))
        rays = np.zeros((len(angles), columns, slab.shape[2]), np.float32)
        _trace(slab, rays, angles, True)
        return rays

    rays = np.concatenate(parallel_map(project, range(0, len(volume), _SLAB)), axis=2)
    # At 45 degrees the voxels fall on the columns unevenly, which would give false streaks.
    return np.asarray(ndimage.gaussian_filter1d(rays, 1.0, axis=1))


def _filtered(rays: Array, window: Window) -> Array:
    length = fft.next_fast_len(2 * rays.shape[1], real=True)
    frequency = fft.rfftfreq(length).astype(np.float32)
    spectrum = fft.rfft(rays, length, axis=1) * (frequency * _WINDOWS[window](frequency))[:, None]
    return np.asarray(fft.irfft(spectrum, length, axis=1)[:, : rays.shape[1]], np.float32)


def _back_projection(rays: Array, angles: Array, shape: tuple[int, ...]) -> Array:
    def spread(start: int) -> Array:
        part = np.ascontiguousarray(rays[:, :, start : start + _SLAB])
        slab = np.zeros((*shape[1:], part.shape[2]), np.float32)
        _trace(slab, part, angles, False)
        return slab.transpose(2, 0, 1)

    return np.ascontiguousarray(np.concatenate(parallel_map(spread, range(0, shape[0], _SLAB))))


@bare_kernel
def _trace(slab: Array, rays: Array, angles: Array, forward: bool) -> None:
    """Add each voxel of a (y, x, z) slab to its two nearest rays, or those rays to the voxel."""
    height, width, depth = slab.shape
    for view in range(len(angles)):
        cosine, sine = math.cos(angles[view]), math.sin(angles[view])
        for y in range(height):
            first = (rays.shape[1] - 1) / 2 + (y - (height - 1) / 2) * sine
            for x in range(width):
                place = first + (x - (width - 1) / 2) * cosine
                column = int(place)
                right, left = np.float32(place - column), np.float32(column + 1 - place)
                voxels, near, far = slab[y, x], rays[view, column], rays[view, column + 1]
                if forward:
                    for z in range(depth):
                        near[z] += left * voxels[z]
                        far[z] += right * voxels[z]
                else:
                    for z in range(depth):
                        voxels[z] += left * near[z] + right * far[z]
