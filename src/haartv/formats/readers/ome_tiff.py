"""OME-TIFF, in one file or spread over several."""

from __future__ import annotations

import math
from contextlib import ExitStack
from pathlib import Path
from xml.etree.ElementTree import Element

from tifffile import TiffPage

from haartv.errors import HaarTVError
from haartv.formats.protocol import ReadOptions, Source
from haartv.formats.readers.access.voxels import Voxels, check_planes, size_and_type
from haartv.formats.readers.data_files import find_beside
from haartv.formats.readers.headers import choose_dataset, parse_xml, read_xml
from haartv.formats.readers.placement import Axis, Geometry
from haartv.formats.readers.source import FileSource
from haartv.formats.readers.tiff_pages import open_tiff, page_axes, page_voxels, stack_pages
from haartv.geometry.units import unit_ratio


def read(path: Path, options: ReadOptions) -> Source:
    """tifffile's own series would fill planes that are missing with zeros, so we place them."""
    holder, root = path, _root_of(path)
    if (pointer := root.find("{*}BinaryOnly")) is not None:
        holder = find_beside(path, pointer.get("MetadataFile", ""))
        root = _root_of(holder)
    images = root.findall("{*}Image")
    names = [image.get("Name", "") for image in images]
    if "" in names or len(set(names)) < len(names):
        names = [str(index) for index in range(len(images))]
    image = images[names.index(choose_dataset(path, names, options.dataset))]
    pixels = image.find("{*}Pixels")
    if pixels is None:
        raise HaarTVError(f"The OME-XML of {holder} describes no pixels. Export it again.")
    channel = pixels.find("{*}Channel")
    lengths = {axis: int(pixels.get(f"Size{axis.upper()}", 1)) for axis in "tczyx"}
    lengths["c"] //= 1 if channel is None else int(channel.get("SamplesPerPixel", 1))
    order = pixels.get("DimensionOrder", "XYZCT").lower()[:1:-1]
    leading = tuple(lengths[axis] for axis in order)
    check_planes(holder, math.prod(leading))
    places = _places(holder, root, pixels, order, leading)
    pages, own_axes = _open_pages(places, (lengths["y"], lengths["x"]))
    if lengths["z"] == 1 and "PhysicalSizeZ" not in pixels.attrib:
        order = order.replace("z", "c")  # a picture: the axis goes, like any lone channel
    files = [path, holder, *(file for file, _ in places)]
    voxels, record = stack_pages(leading, pages), image.findtext("{*}Description", "")
    return FileSource(voxels, files, order + own_axes, _geometry(pixels), record=record)


def spans_files(path: Path) -> bool:
    root = _root_of(path)
    names = {uuid.get("FileName") for uuid in root.iterfind(".//{*}TiffData/{*}UUID")}
    return len(names) > 1 or root.find("{*}BinaryOnly") is not None


def read_geometry(path: Path) -> Geometry:
    pixels = _root_of(path).find("{*}Image/{*}Pixels")
    return Geometry() if pixels is None else _geometry(pixels)


def _root_of(path: Path) -> Element:
    if path.name.casefold().endswith((".ome", ".xml")):
        return read_xml(path)
    with open_tiff(path) as tiff:
        return parse_xml(path, tiff.ome_metadata or "<OME/>")


def _places(
    holder: Path, root: Element, pixels: Element, order: str, leading: tuple[int, ...]
) -> list[tuple[Path, int]]:
    """The file and the page number of every plane."""
    total = math.prod(leading)
    places: dict[int, tuple[Path, int]] = {}
    placed = 0
    for data in pixels.findall("{*}TiffData") or [Element("TiffData")]:
        uuid = data.find("{*}UUID")
        file = holder
        # The UUID finds a file's own planes after it has been renamed.
        if uuid is not None and (uuid.text or "").strip() != root.get("UUID"):
            file = find_beside(holder, uuid.get("FileName", holder.name))
        first = 0
        for axis, length in zip(order, leading, strict=True):
            first = first * length + int(data.get(f"First{axis.upper()}", 0))
        count = min(int(data.get("PlaneCount", 1 if "IFD" in data.attrib else total)), total)
        placed += max(count, 0)
        check_planes(holder, placed)
        page = int(data.get("IFD", 0))
        places.update((first + step, (file, page + step)) for step in range(count))
    missing = next((plane for plane in range(total) if plane not in places), None)
    if missing is not None:
        raise HaarTVError(f"{holder} is missing plane {missing} of {total}. Export it again.")
    return [places[plane] for plane in range(total)]


def _open_pages(places: list[tuple[Path, int]], shape: tuple[int, int]) -> tuple[list[Voxels], str]:
    pages: list[Voxels] = []
    current = None
    with ExitStack() as opened:
        for file, index in places:
            if file != current:
                opened.close()
                current, tiff = file, opened.enter_context(open_tiff(file))
            if not 0 <= index < len(tiff.pages):
                raise HaarTVError(
                    f"{file} has {len(tiff.pages)} pages, but its OME-XML lists page {index + 1}. "
                    "It is cut short; copy it again."
                )
            page = tiff.pages[index]
            assert isinstance(page, TiffPage)
            pages.append(plane := page_voxels(file, page))
            axes = page_axes(page)
            expected = (pages[0].shape[:-2] + shape, pages[0].dtype)
            if (plane.shape, plane.dtype) != expected:
                raise HaarTVError(
                    f"Page {index + 1} of {file} is {size_and_type(plane.shape, plane.dtype)}, not "
                    f"{size_and_type(*expected)} like the rest of the image. Export it again."
                )
    return pages, axes


def _geometry(pixels: Element) -> Geometry:
    first, second = (
        next((p for p in pixels.iterfind("{*}Plane") if p.get("TheZ", "0") == z), Element("Plane"))
        for z in "01"
    )
    # The voxel size has no sign. Only the planes' positions show a stack that runs downwards.
    heights = [float(plane.get("PositionZ", "nan")) for plane in (first, second)]
    directions = {"Z": (0.0, 0.0, -1.0)} if heights[1] < heights[0] else {}
    where = {}
    for axis in "ZYX":
        size = pixels.get(f"PhysicalSize{axis}")
        unit = pixels.get(f"PhysicalSize{axis}Unit", "um")
        position = float(first.get(f"Position{axis}", 0))
        scale = unit_ratio(first.get(f"Position{axis}Unit"), unit)
        where[axis.lower()] = Axis(
            float(size or 0), position * scale, unit if size else None, directions.get(axis, ())
        )
    return Geometry(where)
