"""Stores in moto's S3 server, on loopback and with made-up keys."""

import threading
import traceback
from pathlib import Path
from types import SimpleNamespace

import boto3
import numpy as np
import pytest
from moto.server import create_backend_app
from werkzeug.serving import WSGIRequestHandler, make_server

import haartv

KEY, REGION, URL = "MADEUPHIDDENID", "eu-north-1", "s3://scans/lab/my scan.haartv"
SHARD = "shards/0/0.1"


class Quiet(WSGIRequestHandler):
    def log(self, *_):
        pass


@pytest.fixture(scope="module")
def moto(store, _only_loopback):
    """``fault(request)`` may give a status and an error code to answer with, instead of moto."""
    s3 = create_backend_app("s3")

    def application(environment, respond):
        request = SimpleNamespace(
            method=environment["REQUEST_METHOD"],
            path=environment["PATH_INFO"],
            signature=environment.get("HTTP_AUTHORIZATION", ""),
            range=environment.get("HTTP_RANGE"),
        )
        server.requests.append(request)
        if not (fault := server.fault(request)):
            return s3(environment, respond)
        respond(f"{fault[0]} Fault", [("x-amz-bucket-region", REGION)])
        details = f"<Message>{KEY}</Message><AWSAccessKeyId>{KEY}</AWSAccessKeyId>"
        return [f"<Error><Code>{fault[1]}</Code>{details}</Error>".encode()]

    server = make_server("127.0.0.1", 0, application, threaded=True, request_handler=Quiet)
    server.requests, server.fault = [], lambda _: None
    server.endpoint = f"http://127.0.0.1:{server.port}"
    thread = threading.Thread(target=server.serve_forever, args=(0.01,))
    thread.start()
    try:
        with pytest.MonkeyPatch.context() as patch:
            patch.setenv("AWS_ENDPOINT_URL", server.endpoint)
            patch.setenv("AWS_ACCESS_KEY_ID", KEY)
            patch.setenv("AWS_SECRET_ACCESS_KEY", "made-up-HIDDEN")
            server.client = boto3.Session().client("s3", REGION, endpoint_url=server.endpoint)
            location = {"LocationConstraint": REGION}
            server.client.create_bucket(Bucket="scans", CreateBucketConfiguration=location)
            for file in filter(Path.is_file, Path(store.path).rglob("*")):
                put(server, file.relative_to(store.path).as_posix(), file.read_bytes())
            yield server
            server.client.close()
    finally:
        server.shutdown()
        thread.join()


@pytest.fixture(autouse=True)
def server(moto):
    moto.requests, moto.fault = [], lambda _: None
    return moto


def put(server, name, data, folder="lab/my scan.haartv"):
    server.client.put_object(Bucket="scans", Key=f"{folder}/{name}", Body=data)


def regions(server):
    """The regions for which files were asked, in turn. A signature names its region."""
    gets = (request for request in server.requests if request.method == "GET")
    return list(dict.fromkeys(request.signature.split("/")[2] for request in gets))


def refusal(pattern, work, *arguments):
    with pytest.raises(haartv.HaarTVError, match=pattern) as caught:
        work(*arguments)
    assert "HIDDEN" not in "".join(traceback.format_exception(caught.value))


def test_everything_works_in_a_bucket(server, store, voxels, tmp_path, monkeypatch):
    monkeypatch.setenv("AWS_REGION", REGION)
    volume = haartv.open(URL)
    np.testing.assert_array_equal(volume.read(np.s_[:, 50]), voxels[:, 50])
    np.testing.assert_array_equal(volume.read(level=5), store.read(level=5))
    exported = volume.export(tmp_path / "a.nrrd", np.s_[:9], lam=300)
    np.testing.assert_allclose(haartv.wrap(exported).read(), store.read(np.s_[:9], lam=300), atol=1)
    assert haartv.verify(f"{URL}/haartv.json").ok
    assert all(f"Credential={KEY}/" in request.signature for request in server.requests)
    assert all(request.range for request in server.requests if "shards" in request.path)
    assert b"HIDDEN" not in exported.read_bytes()


