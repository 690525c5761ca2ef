"""A DICOM series: a folder with a file for each slice, or one file with many frames."""

from __future__ import annotations

import itertools
import math
from collections import Counter
from collections.abc import Callable, Hashable
from pathlib import Path
from typing import Any

import numpy as np

from haartv.errors import HaarTVError
from haartv.formats.protocol import ReadOptions, Source
from haartv.formats.readers.access.rescale import Mapped, Rescaled, rescaled_type
from haartv.formats.readers.access.stack import Stack
from haartv.formats.readers.access.voxels import Voxels, size_and_type, warn
from haartv.formats.readers.dicom_frames import Frame, read_frames
from haartv.formats.readers.dicom_places import Ordered, order_frames, plane_axes
from haartv.formats.readers.folders import dicom_among, grouped, visible_files
from haartv.formats.readers.placement import Geometry, geometry
from haartv.formats.readers.source import FileSource
from haartv.geometry.grid import PATIENT_FRAME


def read(path: Path, options: ReadOptions) -> Source:
    frames = _choose(path, series_in(path), options.dataset)
    _check_alike(frames)
    ordered = order_frames(path, frames)
    frames = list(itertools.chain(*ordered.volumes))
    dtype = _value_type(frames)
    planes = tuple(_values(frame, dtype) for frame in frames)
    voxels = Stack.of((len(ordered.volumes), len(ordered.volumes[0])), planes.__getitem__)
    return FileSource(
        voxels,
        [path, *(frame.path for frame in frames)],
        "tzyx" if len(frames) > 1 or path.is_dir() else "tcyx",
        _geometry(path, ordered),
        no_data=_padding(path, frames, dtype),
    )


def _value_type(frames: list[Frame]) -> np.dtype[Any]:
    types = [np.dtype(np.uint16)] if any(frame.table for frame in frames) else []
    if rescales := [frame.rescale for frame in frames if not frame.table]:
        bits = max(frame.bits for frame in frames)
        types.append(rescaled_type(frames[0].voxels.dtype, bits, rescales))
    return np.result_type(*types)


def _values(frame: Frame, dtype: np.dtype[Any]) -> Voxels:
    stored = frame.voxels.dtype
    spare_bits = 8 * stored.itemsize - frame.bits
    if frame.table:
        return Mapped(Rescaled(frame.voxels, stored, 1, 0, spare_bits), dtype, frame.table)
    return Rescaled(frame.voxels, dtype, *frame.rescale, spare_bits)


def series_in(path: Path) -> dict[str, list[Frame]]:
    """The series of a folder or file, under labels that tell them apart: ``3``, or ``3a``."""
    files = dicom_among(visible_files(path)) if path.is_dir() else [path]
    frames = [frame for file in files for frame in read_frames(file)]
    frames = [frame for frame in frames if not frame.localiser] or frames
    if not frames:
        raise HaarTVError(f"{path} holds no DICOM image. Check that it is the scan itself.")
    groups = grouped(frames, lambda frame: frame.series)
    # Some converters give every slice a series identifier of its own.
    if len(groups) == len(frames) and len({(f.number, f.description) for f in frames}) == 1:
        groups = [frames]
    # Anonymisers, on the other hand, may give several series the same one.
    for key in (
        lambda frame: (frame.number, frame.description, frame.kernel),
        lambda frame: (frame.voxels.shape, *np.round(frame.orientation, 1) + 0.0),
    ):
        groups = [part for group in groups for part in _split(group, key)]
    labelled = {}
    for alike in grouped(groups, lambda group: group[0].number):
        for index, group in enumerate(alike):
            letter = chr(ord("a") + index) if index < 26 else f"-{index + 1}"
            needs_letter = len(alike) > 1 or not group[0].number
            labelled[group[0].number + (letter if needs_letter else "")] = group
    return labelled


def _split(frames: list[Frame], key: Callable[[Frame], Hashable]) -> list[list[Frame]]:
    """One slice that differs is a fault in a series, and not a series of its own."""
    parts = grouped(frames, key)
    return parts if min(map(len, parts)) > 1 else [frames]


