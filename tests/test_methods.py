"""A new method needs only its module and its row in the table. This file is such a module."""

import sys
from types import SimpleNamespace

import numpy as np
import pytest

import haartv
from haartv.cli import main
from haartv.methods import METHODS, Method


def denoise_box(read, shape, box, lam, settings, level=0):
    return prepare(read, shape, box, settings, level).apply(lam)


def prepare(read, shape, box, settings, level=0):
    voxels = read(box)
    return SimpleNamespace(nbytes=voxels.nbytes, apply=lambda lam: np.maximum(voxels, lam))


def test_a_new_row_reaches_the_api_and_the_command(monkeypatch, piston_store, tmp_path, capsys):
    monkeypatch.setitem(METHODS, "floor", Method("floor", "Floor", "", filter_module=__name__))
    assert METHODS["floor"].filter is sys.modules[__name__]
    volume, out = haartv.open(piston_store), tmp_path / "out.npy"
    expected = np.maximum(image := volume.read(), 5000)
    assert (expected != image).any()

    assert np.array_equal(haartv.denoise(image, 5000, method="floor"), expected)
    assert np.array_equal(volume.read(32, lam=5000, method="floor"), expected[32])
    assert main(["export", str(piston_store), str(out), "--lam", "5000", "--method", "floor"]) == 0
    assert np.array_equal(np.load(out), expected)
    with pytest.raises(SystemExit):
        main(["export", "--help"])
    assert "floor" in capsys.readouterr().out
