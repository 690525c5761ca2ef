"""The command's flags and their help texts."""

from __future__ import annotations

import argparse
from collections.abc import Sequence
from typing import Any

from haartv.cli.arguments import Parser, ShowVersion, add_switch, add_value, rejoin
from haartv.geometry.roi import parse_roi
from haartv.geometry.units import normalise_unit, parse_bytes
from haartv.methods import BEST_METHOD, METHODS
from haartv.settings import Settings
from haartv.text import values

_ROUNDING = "by at most 2^-20 (about one millionth) of their range"


def parse(words: Sequence[str]) -> argparse.Namespace:
    parser = build_parser()
    flags = parser.parse_args(rejoin(words) or ["--help"])
    if flags.command == "report" and flags.lam is None and flags.settings is None:
        parser.exit(2, "haartv: report needs --lam or --settings.\nSee 'haartv report --help'.\n")
    return flags


def build_parser() -> argparse.ArgumentParser:
    parser = Parser(
        prog="haartv",
        description="Compress, view and denoise CT scans that are larger than memory. "
        "Axes are always in the order z, y, x.",
        epilog="'haartv COMMAND --help' lists the flags of a command.",
    )
    parser.add_argument("--version", action=ShowVersion, nargs=0, help="show the version and exit")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    for name, add_flags, summary in (
        ("demo", _demo, "try haartv on a generated scan of a piston"),
        ("view", _view, "open a store or a scan in napari"),
        ("compress", _compress, "turn a scan into a store"),
        ("export", _export, "denoise a region and write it to a file"),
        ("info", _info, "describe a store or a scan"),
        ("report", _report, "measure what each of several λ does"),
        ("verify", _verify, "check a store for damage, and compare it with its source"),
        ("serve", _serve, "show a store or a scan to other viewers, as OME-Zarr over HTTP"),
    ):
        description = f"{summary[0].upper()}{summary[1:]}."
        command = commands.add_parser(name, help=summary, description=description)
        add_flags(command)
        if name != "info":
            _add_resources(command, cache=name in ("view", "serve"))
    return parser


def _demo(command: argparse.ArgumentParser) -> None:
    text = "write files and open no window (the default if there is no screen)"
    add_switch(command, "--headless", text)
    text = "the folder for the files (default: a new folder haartv-demo)"
    add_value(command, "--folder", "DIR", values.path, text)


def _view(command: argparse.ArgumentParser) -> None:
    _add_volume(command, "PATH")
    _add_denoising(_add_lambda(command))
    _add_reading(command)
    _add_geometry(command)


def _compress(command: argparse.ArgumentParser) -> None:
    _add_path(command, "path", "SRC", "the scan: a file, or a folder of slices")
    _add_path(command, "output", "DST", "the store to make, such as scan.haartv")
    loss = command.add_argument_group(
        "lossy compression",
        "Give at most one of these. Without one, integers are kept exactly, "
        f"and floats are rounded {_ROUNDING}.",
    ).add_mutually_exclusive_group()
    add_value(loss, "--ratio", "R", values.ratio, "make the store R times smaller than the voxels")
    text = "keep this peak signal-to-noise ratio, in decibels"
    add_value(loss, "--psnr", "DB", values.decibels, text)
    add_value(loss, "--max-error", "E", values.number, "change no voxel by more than E grey values")
    add_value(loss, "--threshold", "T", values.number, "drop the Haar details of size T or less")
    _add_reduction(command, "keeping less of the scan")
    _add_reading(command)
    _add_geometry(command)
    _add_job(command)


