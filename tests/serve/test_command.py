"""``haartv serve`` as a process of its own."""

import http.client
import signal
import socket
import subprocess
import sys
from contextlib import closing
from urllib.parse import urlsplit

import numpy as np
import pytest
import zarr

import haartv
from haartv.cli import main

PAGE = "http://localhost:8080"


def files_in(*folders):
    return {path: path.stat().st_mtime_ns for folder in folders for path in folder.rglob("*")}


@pytest.mark.skipif(sys.platform == "win32", reason="it sends a signal")
def test_it_prints_the_url_serves_writes_nothing_and_stops_at_ctrl_c(piston_store, tmp_path):
    volume, before = haartv.open(piston_store), files_in(piston_store.parent, tmp_path)
    expected = volume.read(lam=volume.suggest(method="soft").lam, method="soft")
    flags = f"--port 0 --lam auto --method soft --float --allow-origin {PAGE}".split()
    line = [sys.executable, "-m", "haartv", "serve", str(piston_store), *flags]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(line, cwd=tmp_path, text=True, **pipes) as process:
        try:
            url = process.stdout.readline().strip()
            assert url.startswith("http://127.0.0.1:"), process.stderr.read()
            served = zarr.open_group(url, mode="r")["0"][:]
            with closing(http.client.HTTPConnection(urlsplit(url).netloc)) as connection:
                connection.request("GET", f"{urlsplit(url).path}/zarr.json", None, {"Origin": PAGE})
                assert connection.getresponse().getheader("Access-Control-Allow-Origin") == PAGE
                process.send_signal(signal.SIGINT)  # while a client is still connected
                rest, advice = process.communicate(timeout=60)
        finally:
            process.kill()
    np.testing.assert_allclose(served, expected, atol=0.01)
    assert (process.returncode, rest) == (0, "")
    assert "Automatic λ" in advice
    assert f"--plugin napari-ome-zarr {url}" in advice
    assert "warning" not in advice
    assert files_in(piston_store.parent, tmp_path) == before


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--port {taken} --lam auto", "is in use"),
        ("--allow-origin * --lam auto", "Cannot allow the origin"),
        ("--roi 0:8", "whole scan"),
    ],
)
def test_bad_flags_are_refused_before_any_work(piston_store, capsys, flags, message):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        words = flags.format(taken=taken.getsockname()[1]).split()
        assert main(["serve", str(piston_store), *words]) == 1
    output, errors = capsys.readouterr()
    assert not output
    assert message in errors
    assert "Automatic" not in errors
