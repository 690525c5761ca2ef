"""The command's flags."""

from __future__ import annotations

import argparse
import re
from collections.abc import Callable, Sequence
from typing import Any, NoReturn

from haartv.errors import HaarTVError
from haartv.geometry.roi import parse_roi
from haartv.geometry.units import normalise_unit, parse_bytes
from haartv.methods import METHODS
from haartv.settings import Settings
from haartv.text import values

_NEGATIVE = re.compile(r"-([\d.]|inf|nan)", re.IGNORECASE)
_MEMORY_UNIT = re.compile(r"[kmgt]i?b?|b", re.IGNORECASE)


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        super().__init__(**options, allow_abbrev=False)

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"haartv: {message}\nSee '{self.prog} --help'.\n")


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: Any, **__: Any) -> None:
        from importlib.metadata import version

        print(f"haartv {version('napari-haartv')}")
        parser.exit()


def _explaining(read: Callable[[str], Any]) -> Callable[[str], Any]:
    """argparse would replace our message with one of its own."""

    def explained(text: str) -> Any:
        try:
            return read(text)
        except HaarTVError as error:
            raise argparse.ArgumentTypeError(str(error)) from None

    return explained


def _value(group: Any, flag: str, shown: str, read: Any, text: str, **options: Any) -> None:
    group.add_argument(flag, metavar=shown, type=_explaining(read), help=text, **options)


def _switch(group: Any, flag: str, text: str) -> None:
    group.add_argument(flag, action="store_true", help=text)


def parse(words: Sequence[str]) -> argparse.Namespace:
    return build_parser().parse_args(_rejoin(words) or ["--help"])


def _rejoin(words: Sequence[str]) -> list[str]:
    """Keep ``--roi -8:`` from reading as two flags, and ``--memory 2 GiB`` as two values."""
    joined: list[str] = []
    for word in words:
        if joined and re.fullmatch(r"--[a-z-]+", joined[-1]) and _NEGATIVE.match(word):
            joined[-1] += f"={word}"
        elif (
            joined[-2:-1] == ["--memory"]
            and joined[-1][-1:].isdigit()
            and _MEMORY_UNIT.fullmatch(word)
        ):
            joined[-1] += word
        else:
            joined.append(word)
    return joined


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="haartv",
        description="Compress, view and denoise CT scans larger than memory. Axes are z, y, x.",
    )
    parser.add_argument("--version", action=_Version, nargs=0, help="show the version and exit")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    for name, add_flags, summary in (
        ("demo", _demo, "try it on a generated scan of a piston"),
        ("view", _view, "open a store or a scan in napari"),
        ("compress", _compress, "turn a scan into a store, losslessly unless told otherwise"),
        ("export", _export, "write a denoised region"),
        ("info", _info, "describe a store or a scan"),
        ("report", _report, "measure what each of several λ does"),
        ("verify", _verify, "check a store for damage, and against its source"),
    ):
        description = f"{summary[0].upper()}{summary[1:]}."
        add_flags(commands.add_parser(name, help=summary, description=description))
    return parser


def _demo(command: argparse.ArgumentParser) -> None:
    _switch(command, "--headless", "write files and open no window; the default with no screen")
    _value(command, "--folder", "DIR", str, "where the files go (default: a new haartv-demo)")


def _view(command: argparse.ArgumentParser) -> None:
    _add_volume(command, "PATH")
    _add_reading(command)
    _add_geometry(command)


def _compress(command: argparse.ArgumentParser) -> None:
    command.add_argument("path", metavar="SRC", help="a file, or a folder of slices")
    command.add_argument("output", metavar="DST", help="the store to make, such as scan.haartv")
    loss = command.add_argument_group("loss (at most one)").add_mutually_exclusive_group()
    _value(loss, "--ratio", "R", values.ratio, "make the store R times smaller than the voxels")
    _value(loss, "--psnr", "DB", values.decibels, "keep this peak signal-to-noise ratio")
    _value(loss, "--max-error", "E", values.number, "change no voxel by more than E")
    _value(loss, "--threshold", "T", values.number, "drop the Haar details up to T")
    _add_reading(command)
    _add_geometry(command)
    _add_job(command)


