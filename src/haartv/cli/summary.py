"""A volume in a few lines of text."""

from __future__ import annotations

import json
from collections.abc import Iterable, Sequence
from typing import Any

from haartv.geometry.units import format_bytes

_NAME_WIDTH = 12
# Where each axis of the LPS frame leads, in the order z, y, x: backwards, then forwards.
_PATIENT_SIDES = (("feet", "head"), ("front", "back"), ("right", "left"))


def describe_voxels(shape: Sequence[int], dtype: object, size: int) -> str:
    return f"{' × '.join(map(str, shape))} {dtype}, {format_bytes(size)}"


def describe_rounding(float_step: float) -> str:
    return f"floats are rounded to steps of {float_step:.3g}"


def describe_info(facts: dict[str, Any]) -> str:
    """``facts`` is what `Volume.info` returns."""
    unit = f" {facts['unit']}" if facts["unit"] else ""
    lines = {
        "voxels": describe_voxels(facts["shape"], facts["dtype"], facts["source_bytes"]),
        "axes": ", ".join(facts["axes"]),
        "voxel size": _numbers(facts["spacing"], " × ") + unit if facts["spacing"] else "unknown",
        "origin": _numbers(facts["origin"], ", ") + unit,
        "affine": _matrix(facts["affine"]),
        "frame": _frame(facts),
        "values": _numbers(facts["value_range"], " to "),
    }
    if facts["no_data"]:
        lines["padding"] = _numbers(dict.fromkeys(facts["no_data"]), " to ")
    if facts.get("missing_voxels"):
        lines["missing"] = f"{facts['missing_voxels']:,} voxels"
    if "stored_bytes" in facts:
        lines["stored"] = f"{format_bytes(facts['stored_bytes'])}, ratio {facts['ratio']:.4g}"
        lines["error"] = _error(facts["error"], facts["float_step"])
        lines["format"] = f"version {facts['format_version']}"
    else:
        lines["values"] += " (from a sample, if the scan is large)"
    for name, value in facts.get("target", {}).items():
        lines["asked for"] = f"--{name.replace('_', '-')} {value:g}"
    if facts.get("export"):
        lines["exported"] = json.dumps(facts["export"])
    return "\n".join(f"{name:<{_NAME_WIDTH}}{text}" for name, text in lines.items())


def _numbers(values: Iterable[float | None], separator: str) -> str:
    return separator.join("?" if value is None else f"{value:.7g}" for value in values)


def _matrix(rows: list[list[float]]) -> str:
    # Files state directions with a few digits only, which leaves entries such as 1e-9 for a 0.
    least = [1e-7 * max(map(abs, column[:3])) for column in zip(*rows, strict=True)]
    cells = [
        [
            f"{value if abs(value) > limit else 0:.7g}"
            for value, limit in zip(row, least, strict=True)
        ]
        for row in rows[:3]
    ] + [["0", "0", "0", "1"]]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    lines = ("  ".join(map(str.rjust, row, widths)) for row in cells)
    return ("\n" + " " * _NAME_WIDTH).join(lines)


def _frame(facts: dict[str, Any]) -> str:
    if not facts["frame"]:
        return "none (the scan names no patient frame)"
    ways = []
    for letter in facts["axes"].lstrip("tc"):
        step = [row["zyx".index(letter)] for row in facts["affine"][:3]]
        strongest = max(step, key=abs)
        ways.append(f"{letter} to the {_PATIENT_SIDES[step.index(strongest)][strongest > 0]}")
    return f"{facts['frame']}; the scan's axes run {', '.join(ways)}"


def _error(error: dict[str, float | None] | None, float_step: float | None) -> str:
    if float_step:
        return f"{describe_rounding(float_step)}; nothing else is lost"
    if error is None:
        return "none (lossless)"
    psnr = f"PSNR {error['psnr']:.1f} dB, " if error["psnr"] is not None else ""
    return f"{psnr}RMS {error['rms']:.4g}, at most {error['max']:.4g}"
