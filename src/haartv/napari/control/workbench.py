"""All the volumes of one viewer, and which of them the controls act on."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from napari.layers import Image, Layer
from psygnal import Signal

from haartv.napari.control.bearings import keep_bearings
from haartv.napari.control.gestures import Gestures
from haartv.napari.control.session import Session
from haartv.napari.live.layer import is_plain_image, scan_for, scan_of
from haartv.napari.live.painter import release
from haartv.napari.mainloop import later, reported

if TYPE_CHECKING:
    from napari.components import ViewerModel


class Workbench:
    """``changed`` fires whenever the controls may have something else to show."""

    changed = Signal()
    view_changed = Signal()
    painted = Signal()  # a live layer has new pixels on the screen

    def __init__(self, viewer: ViewerModel) -> None:
        self.viewer = viewer
        self.current: Session | None = None
        self.sessions: list[Session] = []
        self.closed = False
        self._view_pending = False
        keep_bearings(viewer)
        self.gestures = Gestures(viewer, lambda: self.current)
        self.gestures.changed.connect(self._notify)
        for emitter, receiver in self._connections():
            emitter.connect(receiver)
        self._follow_selection()
        self._fall_back()

    @property
    def choices(self) -> list[Image]:
        """The layers that can be denoised, from the top of the list."""
        return [layer for layer in reversed(self.viewer.layers) if self._anchor_of(layer) is layer]

    def select(self, layer: Layer) -> None:
        """Act on the volume that ``layer`` belongs to, if it belongs to any."""
        anchor = self._anchor_of(layer)
        if anchor is None:
            return
        session = self._owner(anchor) or self._open(anchor)
        if session is not self.current:
            self.gestures.arm(None)
            if self.current is not None:
                self.current.show_original(False)
                self.current.sections.enable(False)
            self.current = session
            # Not now: napari may be half-way through adding the layer.
            later(session.refresh)
            self._notify()

    def close(self) -> None:
        if self.closed:
            return
        self.closed = True
        for emitter, receiver in self._connections():
            emitter.disconnect(receiver)
        self.gestures.close()
        self.current = None
        while self.sessions:
            self.sessions.pop().close()

    def _connections(self) -> list[tuple[Any, Callable[..., None]]]:
        layers, dims = self.viewer.layers, self.viewer.dims.events
        camera, canvas = self.viewer.scene.camera.events, self.viewer.canvas.events
        moves = (
            *(dims.point, dims.order, dims.ndisplay, dims.margin_left, dims.margin_right),
            *(camera.zoom, camera.center, camera.angles, canvas.size),
        )
        return [
            (layers.events.inserted, self._inserted),
            (layers.events.removed, self._removed),
            (layers.events.renamed, self._notify),
            (layers.events.reordered, self._notify),
            (layers.selection.events.active, self._follow_selection),
            *((emitter, self._view_moved) for emitter in moves),
        ]

    def _owner(self, layer: Layer) -> Session | None:
        return next((session for session in self.sessions if layer in session.layers), None)

    def _anchor_of(self, layer: Layer) -> Image | None:
        if owner := self._owner(layer):
            return owner.anchor
        if scan := scan_of(layer):
            source = scan.source and scan.source()
            return source if source is not None and source in self.viewer.layers else layer
        leaving = layer.metadata.get("haartv") == "companion"
        return layer if is_plain_image(layer) and not leaving else None

    def _open(self, anchor: Image) -> Session:
        if scan := scan_of(anchor):
            session = Session(self.viewer, scan, anchor, None)
        else:  # an earlier widget may have left a live layer for it
            live = [
                o for o in self.viewer.layers if o is not anchor and self._anchor_of(o) is anchor
            ]
            scan = (scan_of(live[0]) if live else None) or scan_for(anchor)
            session = Session(self.viewer, scan, live[0] if live else None, anchor)
            if live:  # nobody has watched the source meanwhile
                session.follow_anchor()
        self.sessions.append(session)
        for signal in (session.changed, session.tuning.auto.changed, session.exporter.task.changed):
            signal.connect(self._notify)
        session.view_changed.connect(self.view_changed.emit)
        session.painted.connect(self.painted.emit)
        return session

    def _inserted(self) -> None:
        self._follow_selection()
        self._fall_back()

    def _removed(self, event: Any) -> None:
        release(event.value)
        if session := self._owner(event.value):
            session.forget(event.value)
            if session.closed:
                self.sessions.remove(session)
                if session is self.current:
                    self.current = None
                    self.gestures.arm(None)
        self._notify()
        later(self._fall_back)

    def _follow_selection(self) -> None:
        active = self.viewer.layers.selection.active
        if active in self.viewer.layers and not any(s.rearranging for s in self.sessions):
            with reported():
                self.select(active)

    def _fall_back(self) -> None:
        if self.current is None and not self.closed and self.choices:
            with reported():
                self.select(self.choices[0])
        self._notify()

    def _view_moved(self) -> None:
        """One zoom moves several things, so answer once, when all have moved."""
        if not self._view_pending:
            self._view_pending = True
            later(self._follow_view)

    def _follow_view(self) -> None:
        self._view_pending = False
        for session in self.sessions:
            if session.anchor in self.viewer.layers:  # the view moves as a layer is removed
                session.follow_view()

    def _notify(self) -> None:
        self.changed.emit()
