"""Which reader a path belongs to."""

from __future__ import annotations

import importlib
import os
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any, cast

from haartv.errors import HaarTVError
from haartv.formats.protocol import ReadOptions, Source
from haartv.formats.readers import raw
from haartv.formats.readers.access.voxels import reading, warn
from haartv.formats.readers.arrays import ArraySource
from haartv.formats.readers.data_files import partner, same_stem
from haartv.formats.readers.folders import (
    JPEG_2000_SUFFIXES,
    N5_METADATA,
    ZARR_METADATA,
    holds_dicom,
    pictures_among,
    visible_files,
)
from haartv.formats.readers.signatures import GZIPPED, foreign_format, format_of_content
from haartv.formats.readers.source import FileSource

RAW = "raw"


@dataclass(frozen=True)
class Format:
    """``module`` is imported on first use; ``extra`` installs the libraries that it needs."""

    name: str
    module: str
    suffixes: tuple[str, ...] = ()
    extra: str | None = None
    has_datasets: bool = False
    keyword: bytes = b""  # must be near the start, where other files share the suffix


_RAW = Format(RAW, "raw", (".raw", ".vol", ".bin", ".img"))
_SLICES = Format("slices", "slices", has_datasets=True)
_SKYSCAN = Format("SkyScan", "skyscan", ("rec.log", "rec_.log"), keyword=b"[reconstruction]")
_DAT = Format("DAT", "dat", (".dat",), keyword=b"objectfilename")
_DICOM = Format("DICOM", "dicom", (".dcm", ".dicom", ".ima"), "dicom", has_datasets=True)
_ZARR = Format("Zarr", "zarr", ZARR_METADATA, has_datasets=True)
_N5 = Format("N5", "n5", has_datasets=True)
_PYHST = Format("PyHST", "pyhst", (".info",), keyword=b"num_x")
_BIGDATAVIEWER = Format("BigDataViewer", "bigdataviewer", (".xml",), "hdf5", True, b"<spimdata")
_HDF5_SUFFIXES = (".h5", ".hdf5", ".hdf", ".he5", ".nxs", ".nx", ".nx5", ".ims", ".emd")
_HDF5 = Format("HDF5", "hdf5", _HDF5_SUFFIXES, "hdf5", has_datasets=True)
_FORMATS = (
    Format("TIFF", "tiff", (".tif", ".tiff", ".btf", ".tf2", ".tf8"), has_datasets=True),
    Format("picture", "pictures", (".png", ".bmp", ".jpg", ".jpeg", *JPEG_2000_SUFFIXES)),
    Format("NumPy", "npy", (".npy",)),
    Format("VGI", "vgi", (".vgi",), has_datasets=True),
    Format("PCR", "pcr", (".pcr",)),
    Format("REK", "rek", (".rek",)),
    Format("MetaImage", "metaimage", (".mhd", ".mha")),
    Format("NRRD", "nrrd", (".nrrd", ".nhdr")),
    Format("NIfTI", "nifti", (".nii", ".nii.gz", ".hdr", ".hdr.gz"), "nifti"),
    Format("MRC", "mrc", (".mrc", ".mrcs", ".map", ".rec", ".mrc.gz", ".map.gz"), "mrc"),
    Format("Zeiss", "zeiss", (".txm", ".txrm", ".xrm"), "zeiss"),
    Format("Scanco", "scanco", (".isq", ".aim")),
    Format("Amira", "amira", (".am",), has_datasets=True),
    _HDF5,
    _BIGDATAVIEWER,
    _PYHST,
    _N5,
    _SKYSCAN,
    _DAT,
    _DICOM,
    _ZARR,
    _RAW,
)
_DETACHED_HEADERS = (".vgi", ".pcr", ".mhd", ".nhdr", ".nrrd", ".dat", ".info")
_ALWAYS_MARKED = ("TIFF", "picture", "NumPy", "HDF5", "MRC", "Zeiss", "Scanco", "Amira")
_ANALYZE_STARTS = (b"\x5c\x01\0\0", b"\0\0\x01\x5c")  # the header's length of 348
_DATA_SUFFIXES = (".zraw", ".raw.gz", ".img.gz")  # files that only a header beside them explains


def absolute(path: str | os.PathLike[str]) -> Path:
    """A path as the user means it: with ``~`` expanded, and with links left as they are."""
    return Path(os.path.abspath(os.path.expanduser(path)))  # noqa: PTH100, PTH111


