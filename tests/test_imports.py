"""What the package loads, and that it needs no writable cache."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import haartv

GUI = {"napari", "qtpy", "PyQt6", "PySide6", "magicgui", "superqt", "vispy"}


def loaded_by(code):
    probe = f"import sys\ntry:\n {code}\nfinally:\n print(*sys.modules, file=sys.stderr)"
    done = subprocess.run([sys.executable, "-c", probe], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return {name.partition(".")[0] for name in done.stderr.split()}


def test_help_loads_nothing_heavy():
    loaded = loaded_by("from haartv.cli import main; main(['--help'])")
    assert "argparse" in loaded
    assert not loaded & {"numpy", "numba", "tensorstore", "tqdm", *GUI}


def test_the_core_loads_neither_qt_nor_napari():
    root = Path(haartv.__file__).parent
    parts = (path.relative_to(root).with_suffix("").parts for path in root.rglob("*.py"))
    modules = [
        ".".join(("haartv", *p)).removesuffix(".__init__") for p in parts if p[0] != "napari"
    ]
    loaded = loaded_by(f"import {', '.join(modules)}")
    assert "numba" in loaded
    assert not loaded & GUI


def test_it_works_where_no_cache_can_be_written(tmp_path):
    """Files stand where numba would make its folders, which stops even the superuser."""
    package = tmp_path / "haartv"
    ignore = shutil.ignore_patterns("__pycache__")
    shutil.copytree(Path(haartv.__file__).parent, package, ignore=ignore)
    for marker in list(package.rglob("__init__.py")):
        marker.with_name("__pycache__").touch()
    (tmp_path / "home").touch()
    homes = ("HOME", "XDG_CACHE_HOME", "LOCALAPPDATA", "NUMBA_CACHE_DIR")
    environment = os.environ | dict.fromkeys(homes, str(tmp_path / "home"))
    code = "import haartv; print(haartv.__file__, *haartv.denoise([0.0, 4.0], 1e9))"
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=tmp_path, env=environment, capture_output=True, text=True
    )
    assert done.stdout.split() == [str(package / "__init__.py"), "2.0", "2.0"], done.stderr
    assert not list(tmp_path.rglob("*.nbc"))
