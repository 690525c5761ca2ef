import json
import subprocess
import sys

import numpy as np
import pytest

import haartv
from haartv import phantom, rehearsal
from haartv.runtime import ahead as module
from haartv.runtime.ahead import Ahead

# Prints each kernel that has been called, with the types of its arguments.
LISTING = """
import json, sys
from numba.core.dispatcher import Dispatcher
modules = [module for name, module in sys.modules.items() if name.startswith("haartv")]
kernels = {v for m in modules for v in vars(m).values() if isinstance(v, Dispatcher)}
print(json.dumps([f"{k.__name__}{s}" for k in kernels for s in k.stats.cache_hits]))
"""


def kernels_loaded_by(code):
    done = subprocess.run([sys.executable, "-c", code + LISTING], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return set(json.loads(done.stdout.splitlines()[-1]))


@pytest.fixture
def ahead(monkeypatch):
    monkeypatch.setattr(module, "thread_count", lambda: 2)
    monkeypatch.setattr(module, "memory_quota", lambda: np.inf)
    made = Ahead()
    yield made
    made.stop()


def test_a_rehearsal_uses_only_kernels_that_the_real_work_wants(tmp_path):
    store = tmp_path / "scan.haartv"
    volume = haartv.compress(phantom.piston((48, 64, 64)), store)
    steps = ["decoding:int32", "synthesis:int32:float32", "denoising:smooth:float32"]
    steps += ["comparing", "measuring:float32"]
    rehearsal.rehearse(steps)  # the processes below then find all their kernels on the disk
    volume.read(lam=volume.suggest_lambda(method="smooth"), method="smooth")
    rehearsed = kernels_loaded_by(f"from haartv.rehearsal import rehearse; rehearse({steps})")
    wanted = kernels_loaded_by(
        f"import haartv; volume = haartv.open({str(store)!r})\n"
        "volume.read(lam=volume.suggest_lambda(method='smooth'), method='smooth')"
    )
    assert len(rehearsed) >= len(steps)
    assert rehearsed - wanted == set()


def test_the_second_process_leaves_its_kernels_on_the_disk_and_runs_once(
    ahead, tmp_path, monkeypatch
):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "kernels"))
    monkeypatch.chdir(tmp_path)
    (tmp_path / "numpy.py").write_text("raise SystemExit(3)")  # a user's file is not imported
    ahead.allow()
    ahead.expect("synthesis", np.dtype("int32"), np.dtype("float32"))
    assert ahead.process is None
    ahead.notice_compiling()
    first = ahead.process
    assert first.wait(600) == 0
    assert len(list(tmp_path.rglob("*_synthesise*.nbc"))) == 1
    ahead.expect("synthesis", "int32", "float32")
    ahead.notice_compiling()
    assert ahead.process is first


@pytest.mark.parametrize("reason", ["library", "one thread", "little memory"])
def test_no_process_is_started_unasked_or_beyond_the_limits(ahead, monkeypatch, reason):
    if reason != "library":
        ahead.allow()
    if reason == "one thread":
        monkeypatch.setattr(module, "thread_count", lambda: 1)
    if reason == "little memory":
        monkeypatch.setattr(module, "memory_quota", lambda: 10**9)
    ahead.expect("measuring", "float32")
    ahead.notice_compiling()
    assert ahead.process is None


def test_the_second_process_ends_when_it_is_stopped(ahead):
    ahead.allow()
    ahead.expect("measuring", "float32")
    ahead.notice_compiling()
    process = ahead.process
    ahead.stop()
    assert process.returncode not in (None, 0)


def test_the_second_process_ends_when_its_parent_is_gone(ahead, tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    ahead.allow()
    ahead.expect("denoising", "adaptive", "float32")
    ahead.notice_compiling()
    ahead.process.stdin.close()  # as the system does when the parent is killed
    assert ahead.process.wait(600) == 0
    assert not list(tmp_path.rglob("*.nbc"))
