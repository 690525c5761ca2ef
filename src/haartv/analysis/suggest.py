"""Suggest λ for a volume of any size, from a sample of it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from haartv.analysis.sampling import brick_level, sample
from haartv.errors import HaarTVError
from haartv.geometry import boxes
from haartv.geometry.boxes import Box
from haartv.geometry.roi import Roi, resolve
from haartv.haar.images import require_finite
from haartv.noise import risk
from haartv.noise import spectrum as noise
from haartv.noise.flats import alive_masks, is_drawn
from haartv.regions.reader import RegionReader
from haartv.runtime.jit import Array
from haartv.settings import Settings

_FEWEST_NOISE_VOXELS = 27
_RIPPLE = 1.0  # how far a lossy store moves a masked voxel, in units of its RMS error
_TYPICAL_BLUR = 0.65
_KEPT_WITH_LOST = 0.25  # the correlation between the noise that a store keeps and what it drops
_MUCH_LOST = 0.5  # of the source's noise; a store that lost more no longer shows what it was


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


def suggest_lambda(
    volume: RegionReader, roi: Roi = None, noise_roi: Roi = None, **settings: Any
) -> float:
    return suggest(volume, roi, noise_roi, Settings.of(settings)).lam


def suggest(volume: RegionReader, roi: Roi, noise_roi: Roi, chosen: Settings) -> Suggestion:
    """The λ with the least estimated error in ``roi``."""
    pieces = _pieces(volume, _thickened(volume, resolve(roi, volume.shape).box))
    uniform = None if noise_roi is None else _uniform_pieces(volume, noise_roi)
    if not pieces:
        return _NO_NOISE
    info = volume.info() if volume.is_store else {}
    lost = info["error"]["rms"] if info.get("error") else 0.0
    recorded = noise.Noise(**info["source_noise"]) if info.get("source_noise") else None
    if not uniform and not lost and is_drawn(pieces):
        return _NO_NOISE
    alive = alive_masks(pieces)
    if lost:  # it has blurred the values at which the source was clipped or masked
        low, high = np.add(volume.value_range, (_RIPPLE * lost, -_RIPPLE * lost))
        alive = [mask & (low < p) & (p < high) for p, mask in zip(pieces, alive, strict=True)]
    if recorded and not uniform and lost > _MUCH_LOST * recorded.sigma:
        found = recorded
    else:
        found = noise.measure(pieces, alive)
        if uniform:
            found = noise.measure_uniform(uniform, alive_masks(uniform), found)
        if lost:
            found = _before_loss(found, lost, recorded)
    if not found.sigma:
        return _NO_NOISE
    if lost:
        pieces = _refilled(pieces, alive, found, min(lost, found.sigma))
    lam = risk.least_risk(pieces, alive, found, chosen)
    lam *= _allowance(lost / found.sigma, chosen)
    message = f"The noise has a deviation of {found.sigma:.3g} grey values."
    return Suggestion(lam, found.sigma, "found", message)


def _pieces(volume: RegionReader, box: Box) -> list[Array]:
    bricks, _ = sample(volume, box, noise.SAMPLE_VOXELS, lambda v: bool(v.min() != v.max()))
    for brick in bricks:
        require_finite(brick.voxels)
    return [brick.voxels for brick in bricks]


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


def _uniform_pieces(volume: RegionReader, noise_roi: Roi) -> list[Array]:
    box = resolve(noise_roi, volume.shape).box
    if (size := boxes.size_of(box[-volume.grid.spatial_ndim :])) < _FEWEST_NOISE_VOXELS:
        raise HaarTVError(
            f"The noise region {boxes.describe(box)} has only {size} voxels. "
            f"Choose one with at least {_FEWEST_NOISE_VOXELS}; a few thousand are better."
        )
    if pieces := _pieces(volume, box):
        return pieces
    raise HaarTVError(
        f"The noise region {boxes.describe(box)} is constant, so it is masked or clipped. "
        "Choose a uniform region inside the material."
    )


def _before_loss(kept: noise.Noise, lost: float, recorded: noise.Noise | None) -> noise.Noise:
    blurs = kept.blurs
    if lost > kept.sigma:  # what is left is smoother than the noise was
        blurs = recorded.blurs if recorded else tuple(min(blur, _TYPICAL_BLUR) for blur in blurs)
    variance = kept.sigma**2 + 2 * _KEPT_WITH_LOST * kept.sigma * lost + lost**2
    return noise.Noise(variance**0.5, blurs)


def _allowance(lost: float, settings: Settings) -> float:
    """The factor on λ for a store that ``lost`` so many times the noise, and so structure too.

    The smooth method mends that error as it would noise. The others shrink on the store's own
    grid, where what is left is structure. The numbers are fitted to ``benchmarks/auto_lambda.py``.
    """
    if settings.traits.filter:
        return float(np.interp(lost, (0.6, 0.8), (1.0, 1.2))) * max(lost, 1.0)
    return (0.7 / max(lost, 0.7)) ** 2


def _refilled(
    pieces: Sequence[Array], alive: Sequence[Array], whole: noise.Noise, lost: float
) -> list[Array]:
    """Give back the noise that a lossy store ``lost``.

    The store keeps only the noise's peaks. They look like structure, but need the λ that the
    whole noise would need.
    """
    rng, pairs = np.random.default_rng(1), zip(pieces, alive, strict=True)
    return [piece + lost * mask * whole.draw(piece.shape, rng) for piece, mask in pairs]
