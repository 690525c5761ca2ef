"""Serving napari's slices without keeping the window waiting.

This is what happens when the user moves the λ slider:

1. The widget calls `Session.change`. The session puts a new `Look` into the `LiveScan` that its
   layers share. A look holds all that decides the pixels, and it never changes.
2. The session calls `repaint` for each live layer. The layer's `Painter` remembers the `Tile` that
   napari asked for last, and gives that tile and the new look to a `Lane`. If the last picture
   was cheap, it waits a moment for this one. Then the call returns.
3. The lane computes the pixels on another thread. It runs one job and keeps only the newest one
   waiting, so a fast drag skips values and never builds up a queue.
4. If the method is slow, that lane draws a draft with the method's quicker stand-in. The slow
   method runs in a second lane, and starts only when the slider has rested for a moment. It
   gives up when the slider moves on.
5. Back on the window's thread, the painter calls the layer's ``refresh``.
6. napari slices the layer's data, a `LivePyramid`, and converts the slice to an array. The `Level`
   learns from `internals.current_slicing` that napari is asking, and calls `Painter.paint`.
7. The painter has the pixels for that tile, and returns them at once.

A pan, a zoom or a step to another slice begins at step 6, with a tile that is not ready. The
painter starts a job and waits a moment for it. If that is too short, it returns the last picture
or the stored overview, and the cycle goes on at step 3.

A script that indexes the layer's data does not come through here. It gets the final voxels,
however long they take.
"""

from __future__ import annotations

import itertools
import threading
import time
import weakref
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np

from haartv.errors import Cancelled, HaarTVError
from haartv.geometry import boxes
from haartv.geometry.boxes import Box
from haartv.napari.background import Lane, Progress
from haartv.napari.internals import forget_coarsest_level
from haartv.napari.live.pictures import Picture, Pixels, region_of, render
from haartv.napari.live.scan import Look
from haartv.napari.mainloop import later, poster, report
from haartv.runtime.interrupts import interruptible
from haartv.volume import reader_of

if TYPE_CHECKING:
    from napari.layers import Image

    from haartv.napari.live.slabs import Slab

# A slice that is ready within this many seconds is shown at once, with no stand-in before it.
PATIENCE = 0.1
# A drag or a scroll counts as over when nothing has changed for this many seconds.
REST = 0.25
_THUMBNAIL_SIDE = 64


@dataclass(frozen=True)
class Tile:
    """A box of cells of one picture. With a ``slab``, the box is the plane to project onto."""

    picture: Picture
    level: int
    cells: Box
    slab: Slab | None = None

    @property
    def is_thick(self) -> bool:
        """Whether it takes many slices to compute."""
        return self.slab is not None or _flat_axes(self).count(False) > 2


@dataclass(frozen=True)
class _Frame:
    tile: Tile
    look: Look | None  # None for a rough picture that only stands in
    pixels: Pixels


@dataclass(eq=False)
class _Request:
    tile: Tile
    look: Look
    number: int
    made: float = field(default_factory=time.monotonic)
    over: threading.Event = field(default_factory=threading.Event)  # answered, or replaced
    failure: Exception | None = None


