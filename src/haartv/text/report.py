"""Metrics as a table, CSV, JSON or a plot."""

from __future__ import annotations

import csv
import io
import json
import math
import os
from collections.abc import Sequence
from dataclasses import asdict, astuple, fields
from importlib.util import find_spec
from pathlib import Path

from haartv.analysis.metrics import Metrics
from haartv.errors import HaarTVError
from haartv.jobs import output

_KINDS = {".csv": "csv", ".json": "json", ".png": "plot", ".svg": "plot", ".pdf": "plot"}
_SHARES = {
    "tv_ratio": "TV ratio",
    "wavelet_tv_ratio": "wavelet TV ratio",
    "relative_error": "relative error",
    "zeros": "zeros",
}
_LABELS = ("lambda", "TV ratio", "wavelet TV ratio", "relative error", "PSNR", "zeros")


def table(rows: Sequence[Metrics]) -> str:
    """Aligned text, one line a λ."""
    lines = [_LABELS] + [
        (
            f"{row.lam:.6g}",
            f"{row.tv_ratio:.1%}",
            f"{row.wavelet_tv_ratio:.1%}",
            f"{100 * row.relative_error:.3g}%",
            f"{row.psnr:.1f} dB",
            f"{row.zeros:.1%}",
        )
        for row in rows
    ]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join("  ".join(map(str.rjust, line, widths)) for line in lines)


def to_csv(rows: Sequence[Metrics]) -> str:
    """Fractions at full precision, under the names of `Metrics`."""
    text = io.StringIO()
    names = [field.name for field in fields(Metrics)]
    csv.writer(text, lineterminator="\n").writerows([names, *map(astuple, rows)])
    return text.getvalue()


def to_json(rows: Sequence[Metrics]) -> str:
    """A list of objects. JSON has no infinity, so the PSNR of an unchanged region is null."""
    records = [
        {name: value if math.isfinite(value) else None for name, value in asdict(row).items()}
        for row in rows
    ]
    return json.dumps(records, indent=2) + "\n"


def check_output(
    path: str | os.PathLike[str], kind: str | None = None, overwrite: bool = False
) -> str:
    """Refuse what `write` would refuse, before any work is done. Return the kind."""
    target = Path(path)
    by_suffix = _KINDS.get(target.suffix.lower())
    if (kind or by_suffix) not in _KINDS.values() or (kind == "plot" and by_suffix != "plot"):
        known = [suffix for suffix, its in _KINDS.items() if kind != "plot" or its == kind]
        raise HaarTVError(f"Cannot write a report to {path}. Use one of {', '.join(known)}.")
    if (kind or by_suffix) == "plot" and find_spec("matplotlib") is None:
        raise HaarTVError("A plot needs matplotlib. Install it, or write .csv or .json instead.")
    output.check_output(path, (), overwrite)
    return str(kind or by_suffix)


def write(
    rows: Sequence[Metrics],
    path: str | os.PathLike[str],
    kind: str | None = None,
    overwrite: bool = False,
) -> Path:
    """Write ``kind`` (``"csv"``, ``"json"`` or ``"plot"``), or what the suffix asks for."""
    kind, target = check_output(path, kind, overwrite), Path(path)
    if kind == "plot":
        content = _plot(rows, target.suffix[1:].lower())
    else:
        content = (to_csv if kind == "csv" else to_json)(rows).encode()
    with output.staged(path, (), overwrite) as folder:
        (folder / target.name).write_bytes(content)
    return target


def _plot(rows: Sequence[Metrics], extension: str) -> bytes:
    from matplotlib.figure import Figure

    rows = sorted(rows, key=lambda row: row.lam)
    lams = [row.lam for row in rows]
    figure = Figure(figsize=(9, 3.6), layout="constrained")
    shares, decibels = figure.subplots(1, 2, sharex=True)
    for name, label in _SHARES.items():
        shares.plot(lams, [100 * getattr(row, name) for row in rows], "o-", label=label)
    decibels.plot(lams, [row.psnr for row in rows], "o-")
    if positive := [lam for lam in lams if lam > 0]:
        shares.set_xscale("symlog", linthresh=positive[0])  # logarithmic, with room for 0
    shares.set(xlabel="λ", ylabel="%")
    decibels.set(xlabel="λ", ylabel="PSNR against the original, dB")
    shares.legend()
    picture = io.BytesIO()
    figure.savefig(picture, format=extension, dpi=120)
    return picture.getvalue()
