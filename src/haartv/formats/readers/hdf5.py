"""HDF5, and what is built on it: NeXus, EMD, netCDF 4, Imaris and BigDataViewer."""

from __future__ import annotations

import math
import re
from collections import ChainMap
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from haartv.errors import HaarTVError
from haartv.formats.protocol import ReadOptions, Source
from haartv.formats.readers import imaris
from haartv.formats.readers.access.voxels import Unsigned, Voxels, reading, warn
from haartv.formats.readers.conventions import as_meant
from haartv.formats.readers.hdf5_files import attribute, missing_part, open_hdf5
from haartv.formats.readers.hdf5_voxels import dataset_voxels, tell_of_unwritten
from haartv.formats.readers.headers import choose_dataset
from haartv.formats.readers.placement import Axis, Geometry, as_written, geometry
from haartv.formats.readers.source import FileSource, named_axes
from haartv.formats.record import RECORD_KEY
from haartv.geometry.grid import PATIENT_FRAME, default_axes
from haartv.geometry.units import stated_unit

_LONGEST_COORDINATES = 2**20
_MOST_LINKED_GROUPS = 4096
_ITK_GEOMETRY = ("Spacing", "Origin", "Directions")
_BIGDATAVIEWER = re.compile(r"(t[0-9]{5}/(s[0-9]{2,}))/([0-9]+)/cells")


def read(path: Path, options: ReadOptions) -> Source:
    with open_hdf5(path) as root:
        if not options.dataset and imaris.FINEST in root:
            return imaris.read_open(path, root)
        if "minc-2.0" in root:
            raise HaarTVError(
                f"{path} is a MINC 2 file, which is not read. Convert it to NIfTI first."
            )
        name = _choose(path, root, options.dataset)
        dataset, group = root[name], root[name.rpartition("/")[0] or "/"]
        stored, files = _voxels(root, name)
        voxels, no_data = as_meant(stored, ChainMap(_nexus_calibration(group, name), dataset.attrs))
        tell_of_unwritten(dataset)
        axes = _itk_axes(dataset, group) or _axes(dataset, group)
        where = _from_itk(dataset, group) or _attributes(dataset, axes)
        where = where or _from_coordinates(dataset, group, axes)
        record = attribute(dataset, RECORD_KEY)
        return FileSource(voxels, [path, *files], axes, where, record=record, no_data=no_data)


def open_datasets(path: Path, names: Sequence[str]) -> tuple[list[Voxels], list[Path]]:
    """The voxels of each data set that another file's header names, and all their files."""
    with reading(path), open_hdf5(path) as root:
        for name in names:
            if not _is_image(root.get(name)):
                _refuse_broken_link(path, root, name)
                raise HaarTVError(
                    f"{path} is missing the data set {name}. Copy or export it again."
                )
        opened = [_voxels(root, name) for name in names]
    return [voxels for voxels, _ in opened], [path, *(f for _, files in opened for f in files)]


def _voxels(root: Any, name: str) -> tuple[Voxels, list[Path]]:
    voxels, files = dataset_voxels(root[name])
    # BigDataViewer keeps uint16 in Java's signed type, unless the setup names its type.
    if (view := _BIGDATAVIEWER.fullmatch(name)) and voxels.dtype.kind == "i":
        stated = attribute(root[view[2]], "dataType") if view[2] in root else ""
        if stated.startswith("u") or (not stated and voxels.dtype.itemsize == 2):
            voxels = Unsigned(voxels)
    return voxels, files


def _nexus_calibration(group: Any, name: str) -> dict[str, float]:
    """NXdata's calibration, as netCDF's attributes. NeXus adds the offset before it multiplies."""
    if attribute(group, "NX_class") != "NXdata":
        return {}
    for prefix in (f"{name.rpartition('/')[2]}_", ""):
        nodes = (group.get(prefix + key) for key in ("scaling_factor", "offset"))
        factor, offset = (_single_number(node) for node in nodes)
        if factor is None and offset is None:
            continue
        if not prefix and offset and factor not in (None, 1):
            warn(
                f"{group.file.filename} has a scaling_factor and an offset of an older kind, for "
                "which programs differ. They are applied as (value + offset) × scaling_factor."
            )
        return {"scale_factor": factor or 1.0, "add_offset": (offset or 0.0) * (factor or 1.0)}
    return {}


