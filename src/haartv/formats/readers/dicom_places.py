"""The order of a DICOM series' slices, and the step from one to the next."""

from __future__ import annotations

import statistics
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from haartv.errors import HaarTVError
from haartv.formats.readers.access.voxels import warn
from haartv.formats.readers.dicom_frames import Frame
from haartv.formats.readers.folders import check_numbers, order_slices

_SAME_PLACE = 1e-5  # mm
_GAP = 1.5  # slice distances: well above rounding in the positions, well below a missing slice
_NEGLIGIBLE = 0.1  # the share of a voxel by which a slice may be off without a word
_ROUNDINGS = (0.1, 0.01, 0.001, 0.0001)  # mm


@dataclass(frozen=True)
class Ordered:
    """The volumes (several if each place was scanned repeatedly), and the step as x, y, z in mm."""

    volumes: list[list[Frame]]
    step: NDArray[np.float64] | None = None


def plane_axes(frame: Frame) -> NDArray[np.float64]:
    """The directions of a slice's x, its y and its normal, as rows."""
    if len(frame.orientation) == 6:
        across, down = np.reshape(frame.orientation, (2, 3))
        normal = np.cross(across, down)
        if 0.5 < (length := np.linalg.norm(normal)) < 2:
            return np.array([across, down, normal / length])
    return np.eye(3)


def order_frames(path: Path, frames: list[Frame]) -> Ordered:
    unplaced = [frame for frame in frames if len(frame.position) != 3]
    if len(unplaced) == len(frames):
        return Ordered([_by_number(path, frames)])
    if unplaced:  # the instance numbers may run the other way
        raise HaarTVError(
            f"{unplaced[0].path} has no position, but other slices have. Export the series again."
        )
    # A file that was copied twice has the identity and the place of its original.
    frames = list({(f.identity, f.index, f.position, f.instance): f for f in frames}.values())
    normal = plane_axes(frames[0])[2]
    places = _places(frames, normal)
    if len(places) == 1:
        return Ordered([_by_number(path, frames)])
    if rounded := _with_rounded_positions(path, frames, normal):
        return rounded
    repeats = statistics.mode(map(len, places))
    for place in places:
        if len(place) != repeats:
            raise HaarTVError(
                f"{path} has {len(place)} slices at {normal @ place[0].position:g} mm "
                f"({', '.join(frame.path.name for frame in place[:4])}), but {repeats} at other "
                "positions. Move away what does not belong, or restore what is missing."
            )
    volumes = [list(volume) for volume in zip(*places, strict=True)]
    distance = _even_distance(path, volumes[0], normal)
    return Ordered(volumes, _step(path, volumes[0], normal, distance))


def _places(frames: list[Frame], normal: NDArray[np.float64]) -> list[list[Frame]]:
    places: list[list[Frame]] = []
    last = -np.inf
    for height, frame in sorted(
        zip(_heights(frames, normal), frames, strict=True), key=lambda p: p[0]
    ):
        if height - last > _SAME_PLACE or not places:
            places.append([])
            last = height
        places[-1].append(frame)
    return [sorted(place, key=lambda frame: (frame.instance or 0, frame.index)) for place in places]


def _heights(frames: list[Frame], normal: NDArray[np.float64]) -> NDArray[np.float64]:
    return np.asarray(np.array([frame.position for frame in frames]) @ normal)


def _rounding(frames: list[Frame]) -> float:
    """The last decimal place that the positions use, where they change."""
    positions = np.array([frame.position for frame in frames])
    moves = positions - positions[0]
    return next((q for q in _ROUNDINGS if np.abs(moves / q - np.rint(moves / q)).max() < 1e-4), 0.0)


