"""The controls for threads and caches, and the pace of a long job."""

import itertools
import threading
from functools import partial

import haartv
from haartv.napari.control import task


def test_the_widget_sets_the_threads_and_the_cache(user, store):
    user.open(store)
    user.dock()
    user.click("computer_fold")
    assert user["threads"].value() == haartv.configure().threads
    try:
        user.type("threads", "3")
        user.type("cache", "250")
        assert haartv.configure() == haartv.Resources(threads=3, cache=250_000_000)
    finally:
        haartv.configure(threads="auto", cache="auto")


def test_an_export_shows_its_rate_and_the_time_left(user, store, qtbot, monkeypatch, settle):
    monkeypatch.setattr(task, "Pace", partial(task.Pace, clock=itertools.count(step=5).__next__))
    user.open(store)
    user.dock()
    go = threading.Event()

    def work(progress):
        for gigabytes in (1, 2):
            progress(gigabytes * 10**9, 1000 * 10**9)
        go.wait(60)

    user.session.exporter.task.write("Exporting", "scan.tif", work, lambda _: None)
    try:
        qtbot.waitUntil(user["export_pace"].isVisible)
        assert user["export_pace"].text() == "200 MB/s, 1 h 23 min left"
    finally:
        go.set()
    settle()
    assert not user["export_pace"].isVisible()
