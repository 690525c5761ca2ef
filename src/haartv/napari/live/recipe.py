"""What the user has chosen for one volume, and its JSON file."""

from __future__ import annotations

import json
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from haartv.errors import HaarTVError
from haartv.geometry import boxes
from haartv.geometry.boxes import Box, Shape
from haartv.geometry.roi import parse_roi, resolve
from haartv.settings import Settings, check_lambda

_FORMAT = "haartv-settings"
_LARGEST_FILE = 65536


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
        return {"lam": self.lam, **asdict(self.settings)}

    def save(self, path: Path, spatial_shape: Shape | None = None) -> None:
        """A region that is all of ``spatial_shape`` is left out, and so fits any volume."""
        record = {"format": _FORMAT, "roi": boxes.describe(self.roi), **self.keywords}
        if spatial_shape and self.roi == boxes.whole(spatial_shape):
            del record["roi"]
        path.write_text(json.dumps(record, indent=2) + "\n", encoding="utf-8")

    @classmethod
    def load(cls, path: Path, spatial_shape: Shape) -> Recipe:
        with path.open("rb") as file:
            content = file.read(_LARGEST_FILE)
        try:
            record = json.loads(content)
        except (ValueError, RecursionError):
            record = None
        if not isinstance(record, dict) or record.pop("format", None) != _FORMAT:
            raise HaarTVError(f"{path} holds no settings. Choose a file made by 'Save settings'.")
        text = str(record.pop("roi", boxes.describe(boxes.whole(spatial_shape))))
        roi = resolve(text, spatial_shape).box
        if parse_roi(text) != boxes.slices(roi):  # as in NumPy, it has been cut to fit
            raise HaarTVError(
                f"The region {text} in {path} does not fit this volume, of shape {spatial_shape}. "
                'Correct its "roi" line, or remove it.'
            )
        return cls(roi, record.pop("lam", 0.0), Settings.of(record))