@pytest.mark.parametrize(
    ("variables", "region"),
    [
        ({"AWS_DEFAULT_REGION": "lab-1"}, "lab-1"),
        ({"AWS_DEFAULT_REGION": "lab-1", "AWS_REGION": "lab-2"}, "lab-2"),
        ({}, REGION),  # the bucket tells it
    ],
)
def test_the_region_comes_from_the_usual_variables(server, monkeypatch, variables, region):
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    haartv.open(URL)
    assert regions(server) == [region]


def test_keys_may_come_from_a_file_and_a_public_store_needs_none(
    server, store, tmp_path, monkeypatch
):
    header = (Path(store.path) / "haartv.json").read_bytes()
    server.client.put_object(Bucket="scans", Key="open/haartv.json", Body=header, ACL="public-read")
    for name in ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY"):
        monkeypatch.delenv(name)
    assert haartv.open("s3://scans/open").shape == store.shape
    assert not server.requests[-1].signature
    refusal("HTTP 403", haartv.open, URL)
    (tmp_path / "keys").write_text("[default]\naws_access_key_id=FILED\naws_secret_access_key=x\n")
    monkeypatch.setenv("AWS_SHARED_CREDENTIALS_FILE", str(tmp_path / "keys"))
    assert haartv.open(URL).shape == store.shape
    assert "Credential=FILED/" in server.requests[-1].signature


def test_a_bucket_in_another_region_is_found(server, monkeypatch):
    monkeypatch.setenv("AWS_REGION", "lab-1")
    server.fault = lambda request: "lab-1" in request.signature and (301, "PermanentRedirect")
    haartv.open(URL)
    assert regions(server) == ["lab-1", REGION]


def test_the_endpoint_for_s3_overrules_the_general_one(server, monkeypatch, voxels):
    monkeypatch.setenv("AWS_ENDPOINT_URL", f"{server.endpoint}/other")
    monkeypatch.setenv("AWS_ENDPOINT_URL_S3", f"{server.endpoint}/")
    assert haartv.open(URL).shape == voxels.shape
    assert all(request.path.startswith("/scans") for request in server.requests)


def test_verify_lists_a_refused_file_and_goes_on(server):
    faults = {SHARD: (403, "AccessDenied"), "shards/0/0.4": (404, "NoSuchKey")}
    server.fault = lambda request: faults.get(request.path.partition(".haartv/")[2])
    refused, missing = haartv.verify(URL).problems
    assert f"{SHARD} is refused by the server (HTTP 403 Forbidden, AccessDenied)" in refused
    assert "shards/0/0.4 is missing" in missing


@pytest.mark.parametrize(
    "fault", [(403, "InvalidAccessKeyId"), (400, "ExpiredToken"), (503, "SlowDown")]
)
def test_an_error_names_the_status_and_not_the_keys(server, monkeypatch, capfd, fault):
    monkeypatch.setenv("AWS_REGION", REGION)
    server.fault = lambda _: fault
    refusal(f"HTTP {fault[0]} .*{fault[1]}", haartv.open, URL)
    assert capfd.readouterr() == ("", "")


def test_a_file_past_the_limit_is_not_downloaded(server):
    put(server, "haartv.json", bytes(2**21), folder="large")
    server.requests.clear()
    refusal("haartv.json has more than the limit", haartv.open, "s3://scans/large")
    assert {r.range for r in server.requests if r.method == "GET"} == {"bytes=1048576-1048576"}


@pytest.mark.parametrize("size", [0, 10, 10**5])
def test_a_short_shard_is_named(server, store, size):
    for name, stop in (("haartv.json", None), (SHARD, size)):
        put(server, name, (Path(store.path) / name).read_bytes()[:stop], folder="short")
    refusal(f"{SHARD} is cut short", haartv.open("s3://scans/short").read, np.s_[:, :, 256:512])


def test_wrong_urls_and_endpoints(server, monkeypatch):
    refusal(r"haartv\.json is missing \(HTTP 404", haartv.open, "s3://scans/nothing")
    for url in ("s3://ann:HIDDEN@scans/a", "s3://scans/a?key=HIDDEN"):
        refusal("takes no password and no query", haartv.open, url)
    refusal("Cannot use the URL s3://a/b", haartv.open, "s3://a/b")
    for scheme in ("", "http://ann:HIDDEN@"):
        monkeypatch.setenv("AWS_ENDPOINT_URL", server.endpoint.replace("http://", scheme))
        refusal("Cannot use the S3 endpoint", haartv.open, URL)
