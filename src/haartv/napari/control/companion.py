"""A layer that accompanies a volume for as long as the user wants it."""

from __future__ import annotations

from typing import TYPE_CHECKING, ClassVar

from haartv.napari.background import Lane
from haartv.napari.live.painter import release

if TYPE_CHECKING:
    from napari.layers import Layer

    from haartv.napari.control.session import Session


class Companion:
    """Subclasses make the layer, and keep it up to date in `update` and `follow_view`."""

    role: ClassVar[str]  # ends the layer's name
    on_top: ClassVar[bool] = False  # for lines and marks, which no overlay may cover
    needs_main_view: ClassVar[bool] = True  # False if the sections show it too

    def __init__(self, session: Session) -> None:
        self.session = session
        self.layer: Layer | None = None
        self.enabled = False
        self._lane = Lane()

    @property
    def active(self) -> bool:
        """Whether `update` and `follow_view` are to be called."""
        return self.enabled

    def enable(self, on: bool = True) -> None:
        if on != self.enabled:
            self.enabled = on
            if not on:
                self.close()
            elif self.needs_main_view:
                self.session.sections.uncover()
            self.session.refresh(live=on)

    def update(self) -> None:
        """Called, while active, after a change to the look or to the volume's transform."""
        raise NotImplementedError

    def follow_view(self) -> None:
        """Called, while active, after a pan, a zoom or a change of slice or axes."""

    def close(self) -> None:
        self.enabled = False
        self._lane.cancel()
        layer, self.layer = self.layer, None
        if layer is not None:
            release(layer)
            self.session.take_away(layer)

    def join(self) -> None:
        self._lane.close()

    def _add(self, layer: Layer) -> None:
        """Make it hidden, or napari cuts a slice from it at once, and fails if it is oblique."""
        layer.name = f"{self.session.name} {self.role}"
        layer.metadata["haartv"] = "companion"
        self.layer = layer
        self.session.stack(layer)
        layer.visible = True
