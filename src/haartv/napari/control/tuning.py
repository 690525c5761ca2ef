"""Help with choosing λ: its range, the automatic value, and the curve of error and TV."""

from __future__ import annotations

from dataclasses import asdict
from typing import TYPE_CHECKING, Any

import numpy as np

from haartv.geometry import boxes
from haartv.geometry.boxes import Box
from haartv.napari.background import Lane
from haartv.napari.control.task import Task
from haartv.napari.mainloop import inform, report

if TYPE_CHECKING:
    from haartv.napari.control.session import Session

_CURVE_POINTS = 25


class Tuning:
    def __init__(self, session: Session) -> None:
        self._session = session
        self.lambda_range: tuple[float, float] | None = None
        self.curve: Any = None
        self.curve_failed = False
        self.auto = Task()
        self._curve_wanted = False
        self._range_lane, self._curve_lane = Lane(), Lane()
        self._range_for: Any = None
        self._curve_for: Any = None

    def suggest(self, noise_box: Box | None = None) -> None:
        """Set λ automatically, measuring the noise in ``noise_box`` if there is one."""
        look = self._session.scan.look
        keywords = asdict(look.recipe.settings)
        noise_roi = noise_box and boxes.slices(noise_box)

        def apply(lam: float) -> None:
            if lam == 0:
                inform("No noise was found in the region, so λ is 0.")
            self._session.change(lam=float(f"{lam:.3g}"))

        self.auto.start(
            "Choosing λ",
            lambda _: look.volume.suggest_lambda(look.region, noise_roi=noise_roi, **keywords),
            apply,
        )

    def want_curve(self, wanted: bool) -> None:
        self._curve_wanted = wanted
        self.update()

    def update(self) -> None:
        look = self._session.scan.look
        volume, keywords = look.volume, asdict(look.recipe.settings)
        if self._range_for != (subject := (volume, keywords)):
            self._range_for = subject
            self._range_lane.submit(lambda _: volume.lambda_range(**keywords), self._set_range)

        def curve(_: object) -> Any:
            low, high = volume.lambda_range(**keywords)
            lams = np.geomspace(low, high, _CURVE_POINTS).tolist()
            return volume.curve(look.region, lams, **keywords)

        if self._curve_wanted and self._curve_for != (subject, look.region):
            self._curve_for, self.curve = (subject, look.region), None
            self.curve_failed = False
            self._curve_lane.cancel()
            self._curve_lane.submit(curve, self._set_curve, self._give_up_curve)

    def close(self) -> None:
        self.auto.close()
        self._range_lane.close()
        self._curve_lane.close()

    def _set_range(self, lambda_range: tuple[float, float]) -> None:
        session = self._session
        if self.lambda_range is None and session.source is None:
            # A reader can only give limits, which napari also makes the ends of their slider.
            ends = (*session.volume.value_range, *session.anchor.contrast_limits_range)
            session.anchor.contrast_limits_range = min(ends), max(ends)
        self.lambda_range = lambda_range
        self._session.changed.emit()

    def _set_curve(self, curve: Any) -> None:
        self.curve = curve
        self._session.changed.emit()

    def _give_up_curve(self, error: Exception) -> None:
        self.curve_failed = True
        self._session.changed.emit()
        report(error)
