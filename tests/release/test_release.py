"""A program that was written for release 0.1 gets today what it got then."""

import dataclasses
import pickle
from pathlib import Path

import numpy as np
import pytest
from release import program_0_1

import haartv

FOLDER = Path(__file__).parent


def assert_still_holds(old, new, where):
    """A dictionary may have gained keys, and a number may differ by its rounding."""
    if dataclasses.is_dataclass(old):
        assert type(new) is type(old), where
        old, new = dataclasses.asdict(old), dataclasses.asdict(new)
    if isinstance(old, dict):
        for key, value in old.items():
            assert_still_holds(value, new[key], f"{where}.{key}")
    elif isinstance(old, list | tuple):
        assert type(new) is type(old), where
        for pair in zip(old, new, strict=True):
            assert_still_holds(*pair, where)
    elif isinstance(old, np.ndarray | float):
        rounding = 1e-5 * np.abs(old).max()
        np.testing.assert_allclose(new, old, 0, rounding, err_msg=where, strict=True)
    else:
        assert new == old, where


def test_an_old_program_gets_its_old_results(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    old = pickle.loads((FOLDER / "results-0.1.pickle").read_bytes())
    assert_still_holds(old, program_0_1.results(), "results")


def test_a_volume_that_was_pickled_then_says_what_to_do():
    with pytest.raises(haartv.HaarTVError, match=r"earlier release.*haartv\.open"):
        pickle.loads((FOLDER / "volume-0.1.pickle").read_bytes())
