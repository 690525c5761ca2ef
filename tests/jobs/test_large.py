import math

import numpy as np
import pytest
import reference

import haartv
from haartv.geometry.grid import Grid


class Planes:
    """A source that decodes whole planes, as compressed slices do, and notes each request."""

    files = ()

    def __init__(self, image):
        self.image, self.grid = image, Grid(image.shape, image.dtype)
        self.grain, self.boxes = (1, *image.shape[1:]), []

    def read(self, box):
        self.boxes.append(box)
        return self.image[tuple(slice(*span) for span in box)].copy()


class MostlyEmpty:
    shape, dtype, ndim = (1100, 2000, 2000), np.dtype("u1"), 3
    corner = reference.scan((20, 30, 40), "u1")

    def __getitem__(self, index):
        block = np.zeros([span.stop - span.start for span in index], self.dtype)
        if tuple(span.stop for span in index) == self.shape:
            block[-20:, -30:, -40:] = self.corner
        return block


@pytest.mark.parametrize("memory", [10**6, 2 * 10**9])
def test_wide_slices_are_each_decoded_once_within_the_budget(tmp_path, memory):
    source = Planes(reference.scan((260, 260, 270), "u1"))
    volume = haartv.compress(source, tmp_path / "s", memory=memory)
    assert sorted(z for box in source.boxes for z in range(*box[0])) == list(range(260))
    assert all(math.prod(b - a for a, b in box) <= memory for box in source.boxes)
    np.testing.assert_array_equal(volume.read(), source.image)


def test_more_than_two_to_the_32_voxels(tmp_path):
    source = MostlyEmpty()
    volume = haartv.compress(source, tmp_path / "s", memory="400MB")
    assert math.prod(volume.shape) > 2**32
    np.testing.assert_array_equal(volume.read(np.s_[-20:, -30:, -40:]), source.corner)
    assert not volume.read(np.s_[-21]).any()
    assert volume.read(level=5)[-1, -1, -1] == pytest.approx(volume.read(np.s_[-1, -1, -1], 4), 0.1)
