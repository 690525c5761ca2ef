"""``haartv.json``: everything about a store but its coefficients. It is written last.

Every key of the file is spelled out in this module, so that a change to a class elsewhere cannot
change the format. Each version of the format has a parser in `_PARSERS`.
"""

from __future__ import annotations

import json
import math
import re
import zlib
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from haartv.errors import DamagedStoreError, HaarTVError
from haartv.geometry.grid import Grid
from haartv.haar.missing import Missing
from haartv.noise.spectrum import Noise
from haartv.store import BACKUP, HEADER
from haartv.store.coding import Coding
from haartv.store.files import Fault, Files, Refused
from haartv.store.layout import Layout
from haartv.store.value_summary import MAX_BINS, ValueSummary

VERSION = 2  # the one that is written
LARGEST_HEADER = 2**20
_CODEC = "tans4"  # the entropy coder of docs/format.md, with its four states
_BACKED_UP_BYTES = 2**20  # below this, a second header would be a noticeable share of the store
_SEALED = re.compile(rb'\{"crc32":"([0-9a-f]{8})",(.*)', re.DOTALL)
_TYPES = re.compile(r"bool|u?int(8|16|32|64)|float(16|32|64)")
# What Python raises when the JSON has another shape than a parser expects.
_MALFORMED = (ValueError, TypeError, LookupError, AttributeError, OverflowError, RecursionError)

Fields = dict[str, Any]


@dataclass(frozen=True)
class Header:
    store_id: str
    layout: Layout
    coding: Coding
    statistics: ValueSummary
    target: dict[str, float]  # what was asked for, such as {"ratio": 32}
    error: dict[str, float] | None  # "rms" and "max" against the source; None if lossless
    data_bytes: int  # in every file but the header and its backup
    checksums: dict[str, int]  # CRC-32 of each zarr.json of the overview
    export: Any = None  # how `Volume.export` made this store, if it did
    source_noise: Noise | None = None  # for the automatic λ, as a lossy store hides it
    missing_voxels: int = 0
    has_markers: bool = False  # whether values at the end of the type stand for missing voxels
    version: int = VERSION
    file_bytes: int | None = field(default=None, compare=False)  # if it was read from a file

    @property
    def grid(self) -> Grid:
        return self.layout.grid

    @property
    def missing(self) -> Missing:
        grid = self.grid
        return Missing(grid.dtype, grid.no_data, self.has_markers, not self.missing_voxels)

    @property
    def file_names(self) -> tuple[str, ...]:
        return (BACKUP, HEADER) if self.data_bytes >= _BACKED_UP_BYTES else (HEADER,)

    @property
    def stored_bytes(self) -> int:
        return self.data_bytes + len(self.file_names) * (self.file_bytes or len(self.to_bytes()))

    @property
    def psnr(self) -> float:
        peak, rms = self.statistics.maximum - self.statistics.minimum, (self.error or {}).get("rms")
        return 20 * math.log10(peak / rms) if peak and rms else math.inf

    def to_bytes(self) -> bytes:
        """The file, in the newest version."""
        grid, coding, noise = self.grid, self.coding, self.source_noise
        fields = {
            "format": "haartv",
            "version": VERSION,
            "id": self.store_id,
            "shape": grid.shape,
            "dtype": grid.dtype.name,
            "axes": grid.axes,
            "spacing": grid.spacing,
            "unit": grid.unit,
            "origin": grid.origin,
            "direction": grid.direction,
            "frame": grid.frame,
            "no_data": grid.no_data,
            "missing": {"voxels": self.missing_voxels, "markers": self.has_markers},
            "shard_shape": self.layout.shard_shape,
            "chunk_shapes": self.layout.chunk_shapes,
            "coding": {
                "codec": _CODEC,
                "lossless": coding.lossless,
                "quantum": coding.quantum,
                "offset": coding.offset,
                "predicted": coding.predicted,
                "integer_bits": coding.integer_bits,
                "float_bits": coding.float_bits,
            },
            "statistics": summary_fields(self.statistics),
            "target": self.target,
            "error": self.error,
            **({"source_noise": noise_fields(noise)} if noise else {}),
            "data_bytes": self.data_bytes,
            "checksums": self.checksums,
            **({"haartv_export": self.export} if self.export else {}),
        }
        return seal(fields)

    def write(self, folder: Path) -> None:
        for name in self.file_names:
            (folder / name).write_bytes(self.to_bytes())


def seal(fields: dict[str, Any]) -> bytes:
    """JSON whose first member is the CRC-32 of all the bytes after that member."""
    rest = json.dumps(fields, separators=(",", ":"), allow_nan=False).encode()[1:] + b"\n"
    return b'{"crc32":"%08x",' % zlib.crc32(rest) + rest


def _is_intact(data: bytes) -> bool:
    sealed = _SEALED.fullmatch(data)
    return sealed is not None and int(sealed[1], 16) == zlib.crc32(sealed[2])


def unseal(data: bytes) -> dict[str, Any] | None:
    """Undo `seal`; None if the checksum fails."""
    return json.loads(b"{" + data.partition(b",")[2]) if _is_intact(data) else None


def read_header(files: Files) -> Header:
    try:
        return parse_header(files.read_whole(HEADER, LARGEST_HEADER), files.location)
    except Refused as fault:
        raise HaarTVError(f"{files.location}: {HEADER} {fault}. {fault.advice}") from None
    except Fault as fault:
        problem = f"{files.location}: {HEADER} {fault}."
        try:
            parse_header(files.read_whole(BACKUP, LARGEST_HEADER), files.location)
        except (Fault, HaarTVError):
            raise DamagedStoreError(
                f"{problem} This is not a whole store: check the path, copy the store again, "
                "or make one with `haartv compress`."
            ) from None
        raise DamagedStoreError(f"{problem} Copy {BACKUP}, which is whole, over it.") from None


