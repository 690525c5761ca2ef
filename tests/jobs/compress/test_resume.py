import contextlib
import os
import subprocess
import sys
import threading

import numpy as np
import pytest
import reference

import haartv
from haartv.store.header import seal, unseal

IMAGE = reference.scan((10, 300, 1100))

# Each call that changes the disk is a point at which the process can be killed. It forks from a
# parent that has loaded the kernels, because starting Python anew would take most of the time.
KILLER = """
import os, signal, sys, haartv
source, path, ratio = sys.argv[1:]
options = {"ratio": float(ratio) or None, "overwrite": True, "memory": "1MB"}
haartv.compress(haartv.wrap(source).read((..., slice(40))).astype("u2"), path + "-warm", **options)
for line in sys.stdin:
    if (child := os.fork()) == 0:
        left = [int(line)]
        def hook(event, arguments):
            if event in ("os.rename", "os.mkdir", "os.remove", "os.rmdir") or (
                event == "open" and arguments[2] & (os.O_WRONLY | os.O_RDWR)
            ):
                left[0] -= 1
                if left[0] < 0:
                    os.kill(os.getpid(), signal.SIGKILL)
        sys.addaudithook(hook)
        haartv.compress(source, path, **options)
        os._exit(0)
    print(os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]), flush=True)
"""


@pytest.fixture
def source(tmp_path):
    np.save(tmp_path / "scan.npy", IMAGE)
    return tmp_path / "scan.npy"


def interrupt(source, path, **options):
    def progress(done, total):
        if done > total / 2:
            raise haartv.Cancelled

    with pytest.raises(haartv.Cancelled):
        haartv.compress(source, path, progress=progress, memory="1MB", **options)


def shard_files(store):
    return {f.relative_to(store): f.stat().st_mtime_ns for f in store.glob("shards/*/*")}


@pytest.mark.skipif(not hasattr(os, "fork"), reason="the killer forks")
@pytest.mark.parametrize(("ratio", "stride"), [(0, 5), (20, 17)])
def test_a_kill_at_any_point_loses_nothing_and_the_same_call_finishes(
    source, tmp_path, ratio, stride
):
    path, old = tmp_path / "s.haartv", np.arange(8).reshape(2, 2, 2)
    options = {"ratio": ratio or None, "overwrite": True}
    expected = haartv.compress(source, tmp_path / "expected", **options).read()
    command = [sys.executable, "-c", KILLER, source, path, str(ratio)]
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
    ) as killer:
        for point in range(0, 1000, stride):
            haartv.compress(old.astype("u2"), path, overwrite=True)
            print(point, file=killer.stdin, flush=True)
            code = int(killer.stdout.readline())
            if code == 0:
                break
            assert code == -9
            if path.exists():
                left = haartv.open(path).read()
                assert np.array_equal(left, old) or np.array_equal(left, expected)
            else:  # between the two renames
                assert list(tmp_path.glob("s.haartv.partial/.haartv-old/*/haartv.json"))
            with pytest.raises(haartv.HaarTVError, match=r"unfinished|does not exist"):
                haartv.open(tmp_path / "s.haartv.partial" / "s.haartv")
            np.testing.assert_array_equal(haartv.compress(source, path, **options).read(), expected)
            assert haartv.verify(path, source).ok
            assert not (tmp_path / "s.haartv.partial").exists()
    assert code == 0
    assert point > 40


@pytest.mark.parametrize("options", [{}, {"psnr": 30}])
def test_resuming_redoes_only_what_is_missing_or_torn(source, tmp_path, options):
    interrupt(source, tmp_path / "s", **options)
    with pytest.raises(haartv.HaarTVError, match="unfinished"):
        haartv.open(tmp_path / "s")
    draft = tmp_path / "s.partial" / "s"
    finished = shard_files(draft)
    assert 2 < len(finished) < 10
    torn = draft / min(finished)
    torn.write_bytes(torn.read_bytes()[:-9] + bytes(9))
    haartv.compress(source, tmp_path / "s", **options)
    after = shard_files(tmp_path / "s")
    assert [name for name in finished if after[name] != finished[name]] == [min(finished)]
    assert haartv.verify(tmp_path / "s", source).ok