def recognise(path: str | os.PathLike[str]) -> str | None:
    """The name of the format of a file or folder, from names and a file's first bytes.

    `RAW` means that no header describes the voxels. None means a foreign file, or a store.
    """
    try:
        found = _identify(absolute(path)) if os.fspath(path) else None
    except (OSError, ValueError):
        return None
    return found[0].name if found else None


def open_source(
    source: Any,
    options: ReadOptions = ReadOptions(),  # noqa: B008
    axes: str | None = None,
) -> Source:
    """Open a file, a folder or an array, reading headers only. A `Source` is passed through.

    ``axes`` are those that the user wants. If they add z to a 2D image, it opens as a volume.
    """
    if all(hasattr(source, name) for name in ("grid", "files", "grain", "read")):
        passed: Source = source
        return passed
    if not isinstance(source, str | os.PathLike):
        return ArraySource(source)
    if re.match(r"[A-Za-z][A-Za-z0-9+]+://", str(source)):
        raise HaarTVError(f"{source} is a URL, and only stores open from one. Download it first.")
    with reading(os.fspath(source)):
        path = absolute(source)
        if path.is_symlink() and not path.exists():
            raise HaarTVError(
                f"{path} is a link to {path.readlink()}, which does not exist. "
                "Fetch that file, or mount its disk."
            )
        if not os.fspath(source) or not path.exists():
            raise HaarTVError(f"{os.fspath(source) or repr('')} does not exist. Check the path.")
        kind, header = _choose(path, options)
        opened: Source = _import(kind, header).read(header, options)
        if header != path and not any(map(path.samefile, opened.files)):
            # The header beside it describes another file.
            opened = _import(_of_file(path) or _RAW, path).read(path, options)
        is_image = isinstance(opened, FileSource) and opened.grid.spatial_ndim == 2
        return _image(path, cast("FileSource", opened), axes) if is_image else opened


def _image(path: Path, image: FileSource, axes: str | None) -> Source:
    as_volume = image.grid.axes[:-2] + "zyx"
    if axes == as_volume:
        return image.one_slice_thick()
    if image.has_lost_its_place:
        warn(
            f"{path} is one image that does not lie in the plane of the world's x and y, so it "
            "opens without its position and orientation. To keep them, open it as a volume of "
            f"one slice, with --axes {as_volume} (axes= in Python)."
        )
    return image


def _choose(path: Path, options: ReadOptions) -> tuple[Format, Path]:
    if not path.is_dir() and not path.is_file():
        raise HaarTVError(f"{path} is a pipe or a device. Save its contents to a file first.")
    if path.is_file() and not path.stat().st_size:
        raise HaarTVError(f"{path} is empty: it has 0 bytes. Copy or export it again.")
    kind, header = _identify(path) or (_RAW, path)
    if path.is_dir() and kind is _RAW:
        raise _no_scan_in(path)
    if kind is _BIGDATAVIEWER and header != path and "/" in (options.dataset or ""):
        kind, header = _HDF5, path  # a path within the file, and not a setup of its XML
    described = options.shape is not None or options.dtype is not None or options.offset
    if kind is _RAW and not described and (foreign := _foreign(path)):
        raise foreign
    if kind is not _RAW and described:
        # Options overrule a header beside the voxels, or one that they say to skip.
        if not path.is_file() or (
            header == path and not options.offset and not raw.fills(path, options)
        ):
            raise HaarTVError(
                f"{path} describes itself ({kind.name}). "
                "Leave out --shape, --dtype and --offset, which are for raw files."
            )
        kind, header = _RAW, path
    if options.dataset and not kind.has_datasets:
        raise HaarTVError(f"{path} holds one volume only ({kind.name}). Leave out --dataset.")
    return kind, header


def _identify(path: Path) -> tuple[Format, Path] | None:
    """The format, and the path to give its reader."""
    if path.is_dir():
        kind = _of_folder(path)
        return (kind, path) if kind else None
    if not path.is_file():
        return None
    kind = _of_file(path)
    if kind is _HDF5 and (xml := same_stem(path, ".xml")) and _of_file(xml) is _BIGDATAVIEWER:
        return _BIGDATAVIEWER, xml
    # Raw voxels may have any suffix, also that of a format whose header they lack.
    unexplained = kind is not None and kind.name in _ALWAYS_MARKED and not format_of_content(path)
    if _by_name(path) is _RAW or unexplained or path.name.casefold().endswith(_DATA_SUFFIXES):
        for header in _headers_beside(path):
            if (described := _of_file(header)) and described is not _RAW:
                return described, header
    return (kind, path) if kind else None


