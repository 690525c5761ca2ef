"""The frames of one DICOM file: where each lies, and how to get at its pixels."""

from __future__ import annotations

import math
import struct
import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import imagecodecs
import numpy as np
import pydicom
from numpy.typing import NDArray
from pydicom import uid
from pydicom.encaps import get_frame
from pydicom.filereader import read_file_meta_info
from pydicom.pixels.utils import pixel_array, pixel_dtype

from haartv.errors import HaarTVError, TooLargeError
from haartv.formats.readers.access.grey import colour_error, to_grey
from haartv.formats.readers.access.jpeg import coded_shape
from haartv.formats.readers.access.plain import PlainVoxels
from haartv.formats.readers.access.voxels import Voxels, check_block, check_planes, reading
from haartv.formats.readers.dicom_tables import ValueTable, value_table
from haartv.geometry.boxes import Box, Shape, slices

_MAX_DEFLATED_BYTES = 2**28
# The tags of integer, float and double pixels, in both byte orders, and the floats' types.
_PIXEL_DATA = {
    struct.pack(f"{order}2H", 0x7FE0, element): code and order + code
    for element, code in ((0x10, ""), (0x08, "f4"), (0x09, "f8"))
    for order in "<>"
}
_DEFLATED = "deflated"
_CODECS = {
    uid.DeflatedExplicitVRLittleEndian: _DEFLATED,
    **dict.fromkeys(uid.JPEGTransferSyntaxes, "jpeg"),
    **dict.fromkeys(uid.JPEGLSTransferSyntaxes, "jpegls"),
    **dict.fromkeys(uid.JPEG2000TransferSyntaxes, "jpeg2k"),
}


@dataclass(frozen=True)
class Frame:
    path: Path
    index: int
    voxels: Voxels
    bits: int
    rescale: tuple[float, float]
    series: str
    number: str
    description: str
    kernel: str
    count: int  # of the frames in its file
    padding: tuple[float, ...]  # stored values
    table: ValueTable | None  # takes the place of the rescale
    identity: str
    instance: int | None
    localiser: bool
    position: tuple[float, ...]
    orientation: tuple[float, ...]
    sizes: tuple[float, ...]  # y and x (0 where not stated), then each slice distance stated
    distance_is_thickness: bool
    size_is_the_detectors: bool


def read_frames(path: Path) -> list[Frame]:
    """Empty for a report, a directory or anything else that is not an image."""
    with reading(path), path.open("rb") as file:
        header = _read_header(path, file)
        if "Rows" not in header and "Image" not in _class_name(header):
            return []
        count = int(header.get("NumberOfFrames") or 1)
        check_planes(path, count)
        planes = _planes(path, file, header, count)
        each = header.get("PerFrameFunctionalGroupsSequence") or ()
        shared = list(header.get("SharedFunctionalGroupsSequence") or ())
        return [
            _frame(path, index, plane, header, [*each[index : index + 1], *shared], count)
            for index, plane in enumerate(planes)
        ]


def _read_header(path: Path, file: IO[bytes]) -> Any:
    if file.read(132)[128:] == b"DICM":
        meta = read_file_meta_info(path)
        if meta.get("TransferSyntaxUID") == uid.DeflatedExplicitVRLittleEndian:
            # pydicom unpacks such a file whole.
            file.seek(144 + int(meta.FileMetaInformationGroupLength))
            decoder, size = zlib.decompressobj(-zlib.MAX_WBITS), 0
            while size <= _MAX_DEFLATED_BYTES and (packed := file.read(2**14)):
                size += len(decoder.decompress(packed))
            if size > _MAX_DEFLATED_BYTES:
                raise TooLargeError(
                    f"{path} is deflated as a whole, and unpacks to more than the limit of "
                    "256 MiB. Save it uncompressed."
                )
    file.seek(0)
    return pydicom.dcmread(file, stop_before_pixels=True, force=True)


def _class_name(header: Any) -> str:
    """A file too short to name its class is taken for an image, so that it is refused."""
    named = header.get("SOPClassUID") or header.file_meta.get("MediaStorageSOPClassUID")
    if named and named.name != named:
        return str(named.name)
    return "" if "Modality" in header else "Image"


