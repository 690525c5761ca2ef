"""What the detail in 3D is asked to show, and computing it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from haartv.geometry import boxes
from haartv.geometry.boxes import Box
from haartv.napari.background import Progress
from haartv.napari.control import presets
from haartv.napari.control.presets import Materials, Pores, Preset
from haartv.napari.control.sight import HalfSpace
from haartv.napari.live.missing import filled
from haartv.napari.live.pictures import Picture, Pixels, render
from haartv.napari.live.scan import Look
from haartv.runtime.interrupts import interruptible


class DetailSubject(NamedTuple):
    """All that decides the detail's values, but for its box."""

    look: Look
    leading: Box  # the time point and channel
    bounds: Box
    budget: int
    preset: Preset
    materials: Materials | None
    kept: HalfSpace | None
    open_pores: bool | None


class DetailRequest(NamedTuple):
    subject: DetailSubject
    level: int
    cells: Box  # on the spatial axes

    @property
    def source(self) -> tuple[Look, int, Box]:
        return self.subject.look, self.level, self.subject.leading + self.cells

    @property
    def draft(self) -> DetailRequest | None:
        """The same with a quicker method, if the method is a slow one."""
        look = self.subject.look.draft
        return None if look is None else self._replace(subject=self.subject._replace(look=look))


class DetailPicture(NamedTuple):
    request: DetailRequest
    voxels: Pixels  # kept, so that a new preset, threshold or cut reads nothing
    picture: Pixels
    pores: Pores | None = None


def compute_detail(
    request: DetailRequest, previous: DetailPicture | None, check: Progress
) -> DetailPicture:
    subject, level, cells = request
    volume, materials, kept = subject.look.volume, subject.materials, subject.kept
    if previous is not None and previous.request.source == request.source:
        voxels = previous.voxels
    else:
        voxels = _read(request, check).reshape(boxes.shape_of(cells))
        if (turned := subject.look.turned) is not None:
            voxels = np.where(turned.holds(cells, level), voxels, voxels.dtype.type(np.nan))
    if materials is None:
        return DetailPicture(request, voxels, filled(voxels, volume, volume.contrast_limits[0]))
    if subject.preset is Preset.EDGES:
        return DetailPicture(
            request, voxels, presets.gradient_length(voxels, volume, materials, check)
        )
    if kept is not None:
        first_centre = (np.array(cells)[:, 0] + 0.5) * 2**level - 0.5
        kept = kept._replace(offset=(kept.offset - first_centre @ kept.normal) / 2**level)
    if subject.preset is Preset.PORES:
        found = presets.pores(voxels, volume, materials, subject.open_pores, kept, check)
        return DetailPicture(request, voxels, *found)
    return DetailPicture(request, voxels, presets.surface(voxels, volume, materials, kept, check))


def _read(request: DetailRequest, check: Progress) -> Pixels:
    """The voxels. A move of the camera stops a slow method even within a piece."""
    reached = (0, 1)

    def note(done: int, total: int) -> None:
        nonlocal reached
        reached = done, total
        check(done, total)

    with interruptible(lambda: check(*reached)):
        return render(Picture.VOXELS, *request.source, note)
