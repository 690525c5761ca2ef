"""What is in a folder, and which of its files are the slices of one scan, in what order."""

from __future__ import annotations

import itertools
import math
import os
import re
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Sequence
from decimal import Decimal
from pathlib import Path
from typing import TypeVar

from haartv.errors import HaarTVError
from haartv.formats.readers.access.voxels import warn
from haartv.formats.readers.signatures import PICTURES, format_of_content
from haartv.formats.readers.slice_numbers import Number, counted_part, name_pattern, numbers_in

ZARR_METADATA = ("zarr.json", ".zarray", ".zgroup", ".zattrs")
N5_METADATA = "attributes.json"
JPEG_2000_SUFFIXES = (".jp2", ".j2k", ".j2c", ".jpx", ".jpf")
_SLICE_SUFFIXES = (".tif", ".tiff", ".png", ".bmp", *JPEG_2000_SUFFIXES)
_PREVIEW = re.compile(r"thumb|preview|overview|snapshot|screenshot|_spr(?![a-z])")
_DATE = re.compile(r"[0-9]{6,}")
_UNFINISHED = (".part", ".partial", ".filepart", ".crdownload", ".download", ".icloud")
_FEWEST_TO_SHOW_A_STEP = 5

Item = TypeVar("Item")
Series = list[tuple[Number, Path]]  # sorted by number


def visible_files(folder: Path) -> list[Path]:
    """Broken links are listed too, so that a slice cannot go missing unseen."""
    with os.scandir(folder) as entries:
        names = [e.name for e in entries if not e.name.startswith((".", "~$")) and not e.is_dir()]
    return [folder / name for name in sorted(names)]


def pictures_among(files: Sequence[Path]) -> list[Path]:
    """JPEG files count only when they are all there is: beside others they are previews."""
    lossless = [file for file in files if file.name.casefold().endswith(_SLICE_SUFFIXES)]
    jpeg = [file for file in files if file.name.casefold().endswith((".jpg", ".jpeg"))]
    if len(lossless) < 2 <= len(jpeg):
        return jpeg
    return lossless if len(lossless) > 1 else _pictures_by_content(files) or lossless


def _pictures_by_content(files: Sequence[Path]) -> list[Path]:
    """Slices with no suffix or an unusual one, such as ``slice.001``."""
    alike = grouped(files, lambda file: (name_pattern(file), re.sub("[0-9]+", "", file.suffix)))
    ends = ((group, (group[0], group[-1])) for group in alike if len(group) > 1)
    return [
        file
        for group, pair in ends
        if all(end.is_file() and format_of_content(end) in PICTURES for end in pair)
        for file in group
    ]


def is_dicom(file: Path) -> bool:
    """DICOM files often have no suffix, so their content decides."""
    found = format_of_content(file) if file.is_file() else None
    by_name = file.suffix.casefold() == ".dcm" and found is None
    return by_name or (found == "DICOM" and file.name.upper() != "DICOMDIR")


