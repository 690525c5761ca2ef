"""The crosshair in the main view: where the sections cut its slice."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from haartv.geometry import boxes
from haartv.geometry.turning import Angles, Matrix
from haartv.napari.control.marks import Drawing, shown_slice, to_scene
from haartv.napari.control.slices import cell_matrix
from haartv.napari.control.wireframe import ray

if TYPE_CHECKING:
    from haartv.napari.control.session import Session

SECTION_COLOURS = ("#6fb1ff", "#6fdc8c", "#ff7b7b")  # of the sections across z, y and x
GAP = 7  # screen pixels that the lines leave free around the cursor


def draw(session: Session, cursor: Matrix, angles: Angles) -> Drawing:
    """In 2D, two sections' lines on the slice. In 3D, the normal of each section."""
    steps, plane = cell_matrix(session.scan.look, angles, 0)[:3, :3], shown_slice(session)
    if plane is not None:
        axis, at = plane
        if abs(cursor[axis] - at) > 0.5:
            return Drawing()
        normals = np.linalg.inv(steps)  # its rows stand on the sections, in voxels
        most_parallel = (np.abs(normals[:, axis]) / np.linalg.norm(normals, axis=1)).argmax()
        lines = {k: np.cross(normals[k], np.eye(3)[axis]) for k in range(3) if k != most_parallel}
    elif session.viewer.dims.ndisplay == 3:
        lines = dict(enumerate(steps.T))
    else:
        return Drawing()
    scan = boxes.whole(session.volume.grid.spatial_shape)
    to_pixels = to_scene(session)[:, :3] * session.viewer.scene.camera.zoom
    found = []
    for section, direction in lines.items():
        if pixels := np.linalg.norm(to_pixels @ direction):
            for way in (direction / pixels, -direction / pixels):
                found.append((SECTION_COLOURS[section], ray(cursor + GAP * way, way, scan)))
    return Drawing(found)
