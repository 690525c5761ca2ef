"""N5, which lists its axes with x first."""

from __future__ import annotations

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from haartv.errors import HaarTVError
from haartv.formats.protocol import ReadOptions, Source
from haartv.formats.readers.access.chunked import Chunked, inside, read_json
from haartv.formats.readers.access.voxels import Reversed, Voxels, warn
from haartv.formats.readers.folders import N5_METADATA
from haartv.formats.readers.headers import choose_dataset
from haartv.formats.readers.placement import Axis, Geometry, geometry
from haartv.formats.readers.source import FileSource, named_axes
from haartv.geometry.grid import default_axes

_DEEPEST_GROUP = 5
_COMPRESSIONS = ("raw", "gzip", "bzip2", "xz", "blosc", "zstd")


def read(path: Path, options: ReadOptions) -> Source:
    root = path if path.is_dir() else path.parent
    node = inside(root, options.dataset or "")
    if not (_is_array(node) or _is_array(node / "s0")):
        names = [image.relative_to(root).as_posix() for image in _images(root, _DEEPEST_GROUP)]
        node = root / choose_dataset(root, names, options.dataset)
    node = node if _is_array(node) else node / "s0"
    voxels = open_array(node)
    # A pyramid keeps the voxel size with the group of its levels.
    shared = _attributes(node.parent) if re.fullmatch("s[0-9]+", node.name) else {}
    attributes = shared | _attributes(node)
    ndim = len(voxels.shape)
    try:
        names = attributes.get("transform", {}).get("axes") or attributes.get("axes", [])[::-1]
        axes = named_axes(names, ndim)
        with np.errstate(all="ignore"):
            where = _geometry(attributes, axes or default_axes(ndim))
    except (TypeError, ValueError, LookupError, AttributeError, OverflowError):
        # These attributes belong to no standard, so another program may mean something else.
        warn(f"{node} states its axes or voxel size in a form that is not known, so it has none.")
        axes, where = "", Geometry()
    return FileSource(voxels, [root], axes, where)


def open_array(folder: Path) -> Voxels:
    if not _is_array(folder):
        raise HaarTVError(f"The array {folder} is missing. Copy the whole N5 folder again.")
    attributes = _attributes(folder)
    kind = attributes.get("compression", {}).get("type", attributes.get("compressionType"))
    if kind not in _COMPRESSIONS:
        raise HaarTVError(
            f"{folder} is N5 with the compression {kind!r}, which is not read. "
            f"Save it with one of {', '.join(_COMPRESSIONS)}."
        )
    # TensorStore refuses settings that only a writer needs, and attributes of other shapes.
    needed = ("type", "useZlib", "cname", "clevel", "shuffle")
    coding = {k: v for k, v in attributes.get("compression", {}).items() if k in needed}
    metadata = {key: attributes.get(key) for key in ("dimensions", "blockSize", "dataType")}
    metadata["compression"] = coding or {"type": kind}
    return Reversed(
        Chunked(folder, {"driver": "n5", "metadata": metadata, "assume_metadata": True})
    )


def _attributes(node: Path) -> dict[str, Any]:
    return {key: value for key, value in read_json(node / N5_METADATA).items() if value is not None}


def _is_array(node: Path) -> bool:
    return "dimensions" in _attributes(node)


def _images(group: Path, depth: int) -> Iterator[Path]:
    for node in sorted(group.iterdir()):
        if not node.is_dir() or node.is_symlink():
            continue
        if _is_array(node / "s0") or len(_attributes(node).get("dimensions", ())) >= 2:
            yield node
        elif depth and not _is_array(node):
            yield from _images(node, depth - 1)


def _geometry(attributes: dict[str, Any], axes: str) -> Geometry:
    """N5 itself has no voxel size. These are the ways of COSEM, Fiji, Paintera and neuroglancer."""
    if transform := attributes.get("transform"):
        sizes, units = transform.get("scale", ()), transform.get("units", [None] * len(axes))
        origin = transform.get("translate", [0] * len(axes))
        found = zip(axes, sizes, origin, units, strict=False)
        return Geometry(
            {letter: Axis(float(size), float(at), unit) for letter, size, at, unit in found}
        )
    stated = attributes.get("pixelResolution", attributes.get("resolution", ()))
    units = attributes.get("units", ())
    if isinstance(stated, dict):
        stated, units = stated.get("dimensions", ()), stated.get("unit")
    unit = units if isinstance(units, str) else next(iter(units or ()), attributes.get("unit"))
    factors = np.ravel(attributes.get("downsamplingFactors", ()))
    factors = factors if len(factors) == len(stated) else np.ones(len(stated))
    sizes = np.multiply(stated, factors)
    origin = np.add(attributes.get("offset", 0), (sizes - stated) / 2) if len(sizes) else ()
    return geometry(axes[::-1], sizes, unit, origin)