def _single_number(node: Any) -> float | None:
    is_number = isinstance(node, h5py.Dataset) and node.size == 1 and node.dtype.kind in "iuf"
    return as_written(np.ravel(node)[0]) if is_number else None


def _choose(path: Path, root: Any, wanted: str | None) -> str:
    name = (wanted or _nexus_default(root)).strip().strip("/")
    if name and _is_image(root.get(name)):
        return name
    _refuse_broken_link(path, root, name)
    volumes: list[str] = []
    pictures: list[str] = []
    lost = []
    for found, node in _members(path, root):
        level = _BIGDATAVIEWER.fullmatch(found)
        if node is None:
            lost.append(found)  # it may be the volume, so another must not be taken for it
        elif _is_image(node) and node.ndim >= 2 and not (level and int(level[3])):
            (pictures if node.ndim == 2 else volumes).append(found)
    name = choose_dataset(path, [*volumes, *lost] or pictures, wanted)
    _refuse_broken_link(path, root, name)
    return name


def _members(path: Path, root: Any) -> Iterator[tuple[str, Any]]:
    """Each object once, also behind links to other files. None is such a link that fails."""
    groups, seen = [("", root)], {root}
    for prefix, group in groups:
        links: dict[str, Any] = {}
        group.visititems_links(links.__setitem__)
        for name, link in links.items():
            if isinstance(link, h5py.SoftLink) or (node := group.get(name)) in seen:
                continue
            if node is not None:
                seen.add(node)
            if isinstance(link, h5py.ExternalLink) and isinstance(node, h5py.Group):
                groups.append((f"{prefix}{name}/", node))
            if len(groups) > _MOST_LINKED_GROUPS:
                raise HaarTVError(
                    f"{path} links to very many groups. Name the volume with --dataset."
                )
            yield prefix + name, node


def _refuse_broken_link(path: Path, root: Any, name: str, depth: int = 8) -> None:
    """Name the file, if the way to ``name`` leads into one that does not open."""
    group = root
    for step in filter(None, name.split("/")):
        link = group.get(step, getlink=True) if isinstance(group, h5py.Group) else None
        if link is None:
            return
        if (node := group.get(step)) is None:
            if isinstance(link, h5py.SoftLink):
                if depth:
                    start = group.file if link.path.startswith("/") else group
                    _refuse_broken_link(path, start, link.path, depth - 1)
                raise HaarTVError(
                    f"{name} in {path} links to {link.path}, which is missing. Restore it."
                )
            target = Path(group.file.filename).parent / link.filename
            if not target.is_file():
                raise missing_part(path, link.path, link.filename)
            with reading(target), open_hdf5(target) as other:
                if depth:
                    _refuse_broken_link(target, other, link.path, depth - 1)
            raise HaarTVError(
                f"{path} links to {link.path} in {target}, which lacks it. Restore it."
            )
        group = node


def _is_image(node: Any) -> bool:
    return isinstance(node, h5py.Dataset) and bool(node.shape) and node.dtype.kind in "biufc"


def _nexus_default(root: Any) -> str:
    """NeXus leads to the data to plot by ``default`` attributes, and lastly by ``signal``."""
    name = ""
    for _ in range(8):
        node = root.get(name or "/")
        if not isinstance(node, h5py.Group):
            break
        step = attribute(node, "signal") or attribute(node, "default")
        if not step:
            return ""
        name += f"/{step}"
    return "" if getattr(root.get(name), "ndim", 2) < 2 else name


