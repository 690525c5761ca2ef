"""Boxes: one ``(start, stop)`` pair an axis, hashable and inside the array.

A slice takes thousands of these calls, so the commonest use lists, which beat generators.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence

Shape = tuple[int, ...]
Box = tuple[tuple[int, int], ...]


def whole(shape: Sequence[int]) -> Box:
    return tuple((0, int(n)) for n in shape)


def shape_of(box: Box) -> Shape:
    return tuple([stop - start for start, stop in box])


def size_of(box: Box) -> int:
    return math.prod(shape_of(box))


def slices(box: Box, within: Box | None = None) -> tuple[slice, ...]:
    """The index of ``box`` in the whole array, or in an array that holds just ``within``."""
    if within is None:
        return tuple(slice(start, stop) for start, stop in box)
    return tuple([slice(a - o, b - o) for (a, b), (o, _) in zip(box, within, strict=True)])


def coarsen(box: Box, levels: int) -> Box:
    """The cells that ``box`` touches, ``levels`` levels up."""
    return tuple([(start >> levels, -(-stop >> levels)) for start, stop in box])


def refine(box: Box, levels: int, shape: Sequence[int]) -> Box:
    """What the cells of ``box`` cover ``levels`` levels down, in an array of ``shape``."""
    return tuple([(a << levels, min(b << levels, n)) for (a, b), n in zip(box, shape, strict=True)])


def coarse_shape(shape: Sequence[int], levels: int) -> Shape:
    return tuple([-(-int(n) >> levels) for n in shape])


def intersect(first: Box, second: Box) -> Box | None:
    common = []
    for (a, b), (c, d) in zip(first, second, strict=True):
        start, stop = a if a > c else c, b if b < d else d
        if start >= stop:
            return None
        common.append((start, stop))
    return tuple(common)


def grow(box: Box, margin: int, shape: Sequence[int]) -> Box:
    return tuple(
        (max(0, a - margin), min(n, b + margin)) for (a, b), n in zip(box, shape, strict=True)
    )


def tiles(box: Box, tile: Sequence[int]) -> Iterator[Box]:
    """Cut ``box`` at every multiple of ``tile``, in C order."""
    cuts = [
        [(max(at, start), min(at + step, stop)) for at in range(start - start % step, stop, step)]
        for (start, stop), step in zip(box, tile, strict=True)
    ]
    return itertools.product(*cuts)


def split_evenly(box: Box, counts: Sequence[int], at_least: int) -> list[Box]:
    """Cut ``box`` into ``counts`` parts along each axis, and further until it has ``at_least``."""
    lengths, counts = shape_of(box), list(counts)
    while math.prod(counts) < at_least:
        counts[max(range(len(box)), key=lambda axis: lengths[axis] / counts[axis])] += 1
    cuts = [
        [start + (stop - start) * i // count for i in range(count + 1)]
        for (start, stop), count in zip(box, counts, strict=True)
    ]
    return list(itertools.product(*map(itertools.pairwise, cuts)))


def describe(box: Box) -> str:
    """The box as ``--roi`` takes it."""
    return ",".join(f"{start}:{stop}" for start, stop in box)


def align(box: Box, step: Sequence[int], shape: Sequence[int]) -> Box:
    """Widen ``box`` to multiples of ``step``, but not past ``shape``."""
    spans = zip(box, step, shape, strict=True)
    return tuple([(a - a % size, min(b + -b % size, n)) for (a, b), size, n in spans])


def shift(box: Box, by: Sequence[int]) -> Box:
    return tuple([(a + d, b + d) for (a, b), d in zip(box, by, strict=True)])


def subtract(box: Box, hole: Box) -> list[Box]:
    """Disjoint boxes that hold what ``box`` has outside ``hole``."""
    common = intersect(box, hole)
    if common is None:
        return [box]
    rest = []
    for axis, ((start, stop), (low, high)) in enumerate(zip(box, common, strict=True)):
        sides = (side for side in ((start, low), (high, stop)) if side[0] < side[1])
        rest += [(*common[:axis], side, *box[axis + 1 :]) for side in sides]
    return rest
