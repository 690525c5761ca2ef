"""Stores on a web server that can be made to behave as real ones do."""

import gzip
import multiprocessing
import re
import shutil
import socket
import ssl
import threading
import traceback
from base64 import b64encode
from collections import Counter
from contextlib import ExitStack, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from types import SimpleNamespace
from urllib.parse import unquote, urlsplit

import numpy as np
import pytest
import trustme

import haartv
from haartv.cli import main
from haartv.runtime.cache import Cache
from haartv.store.files import open_files
from haartv.store.remote import client, connections, downloads, web

LOGIN, TOKEN = "ann:SECRET%2F1", "sig=SECRET%2B%3D&until=2"
AUTHORIZATION = "Basic " + b64encode(b"ann:SECRET/1").decode()
SHARD = "shards/0/0.1"


class Handler(BaseHTTPRequestHandler):
    """``server.fault(request)`` gives None, a fault's name, a status, or a status and headers."""

    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def do_GET(self):
        server, parts = self.server, urlsplit(self.path)
        folder, _, name = unquote(parts.path).lstrip("/").partition("/")
        request = SimpleNamespace(
            folder=folder,
            name=name,
            query=parts.query,
            headers=self.headers,
            at=self.client_address,
        )
        server.requests.append(request)
        fault, file = server.fault(request), server.folder / folder / name
        if fault == "hang up":
            self.close_connection = True
        elif isinstance(fault, int | tuple) or not file.is_file():
            status, headers = fault if isinstance(fault, tuple) else (fault or 404, {})
            self.answer(status if isinstance(status, int) else 404, headers, self.path.encode())
        else:
            self.send_file(file.read_bytes(), fault)

    def send_file(self, data, fault):
        status, headers = 200, {}
        asked = re.match(r"bytes=(\d+)-(\d+)", self.headers["Range"] or "")
        if asked and fault not in ("no ranges", "gzip"):
            start, stop = int(asked[1]), min(int(asked[2]) + 1, len(data))
            start += fault == "other range"
            status = 206 if start < stop else 416
            headers, data = (
                {"Content-Range": f"bytes {start}-{stop - 1}/{len(data)}"},
                data[start:stop],
            )
        if fault == "gzip":
            headers, data = {"Content-Encoding": "gzip"}, gzip.compress(data, 1)
        headers["Content-Length"] = len(data)
        self.close_connection = fault == "cut"
        self.answer(status, headers, {"cut": data[:-1], "zeros": bytes(len(data))}.get(fault, data))

    def answer(self, status, headers, body):
        self.send_response_only(status, self.path)  # servers may repeat the query in their words
        for name, value in ({"Content-Length": len(body)} | headers).items():
            if value is not None:
                self.send_header(name, str(value))
        self.end_headers()
        self.server.sent += len(body)
        self.wfile.write(body)

    def handle(self):
        with suppress(OSError):  # the client hangs up on what it refuses
            super().handle()


@pytest.fixture
def start(store):
    def started(folder=Path(store.path).parent, context=None):
        server = stack.enter_context(ThreadingHTTPServer(("127.0.0.1", 0), Handler))
        server.folder, server.sent, server.requests, server.fault = folder, 0, [], lambda _: None
        if context:
            server.socket = context.wrap_socket(server.socket, server_side=True)
        server.root = f"{'https' if context else 'http'}://127.0.0.1:{server.server_port}"
        server.url = f"{server.root}/my scan.haartv"
        server.secret_url = server.url.replace("://", f"://{LOGIN}@") + f"?{TOKEN}"
        server.block_on_close = False
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        stack.callback(server.shutdown)
        return server

    with ExitStack() as stack:
        yield started
    connections._connections.cache_clear()


@pytest.fixture
def server(start):
    return start()


@pytest.fixture
def copy(store, tmp_path):
    return Path(shutil.copytree(store.path, tmp_path / "my scan.haartv"))


@pytest.fixture(autouse=True)
def pauses(monkeypatch):
    """The client's pauses are noted, and its clock jumps over them."""
    noted = []
    monkeypatch.setattr(client, "sleep", noted.append)
    monkeypatch.setattr(client, "monotonic", lambda: sum(noted))
    return noted


def in_turn(*faults):
    left = list(faults)
    return lambda _: left.pop(0) if left else None


def refusal(pattern, work, *arguments):
    """Not even the traceback may hold a credential."""
    with pytest.raises(haartv.HaarTVError, match=pattern) as caught:
        work(*arguments)
    assert "SECRET" not in "".join(traceback.format_exception(caught.value))


