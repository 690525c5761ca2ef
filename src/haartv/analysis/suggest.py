"""Suggest λ for a volume of any size, from a sample of it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal

import numpy as np

from haartv.analysis.sampling import brick_level, sample, sample_object
from haartv.errors import HaarTVError
from haartv.geometry import boxes
from haartv.geometry.boxes import Box
from haartv.geometry.roi import Roi, resolve
from haartv.noise import risk
from haartv.noise.estimate import SAMPLE_VOXELS, Estimate, estimate
from haartv.noise.spectrum import Noise
from haartv.regions.reader import RegionReader
from haartv.runtime.jit import Array
from haartv.settings import Settings

_FEWEST_NOISE_VOXELS = 27
_FEWEST_CELLS = 8
_FAINT, _CLEAR = 0.25, 0.8  # clarities below which there is no noise, and it is unsure
_LEAST_FILL = 0.4  # with less of the cells' voxels alive, little but edges is left to measure on
# A probe that is drawn cell by cell lacks long streaks, which hold about this share of the noise.
_UNSEEN = 0.1  # chosen on generated scans and on the 14 development cases of docs/method.md
_LEAST_NOISE = 2e-4  # of the picture's standard deviation
_ROUNDING_NOISE = 0.35  # what rounding to integers adds, with a margin
_RIPPLE = 1.0  # how far a lossy store moves a masked voxel, in units of its RMS error
_TYPICAL_BLUR = 0.65
_KEPT_WITH_LOST = 0.25  # the correlation between the noise that a store keeps and what it drops
_SOME_LOST, _MUCH_LOST = 0.2, 0.5  # of the noise; a store that lost much no longer shows it


@dataclass(frozen=True)
class Suggestion:
    """The automatic λ, and the noise that it was chosen for.

    Attributes
    ----------
    lam : float
        The suggested λ, in grey values. It is 0 if no noise was found.
    noise : float
        The standard deviation of the noise in the object, in grey values.
    verdict : str
        ``"found"``, ``"none"`` if there is no noise, or ``"unsure"`` if the noise is hard to
        tell from the scan's structure.
    message : str
        The same in one or two sentences, for people.
    """

    lam: float
    noise: float
    verdict: Literal["found", "none", "unsure"]
    message: str


_NO_NOISE = Suggestion(0.0, 0.0, "none", "No noise was found, so λ is 0 and nothing changes.")


def suggest(volume: RegionReader, roi: Roi, noise_roi: Roi, settings: Settings) -> Suggestion:
    """The λ with the least estimated error in the object within ``roi``."""
    box = _thickened(volume, resolve(roi, volume.shape).box)
    bricks = sample_object(volume, box, SAMPLE_VOXELS, partial(_varies, volume))
    uniform = None if noise_roi is None else _uniform_sample(volume, noise_roi)
    if not bricks:
        return _NO_NOISE
    found = _estimate(volume, [brick.voxels for brick in bricks])
    info = volume.info() if volume.is_store else {}
    lost = info["error"]["rms"] if info.get("error") else 0.0
    if not uniform and not lost and _is_negligible(volume, found):
        return _NO_NOISE

    even = None  # noise that is taken to be the same everywhere, in place of what was found
    if uniform:
        even = Noise.like(uniform.pieces, uniform.alive, found.as_even_noise())
    if lost > _SOME_LOST * (even or found).sigma:
        even = _before_loss(even or found.as_even_noise(), lost, _recorded(info, bool(uniform)))
    sigma = (even or found).sigma
    if not sigma:
        return _NO_NOISE
    if ratio := settings.traits.lambda_over_noise:
        lam = ratio * sigma
    elif even:
        lam = _for_even_noise(volume, found, even, lost, settings)
    else:
        lam = risk.least_risk(found.pieces, found.draw, sigma, settings, _UNSEEN)
    if doubt := "" if uniform else _doubt(found, lost / sigma):
        return Suggestion(lam, sigma, "unsure", f"The noise may be {_rounded(sigma)}. {doubt}")
    message = f"The noise has a deviation of {_rounded(sigma)} grey values."
    return Suggestion(lam, sigma, "found", message)


def _rounded(value: float) -> str:
    return f"{float(f'{value:.3g}'):g}"


def _varies(volume: RegionReader, voxels: Array) -> bool:
    values = voxels[volume.valid(voxels)]
    return bool(values.size and values.min() != values.max())


def _estimate(volume: RegionReader, pieces: list[Array]) -> Estimate:
    return estimate(pieces, [volume.valid(piece) for piece in pieces])


def _is_negligible(volume: RegionReader, found: Estimate) -> bool:
    spread = max(float(piece.std(dtype=np.float64)) for piece in found.pieces)
    least = max(_LEAST_NOISE * spread, _ROUNDING_NOISE * (volume.dtype.kind != "f"))
    return found.sigma <= least or found.clarity < _FAINT


def _doubt(found: Estimate, lost: float) -> str:
    """Why the estimate is unsure, and the way out. It is empty if the estimate is sure."""
    if lost > 1:
        return "Compression has removed most of it. Judge λ by eye."
    if found.cells < _FEWEST_CELLS:
        return "There are too few voxels to be sure. Choose a larger region."
    if found.fill < _LEAST_FILL:
        return "Most voxels are clipped or masked, so edges may pass for noise. Judge λ by eye."
    if found.clarity < _CLEAR:
        return "It is hard to tell from the structure. Point to a uniform region."
    return ""


def _for_even_noise(
    volume: RegionReader, found: Estimate, noise: Noise, lost: float, settings: Settings
) -> float:
    pieces, alive = found.pieces, found.alive
    if lost:  # it has blurred the values at which the source was clipped or masked
        low, high = np.add(volume.value_range, (_RIPPLE * lost, -_RIPPLE * lost))
        alive = [mask & (low < p) & (p < high) for p, mask in zip(pieces, alive, strict=True)]
        pieces = _refilled(pieces, alive, noise, min(lost, noise.sigma))

    def draw(rng: np.random.Generator) -> list[Array]:
        return [noise.draw(mask.shape, rng) * mask for mask in alive]

    lam = risk.least_risk(pieces, draw, noise.sigma, settings)
    return lam * _allowance(lost / noise.sigma, settings)


def _thickened(volume: RegionReader, box: Box) -> Box:
    """The bricks that ``box`` touches on its thin axes: a slice is denoised with its neighbours."""
    leading, side = len(volume.grid.leading_shape), 2 ** brick_level(volume)
    spans = list(box[:leading])
    for (start, stop), length in zip(box[leading:], volume.grid.spatial_shape, strict=True):
        if stop - start < side // 2:
            start = max(0, min((start + stop - side // 2) // 2, length - side // 2))
            stop = min(length, start + side // 2)
        spans.append((start - start % 2, stop))
    return tuple(spans)


def _uniform_sample(volume: RegionReader, noise_roi: Roi) -> Estimate:
    box = resolve(noise_roi, volume.shape).box
    if (size := boxes.size_of(box[-volume.grid.spatial_ndim :])) < _FEWEST_NOISE_VOXELS:
        raise HaarTVError(
            f"The noise region {boxes.describe(box)} has only {size} voxels. "
            f"Choose one with at least {_FEWEST_NOISE_VOXELS}; a few thousand are better."
        )
    if bricks := sample(volume, box, SAMPLE_VOXELS, partial(_varies, volume))[0]:
        return _estimate(volume, [brick.voxels for brick in bricks])
    raise HaarTVError(
        f"The noise region {boxes.describe(box)} is constant, so it is masked or clipped. "
        "Choose a uniform region inside the material."
    )


def _recorded(info: dict[str, Any], is_overruled: bool) -> Noise | None:
    return Noise(**info["source_noise"]) if info.get("source_noise") and not is_overruled else None


def _before_loss(kept: Noise, lost: float, recorded: Noise | None) -> Noise:
    """The source's noise, from what a lossy store has ``kept`` of it and how much it ``lost``."""
    # The first release recorded the noise of the quietest place, which can be far too little.
    if recorded and _MUCH_LOST * kept.sigma < recorded.sigma < lost / _MUCH_LOST:
        return recorded
    blurs = kept.blurs
    if lost > kept.sigma:  # what is left is smoother than the noise was
        blurs = recorded.blurs if recorded else tuple(min(blur, _TYPICAL_BLUR) for blur in blurs)
    variance = kept.sigma**2 + 2 * _KEPT_WITH_LOST * kept.sigma * lost + lost**2
    return Noise(variance**0.5, blurs)


def _allowance(lost: float, settings: Settings) -> float:
    """The factor on λ for a store that ``lost`` so many times the noise, and so structure too.

    The smooth method mends that error as it would noise. The others shrink on the store's own
    grid, where what is left is structure. The numbers are fitted to ``benchmarks/auto_lambda.py``.
    """
    if settings.traits.filter:
        return float(np.interp(lost, (0.6, 0.8), (1.0, 1.2))) * max(lost, 1.0)
    return (0.7 / max(lost, 0.7)) ** 2


def _refilled(
    pieces: Sequence[Array], alive: Sequence[Array], whole: Noise, lost: float
) -> list[Array]:
    """Give back the noise that a lossy store ``lost``.

    The store keeps only the noise's peaks. They look like structure, but need the λ that the
    whole noise would need.
    """
    rng, pairs = np.random.default_rng(1), zip(pieces, alive, strict=True)
    return [piece + lost * mask * whole.draw(piece.shape, rng) for piece, mask in pairs]
