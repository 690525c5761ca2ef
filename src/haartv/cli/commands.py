"""What each command does with its flags."""

from __future__ import annotations

import json
import sys
from argparse import Namespace
from collections.abc import Callable
from dataclasses import fields
from typing import Any

import numpy as np

import haartv
from haartv.cli.bar import progress_bar
from haartv.cli.demo import demo
from haartv.cli.screen import why_no_window
from haartv.cli.summary import describe_info, describe_voxels
from haartv.errors import DamagedStoreError, HaarTVError
from haartv.formats import ReadOptions
from haartv.formats.writers import FORMATS
from haartv.jobs.output import check_output
from haartv.settings import Settings

_GEOMETRY = ("spacing", "unit", "origin", "axes")
_JOB = ("overwrite", "memory", "scheduler")
_OTHER_FILES = tuple(suffix for kind in FORMATS if not kind.compressed for suffix in kind.suffixes)


def _pick(flags: Namespace, *names: str) -> dict[str, Any]:
    return {name: value for name in names if (value := getattr(flags, name, None)) is not None}


def _reading(flags: Namespace) -> dict[str, Any]:
    picked = _pick(flags, "shape", "offset", "byte_order", "dataset", *_GEOMETRY)
    return {**picked, "dtype": flags.source_dtype}


def _settings(flags: Namespace) -> dict[str, Any]:
    settings = _pick(flags, *(field.name for field in fields(Settings)))
    Settings.of(settings)
    if flags.noise_roi is not None and "auto" not in np.atleast_1d(flags.lam).astype(str):
        raise HaarTVError("--noise-roi only serves --lam auto. Add that, or leave it out.")
    return settings


def _open(flags: Namespace) -> haartv.Volume:
    return haartv.wrap(flags.path, **_reading(flags))


def _lambda(volume: haartv.Volume, lam: float | str, flags: Namespace) -> float:
    if not isinstance(lam, str):
        return lam
    chosen = volume.suggest_lambda(flags.roi, noise_roi=flags.noise_roi, **_settings(flags))
    why = "" if chosen else ", as no noise was found. Choose a --roi inside the part, or give λ."
    print(f"Automatic λ: {chosen:g}{why}", file=sys.stderr)
    return chosen


def view(flags: Namespace) -> None:
    with _open(flags) as volume:
        if reason := why_no_window():
            raise HaarTVError(f"Cannot open napari: {reason}.")
        from haartv.napari.launch import show

        show(volume, ReadOptions(*(_reading(flags).get(f.name) for f in fields(ReadOptions))))


def compress(flags: Namespace) -> None:
    if flags.output.lower().endswith(_OTHER_FILES):
        raise HaarTVError(
            f"compress makes a store, but {flags.output} names another format. "
            "End the name in .haartv, or use `haartv export` for that format."
        )
    options = _pick(flags, "ratio", "psnr", "max_error", "threshold", *_JOB) | _reading(flags)
    with progress_bar("Compressing") as progress:
        volume = haartv.compress(flags.path, flags.output, progress=progress, **options)
    with volume:
        print(f"Wrote {flags.output}\n{describe_info(volume.info())}")


def export(flags: Namespace) -> None:
    from haartv.jobs.export.plan import conversion_note

    settings = _settings(flags)
    options = settings | _pick(flags, "roi", "level", "dtype", *_JOB)
    options["quantity"] = "gradient" if flags.gradient else "voxels"
    with _open(flags) as volume:
        plan = volume.plan_export(flags.output, **options)
        lam = _lambda(volume, flags.lam, flags)
        if flags.lam == 0 and Settings.of(settings) != Settings():
            print("haartv: λ is 0, so nothing is denoised. Add --lam auto.", file=sys.stderr)
        print(
            "Exporting", describe_voxels(plan.grid.shape, plan.grid.dtype, plan.nbytes), flush=True
        )
        if note := conversion_note(volume, plan.grid.dtype, options["quantity"]):
            print(f"haartv: {note}", file=sys.stderr)
        with progress_bar("Exporting") as progress:
            volume.export(flags.output, lam=lam, progress=progress, **options)
    print(f"Wrote {flags.output}")


def info(flags: Namespace) -> None:
    with _open(flags) as volume:
        facts = volume.info()
    print(json.dumps(facts, indent=2) if flags.json else describe_info(facts))


def report(flags: Namespace) -> None:
    from haartv.text import report as reports

    settings, wanted = _settings(flags), _pick(flags, "csv", "json", "plot")
    printed = [kind for kind in ("csv", "json") if wanted.get(kind) == "-"]
    files = {kind: path for kind, path in wanted.items() if kind not in printed}
    if len(printed) > 1 or len(set(files.values())) < len(files):
        raise HaarTVError("Two reports would go to one place. Give each a file of its own.")
    with _open(flags) as volume:
        for kind, path in files.items():
            check_output(path, volume.files, flags.overwrite)
            reports.check_output(path, kind, flags.overwrite)
        rows = []
        for lam in [_lambda(volume, lam, flags) for lam in flags.lam]:
            with progress_bar(f"Measuring λ = {lam:g}") as progress:
                rows.append(volume.metrics(flags.roi, lam=lam, progress=progress, **settings))
    for kind, path in files.items():
        print(f"Wrote {reports.write(rows, path, kind, flags.overwrite)}", file=sys.stderr)
    as_text = (
        {"csv": reports.to_csv, "json": reports.to_json}[printed[0]] if printed else reports.table
    )
    print(as_text(rows).rstrip())


def verify(flags: Namespace) -> None:
    with progress_bar("Verifying") as progress:
        found = haartv.verify(flags.path, flags.source, progress=progress, **_reading(flags))
    for line in (*found.problems, *filter(None, [found.compared])):
        print(line)
    if not found.ok:
        advice = "If --source names the right scan, copy" if flags.source else "Copy"
        raise DamagedStoreError(
            f"{flags.path} failed the check. "
            f"{advice} the store again, or compress its source again."
        )
    print(f"OK: {flags.path} is whole.")


COMMANDS: dict[str, Callable[[Namespace], None]] = {
    command.__name__: command for command in (demo, view, compress, export, info, report, verify)
}
