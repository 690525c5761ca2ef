"""Three linked sections through a cursor, which may be turned, and the coefficients around it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from psygnal import Signal

from haartv.analysis.turned_box import TurnedBox
from haartv.geometry import boxes, turning
from haartv.geometry.turning import NO_TURN, Angles, Matrix
from haartv.napari.background import Lane, Progress, rest
from haartv.napari.control import crosshair
from haartv.napari.control.geometry import displayed_axes, nearest_voxel, to_world, visible_box
from haartv.napari.control.marks import Drawing, Marks
from haartv.napari.control.mosaic import mosaic
from haartv.napari.control.section_view import SectionView
from haartv.napari.control.slices import Slice, SliceRequest, compute_slice
from haartv.napari.control.wireframe import edges, in_3d, moved
from haartv.napari.live.pictures import Pixels

if TYPE_CHECKING:
    from haartv.napari.control.session import Session

Requests = list[SliceRequest | None]

_ANGLE_DIGITS = 2  # as the form shows them, so that typing them again gives the same frame
_MARGIN = 1.06  # around a scan that is fitted to the views
_LEAST_ZOOM, _LARGEST_VOXEL = 0.25, 64  # the latter in screen pixels
_REST_SECONDS = 0.15  # without a change, after which the slow method replaces its stand-in


class Sections(Marks):
    """The pictures go to a widget of their own; the main view gets the crosshair.

    The three views share the cursor, the voxel at their centres and their scale. They are
    numbered by the axis that they cut across, so 0 is the xy section.
    """

    rendered = Signal()  # the views have something new to draw

    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self.planes = self.coefficients = self.fills_window = False
        self.slices: list[Slice | None] = [None] * 3
        self.survivors: tuple[Pixels, float] | None = None
        self.sizes = [(200, 200)] * 3  # of the views, in screen pixels
        self.zoom = 1.0  # at 1, the whole scan fits
        self._position = self._centre = np.zeros(3)
        self._angles: Angles = NO_TURN
        self._lead: tuple[int, ...] = ()
        self._turning: tuple[int, Angles, float] | None = None  # the view, the start and the spin
        self._camera: Any = None
        self._asked: Any = None
        self._counted: Any = None  # what `survivors` was made for
        self._finishing = Lane()

    @property
    def angles(self) -> Angles:
        """As ``rotate=`` takes them. They are kept while the sections are closed."""
        return self._angles if len(self.normals) == 3 else (self._angles[0], 0.0, 0.0)

    @property
    def turned(self) -> TurnedBox | None:
        """The region, if it is turned."""
        session, angles = self.session, self.angles
        return TurnedBox(session.volume.grid, session.recipe.roi, angles) if any(angles) else None

    @property
    def cursor(self) -> tuple[int, ...]:
        """The voxel nearest to the crosshair, on all the axes."""
        spatial = np.floor(self._position + 0.5)[-self.session.volume.grid.spatial_ndim :]
        return (*self._lead, *map(int, spatial))

    def view(self, normal: int) -> SectionView:
        turned, _, spin = self._turning or (None, NO_TURN, 0.0)
        return SectionView(
            *(self.session.scan.look, self.angles, normal, self._position, self._centre),
            *(self.sizes[normal], self._fitting_pixel / self.zoom, spin * (turned == normal)),
        )

    def choose(self, planes: bool, coefficients: bool) -> None:
        self.planes, self.coefficients = planes, coefficients
        self.fills_window &= planes
        self.enabled = planes or coefficients
        if not self.enabled:
            self.close()
        self.session.refresh()

    def fill_window(self, fills: bool) -> None:
        self.fills_window = fills
        self.choose(self.planes or fills, self.coefficients)

    def uncover(self) -> None:
        """Go back into the dock, because something is to be seen or done in the main view."""
        if self.fills_window:
            self.fills_window = False
            self.session.changed.emit()

    def resize(self, normal: int, height: int, width: int) -> None:
        self.sizes[normal] = (max(height, 1), max(width, 1))
        if self.enabled and self._camera is not None:
            self._ask()

    def move_cursor(self, position: dict[int, int]) -> None:
        """Move the cursor to a voxel on some of the volume's axes."""
        voxel = [position.get(axis, at) for axis, at in enumerate(self.cursor)]
        self._put_cursor(np.array((0, *voxel[len(self._lead) :])[-3:], np.float64))

    def voxel_near(self, normal: int, point: Matrix) -> Matrix:
        """Where in the scan the centre of the cell lies that a view draws at ``point``."""
        view = self.view(normal)
        return self._within_scan(moved(view.to_voxel, np.floor(view.place_at(point) + 0.5)))

    def point_at(self, normal: int, point: Matrix) -> None:
        self._put_cursor(self.voxel_near(normal, point))

    def step(self, normal: int, count: int) -> None:
        """Move one section by ``count`` of its planes."""
        view = self.view(normal)
        self._put_cursor(self._position + count * view.to_voxel[:3, normal])

    def pan(self, normal: int, start: Matrix, end: Matrix) -> None:
        view = self.view(normal)
        self._centre = self._within_scan(self._centre + view.voxel_at(start) - view.voxel_at(end))
        self._ask()

    def zoom_at(self, normal: int, point: Matrix, factor: float) -> None:
        """Zoom all views about the voxel that this one draws at ``point``."""
        fixed = self.view(normal).voxel_at(point)
        most = self._fitting_pixel * _LARGEST_VOXEL / min(self.session.volume.grid.scale)
        before, self.zoom = self.zoom, max(min(self.zoom * factor, most), _LEAST_ZOOM)
        self._centre = fixed + (self._centre - fixed) * before / self.zoom
        self._ask()

    def fit(self) -> None:
        self.zoom, self._centre = 1.0, (np.array(self.session.volume.grid.padded_shape) - 1) / 2
        self._ask()

    def turn_to(self, angles: Sequence[float]) -> None:
        z, y, x = turning.check_angles(angles, self.session.volume.grid.spatial_ndim)
        z, y, x = (round(angle, _ANGLE_DIGITS) + 0.0 for angle in (z, y, x))
        self._angles = z, y, x
        self.session.refresh()

    def turn_crosshair(self, normal: int, clockwise: float) -> None:
        """Turn a view's crosshair, in degrees from where the drag began. Its picture stays."""
        start = self._turning[1] if self._turning else self.angles
        self._turning = normal, start, clockwise
        # A positive angle moves across towards down, except about y, where it moves z towards x.
        sign = self.view(normal).flips.prod() * (-1 if normal == 1 else 1)
        turn = turning.rotation(start) @ turning.turn_about(normal, sign * clockwise)
        self.turn_to(turning.angles_of(turn))

    def end_turn(self) -> None:
        """Set the view whose crosshair was dragged upright again."""
        self._turning = None
        self._ask()

    def draw(self) -> Drawing:
        return crosshair.draw(self.session, self._position, self.angles)

    def update(self) -> None:
        self.follow_view()

    def follow_view(self) -> None:
        self._track_viewer()
        super().follow_view()
        self._ask()

    def close(self) -> None:
        self.planes = self.coefficients = self.fills_window = False
        self.slices, self.survivors = [None] * 3, None
        self._asked = self._counted = self._camera = self._turning = None
        self._finishing.cancel()
        super().close()

    def join(self) -> None:
        super().join()
        self._finishing.close()

    @property
    def _fitting_pixel(self) -> float:
        """The length of a screen pixel at which the upright scan fits each of the views."""
        grid = self.session.volume.grid
        corners = moved(grid.affine, edges(boxes.whole(grid.spatial_shape))).reshape(-1, 3)
        lengths = np.ptp(corners @ turning.square_axes(grid), axis=0)
        needs = (np.delete(lengths, normal) / self.sizes[normal] for normal in self.normals)
        return _MARGIN * float(np.max([*needs]))

    @property
    def normals(self) -> range:
        """The sections that the scan has: an image has only the first."""
        return range(3 if self.session.volume.grid.spatial_ndim == 3 else 1)

    def _within_scan(self, voxel: Matrix) -> Matrix:
        return voxel.clip(0, np.subtract(self.session.volume.grid.padded_shape, 1))

    def _put_cursor(self, voxel: Matrix) -> None:
        """Move the cursor, and the viewer's sliders with it."""
        viewer, anchor = self.session.viewer, self.session.anchor
        self._position = self._within_scan(voxel)
        world = to_world(viewer, anchor, self.cursor)
        viewer.dims.set_point(range(viewer.dims.ndim - anchor.ndim, viewer.dims.ndim), list(world))
        self.follow_view()

    def _track_viewer(self) -> None:
        """Keep the cursor on the viewer's slice, and let the sections follow its pan and zoom."""
        viewer, anchor, grid = self.session.viewer, self.session.anchor, self.session.volume.grid
        shown, here = (
            displayed_axes(viewer, anchor),
            nearest_voxel(viewer, anchor, viewer.dims.point),
        )
        self._lead, is_new = here[: len(grid.leading_shape)], self._camera is None
        position, whole = self._within_scan(self._position), in_3d(boxes.whole(grid.spatial_shape))
        in_view = [axis + 3 - anchor.ndim for axis in shown if axis >= len(self._lead)]
        for axis in range(-grid.spatial_ndim, 0):
            if axis + 3 not in in_view and self.cursor[axis] != here[axis]:
                position[axis] = here[axis]
        is_flat = viewer.dims.ndisplay == 2
        camera = (viewer.scene.camera.zoom, viewer.scene.camera.center) if is_flat else ()
        if is_new or (camera != self._camera and not self.fills_window):
            seen = in_3d(visible_box(viewer, anchor)[len(self._lead) :]) if is_flat else whole
            shares = [(seen[axis][1] - seen[axis][0]) / whole[axis][1] for axis in in_view]
            self.zoom = 1 / max(shares, default=1)
            middle = (np.array(grid.padded_shape) - 1) / 2
            self._centre = position + (middle - position) / self.zoom
            for axis in in_view:
                start, stop = seen[axis]
                self._centre[axis] = (start + stop - 1) / 2
                if is_new or not start <= position[axis] + 0.5 < stop:
                    position[axis] = (start + stop) // 2
        self._position, self._camera = position, camera

    def _ask(self) -> None:
        """Draw what there is at once, and ask for the pictures that the views now need."""
        self.rendered.emit()
        requests: Requests = [None] * 3
        for normal in self.normals if self.planes else ():
            requests[normal] = self.view(normal).request(self._lead)
        coefficients: Any = self._mosaic_request() if self.coefficients else None
        if self._asked == (requests, coefficients):
            return
        asked = self._asked = requests, coefficients
        self._finishing.cancel()
        quick = [self._quick(request) for request in requests]

        def work(check: Progress) -> Any:
            is_due = coefficients is not None and coefficients != self._counted
            return self._compute(quick, check), mosaic(*coefficients) if is_due else None

        def show(result: Any) -> None:
            if result[1] is not None:
                self.survivors, self._counted = result[1], coefficients
            self._display(result[0])
            if asked is self._asked and quick != requests:
                self._finishing.submit(lambda check: self._finish(requests, check), self._display)

        self._lane.submit(work, show)

    def _quick(self, request: SliceRequest | None) -> SliceRequest | None:
        """The request with the method's stand-in, unless its final picture is at hand."""
        if request is None or request.look.draft is None or self._held(request):
            return request
        return replace(request, look=request.look.draft)

    def _held(self, request: SliceRequest) -> Slice | None:
        held = self.slices[request.normal]
        return held if held is not None and held.request == request else None

    def _compute(self, requests: Requests, check: Progress) -> list[Slice | None]:
        return [
            None if request is None else self._held(request) or compute_slice(request, check)
            for request in requests
        ]

    def _finish(self, requests: Requests, check: Progress) -> list[Slice | None]:
        rest(_REST_SECONDS, check)
        return self._compute(requests, check)

    def _display(self, slices: list[Slice | None]) -> None:
        self.slices = slices
        self.rendered.emit()

    def _mosaic_request(self) -> tuple[Any, ...]:
        session = self.session
        last = session.volume.ndim - 1
        pairs = [(last - 1, last), (last - 2, last), (last - 2, last - 1)][: len(self.normals)]
        facing = tuple(sorted(displayed_axes(session.viewer, session.anchor)))
        window = boxes.whole([max(1, round(n / max(self.zoom, 1))) for n in session.volume.shape])
        return session.scan.look, window, self.cursor, facing if facing in pairs else pairs[0]
