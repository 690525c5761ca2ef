"""Text headers as people have them: any encoding, line ending, letter case or decimal mark."""

from __future__ import annotations

import codecs
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TypeVar
from xml.etree import ElementTree

from haartv.errors import HaarTVError
from haartv.geometry.boxes import Shape
from haartv.geometry.grid import MAX_AXES, MAX_LENGTH, MAX_VOXELS

Choice = TypeVar("Choice")

MAX_HEADER_BYTES = 2**22
MAX_XML_BYTES = 2**26
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NUMBER = re.compile(r"[+-]?(?:(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:e[+-]?[0-9]+)?|nan)", re.I)


def wide_encoding(content: bytes) -> str | None:
    """UTF-16 or UTF-32, known by its mark or by the zero half of its first letters."""
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    if len(content) > 3 and content[1] == content[3] == 0:
        return "utf-16-le"
    return "utf-16-be" if len(content) > 3 and content[0] == content[2] == 0 else None


def decode(content: bytes) -> list[str]:
    """The stripped lines of a header."""
    if encoding := wide_encoding(content):
        text = content.decode(encoding, errors="replace")
    else:
        content = content.removeprefix(codecs.BOM_UTF8)
        try:
            text = content.decode()
        except UnicodeDecodeError:
            text = content.decode("cp1252", errors="replace")
    return [line.strip().strip("\0\x1a\ufeff") for line in re.split(r"\r*\n|\r", text)]


def read_lines(path: Path) -> list[str]:
    with path.open("rb") as file:
        content = file.read(MAX_HEADER_BYTES + 1)
    if len(content) > MAX_HEADER_BYTES:
        raise _too_long(path)
    return decode(content)


def read_lines_until(path: Path, last: bytes) -> tuple[list[str], bytes, int]:
    """A header that voxels may follow, up to the line that matches the pattern ``last``.

    Also returns what follows, as far as the limit, and the byte at which that begins.
    """
    with path.open("rb") as file:
        content = file.read(MAX_HEADER_BYTES + 1)
    complete = len(content) <= MAX_HEADER_BYTES
    if wide_encoding(content) or b"\n" not in content:  # saved by an editor, so no voxels follow
        content = "\n".join(decode(content)).encode()
    found = re.search(last, content, re.IGNORECASE | re.MULTILINE)
    if not found and not complete:
        raise _too_long(path)
    end = found.end() if found else len(content)
    return decode(content[:end]), content[end:], end


def _too_long(path: Path) -> HaarTVError:
    return HaarTVError(
        f"The header of {path} does not end within the limit of 4 MiB. Check that it is a header."
    )


def read_xml(path: Path) -> ElementTree.Element:
    with path.open("rb") as file:
        content = file.read(MAX_XML_BYTES + 1)
    if len(content) > MAX_XML_BYTES:
        raise _xml_too_long(path)
    return parse_xml(path, "\n".join(decode(content)).lstrip())


def _xml_too_long(path: Path) -> HaarTVError:
    return HaarTVError(f"The XML of {path} is past the limit of 64 MiB. Export it again.")


def parse_xml(path: Path, xml: str) -> ElementTree.Element:
    if len(xml) > MAX_XML_BYTES:
        raise _xml_too_long(path)
    if "<!DOCTYPE" in xml or "<!ENTITY" in xml:
        raise HaarTVError(
            f"The XML of {path} declares entities, which this format does not use and which can "
            "expand without bound. Export it again."
        )
    try:
        return ElementTree.fromstring(xml)
    except (ElementTree.ParseError, ValueError) as error:
        raise HaarTVError(
            f"The XML of {path} is broken ({error}). Copy or export it again."
        ) from None


def fold(text: str) -> str:
    """A key or keyword with case, spaces and underscores taken out."""
    return re.sub(r"[\s_-]+", "", text).casefold().replace("μ", "u")


