"""A plane that cuts away the part of a volume that faces the camera."""

from __future__ import annotations

import itertools
from typing import TYPE_CHECKING

import numpy as np
from napari.layers import Image
from napari.layers.utils.plane import ClippingPlane

from haartv.napari.control.companion import Companion
from haartv.napari.control.sight import Floats, HalfSpace, scene_matrix
from haartv.napari.control.slices import cell_matrix

if TYPE_CHECKING:
    from haartv.napari.control.session import Session

FACING = "view"
DIRECTIONS = ("z", "y", "x", FACING)
_SOLID_ATTENUATION = 0.5  # with less, what lies behind the cut shines through its face


class Cutaway(Companion):
    """It has no layer of its own, but gives a clipping plane to the session's volumes."""

    role = "cut"
    on_top = True  # so that it is updated after the overlays, which may have new layers
    direction = "z"
    fraction = 0.5  # how much of the volume's extent is cut away
    _normal: Floats = np.array([1.0, 0, 0])  # in voxels; it points to the side that stays

    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self._planes: list[tuple[Image, ClippingPlane]] = []
        self._attenuations: dict[Image, float] = {}  # as they were before the cut

    def enable(self, on: bool = True) -> None:
        if on and not self.enabled:
            self.session.detail.enter_3d()
            if (scene := self._scene) is not None:
                steps = scene[:, :3] @ self._frame
                steps /= np.linalg.norm(steps, axis=0)
                towards = np.abs(self.session.viewer.scene.camera.view_direction @ steps)
                self._aim(DIRECTIONS[towards.argmax()], scene)
            for layer in (self.session.source, self.session.image):
                if layer is not None and layer.attenuation < _SOLID_ATTENUATION:
                    self._attenuations[layer] = layer.attenuation
                    layer.attenuation = _SOLID_ATTENUATION
        super().enable(on)

    def turn(self, direction: str) -> None:
        """Cut across an axis of the sections, or across the line of sight."""
        if (scene := self._scene) is not None:
            self._aim(direction, scene)
        self.session.refresh()

    def move(self, fraction: float) -> None:
        self.fraction = min(max(fraction, 0.0), 1.0)
        self.session.refresh()

    def flip(self) -> None:
        """Keep the other side of the same plane."""
        self._normal = -self._normal
        self.move(1 - self.fraction)

    @property
    def kept(self) -> HalfSpace | None:
        if not self.enabled:
            return None
        low, high = self._extent
        return HalfSpace(tuple(self._normal.tolist()), low + self.fraction * (high - low))

    def update(self) -> None:
        scene, kept = self._scene, self.kept
        if scene is None or kept is None:
            self._clip([], {})
            return
        normal = np.array(kept.normal)
        plane = {
            "position": tuple(scene @ (*(normal * kept.offset), 1)),
            "normal": tuple(normal @ np.linalg.inv(scene[:, :3])),
        }
        self._clip([layer for layer in self.session.layers if isinstance(layer, Image)], plane)

    def follow_view(self) -> None:
        self.update()

    def close(self) -> None:
        self._clip([], {})
        while self._attenuations:
            layer, before = self._attenuations.popitem()
            if layer.attenuation == _SOLID_ATTENUATION:
                layer.attenuation = before
        super().close()

    @property
    def _scene(self) -> Floats | None:
        return scene_matrix(self.session)

    @property
    def _frame(self) -> Floats:
        """The axes of the sections as columns, in voxels."""
        return cell_matrix(self.session.scan.look, self.session.sections.angles, 0)[:3, :3]

    @property
    def _extent(self) -> tuple[float, float]:
        """Where the volume begins and ends along the normal."""
        shape = self.session.volume.grid.spatial_shape
        corners = np.array(list(itertools.product(*((-0.5, n - 0.5) for n in shape))))
        along = corners @ self._normal
        return float(along.min()), float(along.max())

    def _aim(self, direction: str, scene: Floats) -> None:
        """Put the plane through the camera's centre, and open the side that faces the camera."""
        camera = self.session.viewer.scene.camera
        normal = camera.view_direction @ scene[:, :3]
        if direction != FACING:
            axis = DIRECTIONS.index(direction)
            forward = np.linalg.solve(scene[:, :3] @ self._frame, camera.view_direction)
            normal = np.copysign(1, forward[axis]) * np.linalg.inv(self._frame)[axis]
        self.direction, self._normal = direction, normal / np.linalg.norm(normal)
        centre = np.linalg.solve(scene[:, :3], camera.center - scene[:, 3])
        low, high = self._extent
        fraction = float(centre @ self._normal - low) / (high - low)
        self.fraction = fraction if 0.05 < fraction < 0.95 else 0.5  # or nothing would show

    def _clip(self, layers: list[Image], plane: dict[str, tuple[float, ...]]) -> None:
        """Give ``plane`` to ``layers`` and to no others. The user's own planes stay."""
        previous, self._planes = self._planes, []
        for layer, own in previous:
            planes = layer.experimental_clipping_planes
            at = next((at for at, other in enumerate(planes) if other is own), None)
            if at is not None and layer in layers:
                own.update(plane)
                self._planes.append((layer, own))
            elif at is not None:
                del planes[at]
        for layer in layers:
            if all(layer is not clipped for clipped, _ in self._planes):
                layer.experimental_clipping_planes.append(own := ClippingPlane(**plane))
                self._planes.append((layer, own))
