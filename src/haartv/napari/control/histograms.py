"""The region's grey values before and after denoising."""

from __future__ import annotations

import time
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from haartv.analysis.census import Census
from haartv.analysis.statistics import Statistics, statistics
from haartv.analysis.threshold import count_below, otsu
from haartv.geometry import boxes
from haartv.geometry.boxes import Box
from haartv.napari.background import Progress, rest
from haartv.napari.control.companion import Companion
from haartv.napari.control.geometry import displayed_axes, nearest_voxel
from haartv.napari.control.task import Task
from haartv.napari.mainloop import report
from haartv.runtime.jit import Array
from haartv.settings import Settings
from haartv.volume import reader_of

if TYPE_CHECKING:
    from haartv.analysis.turned_box import TurnedBox
    from haartv.napari.control.session import Session
    from haartv.volume import Volume

_BINS = 128
_UNDRAWN = 1e-4  # at either end, this share of the values lies outside the plot
_QUICK_SECONDS = 0.15  # a count that takes longer waits until the slider rests
_REST_SECONDS = 0.15


class Counted(NamedTuple):
    """All that decides the values of a region."""

    volume: Volume
    box: Box  # on all the axes
    lam: float
    settings: Settings
    turned: TurnedBox | None  # then ``box`` is the upright one around it

    @property
    def original(self) -> Counted:
        return self._replace(lam=0.0, settings=Settings())


@dataclass(frozen=True, eq=False)
class Distribution:
    """The values of a region, or of a fair sample of it, in rising order."""

    subject: Counted
    census: Census
    values: Array
    mean: float
    std: float
    threshold: float | None  # the automatic one

    @classmethod
    def of(cls, subject: Counted, census: Census, check: Progress) -> Distribution:
        values = census.values(reader_of(subject.volume), subject.lam, subject.settings, check)
        if not values.size:
            return cls(subject, census, values, np.nan, np.nan, None)
        mean, std = values.mean(dtype=np.float64), values.std(dtype=np.float64)
        return cls(subject, census, values, float(mean), float(std), otsu(values))

    def edges(self) -> Array:
        """Bins for a plot of these values and of their denoised form."""
        skipped = int(_UNDRAWN * self.values.size)
        low, high = float(self.values[skipped]), float(self.values[-1 - skipped])
        if low == high:
            low, high = float(self.values[0]), float(self.values[-1])
        if self.subject.volume.dtype.kind == "f":
            margin = (high - low or abs(low) or 1) / _BINS
            return np.linspace(low - margin, high + margin, _BINS + 1)
        # Every bin has to hold equally many whole numbers, or the curve would be a comb.
        width = max(1, round((high - low) / _BINS))
        return np.arange(round(low) - 0.5 - width, high + 2 * width, width)

    def shares(self, edges: Array) -> Array:
        """The share of the values in each bin."""
        return np.diff(count_below(self.values, edges)) / self.values.size

    def fraction(self, threshold: float) -> float:
        """The share of the values that are at the threshold or above it."""
        return 1 - float(count_below(self.values, np.array(threshold))) / self.values.size

    @property
    def voxels(self) -> float:
        """How many voxels of the region have data."""
        return self.values.size / self.census.share


class Exact(NamedTuple):
    """What a pass over every voxel has found."""

    subject: Counted
    threshold: float | None
    before: Statistics
    after: Statistics


class Histograms(Companion):
    """It has no layer. It counts for as long as anybody `want`s it to."""

    role = "histograms"

    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self.before: Distribution | None = None
        self.after: Distribution | None = None
        self.failed = False
        self.counting = Task()
        self.counting.changed.connect(self._announce)
        self._exact: Exact | None = None
        self._asked: Counted | None = None
        self._wanted_by: set[str] = set()
        self._quick = False

    def want(self, user: str, wanted: bool) -> None:
        self._wanted_by = self._wanted_by | {user} if wanted else self._wanted_by - {user}
        if self._wanted_by and not self.enabled:
            self.enabled = True
            self.update()
        elif self.enabled and not self._wanted_by:
            self.close()

    @property
    def subject(self) -> Counted:
        """The region, at the time and in the channel that are on the screen."""
        session, turned = self.session, self.session.sections.turned
        recipe = session.scan.look.within(turned).recipe
        viewer, leading = session.viewer, session.volume.grid.leading_shape
        lead: Box = ()
        if leading:
            here = nearest_voxel(viewer, session.anchor, viewer.dims.point)
            shown = displayed_axes(viewer, session.anchor)
            lead = tuple(
                (0, length) if axis in shown else (here[axis], here[axis] + 1)
                for axis, length in enumerate(leading)
            )
        subject = Counted(
            session.volume, lead + recipe.roi, recipe.lam, recipe.settings.effective, turned
        )
        return subject if recipe.lam else subject.original

    @property
    def up_to_date(self) -> bool:
        return self.after is not None and self.after.subject == self.subject

    @property
    def exact(self) -> Exact | None:
        """The count of every voxel, if there has been one of the present region and λ."""
        return self._exact if self._exact and self._exact.subject == self.subject else None

    def count_every_voxel(self, threshold: float | None) -> None:
        subject = self.subject

        def work(check: Progress) -> Exact:
            passes = list(dict.fromkeys((subject.original, subject)))
            found = [
                statistics(
                    reader_of(each.volume),
                    boxes.slices(each.box),
                    lam=each.lam,
                    settings=each.settings,
                    threshold=threshold,
                    turned=each.turned,
                    progress=_part_of(check, number, len(passes)),
                )
                for number, each in enumerate(passes)
            ]
            return Exact(subject, threshold, found[0], found[-1])

        def keep(exact: Exact) -> None:
            self._exact = exact
            self._announce()

        self.counting.start("Counting", work, keep)

    def update(self) -> None:
        subject, known = self.subject, self.before
        if subject == self._asked:
            return
        self._asked, self.failed, slow = subject, False, not self._quick
        self.counting.cancel()
        if slow:
            self._lane.cancel()

        def work(check: Progress) -> tuple[Distribution, Distribution]:
            if slow and known is not None:  # the picture needs the cores during a drag
                rest(_REST_SECONDS, check)
            began, before = time.monotonic(), known
            if before is None or before.subject != subject.original:
                census = Census.of(reader_of(subject.volume), subject.box, subject.turned)
                before = Distribution.of(subject.original, census, check)
            after = Distribution.of(subject, before.census, check) if subject.lam else before
            self._quick = time.monotonic() - began < _QUICK_SECONDS
            return before, after

        self._lane.submit(work, self._show, self._give_up)

    def follow_view(self) -> None:
        self.update()

    def close(self) -> None:
        super().close()
        self.before = self.after = self._asked = None

    def join(self) -> None:
        self.counting.close()
        super().join()

    def _show(self, found: tuple[Distribution, Distribution]) -> None:
        self.before, self.after = found
        self.session.refresh()  # the mask follows the automatic threshold

    def _give_up(self, error: Exception) -> None:
        self.before, self.after, self.failed = None, None, True
        self._announce()
        report(error)

    def _announce(self) -> None:
        self.session.changed.emit()


def _part_of(check: Progress, number: int, parts: int) -> Progress:
    return lambda done, total: check(number * total + done, parts * total)