def _axes(dataset: Any, group: Any) -> str:
    """From our attribute, h5py's labels, ilastik's tags, the NXdata group or netCDF's axes."""
    own = attribute(dataset, "axes")
    for names in (
        own.split(":") if ":" in own else own,
        attribute(dataset, "DIMENSION_LABELS").split(":"),
        re.findall(r'"key":\s*"(\w+)"', attribute(dataset, "axistags")),
        attribute(group, "axes").split(":"),
        [axis[0].name.rpartition("/")[2] for axis in dataset.dims if len(axis)],
    ):
        if axes := named_axes(names, dataset.ndim):
            return axes
    return ""


def _itk_axes(dataset: Any, group: Any) -> str:
    """ITK keeps an image as ``VoxelData``, with the components of a vector on a last axis."""
    count = getattr(group.get("Dimension"), "size", 0)
    is_itk = dataset.name.startswith("/ITKImage/") and dataset.name.endswith("/VoxelData")
    if not is_itk or dataset.ndim - count not in (0, 1) or not count:
        return ""
    return default_axes(count) + "c" * int(dataset.ndim - count)


def _from_itk(dataset: Any, group: Any) -> Geometry | None:
    if not _itk_axes(dataset, group):
        return None
    count, nodes = group["Dimension"].size, [group.get(key) for key in _ITK_GEOMETRY]
    if [getattr(node, "shape", None) for node in nodes] != [(count,), (count,), (count, count)]:
        return None
    sizes, origin, directions = (np.asarray(node, float) for node in nodes)
    return geometry("xyz", sizes, "mm", origin, directions[:, :3], PATIENT_FRAME)


def _attributes(dataset: Any, axes: str) -> Geometry | None:
    """Our own attributes, or the ``element_size_um`` of Fiji and ilastik."""
    letters = (axes or default_axes(dataset.ndim)).replace("t", "").replace("c", "")
    sizes, origin = (_numbers(dataset, key, len(letters)) for key in ("spacing", "origin"))
    if not sizes and (microns := _numbers(dataset, "element_size_um", len(letters))):
        return geometry(letters, microns, "um")
    unit = attribute(dataset, "unit")
    return geometry(letters, sizes, unit, origin) if sizes or origin else None


def _numbers(dataset: Any, key: str, count: int) -> list[Any]:
    values = np.ravel(dataset.attrs.get(key, ()))
    return list(values[-count:]) if values.dtype.kind in "iuf" and values.size >= count else []


def _coordinates(dataset: Any, group: Any) -> list[Any]:
    """The data set that lists the coordinates of each axis, in NeXus, EMD or netCDF, or None."""
    names = attribute(group, "axes").split(":")
    if "emd_group_type" in group.attrs:
        first = 0 if "dim0" in group else 1
        names = [f"dim{first + axis}" for axis in range(dataset.ndim)]
    if len(names) == dataset.ndim:
        return [group.get(name) if name else None for name in names]
    scales = [axis[0] if len(axis) else None for axis in dataset.dims]
    # netCDF gives an axis without coordinates an empty scale.
    return [s if s is not None and s.id.get_storage_size() else None for s in scales]


def _from_coordinates(dataset: Any, group: Any, axes: str) -> Geometry:
    where = {}
    nodes = _coordinates(dataset, group)
    for letter, length, node in zip(
        axes[::-1] or "xyz", dataset.shape[::-1], nodes[::-1], strict=False
    ):
        # EMD may give just the first two coordinates. One more than the voxels are their faces.
        if not _is_image(node) or node.shape not in ((2,), (length,), (length + 1,)):
            continue
        unit = attribute(node, "units")
        if not 1 < len(node) <= _LONGEST_COORDINATES or unit.casefold().lstrip("[").startswith(
            ("deg", "rad")
        ):
            continue
        at = np.asarray(node, float)
        step = float(at[-1] - at[0]) / (len(at) - 1)
        if math.isfinite(step) and np.allclose(np.diff(at), step, rtol=0.01, atol=0):
            centre = float(at[0]) + (step / 2 if len(at) == length + 1 > 2 else 0)
            where[letter] = Axis(step, centre, unit)
        elif stated_unit(unit)[0]:
            warn(f"{dataset.file.filename} has uneven steps on {letter}, so that size is unknown.")
    return Geometry(where)