def test_a_region_fetches_little_and_a_new_lambda_nothing(server, store, voxels):
    volume, roi = haartv.open(server.url), np.s_[20:30, 40:60, 300:330]
    np.testing.assert_array_equal(volume.read(roi), voxels[roi])
    assert server.sent < store.info()["stored_bytes"] / 50
    assert len({request.at for request in server.requests}) <= 4  # connections are used again
    volume.read(roi, lam=1)
    before = server.sent
    np.testing.assert_array_equal(volume.read(roi, lam=900), store.read(roi, lam=900))
    assert server.sent == before


def test_everything_works_with_credentials_on_every_request(server, store, voxels, tmp_path):
    volume = haartv.open(server.secret_url)
    np.testing.assert_array_equal(volume.read(level=5), store.read(level=5))
    np.testing.assert_array_equal(volume.read(np.s_[:, :, 7]), voxels[:, :, 7])
    exported = volume.export(tmp_path / "all.nrrd")
    np.testing.assert_array_equal(haartv.wrap(exported).read(), voxels)
    assert haartv.verify(server.secret_url, voxels).ok
    sent = {(request.query, request.headers["Authorization"]) for request in server.requests}
    assert sent == {(TOKEN, AUTHORIZATION)}
    assert b"SECRET" not in exported.read_bytes()
    assert "SECRET" not in f"{volume} {volume.info()} {volume.name}"


@pytest.mark.parametrize("end", ["/", "/haartv.json", "/?a=b/", "/haartv.json?a=b#c"])
def test_the_url_may_name_the_folder_or_the_header(server, voxels, end):
    assert haartv.open(server.url + end).shape == voxels.shape
    assert server.requests[0].query == urlsplit(end).query


@pytest.mark.parametrize("status", [301, 302, 303, 307, 308])
@pytest.mark.parametrize("query", ["", "?until=2"])
def test_a_redirect_within_the_server_keeps_the_credentials(server, voxels, status, query):
    server.fault = lambda request: (
        (status, {"Location": f"/my%20scan.haartv/{request.name}{query}"})
        if request.folder == "old"
        else None
    )
    volume = haartv.open(server.secret_url.replace("my scan.haartv", "old"))
    np.testing.assert_array_equal(volume.read(np.s_[5, :9, :9]), voxels[5, :9, :9])
    for request in server.requests:
        assert sorted(request.query.split("&")) == TOKEN.split("&")
        assert request.headers["Authorization"] == AUTHORIZATION


@pytest.mark.parametrize("differs_in", ["port", "name"])
def test_a_redirect_to_another_server_passes_no_credentials(start, voxels, differs_in):
    first, second = start(), start()
    target = second.url if differs_in == "port" else first.url.replace("127.0.0.1", "localhost")
    first.fault = lambda request: (
        (302, {"Location": f"{target}/{request.name}?own=1"}) if request.folder == "old" else None
    )
    volume = haartv.open(first.secret_url.replace("my scan.haartv", "old"))
    np.testing.assert_array_equal(volume.read(5), voxels[5])
    there = [request for request in first.requests + second.requests if request.folder != "old"]
    assert {(r.query, r.headers["Authorization"]) for r in there} == {("own=1", None)}
    assert all(request.headers["Range"] for request in there if "shards" in request.name)


def test_another_server_cannot_send_the_credentials_to_a_path_of_its_choice(start):
    first, second = start(), start()
    first.fault = in_turn((302, {"Location": f"{second.url}/haartv.json"}))
    second.fault = in_turn((302, {"Location": f"{first.url}/haartv.json"}))
    haartv.open(first.secret_url)
    assert (first.requests[1].query, first.requests[1].headers["Authorization"]) == ("", None)


@pytest.mark.parametrize(
    ("old", "new", "is_same"),
    [
        ("http://a/x", "https://A/y", True),
        ("https://a/x", "https://a:443/y", True),
        ("https://a/x", "http://a/x", False),
        ("http://a:8000/x", "https://a:8000/x", False),
        ("https://a/x", "https://b.a/x", False),
    ],
)
def test_only_the_usual_step_to_https_stays_on_the_server(old, new, is_same):
    assert client._is_same_server(old, new) == is_same


@pytest.mark.parametrize(
    ("headers", "cause"),
    [
        ({"Location": "haartv.json"}, "more than 10 times"),
        ({"Location": "file:///haartv.json"}, "no http or https URL"),
        ({"Location": "http://[/"}, "no http or https URL"),
        ({}, ""),
    ],
)
def test_a_redirect_that_leads_nowhere_is_an_error(server, headers, cause):
    server.fault = lambda _: (301, headers)
    refusal(f"HTTP 301 Moved Permanently.*{cause}", haartv.open, server.secret_url)


