"""The preview of a lossy ratio, against the store that the ratio really gives."""

import numpy as np
import pytest

import haartv
from haartv import phantom
from haartv.analysis import census
from haartv.analysis.trial import TrialSample
from haartv.volume import reader_of


def trial_of(voxels, ratio):
    def quiet(done, total):
        pass

    return TrialSample.of(reader_of(haartv.wrap(voxels)), quiet).compressed(ratio, quiet)


def assert_is_a_patch_of(patch, plane):
    windows = np.lib.stride_tricks.sliding_window_view(plane, patch.shape)
    corners = np.argwhere(windows[..., 0, 0] == patch[0, 0])
    assert any(np.array_equal(windows[tuple(corner)], patch) for corner in corners)


@pytest.mark.parametrize("sampled", [False, True])
def test_the_error_is_close_to_that_of_the_store(tmp_path, monkeypatch, sampled):
    if sampled:
        monkeypatch.setattr(census, "WHOLE_VOXELS", 1000)
        monkeypatch.setattr(census, "_SAMPLE_VOXELS", 2**20)
    voxels = phantom.piston((70, 170, 200))
    trial = trial_of(voxels, 12)
    errors = haartv.compress(voxels, tmp_path / "a.haartv", ratio=12).read() - voxels
    assert trial.sampled == sampled
    assert trial.rms_error == pytest.approx(
        np.sqrt(np.mean(errors**2)), rel=0.15 if sampled else 1e-3
    )
    assert trial.original.shape == trial.result.shape == (128, 128)
    assert_is_a_patch_of(trial.original, voxels[35])
    assert np.std(trial.result - trial.original) == pytest.approx(trial.rms_error, rel=0.3)


@pytest.mark.parametrize("shape", [(90, 150), (2, 5, 40, 50)])
def test_images_and_time_series_with_missing_voxels(shape):
    voxels = np.random.default_rng(0).normal(100, 9, shape).astype("f4")
    voxels[..., :10, :] = np.nan
    trial = trial_of(voxels, 8)
    assert np.isnan(trial.result[:10]).all() and np.isfinite(trial.result[10:]).all()
    assert 0 < trial.rms_error < trial.largest_error < 9
