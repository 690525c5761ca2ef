import pickle
import socket
import threading
import time
import warnings

import numpy as np
import psutil
import pytest
import reference
import tifffile
from distributed import Client, LocalCluster

import haartv
from haartv.methods import BEST_METHOD
from haartv.runtime.resources import thread_count
from haartv.runtime.tasks import run
from haartv.runtime.threads import parallel_map

IMAGE = reference.scan((40, 520, 1100))
ON_LOOPBACK = {
    "host": "127.0.0.1",
    "dashboard_address": None,
    "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
    "silence_logs": 50,
}


@pytest.fixture(scope="module")
def cluster():

    with LocalCluster(n_workers=2, threads_per_worker=1, **ON_LOOPBACK) as cluster:
        yield cluster


@pytest.fixture(scope="module")
def local(tmp_path_factory):
    folder = tmp_path_factory.mktemp("local")
    tifffile.imwrite(folder / "scan.tif", IMAGE)
    return haartv.compress(folder / "scan.tif", folder / "s", ratio=10), folder / "scan.tif"


def losing_a_worker(cluster):
    """A progress callback that kills one worker's process once, a third of the way in."""
    victims = [next(iter(cluster.workers.values())).pid]

    def progress(done, total):
        if done > total / 3 and victims:
            psutil.Process(victims.pop()).kill()

    return progress, victims


def test_compress_gives_the_same_voxels_though_a_worker_is_lost(
    cluster, local, tmp_path, monkeypatch
):
    expected, source = local[0].read(), local[1]
    progress, victims = losing_a_worker(cluster)
    with monkeypatch.context() as client_side:
        client_side.delattr("haartv.jobs.batches.Batch.__iter__")  # the client reads no voxel
        options = {"scheduler": cluster.scheduler_address, "memory": "10MB", "progress": progress}
        volume = haartv.compress(source, tmp_path / "s", ratio=10, **options)
    assert not victims
    np.testing.assert_array_equal(volume.read(), expected)
    assert haartv.verify(volume.path, source).ok


def test_export_gives_the_same_voxels_though_a_worker_is_lost(
    cluster, local, tmp_path, monkeypatch
):
    volume, settings = local[0], {"lam": 600, "method": "smooth", "roi": np.s_[:20], "dtype": "f4"}
    expected = np.load(volume.export(tmp_path / "local.npy", **settings))
    cluster.wait_for_workers(2)
    progress, victims = losing_a_worker(cluster)
    monkeypatch.delattr("haartv.regions.reader.RegionReader.read")  # the client reads no voxel
    options = {"scheduler": cluster.scheduler_address, "memory": "100MB", "progress": progress}
    volume.export(tmp_path / "out.tif", **options, **settings)
    assert not victims
    np.testing.assert_array_equal(tifffile.imread(tmp_path / "out.tif"), expected)


def test_a_turned_mask_with_the_widest_halo_is_the_same_on_a_cluster(cluster, local, tmp_path):
    options = {"lam": 600, "method": BEST_METHOD.name, "rotate": (20, 0, 0), "memory": "1MB"}
    options |= {"roi": np.s_[:8, 200:240, 500:570], "quantity": "mask"}
    options["threshold"] = np.median(IMAGE[options["roi"]])
    with pytest.warns(haartv.HaarTVWarning, match="no voxel size"):
        here = local[0].export(tmp_path / "here.nii.gz", **options)
        there = local[0].export(tmp_path / "there.nii.gz", scheduler=cluster, **options)
    assert there.read_bytes() == here.read_bytes()
    assert haartv.wrap(there).value_range == (0, 1)


def test_lazy_arrays_travel_small_and_can_be_compressed_there(cluster, local, tmp_path):
    lazy, expected = local[0].to_dask(lam=900), local[0].read(lam=900)
    assert len(pickle.dumps(lazy)) < 20_000
    with Client(cluster, set_as_default=False) as client:
        np.testing.assert_array_equal(client.compute(lazy).result(), expected)
        again = haartv.compress(lazy[:8, :300].astype("u2"), tmp_path / "s", scheduler=client)
    np.testing.assert_array_equal(again.read(), expected[:8, :300].astype("u2"))


def test_a_scheduler_that_does_not_answer_is_named(tmp_path, monkeypatch):
    monkeypatch.setattr("haartv.runtime.tasks._CONNECT_SECONDS", 0.3)
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{ours.getsockname()[1]}"
        with pytest.raises(haartv.HaarTVError, match="Cannot reach the Dask scheduler"):
            haartv.compress(IMAGE[:2], tmp_path / "s", scheduler=address)
    assert not list(tmp_path.iterdir())


@pytest.fixture
def empty_cluster(monkeypatch):
    """A scheduler with no worker yet. Its workers will be threads of this process."""
    monkeypatch.setattr("haartv.runtime.tasks._PATIENCE_SECONDS", 0.1)

    with LocalCluster(
        n_workers=0, threads_per_worker=MANY, processes=False, protocol="tcp", **ON_LOOPBACK
    ) as cluster:
        yield cluster


MANY = 4 * thread_count()  # more tasks than a job submits while it has no worker
MEETING = threading.Barrier(MANY)


def meet():
    """Return only when all the tasks run at once."""
    return MEETING.wait(timeout=20)


def test_a_job_says_that_it_has_no_worker_and_uses_all_that_join(empty_cluster):
    with warnings.catch_warnings(record=True) as told:
        warnings.simplefilter("always", haartv.HaarTVWarning)

        def add_a_worker_once_told(done, total):
            if told and not empty_cluster.worker_spec:
                empty_cluster.scale(1)

        places = run([meet] * MANY, scheduler=empty_cluster, progress=add_a_worker_once_told)
    assert sorted(places) == list(range(MANY))
    assert ["has no worker" in str(warning.message) for warning in told] == [True]


@pytest.mark.filterwarnings("ignore:The Dask scheduler .* has no worker")
def test_a_job_with_no_worker_can_be_cancelled(empty_cluster, tmp_path):
    calls = []

    def cancel_while_waiting(done, total):
        calls.append(done)
        if len(calls) > 2:
            raise haartv.Cancelled

    with pytest.raises(haartv.Cancelled):
        haartv.wrap(IMAGE[:2]).export(
            tmp_path / "a.npy", scheduler=empty_cluster, progress=cancel_while_waiting
        )
    assert not list(tmp_path.iterdir())


def test_a_task_on_a_worker_starts_no_threads_of_its_own(cluster):
    def threads_used():
        def which(_):
            time.sleep(0.01)
            return threading.get_ident()

        return thread_count(), len(set(parallel_map(which, range(8))))

    assert run([threads_used] * 4, scheduler=cluster) == [(1, 1)] * 4
