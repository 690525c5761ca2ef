"""One PNG, BMP or JPEG picture."""

from __future__ import annotations

import math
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
from haartv.formats.readers.access.voxels import check_block, check_ratio, reading
from haartv.formats.readers.source import FileSource
from haartv.geometry.boxes import Box, Shape, slices

# Image.open would refuse or warn at sizes that scanners do write; check_block is our limit.
_DECODERS: dict[bytes, type[ImageFile.ImageFile]] = {
    b"\x89P": PngImagePlugin.PngImageFile,
    b"BM": BmpImagePlugin.BmpImageFile,
    b"\xff\xd8": JpegImagePlugin.JpegImageFile,
}
_PNG_BIT_DEPTH_AT = 24


def read(path: Path, options: ReadOptions) -> Source:
    return FileSource(open_picture(path), [path])


@dataclass(frozen=True)
class Picture:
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

    def _decode(self, image: ImageFile.ImageFile, content: bytes) -> NDArray[Any]:
        if image.format == "PNG":
            # Pillow would cut 16-bit RGB to 8 bits, and skips the checksums of the pixel data.
            pixels = imagecodecs.png_decode(content)
        elif image.mode == "P":
            indices = np.asarray(image)
            palette = np.array(image.getpalette(), np.uint8).reshape(-1, 3)
            return through_palette(self.path, indices, palette)
        else:
            pixels = np.asarray(image.convert("L") if image.mode == "1" else image)
        return to_grey(self.path, pixels) if pixels.ndim == 3 else pixels


def open_picture(path: Path) -> Picture:
    with path.open("rb") as file:
        return _parse(path, file, path.stat().st_size)[1]


def _parse(path: Path, file: IO[bytes], length: int) -> tuple[ImageFile.ImageFile, Picture]:
    start = file.read(_PNG_BIT_DEPTH_AT + 1)
    decoder = _DECODERS.get(start[:2])
    if decoder is None:
        raise HaarTVError(f"{path} is not a PNG, BMP or JPEG picture. Copy or export it again.")
    file.seek(0)
    image = decoder(file)
    if image.mode == "CMYK":
        raise colour_error(path)
    shape = (image.height, image.width)
    bits = start[_PNG_BIT_DEPTH_AT] if image.format == "PNG" else 8
    dtype = np.dtype(np.uint16 if bits == 16 else np.uint8)
    check_block(path, shape, dtype.itemsize * (3 if image.mode == "P" else len(image.getbands())))
    check_ratio(path, length, math.prod(shape) * (bits if image.format == "PNG" else 1) // 8)
    return image, Picture(path, shape, dtype)
