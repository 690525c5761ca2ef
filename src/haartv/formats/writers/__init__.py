"""The formats that a region can be exported in: one module each, chosen by the output's suffix."""

from __future__ import annotations

import importlib
import os
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, cast

from haartv.errors import HaarTVError, without_credentials

if TYPE_CHECKING:
    from haartv.formats.writers.draft import Writer


@dataclass(frozen=True)
class OutputFormat:
    """One format that can be written.

    Parameters
    ----------
    name
        The writer's module.
    data_suffix
        The suffix of the file with the voxels, if the output itself is only a header.
    compressed
        Writing it may take less room on the disk than the voxels have.
    for_itk
        ITK and 3D Slicer find the whole geometry in it, and take its lengths as millimetres.
    for_imagej
        It is what people open in ImageJ, so it must suit that program.
    keeps_unknown_sizes
        It can leave out the voxel size along one axis and still state the others.
    always_3d
        A single slice of a volume is written as a volume, which keeps its place.
    finishing_share
        The time that it needs after the voxels are written, over the time to write them.
    """

    name: str
    label: str
    suffixes: tuple[str, ...]
    data_suffix: str | None = None
    compressed: bool = False
    for_itk: bool = False
    for_imagej: bool = False
    keeps_unknown_sizes: bool = False
    always_3d: bool = False
    finishing_share: float = 0.0

    def writer(self) -> Writer:
        return cast("Writer", importlib.import_module(f"{__name__}.{self.name}"))

    def companions(self, path: Path) -> tuple[str, ...]:
        """The names of the other files that belong to the output ``path``."""
        return (path.stem + self.data_suffix,) if self.data_suffix else ()


# A store has no writer module, since the job that compresses makes it.
STORE = OutputFormat(
    "store", "Haar TV store", (".haartv",), compressed=True, keeps_unknown_sizes=True
)
_SLICES = OutputFormat(
    "tiff_slices", "Folder of TIFF slices", (".slices",), for_imagej=True, keeps_unknown_sizes=True
)
FORMATS = (
    OutputFormat("tiff", "TIFF", (".tif", ".tiff"), for_imagej=True, keeps_unknown_sizes=True),
    OutputFormat(
        "ome_tiff", "OME-TIFF", (".ome.tif", ".ome.tiff"), for_imagej=True, keeps_unknown_sizes=True
    ),
    _SLICES,
    OutputFormat(
        "ome_zarr", "OME-Zarr", (".ome.zarr", ".zarr"), compressed=True, finishing_share=0.2
    ),
    OutputFormat(
        "metaimage", "MetaImage with a raw file", (".mhd",), data_suffix=".raw", for_itk=True
    ),
    OutputFormat("metaimage", "MetaImage in one file", (".mha",), for_itk=True),
    OutputFormat("vgi", "VGStudio volume", (".vgi",), data_suffix=".vol"),
    OutputFormat("nrrd", "NRRD", (".nrrd",), for_itk=True),
    OutputFormat("nifti", "NIfTI", (".nii",), for_itk=True, always_3d=True),
    OutputFormat(
        "nifti", "NIfTI, compressed", (".nii.gz",), for_itk=True, always_3d=True, finishing_share=2
    ),
    OutputFormat("hdf5", "HDF5", (".h5", ".hdf5"), keeps_unknown_sizes=True),
    OutputFormat("npy", "NumPy array", (".npy",), keeps_unknown_sizes=True),
    STORE,
)


def format_of(path: str | os.PathLike[str]) -> OutputFormat:
    """The format that the suffix asks for. No suffix, or a final slash, means TIFF slices."""
    name = Path(path).name.lower()
    matches = {len(s): kind for kind in FORMATS for s in kind.suffixes if name.endswith(s)}
    if matches:
        return matches[max(matches)]
    if not Path(name).suffix or os.fspath(path).endswith(("/", os.sep)):
        return _SLICES
    shown = Path(without_credentials(os.fspath(path))).name
    raise HaarTVError(
        f"Cannot tell the format from the name {shown!r}. "
        f"End it in one of {', '.join(kind.suffixes[0] for kind in FORMATS)}."
    )