def holds_dicom(files: Sequence[Path]) -> bool:
    return any(map(is_dicom, files[:: max(1, len(files) // 16)]))


def dicom_among(files: Sequence[Path]) -> list[Path]:
    """Those with the mark, and those named like them, which may be too short to have it."""
    alike = grouped(files, lambda file: re.sub("[0-9][0-9a-f]*", "#", file.name.casefold()))
    return [file for group in alike if any(map(is_dicom, group)) for file in group]


def order_slices(folder: Path, pictures: Sequence[Path], wanted: str | None = None) -> list[Path]:
    """The one numbered series among ``pictures``, in order and without a gap."""
    return check_series(folder, choose_series(folder, pictures, wanted), pictures)


def numbered_series(pictures: Sequence[Path]) -> list[Series]:
    """Every series of two or more, without those that are previews of another."""
    found = [s for files in grouped(pictures, name_pattern) for s in _split(files) if len(s) > 1]
    scan = next((series for series in found if not is_preview(series[0][1])), None)
    return [series for series in found if not (scan and _previews(series, scan))]


def choose_series(folder: Path, pictures: Sequence[Path], wanted: str | None) -> Series:
    """The only series, or the one that has a file with the name ``wanted``."""
    if len(pictures) == 1 and not wanted:
        return [(0, pictures[0])]
    found = numbered_series(pictures)
    if not found:
        raise HaarTVError(
            f"The pictures in {folder} ({_some(file.name for file in pictures)}) are not a "
            "numbered series. Number the slices, or give one file."
        )
    chosen = [s for s in found if not wanted or any(file.name == wanted for _, file in s)]
    if len(chosen) != 1:
        names = _some(f"{s[0][1].name} to {s[-1][1].name} ({len(s)} files)" for s in found)
        raise HaarTVError(
            f"{folder} holds {len(found)} series: {names}. "
            "Choose one by the name of its first file with --dataset (dataset= in Python)."
        )
    return chosen[0]


def check_series(folder: Path, series: Series, pictures: Sequence[Path]) -> list[Path]:
    """The files of ``series``, unless one is missing within it or misnamed at an end."""
    numbers = [number for number, _ in series]
    if len(series) > 1 and isinstance(numbers[0], Decimal):
        _check_positions(folder, series)
    elif len(series) > 1:
        # Every second or tenth slice is a choice, not a loss.
        step = math.gcd(*(int(number - numbers[0]) for number in numbers))
        step = step if step and len(numbers) >= _FEWEST_TO_SHOW_A_STEP else 1
        check_numbers(folder, series, range(int(numbers[0]), int(numbers[-1]) + 1, step))
        _refuse_strays(folder, series, pictures, step)
        if numbers[-1] == -1:
            warn(
                f"The slices of {folder} seem to have negative numbers, so {series[0][1].name} "
                "comes first. If the dash is not a minus sign, take it out of their names."
            )
    return [file for _, file in series]


def _check_positions(folder: Path, series: Series) -> None:
    """Numbers with decimals are positions. They may be rounded, so their steps differ a little."""
    check_numbers(folder, series, range(0))
    pairs = list(itertools.pairwise(series))
    least = min(after - before for (before, _), (after, _) in pairs)
    for (before, file), (after, _) in pairs:
        if 2 * (after - before) > 3 * least:
            raise HaarTVError(
                f"{folder} is missing slice {before + least}, after {file.name}, or is unevenly "
                "spaced. Restore what is missing, or move an even run into another folder."
            )


def is_preview(file: Path) -> bool:
    return bool(_PREVIEW.search(file.stem.casefold()))


def _previews(series: Series, scan: Series) -> bool:
    """The name alone does not tell: an overview scan, or one of a thumb, is a scan too."""
    first, other = series[0][1], scan[0][1]
    if not is_preview(first) or len(series) > len(scan):
        return False
    few = len(series) < _FEWEST_TO_SHOW_A_STEP
    return few or first.suffix != other.suffix or first.stat().st_size < 0.8 * other.stat().st_size


def _refuse_strays(folder: Path, series: Series, pictures: Sequence[Path], step: int) -> None:
    """An end slice with a slightly different name would leave no gap to give it away."""
    (low, first), (high, last) = series[0], series[-1]
    ends = zip(counted_part(first), counted_part(last), strict=False)
    shared = itertools.takewhile(lambda pair: pair[0] == pair[1], ends)
    prefix = "".join(letter for letter, _ in shared).rstrip("0123456789")
    prefix = prefix.removesuffix("-") if low < 0 else prefix
    # A copy has words before the prefix. A date in it may have changed, if nothing else has.
    start = rf"(?:.*[ .])?{re.escape(prefix)}" if prefix else r"\.?"
    dated = _DATE.sub("[0-9]+", re.escape(prefix))
    numbered = re.compile(rf"(?:{start}|{dated})(-?[0-9]+)")
    # Windows and macOS number the second of a name, and not the first.
    unnumbered = prefix.removesuffix("(")[:-1] if prefix.endswith((" ", " (")) else None
    unfinished = [f for f in folder.iterdir() if f.suffix.casefold() in _UNFINISHED]
    for file in sorted({*pictures, *unfinished} - {file for _, file in series}):
        name = counted_part(file)
        match = numbered.match(name)
        number = low - 1 if name == unnumbered and low <= 2 else match and int(match[1])
        if number in (low - step, high + step) and is_preview(file) == is_preview(first):
            raise HaarTVError(
                f"{file} looks like slice {number}, but is not named like {first.name}. "
                "Rename it, or move it away."
            )


def check_numbers(folder: Path, series: Sequence[tuple[Number, Path]], expected: range) -> None:
    """Refuse a sorted series that repeats a number, or lacks one of ``expected``."""
    for (number, file), (following, twin) in itertools.pairwise(series):
        if number == following:
            raise HaarTVError(
                f"{file.name} and {twin.name} in {folder} are both slice {number}. Move one away."
            )
    present = dict(series)
    missing = list(itertools.islice((n for n in expected if n not in present), 9))
    if missing:
        before = present.get(missing[0] - expected.step)
        raise HaarTVError(
            f"{folder} is missing slice {_some(map(str, missing))}"
            + (f", after {before.name}" if before else "")
            + ". Restore what is missing, or move the slices that you want into another folder."
        )


def _split(files: list[Path]) -> list[Series]:
    """Tell series apart among names that differ in their numbers alone, and number each."""
    fields = numbers_in(files)
    variety = [len(set(column)) for column in zip(*fields.values(), strict=True)]
    if not variety:
        return []
    counter = max(reversed(range(len(variety))), key=lambda at: variety[at])
    if variety[counter] == len(files):
        # Of several numbers that change with every slice (an index, a position), trust the densest.
        unique = [at for at, count in enumerate(variety) if count == len(files)]
        counter = min(unique, key=lambda at: _spread([row[at] for row in fields.values()]))
        labels = [at for at, count in enumerate(variety) if 2 * count <= len(files)]
    else:
        labels = [at for at in range(len(variety)) if at != counter]
    groups = grouped(files, lambda file: tuple(fields[file][at] for at in labels))
    series = []
    for group in groups:
        repeats = len({fields[file][counter] for file in group}) < len(group)
        for part in grouped(group, lambda file: file.suffix.casefold()[:4]) if repeats else [group]:
            series.append(sorted((fields[file][counter], file) for file in part))
    return series


def _spread(numbers: list[Number]) -> tuple[bool, Number]:
    """A whole number is trusted before a position."""
    return isinstance(numbers[0], Decimal), max(numbers) - min(numbers)


def grouped(items: Iterable[Item], key: Callable[[Item], Hashable]) -> list[list[Item]]:
    groups = defaultdict(list)
    for item in items:
        groups[key(item)].append(item)
    return list(groups.values())


def _some(names: Iterable[str]) -> str:
    listed = list(itertools.islice(names, 9))
    return ", ".join(listed[:8]) + (" and more" if len(listed) > 8 else "")
