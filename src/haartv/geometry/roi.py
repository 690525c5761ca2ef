"""Regions of interest: NumPy-style indices, and their text form."""

from __future__ import annotations

import operator
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

from haartv.errors import HaarTVError
from haartv.geometry.boxes import Box

Roi = Any  # None, an int, a slice, Ellipsis, a tuple of those, or their text

_NUMBER = r"\s*([+-]?[0-9]{1,18})?\s*"
_ENTRY = re.compile(f"{_NUMBER}(?:(:){_NUMBER}(?::{_NUMBER})?)?")


class Selection(NamedTuple):
    """The box that an index touches, and the index that picks its result from that box."""

    box: Box
    picks: tuple[int | slice, ...]


def parse_roi(text: str) -> tuple[int | slice, ...]:
    """Read text such as ``0:64,100:300,:``."""
    entries: list[int | slice] = []
    for part in " ".join(text.split()).strip("[]()").split(","):
        found = _ENTRY.fullmatch(part.replace("−", "-"))
        if found is None or not any(found.groups()):
            raise HaarTVError(
                f"Cannot read {part.strip()[:40]!r} in the ROI. Write start:stop for each axis, "
                "in the order z, y, x, such as 0:64,100:300,:"
            )
        start, stop, step = (None if found[i] is None else int(found[i]) for i in (1, 3, 4))
        entries.append(slice(start, stop, step) if found[2] else int(found[1]))
    return tuple(entries)


def resolve(roi: Roi, shape: Sequence[int]) -> Selection:
    """Read ``roi`` as NumPy would, but refuse an empty one."""
    if isinstance(roi, str):
        roi = parse_roi(roi)
    if isinstance(roi, list) and roi and all(hasattr(entry, "__index__") for entry in roi):
        raise HaarTVError(
            f"Cannot use a list of {len(roi)} numbers as the ROI. Give a tuple for one voxel or "
            "line, and a slice for several planes."
        )
    entries = [] if roi is None else list(roi) if isinstance(roi, tuple | list) else [roi]
    gap = next((i for i, entry in enumerate(entries) if entry is Ellipsis), len(entries))
    before, after = entries[:gap], entries[gap + 1 :]
    missing = len(shape) - len(before) - len(after)
    if missing < 0:
        raise HaarTVError(
            f"The ROI has {len(before) + len(after)} axes but the volume has {len(shape)}, "
            f"of shape {tuple(shape)}. Give at most one entry an axis."
        )
    entries = before + [slice(None)] * missing + after
    axes = [_resolve_axis(entry, axis, shape[axis]) for axis, entry in enumerate(entries)]
    return Selection(tuple(span for span, _ in axes), tuple(index for _, index in axes))


def _resolve_axis(entry: Any, axis: int, length: int) -> tuple[tuple[int, int], int | slice]:
    try:
        chosen = range(length)[entry if isinstance(entry, slice) else operator.index(entry)]
    except IndexError:
        raise HaarTVError(
            f"The ROI's index {entry} is outside axis {axis}, which has {length} voxels. "
            f"Use 0 to {length - 1}."
        ) from None
    except (TypeError, ValueError):
        raise HaarTVError(
            f"Cannot use {entry!r} on axis {axis} of the ROI. Use a whole number or a slice."
        ) from None
    if isinstance(chosen, int):
        return (chosen, chosen + 1), 0
    if not chosen:
        raise HaarTVError(
            f"The ROI is empty: {entry.start}:{entry.stop} selects nothing on axis {axis}, "
            f"which has {length} voxels. Give a start below the stop, within 0:{length}."
        )
    low, high = sorted((chosen[0], chosen[-1]))
    return (low, high + 1), slice(None, None, chosen.step)
