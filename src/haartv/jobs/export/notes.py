"""What the user is told about an export: before it starts, and once its voxels are known."""

from __future__ import annotations

import numpy as np

from haartv.formats.writers import STORE, OutputFormat
from haartv.formats.writers.draft import is_placed
from haartv.geometry.roi import Selection
from haartv.jobs.export.turned import TurnedRegion
from haartv.jobs.export.values import Converted, Tally

_WINDOW = "--window LOW,HIGH (window=)"
_ORIENTED_FORMATS = ".nrrd, .mha or .nii"
_EXACT_IN_FLOAT32 = 2**24
_ENOUGH_GREY_LEVELS = 256
_SMALL_SHARE = 1 / 16  # of the type's range; ordinary scans use far more of it


def before(voxels: Converted, selection: Selection, kind: OutputFormat) -> list[str]:
    """What the export loses of the geometry, and what it assumes."""
    region, found = voxels.region, _assumed_sizes(voxels, selection, kind)
    source = region.quantity.grid
    if voxels.grid.direction and not (kind.for_itk or kind is STORE):
        found.append(
            f"The axes are flipped, turned or sheared, and the format ({kind.label}) cannot say "
            "so. Only haartv will put this export in its right place. "
            f"For other programs, export to {_ORIENTED_FORMATS}."
        )
    has_place = source.direction or source.frame or (kind.for_itk and is_placed(source))
    if voxels.grid.spatial_ndim < source.spatial_ndim and has_place:
        found.append(
            "A single index in the ROI drops its axis, so the export does not say where it lies "
            "in the scan. To keep its place, write a range such as 5:6 instead of 5."
        )
    if source.spatial_ndim == 2 and source.frame and kind.for_itk:
        found.append(
            "The scan is a 2D image, so the export has no position along z. If its file states "
            f"one, keep it with --axes {source.axes[:-2]}zyx (axes=) when you open the scan."
        )
    if isinstance(region, TurnedRegion) and region.leaves_the_scan:
        found.append(
            "Parts of the turned region lie outside the scan, and are written as "
            f"{voxels.outside_fill:g}. Choose another value with --fill (fill=)."
        )
    spelling = region.quantity.request.dtype
    if isinstance(spelling, str) and spelling.strip("<>=") in ("u8", "i8"):
        name = voxels.grid.dtype.name
        in_bits = name.replace("64", "8")
        found.append(
            f"The type {spelling!r} is ambiguous. For an export it counts bytes, as in NumPy, and "
            f"means {name}. Write {in_bits} or {name} to say which one you want."
        )
    return found


def _assumed_sizes(voxels: Converted, selection: Selection, kind: OutputFormat) -> list[str]:
    source = voxels.region.quantity.grid
    advice = "Give the true size with --spacing (spacing=) when you open or compress the scan."
    if source.spacing is None:
        assumed = "The scan states no voxel size, so other programs will assume 1 mm."
        return [f"{assumed} {advice}"] if kind.for_itk else []
    own = slice(-source.spatial_ndim, None)
    unknown = [
        letter
        for letter, size, pick in zip(
            source.axes[own], source.spacing, selection.picks[own], strict=True
        )
        if size is None and isinstance(pick, slice)
    ]
    if not unknown:
        return []
    lack = f"The scan states no voxel size along {' and '.join(unknown)}"
    is_left_out = kind.keeps_unknown_sizes and None in (voxels.grid.spacing or ())
    if is_left_out and not isinstance(voxels.region, TurnedRegion):
        return [f"{lack}, so ImageJ will assume 1. {advice}"] if kind.for_imagej else []
    size = f"{source.scale[source.spacing.index(None)]:g} {source.unit or ''}".strip()
    return [f"{lack}, so the export assumes {size}. {advice}"]


def conversion(voxels: Converted, spreads: bool, kind: OutputFormat) -> str:
    """What happens to the values, if it is more than rounding to the type."""
    quantity, dtype = voxels.region.quantity, voxels.grid.dtype
    request = quantity.request
    if request.threshold is not None:
        return f"The mask is 1 where the value is {request.threshold:g} or more, and 0 elsewhere."
    if dtype.kind == "f":
        return (
            "A store rounds floats, by up to a millionth of their range." if kind is STORE else ""
        )
    limits = np.iinfo(dtype)
    if request.window:
        low, high = request.window
        return (
            f"The values from {low:g} to {high:g} become {limits.min} to {limits.max}, "
            "and the others are clipped."
        )
    if spreads:
        return f"The values are spread over the whole range of {dtype}; the file records how."
    if np.can_cast(quantity.grid.dtype, dtype):
        return ""
    low, high = quantity.reader.value_range
    if limits.min <= low and high <= limits.max:
        return ""
    return (
        f"The scan runs from {low:g} to {high:g}; "
        f"values outside {limits.min} to {limits.max} are clipped to fit {dtype}."
    )


def after(voxels: Converted, tally: Tally, kind: OutputFormat) -> list[str]:
    """What happened to the voxels."""
    found = _missing(voxels, tally.missing) if tally.missing else []
    is_mask = voxels.region.quantity.request.quantity == "mask"
    if voxels.grid.dtype.kind != "f" and not is_mask and tally.low <= tally.high:
        found += _crowded(voxels, tally) if voxels.scaling else _clipped(voxels, tally)
        is_large = voxels.scaling or max(-tally.low, tally.high) > _EXACT_IN_FLOAT32
        if kind.for_imagej and voxels.grid.dtype.itemsize == 4 and is_large:
            found.append(
                f"ImageJ and Fiji show {voxels.grid.dtype} values wrongly beyond "
                f"{_EXACT_IN_FLOAT32:,}, and this export has such values. The file itself is "
                "right. For exact values use .nrrd or .h5 in another program."
            )
    return found


def _missing(voxels: Converted, count: int) -> list[str]:
    if voxels.grid.dtype.kind == "f":
        return []
    subject = (
        "1 voxel is missing, and was" if count == 1 else f"{count:,} voxels are missing, and were"
    )
    return [
        f"{subject} written as {voxels.fill}, because {voxels.grid.dtype} has no NaN. "
        "Choose another value with --fill (fill=), or export floats."
    ]


def _clipped(voxels: Converted, tally: Tally) -> list[str]:
    dtype = voxels.grid.dtype
    limits = np.iinfo(dtype)
    fits = limits.min <= round(tally.low) and round(tally.high) <= limits.max
    # Denoising may overshoot the source's own type a little, which is no loss.
    if fits or np.can_cast(voxels.region.quantity.grid.dtype, dtype):
        return []
    return [
        f"The region runs from {tally.low:g} to {tally.high:g}, so values were clipped to fit "
        f"{dtype}. To scale them instead, give {_WINDOW}."
    ]


def _crowded(voxels: Converted, tally: Tally) -> list[str]:
    """A few extreme voxels stretch the automatic scaling, and squeeze all the others."""
    quantity = voxels.region.quantity
    if not voxels.scaling or quantity.request.window or quantity.request.quantity != "voxels":
        return []
    low, high = quantity.reader.value_summary.contrast_limits
    levels = (high - low) / voxels.scaling.slope
    if levels >= _ENOUGH_GREY_LEVELS or not 0 < high - low < _SMALL_SHARE * (
        tally.high - tally.low
    ):
        return []
    return [
        f"A few extreme voxels make the values run from {tally.low:g} to {tally.high:g}, so most "
        f"of the scan lands on only {int(levels) + 1} grey levels. Choose the range yourself, "
        f"for example with --window={low:.6g},{high:.6g} (window=)."
    ]
