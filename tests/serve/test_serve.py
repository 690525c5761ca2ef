"""Other people's clients read a real server on loopback."""

import asyncio
import http.client
import json
import shutil
import socket
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace
from urllib.parse import urlsplit

import aiohttp
import numpy as np
import ome_zarr.io
import ome_zarr.reader
import pytest
import reference
import tensorstore
import zarr
from ome_zarr_models.v05.image import Image as ValidImage

import haartv
from haartv.errors import Cancelled
from haartv.formats import ReadOptions, open_source
from haartv.methods import METHODS
from haartv.regions.backing import Wrapped
from haartv.regions.reader import RegionReader
from haartv.regions.sources import Placed
from haartv.serve.access import Access, listen
from haartv.serve.chunks import Chunks
from haartv.serve.image import Image
from haartv.serve.server import Server
from haartv.volume import reader_of

VOXELS = reference.scan((70, 100, 600))
PAGE = "https://viewer.example.org"
LAM = 300


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    path = tmp_path_factory.mktemp("serve") / "my scan.haartv"
    return haartv.compress(VOXELS, path, spacing=(2, 0.5, 0.5), unit="mm")


def image_of(volume, lam=0, as_float=False, **settings):
    return Image(reader_of(volume).uncached(), lam, haartv.Settings(**settings), as_float)


@pytest.fixture
def served():
    """Starts a server for a volume, on a thread."""

    def start(volume, *arguments, **keywords):
        image, problems = image_of(volume, *arguments, **keywords), []
        listener = stack.enter_context(listen("127.0.0.1", 0))
        access = Access("127.0.0.1", listener.getsockname(), ["ct.example.org"], [f"{PAGE}/a#b"])
        server, stopped = Server(image, Chunks(image), access, problems.append), threading.Event()

        async def main():
            async with server.answering(listener):
                await asyncio.to_thread(stopped.wait)

        thread = threading.Thread(target=asyncio.run, args=(main(),))
        thread.start()
        stack.callback(thread.join)
        stack.callback(stopped.set)
        return SimpleNamespace(url=access.url(image.folder), problems=problems)

    with ExitStack() as stack:
        yield start


def ask(url, method="GET", **headers):
    """http.client sends the path exactly as it is written."""
    parts = urlsplit(url)
    with closing(http.client.HTTPConnection(parts.netloc, timeout=120)) as connection:
        connection.request(method, parts.path, headers=headers)
        response = connection.getresponse()
        response.body = response.read()
        return response


def rounded(values, dtype):
    return np.clip(np.rint(values), np.iinfo(dtype).min, np.iinfo(dtype).max)


def test_zarr_reads_the_voxels_and_every_level(served, store):
    group = zarr.open_group(served(store).url, mode="r")
    assert sorted(group) == list("01234")
    assert group["0"].dtype == VOXELS.dtype
    np.testing.assert_array_equal(group["0"][:], VOXELS)
    means = VOXELS.reshape(35, 2, 50, 2, 300, 2).mean((1, 3, 5))
    np.testing.assert_allclose(group["1"][:], means, atol=0.5)
    np.testing.assert_allclose(group["4"][:], store.read(level=4), atol=0.5)


@pytest.mark.parametrize("method", METHODS)
def test_tensorstore_reads_what_the_volume_denoises(served, method):
    volume = haartv.wrap(VOXELS[:12, :70, :300])  # two blocks
    url = served(volume, LAM, as_float=True, method=method).url
    for level in (0, 2):
        array = tensorstore.open({"driver": "zarr3", "kvstore": f"{url}/{level}/"}).result()
        expected = volume.read(level=level, lam=LAM, method=method)
        np.testing.assert_allclose(array.read().result(), expected, atol=0.05)


def test_the_validator_and_ome_zarr_find_the_geometry(served, store):
    url = served(store, LAM).url
    (multiscale,) = ValidImage.from_zarr(zarr.open_group(url, mode="r")).ome_attributes.multiscales
    assert [axis.unit for axis in multiscale.axes] == ["millimeter"] * 3
    node = next(ome_zarr.reader.Reader(ome_zarr.io.parse_url(url))())
    scale, translation = node.metadata["coordinateTransformations"][1]
    assert (scale["scale"], translation["translation"]) == ([4, 1, 1], [1, 0.25, 0.25])
    assert node.metadata["contrast_limits"] == [list(store.contrast_limits)]
    np.testing.assert_allclose(node.data[0][66], store.read(66, lam=LAM), atol=0.51)


