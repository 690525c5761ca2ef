import math
import os
import subprocess
import sys
import threading
import time

import numpy as np
import pytest
import reference

import haartv
from haartv.cli import main
from haartv.regions import reader
from haartv.runtime import container, resources, tasks, threads


@pytest.fixture(autouse=True)
def _defaults_afterwards():
    haartv.configure()  # the defaults are found once, and must not come from a pretended quota
    yield
    haartv.configure(threads="auto", cache="auto")


def in_new_process(before="", **variables):
    code = f"{before}\nimport haartv; print(*vars(haartv.configure()).values())"
    environment = {k: v for k, v in os.environ.items() if not k.startswith("HAARTV_")} | variables
    command = [sys.executable, "-c", code]
    return subprocess.run(command, env=environment, capture_output=True, text=True)


def write_groups(folder, membership, files):
    for name, text in {"membership": membership, **files}.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(f"{text}\n")


@pytest.mark.parametrize(
    ("membership", "files", "cpus", "memory"),
    [
        ("0::/", {"cpu.max": "150000 100000", "memory.max": "4096"}, 1.5, 4096),
        ("0::/", {"cpu.max": "max 100000", "memory.max": "max"}, math.inf, math.inf),
        (
            "0::/jobs/mine",
            {
                "jobs/cpu.max": "200000 100000",
                "jobs/mine/cpu.max": "800000 100000",
                "jobs/mine/memory.max": "4096",
                "other/memory.max": "1",
            },
            2,
            4096,
        ),
        (
            "5:memory:/docker/ab12\n4:cpu,cpuacct:/docker/ab12\n0::/",
            {
                "cpu/cpu.cfs_quota_us": "50000",
                "cpu/cpu.cfs_period_us": "100000",
                "memory/memory.limit_in_bytes": "8192",
            },
            0.5,
            8192,
        ),
        (
            "1:cpu:/",
            {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"},
            math.inf,
            math.inf,
        ),
        ("nonsense", {}, math.inf, math.inf),
    ],
)
def test_quotas_are_found_in_both_versions_of_control_groups(
    tmp_path, monkeypatch, membership, files, cpus, memory
):
    write_groups(tmp_path, membership, files)
    monkeypatch.setattr(container, "_MEMBERSHIP", tmp_path / "membership")
    monkeypatch.setattr(container, "_GROUPS", tmp_path)
    assert (container.cpu_quota(), container.memory_quota()) == (cpus, memory)


def test_the_defaults_keep_within_a_quota_and_the_environment_overrules_them(tmp_path):
    write_groups(tmp_path, "0::/", {"cpu.max": "50000 100000", "memory.max": 10**9})
    contained = (
        "from haartv.runtime import container as c\n"
        f"c._GROUPS = c.Path({str(tmp_path)!r}); c._MEMBERSHIP = c._GROUPS / 'membership'"
    )
    assert in_new_process(contained).stdout == "1 250000000\n"
    done = in_new_process(contained, HAARTV_THREADS="3", HAARTV_CACHE="2GB")
    assert done.stdout == "3 2000000000\n"
    assert "HAARTV_THREADS in the environment" in in_new_process(HAARTV_THREADS="many").stderr


def test_a_read_beyond_the_memory_quota_is_refused(monkeypatch):
    monkeypatch.setattr(resources, "memory_quota", lambda: 10**9)
    with pytest.raises(haartv.TooLargeError):
        haartv.wrap(np.broadcast_to(np.uint8(0), (256, 1024, 1024))).read()


@pytest.mark.parametrize(
    "wish", [{"threads": 0}, {"threads": 1.5}, {"threads": True}, {"threads": 3, "cache": "much"}]
)
def test_a_bad_value_changes_nothing(wish):
    before = haartv.configure()
    with pytest.raises(haartv.HaarTVError, match="Cannot"):
        haartv.configure(**wish)
    assert haartv.configure() == before


@pytest.mark.parametrize("count", [1, 3])
def test_a_job_and_its_kernels_together_keep_to_the_limit(monkeypatch, count):
    monkeypatch.setattr(threads, "processors", lambda: 64)
    haartv.configure(threads=count)
    together, working, most = threading.Barrier(count, timeout=60), set(), []

    def kernel(_):
        working.add(threading.get_ident())
        time.sleep(0.002)
        most.append(len(working))
        working.discard(threading.get_ident())

    def task():
        together.wait()
        threads.parallel_map(kernel, range(20))
        together.wait()

    tasks.run([task] * count)
    assert len(most) == 20 * count
    assert max(most) <= count
    threads.parallel_map(lambda _: together.wait(), range(count))  # alone, it gets them all


@pytest.mark.parametrize("method", ["vector", "smooth"])
def test_neither_threads_nor_a_tiny_cache_change_a_result(tmp_path, method):
    scan, results = reference.scan((70, 130, 140)), []
    for count, cache in ((1, 1), (5, "1GB")):
        haartv.configure(threads=count, cache=cache)
        volume = haartv.compress(scan, tmp_path / str(count))
        results.append([volume.read(roi, lam=300, method=method) for roi in (None, 33)])
    for first, second in zip(*results, strict=True):
        np.testing.assert_array_equal(first, second)


def test_the_caches_shrink_at_once_and_stay_small(piston_store):
    def held():
        return reader._CHUNKS.nbytes + reader._PLANES.nbytes

    volume = haartv.open(piston_store)
    for z in range(0, 64, 4):
        volume.read(z, lam=100)
    assert held() > 300_000
    haartv.configure(cache="300kB")
    assert held() <= 300_000
    volume.read(31, lam=100)
    assert held() <= 300_000


def test_the_command_sets_the_threads(piston_store, capsys):
    assert main(["verify", str(piston_store), "--threads", "5"]) == 0
    assert haartv.configure().threads == 5
    assert main(["verify", str(piston_store), "--threads", "0"]) == 1
    assert "whole number from 1" in capsys.readouterr().err
