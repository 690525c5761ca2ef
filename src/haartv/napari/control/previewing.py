"""What the Import widget finds out about a source before anything is written."""

from __future__ import annotations

from dataclasses import asdict, dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

import haartv
from haartv.formats.protocol import ReadOptions
from haartv.geometry import boxes
from haartv.geometry.roi import resolve
from haartv.napari.control.geometry import around
from haartv.napari.mainloop import heard_warnings
from haartv.volume import reader_of

if TYPE_CHECKING:
    from haartv.geometry.boxes import Box
    from haartv.napari.live.pictures import Pixels
    from haartv.volume import Volume

_LONGEST_READ, _LONGEST_PICTURE = 8192, 512
_BLACK_AND_WHITE = (0.5, 99.5)  # percentiles


@dataclass(frozen=True)
class Request:
    """What the Import form says about the source. ``crop`` is an ROI as text."""

    path: str
    options: ReadOptions
    spacing: tuple[float, ...] | float | None = None
    unit: str | None = None
    crop: str | None = None
    binning: int | None = None
    axes: str | None = None

    @property
    def keywords(self) -> dict[str, Any]:
        """The reading options of `haartv.wrap` and `haartv.compress`."""
        reducing = {"crop": self.crop, "bin": self.binning}
        geometry = {"spacing": self.spacing, "unit": self.unit, "axes": self.axes}
        return {**geometry, **reducing, **asdict(self.options)}

    @property
    def unreduced(self) -> Request:
        return replace(self, crop=None, binning=None)


@dataclass(frozen=True, eq=False)
class Preview:
    request: Request
    whole: Volume  # before it is cropped and binned
    volume: Volume
    warnings: tuple[str, ...]
    shown: Box  # the voxels of ``whole`` in the picture: the middle slice of the crop
    picture: Pixels  # from 0 to 255

    @classmethod
    def of(cls, request: Request, earlier: Preview | None) -> Preview:
        """Open the source, unless an ``earlier`` preview differs only in its crop and binning."""
        with heard_warnings() as warnings:
            if earlier is not None and earlier.request.unreduced == request.unreduced:
                whole = earlier.whole
                warnings += earlier.warnings
            else:
                whole = haartv.wrap(request.path, **request.unreduced.keywords)
            reduces = request != request.unreduced
            volume = haartv.wrap(request.path, **request.keywords) if reduces else whole
            crop = resolve(request.crop, whole.shape).box
            shown = (
                *(around((start + stop) // 2, 1, stop) for start, stop in crop[:-2]),
                *(around(length // 2, _LONGEST_READ, length) for length in whole.shape[-2:]),
            )
            plane = whole.uncached().read(boxes.slices(shown))
        plane = np.atleast_2d(plane.reshape(plane.shape[-2:]))
        step = -(-max(plane.shape) // _LONGEST_PICTURE)
        plane = plane[::step, ::step]
        (picture,) = as_pictures(np.where(reader_of(whole).valid(plane), plane, np.nan))
        return cls(request, whole, volume, tuple(warnings), shown, picture)


def as_pictures(*planes: Pixels) -> list[Pixels]:
    """Bytes, all with the contrast that suits the first plane. NaN is black."""
    present = planes[0][np.isfinite(planes[0])].astype(float)
    low, high = np.percentile(present, _BLACK_AND_WHITE) if present.size else (0, 1)
    shares = (np.nan_to_num((plane.astype(float) - low) / (high - low or 1)) for plane in planes)
    return [(share.clip(0, 1) * 255).astype(np.uint8) for share in shares]
