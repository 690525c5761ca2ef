"""DICOM's Modality LUT: a table from stored values to real ones, in place of a slope."""

from __future__ import annotations

import functools
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from haartv.errors import HaarTVError

_MOST_ENTRIES = 2**16  # the header writes this count as 0


@dataclass(frozen=True)
class ValueTable:
    """``entries`` holds uint16 values for the stored ones from ``first`` on. Its ends go on."""

    first: int
    entries: bytes

    def __call__(self, stored: NDArray[Any]) -> NDArray[Any]:
        entries = np.frombuffer(self.entries, "<u2")
        return entries.take(stored.astype(np.int64) - self.first, mode="clip")

    def range_of(self, stored: tuple[float, ...], dtype: np.dtype[Any]) -> tuple[float, ...]:
        """What a range of stored values becomes. Empty if other values land there too."""
        limits = np.iinfo(dtype)
        every = np.arange(max(limits.min, -_MOST_ENTRIES), min(limits.max, _MOST_ENTRIES) + 1)
        values, inside = self(every), (min(stored) <= every) & (every <= max(stored))
        if not inside.any():
            return ()
        low, high, others = values[inside].min(), values[inside].max(), values[~inside]
        return () if ((low <= others) & (others <= high)).any() else (float(low), float(high))


def value_table(path: Path, header: Any, stored: np.dtype[Any]) -> ValueTable | None:
    if stored.kind == "f" or not header.get("ModalityLUTSequence"):
        return None
    item = header.ModalityLUTSequence[0]
    order = "<" if header.file_meta.TransferSyntaxUID.is_little_endian else ">"
    descriptor, entries = (_words(item.get(key), order) for key in ("LUTDescriptor", "LUTData"))
    count = (int(descriptor[0]) or _MOST_ENTRIES) if len(descriptor) == 3 else 0
    if count and descriptor[2] == 8 and len(entries) == (count + 1) // 2:
        entries = entries.view(np.uint8)  # two entries in each word
    if not 0 < count <= len(entries):
        raise HaarTVError(
            f"The table of values (Modality LUT) in {path} is incomplete. Export the scan again."
        )
    first = descriptor.view("<i2" if stored.kind == "i" else "<u2")[1]
    return _shared(ValueTable(int(first), entries[:count].astype("<u2").tobytes()))


def _words(value: Any, order: str) -> NDArray[Any]:
    """These tags come as bytes, or as numbers with or without a sign."""
    if isinstance(value, bytes):
        return np.frombuffer(value, f"{order}u2", len(value) // 2).astype("<u2")
    return np.array(() if value is None else value, np.int64).ravel().astype("<u2")


@functools.lru_cache(maxsize=4)
def _shared(table: ValueTable) -> ValueTable:
    """Every slice repeats the table. One copy is enough, in memory and on the way to a worker."""
    return table
