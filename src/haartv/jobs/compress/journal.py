"""What an unfinished ``compress`` keeps beside its store, so that it can resume.

The plan says what is being written. A receipt says that one shard has been written.
"""

from __future__ import annotations

import hashlib
import json
import os
import secrets
import shutil
import zlib
from collections.abc import Iterator
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from haartv.errors import HaarTVError
from haartv.formats import Source
from haartv.jobs.compress.target import Outcome, Target, ValueRange
from haartv.noise.spectrum import Noise
from haartv.runtime.jit import Array
from haartv.store.codec import bits
from haartv.store.encoder import Loss
from haartv.store.header import VERSION, parse_summary, seal, unseal
from haartv.store.value_summary import ValueSummary


@dataclass
class Plan:
    source: str  # fingerprints
    settings: str
    version: int = VERSION  # of the store's format
    value_range: ValueRange | None = None
    spread: float | None = None  # of most values, if they are floats
    has_markers: bool | None = None  # None until the source has been looked at
    noise: Noise | None = None
    step: float | None = None  # None until the source has been surveyed
    tried: list[Outcome] = field(default_factory=list)  # whole passes that missed the target
    store_id: str = field(default_factory=lambda: secrets.token_hex(8))


@dataclass(frozen=True)
class Receipt:
    store_id: str
    size: int
    voxels: int  # their checksum
    statistics: ValueSummary | None  # None if every voxel is missing
    loss: Loss
    missing_voxels: int


@dataclass(frozen=True)
class Journal:
    staging: Path
    store_name: str

    @property
    def store(self) -> Path:
        return self.staging / self.store_name

    @property
    def scratch(self) -> Path:
        return self.staging / ".scratch"

    @property
    def _receipts(self) -> Path:
        return self.staging / ".receipts"

    @property
    def _plan(self) -> Path:
        return self.staging / ".plan"

    def begin(self, source: Source, target: Target, overwrite: bool) -> Plan:
        """The plan to go on with, or a new one."""
        fresh = Plan(_fingerprint(source), _digest([repr(source.grid), repr(target)]))
        fields = unseal(self._plan.read_bytes()) if self._plan.is_file() else None
        if fields and fields.get("version") != VERSION:
            if self.has_progress and not overwrite:
                raise HaarTVError(
                    f"Cannot resume {self.staging}: another release of napari-haartv began it, in "
                    "another format. Finish it with that release; to start afresh, add "
                    "--overwrite or delete that folder."
                )
            fields = None
        plan = Plan(**fields) if fields else None
        if plan and (plan.source, plan.settings) != (fresh.source, fresh.settings):
            if self.has_progress and not overwrite:
                changed = "source" if plan.settings == fresh.settings else "settings or the source"
                raise self.refusal(f"the {changed} changed")
            plan = None
        if plan is None:
            self.clear()
        shutil.rmtree(self.scratch, ignore_errors=True)
        self.scratch.mkdir()
        if plan is None:
            return fresh
        plan.tried = [Outcome(*outcome) for outcome in plan.tried]
        plan.noise = plan.noise and Noise.from_json(*plan.noise)
        return plan

    def refusal(self, reason: str) -> HaarTVError:
        return HaarTVError(
            f"Cannot resume {self.staging}: {reason} since it was begun. Repeat the first run "
            "to finish it; to start afresh, add --overwrite or delete that folder."
        )

    @property
    def has_progress(self) -> bool:
        return self._receipts.is_dir() and any(self._receipts.iterdir())

    def save(self, plan: Plan) -> None:
        tried = [(step, ratio, min(psnr, 1e9)) for step, ratio, psnr in plan.tried]  # JSON has no ∞
        self._replace(self._plan, seal({**asdict(plan), "tried": tried}))

    def clear(self) -> None:
        self._plan.unlink(missing_ok=True)
        self.discard_shards()
        shutil.rmtree(self.scratch, ignore_errors=True)

    def discard_shards(self) -> None:
        for folder in (self._receipts, self.store):
            shutil.rmtree(folder, ignore_errors=True)

    def write(self, name: str, *pieces: bytes) -> None:
        self._replace(self.store / name, *pieces)

    def write_shard(self, name: str, pieces: list[bytes], receipt: Receipt) -> None:
        self.write(name, *pieces)
        self._replace(self._receipt(name), seal(asdict(receipt)))

    def receipt(self, name: str, store_id: str) -> Receipt | None:
        try:
            fields = unseal(self._receipt(name).read_bytes())
            if not fields or fields["store_id"] != store_id:
                return None
            if (self.store / name).stat().st_size != fields["size"]:
                return None
        except FileNotFoundError:
            return None
        fields["statistics"] = fields["statistics"] and parse_summary(fields["statistics"])
        return Receipt(**{**fields, "loss": Loss(*fields["loss"])})

    def _receipt(self, name: str) -> Path:
        return self._receipts / name.replace("/", "-")

    def _replace(self, path: Path, *pieces: bytes) -> None:
        """A task that runs twice on a cluster must not write into its twin's file."""
        if not self.scratch.is_dir():
            raise HaarTVError(
                f"This worker cannot see {self.staging}. Every worker needs the source and the "
                "output at the same paths, on shared storage."
            )
        draft = self.scratch / secrets.token_hex(8)
        with draft.open("wb") as file:
            file.writelines(pieces)
        path.parent.mkdir(parents=True, exist_ok=True)
        draft.replace(path)


def checksum(voxels: Array) -> int:
    """Of contiguous voxels, or of one that is broadcast."""
    flat = (voxels.reshape(-1) if any(voxels.strides) else voxels.flat[:1]).view(np.uint8)
    whole_words = len(flat) - len(flat) % 8  # the kernel reads ahead of any other bytes
    return zlib.crc32(flat[whole_words:].data, bits.checksum(flat, 0, whole_words, 0))


def _fingerprint(source: Source) -> str:
    states = [(str(path), *state) for file in source.files for path, *state in _states(file)]
    return _digest([states, getattr(source, "record", None)])


def _states(path: Path) -> Iterator[tuple[Path, int, int]]:
    if not path.is_dir():
        yield path, path.stat().st_size, path.stat().st_mtime_ns
        return
    for folder, _, names in sorted(os.walk(path)):
        for name in sorted(names):
            if name != ".DS_Store" and Path(folder, name).is_file():
                yield from _states(Path(folder, name))


def _digest(facts: Any) -> str:
    return hashlib.sha256(json.dumps(facts, default=repr).encode()).hexdigest()
