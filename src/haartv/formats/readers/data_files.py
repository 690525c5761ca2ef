"""Finding the files that a header names, after both have been copied, moved or renamed."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Callable, Sequence
from pathlib import Path

from haartv.errors import HaarTVError
from haartv.formats.readers.access.stack import Stack
from haartv.formats.readers.access.voxels import Voxels, check_planes
from haartv.geometry.boxes import Shape

_NUMBERED = re.compile(r"([^%]*)(%0?[0-9]{0,2})[diu]([^%]*)")
_WHOLE_NUMBER = re.compile(r"-?[0-9]{1,10}")


def find_beside(header: Path, name: str, *suffixes: str) -> Path:
    """The data file that a header names.

    The name may be a stale path from another computer, or differ in case. Given ``suffixes``,
    the file may also have the header's own stem, with the name's suffix or one of those.
    """
    name = name.strip().strip("\"'").replace("\\", "/")
    last = name.rpartition("/")[2]
    absolute = re.match(r"/|[A-Za-z]:", name)
    if not absolute and _is_file(header.parent / name):
        return header.parent / name
    own = [header.stem + suffix for suffix in (Path(last).suffix, *suffixes) if suffix]
    wanted = [last] * bool(last) + own * bool(suffixes)
    for candidate in wanted:
        if (found := _in_any_case(header.parent, candidate)) and found != header:
            return found
    # An absolute path comes last: beside a copied header, the copied data is the one meant.
    # One that starts with // is never tried, because Windows would contact that host.
    if absolute and not name.startswith("//") and _is_file(Path(name)):
        return Path(name)
    raise HaarTVError(
        f"The data file {next(iter(wanted), '(unnamed)')[:255]} of {header} is missing. "
        "Put it in the same folder as the header."
    )


def same_stem(path: Path, suffix: str) -> Path | None:
    others = (path.with_name(path.stem + spelling) for spelling in (suffix, suffix.upper()))
    return next((other for other in others if other != path and _is_file(other)), None)


def partner(path: Path, suffix: str) -> Path | None:
    """The other half of a pair such as ``.hdr`` and ``.img``. Either may be gzipped.

    A gzipped pair may lie beside a plain one, so the file that is packed like ``path`` goes first.
    """
    if path.suffix.casefold() != ".gz":
        return same_stem(path, suffix) or same_stem(path, f"{suffix}.gz")
    plain = path.with_suffix("")
    return same_stem(plain, f"{suffix}.gz") or same_stem(plain, suffix)


def numbered_names(header: Path, text: str, count: int) -> list[str] | None:
    """The names of ``slice%03d.raw FIRST LAST STEP``, if ``text`` is of that kind.

    Without the numbers, there are ``count`` files from 1.
    """
    numbers: list[int] = []
    while len(numbers) < 4 and len(words := text.rsplit(None, 1)) == 2:
        if not _WHOLE_NUMBER.fullmatch(words[1]):
            break
        text = words[0]
        numbers.insert(0, int(words[1]))
    pattern = _NUMBERED.fullmatch(text)
    if not pattern or len(text) > 1024 or _is_file(header.parent / text):
        return None
    first = numbers[0] if numbers else 1
    last = numbers[1] if len(numbers) > 1 else first + count - 1
    step = (numbers[2] if len(numbers) > 2 else 1) or 1
    series = range(first, last + (1 if step > 0 else -1), step)
    check_planes(header, len(series))
    return [pattern[1] + f"{pattern[2]}d" % number + pattern[3] for number in series]


def join_files(
    header: Path, names: Sequence[str], shape: Shape, open_part: Callable[[Path, Shape], Voxels]
) -> tuple[Voxels, list[Path]]:
    """One array of ``shape`` from files that each hold one row, slice or volume of it."""
    split = next((n for n in range(len(shape)) if math.prod(shape[:n]) == len(names)), None)
    if split is None:
        raise HaarTVError(
            f"{header} lists {len(names)} data files for {' × '.join(map(str, shape))} voxels. "
            "It needs one file, or one for each slice; correct the list."
        )
    files = [find_beside(header, name) for name in names]
    parts = tuple(open_part(file, shape[split:]) for file in files)
    return Stack.of(shape[:split], parts.__getitem__) if split else parts[0], files


def _in_any_case(folder: Path, name: str) -> Path | None:
    if _is_file(folder / name):
        return folder / name
    wanted = _comparable(name)
    alike = (file for file in folder.iterdir() if _comparable(file.name) == wanted)
    return next(filter(_is_file, alike), None)


def _comparable(name: str) -> str:
    return unicodedata.normalize("NFC", name).casefold()


def _is_file(path: Path) -> bool:
    try:
        return path.is_file()
    except OSError:  # a name that is too long, or not allowed here
        return False
