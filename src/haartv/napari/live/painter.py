"""Serving napari's slices without keeping the window waiting."""

from __future__ import annotations

import time
import weakref
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from haartv.errors import HaarTVError
from haartv.geometry import boxes
from haartv.geometry.boxes import Box
from haartv.napari.background import Lane, Progress
from haartv.napari.internals import forget_coarsest_level
from haartv.napari.live.pictures import Picture, Pixels, region_of, render
from haartv.napari.live.scan import Look
from haartv.napari.mainloop import later, report

if TYPE_CHECKING:
    from napari.layers import Image

# A slice that is ready within this many seconds is shown at once, with no stand-in before it.
PATIENCE = 0.1
_THUMBNAIL_SIDE = 64


@dataclass(frozen=True)
class Tile:
    picture: Picture
    level: int
    cells: Box


@dataclass(frozen=True)
class _Frame:
    tile: Tile
    look: Look | None  # None for a rough picture that only stands in
    pixels: Pixels


class Painter:
    """Computes one layer's visible tile in the background.

    Until the tile is ready the layer gets a stand-in: the last picture, or the stored overview.
    """

    def __init__(self, layer: Image) -> None:
        self._layer = weakref.ref(layer)
        self._lane = Lane()
        self._asked: tuple[Tile, Look] | None = None
        self._frame: _Frame | None = None
        self._shown: _Frame | None = None
        self._painting = False
        self._last_failure = ""
        self._darkest = 0.0
        self._quick = True  # whether the last tile was worth waiting for
        self._being_added, self._put_off = True, False
        later(self._added)

    @property
    def settled(self) -> Pixels | None:
        """The pixels on the screen, once they are the ones that were last asked for."""
        shown = self._shown
        return shown.pixels if shown and (shown.tile, shown.look) == self._asked else None

    @property
    def working(self) -> bool:
        return self._lane.working

    def paint(self, tile: Tile, look: Look) -> Pixels:
        """The best pixels for ``tile`` that can be had now; the layer is refreshed for better."""
        layer = self._layer()
        if layer is not None and tile.picture is Picture.VOXELS:
            self._darkest = layer.contrast_limits[0]
        if self._being_added and look.volume.overview_level is not None:
            # napari asks a new layer for several tiles that it never shows; large ones are dear.
            self._put_off, self._quick = True, False
            return self._blank(tile, look)
        self._painting = True
        try:
            moved = self._asked is None or self._asked[0] != tile
            self._ask(tile, look, wait=moved and self._quick and not self._lane.working)
        finally:
            self._painting = False
        frame = self._shown = self._frame
        if frame is not None and frame.tile == tile:
            return frame.pixels
        return _draw_stand_in(frame, tile, self._blank(tile, look))

    def thumbnail(self, shape: tuple[int, ...]) -> Pixels:
        """A few of the pixels just painted, so that the layer list costs no second read."""
        pixels = self._shown.pixels if self._shown else np.zeros((1,) * len(shape), np.float32)
        return pixels[
            tuple(
                slice(None, None, -(-have // min(want, _THUMBNAIL_SIDE)))
                for have, want in zip(pixels.shape, shape, strict=True)
            )
        ]

    def follow(self, look: Look) -> bool:
        """Bring the visible tile up to ``look``. False if napari has not asked for one."""
        if self._asked is not None:
            self._ask(self._asked[0], look)
        return self._asked is not None

    def close(self) -> None:
        self._asked, self._put_off = None, False
        self._lane.close()

    def _added(self) -> None:
        self._being_added = False
        if self._put_off and (layer := self._layer()) is not None:
            layer.refresh(extent=False)

    def _ask(self, tile: Tile, look: Look, wait: bool = False) -> None:
        if self._asked == (tile, look):
            return
        self._asked = (tile, look)

        def work(check: Progress) -> None:
            def still_wanted(done: int, total: int) -> None:
                check(done, total)
                if self._asked is None or self._asked[0] != tile:
                    raise _Superseded

            began = time.monotonic()
            if not _can_stand_in(self._frame, tile) and (rough := _overview(tile, look)):
                self._frame = rough
                check(0, 1)  # shows it
            try:
                pixels = render(tile.picture, look, tile.level, tile.cells, still_wanted)
            except _Superseded:
                return
            except Exception:
                # A neighbouring slice must not go on standing in for one that cannot be read.
                self._frame = _Frame(tile, look, self._blank(tile, look))
                raise
            self._frame = _Frame(tile, look, pixels)
            self._quick = time.monotonic() - began < PATIENCE

        finished = self._lane.submit(work, self._show, self._fail, self._show)
        if wait:
            finished.wait(PATIENCE)

    def _blank(self, tile: Tile, look: Look) -> Pixels:
        return np.full(boxes.shape_of(tile.cells), self._darkest, look.volume.result_dtype)

    def _show(self, *_: object) -> None:
        layer = self._layer()
        if layer is not None and not self._painting and self._frame is not self._shown:
            layer.refresh(extent=False)

    def _fail(self, error: Exception) -> None:
        self._show()
        if str(error) != self._last_failure:
            self._last_failure = str(error)
            report(error)


class _Superseded(Exception):
    """The view has moved on."""


_painters: weakref.WeakKeyDictionary[Image, Painter] = weakref.WeakKeyDictionary()


def painter_of(layer: Image) -> Painter:
    if layer not in _painters:
        _painters[layer] = Painter(layer)
    return _painters[layer]


def repaint(layer: Image, look: Look) -> None:
    """Make a live layer show ``look``, without waiting for it."""
    if layer.visible and not painter_of(layer).follow(look):
        forget_coarsest_level(layer)
        layer.refresh(extent=False)  # napari's own asynchronous slicing is on


def release(layer: Image) -> None:
    """Stop working for a layer that has left the viewer."""
    if painter := _painters.pop(layer, None):
        painter.close()


def _flat_axes(tile: Tile) -> list[bool]:
    return [length == 1 for length in boxes.shape_of(tile.cells)]


def _can_stand_in(frame: _Frame | None, tile: Tile) -> bool:
    return frame is not None and _flat_axes(frame.tile) == _flat_axes(tile)


def _overview(tile: Tile, look: Look) -> _Frame | None:
    """The store's block means under ``tile``, which need no compiled kernel."""
    volume, level = look.volume, look.volume.overview_level
    if level is None or level <= tile.level or tile.picture is not Picture.VOXELS:
        return None
    voxels = tuple((s.start, s.stop) for s in region_of(volume, tile.cells, tile.level))
    coarse = replace(tile, level=level, cells=volume.level_box(voxels, level))
    with suppress(HaarTVError):  # the tile itself may be readable; if not, it says why
        return _Frame(coarse, None, volume.read(boxes.slices(voxels), level))
    return None


def _draw_stand_in(frame: _Frame | None, tile: Tile, pixels: Pixels) -> Pixels:
    """Resample ``frame`` onto the ``pixels`` of ``tile``, as far as it reaches."""
    if frame is None or not (frame.look is None or _can_stand_in(frame, tile)):
        return pixels
    known, covered = frame.pixels, []
    for axis, ((start, stop), (first, last)) in enumerate(
        zip(tile.cells, frame.tile.cells, strict=True)
    ):
        sources = (np.arange(start, stop) << tile.level >> frame.tile.level) - first
        if stop - start == 1:
            sources = sources.clip(0, last - first - 1)
        low, high = np.searchsorted(sources, [0, last - first])
        known = known.take(sources[low:high], axis)
        covered.append(slice(low, high))
    pixels[tuple(covered)] = known
    return pixels
