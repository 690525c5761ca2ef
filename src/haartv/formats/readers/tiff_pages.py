"""The voxels of one TIFF page, decoding only the strips or tiles that a box touches."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from tifffile import COMPRESSION, PHOTOMETRIC, PLANARCONFIG, TiffFile, TiffPage

from haartv.errors import HaarTVError
from haartv.formats.readers.access.grey import colour_error, through_palette, to_grey
from haartv.formats.readers.access.plain import PlainVoxels
from haartv.formats.readers.access.stack import Stack
from haartv.formats.readers.access.voxels import Voxels, check_block, check_ratio, reading
from haartv.geometry.boxes import Box, Shape, shape_of, slices, tiles

_GREY = (PHOTOMETRIC.MINISBLACK, PHOTOMETRIC.MINISWHITE)
_DEFLATE = (COMPRESSION.DEFLATE, COMPRESSION.ADOBE_DEFLATE)
_ALPHA = ((1,), (2,))


def open_tiff(path: Path, **keywords: Any) -> TiffFile:
    # The handlers of these microscope formats would load or invent pages on opening.
    return TiffFile(path, is_lsm=False, is_ndpi=False, is_scanimage=False, **keywords)


def is_slices_as_colour(page: TiffPage) -> bool:
    """Unless it is told better, tifffile saves three or four slices as one in colour."""
    if page.photometric != PHOTOMETRIC.RGB or page.planarconfig != PLANARCONFIG.SEPARATE:
        return False
    described = re.fullmatch(r'\{"shape": \[([0-9, ]+)\]\}', page.parent.pages.first.description)
    # With more axes, unsigned samples are more likely a stack of real colour pictures.
    unsigned = page.dtype is not None and page.dtype.kind == "u"
    return bool(described and (described[1].count(",") == 2 or not unsigned))


def page_axes(page: TiffPage) -> str:
    """Samples that are neither colour nor opacity are channels."""
    grey = page.photometric in _GREY and tuple(page.extrasamples) not in _ALPHA
    grey = grey or is_slices_as_colour(page)
    channels = "c" if grey and page.samplesperpixel > 1 else ""
    return channels + ("zyx" if page.imagedepth > 1 else "yx")


def page_voxels(path: Path, page: TiffPage) -> Voxels:
    """Check a page against its file. The result does not hold on to the file."""
    if page.dtype is None or 0 in page.shaped:
        raise HaarTVError(f"{path} has a page with no readable pixels. Export it again.")
    if page.photometric not in (*_GREY, PHOTOMETRIC.RGB, PHOTOMETRIC.PALETTE, PHOTOMETRIC.YCBCR):
        raise colour_error(path)
    axes = page_axes(page)
    lengths = dict(zip("czyx", (page.samplesperpixel, *page.shaped[1:4]), strict=True))
    shape = tuple(lengths[axis] for axis in axes)
    palette = _palette(page)
    _check_segments(path, page)
    if page.is_final and page.samplesperpixel == 1 and palette is None:
        stored = page.dtype.newbyteorder(page.parent.byteorder)
        return PlainVoxels(path, shape, stored, page.dataoffsets[0])
    steps = dict(zip("czyx", (page.shaped[4], *_segment(page)), strict=True))
    check_block(path, tuple(steps.values()), page.dtype.itemsize)
    dtype = page.dtype if palette is None else palette.dtype
    return _Page(path, page.offset, shape, dtype, tuple(steps[axis] for axis in axes))


def stack_pages(leading: Shape, pages: Sequence[Voxels]) -> Voxels:
    """One array of pages. Most uncompressed stacks lie in one piece, and are read as such."""
    first = pages[0]
    if isinstance(first, PlainVoxels):
        step = first.end - first.offset
        if all(
            page == replace(first, offset=first.offset + index * step)
            for index, page in enumerate(pages)
        ):
            return replace(first, shape=leading + first.shape)
    return Stack.of(leading, tuple(pages).__getitem__)


def _segment(page: TiffPage) -> Shape:
    if page.is_tiled:
        return page.tiledepth, page.tilelength, page.tilewidth
    return 1, min(page.rowsperstrip or page.imagelength, page.imagelength), page.imagewidth


def _segment_counts(page: TiffPage) -> Shape:
    steps = zip(page.shaped[1:4], _segment(page), strict=True)
    return (page.shaped[0], *(-(-length // step) for length, step in steps))


def _check_segments(path: Path, page: TiffPage) -> None:
    size = page.parent.filehandle.size
    offsets, counts = page.dataoffsets, page.databytecounts
    end = max(map(sum, zip(offsets, counts, strict=False)), default=0)
    if page.is_final:
        end = max(end, offsets[0] + page.nbytes)
    if end > size:
        raise HaarTVError(
            f"{path} has {size} bytes, but at least {end} bytes are expected. "
            "It is cut short; copy it again."
        )
    listed = min(len(offsets), len(counts))
    too_few = listed < math.prod(_segment_counts(page)) and not page.is_final
    if too_few or 0 in offsets or 0 in counts:
        raise HaarTVError(f"{path} lacks some of its strips or tiles. Copy or export it again.")
    if page.compression in _DEFLATE:
        check_ratio(path, sum(counts), page.size * page.bitspersample // 8)


def _palette(page: TiffPage) -> NDArray[Any] | None:
    """Rows of red, green and blue. ImageJ's palette is only how it displays the values."""
    if page.photometric != PHOTOMETRIC.PALETTE or page.colormap is None or page.parent.is_imagej:
        return None
    palette = np.asarray(page.colormap).T
    if page.bitspersample > 8:
        return palette
    return (palette >> 8 if palette.max() > 255 else palette).astype(np.uint8)


