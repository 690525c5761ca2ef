"""NIfTI in one file, plain or gzipped. nibabel makes the header.

Our world is ITK's, so it is turned from LPS to NIfTI's RAS even if the scan names no patient
frame. ITK turns it back, and the export lies over the same region in NRRD or MetaImage.
"""

from __future__ import annotations

import importlib.util
import io
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from haartv.errors import HaarTVError
from haartv.formats.record import RECORD_KEY, Record, record_text
from haartv.formats.writers.draft import Draft, in_unit, require_axes, require_type
from haartv.formats.writers.gzipped import gzipped
from haartv.formats.writers.raw import RawSink, reserve, write_start
from haartv.geometry.grid import Grid

_TYPES = (
    *(f"{sign}int{bits}" for bits in (8, 16, 32, 64) for sign in ("u", "")),
    "float32",
    "float64",
)
_NESTING = "ctzyx"  # of the axes in the file, slowest first
_XYZ = [2, 1, 0, 3]
_LPS_TO_RAS = np.diag([-1.0, -1.0, 1.0, 1.0])
_LONGEST_NIFTI_1_AXIS = 2**15 - 1
_LEAST_NOTABLE_SHIFT = 0.05  # voxels


def check(path: Path, grid: Grid) -> list[str]:
    if importlib.util.find_spec("nibabel") is None:
        raise HaarTVError(
            "Writing NIfTI needs nibabel. Install it, or napari-haartv with the extra nifti."
        )
    require_type("NIfTI", grid, _TYPES)
    require_axes("NIfTI", grid, "(t?c?|ct)z?y?x")
    notes, grid = [], in_unit(grid, "mm")
    if grid.is_sheared:
        notes.append(
            "The axes are sheared, as by a tilted gantry. NIfTI holds that, but ITK and 3D Slicer "
            "do not read it from there. For them, export to .nrrd or .mha."
        )
    if _needs_nifti_2(grid):
        notes.append(
            f"An axis is longer than {_LONGEST_NIFTI_1_AXIS} voxels, so the file is NIfTI-2, which "
            "ITK and 3D Slicer do not read. For them, export to .nrrd or .mha."
        )
    elif (shift := _rounding_shift(grid)) > _LEAST_NOTABLE_SHIFT:
        notes.append(
            f"NIfTI keeps the origin with only 7 digits, which moves this export by {shift:.2g} "
            "voxels. For its exact place, export to .nrrd or .mha."
        )
    name = path.name[:-3] if _is_gzipped(path) else f"{path.name}.gz"
    if path.is_absolute() and path.with_name(name).exists():
        notes.append(
            f"{name} lies in the same folder. Asked for a .nii.gz file, ITK and 3D Slicer take "
            "the voxels from the .nii file of the same name. Rename or remove one of the two."
        )
    return notes


def create(path: Path, grid: Grid, record: Record) -> Draft:
    plain = path.with_name(".plain") if _is_gzipped(path) else path
    header = _header(in_unit(grid, "mm"), record)
    order = tuple(grid.axes.index(axis) for axis in _NESTING if axis in grid.axes)
    # The whole header comes last, because nibabel mends one that lacks only its first bytes.
    reserve(plain, len(header) + grid.nbytes)
    sink = RawSink(plain, len(header), grid.shape, order)
    if _is_gzipped(path):
        return gzipped(sink, header, path)
    return Draft(sink, partial(write_start, path, header))


def _is_gzipped(path: Path) -> bool:
    return path.name.lower().endswith(".gz")


def _header(grid: Grid, record: Record) -> bytes:
    from nibabel import nifti1, nifti2

    library: Any = nifti1
    kind: Any = nifti2.Nifti2Header if _needs_nifti_2(grid) else nifti1.Nifti1Header
    header = kind(endianness="<")
    lengths = dict(zip(grid.axes, grid.shape, strict=True))
    axes = _NESTING[min(map(_NESTING.index, grid.axes)) :]
    header.set_data_shape([lengths.get(axis, 1) for axis in reversed(axes)])
    header.set_data_dtype(grid.dtype)
    header.set_slope_inter(1, 0)
    header.set_xyzt_units("mm" if grid.unit else "unknown")
    affine = _ras_affine(grid)
    header.set_sform(affine, "scanner")
    # The qform cannot shear. A program that took it would silently put the voxels elsewhere.
    header.set_qform(affine, "unknown" if grid.is_sheared else "scanner")
    header["descrip"] = b"napari-haartv"
    text = f"{RECORD_KEY} = {record_text(record, grid)}"
    header.extensions.append(library.Nifti1Extension("comment", text.encode()))
    file = io.BytesIO()
    header.write_to(file)
    return file.getvalue()


def _ras_affine(grid: Grid) -> NDArray[np.float64]:
    return np.asarray(_LPS_TO_RAS @ grid.affine[np.ix_(_XYZ, _XYZ)])


def _needs_nifti_2(grid: Grid) -> bool:
    return max(grid.shape) > _LONGEST_NIFTI_1_AXIS


def _rounding_shift(grid: Grid) -> float:
    """How many voxels the origin moves when it is stored as float32."""
    with np.errstate(over="ignore"):
        stored = np.array(grid.origin, np.float32)
    return float(np.abs(stored - np.array(grid.origin)).max() / min(grid.scale))
