import errno
import os
import re
import socket
import subprocess
import sys
from pathlib import Path

import pytest

from haartv.errors import HaarTVError
from haartv.jobs.output import check_output, staged


def listing(folder):
    return sorted(entry.name for entry in folder.iterdir())


def make_store(path, content):
    path.mkdir()
    (path / "haartv.json").write_text('{"format": "haartv"}')
    (path / "zarr.json").write_text(content)


def test_a_success_leaves_only_the_output(tmp_path):
    with staged(tmp_path / "a.mhd", [], False, companions=["a.raw"]) as staging:
        for name in ("a.mhd", "a.raw", ".scratch"):
            (staging / name).write_text(name)
        assert listing(tmp_path) == ["a.mhd.partial"]
    assert listing(tmp_path) == ["a.mhd", "a.raw"]


def test_an_existing_output_needs_overwrite_and_outlives_a_failure(tmp_path):
    path = tmp_path / "a.tif"
    path.write_text("old")
    with pytest.raises(HaarTVError, match=r"already exists.*--overwrite"):
        check_output(path, [], False)
    with pytest.raises(HaarTVError, match="already exists"), staged(path, [], False):
        pass
    with pytest.raises(KeyboardInterrupt), staged(path, [], True) as staging:
        (staging / "a.tif").write_text("half")
        raise KeyboardInterrupt
    assert (listing(tmp_path), path.read_text()) == (["a.tif"], "old")


def test_an_output_that_appears_meanwhile_is_kept(tmp_path):
    path = tmp_path / "a.tif"
    with pytest.raises(HaarTVError, match="already exists"), staged(path, [], False) as staging:
        (staging / "a.tif").write_text("ours")
        path.write_text("theirs")
    assert path.read_text() == "theirs"


@pytest.mark.parametrize(
    ("output", "relation"),
    [
        ("data/scan", "is"),
        ("link", "is"),
        ("data/scan/../scan", "is"),
        ("data/scan/roi.tif", "lies inside"),
        ("link/deep/roi.tif", "lies inside"),
        ("data", "contains"),
    ],
)
def test_the_source_is_never_touched(tmp_path, output, relation):
    source = tmp_path / "data" / "scan"
    source.parent.mkdir()
    make_store(source, "source")
    (tmp_path / "link").symlink_to(source)
    for named in (source, tmp_path / "link"):
        with pytest.raises(HaarTVError, match=f"{relation} the source"):
            check_output(tmp_path / output, [named], True)


@pytest.mark.parametrize("ours", [False, True])
def test_a_folder_with_other_files_is_never_replaced(tmp_path, ours):
    path = tmp_path / "out"
    make_store(path, "old") if ours else path.mkdir()
    (path / "thesis.tex").touch()
    with pytest.raises(HaarTVError, match=r"did not write, such as 'thesis\.tex'"):
        check_output(path, [], True)


def test_a_stranger_is_not_taken_for_the_staging_folder_or_the_data_file(tmp_path):
    (tmp_path / "a.tif.partial").mkdir()
    (tmp_path / "a.tif.partial" / "notes").touch()
    with pytest.raises(HaarTVError, match="in the way"):
        check_output(tmp_path / "a.tif", [], True)
    (tmp_path / "scan.raw").write_text("the original")
    with pytest.raises(HaarTVError, match=r"does not belong to scan\.mhd"):
        check_output(tmp_path / "scan.mhd", [], True, ["scan.raw"])


@pytest.mark.parametrize(
    ("name", "message"), [("nowhere/a.tif", "does not exist"), ("x" * 300, "Cannot write")]
)
def test_impossible_places(tmp_path, name, message):
    with pytest.raises(HaarTVError, match=message), staged(tmp_path / name, [], False):
        pass


def test_a_second_writer_is_refused_and_disturbs_nothing(tmp_path):
    path = tmp_path / "a.tif"
    with staged(path, [], False) as staging:
        (staging / "a.tif").write_text("first")
        with pytest.raises(HaarTVError, match="another job"), staged(path, [], True):
            pass
    assert (listing(tmp_path), path.read_text()) == (["a.tif"], "first")