def test_other_settings_or_another_source_do_not_resume(source, tmp_path):
    interrupt(source, tmp_path / "s")
    for options in ({"ratio": 5}, {"spacing": 2}):
        with pytest.raises(haartv.HaarTVError, match=r"settings.*--overwrite"):
            haartv.compress(source, tmp_path / "s", **options)
    np.save(source, IMAGE + 1)
    with pytest.raises(haartv.HaarTVError, match="source changed"):
        haartv.compress(source, tmp_path / "s")
    np.testing.assert_array_equal(
        haartv.compress(source, tmp_path / "s", overwrite=True).read(), IMAGE + 1
    )


def test_a_job_of_the_first_release_is_refused_and_never_mixed_in(source, tmp_path):
    interrupt(source, tmp_path / "s")
    plan = tmp_path / "s.partial" / ".plan"
    first_keys = ("source", "settings", "value_range", "spread", "noise", "step", "tried")
    fields = unseal(plan.read_bytes())
    plan.write_bytes(seal({key: fields[key] for key in (*first_keys, "store_id")}))
    begun = shard_files(tmp_path / "s.partial" / "s")
    with pytest.raises(haartv.HaarTVError, match=r"another release.*--overwrite"):
        haartv.compress(source, tmp_path / "s")
    assert shard_files(tmp_path / "s.partial" / "s") == begun
    haartv.compress(source, tmp_path / "s", overwrite=True)
    assert not begun.items() & shard_files(tmp_path / "s").items()
    assert haartv.verify(tmp_path / "s", source).ok


def test_other_read_options_do_not_resume(tmp_path):
    IMAGE.tofile(tmp_path / "scan.raw")
    arguments, options = (
        (tmp_path / "scan.raw", tmp_path / "s"),
        {"shape": IMAGE.shape, "dtype": "u2"},
    )
    interrupt(*arguments, **options)
    with pytest.raises(haartv.HaarTVError, match="voxels changed"):
        haartv.compress(*arguments, byte_order="big", **options)


def test_one_changed_voxel_of_an_array_does_not_resume(tmp_path):
    image = IMAGE.copy()
    interrupt(image, tmp_path / "s")
    image[5, 5, 600] += 1
    with pytest.raises(haartv.HaarTVError, match="voxels changed"):
        haartv.compress(image, tmp_path / "s")
    np.testing.assert_array_equal(
        haartv.compress(image, tmp_path / "s", overwrite=True).read(), image
    )


@pytest.mark.skipif(sys.platform == "win32", reason="needs a limit on the size of files")
def test_a_full_disk_is_named_and_the_job_resumes(source, tmp_path):
    import resource

    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    with contextlib.ExitStack() as stack, pytest.raises(haartv.HaarTVError, match="no room"):
        stack.callback(resource.setrlimit, resource.RLIMIT_FSIZE, limits)
        resource.setrlimit(resource.RLIMIT_FSIZE, (500_000, limits[1]))
        haartv.compress(source, tmp_path / "s")
    assert not (tmp_path / "s").exists()
    np.testing.assert_array_equal(haartv.compress(source, tmp_path / "s").read(), IMAGE)


def test_a_second_writer_is_refused_and_progress_only_rises(source, tmp_path):
    reports, refusals, caller = [], [], threading.current_thread()

    def progress(done, total):
        assert threading.current_thread() is caller
        reports.append(done / total)
        with pytest.raises(haartv.HaarTVError) as refusal:
            haartv.compress(source, tmp_path / "s", overwrite=True)
        refusals.append(str(refusal.value))

    haartv.compress(source, tmp_path / "s", ratio=8, progress=progress)
    assert reports == sorted(reports)
    assert (reports[0], reports[-1]) == (0, 1)
    assert all("writ" in refusal for refusal in refusals)
