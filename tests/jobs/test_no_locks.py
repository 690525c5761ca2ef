"""Every output, where the system itself refuses locks. Libraries in C and C++ ask for them too."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

PROGRAM = """
import fcntl, h5py, numpy as np, haartv
from haartv.formats.writers import FORMATS

try:
    fcntl.lockf(open("probe", "w"), fcntl.LOCK_EX)
    raise SystemExit("Locks still work.")
except OSError:
    pass
voxels = np.arange(4 * 70 * 9, dtype="u2").reshape(4, 70, 9)
with h5py.File("scan.h5", "w", locking=False) as file:
    file.create_dataset("grey", data=voxels, chunks=(2, 9, 9))
for number, kind in enumerate(FORMATS):
    path = haartv.wrap("scan.h5").export(f"{number}{kind.suffixes[0]}")
    assert (haartv.wrap(path).read() == voxels).all(), path
"""


@pytest.mark.skipif(
    sys.platform != "linux" or not shutil.which("cc"), reason="needs Linux and a C compiler"
)
def test_hdf5_is_read_and_every_format_is_written(tmp_path):
    source, library = Path(__file__).with_name("no_locks.c"), tmp_path / "no_locks.so"
    subprocess.run(["cc", "-shared", "-fPIC", "-o", library, source, "-ldl"], check=True)
    environment = {**os.environ, "LD_PRELOAD": str(library)}
    subprocess.run([sys.executable, "-c", PROGRAM], cwd=tmp_path, env=environment, check=True)
