"""Tell the voxels that can hold noise from those that are clipped, masked or drawn."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence

import numpy as np

from haartv.runtime.jit import Array

_RUN = 16
_PILED_UP = 0.002  # the share of the voxels at an extreme value that shows clipping


def alive_masks(pieces: Sequence[Array]) -> list[Array]:
    """Where voxels hold noise: not at a clipped extreme, nor at the value of a mask."""
    voxels = np.concatenate([piece.ravel() for piece in pieces])
    runs = _runs(pieces)
    flat = Counter(runs[(runs == runs[:, :1]).all(axis=1), 0].tolist())
    suspects = {voxels.min(), voxels.max(), *(value for value, _ in flat.most_common(1))}
    dead = [v for v in suspects if np.count_nonzero(voxels == v) > max(2, _PILED_UP * voxels.size)]
    return [~np.isin(piece, dead) for piece in pieces]


def _runs(pieces: Sequence[Array]) -> Array:
    return np.concatenate([p.ravel()[: p.size // _RUN * _RUN] for p in pieces]).reshape(-1, _RUN)


def is_drawn(pieces: Sequence[Array]) -> bool:
    """Whether the picture is flat but for its edges. Noise would change nearly every voxel."""
    changes = np.count_nonzero(np.diff(_runs(pieces)), axis=1)
    return bool(changes.any() and np.median(changes[changes > 0]) < _RUN / 3)