class Fields:
    """The ``key = value`` lines of a header, or of one section of it."""

    def __init__(self, path: Path, lines: Iterable[str] = (), separator: str = "=") -> None:
        self.path = path
        self._values: dict[str, list[str]] = {}
        for line in lines:
            key, found, value = line.partition(separator)
            if found and not line.startswith(("#", ";")):
                self._values.setdefault(fold(key), []).append(value.strip())

    def __contains__(self, key: str) -> bool:
        return any(self._values.get(fold(key), ()))

    def first_of(self, *keys: str) -> str:
        """The first of several spellings that is present, or else the first."""
        return next((key for key in keys if key in self), keys[0])

    def text(self, key: str, default: str | None = None) -> str:
        values = list(dict.fromkeys(filter(None, self._values.get(fold(key), ()))))
        if len(values) > 1:
            raise HaarTVError(
                f"{self.path} gives {key} twice, as {values[0][:80]!r} and {values[1][:80]!r}. "
                "Remove the wrong line."
            )
        if values:
            return values[0]
        if default is None:
            raise HaarTVError(f"{self.path} does not give {key}. Add it, or export the scan again.")
        return default

    def refuse(self, key: str, wanted: str) -> HaarTVError:
        return HaarTVError(
            f"{self.path} gives {key} as {self.text(key, '')[:80]!r}, where {wanted} is needed. "
            "Correct the line, or export the scan again."
        )

    def numbers(self, key: str, *counts: int) -> tuple[float, ...]:
        """As many numbers as one of ``counts``, or none if the key is absent."""
        if key not in self:
            return ()
        found = parse_numbers(self.text(key), *counts)
        if found is None:
            how_many = " or ".join(map(str, counts))
            raise self.refuse(
                key, "a number" if how_many == "1" else f"a list of {how_many} numbers"
            )
        return found

    def integer(self, key: str, default: int | None = None, least: int = 0) -> int:
        text = self.text(key, None if default is None else str(default)).strip("\"'")
        if not re.fullmatch(r"[+-]?[0-9]{1,18}([.,]0{1,2})?", text):
            raise self.refuse(key, "a whole number")
        value = int(re.split(r"[.,]", text)[0])
        if value < least:
            raise self.refuse(key, f"a number of at least {least}")
        return value

    def sizes(self, key: str, *counts: int) -> Shape:
        """Voxel counts, in the order written."""
        words = re.split(r"[\s,;x×]+", self.text(key).strip("\"'").casefold())
        if len(words) not in (counts or range(1, MAX_AXES + 1)) or not all(
            re.fullmatch(r"\+?[0-9]{1,18}(\.0{1,2})?", word) for word in words
        ):
            how_many = " or ".join(map(str, counts)) or f"1 to {MAX_AXES}"
            raise self.refuse(key, f"a list of {how_many} whole numbers")
        sizes = tuple(int(word.partition(".")[0]) for word in words)
        if min(sizes) < 1 or max(sizes) > MAX_LENGTH or math.prod(sizes) > MAX_VOXELS:
            raise self.refuse(key, "a size of 1 to 2^31 - 1 voxels per axis and 2^48 in all")
        return sizes

    def choice(self, key: str, choices: Mapping[str, Choice], default: str | None = None) -> Choice:
        folded = {fold(word): meaning for word, meaning in choices.items()}
        word = fold(self.text(key, default).strip("\"'"))
        if word not in folded:
            raise self.refuse(key, f"one of {', '.join(list(choices)[:12])}")
        return folded[word]


def parse_numbers(text: str, *counts: int) -> tuple[float, ...] | None:
    """A comma is a decimal mark or a separator, whichever gives the right count of numbers."""
    text = text.strip("\"'").replace("−", "-")
    for reading in (text.replace(",", "."), text.replace(",", " ")):
        words = reading.replace(";", " ").split()
        if len(words) in counts and all(map(_NUMBER.fullmatch, words)):
            return tuple(map(float, words))
    return None


def sections(path: Path, lines: Iterable[str]) -> dict[str, Fields]:
    """The ``[sections]`` of an INI file by folded name: ``group/section`` after a ``{group}``."""
    group = ""
    bodies: dict[str, list[str]] = {}
    body: list[str] = []
    for line in lines:
        if line.startswith("{") and "}" in line:
            group, body = fold(line[1 : line.index("}")]) + "/", []
        elif line.startswith("[") and "]" in line:
            body = bodies.setdefault(group + fold(line[1 : line.index("]")]), [])
        else:
            body.append(line)
    return {name: Fields(path, body) for name, body in bodies.items()}


def section(path: Path, found: Mapping[str, Fields], name: str) -> Fields:
    if fold(name) not in found:
        raise HaarTVError(f"{path} has no [{name}] section. Check that it is the scan's header.")
    return found[fold(name)]


def choose_dataset(path: Path, names: Sequence[str], wanted: str | None) -> str:
    """The data set that was asked for, or the only one."""
    if wanted:
        for name in names:
            if name.strip("/") == wanted.strip().strip("/"):
                return name
    elif len(names) == 1:
        return names[0]
    if not names:
        raise HaarTVError(f"{path} holds no image or volume. Check that it is the right file.")
    cause = f"has no data set {wanted!r}" if wanted else f"holds {len(names)} data sets"
    raise HaarTVError(
        f"{path} {cause}. Choose one with --dataset (dataset= in Python): "
        + ", ".join(names[:30])
        + (" and more." if len(names) > 30 else ".")
    )
