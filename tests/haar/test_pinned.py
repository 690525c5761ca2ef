"""What the released methods compute, so that no later change can move a voxel unnoticed."""

from pathlib import Path

import numpy as np
import pytest

import haartv

PINNED = Path(__file__).with_name("pinned.npz")


@pytest.mark.parametrize("method", ["vector", "soft", "smooth"])
@pytest.mark.parametrize("name", ["volume", "image"])
def test_a_method_computes_what_the_first_release_computed(name, method):
    with np.load(PINNED) as pinned:
        noisy, expected = pinned[name], pinned[f"{name}_{method}"]
    assert np.abs(expected - noisy).mean() > 10
    # Processors differ in the last bit of a fused multiplication and addition.
    np.testing.assert_allclose(haartv.denoise(noisy, 150, method=method), expected, rtol=2e-6)