def _headers_beside(path: Path) -> list[Path]:
    headers = [partner(path, suffix) for suffix in _DETACHED_HEADERS]
    headers.append(same_stem(path, path.suffix + ".info"))
    if ".img" in path.name.casefold():
        headers.append(partner(path, ".hdr"))
    if path.suffix.casefold() == ".gz":
        headers.append(same_stem(path.with_suffix(""), ".nhdr"))
    return [header for header in headers if header and header != path]


def _of_file(path: Path) -> Format | None:
    """The content decides, except where the name says that these are bare voxels, and fits."""
    named = _by_name(path)
    if named is _RAW and raw.fills(path, ReadOptions()):
        return _RAW
    if path.name.casefold() == "dicomdir":
        return None
    if found := format_of_content(path):
        return next(kind for kind in _FORMATS if kind.name == found)
    foreign = foreign_format(path)
    is_gzipped = path.suffix.casefold() == ".gz" and foreign and foreign[0] == GZIPPED
    return named if named is _RAW or is_gzipped or not foreign else None


def _by_name(path: Path) -> Format | None:
    name = re.sub(r";[0-9]+$", "", path.name.casefold())  # Scanco's computers add a version
    kind = next((kind for kind in _FORMATS if name.endswith(kind.suffixes)), None)
    if name.endswith(".hdr"):  # many programs use this suffix
        with path.open("rb") as file:
            return kind if file.read(4) in _ANALYZE_STARTS else None
    if kind is None or not kind.keyword:
        return kind
    with path.open("rb") as file:
        if kind.keyword in file.read(2**16).replace(b"\0", b"").lower():
            return kind
    return _RAW if kind is _DAT else None


def _foreign(path: Path) -> HaarTVError | None:
    header = partner(path, ".hdr") if path.suffix.casefold() == ".img" else None
    for file in filter(None, (path, header)):
        if not raw.fills(path, ReadOptions()) and (found := foreign_format(file)):
            return HaarTVError(f"{file} is {found[0]}, which is not read. {found[1]}.")
    return None


def _of_folder(folder: Path) -> Format | None:
    if (folder / "haartv.json").exists():
        return None
    if any((folder / name).is_file() for name in ZARR_METADATA):
        return _ZARR
    if folder.suffix.casefold() == ".n5" or _is_n5(folder / N5_METADATA):
        return _N5
    files = visible_files(folder)
    if any(_by_name(file) is _SKYSCAN for file in files):
        return _SKYSCAN
    pictures = pictures_among(files)
    few_pictures = 2 * len(pictures) <= len(files)
    if holds_dicom(files if few_pictures else pictures[:1]):
        return _DICOM
    # One picture beside a volume is its preview.
    return _SLICES if len(pictures) > 1 or (pictures and not _volumes_among(files)) else None


def _is_n5(metadata: Path) -> bool:
    if not metadata.is_file():
        return False
    with metadata.open("rb") as file:
        marked = re.search(rb'"(n5|blockSize)"', file.read(2**16))
    return bool(marked) or (metadata.parent / "s0" / N5_METADATA).is_file()


def _volumes_among(files: list[Path]) -> list[Path]:
    pictures = set(pictures_among(files))
    return [file for file in files if file not in pictures and file.is_file() and _of_file(file)]


def _no_scan_in(folder: Path) -> HaarTVError:
    if (folder / "haartv.json").exists():
        return HaarTVError(f"{folder} is a store. Open it with haartv.open.")
    files = visible_files(folder)
    inside = _volumes_among(files)
    middle = files[len(files) // 2] if len(files) > 2 and not inside else None
    if middle and middle.is_file() and (foreign := _foreign(middle)):
        return foreign
    inside += sorted(path for path in folder.iterdir() if path.is_dir() and path.name[0] != ".")
    names = ", ".join(path.name for path in inside[:8])
    return HaarTVError(
        f"{folder} holds no TIFF, PNG, BMP or DICOM slices, and none in JPEG or JPEG 2000. "
        + (f"Give one of the things in it: {names}." if names else "Check the path.")
    )


def _import(kind: Format, path: Path) -> Any:
    try:
        return importlib.import_module(f"haartv.formats.readers.{kind.module}")
    except ImportError as error:
        if kind.extra is None:
            raise
        raise HaarTVError(
            f"{path} is {kind.name}, which needs {error.name}. Install the extra {kind.extra!r}: "
            f'in the napari-haartv checkout, run pip install ".[{kind.extra}]".'
        ) from None