def test_keep_hands_the_work_back_but_leaves_no_empty_folder(tmp_path):
    path = tmp_path / "a.haartv"
    with pytest.raises(ZeroDivisionError), staged(path, [], False, keep=True):
        raise ZeroDivisionError
    assert listing(tmp_path) == []
    with pytest.raises(ZeroDivisionError), staged(path, [], False, keep=True) as staging:
        (staging / ".journal").write_text("block 1")
        raise ZeroDivisionError
    with staged(path, [], False, keep=True) as staging:
        assert (staging / ".journal").read_text() == "block 1"
        make_store(staging / path.name, "new")
    assert listing(tmp_path) == ["a.haartv"]


def test_a_full_disk_is_a_refusal(tmp_path):
    with pytest.raises(HaarTVError, match="no room"), staged(tmp_path / "a.tif", [], False):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
    assert listing(tmp_path) == []


KILLED_WRITER = """
import os, sys
from pathlib import Path
from haartv.jobs.output import staged

path, steps = Path(sys.argv[1]), int(sys.argv[2])

def die(event, arguments):
    global steps
    if event in ("os.rename", "os.remove", "os.rmdir", "os.mkdir") and (steps := steps - 1) < 0:
        os._exit(9)

companions = ["a.raw"] if path.suffix == ".mhd" else []
with staged(path, [], True, companions=companions) as staging:
    if companions:
        (staging / "a.mhd").write_text("new\\nElementDataFile = a.raw")
        (staging / "a.raw").write_text("new")
    else:
        (staging / path.name).mkdir()
        (staging / path.name / "haartv.json").write_text('{"format": "haartv"}')
        (staging / path.name / "zarr.json").write_text("new")
    sys.addaudithook(die)
"""


@pytest.mark.parametrize("name", ["a.mhd", "a.haartv"])
def test_a_kill_at_any_step_of_publishing_loses_nothing(tmp_path, name):
    seen = []
    for steps in range(20):
        folder = tmp_path / str(steps)
        folder.mkdir()
        path = folder / name
        if companions := ["a.raw"] if name == "a.mhd" else []:
            parts = [path, folder / "a.raw"]
            path.write_text("old\nElementDataFile = a.raw")
            parts[1].write_text("old")
        else:
            parts = [path / "zarr.json"]
            make_store(path, "old")
        code = subprocess.run([sys.executable, "-c", KILLED_WRITER, path, str(steps)]).returncode
        if path.exists():
            assert len({part.read_text()[:3] for part in parts}) == 1
        with pytest.raises(HaarTVError, match="already exists"):
            check_output(path, [], False, companions)
            with staged(path, [], False, companions=companions):
                pass
        with pytest.raises(ZeroDivisionError), staged(path, [], True, companions=companions):
            raise ZeroDivisionError
        (version,) = {part.read_text()[:3] for part in parts}
        assert listing(folder) == [name, *companions]
        seen.append(version)
        if code == 0:
            break
    assert seen == sorted(seen, reverse=True)
    assert (seen[0], seen[-1], code) == ("old", "new", 0)


@pytest.fixture(params=[errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP])
def no_locks(request, monkeypatch):
    def refuse(*arguments):
        raise OSError(request.param, os.strerror(request.param))

    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", refuse)


def test_without_locks_one_job_writes_and_a_second_is_refused(tmp_path, no_locks):
    path = tmp_path / "a.tif"
    with staged(path, [], False) as staging:
        (staging / "a.tif").write_text("first")
        with pytest.raises(HaarTVError, match="another job"), staged(path, [], True):
            pass
    assert (listing(tmp_path), path.read_text()) == (["a.tif"], "first")


KILLED_WITHOUT_LOCKS = """
import errno, fcntl, os, socket, sys
from haartv.jobs.output import staged

def refuse(*arguments):
    raise OSError(errno.ENOLCK, "No locks available")

fcntl.flock, socket.gethostname = refuse, lambda: sys.argv[2]
with staged(sys.argv[1], [], False):
    os._exit(9)
"""


@pytest.mark.parametrize("host", [socket.gethostname(), "another-node"], ids=["here", "elsewhere"])
def test_the_marker_of_a_killed_job_is_cleared_or_named(tmp_path, host):
    pytest.importorskip("fcntl")
    path = tmp_path / "a.tif"
    assert subprocess.run([sys.executable, "-c", KILLED_WITHOUT_LOCKS, path, host]).returncode == 9
    if host == "another-node":
        with pytest.raises(HaarTVError, match=host) as refusal, staged(path, [], False):
            pass
        Path(re.search("delete (.*) and run", str(refusal.value))[1]).unlink()
    with staged(path, [], False) as staging:
        (staging / "a.tif").touch()
    assert listing(tmp_path) == ["a.tif"]