def _with_rounded_positions(
    path: Path, frames: list[Frame], normal: NDArray[np.float64]
) -> Ordered | None:
    """Slices so thin that their positions, written with few decimals, repeat or seem uneven.

    That is so if a distance which the header states puts every slice, taken by its number, where
    it says it is, to within that rounding.
    """
    rounding = _rounding(frames)
    if not rounding or any(frame.instance is None and frame.count == 1 for frame in frames):
        return None
    frames = sorted(frames, key=lambda frame: (frame.instance or 0, frame.index))
    one_each = all(frame.count == 1 for frame in frames)
    numbers = [(f.instance or 0) if one_each else at for at, f in enumerate(frames)]
    heights = _heights(frames, normal)
    if np.ptp(np.diff(heights)) < _SAME_PLACE:  # even as they are
        return None
    sign = 1 if heights[-1] > heights[0] else -1
    slack = rounding * np.abs(normal).sum() * 1.001
    for distance in (*frames[0].sizes[2:], frames[0].sizes[1]):
        # Rounding cannot disturb a distance that is a whole multiple of it.
        if not distance > 0 or abs(distance / rounding - round(distance / rounding)) < 1e-4:
            continue
        if np.ptp(heights - sign * distance * np.array(numbers)) <= slack:
            numbered = [(n, frame.path) for n, frame in zip(numbers, frames, strict=True)]
            check_numbers(path, numbered, range(numbers[0], numbers[-1] + 1))
            return Ordered([frames[::sign]], _step(path, frames[::sign], normal, distance))
    return None


def _even_distance(path: Path, frames: list[Frame], normal: NDArray[np.float64]) -> float:
    heights = _heights(frames, normal)
    steps = np.diff(heights)
    usual, mean = float(statistics.median_low(steps)), float(steps.mean())
    drift = np.abs(heights - heights[0] - mean * np.arange(len(heights))).max()
    if steps.max() > _GAP * usual + _SAME_PLACE or drift > mean / 2:
        raise _uneven(path, frames, steps, usual)
    if drift > _NEGLIGIBLE * mean:
        warn(
            f"The slices of {path} are unevenly spaced, from {steps.min():g} to {steps.max():g} mm "
            f"apart. A distance of {mean:g} mm is assumed, which moves one by {drift:.2g} mm."
        )
    return float(f"{mean:.9g}")


def _uneven(
    path: Path, frames: list[Frame], steps: NDArray[np.float64], usual: float
) -> HaarTVError:
    """A slice is missing only if every step is a whole number of slices, as the numbers confirm."""
    at = int(np.abs(steps - usual).argmax())
    before, after = frames[at], frames[at + 1]
    counts = np.rint(steps / usual)
    whole = counts.min() >= 1 and np.abs(steps / usual - counts).max() < _NEGLIGIBLE
    numbers = [frame.instance for frame in frames if frame.instance is not None]
    apart = (
        f"{before.path.name} and {after.path.name} are {steps[at]:g} mm apart, "
        f"and most slices {usual:g} mm"
    )
    if len(set(numbers)) == len(frames):
        missing = whole and (np.abs(np.diff(numbers))[counts > 1] > 1).all()
        cause = f"is missing slice {min(numbers[at : at + 2]) + 1}"
    else:
        missing = whole and not ((counts[1:] > 1) & (counts[:-1] > 1)).any()
        cause = "is unevenly spaced, or is missing slices"
    if missing:
        return HaarTVError(f"{path} {cause}: {apart}. Restore what is missing.")
    return HaarTVError(
        f"{path} is unevenly spaced: {apart}. A volume needs one slice distance, so move an evenly "
        "spaced run into another folder, or resample the series first."
    )


def _step(
    path: Path, frames: list[Frame], normal: NDArray[np.float64], distance: float
) -> NDArray[np.float64]:
    """With a tilted gantry, each slice is also shifted within its plane against the one before."""
    positions = np.array([frame.position for frame in frames])
    shifts = positions - positions[0]
    shifts -= np.outer(shifts @ normal, normal)
    pixel = min(size or distance for size in frames[0].sizes[:2])
    negligible = max(_NEGLIGIBLE * pixel, 2 * min(_rounding(frames), 0.01))
    lean = shifts[-1] / (len(frames) - 1) * (np.linalg.norm(shifts[-1]) > negligible)
    stray = np.linalg.norm(shifts - np.outer(np.arange(len(frames)), lean), axis=1).max()
    if stray > max(pixel / 2, negligible):
        warn(
            f"The slices of {path} do not lie on a straight line. They are stacked as if they did, "
            f"which moves one sideways by {stray:.2g} mm."
        )
    return np.asarray(distance * normal + lean)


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
