"""Measured values as text."""

import pytest

from haartv.geometry.grid import Grid
from haartv.text import measures


@pytest.mark.parametrize(
    ("fraction", "text"),
    [(0, "0 %"), (0.3721, "37.2 %"), (0.99968, "99.968 %"), (2e-5, "0.0020 %"), (1, "100 %")],
)
def test_a_small_rest_keeps_its_digits(fraction, text):
    assert measures.percent(fraction) == text


def test_the_mean_is_as_precise_as_the_deviation():
    assert measures.mean_and_deviation(1e6 + 0.26, 1.234) == "mean 1000000.26, deviation 1.23"
    assert measures.mean_and_deviation(-31234.5, 4567.8) == "mean -31234, deviation 4568"


@pytest.mark.parametrize(
    ("grid", "text"),
    [
        (Grid((9, 9, 9), "u1", spacing=(2, 5, 5), unit="um"), "61,700 µm³"),
        (Grid((9, 9, 9), "u1", spacing=100, unit="um"), "1.23 mm³"),
        (Grid((9, 9), "u1", spacing=500, unit="nm"), "308 µm²"),
        (Grid((9, 9), "u1", spacing=0.1, unit="mm"), "12.3 mm²"),
        (Grid((9, 9, 9), "u1", spacing=(None, 1, 1), unit="mm"), "1,230 voxels"),
    ],
)
def test_a_size_has_a_unit_only_if_the_voxel_size_is_known(grid, text):
    assert measures.size_of_voxels(1234, grid) == text