class Painter:
    """Computes one layer's visible tile in the background.

    Until the tile is ready the layer gets a stand-in: the last picture, or the stored overview.
    """

    def __init__(self, layer: Image) -> None:
        self.fraction: float | None = None  # how much of a slow tile is done
        self._layer = weakref.ref(layer)
        self._lane, self._slow_lane = Lane(), Lane()
        self._asked: _Request | None = None
        self._numbers = itertools.count(1)
        self._frame: _Frame | None = None
        self._frame_rank = (0, False)
        self._frame_lock = threading.Lock()
        self._shown: _Frame | None = None
        self._painting = self._showing = False
        self._last_failure = ""
        self._darkest = 0.0
        self._quick = True  # whether the last tile was worth waiting for
        self._cheap = False  # whether the last draft or picture took the processor only a moment
        self._being_added, self._put_off = True, False
        later(self._added)

    @property
    def settled(self) -> Pixels | None:
        """The pixels on the screen, once they are the ones that were last asked for."""
        shown, asked = self._shown, self._asked
        if shown and asked and (shown.tile, shown.look) == (asked.tile, asked.look):
            return shown.pixels
        return None

    @property
    def drafted(self) -> bool:
        """Whether the screen shows the stand-in of the method that was asked for."""
        shown = self._shown.look if self._shown else None
        asked = self._asked.look if self._asked else None
        if shown is None or asked is None or shown.shrunk_box is None:
            return False
        return shown.recipe.settings.method == asked.recipe.settings.traits.stand_in

    @property
    def working(self) -> bool:
        return self._lane.working or self._slow_lane.working

    @property
    def failure(self) -> Exception | None:
        """Why the visible tile could not be computed."""
        return self._asked.failure if self._asked else None

    def paint(self, tile: Tile, look: Look) -> Pixels:
        """The best pixels for ``tile`` that can be had now; the layer is refreshed for better."""
        layer = self._layer()
        if layer is not None and tile.picture not in (Picture.GRADIENT, Picture.REMOVED):
            self._darkest = layer.contrast_limits[0]
        if self._being_added and look.volume.overview_level is not None:
            # napari asks a new layer for several tiles that it never shows, and they may be large.
            self._put_off, self._quick = True, False
            return self._blank(tile, look)
        self._painting = True
        try:
            moved = self._asked is None or self._asked.tile != tile
            self._ask(tile, look, wait=moved and self._quick and not self.working)
        finally:
            self._painting = False
        frame = self._shown = self._frame
        if frame is not None and frame.tile == tile:
            return frame.pixels
        return _draw_stand_in(frame, tile, self._blank(tile, look))

    def thumbnail(self, shape: tuple[int, ...]) -> Pixels:
        """A few of the pixels just painted, so that the layer list costs no second read."""
        pixels = self._shown.pixels if self._shown else np.zeros((1,) * len(shape), np.float32)
        few = pixels[
            tuple(
                slice(None, None, -(-have // min(want, _THUMBNAIL_SIDE)))
                for have, want in zip(pixels.shape, shape, strict=True)
            )
        ]
        return np.nan_to_num(few, nan=self._darkest)

    def follow(self, look: Look) -> bool:
        """Bring the visible tile up to ``look``. False if napari has not asked for one."""
        if self._asked is not None:
            self._ask(self._asked.tile, look)
        return self._asked is not None

    def retry(self) -> None:
        """Ask again for a tile that has failed. The network or the disk may be back."""
        if self._asked is not None and self._asked.failure is not None:
            self._ask(self._asked.tile, self._asked.look)

    def close(self) -> None:
        if self._asked is not None:
            self._asked.over.set()
        self._asked, self._put_off = None, False
        self._lane.close()
        self._slow_lane.close()

    def _added(self) -> None:
        self._being_added = False
        if self._put_off and (layer := self._layer()) is not None:
            layer.refresh(extent=False)

    def _ask(self, tile: Tile, look: Look, wait: bool = False) -> None:
        last = self._asked
        # Showing a failed tile's blank is no reason to try it again, or this would never end.
        may_retry = last is not None and last.failure is not None and not self._showing
        if last is not None and (last.tile, last.look) == (tile, look) and not may_retry:
            return
        request = self._asked = _Request(tile, look, next(self._numbers))
        if last is not None:
            last.over.set()
        draft = look.draft if tile.slab is None and poster() is not None else None
        dragging = last is not None and last.look.recipe != look.recipe
        lane, pause, drafted = self._lane, 0.0, None
        if draft is not None:
            drafted = lane.submit(
                lambda check: self._compute_draft(request, draft, dragging, check), self._show
            )
            # A slow picture would take the processors from the drafts, so it waits for a rest.
            restless = dragging or (last is not None and request.made - last.made < REST)
            lane, pause = self._slow_lane, REST if restless else 0.0
        finished = lane.submit(
            lambda check: self._compute(request, pause, check), self._show, self._fail, self._show
        )
        if wait:
            finished.wait(PATIENCE)
        elif dragging and self._cheap and not tile.is_thick:
            # Qt holds Python's lock while it redraws the slider, and would starve the lane.
            self._cheap = False  # until the lane says otherwise
            (drafted or finished).wait(PATIENCE)

    def _compute(self, request: _Request, pause: float, check: Progress) -> None:
        if pause and request.over.wait(request.made + pause - time.monotonic()):
            return
        tile, look = request.tile, request.look
        began, spent = time.monotonic(), time.thread_time()

        def still_wanted(done: int, total: int) -> None:
            self.fraction = done / max(total, 1)
            check(done, total)
            # A quick picture for the last λ is still worth showing during a drag.
            slow = tile.is_thick or look.draft is not None
            asked = self._asked
            if asked is None or asked.tile != tile or (slow and asked is not request):
                raise Cancelled

        def still_of_use() -> None:
            # While B is held the picture is not wanted, but it will be in a moment.
            asked = self._asked
            if asked is None or (asked.tile, asked.look.recipe) != (tile, look.recipe):
                raise Cancelled

        def so_far(pixels: Pixels) -> None:
            self._offer(request, _Frame(tile, None, pixels))

        try:
            if tile.slab is not None:
                pixels = tile.slab.render(
                    tile.picture, look, tile.level, tile.cells, still_wanted, so_far
                )
            else:
                is_first = not _can_stand_in(self._frame, tile)
                if is_first and (rough := _rough(tile, look, still_wanted)):
                    self._offer(request, rough)
                    check(0, 1)  # shows it
                with interruptible(still_of_use):
                    pixels = render(tile.picture, look, tile.level, tile.cells, still_wanted)
        except Cancelled:
            return
        except Exception as error:
            request.failure = error
            # A neighbouring slice must not go on standing in for one that cannot be read.
            self._keep(request, _Frame(tile, look, self._blank(tile, look)), final=True)
            raise
        else:
            self._offer(request, _Frame(tile, look, pixels), final=True)
            self._quick = time.monotonic() - began < PATIENCE
            if look.draft is None:
                self._cheap = time.thread_time() - spent < PATIENCE
            self._last_failure = ""
        finally:
            self.fraction = None
            request.over.set()

    def _compute_draft(
        self, request: _Request, draft: Look, dragging: bool, check: Progress
    ) -> None:
        if not dragging and request.over.wait(PATIENCE):
            return
        tile, spent = request.tile, time.thread_time()
        with suppress(HaarTVError, OSError):  # the final picture fails too, and says why
            pixels = render(tile.picture, draft, tile.level, tile.cells, check)
            self._offer(request, _Frame(tile, draft, pixels))
            self._cheap = time.thread_time() - spent < PATIENCE

    def _offer(self, request: _Request, frame: _Frame, final: bool = False) -> None:
        """Prepare ``frame`` for the screen, and keep it."""
        missing = None
        if frame.tile.picture is Picture.VOXELS:
            missing = reader_of(request.look.volume).missing.find(frame.pixels)
        if missing is not None:
            # napari draws nothing where a slice is NaN, but in 3D one NaN spoils a whole ray.
            is_volume = frame.tile.is_thick and frame.tile.slab is None
            gap = frame.pixels.dtype.type(self._darkest if is_volume else np.nan)
            frame = replace(frame, pixels=np.where(missing, gap, frame.pixels))
        self._keep(request, frame, final)

    def _keep(self, request: _Request, frame: _Frame, final: bool) -> None:
        """Make ``frame`` the next one to show, unless the other lane has a newer or better one."""
        with self._frame_lock:
            if (request.number, final) >= self._frame_rank:
                self._frame, self._frame_rank = frame, (request.number, final)

    def _blank(self, tile: Tile, look: Look) -> Pixels:
        return np.full(boxes.shape_of(tile.cells), self._darkest, look.volume.result_dtype)

    def _show(self, *_: object) -> None:
        layer = self._layer()
        if layer is not None and not self._painting and self._frame is not self._shown:
            self._showing = True
            try:
                layer.refresh(extent=False)
            finally:
                self._showing = False

    def _fail(self, error: Exception) -> None:
        self._show()
        if str(error) != self._last_failure:
            self._last_failure = str(error)
            report(error)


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


def _rough(tile: Tile, look: Look, check: Progress) -> _Frame | None:
    """What can be had under ``tile`` before most kernels are compiled.

    That is a store's overview, or else its coarsest block means. Of other scans it is the original.
    """
    volume, reader = look.volume, reader_of(look.volume)
    if tile.picture is not Picture.VOXELS:
        return None
    level = volume.overview_level or reader.pyramid.stored_levels
    if level <= tile.level:
        if look.shrunk_box is None or tile.is_thick:
            return None
        original = replace(look, original=True)
        return _Frame(tile, None, render(tile.picture, original, tile.level, tile.cells, check))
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