def _planes(path: Path, file: IO[bytes], header: Any, count: int) -> list[Voxels]:
    """``file`` stands at the pixel data."""
    guess = (
        uid.ImplicitVRLittleEndian if header.original_encoding[0] else uid.ExplicitVRLittleEndian
    )
    syntax = header.file_meta.setdefault("TransferSyntaxUID", guess).value
    start = file.tell()
    tag = file.read(4)
    if syntax.is_private or not syntax.is_transfer_syntax or _is_undecodable(syntax):
        raise HaarTVError(
            f"{path} is DICOM in a coding that is not read: {syntax.name}. Save it uncompressed."
        )
    if "Rows" not in header or not (tag in _PIXEL_DATA or syntax.is_deflated):
        raise HaarTVError(f"{path} ends before its pixels. It may be cut short; copy it again.")
    if not str(header.PhotometricInterpretation).startswith(("MONOCHROME", "RGB")):
        raise colour_error(path)
    shape = (int(header.Rows), int(header.Columns))
    if syntax.is_deflated and "PixelRepresentation" not in header:  # only floats go without
        stored = np.dtype(f"<f{header.BitsAllocated // 8}")
    else:
        stored = np.dtype(_PIXEL_DATA.get(tag) or pixel_dtype(header))
    # Past the tag, its length, and its type if it has one, which not every file declares truly.
    start += 12 if file.read(2) in (b"OB", b"OW", b"OF", b"OD", b"UN") else 8
    grey = header.get("SamplesPerPixel", 1) == 1
    # Big-endian files swap pairs of 8-bit pixels, and pydicom knows how.
    whole_bytes = header.BitsAllocated >= (8 if syntax.is_little_endian else 16)
    if grey and whole_bytes and not (syntax.is_compressed or syntax.is_deflated):
        step = math.prod(shape) * stored.itemsize
        PlainVoxels(path, (count, *shape), stored, start).checked(exact=False)
        file.seek(start - 4)
        length = int.from_bytes(file.read(4), "little" if syntax.is_little_endian else "big")
        if length < count * step:
            raise HaarTVError(
                f"{path} has {length} bytes of pixels, but {count * step} bytes are expected. "
                "Export it again."
            )
        return [PlainVoxels(path, shape, stored, start + index * step) for index in range(count)]
    check_block(path, shape, stored.itemsize)
    codec = _CODECS.get(syntax, "")
    dtype = stored.newbyteorder("=")
    return [_Packed(path, shape, dtype, codec, start, index, count) for index in range(count)]


def _is_undecodable(syntax: Any) -> bool:
    return bool(syntax.is_compressed) and syntax not in (*_CODECS, uid.RLELossless)


@dataclass(frozen=True)
class _Packed:
    """A frame that has to be decoded. pydicom's own JPEG decoders would need further packages."""

    path: Path
    shape: Shape
    dtype: np.dtype[Any]
    codec: str
    offset: int
    index: int
    count: int

    @property
    def grain(self) -> Shape:
        return self.shape

    def read(self, box: Box) -> NDArray[Any]:
        with reading(self.path):
            pixels = self._decode()
        pixels = pixels[slices(box)]
        return (to_grey(self.path, pixels) if pixels.ndim == 3 else pixels).astype(self.dtype)

    def _decode(self) -> NDArray[Any]:
        if self.codec == _DEFLATED:
            return pixel_array(pydicom.dcmread(self.path), index=self.index)
        if not self.codec:
            return pixel_array(self.path, index=self.index)
        with self.path.open("rb") as file:
            file.seek(self.offset)
            packed = get_frame(file, self.index, number_of_frames=self.count)
        # Every JPEG flavour ends in this marker, and some decoders make up what is cut off.
        if b"\xff\xd9" not in packed[-16:]:
            raise HaarTVError(f"The pixels of {self.path} are cut short. Copy it again.")
        if coded_shape(packed) != self.shape:  # before the decoder allocates for it
            raise HaarTVError(f"The pixels of {self.path} do not fit its header. Export it again.")
        pixels: NDArray[Any] = getattr(imagecodecs, f"{self.codec}_decode")(packed)
        return pixels


