"""BigDataViewer's XML, with its voxels in HDF5 or N5."""

from __future__ import annotations

import re
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np
from numpy.typing import NDArray

from haartv.errors import HaarTVError
from haartv.formats.protocol import ReadOptions, Source
from haartv.formats.readers import hdf5, n5
from haartv.formats.readers.access.stack import Stack
from haartv.formats.readers.access.voxels import Voxels, check_planes, size_and_type, warn
from haartv.formats.readers.data_files import find_beside
from haartv.formats.readers.headers import choose_dataset, parse_numbers, read_xml
from haartv.formats.readers.placement import Geometry, from_affine, geometry
from haartv.formats.readers.source import FileSource


def read(path: Path, options: ReadOptions) -> Source:
    root = read_xml(path)
    setups = _choose(path, root, options.dataset)
    times = _times(path, root)
    check_planes(path, len(times) * len(setups))
    views = [(time, _id(path, setup)) for time in times for setup in setups]
    volumes, files = _volumes(path, root, views)
    stated = parse_numbers(setups[0].findtext("size", ""), 3)
    for (time, setup), volume in zip(views, volumes, strict=True):
        shape = stated[::-1] if stated else volumes[0].shape
        if (volume.shape, volume.dtype) != (shape, volumes[0].dtype):
            raise HaarTVError(
                f"Setup {setup} at time {time} of {path} is "
                f"{size_and_type(volume.shape, volume.dtype)}, which differs from its stated size "
                "or from the other views. Export it again."
            )
    matrices = [_registration(path, root, *view) for view in views]
    if any(not np.array_equal(matrix, matrices[0], equal_nan=True) for matrix in matrices):
        warn(f"The views of {path} lie in different places. All are shown where the first lies.")
    voxels = Stack.of((len(times), len(setups)), tuple(volumes).__getitem__)
    return FileSource(voxels, [path, *files], "tczyx", _geometry(setups[0], matrices[0]))


def _id(path: Path, setup: Element) -> int:
    return _whole(path, setup.findtext("id", ""), "a setup's id")


def _whole(path: Path, text: str, what: str) -> int:
    if not re.fullmatch(r"[0-9]{1,9}", text.strip()):
        raise HaarTVError(
            f"{path} gives {what} as {text[:40]!r}, not as a number. Export it again."
        )
    return int(text)


def _choose(path: Path, root: Element, wanted: str | None) -> list[Element]:
    """Setups that differ only in their channel are one image. Tiles and angles are not."""
    setups = root.findall("SequenceDescription/ViewSetups/ViewSetup")

    def kind(setup: Element) -> tuple[str | None, ...]:
        others = (a.text for a in setup.iterfind("attributes/*") if a.tag != "channel")
        return (setup.findtext("size"), setup.findtext("voxelSize/size"), *others)

    channels = {setup.findtext("attributes/channel") for setup in setups}
    if not wanted and len(set(map(kind, setups))) == 1 and len(channels) == len(setups):
        return setups
    names = [str(_id(path, setup)) for setup in setups]
    return [setups[names.index(choose_dataset(path, names, wanted))]]


def _times(path: Path, root: Element) -> list[int]:
    listed = root.find("SequenceDescription/Timepoints")
    if listed is None:
        return [0]
    text = listed.findtext("integerpattern") or ",".join(i.text or "" for i in listed.iter("id"))
    text = text or f"{listed.findtext('first', '0')}-{listed.findtext('last', '0')}"
    times: list[int] = []
    for run in text.split(","):  # such as 0-90:10
        span, _, step = run.partition(":")
        first, _, last = span.partition("-")
        start, stop, stride = (
            _whole(path, n, "a time") for n in (first, last or first, step or "1")
        )
        numbers = range(start, stop + 1, stride or 1)
        check_planes(path, len(times) + len(numbers))
        times += numbers
    if not times:
        raise HaarTVError(f"{path} lists no time points. Export it again.")
    return times


def _volumes(
    path: Path, root: Element, views: list[tuple[int, int]]
) -> tuple[list[Voxels], list[Path]]:
    loader = root.find("SequenceDescription/ImageLoader")
    kind = "" if loader is None else loader.get("format", "")
    if loader is None or kind not in ("bdv.hdf5", "bdv.n5"):
        raise HaarTVError(
            f"{path} keeps its voxels as {kind[:40]!r}, which is not read. "
            "Open those files themselves, or save the data set as HDF5 or N5."
        )
    base = root.findtext("BasePath", ".").strip()
    name = (loader.findtext("hdf5") or loader.findtext("n5") or "").strip()
    name = name if re.match(r"/|[A-Za-z]:", name) else f"{base}/{name}"
    if kind == "bdv.n5":
        folder = path.parent / name
        folder = folder if folder.is_dir() else path.with_suffix(".n5")
        return [n5.open_array(folder / f"setup{s}/timepoint{t}/s0") for t, s in views], [folder]
    names = [f"t{time:05}/s{setup:02}/0/cells" for time, setup in views]
    return hdf5.open_datasets(find_beside(path, name, ".h5"), names)


def _registration(path: Path, root: Element, time: int, setup: int) -> NDArray[np.float64]:
    """A view's matrix; empty if it has none. The transform that is listed last acts first."""
    found = root.find(f"ViewRegistrations/ViewRegistration[@timepoint='{time}'][@setup='{setup}']")
    if found is None:
        return np.empty(0)
    matrix = np.eye(4)
    for affine in found.iterfind("ViewTransform/affine"):
        numbers = parse_numbers(affine.text or "", 12)
        if numbers is None:
            raise HaarTVError(f"A transform in {path} is not 12 numbers. Export it again.")
        with np.errstate(all="ignore"):
            matrix = matrix @ np.reshape([*numbers, 0, 0, 0, 1], (4, 4))
    return matrix


def _geometry(setup: Element, matrix: NDArray[np.float64]) -> Geometry:
    sizes = parse_numbers(setup.findtext("voxelSize/size", ""), 3) or ()
    unit = setup.findtext("voxelSize/unit")
    if not matrix.size or np.array_equal(matrix, np.eye(4)):
        return geometry("xyz", sizes, unit)
    with np.errstate(all="ignore"):
        lengths = np.linalg.norm(matrix[:3, :3], axis=0)
        if not sizes:
            return from_affine(matrix, None)
        # The world is in the stated unit or, as BigStitcher has it, in units of the finest voxel.
        finest = min(sizes)
        in_voxels = abs(np.log(lengths.min())) < abs(np.log(lengths.min() / finest))
        return from_affine(matrix * (finest if in_voxels else 1), unit)
