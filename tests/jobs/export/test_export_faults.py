"""Exports that are cancelled, killed, out of room, or lose a Dask worker."""

import subprocess
import sys

import numpy as np
import psutil
import pytest
from formats.writers.other_readers import READERS, REFUSALS

import haartv

OLD = np.s_[:3, :4, :5]

# Dies by SIGKILL or its like, at the given call of `progress`.
KILLED = """
import itertools, sys
import psutil, haartv

store, path, last = sys.argv[1:]
calls = itertools.count()

def progress(done, total):
    if next(calls) == int(last) or done == total:
        psutil.Process().kill()

haartv.open(store).export(path, lam=500, overwrite=True, memory="1MB", progress=progress)
"""


@pytest.fixture(scope="module")
def volume(piston_store):
    return haartv.open(piston_store)


@pytest.mark.parametrize("suffix", [".tif", ".ome.zarr", ".mhd", ".slices"])
def test_cancelling_at_any_point_keeps_the_old_output(tmp_path, volume, suffix):
    path = volume.export(tmp_path / f"a{suffix}", OLD)
    before = sorted(tmp_path.rglob("*"))
    for share in (0, 0.5, 1):

        def progress(done, total, share=share):
            if done >= share * total:
                raise haartv.Cancelled

        with pytest.raises(haartv.Cancelled):
            volume.export(path, overwrite=True, memory="1MB", progress=progress)
        assert sorted(tmp_path.rglob("*")) == before
        np.testing.assert_array_equal(READERS[suffix](path).voxels, volume.read(OLD))


@pytest.mark.parametrize(
    ("suffix", "call"), [(".tif", 7), (".ome.zarr", 1), (".mhd", 3), (".slices", 11), (".h5", 999)]
)
def test_a_kill_keeps_the_old_output_and_the_next_run_tidies_up(tmp_path, volume, suffix, call):
    path = volume.export(tmp_path / f"a{suffix}", OLD)
    entries = sorted(tmp_path.iterdir())
    killed = subprocess.run([sys.executable, "-c", KILLED, volume.path, path, str(call)])
    assert killed.returncode not in (0, 1)
    np.testing.assert_array_equal(READERS[suffix](path).voxels, volume.read(OLD))
    (staging,) = tmp_path.glob("*.partial")
    if call < 999:
        with pytest.raises(REFUSALS):
            READERS[suffix](staging / path.name)
        with pytest.raises(haartv.HaarTVError):
            haartv.wrap(staging / path.name)
    volume.export(path, overwrite=True)
    np.testing.assert_array_equal(READERS[suffix](path).voxels, volume.read())
    assert sorted(tmp_path.iterdir()) == entries


@pytest.mark.parametrize("suffix", [".tif", ".ome.zarr", ".mhd", ".h5"])
def test_running_out_of_room_is_explained_and_keeps_the_old_output(tmp_path, volume, suffix):
    resource = pytest.importorskip("resource")
    path = volume.export(tmp_path / f"a{suffix}", OLD)
    before, limits = sorted(tmp_path.rglob("*")), resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (400_000, limits[1]))
    try:
        with pytest.raises(haartv.HaarTVError, match="no room"):
            volume.export(path, overwrite=True)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert sorted(tmp_path.rglob("*")) == before
    np.testing.assert_array_equal(READERS[suffix](path).voxels, volume.read(OLD))


def test_a_cluster_writes_the_same_bytes_and_survives_losing_a_worker(tmp_path, volume):
    from distributed import Client, LocalCluster

    options = {"lam": 700, "sparsify": True, "memory": "1MB"}
    here, there = tmp_path / "here", tmp_path / "there"
    here.mkdir()
    there.mkdir()
    with (
        LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
        ) as cluster,
        Client(cluster) as client,
    ):
        victims = [psutil.Process(next(iter(cluster.workers.values())).pid)]

        def kill_midway(done, total):
            if victims and done > total / 3:
                victims.pop().kill()

        address = client.scheduler.address
        for name in ("a.tif", "a.ome.zarr"):
            volume.export(here / name, **options)
            volume.export(there / name, scheduler=address, progress=kill_midway, **options)
    assert not victims
    assert (here / "a.tif").read_bytes() == (there / "a.tif").read_bytes()
    for suffix in (".tif", ".ome.zarr"):
        found = READERS[suffix](there / f"a{suffix}").voxels
        np.testing.assert_array_equal(found, READERS[".tif"](here / "a.tif").voxels)
