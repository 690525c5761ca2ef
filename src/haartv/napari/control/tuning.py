"""Help with choosing λ: its range, the automatic value, and the curve of error and TV."""

from __future__ import annotations

from dataclasses import asdict, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from haartv.geometry import boxes
from haartv.geometry.boxes import Box
from haartv.methods import BEST_METHOD
from haartv.napari.background import Lane
from haartv.napari.control.task import Task
from haartv.napari.live.recipe import Recipe
from haartv.napari.mainloop import report
from haartv.text.settings_file import SavedSettings, saved_box

if TYPE_CHECKING:
    from haartv.analysis.suggest import Suggestion
    from haartv.napari.control.session import Session

_CURVE_POINTS = 25


class Tuning:
    def __init__(self, session: Session) -> None:
        self._session = session
        self.lambda_range: tuple[float, float] | None = None
        self.curve: Any = None
        self.curve_failed = False
        self.auto = Task(for_the_view=True)
        self._pending_noise_box: Box | None = None
        self._curve_wanted = False
        self._range_lane, self._curve_lane = Lane(), Lane()
        self._range_for: Any = None
        self._curve_for: Any = None

    def suggest(self, noise_box: Box | None = None) -> None:
        """Set λ automatically, measuring the noise in ``noise_box`` if there is one.

        This also chooses the best method, unless the user has chosen one or ticked Sparsify.
        """
        session = self._session
        look, origins, settings = session.scan.look, session.scan.origins, session.recipe.settings
        if not (origins.method_is_chosen or settings.sparsify):
            settings = replace(settings, method=BEST_METHOD.name)
        noise_roi = noise_box and boxes.slices(noise_box)
        self._pending_noise_box = noise_box

        def apply(suggestion: Suggestion) -> None:
            origins.lambda_is_automatic = True
            origins.noise_box, origins.suggestion = noise_box, suggestion
            lam = float(f"{suggestion.lam:.3g}")
            chosen = replace(session.recipe.settings, method=settings.method)
            session.follow(replace(session.recipe, lam=lam, settings=chosen))

        self.auto.start(
            "Choosing λ",
            lambda _: look.volume.suggest(look.region, noise_roi, settings=settings.effective),
            apply,
        )

    def repeat_auto(self) -> None:
        """The settings have changed. If λ is automatic, find it again for the new ones."""
        origins = self._session.scan.origins
        if self.auto.label is not None:
            self.suggest(self._pending_noise_box)
        elif origins.lambda_is_automatic:
            self.suggest(origins.noise_box)

    def end_auto(self) -> None:
        """The user has set λ."""
        self.auto.cancel()
        if self._session.scan.origins.lambda_is_automatic:
            self._session.scan.origins.lambda_is_automatic = False
            self._session.changed.emit()

    @property
    def saved(self) -> SavedSettings:
        """The settings for a file. What is true of any scan is left open, so that they fit all."""
        session = self._session
        recipe, origins, grid = session.recipe, session.scan.origins, session.volume.grid
        automatic = origins.lambda_is_automatic or self.auto.label is not None
        noise_box = origins.noise_box if automatic else None
        return SavedSettings(
            "auto" if automatic else recipe.lam,
            recipe.settings,
            None if recipe.roi == boxes.whole(grid.spatial_shape) else boxes.describe(recipe.roi),
            boxes.describe(noise_box[-grid.spatial_ndim :]) if noise_box else None,
        )

    def restore(self, saved: SavedSettings, name: str, choose_method: bool = False) -> None:
        """Take over the settings from the file ``name``.

        With ``choose_method``, nobody has named a method, so that Auto may choose it.
        """
        session = self._session
        shape, automatic = session.volume.grid.spatial_shape, saved.lam == "auto"
        roi, noise_box = (saved_box(text, shape, name) for text in (saved.roi, saved.noise_roi))
        self.end_auto()
        session.scan.origins.method_is_chosen = not choose_method
        session.follow(Recipe(roi, 0.0 if automatic else float(saved.lam), saved.settings))
        if automatic:
            self.suggest(session.scan.look.with_leading(noise_box) if saved.noise_roi else None)

    def want_curve(self, wanted: bool) -> None:
        self._curve_wanted = wanted
        self.update()

    def update(self) -> None:
        look = self._session.scan.look
        volume, keywords = look.volume, asdict(look.recipe.settings.effective)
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