def _export(command: argparse.ArgumentParser) -> None:
    _add_volume(command, "STORE")
    text = (
        "the file to write. Its suffix chooses the format: .tif .ome.tif .ome.zarr .mhd .mha .vgi "
        ".nrrd .nii .nii.gz .h5 .npy .haartv. With .slices or no suffix, it is a folder of TIFFs"
    )
    _add_path(command, "output", "OUT", text)
    _add_denoising(_add_lambda(command))
    group = command.add_argument_group("output")
    text = "write the means of blocks that are 2^K voxels wide (default: 0, the voxels)"
    add_value(group, "--level", "K", values.whole_number, text, default=0)
    text = "turn the region about its centre, by these angles in degrees"
    add_value(group, "--rotate", "Z,Y,X", values.angles, text)
    text = "the type to write, such as float32 (default: the type of the source)"
    add_value(group, "--dtype", "T", str.lower, text)
    text = "spread these grey values over the whole range of the type, which is uint8 by default"
    add_value(group, "--window", "LOW,HIGH", values.window, text)
    text = "the value to write for missing voxels (default: NaN in floats, 0 in integers)"
    add_value(group, "--fill", "V", values.number, text)
    quantity = group.add_mutually_exclusive_group()
    text = "write the length of the gradient, at level 1 or at --level"
    add_switch(quantity, "--gradient", text)
    text = "write 1 where the denoised value is T or more, and 0 elsewhere; auto finds T"
    add_value(quantity, "--mask", "T|auto", values.threshold, text)
    _add_reading(command, "--source-dtype")
    _add_geometry(command)
    _add_job(command)


def _info(command: argparse.ArgumentParser) -> None:
    command.epilog = (
        f"Even a lossless store rounds floats, {_ROUNDING}. The line 'error' gives the step."
    )
    _add_volume(command, "STORE")
    add_switch(command, "--json", "print JSON, for scripts")
    _add_reading(command)
    _add_geometry(command)


def _report(command: argparse.ArgumentParser) -> None:
    _add_volume(command, "STORE")
    group = command.add_argument_group("denoising")
    text = "the values of λ to measure; one of them may be auto"
    add_value(group, "--lam", "X,Y,...", values.lams, text)
    _add_denoising(group)
    group = command.add_argument_group("output")
    for kind in ("csv", "json"):
        text = f"write {kind.upper()} to FILE. Without FILE, print it instead of the table"
        add_value(group, f"--{kind}", "FILE", values.path, text, nargs="?", const="-")
    text = "draw the curves as .png, .svg or .pdf (this needs matplotlib)"
    add_value(group, "--plot", "FILE", values.path, text)
    add_switch(group, "--overwrite", "replace existing files")
    _add_reading(command)
    _add_geometry(command)


def _verify(command: argparse.ArgumentParser) -> None:
    command.epilog = (
        f"Even a lossless store rounds floats, {_ROUNDING}. "
        "Such a store passes the check, but it is not an exact copy of its source."
    )
    _add_path(command, "path", "STORE", "the folder or the URL of a store")
    add_value(command, "--source", "SRC", values.path, "also compare every voxel with this scan")
    _add_memory(command)
    _add_reduction(command, "if the store was made with these flags")
    _add_reading(command)


def _serve(command: argparse.ArgumentParser) -> None:
    command.epilog = "The first line of the output is the URL. Nothing is written to disk."
    _add_volume(command, "PATH")
    group = command.add_argument_group("serving")
    text = "the port to listen on (default: 0, which takes a free one)"
    add_value(group, "--port", "N", values.whole_number, text, default=0)
    text = "the address to listen on (default: 127.0.0.1, which only this machine reaches)"
    add_value(group, "--host", "H", str, text, default="127.0.0.1")
    text = "let a web page read the scan, such as http://localhost:8080; it may be repeated"
    group.add_argument("--allow-origin", action="append", metavar="URL", help=text)
    text = "another name by which clients reach this machine; it may be repeated"
    group.add_argument("--allow-host", action="append", metavar="NAME", help=text)
    add_switch(group, "--float", "serve float32, instead of rounding to the type of the source")
    _add_denoising(_add_lambda(command), "the region for which --lam auto chooses λ")
    _add_reading(command)
    _add_geometry(command)


def _add_path(command: argparse.ArgumentParser, name: str, shown: str, text: str) -> None:
    command.add_argument(name, metavar=shown, type=values.path, help=text)


def _add_volume(command: argparse.ArgumentParser, shown: str) -> None:
    _add_path(command, "path", shown, "the folder or the URL of a store, or any readable scan")


def _add_lambda(command: argparse.ArgumentParser) -> Any:
    """Start the group of denoising flags with a single λ, and return the group."""
    group = command.add_argument_group("denoising")
    text = "the strength λ in grey values; auto finds it from the noise (default: 0, no denoising)"
    add_value(group, "--lam", "X|auto", values.lam, text, default=0.0)
    return group


