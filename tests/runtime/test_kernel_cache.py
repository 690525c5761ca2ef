import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import haartv

KERNEL = """
from haartv.runtime.jit import kernel
from haartv.probe_constants import GAIN

@kernel
def scaled(value):
    return GAIN * value
"""
CALL = "from haartv.probe import scaled; print(scaled(1), len(scaled.stats.cache_hits))"


@pytest.fixture
def package(tmp_path, monkeypatch):
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    ignore = shutil.ignore_patterns("__pycache__")
    copy = shutil.copytree(Path(haartv.__file__).parent, tmp_path / "haartv", ignore=ignore)
    (copy / "probe.py").write_text(KERNEL)
    (copy / "probe_constants.py").write_text("GAIN = 2")
    return copy


def result_and_hits(package, before=""):
    command = [sys.executable, "-B", "-c", before + CALL]
    done = subprocess.run(command, cwd=package.parent, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return tuple(map(int, done.stdout.split()))


def test_a_kernel_is_kept_until_what_it_imports_changes_or_its_file_is_torn(package):
    assert result_and_hits(package) == (2, 0)
    assert result_and_hits(package) == (2, 1)
    (package / "probe_constants.py").write_text("GAIN = 3")
    assert result_and_hits(package) == (3, 0)
    (kept,) = package.rglob("*.nbc")
    kept.write_bytes(kept.read_bytes()[:100])
    assert result_and_hits(package) == (3, 0)


def test_a_full_disk_does_not_stop_a_kernel(package):
    pytest.importorskip("resource")
    full = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100)); "
    assert result_and_hits(package, full) == (2, 0)
    assert not list(package.rglob("*.nbc*"))
