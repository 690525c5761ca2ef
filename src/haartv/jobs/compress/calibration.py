"""Choose the step of a lossy store by coding a sample."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path

from haartv.formats import Source
from haartv.haar.missing import Missing
from haartv.jobs.compress.survey import saved_bricks
from haartv.jobs.compress.target import LOSSLESS, Outcome, Target, ValueRange, step_limits
from haartv.regions.glance import Piece, examine, glance, joined_range, source_has_markers
from haartv.runtime.threads import parallel_map
from haartv.store.coding import FLOAT_PRECISION, Quantiser
from haartv.store.encoder import Loss, encode_shard
from haartv.store.layout import Layout

_HEADER_BYTES = 1000
_TRIALS = 12
_CLOSE = 0.1  # of the promised tolerance


def choose_step(
    folder: Path, layout: Layout, missing: Missing, target: Target, value_range: ValueRange
) -> float:
    """The step that reaches ``target`` on the bricks in ``folder``; LOSSLESS if that does too."""
    sample = _Sample(
        [examine(brick, missing) for brick in saved_bricks(folder)], layout, target, value_range
    )
    lossless = sample.outcome(LOSSLESS)
    if target.kind == "ratio" and lossless.ratio >= target.value:
        return LOSSLESS
    finest, coarsest = step_limits(value_range)
    step = target.first_step(layout.grid, value_range)
    if layout.grid.dtype.kind != "f" and step < 0.25:
        return LOSSLESS
    tried = [sample.outcome(min(max(step, finest), coarsest) if target.is_searched else step)]
    while target.is_searched and len(tried) < _TRIALS and abs(target.miss(tried[-1])) > _CLOSE:
        if (following := target.next_step(tried, value_range)) is None:
            break
        tried.append(sample.outcome(following))
    best = min(tried, key=lambda o: abs(target.miss(o))) if target.is_searched else tried[0]
    # Lossless floats have an error too, so they serve only where it is well within the step.
    precision = FLOAT_PRECISION * (value_range[1] - value_range[0])
    precise = layout.grid.dtype.kind != "f" or best.step > 2 * precision
    return LOSSLESS if precise and lossless.ratio > best.ratio else best.step


def estimate_lossless_bytes(source: Source) -> int:
    grid = source.grid
    missing = Missing(grid.dtype, grid.no_data, cache(partial(source_has_markers, source)))
    bricks = list(glance(source, 16, missing))
    value_range = joined_range(brick.value_range for brick in bricks) or (0.0, 0.0)
    sample = _Sample(bricks, Layout.choose(source.grid, True), Target(), value_range)
    return round(source.grid.nbytes / sample.outcome(LOSSLESS).ratio)


@dataclass(frozen=True)
class _Sample:
    bricks: list[Piece]
    layout: Layout
    target: Target
    value_range: ValueRange

    def outcome(self, step: float) -> Outcome:
        grid = self.layout.grid
        quantiser = self.target.quantiser(grid, self.value_range, step)
        coded = parallel_map(lambda brick: self._code(brick, quantiser), self.bricks, threads=2)
        voxels = sum(brick.voxels.size for brick in self.bricks)
        valid = voxels - sum(brick.missing_voxels for brick in self.bricks)
        size = sum(size for size, _ in coded) / voxels * math.prod(grid.shape) + _HEADER_BYTES
        rms = Loss.total([loss for _, loss in coded]).rms(valid, quantiser.coding)
        peak = self.value_range[1] - self.value_range[0]
        return Outcome(step, grid.nbytes / size, 20 * math.log10(peak / rms) if rms else math.inf)

    def _code(self, brick: Piece, quantiser: Quantiser) -> tuple[int, Loss]:
        layout = Layout.choose(self.layout.grid, quantiser.coding.lossless)
        pieces, loss = encode_shard(
            brick.voxels, layout, quantiser, 0, brick.is_uniform, brick.gaps
        )
        return sum(map(len, pieces)), loss