def _add_denoising(group: Any, region: str = "the region") -> None:
    usual = Settings()
    text = f"{region}, in voxels, such as 0:64,100:300,: (default: the whole scan)"
    add_value(group, "--roi", "Z,Y,X", parse_roi, text)
    text = (
        f"one of {', '.join(METHODS)}. {BEST_METHOD.name} gives the best picture "
        f"(default: {usual.method}, the method of the paper)"
    )
    add_value(group, "--method", "M", str.lower, text, default=usual.method)
    text = "with the method vector, remove all details of a cell whose gradient is shrunk to zero"
    add_switch(group, "--sparsify", text)
    text = "turn Sparsify off, if the settings file turns it on"
    add_switch(group, "--no-sparsify", text, sets=False, dest="sparsify")
    text = (
        "how strongly each level is shrunk: paper, rof, or one factor for each level, "
        f"finest first (default: {usual.weights})"
    )
    add_value(group, "--weights", "W", values.weights, text, default=usual.weights)
    text = f"the number of levels that are shrunk (default: {usual.depth})"
    add_value(group, "--depth", "L", values.whole_number, text, default=usual.depth)
    text = "a region of one uniform material, in which --lam auto measures the noise"
    add_value(group, "--noise-roi", "Z,Y,X", parse_roi, text)
    text = "take all of these from a file that the widget saved. Other flags overrule the file"
    add_value(group, "--settings", "FILE", values.path, text)


def _add_reduction(command: argparse.ArgumentParser, title: str) -> None:
    group = command.add_argument_group(title)
    text = "use only this region of the scan, such as 0:64,100:300,:"
    add_value(group, "--crop", "Z,Y,X", parse_roi, text)
    text = "then average blocks that are N voxels wide; Z,Y,X gives each axis a width of its own"
    add_value(group, "--bin", "N", values.binning, text)


def _add_reading(command: argparse.ArgumentParser, dtype_flag: str = "--dtype") -> None:
    group = command.add_argument_group("scans that do not describe themselves")
    text = "the number of voxels along each axis of a raw file"
    add_value(group, "--shape", "Z,Y,X", values.shape, text)
    text = "the type of its voxels, such as uint16"
    add_value(group, dtype_flag, "T", str, text, dest="source_dtype")
    text = "the number of bytes before its first voxel"
    add_value(group, "--offset", "N", values.whole_number, text)
    add_value(group, "--byte-order", "B", str, "little (the default) or big")
    text = "the data set or series to read, if there are several"
    add_value(group, "--dataset", "NAME", str, text)


def _add_geometry(command: argparse.ArgumentParser) -> None:
    group = command.add_argument_group("geometry, instead of what the scan states")
    text = "the voxel size: one number, or one for each axis"
    add_value(group, "--spacing", "Z,Y,X", values.spacing, text)
    add_value(group, "--unit", "U", normalise_unit, "the unit of length, such as mm or µm")
    text = "the position of the first voxel's centre"
    add_value(group, "--origin", "Z,Y,X", values.numbers, text)
    text = "one letter for each axis, such as zyx, tyx (t is time) or czyx (c is channel)"
    add_value(group, "--axes", "A", str.lower, text)


def _add_resources(command: argparse.ArgumentParser, cache: bool) -> None:
    group = command.add_argument_group("this computer")
    text = "the number of threads that compute (default: one for each processor)"
    add_value(group, "--threads", "N", values.whole_number, text)
    if cache:
        text = "the memory that keeps what has been decoded (default: 704MB)"
        add_value(group, "--cache", "SIZE", parse_bytes, text)


def _add_memory(group: Any) -> None:
    text = "the memory to use (default: 2GB)"
    add_value(group, "--memory", "SIZE", parse_bytes, text, default="2GB")


def _add_job(command: argparse.ArgumentParser) -> None:
    group = command.add_argument_group("running")
    _add_memory(group)
    add_value(group, "--scheduler", "ADDRESS", str, "run on the workers of this Dask scheduler")
    add_switch(group, "--overwrite", "replace an existing output, once the new one is complete")
