"""``haartv.json``: everything about a store but its coefficients. It is written last."""

from __future__ import annotations

import json
import math
import re
import zlib
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from haartv.errors import DamagedStoreError, HaarTVError
from haartv.geometry.grid import Grid
from haartv.noise.spectrum import Noise
from haartv.store import BACKUP, HEADER
from haartv.store.coding import Coding
from haartv.store.files import Fault, Files
from haartv.store.layout import Layout
from haartv.store.value_summary import ValueSummary

VERSION = 1
LARGEST_HEADER = 2**20
_BACKED_UP_BYTES = 2**20  # below this, a second header would be a noticeable share of the store
_SEALED = re.compile(rb'\{"crc32":"([0-9a-f]{8})",(.*)', re.DOTALL)
_TYPES = re.compile(r"bool|u?int(8|16|32|64)|float(16|32|64)")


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

    @property
    def grid(self) -> Grid:
        return self.layout.grid

    @property
    def file_names(self) -> tuple[str, ...]:
        return (BACKUP, HEADER) if self.data_bytes >= _BACKED_UP_BYTES else (HEADER,)

    @property
    def stored_bytes(self) -> int:
        return self.data_bytes + len(self.file_names) * len(self.to_bytes())

    @property
    def psnr(self) -> float:
        peak, rms = self.statistics.maximum - self.statistics.minimum, (self.error or {}).get("rms")
        return 20 * math.log10(peak / rms) if peak and rms else math.inf

    def to_bytes(self) -> bytes:
        fields = {
            "format": "haartv",
            "version": VERSION,
            "id": self.store_id,
            "shape": self.grid.shape,
            "dtype": self.grid.dtype.name,
            "axes": self.grid.axes,
            "spacing": self.grid.spacing,
            "unit": self.grid.unit,
            "origin": self.grid.origin,
            "shard_shape": self.layout.shard_shape,
            "chunk_shapes": self.layout.chunk_shapes,
            "coding": asdict(self.coding),
            "statistics": asdict(self.statistics),
            "target": self.target,
            "error": self.error,
            **({"source_noise": self.source_noise._asdict()} if self.source_noise else {}),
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
    intact = _is_intact(data)
    try:
        fields = json.loads(data)
        version = fields["version"] if fields["format"] == "haartv" else None
        if isinstance(version, int) and version > VERSION:
            doubt = "" if intact else f" If this release wrote it, {HEADER} is damaged."
            raise _Newer(
                f"{location} has format version {version}, and this release reads up to "
                f"{VERSION}. Upgrade napari-haartv to open it.{doubt}"
            )
        if intact and version == VERSION:
            return _from_fields(fields)
    except _Newer:
        raise
    except (ValueError, TypeError, LookupError, AttributeError, OverflowError, RecursionError) as e:
        if intact:
            raise Fault(f"is not valid ({type(e).__name__}: {str(e)[:200]})") from e
    raise Fault("has no known format version" if intact else "fails its checksum")


class _Newer(HaarTVError):
    pass


def _from_fields(fields: dict[str, Any]) -> Header:
    if not _TYPES.fullmatch(fields["dtype"]) or not re.fullmatch("[0-9a-f]{16}", fields["id"]):
        raise ValueError("unknown dtype or id")
    place = {name: fields[name] for name in ("axes", "spacing", "unit", "origin")}
    coding = Coding.from_json(fields["coding"])
    layout = Layout.choose(
        Grid(fields["shape"], np.dtype(fields["dtype"]), **place), coding.lossless
    )
    shapes = tuple(map(tuple, (fields["shard_shape"], *fields["chunk_shapes"])))
    if shapes != (layout.shard_shape, *layout.chunk_shapes):
        raise ValueError(f"version {VERSION} has no such shard or chunk shapes")
    error, noise = fields["error"], fields.get("source_noise")
    if noise is not None and len(noise["blurs"]) != layout.grid.spatial_ndim:
        raise ValueError("the noise needs a blur for each spatial axis")
    return Header(
        fields["id"],
        layout,
        coding,
        ValueSummary.from_json(fields["statistics"]),
        {name: _amount(value) for name, value in fields["target"].items()},
        None if error is None else {name: _amount(error[name]) for name in ("rms", "max")},
        int(_amount(fields["data_bytes"])),
        {name: int(value) for name, value in fields["checksums"].items()},
        json.loads(json.dumps(fields.get("haartv_export"), allow_nan=False)),
        None if noise is None else Noise.from_json(noise["sigma"], noise["blurs"]),
    )


def _amount(value: Any) -> float:
    if not 0 <= value < 1e300:
        raise ValueError(f"{value!r} is out of range")
    return float(value)