def parse_header(data: bytes, location: str) -> Header:
    """Raises `Fault` for a damaged header, and `HaarTVError` for one of a later release."""
    version, intact = _stated_version(data), _is_intact(data)
    if version is not None and version > VERSION:
        doubt = "" if intact else f" If this release wrote it, {HEADER} is damaged."
        raise HaarTVError(
            f"{location} has format version {version}, and this release reads up to "
            f"{VERSION}. Upgrade napari-haartv to open it.{doubt}"
        )
    if not intact:
        raise Fault("fails its checksum")
    if version not in _PARSERS:
        raise Fault("has no known format version")
    try:
        return replace(_PARSERS[version](json.loads(data)), file_bytes=len(data))
    except _MALFORMED as error:
        raise Fault(f"is not valid ({type(error).__name__}: {str(error)[:200]})") from error


def _stated_version(data: bytes) -> int | None:
    try:
        fields = json.loads(data)
        version = fields["version"] if fields["format"] == "haartv" else None
    except _MALFORMED:
        return None
    return version if type(version) is int else None


def _parse_version_1(fields: Fields) -> Header:
    if not _TYPES.fullmatch(fields["dtype"]) or not re.fullmatch("[0-9a-f]{16}", fields["id"]):
        raise ValueError("unknown dtype or id")
    grid = Grid(
        shape=fields["shape"],
        dtype=np.dtype(fields["dtype"]),
        axes=fields["axes"],
        spacing=fields["spacing"],
        unit=fields["unit"],
        origin=fields["origin"],
    )
    error, noise = fields["error"], fields.get("source_noise")
    if noise is not None and len(noise["blurs"]) != grid.spatial_ndim:
        raise ValueError("the noise needs a blur for each spatial axis")
    return Header(
        store_id=fields["id"],
        layout=Layout(
            grid, tuple(fields["shard_shape"]), tuple(map(tuple, fields["chunk_shapes"]))
        ),
        coding=_parse_coding(fields["coding"]),
        statistics=parse_summary(fields["statistics"]),
        target={name: _amount(value) for name, value in fields["target"].items()},
        error=None if error is None else {name: _amount(error[name]) for name in ("rms", "max")},
        data_bytes=int(_amount(fields["data_bytes"])),
        checksums={name: int(value) for name, value in fields["checksums"].items()},
        export=json.loads(json.dumps(fields.get("haartv_export"), allow_nan=False)),
        source_noise=None if noise is None else Noise.from_json(noise["sigma"], noise["blurs"]),
        version=1,
    )


def _parse_version_2(fields: Fields) -> Header:
    """Version 2 has all keys of version 1. It adds the orientation, missing voxels and a codec."""
    if fields["coding"]["codec"] != _CODEC:
        raise ValueError("unknown codec")
    header = _parse_version_1(fields)
    grid = replace(
        header.grid, direction=fields["direction"], frame=fields["frame"], no_data=fields["no_data"]
    )
    return replace(
        header,
        layout=replace(header.layout, grid=grid),
        missing_voxels=int(_amount(fields["missing"]["voxels"])),
        has_markers=bool(fields["missing"]["markers"]),
        version=2,
    )


_PARSERS = {1: _parse_version_1, 2: _parse_version_2}


def _parse_coding(fields: Fields) -> Coding:
    def typed(name: str, kind: type) -> Any:
        if type(fields[name]) is not kind:
            raise ValueError(f"the coding's {name} is no {kind.__name__}")
        return fields[name]

    coding = Coding(
        lossless=typed("lossless", bool),
        quantum=typed("quantum", float),
        offset=typed("offset", float),
        predicted=typed("predicted", bool),
        integer_bits=typed("integer_bits", int),
        float_bits=typed("float_bits", int),
    )
    if not (
        0 < coding.quantum < math.inf
        and math.isfinite(coding.offset)
        and {coding.integer_bits, coding.float_bits} <= {32, 64}
    ):
        raise ValueError("the coding is out of range")
    return coding


def noise_fields(noise: Noise) -> Fields:
    return {"sigma": noise.sigma, "blurs": noise.blurs}


def summary_fields(summary: ValueSummary) -> Fields:
    return {
        "minimum": summary.minimum,
        "maximum": summary.maximum,
        "contrast": summary.contrast,
        "exponent": summary.exponent,
        "first_bin": summary.first_bin,
        "counts": summary.counts,
    }


def parse_summary(fields: Fields) -> ValueSummary:
    low, high = map(float, fields["contrast"])
    summary = ValueSummary(
        minimum=float(fields["minimum"]),
        maximum=float(fields["maximum"]),
        contrast=(low, high),
        exponent=int(fields["exponent"]),
        first_bin=int(fields["first_bin"]),
        counts=tuple(map(int, fields["counts"])),
    )
    if not (
        -math.inf < summary.minimum <= low <= high <= summary.maximum < math.inf
        and abs(summary.exponent) <= 1000
        and abs(summary.first_bin) < 2**60
        and 1 <= len(summary.counts) <= MAX_BINS
        and all(0 <= count < 2**60 for count in summary.counts)
    ):
        raise ValueError("the statistics contradict each other")
    return summary


def _amount(value: Any) -> float:
    if not 0 <= value < 1e300:
        raise ValueError(f"{value!r} is out of range")
    return float(value)
