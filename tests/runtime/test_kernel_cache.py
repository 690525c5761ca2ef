import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import haartv
from haartv.runtime import kernel_cache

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


@pytest.mark.parametrize(
    "statement",
    [
        "import haartv.probe_constants as constants",
        "from haartv import (\n    errors,\n    probe_constants as constants,\n)",
        "from .probe_constants import GAIN",
        "from . import probe_constants",
        "try:\n    from haartv.probe_constants import GAIN\nexcept ImportError:\n    pass",
        "def first(): ...\n\n\ndef second(): ...\nfrom haartv.probe_constants import GAIN",
        'from haartv.probe_constants import GAIN\nTEXT = """\n\ndef within a string"""',
    ],
)
def test_every_form_of_import_is_followed(tmp_path, monkeypatch, statement):
    root = tmp_path / "haartv"
    root.mkdir()
    monkeypatch.setattr(kernel_cache, "_PACKAGE", root)
    (root / "probe_constants.py").write_text("GAIN = 2")
    (root / "probe.py").write_text(statement)
    assert kernel_cache._imports(root / "probe.py") == [root / "probe_constants.py"]


@pytest.mark.parametrize(
    "renaming",
    [
        "del caching.IndexDataCacheFile._save_data",
        "del caching.Cache.save_overload",
        "del caching.IndexDataCacheFile",
    ],
)
def test_kernels_run_without_a_cache_if_numba_renames_a_private_part(package, renaming):
    assert result_and_hits(package, f"from numba.core import caching; {renaming}; ") == (2, 0)
    assert not list(package.rglob("*.nb[ci]"))


def test_a_full_disk_does_not_stop_a_kernel(package):
    pytest.importorskip("resource")
    full = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100)); "
    assert result_and_hits(package, full) == (2, 0)
    assert not list(package.rglob("*.nbc*"))