@pytest.mark.parametrize("fault", [429, 503, "hang up", "cut"])
def test_a_passing_fault_is_tried_again(server, voxels, pauses, fault):
    volume = haartv.open(server.url)
    server.fault = in_turn(fault, None, fault)
    np.testing.assert_array_equal(volume.read(np.s_[5, :, :99]), voxels[5, :, :99])
    assert pauses == [0.1, 0.1]


@pytest.mark.parametrize(
    ("headers", "seconds"),
    [
        ({"Retry-After": "7"}, 7),
        ({"Retry-After": "Sun, 06 Nov 1994 08:49:37 GMT", "Date": "Sun Nov  6 08:49:07 1994"}, 30),
        ({"Retry-After": "Sun, 06 Nov 1994 08:49:37 GMT"}, 0.1),
        ({"Retry-After": "soon"}, 0.1),
    ],
)
def test_retry_after_is_honoured(server, pauses, headers, seconds):
    server.fault = in_turn((429, headers))
    haartv.open(server.url)
    assert pauses == [seconds]


def test_a_very_long_pause_is_left_to_the_user(server, pauses):
    server.fault = in_turn((503, {"Retry-After": "3600"}))
    refusal("HTTP 503 Service Unavailable.*in 3600 seconds", haartv.open, server.secret_url)
    assert (pauses, len(server.requests)) == ([], 1)


@pytest.mark.parametrize("level", [0, 5])
@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        (503, "HTTP 503 Service Unavailable"),
        (403, r"HTTP 403 Forbidden\).*your right to read"),
        (404, r"is missing \(HTTP 404"),
        (599, "HTTP 599"),
        ("hang up", "broke off"),
        ("zeros", "Restore that file"),
    ],
)
def test_a_lasting_fault_is_named_and_is_not_remembered(server, store, fault, cause, level):
    volume, server.fault = haartv.open(server.secret_url), lambda _: fault
    refusal(rf"(shards/0/0\.\d|overview/5).*{cause}", volume.read, 5, level)
    server.fault = lambda _: None
    np.testing.assert_array_equal(volume.read(5, level), store.read(5, level))


def test_another_range_than_was_asked_for_is_not_taken(server):
    volume, server.fault = haartv.open(server.url), lambda _: "other range"
    refusal("another range", volume.read, 5)


def test_verify_lists_refused_files_and_goes_on(start, copy, capsys):
    server, refused = start(copy.parent), (SHARD, "haartv-backup", "overview/5/c.0.0.0")
    server.fault = lambda request: 403 if request.name in refused else None
    (copy / "shards/0/0.4").unlink()
    assert main(["verify", server.secret_url]) == 1
    output, errors = capsys.readouterr()
    assert len(output.splitlines()) == 4
    for name in refused:
        assert f"{name} is refused by the server (HTTP 403 Forbidden)" in output
    assert "shards/0/0.4 is missing" in output
    assert "SECRET" not in output + errors


def test_verify_does_not_take_a_failing_server_for_damage(server):
    server.fault = lambda request: 500 if request.name == "haartv-backup" else None
    refusal("haartv-backup.*HTTP 500", haartv.verify, server.secret_url)


def shard_fetches(server):
    return Counter(request.name for request in server.requests if "shards" in request.name)


@pytest.mark.parametrize("fault", ["no ranges", "gzip"])
def test_without_ranges_each_shard_is_fetched_once(server, voxels, fault):
    server.fault = lambda _: fault
    volume = haartv.open(server.url)
    for roi in (5, np.s_[:, 50], np.s_[:, :, 700]):
        np.testing.assert_array_equal(volume.read(roi), voxels[roi])
    assert list(shard_fetches(server).values()) == [1] * 5


@pytest.mark.parametrize("job", ["export", "verify"])
def test_without_ranges_a_job_fetches_each_shard_once(server, tmp_path, job):
    server.fault = lambda _: "no ranges"
    if job == "export":
        haartv.open(server.url).export(tmp_path / "a.npy", lam=100, memory="100MB")
    else:
        assert haartv.verify(server.url).ok
    assert list(shard_fetches(server).values()) == [1] * 5


