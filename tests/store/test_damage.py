import json
import os
import re
import shutil
import subprocess
import sys

import numpy as np
import pytest
import reference
from hypothesis import given, settings
from hypothesis import strategies as st

import haartv
from haartv.geometry.roi import parse_roi
from haartv.store.header import seal, unseal

IMAGE = reference.scan((20, 40, 1100))
SHARD = "shards/0/0.1"


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    return haartv.compress(IMAGE, tmp_path_factory.mktemp("whole") / "scan.haartv")


@pytest.fixture
def store(original, tmp_path):
    return shutil.copytree(original.path, tmp_path / "scan.haartv")


def read_everything(store):
    volume = haartv.open(store)
    return volume.read(), volume.read(level=5)


def flip(file, bit):
    data = bytearray(file.read_bytes())
    data[bit // 8] ^= 1 << bit % 8
    file.write_bytes(data)


def rewrite_header(store, **changes):
    fields = {**unseal((store / "haartv.json").read_bytes()), **changes}
    (store / "haartv.json").write_bytes(seal(fields))


def test_damage_to_any_file_is_found_and_never_read_as_voxels(store):
    rng = np.random.default_rng(0)
    files = sorted(file for file in store.rglob("*") if file.is_file())
    assert {"haartv-backup", "zarr.json", "c.0.0.0", "0.4"} <= {file.name for file in files}
    for file in files:
        name, whole = file.relative_to(store).as_posix(), file.read_bytes()
        bits = [0, 33, 70, 8 * len(whole) - 1, *rng.integers(8 * len(whole), size=3)]
        for damage in (*bits, "cut", "halved", "emptied", "missing"):
            if isinstance(damage, str):
                file.write_bytes(whole[: {"cut": -1, "halved": len(whole) // 2}.get(damage, 0)])
            else:
                flip(file, damage)
            if damage == "missing":
                file.unlink()
            assert any(name in problem for problem in haartv.verify(store).problems), (name, damage)
            if file.name in ("zarr.json", "haartv-backup"):  # which reading does not use
                np.testing.assert_array_equal(read_everything(store)[0], IMAGE)
            else:
                with pytest.raises(haartv.HaarTVError, match=re.escape(name)):
                    read_everything(store)
            file.write_bytes(whole)
    assert haartv.verify(store).ok


def test_every_bit_of_a_small_lossy_shard_is_guarded(tmp_path):
    volume = haartv.compress(reference.scan((6, 9, 20)), tmp_path / "s", psnr=25)
    file = tmp_path / "s/shards/0/0.0"
    for bit in range(8 * file.stat().st_size):
        flip(file, bit)
        with pytest.raises(haartv.DamagedStoreError):
            volume.uncached().read()
        flip(file, bit)


def test_only_the_named_region_is_lost(store):
    flip(store / SHARD, 4 * (store / SHARD).stat().st_size)
    (problem,) = haartv.verify(store).problems
    lost = parse_roi(re.search(r"region (\S+)", problem)[1])
    assert IMAGE[lost].shape == (16, 16, 16)
    volume = haartv.open(store)
    with pytest.raises(haartv.DamagedStoreError, match=re.escape(problem)):
        volume.read(lost)
    for beside in (np.s_[..., : lost[2].start], np.s_[..., lost[2].stop :], np.s_[16:]):
        np.testing.assert_array_equal(volume.read(beside), IMAGE[beside])


def test_a_shard_from_another_place_or_store_is_refused(store, tmp_path):
    other = haartv.compress(IMAGE[::-1], tmp_path / "other.haartv")
    for foreign in (store / "shards/0/0.2", f"{other.path}/{SHARD}"):
        shutil.copy(foreign, store / SHARD)
        with pytest.raises(haartv.DamagedStoreError, match=SHARD):
            read_everything(store)


def test_the_backup_mends_the_header(store):
    flip(store / "haartv.json", 999)
    with pytest.raises(haartv.DamagedStoreError, match="Copy haartv-backup"):
        haartv.open(store)
    shutil.copy(store / "haartv-backup", store / "haartv.json")
    assert haartv.verify(store, IMAGE).compared == "Every voxel equals the source's."


def test_verify_compares_with_the_source(original, tmp_path):
    changed = IMAGE.copy()
    changed[3, 4, 600] += 1
    (problem,) = haartv.verify(original.path, changed).problems
    assert "by up to 1 in the region 0:20,0:40,512:768" in problem
    assert "shape" in haartv.verify(original.path, IMAGE[1:]).problems[0]
    lossy = haartv.compress(IMAGE, tmp_path / "lossy", max_error=500)
    assert haartv.verify(lossy.path, IMAGE).ok
    assert not haartv.verify(lossy.path, IMAGE + 100).ok


def test_a_newer_store_asks_for_an_upgrade(store):
    rewrite_header(store, version=3, shape="told in a new way")
    with pytest.raises(haartv.HaarTVError, match=r"format version 3.*Upgrade"):
        haartv.open(store)


@pytest.mark.parametrize("name", [SHARD, "shards", "overview/5/c.0.0.0", "haartv.json"])
def test_links_out_of_a_store_are_not_followed(store, tmp_path, name):
    (store / name).rename(tmp_path / "outside")
    (store / name).symlink_to(tmp_path / "outside")
    with pytest.raises(haartv.DamagedStoreError, match="link"):
        read_everything(store)


def test_what_is_not_a_store_says_so(tmp_path):
    with pytest.raises(haartv.HaarTVError, match="does not exist"):
        haartv.open(tmp_path / "nothing.haartv")
    with pytest.raises(haartv.HaarTVError, match="not a store"):
        haartv.open(tmp_path)


def test_reading_writes_nothing(store):
    def state():
        return {path: path.stat().st_mtime_ns for path in (store.parent, *store.parent.rglob("*"))}

    before = state()
    for path in before:
        path.chmod(0o555)
    try:
        read_everything(store)
        assert haartv.verify(store).ok
        assert state() == before  # which also holds for root, whom modes do not stop
    finally:
        for path in before:
            path.chmod(0o755)


VALUES = st.recursive(
    st.none()
    | st.booleans()
    | st.integers(-2, 2**70)
    | st.integers(0, 300)
    | st.floats(allow_nan=False, allow_infinity=False)
    | st.sampled_from(["", "uint8", "float64", "O", "../..", "yx", "tyx", "mm"]),
    lambda inner: st.lists(inner, max_size=4) | st.dictionaries(st.text(max_size=2), inner),
    max_leaves=5,
)


@settings(max_examples=int(os.environ.get("HAARTV_FUZZ", "300")))
@given(st.data())
def test_any_sealed_header_opens_or_is_refused(original, tmp_path_factory, data):
    store = tmp_path_factory.getbasetemp() / "fuzzed.haartv"
    if not store.exists():
        shutil.copytree(original.path, store)
    part = fields = unseal((store / "haartv-backup").read_bytes())
    while True:
        key = data.draw(st.sampled_from(list(part if isinstance(part, dict) else range(len(part)))))
        if not (isinstance(part[key], dict | list) and part[key] and data.draw(st.integers(0, 3))):
            break
        part = part[key]
    part[key] = data.draw(VALUES)
    (store / "haartv.json").write_bytes(seal(fields))
    try:
        with np.errstate(all="ignore"), haartv.open(store) as volume:
            json.dumps(volume.info(), allow_nan=False)
            assert len(volume.histogram[0]) <= 128
            assert volume.read(np.s_[:2, :2], lam=1).ndim == volume.ndim
    except haartv.HaarTVError as error:
        assert str(error)


CAPPED = """
import resource, sys, haartv
haartv.open(sys.argv[1]).read(0, lam=1)
size = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (size + 2**29,) * 2)
resource.setrlimit(resource.RLIMIT_CPU, (int(sum(resource.getrusage(0)[:2])) + 10,) * 2)
for store in sys.argv[2:]:
    try:
        haartv.open(store).read(lam=1)
    except haartv.HaarTVError as error:
        print(error)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="the caps are Linux's")
def test_hostile_stores_are_refused_under_caps_on_memory_and_time(original, tmp_path):
    def copy():
        return shutil.copytree(original.path, tmp_path / f"{len(expected):02}.haartv")

    expected = []
    for changes, message in [
        ({"shape": [2**31, 2, 2]}, "past the limit"),
        ({"shape": [2**16] * 3}, "limit of 4194304 files"),
        ({"shape": [20000] * 3}, "32 TB"),
        ({"shape": [2] * 9, "axes": ""}, "9 axes"),
        ({"chunk_shapes": [[4096] * 3] * 4}, "no such shard or chunk shapes"),
        ({"chunk_shapes": [[8] * 3] * 99}, "no such shard or chunk shapes"),
    ]:
        rewrite_header(copy(), **changes)
        expected.append(message)
    os.truncate(copy() / "haartv.json", 2**33)
    expected.append("past the limit of 1048576")
    (copy() / "haartv.json").write_text("[" * 10**6)
    expected.append("checksum")
    (copy() / SHARD).write_bytes(b"HTV1\xff\xff\xff\xff" + bytes(16))
    expected.append("does not start as a shard")
    (pipe := copy() / SHARD).unlink()
    os.mkfifo(pipe)
    expected.append("is not a file")
    command = [sys.executable, "-c", CAPPED, original.path, *sorted(tmp_path.iterdir())]
    lines = subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()
    for line, message in zip(lines, expected, strict=True):
        assert message in line
