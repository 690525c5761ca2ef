"""What the user has chosen for one volume."""

from __future__ import annotations

from dataclasses import asdict, dataclass, field
from typing import Any

from haartv.geometry.boxes import Box
from haartv.settings import Settings, check_lambda


@dataclass(frozen=True)
class Recipe:
    """λ, the settings, and the region on the spatial axes that they apply to."""

    roi: Box
    lam: float = 0.0
    settings: Settings = field(default_factory=Settings)

    def __post_init__(self) -> None:
        object.__setattr__(self, "lam", check_lambda(self.lam))

    @property
    def keywords(self) -> dict[str, Any]:
        """λ and the settings, as `Volume`'s methods take them."""
        return {"lam": self.lam, **asdict(self.settings.effective)}
