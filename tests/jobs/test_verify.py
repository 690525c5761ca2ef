import os
import shutil
import tempfile

import numpy as np
import pytest
import reference
import tifffile

import haartv
from haartv.formats import ReadOptions, open_source
from haartv.geometry.boxes import slices
from haartv.jobs.verify import verify_store
from haartv.store.files import open_files

IMAGE = reference.scan((6, 300, 600))


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("verify")
    tifffile.imwrite(folder / "scan.tif", IMAGE, compression="zlib", rowsperstrip=300)
    haartv.compress(IMAGE, folder / "s.haartv")
    return folder


@pytest.mark.parametrize("beside", ["room", "read-only", "full"])
def test_scratch_files_lie_beside_the_store_or_nowhere(folder, monkeypatch, beside):
    made, make = [], tempfile.mkdtemp
    monkeypatch.setattr(tempfile, "mkdtemp", lambda *given: made.append(given[2]) or make(*given))
    if beside == "read-only":  # modes do not stop root
        monkeypatch.setattr(os, "access", lambda path, mode: mode != os.W_OK)
    if beside == "full":
        usage = shutil.disk_usage(folder)._replace(free=1000)
        monkeypatch.setattr(shutil, "disk_usage", lambda path: usage)
    source, files = open_source(folder / "scan.tif", ReadOptions()), open_files(folder / "s.haartv")
    changed = IMAGE.copy()
    changed[5, 299, 599] += 1
    found = verify_store(files, source, lambda box: changed[slices(box)], None, memory=10**6)
    (problem,) = found.problems
    assert "0:6,256:300,512:600" in problem
    assert made == ([folder.resolve()] if beside == "room" else [])
    assert sorted(path.name for path in folder.iterdir()) == ["s.haartv", "scan.tif"]


def test_a_file_that_cannot_be_read_is_listed_and_the_rest_is_checked(
    folder, tmp_path, monkeypatch
):
    store = shutil.copytree(folder / "s.haartv", tmp_path / "s.haartv")
    (store / "shards/0/1.2").write_bytes(np.zeros(99, "u1").tobytes())
    lstat = os.lstat

    def forbidding(path, **options):
        if str(path).endswith(os.path.join("0", "0.0")):  # noqa: PTH118
            raise PermissionError(13, "Permission denied")
        return lstat(path, **options)

    monkeypatch.setattr(os, "lstat", forbidding)
    first, second = haartv.verify(store).problems
    assert "0/0.0 cannot be read (Permission denied)" in first
    assert "0/1.2" in second
