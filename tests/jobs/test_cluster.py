import pickle
import socket

import numpy as np
import psutil
import pytest
import reference
import tifffile
from distributed import Client, LocalCluster

import haartv

IMAGE = reference.scan((40, 520, 1100))


@pytest.fixture(scope="module")
def cluster():
    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    with LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster:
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
    monkeypatch.delattr("haartv.Volume.read")
    options = {"scheduler": cluster.scheduler_address, "memory": "100MB", "progress": progress}
    volume.export(tmp_path / "out.tif", **options, **settings)
    assert not victims
    np.testing.assert_array_equal(tifffile.imread(tmp_path / "out.tif"), expected)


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
