"""Run the tests that feed the decoder hostile bytes again, with every index checked."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from haartv.runtime import lanes
from haartv.runtime.jit import bare_kernel
from haartv.store.codec import bits

CHECKED = os.environ.get("NUMBA_BOUNDSCHECK") == "1"
CODEC_TESTS = Path(__file__).parents[1] / "store" / "codec"


@pytest.mark.skipif(CHECKED, reason="this is the run that it starts")
def test_the_decoder_stays_within_its_buffers():
    planted = f"{__file__}::test_a_planted_overrun_is_caught"
    command = [sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider", planted, CODEC_TESTS]
    checking = {**os.environ, "NUMBA_BOUNDSCHECK": "1", "PYTEST_ADDOPTS": ""}
    done = subprocess.run(command, env=checking, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    assert "skipped" not in done.stdout


@bare_kernel
def touch(values, way, at):
    zeros = lanes.as_lanes(0, np.int32)
    if way == 0:
        lanes.load(values, at)
    elif way == 1:
        lanes.store(values, at, zeros)
    elif way == 2:
        lanes.load_some(values, at, 3)
    elif way == 3:
        lanes.store_some(values, at, zeros, 0, 3)
    elif way == 4:
        lanes.load_some(values, at, 8)
    elif way == 5:
        lanes.store_some(values, at, zeros, 0, 8)
    elif way == 6:
        lanes.load_pairs(values, at)
    elif way == 7:
        lanes.store_interleaved(values, at, zeros, zeros)
    elif way == 8:
        bits.load64(values, at)
    else:
        bits.store64(values, at, 0)


if CHECKED:  # without the checks, it would really overrun

    @pytest.mark.parametrize(("way", "count"), list(enumerate([8, 8, 3, 3, 8, 8, 16, 16, 2, 2])))
    def test_a_planted_overrun_is_caught(way, count):
        values = np.zeros(40, np.int32)
        for inside in (0, len(values) - count):
            touch(values, way, inside)
        for outside in (-1, len(values) - count + 1):
            with pytest.raises(IndexError):
                touch(values, way, outside)