def _choose(path: Path, series: dict[str, list[Frame]], wanted: str | None) -> list[Frame]:
    wanted = (wanted or "").strip()
    if wanted in series:
        return series[wanted]
    chosen = {
        label: group
        for label, group in series.items()
        if not wanted or wanted in (group[0].series, group[0].number, group[0].description)
    }
    if len(chosen) == 1:
        return next(iter(chosen.values()))
    listed = "; ".join(
        " ".join(filter(None, (label, group[0].description, group[0].kernel)))
        + f" ({len(group)} slices, {group[0].series})"
        for label, group in itertools.islice((chosen or series).items(), 20)
    )
    cause = f"holds {len(chosen)} series" if chosen else f"has no series {wanted!r}. It holds"
    raise HaarTVError(
        f"{path} {cause}: {listed}. Choose one with --dataset (dataset= in Python), by the label "
        f"that comes first, such as {next(iter(chosen or series))}, or by its identifier."
    )


def _geometry(path: Path, ordered: Ordered) -> Geometry:
    first = ordered.volumes[0][0]
    directions, distance = plane_axes(first), first.sizes[2:3]
    if ordered.step is not None:
        directions[2], distance = ordered.step, (float(f"{math.hypot(*ordered.step):.9g}"),)
    elif len(ordered.volumes[0]) > 1 and distance and first.distance_is_thickness:
        warn(
            f"{path} gives no distance between its slices. Their thickness of {distance[0]:g} mm "
            "is assumed; if they overlap or have gaps, give the voxel size with --spacing."
        )
    if first.size_is_the_detectors:
        warn(
            f"{path} gives only the detector's pixel size, {first.sizes[1]:g} mm, so that is "
            "assumed. The object's voxels may be smaller; give their size with --spacing."
        )
    sizes = (first.sizes[1], first.sizes[0], *distance)
    frame = PATIENT_FRAME if len(first.orientation) == 6 else None
    return geometry("xyz", sizes, "mm", first.position, directions, frame)


def _padding(
    path: Path, frames: list[Frame], dtype: np.dtype[np.generic]
) -> tuple[float, float] | None:
    """The padding values after rescaling, if they are the same in every slice that has them."""
    kinds = {(f.padding, f.rescale, f.table): f for f in frames if f.padding}
    ranges = set(map(_real_padding, kinds.values()))
    if () in ranges:
        warn(f"The table of values in {path} turns its padding into an ordinary grey value.")
        return None
    if len(ranges) > 1:
        warn(f"The slices of {path} have different padding values, so these count as grey values.")
    if len(ranges) != 1 or not np.isfinite(values := ranges.pop()).all():
        return None
    as_read = np.array(values, dtype if dtype.kind == "f" else np.float64)
    return float(as_read[0]), float(as_read[-1])


def _real_padding(frame: Frame) -> tuple[float, ...]:
    if frame.table:
        return frame.table.range_of(frame.padding, frame.voxels.dtype)
    slope, intercept = frame.rescale
    return tuple(sorted(value * slope + intercept for value in frame.padding))


def _check_alike(frames: list[Frame]) -> None:
    kinds = [size_and_type(frame.voxels.shape, frame.voxels.dtype) for frame in frames]
    usual = frames[kinds.index(Counter(kinds).most_common(1)[0][0])]
    for frame, kind in zip(frames, kinds, strict=True):
        if kind != (expected := size_and_type(usual.voxels.shape, usual.voxels.dtype)):
            difference = f"is {kind}, but the others are {expected}"
        elif not _close(frame.orientation, usual.orientation, 0.01):
            difference = f"is not parallel to {usual.path.name}"
        elif not _close(frame.sizes[:2], usual.sizes[:2], 0.001 * max(usual.sizes[:2])):
            difference = f"has another pixel size than {usual.path.name}"
        else:
            continue
        raise HaarTVError(f"The slice {frame.path} {difference}. Replace it, or move it away.")


def _close(first: tuple[float, ...], second: tuple[float, ...], tolerance: float) -> bool:
    pairs = zip(first, second, strict=False)
    return len(first) == len(second) and all(abs(a - b) <= tolerance for a, b in pairs)
