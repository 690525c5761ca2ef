import pytest

from haartv.formats.record import recorded_grid

# As the first release wrote it: no version, no direction, no frame.
FIRST_RELEASE = (
    '{"source": null, "roi": "0:2,0:3,0:4", "level": 0, "quantity": "voxels", "lam": 0.0, '
    '"scaling": null, "axes": "zyx", "shape": [2, 3, 4], "spacing": [null, 0.5, 0.5], '
    '"unit": "um", "origin": [1.0, 2.0, 3.0]}'
)


def test_a_record_of_the_first_release_gives_its_geometry():
    grid = recorded_grid(FIRST_RELEASE, (2, 3, 4))
    assert (grid.spacing, grid.unit, grid.origin) == ((None, 0.5, 0.5), "um", (1, 2, 3))
    assert (grid.direction, grid.frame) == (None, None)


def test_the_record_of_a_file_that_was_cropped_since_is_ignored():
    assert recorded_grid(FIRST_RELEASE, (2, 3, 3)) is None


@pytest.mark.parametrize("text", ["", "null", "[1]", "{}", FIRST_RELEASE.replace("um", "ell")])
def test_other_text_is_no_record(text):
    assert recorded_grid(text, (2, 3, 4)) is None
