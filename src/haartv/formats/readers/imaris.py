"""Imaris 5 and later: HDF5 with a data set for each time and channel, padded to whole chunks."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from haartv.errors import HaarTVError
from haartv.formats.readers.access.stack import Stack
from haartv.formats.readers.access.voxels import Cropped, Voxels, check_planes, check_shape
from haartv.formats.readers.hdf5_voxels import dataset_voxels
from haartv.formats.readers.headers import decode, parse_numbers
from haartv.formats.readers.placement import Geometry, geometry
from haartv.formats.readers.source import FileSource
from haartv.geometry.boxes import Shape

FINEST = "DataSet/ResolutionLevel 0"


def read_open(path: Path, root: Any) -> FileSource:
    times = _numbered(path, root[FINEST], "TimePoint")
    channels = [_numbered(path, time, "Channel") for time in times]
    check_planes(path, sum(map(len, channels)))
    image = root.get("DataSetInfo/Image")
    volumes = [_volume(path, channel, image) for row in channels for channel in row]
    if len({len(row) for row in channels}) > 1 or len({(v.shape, v.dtype) for v in volumes}) > 1:
        raise HaarTVError(
            f"The times and channels of {path} differ in number, size or type. "
            "Choose one with --dataset, or save the file again."
        )
    voxels = Stack.of((len(times), len(channels[0])), tuple(volumes).__getitem__)
    return FileSource(voxels, [path], "tczyx", _geometry(image, volumes[0].shape))


def _numbered(path: Path, group: Any, word: str) -> list[Any]:
    group = group if isinstance(group, h5py.Group) else {}
    count = sum(bool(re.fullmatch(rf"{word} [0-9]+", name)) for name in group)
    members = [group.get(f"{word} {number}") for number in range(count or 1)]
    if lost := [at for at, member in enumerate(members) if not isinstance(member, h5py.Group)]:
        raise HaarTVError(f"{path} is missing {word} {lost[0]}. Copy or save it again.")
    return members


def _volume(path: Path, channel: Any, image: Any) -> Voxels:
    if getattr(channel.get("Data"), "ndim", 0) != 3:
        raise HaarTVError(f"{path} is missing the voxels of {channel.name}. Copy or save it again.")
    voxels = dataset_voxels(channel["Data"])[0]
    stated = [_number(channel, f"ImageSize{axis}") or _number(image, axis) for axis in "ZYX"]
    if not all(0 < (n or 0) <= most for n, most in zip(stated, voxels.shape, strict=True)):
        raise HaarTVError(
            f"{path} gives no image size that fits the {' × '.join(map(str, voxels.shape))} "
            "voxels that it stores. Save it again."
        )
    return Cropped(voxels, check_shape(path, stated))


def _geometry(image: Any, shape: Shape) -> Geometry:
    """The extents run from the outer face of the first voxel to that of the last."""
    sizes, origin = [], []
    for axis, length in enumerate(shape[::-1]):
        low, high = _number(image, f"ExtMin{axis}"), _number(image, f"ExtMax{axis}")
        if low is None or high is None:
            return Geometry()
        sizes.append(size := float(f"{(high - low) / length:.12g}"))
        origin.append(low + size / 2)
    return geometry("xyz", sizes, _text(image, "Unit") or "um", origin)


def _text(node: Any, key: str) -> str:
    """Imaris writes a text as a list of letters."""
    value = () if node is None else np.ravel(node.attrs.get(key, ()))
    return decode(b"".join(v if isinstance(v, bytes) else str(v).encode() for v in value))[0]


def _number(node: Any, key: str) -> float | None:
    numbers = parse_numbers(_text(node, key), 1)
    return numbers[0] if numbers else None
