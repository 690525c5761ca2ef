"""What the denoising flags and a settings file ask for together."""

from __future__ import annotations

from argparse import Namespace
from dataclasses import dataclass, fields

from haartv.cli.messages import remark
from haartv.errors import HaarTVError
from haartv.geometry import boxes
from haartv.geometry.roi import Roi, resolve
from haartv.methods import BEST_METHOD
from haartv.runtime.ahead import ahead
from haartv.settings import Settings, chosen_settings
from haartv.text.settings_file import SavedSettings, read_settings, saved_box
from haartv.volume import Volume


@dataclass(frozen=True)
class Denoising:
    """One or more λ, each a number or ``"auto"``, with their settings and regions."""

    lams: tuple[float | str, ...]
    settings: Settings
    roi: Roi
    noise_roi: Roi
    method_is_open: bool  # the user has chosen neither a method nor Sparsify

    @classmethod
    def of(cls, flags: Namespace, volume: Volume) -> Denoising:
        """A flag that was typed overrules the file, and the file overrules the defaults."""
        saved = SavedSettings() if flags.settings is None else read_settings(flags.settings)
        typed = {name: getattr(flags, name) for name in flags.typed}
        lam = typed.get("lam", saved.lam)
        lams = lam if isinstance(lam, tuple) else (lam,)
        if "noise_roi" in typed and "auto" not in lams:
            raise HaarTVError("--noise-roi is only used by --lam auto. Add that, or leave it out.")

        def region(name: str) -> Roi:
            if name in typed or getattr(saved, name) is None:
                return typed.get(name)
            box = saved_box(getattr(saved, name), volume.grid.spatial_shape, flags.settings)
            return (..., *boxes.slices(box))

        keywords = {field.name: typed.get(field.name) for field in fields(Settings)}
        return cls(
            lams,
            chosen_settings(saved.settings, **keywords),
            region("roi"),
            region("noise_roi") if "auto" in lams else None,
            method_is_open=not typed.keys() & {"method", "sparsify", "settings"},
        )

    def strengths(self, volume: Volume) -> list[float]:
        """The λ as numbers. For ``"auto"``, the user is told what was found."""
        if self.lams == (0,) and self.settings != Settings():
            remark("haartv: λ is 0, so nothing is denoised. Add --lam auto.")
        if "auto" in self.lams:
            ahead.expect("comparing")
        if self.settings.traits.filter_module:
            ahead.expect("denoising", self.settings.method, volume.result_dtype)
        return [self._automatic(volume) if isinstance(lam, str) else lam for lam in self.lams]

    def for_the_widget(self, volume: Volume) -> SavedSettings:
        def spatial(roi: Roi) -> str | None:
            box = resolve(roi, volume.shape).box[-volume.grid.spatial_ndim :]
            return None if roi is None else boxes.describe(box)

        (lam,) = self.lams
        regions = spatial(self.roi), spatial(self.noise_roi)
        return SavedSettings("auto" if isinstance(lam, str) else lam, self.settings, *regions)

    def _automatic(self, volume: Volume) -> float:
        found = volume.suggest(self.roi, self.noise_roi, settings=self.settings)
        if found.verdict == "none":
            remark(
                "Automatic λ: 0, as no noise was found. Nothing is denoised. "
                "If you see noise, choose a --roi inside the part, or give --lam a number."
            )
            return found.lam
        remark(
            f"Automatic λ: {found.lam:g}, for noise with a standard deviation of {found.noise:.4g}."
        )
        if found.verdict == "unsure":
            remark(f"haartv: warning: The automatic λ is unsure. {found.message}")
        if self.method_is_open:
            remark(
                f"The method is {self.settings.method}, as in the paper. "
                f"--method {BEST_METHOD.name} removes more noise."
            )
        return found.lam