@pytest.mark.parametrize(
    ("shape", "dtype"),
    [((600, 530), "i2"), ((2, 3, 1, 70, 9), "f8"), ((2, 5, 6, 70), "?"), ((4, 5, 6), "f2")],
)
def test_other_shapes_and_types(served, shape, dtype):
    voxels = np.random.default_rng(0).integers(0, 3, shape).astype(dtype)
    if voxels.dtype.kind == "f":
        voxels.flat[7] = np.nan
    group = zarr.open_group(served(haartv.wrap(voxels)).url, mode="r")
    ValidImage.from_zarr(group)
    np.testing.assert_array_equal(group["0"][:], voxels)


def test_missing_voxels_stay_missing_and_do_not_spread(served, tmp_path):
    voxels = VOXELS[:8, :20, :130].astype(np.float32)
    voxels[:, :4, :4] = voxels[3, 9, 63:66] = np.nan
    volume = haartv.compress(voxels, tmp_path / "gaps.haartv")
    group = zarr.open_group(served(volume, LAM, method="smooth").url, mode="r")
    np.testing.assert_array_equal(np.isnan(group["0"][:]), np.isnan(voxels))
    empty_cells = np.isnan(voxels).reshape(4, 2, 10, 2, 65, 2).all((1, 3, 5))
    np.testing.assert_array_equal(np.isnan(group["1"][:]), empty_cells)


def test_padding_stays_and_no_mean_is_rounded_into_it(served):
    voxels = np.random.default_rng(0).choice(np.array([-1, 1], np.int16), (4, 8, 130))
    voxels[:, :2] = 0
    grid = replace(haartv.wrap(voxels).grid, no_data=(0, 0))
    volume = haartv.Volume(
        RegionReader(Wrapped(None, Placed(open_source(voxels, ReadOptions()), grid)))
    )
    group = zarr.open_group(served(volume).url, mode="r")
    np.testing.assert_array_equal(group["0"][:], voxels)
    assert not group["1"][:, 0].any()
    assert set(np.unique(group["1"][:, 1:])) == {-1, 1}


def test_a_copy_of_a_turned_scan_opens_in_its_place(served, tmp_path):
    affine = np.array([[0, 0, -2, 5], [0, 1, 0, 6], [3, 0, 0, 7], [0, 0, 0, 1]])
    volume = haartv.wrap(VOXELS[:4, :5, :6], affine=affine, unit="mm", frame="LPS")
    url = served(volume).url
    for name in ("zarr.json", "0/zarr.json", "0/c/0/0/0"):
        (tmp_path / "copy.zarr" / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / "copy.zarr" / name).write_bytes(ask(f"{url}/{name}").body)
    copy = haartv.wrap(tmp_path / "copy.zarr")
    assert copy.grid == volume.grid
    np.testing.assert_array_equal(copy.read(), VOXELS[:4, :5, :6])


def test_32_clients_get_the_right_voxels_and_share_the_work(served, store, monkeypatch):
    reads, read = [], Image.read
    monkeypatch.setattr(Image, "read", lambda self, part: reads.append(part) or read(self, part))
    url, together = served(store, LAM, method="smooth").url, threading.Barrier(32)

    def client(number):
        array = tensorstore.open({"driver": "zarr3", "kvstore": f"{url}/0/"}).result()
        together.wait(60)
        return array[:, :, 18 * number : 18 * number + 18].read().result()

    with ThreadPoolExecutor(32) as pool:
        found = np.concatenate(list(pool.map(client, range(32))), axis=2)
    expected = store.read(np.s_[:, :, :576], lam=LAM, method="smooth")
    np.testing.assert_allclose(found, rounded(expected, VOXELS.dtype), atol=1)
    assert len(reads) == len(set(reads)) == 3


def test_the_cache_is_bounded_and_abandoned_chunks_are_not_computed(store):
    image, abandoned = image_of(store), threading.Event()
    chunks, parts = Chunks(image, 10**6), [image.chunk_named(f"0/c/0/0/{x}") for x in range(9)]
    files = [chunks.file(part, abandoned) for part in parts]
    abandoned.set()
    assert chunks.file(parts[-1], abandoned) == files[-1]
    with pytest.raises(Cancelled):
        chunks.file(parts[0], abandoned)


@pytest.mark.parametrize("method", ["vector", "smooth"])
def test_a_damaged_chunk_is_an_error_and_its_neighbours_are_served(served, store, tmp_path, method):
    copy = Path(shutil.copytree(store.path, tmp_path / "damaged.haartv"))
    lost = max(copy.glob("shards/0/*"))
    lost.rename(tmp_path / "kept")
    server = served(haartv.open(copy), LAM, method=method)
    for _ in range(2):
        answer = ask(f"{server.url}/0/c/0/0/9")
        assert (answer.status, str(tmp_path).encode() in answer.body) == (500, False)
    assert len(server.problems) == 1
    assert f"{lost.name} is missing" in server.problems[0]
    assert ask(f"{server.url}/0/c/0/0/6").status == 200
    with pytest.raises(aiohttp.ClientResponseError):
        zarr.open_array(f"{server.url}/0", mode="r")[0, 0, 599]
    (tmp_path / "kept").rename(lost)
    assert ask(f"{server.url}/0/c/0/0/9").status == 200