def _frame(
    path: Path, index: int, plane: Voxels, header: Any, groups: list[Any], count: int
) -> Frame:
    def numbers(macro: str, key: str) -> tuple[float, ...]:
        """Enhanced files keep in functional groups what others have at the top."""
        for holder in (*(group[macro][0] for group in groups if group.get(macro)), header):
            if (value := holder.get(key)) not in (None, ""):
                values = value if holder[key].VM > 1 else [value]
                return tuple(float(str(number).replace(",", ".")) for number in values)
        return ()

    measures, values = "PixelMeasuresSequence", "PixelValueTransformationSequence"
    between, thickness = (
        numbers(measures, "SpacingBetweenSlices"),
        numbers(measures, "SliceThickness"),
    )
    pixel = numbers(measures, "PixelSpacing") or numbers(measures, "NominalScannedPixelSpacing")
    detector = (
        () if any(pixel) else numbers("FramePixelDataPropertiesSequence", "ImagerPixelSpacing")
    )
    pixel = detector or pixel
    padding = _padding(header, plane.dtype)
    orientation = numbers("PlaneOrientationSequence", "ImageOrientationPatient")
    position = numbers("PlanePositionSequence", "ImagePositionPatient")
    # Where one position stands for every frame, a dose grid lists each frame's height above it.
    heights = numbers(measures, "GridFrameOffsetVector")
    if len(heights) == count and (len(position), len(orientation)) == (3, 6):
        normal = np.cross(orientation[:3], orientation[3:])
        position = tuple((position + (heights[index] - heights[0]) * normal).tolist())
    instance = header.get("InstanceNumber")
    return Frame(
        path=path,
        index=index,
        voxels=plane,
        bits=_bits(header, plane.dtype, padding),
        rescale=(
            (*numbers(values, "RescaleSlope"), *numbers(values, "DoseGridScaling"), 1.0)[0] or 1.0,
            (*numbers(values, "RescaleIntercept"), 0.0)[0],
        ),
        series=str(header.get("SeriesInstanceUID", "")),
        number=str(header.get("SeriesNumber") or "").strip(),
        description=str(header.get("SeriesDescription") or "").strip(),
        kernel=str(header.get("ConvolutionKernel") or ""),
        count=count,
        padding=padding,
        table=value_table(path, header, plane.dtype),
        identity=str(header.get("SOPInstanceUID") or path),
        instance=None if instance in (None, "") else int(instance),
        localiser="LOCALIZER" in (header.get("ImageType") or ()),
        position=position,
        orientation=orientation,
        sizes=(*(*pixel, *pixel, 0.0, 0.0)[:2], *filter(None, (*between[:1], *thickness[:1]))),
        distance_is_thickness=not any(between),
        size_is_the_detectors=any(detector),
    )


def _padding(header: Any, stored: np.dtype[Any]) -> tuple[float, ...]:
    prefix = {"float32": "Float", "float64": "DoubleFloat"}.get(stored.name, "")
    values = [header.get(f"{prefix}PixelPadding{key}") for key in ("Value", "RangeLimit")]
    values = [int.from_bytes(v, "little") if isinstance(v, bytes) else v for v in values]
    stated = [value for value in values if isinstance(value, int | float)]
    # Scanners mix up the signed and the unsigned form of these tags.
    return tuple(np.array(stated).astype(stored).tolist())


def _bits(header: Any, stored: np.dtype[Any], padding: tuple[float, ...]) -> int:
    """How many bits hold the value. All do if the padding lies outside the stated ones."""
    width = 8 * stored.itemsize
    bits = min(int(header.get("BitsStored") or width), width)
    low = -(2 ** (bits - 1)) if stored.kind == "i" else 0
    fits = all(low <= value < low + 2**bits for value in padding)
    return bits if fits and stored.kind != "f" else width