@dataclass(frozen=True)
class _Page:
    path: Path
    offset: int
    shape: Shape
    dtype: np.dtype[Any]
    grain: Shape

    def read(self, box: Box) -> NDArray[Any]:
        with reading(self.path), open_tiff(self.path) as tiff:
            tiff.filehandle.seek(self.offset)
            page = TiffPage(tiff, index=0)
            if page_voxels(self.path, page) != self:
                raise HaarTVError(f"{self.path} has changed since it was opened. Open it again.")
            spans = dict(zip(page_axes(page), box, strict=True))
            pixels = _decode(page, (spans.get("z", (0, 1)), spans["y"], spans["x"]))
            if "c" in spans:
                pixels = np.moveaxis(pixels[..., slice(*spans["c"])], -1, 0)
            elif (palette := _palette(page)) is not None:
                pixels = through_palette(self.path, pixels[..., 0].astype(np.uint16), palette)
            else:
                pixels = to_grey(self.path, pixels)
            return pixels.reshape(shape_of(box))


def _decode(page: TiffPage, box: Box) -> NDArray[Any]:
    """The samples of a box of z, y and x, on a last axis."""
    out = np.empty((*shape_of(box), page.samplesperpixel), page.dtype)
    file, segment, counts = page.parent.filehandle, _segment(page), _segment_counts(page)
    together = page.shaped[4]
    for part in tiles(box, segment):
        z, y, x = (start // step for (start, _), step in zip(part, segment, strict=True))
        corner = tuple((at * step, 0) for at, step in zip((z, y, x), segment, strict=True))
        for plane in range(counts[0]):
            index = ((plane * counts[1] + z) * counts[2] + y) * counts[3] + x
            file.seek(page.dataoffsets[index])
            packed = file.read(page.databytecounts[index])
            pixels, _, _ = page.decode(packed, index, jpegtables=page.jpegtables)
            assert pixels is not None
            samples = slice(plane * together, (plane + 1) * together)
            out[(*slices(part, box), samples)] = pixels[slices(part, corner)]
    return out
