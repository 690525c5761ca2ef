"""The region in 3D, at the finest level that fits a budget, inside the dimmed overview."""

from __future__ import annotations

from typing import Any, NamedTuple

from napari.layers import Image

from haartv.geometry import boxes
from haartv.geometry.boxes import Box
from haartv.napari.control.companion import Companion
from haartv.napari.control.geometry import nearest_voxel, place
from haartv.napari.control.overlays import EDGE_COLOURS
from haartv.napari.live.levels import LONGEST_3D_AXIS
from haartv.napari.live.painter import Tile
from haartv.napari.live.pictures import Picture, Pixels, render
from haartv.napari.live.scan import Look

_OVERVIEW_OPACITY = 0.3
_OBLIQUE = (0, 25, -25)  # camera angles


class _SliceView(NamedTuple):
    point: tuple[float, ...]
    order: tuple[int, ...]
    centre: Any
    zoom: float


class Detail(Companion):
    role = "detail"
    layer: Image | None
    budget = 128_000_000  # bytes
    picture = Picture.VOXELS
    _asked: tuple[Look, Tile] | None = None
    _shown: tuple[Look, Tile] | None = None
    _dimmed: tuple[Image, float] | None = None
    _came_from: _SliceView | None = None

    def enable(self, on: bool = True) -> None:
        dims, camera = self.session.viewer.dims, self.session.viewer.scene.camera
        back = self._came_from if self.enabled and not on and dims.ndisplay == 3 else None
        if on and not self.enabled:
            here = _SliceView(dims.point, dims.order, camera.center, camera.zoom)
            self._came_from = here if dims.ndisplay == 2 else None
            dims.ndisplay = 3
        elif back:
            dims.ndisplay = 2
        super().enable(on)
        if back and back.order == dims.order:  # napari would show the slice at the camera's centre
            dims.point, camera.center, camera.zoom = back.point, back.centre, back.zoom

    def choose(self, picture: Picture, budget: int) -> None:
        self.picture, self.budget = picture, budget
        self.session.refresh()

    @property
    def tile(self) -> Tile:
        """The region at the current time point and channel, at the level that fits."""
        session = self.session
        volume, roi = session.volume, session.recipe.roi
        here = nearest_voxel(session.viewer, session.anchor, session.viewer.dims.point)
        box: Box = tuple((at, at + 1) for at in here[: -len(roi)]) + roi
        level = self._finest_level
        while True:
            cells = volume.level_box(box, level)
            nbytes = boxes.size_of(cells) * volume.result_dtype.itemsize
            if nbytes <= self.budget and max(boxes.shape_of(cells)) <= LONGEST_3D_AXIS:
                return Tile(self.picture, level, cells)
            level += 1

    @property
    def status(self) -> str:
        if self._asked not in (None, self._shown):
            return "Computing…"
        level = self.tile.level
        return (
            f"Binned {2**level}× to fit." if level > self._finest_level else "At full resolution."
        )

    @property
    def _finest_level(self) -> int:
        return 1 if self.picture is Picture.GRADIENT else 0

    def update(self) -> None:
        if self.layer is not None and self._shown is not None:
            _, tile = self._shown
            place(self.layer, self._placement(tile))
            self._restyle(self.layer, tile.picture)
        self.follow_view()

    def follow_view(self) -> None:
        in_3d = self.session.viewer.dims.ndisplay == 3
        self._dim_overview(in_3d and self.layer is not None)
        if self.layer is not None and self.layer.visible and not in_3d:
            self.layer.visible = False
        look, tile = self.session.scan.look, self.tile
        if not in_3d:
            self._asked = None
            self._lane.cancel()
        elif self._asked != (look, tile):
            self._asked = (look, tile)
            self._lane.submit(
                lambda check: render(tile.picture, look, tile.level, tile.cells, check),
                lambda pixels: self._show(look, tile, pixels),
            )

    def close(self) -> None:
        self._asked = self._shown = None
        self._dim_overview(False)
        super().close()

    def _show(self, look: Look, tile: Tile, pixels: Pixels) -> None:
        self._shown = (look, tile)
        if self.layer is None:
            layer = Image(pixels, rgb=False, contrast_limits=(0, 1), **self._placement(tile))
            layer.blending, layer.rendering = "translucent_no_depth", "attenuated_mip"
            self._restyle(layer, tile.picture)
            self._add(layer)
            self._frame(layer)
        else:
            self.layer.data = pixels
            self.layer.visible = True
        self.update()
        self.session.changed.emit()

    def _frame(self, layer: Image) -> None:
        """Seen face on, at the zoom of a slice, the region would pass for one."""
        viewer = self.session.viewer
        if not any(viewer.scene.camera.angles):
            viewer.scene.camera.angles = _OBLIQUE
        viewer.fit_to_view(layers=[layer], margin=0.25)

    def _placement(self, tile: Tile) -> dict[str, Any]:
        return self.session.placement_of(tile.cells, tile.level)

    def _restyle(self, layer: Image, picture: Picture) -> None:
        anchor = self.session.anchor
        style = {name: getattr(anchor, name) for name in ("colormap", "contrast_limits", "gamma")}
        if picture is Picture.GRADIENT:
            style = {"colormap": EDGE_COLOURS, **self.session.gradient.contrast}
        if layer.metadata.get("style") != style:  # leave the user's own changes alone
            layer.metadata["style"] = style
            layer.contrast_limits_range = style["contrast_limits"]
            for name, value in style.items():
                setattr(layer, name, value)

    def _dim_overview(self, dim: bool) -> None:
        if dim and self._dimmed is None:
            overview = self.session.anchor
            self._dimmed = (overview, overview.opacity)
            overview.opacity = _OVERVIEW_OPACITY
        elif not dim and self._dimmed is not None:
            (overview, opacity), self._dimmed = self._dimmed, None
            overview.opacity = opacity
