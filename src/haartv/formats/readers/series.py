"""Whether one file is a slice of a scan that lies in its folder."""

from __future__ import annotations

import os
from dataclasses import dataclass
from pathlib import Path

from haartv.errors import HaarTVError
from haartv.formats.readers.access.voxels import reading
from haartv.formats.readers.catalogue import absolute, recognise
from haartv.formats.readers.folders import numbered_series, pictures_among, visible_files
from haartv.formats.readers.signatures import PICTURES


@dataclass(frozen=True)
class Series:
    """``count`` files in ``folder``. It opens with ``dataset``, if the folder holds several."""

    folder: Path
    count: int
    dataset: str | None = None


def series_of(path: str | os.PathLike[str]) -> Series | None:
    """The series that a picture or a DICOM file belongs to, or None if the file stands alone.

    It never raises. For DICOM it reads the header of every file in the folder.
    """
    file = absolute(path)
    try:
        with reading(file):
            kind = recognise(file) if file.is_file() else None
            if kind == "DICOM":
                return _dicom_series(file)
            return _picture_series(file) if kind in PICTURES else None
    except HaarTVError:
        return None


def _dicom_series(file: Path) -> Series | None:
    from haartv.formats.readers.dicom import series_in

    found = series_in(file.parent)
    for label, frames in found.items():
        files = {frame.path for frame in frames}
        if file in files and len(files) > 1:
            return Series(file.parent, len(files), label if len(found) > 1 else None)
    return None


def _picture_series(file: Path) -> Series | None:
    from haartv.formats.readers.slices import is_one_plane

    found = numbered_series(pictures_among(visible_files(file.parent)))
    for series in found:
        if any(member == file for _, member in series) and is_one_plane(file):
            return Series(file.parent, len(series), series[0][1].name if len(found) > 1 else None)
    return None
