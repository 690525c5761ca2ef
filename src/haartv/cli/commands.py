"""What each command does with its flags."""

from __future__ import annotations

import json
from argparse import Namespace
from collections.abc import Callable
from dataclasses import fields
from typing import Any

import haartv
from haartv.cli.bar import progress_bar
from haartv.cli.demo import demo
from haartv.cli.denoising import Denoising
from haartv.cli.messages import remark, say
from haartv.cli.screen import why_no_window
from haartv.cli.summary import describe_info, describe_rounding, describe_voxels
from haartv.errors import DamagedStoreError, HaarTVError
from haartv.formats import ReadOptions
from haartv.formats.writers import FORMATS
from haartv.jobs.output import check_output
from haartv.runtime.ahead import ahead
from haartv.text import report as reports
from haartv.volume import reader_of

_GEOMETRY = ("spacing", "unit", "origin", "axes")
_JOB = ("overwrite", "memory", "scheduler")
_OTHER_FILES = tuple(suffix for kind in FORMATS if not kind.compressed for suffix in kind.suffixes)


def _pick(flags: Namespace, *names: str) -> dict[str, Any]:
    return {name: value for name in names if (value := getattr(flags, name, None)) is not None}


def _reading(flags: Namespace) -> dict[str, Any]:
    picked = _pick(flags, "shape", "offset", "byte_order", "dataset", "crop", "bin", *_GEOMETRY)
    return {**picked, "dtype": flags.source_dtype}


def _open(flags: Namespace) -> haartv.Volume:
    return haartv.wrap(flags.path, **_reading(flags))


def view(flags: Namespace) -> None:
    with _open(flags) as volume:
        denoising = Denoising.of(flags, volume)
        start = denoising.for_the_widget(volume)
        if reason := why_no_window():
            raise HaarTVError(f"Cannot open napari: {reason}.")
        from haartv.napari.launch import show

        options = ReadOptions(*(_reading(flags).get(field.name) for field in fields(ReadOptions)))
        show(volume, options, start, choose_method=denoising.method_is_open)


def compress(flags: Namespace) -> None:
    if flags.output.lower().endswith(_OTHER_FILES):
        raise HaarTVError(
            f"compress makes a store, but {flags.output} names another format. "
            "End the name in .haartv, or use `haartv export` for that format."
        )
    options = _pick(flags, "ratio", "psnr", "max_error", "threshold", *_JOB) | _reading(flags)
    with progress_bar("Compressing", in_bytes=True) as progress:
        volume = haartv.compress(flags.path, flags.output, progress=progress, **options)
    with volume:
        say(f"Wrote {flags.output}\n{describe_info(volume.info())}")
    ahead.linger()


def export(flags: Namespace) -> None:
    options = _pick(flags, "level", "dtype", "rotate", "window", "fill", *_JOB)
    if flags.gradient:
        options["quantity"] = "gradient"
    elif flags.mask is not None:
        options |= {"quantity": "mask", "threshold": 0 if flags.mask == "auto" else flags.mask}
    with _open(flags) as volume:
        denoising = Denoising.of(flags, volume)
        region = {"roi": denoising.roi, "settings": denoising.settings}
        volume.plan_export(flags.output, **region, **options)  # refuse before any search starts
        (lam,) = denoising.strengths(volume)
        if flags.mask == "auto":
            with progress_bar("Finding the threshold") as progress:
                options["threshold"] = volume.suggest_threshold(
                    lam=lam, progress=progress, **region
                )
            remark(f"Automatic threshold: {options['threshold']:g}")
        plan = volume.plan_export(flags.output, lam=lam, **region, **options)
        say(f"Exporting {describe_voxels(plan.grid.shape, plan.grid.dtype, plan.nbytes)}")
        if plan.conversion:
            remark(f"haartv: {plan.conversion}")
        with progress_bar("Exporting", in_bytes=True) as progress:
            volume.export(flags.output, lam=lam, progress=progress, **region, **options)
    say(f"Wrote {flags.output}")


def info(flags: Namespace) -> None:
    with _open(flags) as volume:
        facts = volume.info()
    print(json.dumps(facts, indent=2) if flags.json else describe_info(facts))


def report(flags: Namespace) -> None:
    wanted = _pick(flags, "csv", "json", "plot")
    printed = [kind for kind in ("csv", "json") if wanted.get(kind) == "-"]
    files = {kind: path for kind, path in wanted.items() if kind not in printed}
    if len(printed) > 1 or len(set(files.values())) < len(files):
        raise HaarTVError("Two reports would go to one place. Give each a file of its own.")
    with _open(flags) as volume:
        denoising = Denoising.of(flags, volume)
        for kind, path in files.items():
            check_output(path, volume.files, flags.overwrite)
            reports.check_output(path, kind, flags.overwrite)
        rows = []
        for lam in denoising.strengths(volume):
            with progress_bar(f"Measuring λ = {lam:g}") as progress:
                rows.append(
                    volume.metrics(denoising.roi, lam, progress, settings=denoising.settings)
                )
    for kind, path in files.items():
        remark(f"Wrote {reports.write(rows, path, kind, flags.overwrite)}")
    as_text = (
        {"csv": reports.to_csv, "json": reports.to_json}[printed[0]] if printed else reports.table
    )
    print(as_text(rows).rstrip())


def verify(flags: Namespace) -> None:
    with progress_bar("Verifying") as progress:
        found = haartv.verify(
            flags.path, flags.source, progress=progress, memory=flags.memory, **_reading(flags)
        )
    for line in (*found.problems, *filter(None, [found.compared])):
        say(line)
    if not found.ok:
        advice = "Copy the store again, or compress its source again."
        if flags.source:
            advice = (
                "Check that --source names the right scan, with the same --crop and --bin as when "
                "the store was made. If it does, copy the store again, or compress the scan again."
            )
        raise DamagedStoreError(f"{flags.path} failed the check. {advice}")
    if step := haartv.open(flags.path).info()["float_step"]:
        say(f"Note that {describe_rounding(step)} in this store.")
    say(f"OK: {flags.path} is whole.")


def serve(flags: Namespace) -> None:
    from haartv.serve import Service

    def announce(url: str, advice: str) -> None:
        say(url)
        remark(advice)

    names = {"origins": flags.allow_origin or (), "hosts": flags.allow_host or ()}
    with _open(flags) as volume, Service(flags.host, flags.port, **names) as service:
        denoising = Denoising.of(flags, volume)
        if "roi" in flags.typed and "auto" not in denoising.lams:
            raise HaarTVError(
                "serve shows the whole scan, and uses --roi only for --lam auto. "
                "To share a region, export it to a .haartv store and serve that."
            )
        (lam,) = denoising.strengths(volume)
        service.run(
            reader_of(volume),
            lam,
            denoising.settings,
            as_float=flags.float,
            on_ready=announce,
            on_problem=lambda problem: remark(f"haartv: {problem}"),
        )


COMMANDS: dict[str, Callable[[Namespace], None]] = {
    command.__name__: command
    for command in (demo, view, compress, export, info, report, verify, serve)
}
