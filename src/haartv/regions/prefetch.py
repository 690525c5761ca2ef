"""Load the slices that a scrolling user is about to reach."""

from __future__ import annotations

from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import suppress

from haartv.errors import HaarTVError
from haartv.geometry.boxes import Box, Shape, coarse_shape
from haartv.regions.pyramid import Pyramid

_AHEAD = 12  # planes: less than the thinnest chunk, so that no chunk is skipped
_LONGEST_STRIDE = 8  # a longer move is a jump, which says nothing of the next


class Prefetcher:
    """Does nothing until two reads of a level differ by a few planes."""

    def __init__(self, pyramid: Pyramid) -> None:
        self._pyramid = pyramid
        self._last: dict[tuple[Shape, int, int], Box] = {}
        self._job: Future[None] | None = None

    def notice(self, lead: Shape, level: int, box: Box) -> None:
        axis = min(range(3), key=lambda axis: box[axis][1] - box[axis][0])
        last, self._last[lead, level, axis] = self._last.get((lead, level, axis), box), box
        stride = box[axis][0] - last[axis][0]
        if not 0 < abs(stride) <= _LONGEST_STRIDE or (self._job and not self._job.done()):
            return
        ahead = box[axis][0] + (_AHEAD if stride > 0 else -_AHEAD)
        if 0 <= ahead < coarse_shape(self._pyramid.grid.padded_shape, level)[axis]:
            plane = (*box[:axis], (ahead, ahead + 1), *box[axis + 1 :])
            # A pool of its own ends its thread with the job, and is joined if Python exits first.
            pool = ThreadPoolExecutor(1, thread_name_prefix="haartv-prefetch")
            self._job = pool.submit(self._load, lead, level, plane)
            pool.shutdown(wait=False)

    def finish(self) -> None:
        if self._job:
            wait([self._job])

    def _load(self, lead: Shape, level: int, plane: Box) -> None:
        with suppress(HaarTVError):  # the read that needs the plane will raise it again
            self._pyramid.load(lead, level, plane)
