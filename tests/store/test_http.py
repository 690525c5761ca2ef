import re
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import numpy as np
import pytest
import reference

import haartv

IMAGE = reference.scan((70, 100, 1100))


class Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def do_GET(self):
        server, file = self.server, self.server.folder / self.path.lstrip("/")
        fault = server.faults.pop() if server.faults else server.lasting_fault
        if fault == "hang up":
            self.close_connection = True
            return
        if fault in (403, 503) or not file.is_file():
            self.send_error(fault or 404)
            return
        data, asked = file.read_bytes(), re.match(r"bytes=(\d+)-(\d+)", self.headers["Range"] or "")
        if asked and fault != "no ranges":
            start, stop = int(asked[1]), min(int(asked[2]) + 1, len(data))
            self.send_response(206 if start < stop else 416)
            self.send_header("Content-Range", f"bytes {start}-{stop - 1}/{len(data)}")
            data = data[start:stop]
        else:
            self.send_response(200)
        self.send_header("Content-Length", str(len(data)))
        self.end_headers()
        server.sent += len(data)
        self.close_connection = fault == "cut"
        self.wfile.write({"cut": data[:-1], "zeros": bytes(len(data))}.get(fault, data))

    def log_message(self, *_):
        pass


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    return haartv.compress(IMAGE, tmp_path_factory.mktemp("served") / "scan.haartv")


@pytest.fixture
def server(store):
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.folder, server.sent = Path(store.path).parent, 0
        server.faults, server.lasting_fault = [], None
        server.url = f"http://127.0.0.1:{server.server_port}/scan.haartv"
        server.block_on_close = False
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        yield server
        server.shutdown()


def test_a_region_fetches_little_and_a_new_lambda_nothing(server, store):
    volume, roi = haartv.open(server.url), np.s_[20:30, 40:60, 300:330]
    np.testing.assert_array_equal(volume.read(roi), IMAGE[roi])
    assert server.sent < store.info()["stored_bytes"] / 50
    volume.read(roi, lam=1)
    before = server.sent
    np.testing.assert_array_equal(volume.read(roi, lam=900), store.read(roi, lam=900))
    assert server.sent == before


def test_everything_works_by_url(server, store, tmp_path):
    volume = haartv.open(f"{server.url}/")
    np.testing.assert_array_equal(volume.read(level=5), store.read(level=5))
    np.testing.assert_array_equal(np.load(volume.export(tmp_path / "all.npy")), IMAGE)
    assert haartv.verify(server.url).ok


@pytest.mark.parametrize("fault", [503, "hang up", "cut"])
def test_a_passing_fault_is_tried_again(server, fault):
    volume = haartv.open(server.url)
    server.faults += [fault, None, fault]
    np.testing.assert_array_equal(volume.read(5), IMAGE[5])
    assert not server.faults


@pytest.mark.parametrize("level", [0, 5])
@pytest.mark.parametrize("fault", [503, 403, "hang up", "zeros"])
def test_a_lasting_fault_names_the_file_and_is_not_remembered(server, store, fault, level):
    volume, server.lasting_fault = haartv.open(server.url), fault
    with pytest.raises(haartv.HaarTVError, match=r"shards/0/0\.\d|overview/5"):
        volume.read(5, level)
    server.lasting_fault = None
    np.testing.assert_array_equal(volume.read(5, level), store.read(5, level))


def test_a_server_without_ranges_still_serves(server):
    server.lasting_fault = "no ranges"
    np.testing.assert_array_equal(haartv.open(server.url).read(5), IMAGE[5])


def test_wrong_urls(server, store):
    with pytest.raises(haartv.HaarTVError, match=r"haartv\.json is missing"):
        haartv.open(f"{server.url}-other")
    with pytest.raises(haartv.HaarTVError, match="http, https, s3 or gs"):
        haartv.open("memory://scan.haartv")
    assert haartv.open(Path(store.path).as_uri()).shape == IMAGE.shape