def _export(command: argparse.ArgumentParser) -> None:
    _add_volume(command, "STORE")
    command.add_argument(
        "output",
        metavar="OUT",
        help="the suffix sets the format: .tif .ome.tif .ome.zarr .mhd .mha .vgi .nrrd .h5 .npy "
        ".haartv, and .slices or none for a folder of TIFF slices",
    )
    group = command.add_argument_group("denoising")
    _value(group, "--lam", "X|auto", values.lam, "the strength λ (default: 0, none)", default=0.0)
    _add_denoising(group)
    group = command.add_argument_group("output")
    _value(group, "--level", "K", int, "means of blocks 2^K voxels wide (default: 0)", default=0)
    _value(group, "--dtype", "T", str.lower, "the type, such as float32 (default: the source's)")
    _switch(group, "--gradient", "write the gradient magnitude, from level 1 or --level")
    _add_reading(command, "--source-dtype")
    _add_job(command)


def _info(command: argparse.ArgumentParser) -> None:
    _add_volume(command, "STORE")
    _switch(command, "--json", "print JSON")
    _add_reading(command)


def _report(command: argparse.ArgumentParser) -> None:
    _add_volume(command, "STORE")
    group = command.add_argument_group("denoising")
    _value(group, "--lam", "X,Y,...", values.lams, "the λ to measure, or auto", required=True)
    _add_denoising(group)
    group = command.add_argument_group("output")
    for kind in ("csv", "json"):
        text = f"write {kind.upper()} to FILE, or without FILE print it in place of the table"
        _value(group, f"--{kind}", "FILE", str, text, nargs="?", const="-")
    _value(group, "--plot", "FILE", str, "draw a .png, .svg or .pdf (needs the extra plot)")
    _switch(group, "--overwrite", "replace existing files")
    _add_reading(command)


def _verify(command: argparse.ArgumentParser) -> None:
    command.add_argument("path", metavar="STORE", help="a store's folder or URL")
    _value(command, "--source", "SRC", str, "also compare every voxel with this scan")
    _add_reading(command)


def _add_volume(command: argparse.ArgumentParser, shown: str) -> None:
    command.add_argument("path", metavar=shown, help="a store's folder or URL, or any scan")


def _add_denoising(group: Any) -> None:
    usual = Settings()
    _value(group, "--roi", "Z,Y,X", parse_roi, "a region such as 0:64,100:300,: (default: all)")
    methods = f"{', '.join(METHODS)} (default: {usual.method})"
    _value(group, "--method", "M", str.lower, methods, default=usual.method)
    _switch(group, "--sparsify", "also drop the mixed details of cells without a gradient")
    weights = f"paper, rof, or one factor a level, finest first (default: {usual.weights})"
    _value(group, "--weights", "W", values.weights, weights, default=usual.weights)
    depth = f"how many levels are shrunk (default: {usual.depth})"
    _value(group, "--depth", "L", int, depth, default=usual.depth)
    _value(group, "--noise-roi", "Z,Y,X", parse_roi, "a uniform region that shows auto the noise")


def _add_reading(command: argparse.ArgumentParser, dtype_flag: str = "--dtype") -> None:
    group = command.add_argument_group("scans that do not describe themselves")
    _value(group, "--shape", "Z,Y,X", values.shape, "a raw file's voxels along each axis")
    _value(group, dtype_flag, "T", str, "its type, such as uint16", dest="source_dtype")
    _value(group, "--offset", "N", int, "the bytes before its first voxel")
    _value(group, "--byte-order", "B", str, "little (the default) or big")
    _value(group, "--dataset", "NAME", str, "which data set or series, where there are several")


def _add_geometry(command: argparse.ArgumentParser) -> None:
    group = command.add_argument_group("geometry, in place of what the scan states")
    _value(
        group, "--spacing", "Z,Y,X", values.spacing, "the voxel size: one number, or one an axis"
    )
    _value(group, "--unit", "U", normalise_unit, "its unit, such as mm or µm")
    _value(group, "--origin", "Z,Y,X", values.numbers, "the centre of the first voxel")
    _value(group, "--axes", "A", str.lower, "one letter an axis, such as tyx or czyx")


def _add_job(command: argparse.ArgumentParser) -> None:
    group = command.add_argument_group("running")
    _value(
        group, "--memory", "SIZE", parse_bytes, "the memory to use (default: 2GB)", default="2GB"
    )
    _value(group, "--scheduler", "ADDRESS", str, "run on this Dask scheduler's workers")
    _switch(group, "--overwrite", "replace the output, once the new one is whole")
