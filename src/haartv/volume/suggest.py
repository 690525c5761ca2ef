"""Suggest λ for a volume of any size, from a sample of it."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from haartv import boxes
from haartv.boxes import Box
from haartv.errors import HaarTVError
from haartv.haar import noise, risk
from haartv.haar.images import require_finite
from haartv.jit import Array
from haartv.roi import Roi, resolve
from haartv.settings import Settings
from haartv.volume.sampling import brick_level, sample

if TYPE_CHECKING:
    from haartv.volume.volume import Volume

_SAMPLE_VOXELS = 2**19
_FEWEST_NOISE_VOXELS = 27
_RUN = 16
_RIPPLE = 2.0  # how far a lossy store moves a masked voxel, in units of its RMS error
_TYPICAL_BLUR = 0.65
_KEPT_WITH_LOST = 0.25  # the correlation between the noise that a store keeps and what it drops
_PILED_UP = 0.002  # the share of the voxels at an extreme value that shows clipping


def suggest_lambda(
    volume: Volume, roi: Roi = None, noise_roi: Roi = None, **settings: Any
) -> float:
    """The λ with the least estimated error in ``roi``; 0 where no noise is found."""
    chosen = Settings.of(settings)
    pieces = _pieces(volume, _thickened(volume, resolve(roi, volume.shape).box))
    uniform = None if noise_roi is None else _uniform_pieces(volume, noise_roi)
    if not pieces:
        return 0.0
    error = volume.info()["error"] if volume.is_store else None
    lost = error["rms"] if error else 0.0
    if not uniform and not lost and _is_drawn(pieces):
        return 0.0
    alive = _alive(pieces)
    if lost:  # it has blurred the values at which the source was clipped or masked
        low, high = np.add(volume.value_range, (_RIPPLE * lost, -_RIPPLE * lost))
        alive = [mask & (low < p) & (p < high) for p, mask in zip(pieces, alive, strict=True)]
    found = noise.measure(pieces, alive)
    if uniform:
        found = noise.measure_uniform(uniform, _alive(uniform), found)
    if lost:
        pieces, found = _refilled(pieces, alive, found, lost)
    return risk.least_risk(pieces, alive, found, chosen)


def _pieces(volume: Volume, box: Box) -> list[Array]:
    bricks, _ = sample(volume, box, _SAMPLE_VOXELS, lambda v: bool(v.min() != v.max()))
    for brick in bricks:
        require_finite(brick.voxels)
    return [brick.voxels for brick in bricks]


def _thickened(volume: Volume, box: Box) -> Box:
    """The bricks that ``box`` touches on its thin axes: a slice is denoised with its neighbours."""
    leading, side = len(volume.grid.leading_shape), 2 ** brick_level(volume)
    spans = list(box[:leading])
    for (start, stop), length in zip(box[leading:], volume.grid.spatial_shape, strict=True):
        if stop - start < side // 2:
            start = max(0, min((start + stop - side // 2) // 2, length - side // 2))
            stop = min(length, start + side // 2)
        spans.append((start - start % 2, stop))
    return tuple(spans)


def _uniform_pieces(volume: Volume, noise_roi: Roi) -> list[Array]:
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


def _alive(pieces: Sequence[Array]) -> list[Array]:
    """Where voxels hold noise: not at a clipped extreme, nor at the value of a mask."""
    voxels = np.concatenate([piece.ravel() for piece in pieces])
    runs = _runs(pieces)
    flat = Counter(runs[(runs == runs[:, :1]).all(axis=1), 0].tolist())
    suspects = {voxels.min(), voxels.max(), *(value for value, _ in flat.most_common(1))}
    dead = [v for v in suspects if np.count_nonzero(voxels == v) > max(2, _PILED_UP * voxels.size)]
    return [~np.isin(piece, dead) for piece in pieces]


def _runs(pieces: Sequence[Array]) -> Array:
    return np.concatenate([p.ravel()[: p.size // _RUN * _RUN] for p in pieces]).reshape(-1, _RUN)


def _is_drawn(pieces: Sequence[Array]) -> bool:
    """Whether the picture is flat but for its edges. Noise would change nearly every voxel."""
    changes = np.count_nonzero(np.diff(_runs(pieces)), axis=1)
    return bool(changes.any() and np.median(changes[changes > 0]) < _RUN / 3)


def _refilled(
    pieces: Sequence[Array], alive: Sequence[Array], kept: noise.Noise, lost: float
) -> tuple[list[Array], noise.Noise]:
    """Give back what a lossy store ``lost``, as noise, and say how much there is then.

    The store keeps only the noise's peaks. They look like structure, but need the λ that the
    whole noise would need.
    """
    blurs = kept.blurs
    if lost > kept.sigma:  # what is left is smoother than the noise was
        blurs = tuple(min(blur, _TYPICAL_BLUR) for blur in blurs)
    variance = kept.sigma**2 + 2 * _KEPT_WITH_LOST * kept.sigma * lost + lost**2
    whole, rng = noise.Noise(variance**0.5, blurs), np.random.default_rng(1)
    pairs = zip(pieces, alive, strict=True)
    return [piece + lost * mask * whole.draw(piece.shape, rng) for piece, mask in pairs], whole
