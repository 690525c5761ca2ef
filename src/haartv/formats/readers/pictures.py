"""One PNG, BMP, JPEG or JPEG 2000 picture."""

from __future__ import annotations

import math
import struct
from dataclasses import dataclass
from io import BytesIO
from pathlib import Path
from typing import IO, Any

import imagecodecs
import numpy as np
from numpy.typing import NDArray
from PIL import BmpImagePlugin, ImageFile, JpegImagePlugin, PngImagePlugin

from haartv.errors import HaarTVError
from haartv.formats.protocol import ReadOptions, Source
from haartv.formats.readers.access.grey import colour_error, through_palette, to_grey
from haartv.formats.readers.access.jpeg import coded_shape
from haartv.formats.readers.access.voxels import check_block, check_ratio, check_shape, reading
from haartv.formats.readers.placement import Geometry
from haartv.formats.readers.resolution import from_resolution
from haartv.formats.readers.source import FileSource
from haartv.geometry.boxes import Box, Shape, slices

# Image.open would refuse or warn at sizes that scanners do write; check_block is our limit.
_DECODERS: dict[bytes, type[ImageFile.ImageFile]] = {
    b"\x89P": PngImagePlugin.PngImageFile,
    b"BM": BmpImagePlugin.BmpImageFile,
    b"\xff\xd8": JpegImagePlugin.JpegImageFile,
}
_PNG_BIT_DEPTH_AT = 24
_JPEG_2000 = (b"\0\0\0\x0cjP  ", b"\xff\x4f\xff\x51")
_END_OF_CODESTREAM = b"\xff\xd9"
_LAST_BYTES = 2**16  # boxes of metadata may follow the pixels
_LONGEST_BOXES = 2**20  # and come before them


def read(path: Path, options: ReadOptions) -> Source:
    return FileSource(open_picture(path), [path], where=read_geometry(path))


def read_geometry(path: Path) -> Geometry:
    with path.open("rb") as file:
        image = _parse(path, file, path.stat().st_size)[0]
    across, down = image.info.get("dpi", (0, 0)) if image else (0, 0)
    return (
        from_resolution(1 / float(down), 1 / float(across), "in") if across and down else Geometry()
    )


@dataclass(frozen=True)
class PictureFile:
    path: Path
    shape: Shape
    dtype: np.dtype[Any]

    @property
    def grain(self) -> Shape:
        return self.shape

    def read(self, box: Box) -> NDArray[Any]:
        with reading(self.path):
            content = self.path.read_bytes()
            image, now = _parse(self.path, BytesIO(content), len(content))
            if now != self:
                raise HaarTVError(f"{self.path} has changed since it was opened. Open it again.")
            return np.ascontiguousarray(self._decode(image, content)[slices(box)], self.dtype)

    def _decode(self, image: ImageFile.ImageFile | None, content: bytes) -> NDArray[Any]:
        if image is None:
            if _END_OF_CODESTREAM not in content[-_LAST_BYTES:]:  # the decoder may make up the rest
                raise HaarTVError(f"{self.path} is cut short. Copy it again.")
            pixels = imagecodecs.jpeg2k_decode(content, planar=False)
        elif image.format == "PNG":
            # Pillow would cut 16-bit RGB to 8 bits, and skips the checksums of the pixel data.
            pixels = imagecodecs.png_decode(content)
        elif image.mode == "P":
            indices = np.asarray(image)
            palette = np.array(image.getpalette(), np.uint8).reshape(-1, 3)
            return through_palette(self.path, indices, palette)
        else:
            pixels = np.asarray(image.convert("L") if image.mode == "1" else image)
        return to_grey(self.path, pixels) if pixels.ndim == 3 else pixels


def open_picture(path: Path) -> PictureFile:
    with path.open("rb") as file:
        return _parse(path, file, path.stat().st_size)[1]


def _parse(
    path: Path, file: IO[bytes], length: int
) -> tuple[ImageFile.ImageFile | None, PictureFile]:
    """JPEG 2000 gets no image of Pillow's, which would rescale 12-bit and signed values."""
    start = file.read(_PNG_BIT_DEPTH_AT + 1)
    if start.startswith(_JPEG_2000):
        return None, _jpeg_2000(path, start + file.read(_LONGEST_BOXES))
    decoder = _DECODERS.get(start[:2])
    if decoder is None:
        raise HaarTVError(
            f"{path} does not begin like a TIFF, PNG, BMP or JPEG picture. Copy it again."
        )
    file.seek(0)
    image = decoder(file)
    if image.mode == "CMYK":
        raise colour_error(path)
    shape = (image.height, image.width)
    bits = start[_PNG_BIT_DEPTH_AT] if image.format == "PNG" else 8
    dtype = np.dtype(np.uint16 if bits == 16 else np.uint8)
    check_block(path, shape, dtype.itemsize * (3 if image.mode == "P" else len(image.getbands())))
    check_ratio(path, length, math.prod(shape) * (bits if image.format == "PNG" else 1) // 8)
    return image, PictureFile(path, shape, dtype)


def _jpeg_2000(path: Path, start: bytes) -> PictureFile:
    """The codestream begins with its extent, then its components and the bits of the first."""
    at = start.find(_JPEG_2000[1])
    if at < 0 or len(start) < at + 43:
        raise HaarTVError(f"{path} has no JPEG 2000 pixels within its first MiB. Copy it again.")
    components, depth = struct.unpack_from(">HB", start, at + 40)
    is_signed, bits = depth >> 7, (depth & 0x7F) + 1
    itemsize = 1 if bits <= 8 else 2 if bits <= 16 else 4
    shape = check_shape(path, coded_shape(start))
    check_block(path, shape, 4 * components)  # the decoder works in 32 bits
    return PictureFile(path, shape, np.dtype(f"{'i' if is_signed else 'u'}{itemsize}"))
