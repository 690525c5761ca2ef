"""The ``haartv export`` line that does what a call of `Volume.export` does."""

from __future__ import annotations

import os
import re
import shlex
from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

from haartv.errors import without_credentials
from haartv.formats.protocol import ReadOptions
from haartv.geometry.grid import check_dtype
from haartv.jobs.output import output_path
from haartv.settings import Settings, check_lambda


def export_command(
    source: str | os.PathLike[str],
    output: str | os.PathLike[str],
    roi: tuple[int | slice, ...] | None = None,
    level: int = 0,
    dtype: Any = None,
    lam: float | str = 0,
    *,
    quantity: str = "voxels",
    threshold: float | str | None = None,
    window: Sequence[float] | None = None,
    fill: float | None = None,
    rotate: Sequence[float] | None = None,
    overwrite: bool = False,
    options: ReadOptions | None = None,
    **settings: Any,
) -> str:
    """The line, quoted for a POSIX shell, or on Windows for PowerShell. Defaults are left out.

    ``lam`` and ``threshold`` may be ``"auto"``. A URL loses its password and its query.
    """
    chosen, usual = asdict(Settings.of(settings).effective), asdict(Settings())
    flags = {
        "roi": tuple(map(_index_text, roi or ())),
        "lam": lam if lam == "auto" else check_lambda(lam) or None,
        **{name: value for name, value in chosen.items() if value != usual[name]},
        "level": level or None,
        "dtype": None if dtype is None else check_dtype(dtype).name,
        "gradient": quantity == "gradient",
        "mask": threshold if quantity == "mask" else None,
        "window": None if window is None else tuple(map(float, window)),
        "fill": fill,
        "rotate": tuple(map(float, rotate)) if rotate is not None and any(rotate) else None,
        "overwrite": overwrite,
    }
    for name, value in asdict(options or ReadOptions()).items():
        flags["source_dtype" if name == "dtype" else name] = value
    words = ["haartv", "export", _path_text(source), _path_text(output)]
    for name, value in flags.items():
        if value is not None and value is not False and value != ():
            words += _flag(f"--{name.replace('_', '-')}", value)
    return " ".join(map(_quote_for_powershell if os.name == "nt" else shlex.quote, words))


def _flag(flag: str, value: Any) -> list[str]:
    if value is True:
        return [flag]
    text = ",".join(map(str, value)) if isinstance(value, tuple) else str(value)
    return [f"{flag}={text}"] if text.startswith("-") else [flag, text]


def _path_text(path: str | os.PathLike[str]) -> str:
    """Absolute, so that the line works in any folder and no name reads as a flag."""
    text = os.fspath(path)
    if "://" in text:
        return without_credentials(text)
    return str(output_path(text)) + os.sep * text.endswith(("/", os.sep))


def _index_text(index: int | slice) -> str:
    if not isinstance(index, slice):
        return str(index)
    parts = (index.start, index.stop) + (index.step,) * (index.step not in (None, 1))
    return ":".join("" if part is None else str(part) for part in parts)


def _quote_for_powershell(word: str) -> str:
    if re.fullmatch(r"-{0,2}[a-z][a-z0-9-]*", word):
        return word
    # PowerShell ends a string at typographic single quotes too.
    return "'" + re.sub("['\u2018-\u201b]", r"\g<0>\g<0>", word) + "'"