def test_only_the_right_token_host_and_origin_get_in(served, store):
    url = f"{served(store).url}/zarr.json"
    token = url.split("/")[3]
    assert token not in served(store).url
    for wrong in ("", token[:-1], "0" * len(token), "%C3%A9"):
        assert ask(url.replace(token, wrong)).status == 403
    for host in ("localhost:9000", "[::1]:80", "CT.example.org"):
        assert ask(url, Host=host).status == 200
    for host in ("other.example.org", "localhost.example.org", "a@localhost", "192.0.2.1", ""):
        assert ask(url, Host=host).status == 403
    assert ask(url).getheader("Access-Control-Allow-Origin") is None
    for method, status in (("GET", 200), ("OPTIONS", 204)):
        answer = ask(url, method, Origin=PAGE)
        assert (answer.status, answer.getheader("Access-Control-Allow-Origin")) == (status, PAGE)
        for origin in ("null", f"{PAGE}.test", f"{PAGE}:8000", "http://viewer.example.org"):
            answer = ask(url, method, Origin=origin)
            assert (answer.status, answer.getheader("Access-Control-Allow-Origin")) == (403, None)


def test_bad_requests_are_refused_without_any_work(served, store, monkeypatch):
    server = served(store)
    monkeypatch.delattr(Image, "read")
    chunks = ["0/c/2/0/0", "0/c/0/0", "0/c/0/0/0/0", "0/c/-1/0/0", "0/c/00/0/0", "5/c/0/0/0"]
    files = ["haartv.json", "shards/0/0.0", "../haartv.json", "%2e%2e%2fhaartv.json", "%00", "%ff"]
    for name in (*chunks, *files, "0/c/0/0/" + "9" * 5000, "0/c/0/0/%D9%A1", ".zattrs"):
        assert ask(f"{server.url}/{name}").status == 404, name
    for method in ("PUT", "POST", "DELETE"):
        assert ask(f"{server.url}/0/c/0/0/0", method).status == 405
    with socket.create_connection(("127.0.0.1", urlsplit(server.url).port), 60) as connection:
        connection.sendall(b"not HTTP\r\n\r\n")
        assert b" 400 " in connection.recv(100)
    assert not server.problems


def test_ranges_and_heads(served, store):
    url = f"{served(store).url}/0/c/0/0/0"
    whole = ask(url).body
    assert ask(url, "HEAD").getheader("Content-Length") == str(len(whole))
    assert ask(url, Range="bytes=3-9").body == whole[3:10]
    assert ask(url, Range="bytes=-5").body == whole[-5:]
    assert {ask(url, Range=bad).status for bad in ("bytes=9-3", "bytes=99999999-", "x")} == {416}


def test_an_address_for_other_machines_gives_a_warning():
    assert not Access("localhost", ("127.0.0.1", 80), (), ()).notes
    access = Access("0.0.0.0", ("0.0.0.0", 80), ["ct.example.org"], ())
    assert "Other machines" in access.notes[0]
    assert access.url("a").startswith("http://ct.example.org:80/")
    assert access.allows_host("192.0.2.1:80", reached_at="192.0.2.1")
    assert not access.allows_host("other.example.org", reached_at="192.0.2.1")


def test_what_ome_zarr_cannot_say_gives_a_warning(store):
    assert not image_of(store).notes
    flipped = haartv.wrap(VOXELS[:4], affine=np.diag([1, -1, 1, 1]))
    assert "flipped" in image_of(flipped).notes[0]
    line = image_of(haartv.wrap(np.arange(9.0)))
    assert "plain Zarr" in line.notes[0]
    assert "ome" not in json.loads(line.documents["zarr.json"])["attributes"]


def test_bad_options_are_refused():
    with listen("127.0.0.1", 0) as taken, pytest.raises(haartv.HaarTVError, match="is in use"):
        listen(*taken.getsockname())
    with pytest.raises(haartv.HaarTVError, match="no port 70000"):
        listen("127.0.0.1", 70000)
    for origin in ("*", "null", "viewer.example.org", "https://*.example.org", "http://["):
        with pytest.raises(haartv.HaarTVError, match="Cannot allow the origin"):
            Access("localhost", ("127.0.0.1", 80), (), [origin])
    with pytest.raises(haartv.HaarTVError, match="Cannot allow the host"):
        Access("localhost", ("127.0.0.1", 80), ["*"], ())
