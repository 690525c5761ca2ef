"""A threshold, shown on the image as a tint over the voxels that reach it."""

from __future__ import annotations

from typing import Any

from napari.utils import Colormap

from haartv.analysis.statistics import check_threshold
from haartv.napari.control.histograms import Histograms
from haartv.napari.control.overlays import Overlay
from haartv.napari.live.pictures import Picture
from haartv.napari.live.scan import LiveScan

COLOUR = "#2ecc71"
_CLEAR_THEN_TINT = Colormap(
    ["#00000000", COLOUR], controls=[0, 0.5, 1], interpolation="zero", name="haartv threshold"
)
OPACITY = 0.4
_RELATIVE_REACH = 1e-4  # the graphics card counts in float32
_STEP_BELOW = 0.01  # of the reach, so that a value equal to the threshold is tinted


class Mask(Overlay):
    """The layer holds the denoised values, and its colours change at the threshold.

    So a drag of the threshold computes nothing: it only moves the layer's contrast limits.
    """

    role, picture = "threshold", Picture.MASK
    needs_main_view = False
    chosen: float | None = None  # None while the threshold is automatic

    @property
    def threshold(self) -> float | None:
        """An automatic one may be that of the previous λ, until the new count is ready."""
        after = self.session.companion(Histograms).after
        return self.chosen if self.chosen is not None or after is None else after.threshold

    @property
    def settled_threshold(self) -> float | None:
        """The threshold for the present λ and region, if it is known."""
        known = self.chosen is not None or self.session.companion(Histograms).up_to_date
        return self.threshold if known else None

    def choose(self, threshold: float | None) -> None:
        """Show the mask at ``threshold``. None means the automatic one, which follows λ."""
        self.chosen = None if threshold is None else check_threshold(threshold)
        self.enabled = True
        self.session.refresh(live=True)

    def update(self) -> None:
        self.session.companion(Histograms).want("mask", self.chosen is None)
        if self.threshold is None:
            if self.layer is not None:
                self.layer.opacity = 0
            return
        super().update()
        assert self.layer is not None
        for name, value in self._step().items():
            setattr(self.layer, name, value)
        self.layer.opacity = OPACITY

    def close(self) -> None:
        super().close()
        self.session.companion(Histograms).want("mask", False)

    def _scan(self) -> LiveScan:
        """One of its own, since the mask is that of the turned region and the image is not."""
        scan: LiveScan = (
            LiveScan(self.session.volume) if self.layer is None else self.layer.data.scan
        )
        scan.source = self.session.scan.source
        scan.look = self.session.scan.look.within(self.session.sections.turned)
        return scan

    def _style(self) -> dict[str, Any]:
        return {"colormap": _CLEAR_THEN_TINT, "rendering": "iso", **self._step()}

    def _step(self) -> dict[str, Any]:
        threshold, (low, high) = self.threshold or 0.0, self.session.anchor.contrast_limits
        reach = _RELATIVE_REACH * max(float(high - low), abs(threshold))
        middle = threshold - _STEP_BELOW * reach
        return {"contrast_limits": (middle - reach, middle + reach), "iso_threshold": threshold}
