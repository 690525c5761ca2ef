"""What the first bytes of a file say that it is, whatever its name."""

from __future__ import annotations

import contextlib
import math
import re
import struct
import zlib
from pathlib import Path

from haartv.formats.readers.access.stream import read_start

_START_BYTES = 4096
_UNPACKED_BYTES = 352
GZIPPED = "compressed with gzip"
PICTURES = ("TIFF", "picture")

# Each pattern matches at the start of a file. The names are those of `catalogue`.
_READ = {
    "DICOM": rb".{128}DICM",  # first, because its preamble may make it a TIFF file too
    "TIFF": rb"II[*+]\0|MM\0[*+]",
    "picture": rb"\x89PNG\r\n|\xff\xd8\xff[\xc0-\xfe]|\0\0\0\x0cjP  |\xff\x4f\xff\x51"
    rb"|BM.{4}\0{4}.{4}[\x0c\x28\x34\x38\x40\x6c\x7c]\0\0\0",
    "NumPy": rb"\x93NUMPY",
    "HDF5": rb"(?:|.{512}|.{1024}|.{2048})\x89HDF\r\n\x1a\n",
    "NRRD": rb"(?:\xef\xbb\xbf)?NRRD00",
    "Amira": rb"# ?(?:AmiraMesh|Avizo)",
    "Scanco": rb"CTDATA-HEADER_V|AIMDATA_V0|\x14\0\0\0\x8c\0\0\0",
    "NIfTI": rb"(?:\x5c\x01\0\0|\0\0\x01\x5c).{340}n[+i]1\0|(?:\x1c\x02\0\0|\0\0\x02\x1c)n[+i]2\0",
    "MRC": rb".{208}MAP[ \0]",
    "MetaImage": rb"(?:[ -~\t]*\r?\n){0,30}?NDims[ \t]*=",
    "VGI": rb"\s*\{volume\d+\}",
    "BigDataViewer": rb"(?:\xef\xbb\xbf)?\s*(?:<[?!][^>]*>\s*)*<SpimData",
    "PyHST": rb"! PyHST",
}
_UNPACK = "Unpack it first"
_CONVERT = "Convert it to TIFF, NRRD or HDF5 first"
_VGSTUDIO = "Export the volume from VGStudio as .vgi with .vol"
# The name of a format that we do not read, its first bytes, and the way out.
_NOT_READ = (
    ("a ZIP archive", rb"PK\x03\x04", _UNPACK),
    ("a tar archive", rb".{257}ustar", _UNPACK),
    ("a 7-Zip archive", rb"7z\xbc\xaf", _UNPACK),
    ("a RAR archive", rb"Rar!\x1a", _UNPACK),
    (GZIPPED, rb"\x1f\x8b\x08", _UNPACK),
    ("compressed with bzip2", rb"BZh[1-9]1AY", _UNPACK),
    ("compressed with xz", rb"\xfd7zXZ", _UNPACK),
    ("compressed with Zstandard", rb"\x28\xb5\x2f\xfd", _UNPACK),
    ("a Git LFS pointer", rb"version https://git-lfs", "Fetch the scan with git lfs pull"),
    ("a web page", rb"\s*<(?i:!doctype html|html)", "Download the scan again"),
    ("an HDF4 file", rb"\x0e\x03\x13\x01", "Convert it to HDF5 first, as h4toh5 does"),
    ("a classic netCDF or MINC 1 file", rb"CDF[\x01\x02\x05]", _CONVERT),
    ("a Zeiss CZI file", rb"ZISRAWFILE", _CONVERT),
    ("a Nikon ND2 file", rb"\xda\xce\xbe\x0a", _CONVERT),
    ("a Leica LIF file", rb"\x70\0\0\0.{4}\x2a.{4}<\0", _CONVERT),
    ("a FITS file", rb"SIMPLE  =", _CONVERT),
    ("an ESRF EDF file", rb"\s*\{\s*(?:HeaderID|EDF_)", _CONVERT),
    ("a CBF file", rb"###CBF", _CONVERT),
    ("a VTK file", rb"# vtk DataFile|(?:<\?[^>]*>\s*)?<VTKFile", _CONVERT),
    ("a MATLAB file", rb"MATLAB 5", "Save it with -v7.3, which is HDF5"),
    ("a GE VFF file", rb"ncaa\r?\n", _CONVERT),
    ("an ENVI header", rb"ENVI\s", _CONVERT),
    ("an Interfile header", rb"!INTERFILE", _CONVERT),
    ("an Amira surface", rb"# HyperSurface", "Give the volume that it was made from"),
    ("a GIF picture", rb"GIF8[79]a", _CONVERT),
    ("a WebP picture", rb"RIFF.{4}WEBP", _CONVERT),
    ("a JPEG XL picture", rb"\0\0\0\x0cJXL ", _CONVERT),
    ("a video", rb"RIFF.{4}AVI |.{4}ftyp", _CONVERT),
    ("a PDF document", rb"%PDF-", "Give the scan itself"),
)
_NOT_READ_BY_NAME = {
    "dicomdir": ("the index of a DICOM disc", "Give the folder that holds the series' files"),
    ".vgl": ("a VGStudio project", _VGSTUDIO),
    ".vgarchive": ("a VGStudio archive", _VGSTUDIO),
    ".xtekct": ("a Nikon scan's settings", "Give the .vgi of the reconstructed volume"),
    ".pca": ("a GE scan's settings", "Give the .pcr of the reconstructed volume"),
    ".par": ("a Philips PAR/REC header", _CONVERT),
    **dict.fromkeys((".dm3", ".dm4"), ("a Gatan DigitalMicrograph file", _CONVERT)),
    **dict.fromkeys((".mgh", ".mgz"), ("a FreeSurfer MGH file", _CONVERT)),
    **dict.fromkeys((".ics", ".ids"), ("an Image Cytometry Standard file", _CONVERT)),
    **dict.fromkeys((".oib", ".oif", ".oir"), ("an Olympus file", _CONVERT)),
    ".gipl": ("a GIPL file", _CONVERT),
    ".stl": ("a surface mesh", "Give the volume that it was made from"),
}
COMPOUND_FILE = b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1"
_DICOM_GROUPS = (0x0002, 0x0008)
_MRC_ITEM_BYTES = {0: 1, 1: 2, 2: 4, 6: 2, 12: 2}


