"""Keeps a viewer's scans in sight, the right way up, and with letters for a patient's sides.

This works without the Denoise widget too. `haartv.napari.live.orientation` says why a layer's
``affine`` depends on the view.
"""

from __future__ import annotations

import weakref
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from napari.components.overlays import TextOverlay
from numpy.typing import NDArray

from haartv.napari.control.geometry import bring_into_sight, displayed_axes, is_in_sight
from haartv.napari.internals import connect_before_napari, hide_credentials
from haartv.napari.live.layer import scan_of
from haartv.napari.live.orientation import (
    Orientation,
    letters_towards,
    orientation_in,
    runs_to_the_head,
)
from haartv.napari.mainloop import inform, later, reported

if TYPE_CHECKING:
    from napari.components import ViewerModel
    from napari.layers import Layer

_EDGES = ("top_center", "bottom_center", "middle_left", "middle_right")
_LETTER_COLOUR = "#ffc233"
_HAIR = 1e-6  # of a slice
_TO_THE_HEAD, _TO_THE_BACK = np.eye(3)[:2]  # in a patient's z, y, x


class Bearings:
    def __init__(self, viewer: ViewerModel) -> None:
        self._viewer = weakref.ref(viewer)
        self._camera_before: Any = None  # its orientation, while ours replaces it
        self._switched = False
        self._point_to_keep: tuple[float, ...] | None = None
        dims, layers = viewer.dims.events, viewer.layers.events
        # napari slices in between. It must never meet a layer that it cannot cut.
        for emitter in (dims.ndisplay, dims.order, layers.inserted):
            connect_before_napari(emitter, self._before_slicing)
            emitter.connect(self._after_slicing, position="last")
        connect_before_napari(dims.range, self._reach_last_slice)
        dims.range.connect(self._keep_point, position="last")
        layers.inserted.connect(self._inserted, position="last")
        layers.removed.connect(self._after_slicing, position="last")
        camera = viewer.scene.camera.events
        for emitter in (camera.angles, camera.orientation, camera.center, camera.zoom, dims.point):
            emitter.connect(self._write_letters)
        self._after_slicing()

    @property
    def viewer(self) -> ViewerModel:
        viewer = self._viewer()
        assert viewer is not None  # only the viewer's own events lead here
        return viewer

    def _oriented(self) -> list[tuple[Layer, Orientation]]:
        """From the top of the layer list."""
        pairs = ((o, orientation_in(o.metadata, o.ndim)) for o in reversed(self.viewer.layers))
        return [(layer, orientation) for layer, orientation in pairs if orientation is not None]

    def _before_slicing(self, event: Any) -> None:
        with reported():
            self._switched = self._switch(face_on=True, move_camera=event.type == "ndisplay")

    def _after_slicing(self, event: Any = None) -> None:
        with reported():
            in_3d = self.viewer.dims.ndisplay == 3
            turned = self._switch(face_on=False, move_camera=in_3d)
            if turned and not in_3d:
                self.viewer.fit_to_view()
            if turned or self._switched:
                self._switched, self._point_to_keep = False, self.viewer.dims.point
                later(lambda: setattr(self, "_point_to_keep", None))
            if event is None or event.type not in ("inserted", "removed") or self._patient_changed:
                self._turn_camera()
            self._write_letters()

    def _inserted(self, event: Any) -> None:
        scan = scan_of(event.value)
        if scan is not None and scan.source is None and "haartv" not in event.value.metadata:
            hide_credentials(event.value)
            later(partial(self._introduce, event.value))

    def _introduce(self, layer: Layer) -> None:
        viewer = self._viewer()
        if viewer is None or layer not in viewer.layers:
            return
        if len(viewer.layers) > 1:
            if bring_into_sight(viewer, layer):
                inform(f"The view has moved to “{layer.name}”, which was out of sight.")
        elif self._patient_lies_on_its_side:
            viewer.dims.transpose()

    def _keep_point(self) -> None:
        """A slider that gets shorter moves the point to its own end, so move it back."""
        point, self._point_to_keep = self._point_to_keep, None
        if point is not None and len(point) == self.viewer.dims.ndim:
            self.viewer.dims.point = point

    def _reach_last_slice(self) -> None:
        """napari rounds a slider's length down, so that a rounding error costs the last slice."""
        dims = self.viewer.dims
        longer = [(start, stop + _HAIR * step, step) for start, stop, step in dims.range]
        counts = tuple(int((stop - start) / (step or 1)) + 1 for start, stop, step in longer)
        if counts != dims.nsteps:
            dims.range = longer

    def _switch(self, face_on: bool, move_camera: bool) -> bool:
        """Give the layers that need it their face-on ``affine``, or their true one."""
        viewer, changes = self.viewer, []
        for layer, orientation in self._oriented():
            now = layer.affine.affine_matrix
            wanted = orientation.affine_for(layer.ndim, displayed_axes(viewer, layer))
            its_turn = np.array_equal(wanted, np.eye(len(wanted))) == face_on
            if its_turn and orientation.is_in_charge_of(now) and not np.array_equal(now, wanted):
                changes.append((layer, wanted, wanted @ np.linalg.inv(now)))
        if not changes:
            return False
        top, _, step = changes[0]
        move = np.eye(viewer.dims.ndim)
        own = slice(-min(top.ndim, len(move)), None)
        move[own, own] = step[:-1, :-1][own, own]
        point, centre = np.array(viewer.dims.point), np.array(viewer.dims.point)
        last_three = list(viewer.dims.order[-3:])
        centre[last_three] = viewer.scene.camera.center[-len(last_three) :]
        # The event makes napari slice every layer, so all have to be ready before the first one.
        for layer, wanted, _ in changes:
            with layer.events.affine.blocker():
                layer.affine = wanted
        for layer, _, _ in changes:
            layer.events.affine()
        if len(point) == viewer.dims.ndim:
            viewer.dims.point = tuple(move @ point)
            if move_camera:
                viewer.scene.camera.center = tuple((move @ centre)[last_three])
        return True

    @property
    def _patient_axes(self) -> NDArray[Any] | None:
        """Column k is the direction in the patient of the viewer's axis k."""
        for layer, orientation in self._oriented():
            if orientation.frame is not None and layer.ndim <= self.viewer.dims.ndim:
                affine = layer.affine.affine_matrix
                if not orientation.is_in_charge_of(affine):
                    return None
                spatial = len(orientation.turn)
                to_patient = orientation.true_affine(layer.ndim) @ np.linalg.inv(affine)
                axes = np.zeros((3, self.viewer.dims.ndim))
                axes[-spatial:, -spatial:] = to_patient[:-1, :-1][-spatial:, -spatial:]
                return axes if axes[:, self.viewer.dims.displayed].any(axis=0).all() else None
        return None

    @property
    def _patient_lies_on_its_side(self) -> bool:
        if self._patient_axes is None or self.viewer.dims.ndisplay == 3:
            return False
        return runs_to_the_head(self._in_patient(self._scene_axis(-1)))

    @property
    def _patient_changed(self) -> bool:
        return (self._patient_axes is None) != (self._camera_before is None)

    def _scene_axis(self, index: int) -> NDArray[Any]:
        return np.asarray(np.eye(len(self.viewer.dims.displayed))[index])

    def _in_patient(self, scene_direction: NDArray[Any]) -> NDArray[Any]:
        axes = self._patient_axes
        assert axes is not None
        return np.asarray(axes[:, self.viewer.dims.displayed] @ scene_direction)

    def _turn_camera(self) -> None:
        """Show a patient as a radiologist does: head up, and in 3D from the front, unmirrored."""
        camera, axes = self.viewer.scene.camera, self._patient_axes
        if axes is None:
            if self._camera_before is not None:
                camera.orientation, self._camera_before = self._camera_before, None
            return
        self._camera_before = self._camera_before or camera.orientation
        shown = axes[:, self.viewer.dims.displayed]
        head_up = runs_to_the_head(shown[:, -2])
        # In the order z, y, x a patient's axes are left-handed, and napari's are right-handed.
        mirrored = shown.shape[1] == 3 and (np.linalg.det(shown) > 0) != head_up
        camera.orientation = (
            "away" if mirrored else "towards",
            "up" if head_up else "down",
            "right",
        )
        if shown.shape[1] == 3 and not any(camera.angles):
            camera.set_view_direction(tuple(_TO_THE_BACK @ shown), tuple(_TO_THE_HEAD @ shown))

    def _write_letters(self) -> None:
        overlays = self.viewer.canvas.overlays
        texts = [""] * len(_EDGES)
        # With the patient out of sight, the letters would seem to belong to another scan.
        patients = (layer for layer, orientation in self._oriented() if orientation.frame)
        if self._patient_axes is not None and any(is_in_sight(self.viewer, o) for o in patients):
            up, right = map(self._in_patient, self._screen_directions())
            texts = [letters_towards(direction) for direction in (up, -up, -right, right)]
        for edge, text in zip(_EDGES, texts, strict=True):
            name = f"haartv_{edge}"
            if text and name not in overlays:
                overlays[name] = TextOverlay(position=edge, color=_LETTER_COLOUR, font_size=12)
            if name in overlays:
                overlays[name].text, overlays[name].visible = text, bool(text)

    def _screen_directions(self) -> tuple[NDArray[Any], NDArray[Any]]:
        """Up and right on the screen, along the displayed axes."""
        camera = self.viewer.scene.camera
        if len(self.viewer.dims.displayed) == 3:
            up = np.array(camera.up_direction)
            right = np.cross(camera.view_direction, up)
            return up, right if camera.handedness == "right" else -right
        vertical, horizontal = camera.orientation2d
        return (
            self._scene_axis(0) * (1 if vertical == "up" else -1),
            self._scene_axis(1) * (1 if horizontal == "right" else -1),
        )


_bearings: weakref.WeakKeyDictionary[ViewerModel, Bearings] = weakref.WeakKeyDictionary()


def keep_bearings(viewer: ViewerModel) -> None:
    """Look after ``viewer`` for as long as it lives."""
    if viewer not in _bearings:
        _bearings[viewer] = Bearings(viewer)
