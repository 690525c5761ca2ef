"""A DICOM series: a folder with a file a slice, or one file with many frames."""

from __future__ import annotations

import itertools
import statistics
from collections import Counter, defaultdict
from pathlib import Path

import numpy as np

from haartv.errors import HaarTVError
from haartv.formats.protocol import ReadOptions, Source
from haartv.formats.readers.access.rescale import Rescaled, rescaled_type
from haartv.formats.readers.access.stack import Stack
from haartv.formats.readers.access.voxels import describe
from haartv.formats.readers.dicom_frames import Frame, read_frames
from haartv.formats.readers.folders import check_numbers, dicom_among, order_slices, visible_files
from haartv.formats.readers.source import FileSource, geometry

_SAME_PLACE = 1e-5  # mm
_GAP = 1.5  # slice distances: well above rounding in the positions, well below a missing slice


def read(path: Path, options: ReadOptions) -> Source:
    files = dicom_among(visible_files(path)) if path.is_dir() else [path]
    frames = _one_series(path, [f for file in files for f in read_frames(file)], options.dataset)
    _check_alike(frames)
    volumes, distance = _by_position(path, frames) or ([_by_number(path, frames)], None)
    ordered = list(itertools.chain(*volumes))
    first = ordered[0]
    bits = max(frame.bits for frame in frames)
    dtype = rescaled_type(first.voxels.dtype, bits, (frame.rescale for frame in frames))
    width = 8 * first.voxels.dtype.itemsize
    planes = tuple(Rescaled(f.voxels, dtype, *f.rescale, width - f.bits) for f in ordered)
    voxels = Stack.of((len(volumes), len(volumes[0])), planes.__getitem__)
    sizes = (first.sizes[1], first.sizes[0], *([distance] if distance else first.sizes[2:]))
    axes = "tzyx" if len(frames) > 1 or path.is_dir() else "tcyx"
    where = geometry("xyz", sizes, "mm", first.position)
    return FileSource(voxels, [path, *(frame.path for frame in ordered)], axes, where)


def _one_series(path: Path, frames: list[Frame], wanted: str | None) -> list[Frame]:
    frames = [frame for frame in frames if not frame.localiser] or frames
    if not frames:
        raise HaarTVError(f"{path} holds no DICOM image. Check that it is the scan itself.")
    series = defaultdict(list)
    for frame in frames:
        series[frame.series].append(frame)
    # Some converters give every slice a series identifier of its own.
    if len(series) == len(frames) and len({frame.series_name for frame in frames}) == 1:
        series = defaultdict(list, {frames[0].series: frames})
    chosen = [
        group
        for key, group in series.items()
        if not wanted or wanted.strip() in (key, group[0].series_name.partition(" ")[0])
    ]
    if len(chosen) == 1:
        return chosen[0]
    listed = "; ".join(
        f"{group[0].series_name.strip()} ({len(group)} slices, {key})"
        for key, group in itertools.islice(series.items(), 20)
    )
    raise HaarTVError(
        f"{path} holds {len(series)} series: {listed}. "
        "Choose one by its number or its identifier with --dataset (dataset= in Python)."
    )


def _check_alike(frames: list[Frame]) -> None:
    kinds = [describe(frame.voxels.shape, frame.voxels.dtype) for frame in frames]
    usual = frames[kinds.index(Counter(kinds).most_common(1)[0][0])]
    for frame, kind in zip(frames, kinds, strict=True):
        if kind != (expected := describe(usual.voxels.shape, usual.voxels.dtype)):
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


def _by_position(path: Path, frames: list[Frame]) -> tuple[list[list[Frame]], float] | None:
    """The volumes (several if each place was scanned repeatedly) and the slice distance."""
    unplaced = [frame for frame in frames if len(frame.position) != 3]
    if len(unplaced) == len(frames):
        return None
    if unplaced:  # the instance numbers may run the other way
        raise HaarTVError(
            f"{unplaced[0].path} has no position, but other slices have. Export the series again."
        )
    orientation = frames[0].orientation if len(frames[0].orientation) == 6 else (1, 0, 0, 0, 1, 0)
    normal = np.cross(orientation[:3], orientation[3:])
    heights: list[float] = []
    places: list[list[Frame]] = []
    # A file that was copied twice has the identity and the place of its original.
    unique = {
        (frame.identity, frame.index, frame.position, frame.instance): frame for frame in frames
    }
    placed = ((float(normal @ frame.position), frame) for frame in unique.values())
    for height, frame in sorted(placed, key=lambda pair: pair[0]):
        if not heights or height - heights[-1] > _SAME_PLACE:
            heights.append(height)
            places.append([])
        places[-1].append(frame)
    if len(places) == 1:
        return None
    repeats = statistics.mode(map(len, places))
    for height, place in zip(heights, places, strict=True):
        place.sort(key=lambda frame: (frame.instance or 0, frame.index))
        if len(place) != repeats:
            raise HaarTVError(
                f"{path} has {len(place)} slices at {height:g} mm "
                f"({', '.join(frame.path.name for frame in place[:4])}), but {repeats} at other "
                "positions. Move away what does not belong, or restore what is missing."
            )
    distance = _even_distance(path, heights, [place[0] for place in places])
    return [list(volume) for volume in zip(*places, strict=True)], distance


def _even_distance(path: Path, heights: list[float], frames: list[Frame]) -> float:
    steps = np.diff(heights)
    usual = statistics.median_low(steps)
    mean = (heights[-1] - heights[0]) / len(steps)
    drift = np.abs(np.subtract(heights, heights[0]) - mean * np.arange(len(heights))).max()
    if steps.max() <= _GAP * usual and drift <= mean / 2:
        return float(f"{mean:.9g}")
    at = int(np.abs(steps - usual).argmax())
    before, after = frames[at], frames[at + 1]
    numbers = sorted(filter(None, (before.instance, after.instance)))
    lost = f" {numbers[0] + 1}" if len(numbers) == 2 and numbers[1] - numbers[0] > 1 else ""
    cause = f"is missing slice{lost}" if steps[at] > _GAP * usual else "is unevenly spaced"
    raise HaarTVError(
        f"{path} {cause}: {before.path.name} and {after.path.name} are {steps[at]:g} mm apart, "
        f"and most slices {usual:g} mm. Restore what is missing, or move an evenly spaced run "
        "into another folder."
    )


def _by_number(path: Path, frames: list[Frame]) -> list[Frame]:
    """Without positions: by instance number, or else by the numbers in the names."""
    firsts = [frame for frame in frames if frame.index == 0]
    numbered = sorted((f.instance, f.path) for f in firsts if f.instance is not None)
    if len(numbered) == len(firsts) and numbered[0][0] != numbered[-1][0]:
        check_numbers(path, numbered, range(numbered[0][0], numbered[-1][0] + 1))
        files = [file for _, file in numbered]
    else:
        files = order_slices(path, [frame.path for frame in firsts])
    rank = {file: at for at, file in enumerate(files)}
    if stray := next((frame.path for frame in firsts if frame.path not in rank), None):
        raise HaarTVError(f"{stray} has no position or number in its series. Move it away.")
    return sorted(frames, key=lambda frame: (rank[frame.path], frame.index))