def format_of_content(path: Path) -> str | None:
    """The name of the format that the file's content shows, if we read that format."""
    start = _start(path)
    if name := next((n for n, mark in _READ.items() if re.match(mark, start, re.DOTALL)), None):
        return name
    if start.startswith(b"\x1f\x8b"):
        with contextlib.suppress(zlib.error, EOFError):
            start = read_start(path, _UNPACKED_BYTES)[0]
        return next((n for n in ("NIfTI", "MRC") if re.match(_READ[n], start, re.DOTALL)), None)
    if start.startswith(COMPOUND_FILE):
        return "Zeiss" if _names_zeiss_streams(path, start) else None
    if _is_bare_dicom(start):
        return "DICOM"
    return "MRC" if _is_old_mrc(start, path.stat().st_size) else None


def foreign_format(path: Path) -> tuple[str, str] | None:
    """What a file is, and what to do with it, if it is of a known format that we do not read."""
    start = _start(path)
    name = path.name.casefold()
    by_content = ((what, way) for what, mark, way in _NOT_READ if re.match(mark, start, re.DOTALL))
    return _NOT_READ_BY_NAME.get(Path(name).suffix or name) or next(by_content, None)


def _start(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(_START_BYTES)


def _names_zeiss_streams(path: Path, start: bytes) -> bool:
    """Office documents use the same container. Its directory names what it holds."""
    if len(start) < 52:
        return False
    shift, directory = struct.unpack_from("<H16xI", start, 30)
    with path.open("rb") as file:
        file.seek((directory + 1) << min(shift, 12))
        names = file.read(2**16)
    return any(name.encode("utf-16-le") in names for name in ("ImageInfo", "ImageData1"))


def _is_bare_dicom(start: bytes) -> bool:
    """DICOM with no preamble begins with data elements of the first groups, in rising order."""
    at, last = 0, (0, -1)
    for _ in range(4):
        if at + 12 > len(start):
            return False
        group, element, length = struct.unpack_from("<2HI", start, at)
        kind, header = start[at + 4 : at + 6], 8
        if kind in (b"OB", b"OW", b"SQ", b"UN", b"UT"):
            length, header = struct.unpack_from("<I", start, at + 8)[0], 12
        elif kind.isalpha() and kind.isupper():
            length >>= 16
        if (group, element) <= last or (not at and group not in _DICOM_GROUPS):
            return False
        at, last = at + header + length, (group, element)
    return True


def _is_old_mrc(start: bytes, size: int) -> bool:
    """Before the year 2000 there was no mark, but the header gives the file's exact length."""
    for order in "<>" if len(start) >= 1024 else "":
        *lengths, mode, extended = struct.unpack_from(f"{order}4i76xi", start)
        voxel_bytes = math.prod(lengths) * _MRC_ITEM_BYTES.get(mode, 0)
        if (
            min(lengths) > 0
            and voxel_bytes
            and extended >= 0
            and size == 1024 + extended + voxel_bytes
        ):
            return True
    return False