def test_the_kept_downloads_are_bounded_and_go_with_their_store(server, store, monkeypatch):
    whole = (Path(store.path) / SHARD).read_bytes()
    kept, server.fault = Cache(int(2.5 * len(whole))), lambda _: "no ranges"
    for module in (web, downloads):
        monkeypatch.setattr(module, "DOWNLOADS", kept)
    files, out = open_files(server.url), np.empty(9, np.uint8)
    for number in (1, 2, 3, 1):
        files.read_into(f"shards/0/0.{number}", [(50, 59)], out)
    assert out.tobytes() == whole[50:59]
    assert (shard_fetches(server)[SHARD], kept.nbytes > len(whole)) == (2, True)
    del files
    assert kept.nbytes == 0


@pytest.mark.parametrize("fault", [None, "no ranges"])
def test_a_short_shard_is_named_and_read_again_once_it_is_whole(start, copy, voxels, fault):
    server, whole = start(copy.parent), (copy / SHARD).read_bytes()
    volume, server.fault = haartv.open(server.url), lambda _: fault
    for size in (10, len(whole) // 2):
        (copy / SHARD).write_bytes(whole[:size])
        refusal(f"{SHARD} is cut short", volume.read, 69)
    (copy / SHARD).write_bytes(whole)
    np.testing.assert_array_equal(volume.read(69), voxels[69])


def test_a_stated_size_past_the_limit_is_refused_before_the_download(server):
    """The server states the size and sends nothing more, so a client that read on would fail."""
    huge = (200, {"Content-Length": 10**12})
    volume, server.fault = haartv.open(server.url), lambda _: huge
    refusal("haartv.json has 1000000000000 bytes, past the limit", haartv.open, server.url)
    refusal(r"shards/0/0\.0 has 1000000000000 bytes, past the limit", volume.read, 5)


def test_a_size_that_is_not_stated_is_counted(start, copy):
    (copy / "haartv.json").write_bytes(bytes(2**23))
    server = start(copy.parent)
    server.fault = lambda _: "gzip"
    refusal("haartv.json has more than the limit", haartv.open, server.url)


def test_https_needs_a_trusted_certificate(start, voxels, tmp_path, monkeypatch):
    authority, context = trustme.CA(), ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    authority.issue_cert("127.0.0.1").configure_cert(context)
    server = start(context=context)
    monkeypatch.delenv("SSL_CERT_FILE", raising=False)
    refusal("certificate is not trusted.*SSL_CERT_FILE", haartv.open, server.secret_url)
    monkeypatch.setenv("SSL_CERT_FILE", str(tmp_path / "root.pem"))
    refusal("Cannot read certificates", haartv.open, server.secret_url)
    assert not server.requests
    authority.cert_pem.write_to_path(tmp_path / "root.pem")
    np.testing.assert_array_equal(haartv.open(server.secret_url).read(5), voxels[5])


def test_the_proxy_variables_are_obeyed(start, voxels, monkeypatch):
    proxy, server = start(), start()
    monkeypatch.setenv("http_proxy", proxy.root.replace("://", f"://{LOGIN}@"))
    monkeypatch.setenv("no_proxy", "")
    assert haartv.open(server.url).shape == voxels.shape
    assert proxy.requests[0].headers["Proxy-Authorization"] == AUTHORIZATION
    assert not server.requests
    monkeypatch.setenv("http_proxy", proxy.root.replace("http://", f"socks5://{LOGIN}@"))
    refusal("Cannot use the proxy", haartv.open, server.url)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    haartv.open(server.url)
    assert len(server.requests) == len(proxy.requests) == 1


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="it forks")
@pytest.mark.filterwarnings("ignore:This process .* is multi-threaded")
def test_a_forked_process_opens_its_own_connections(server):
    haartv.open(server.url)
    child = multiprocessing.get_context("fork").Process(target=haartv.open, args=(server.url,))
    child.start()
    child.join()
    assert child.exitcode == 0
    assert server.requests[0].at != server.requests[1].at


def test_wrong_urls(server, store):
    refusal(r"haartv\.json is missing \(HTTP 404", haartv.open, f"{server.url}-other")
    server.fault = lambda _: 401
    refusal(r"HTTP 401 Unauthorized\)\. Check the URL", haartv.open, server.secret_url)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        url = f"http://{LOGIN}@127.0.0.1:{closed.getsockname()[1]}/a?{TOKEN}"
        refusal("no connection: .*refused", haartv.open, url)
    for login in ("ann:SECRET/1", "ann:my SECRET", "ann:a?SECRET"):
        refusal("Cannot use the URL", haartv.open, server.url.replace("://", f"://{login}@"))
    refusal("Cannot use the URL", haartv.open, "https:///scan.haartv")
    refusal("http, https, s3 or gs", haartv.open, "memory://scan.haartv")
    assert haartv.open(Path(store.path).as_uri()).shape == store.shape
