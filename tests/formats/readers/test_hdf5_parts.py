"""HDF5 files whose voxels are elsewhere. No part that is lost may read as zeros."""

import errno
import subprocess
import sys

import dask.array
import h5py
import numpy as np
import pytest
from formats.readers.scans import check, cut, noise, refused

import haartv
from haartv.errors import HaarTVError, HaarTVWarning
from haartv.formats import open_source
from haartv.geometry.boxes import whole

VOXELS = noise((8, 6, 10))


def save(path, voxels, **keywords):
    path.parent.mkdir(exist_ok=True)
    with h5py.File(path, "w") as root:
        root.create_dataset("data", data=voxels, **keywords)


def virtual(path, parts, shape=VOXELS.shape):
    layout = h5py.VirtualLayout(shape, VOXELS.dtype)
    for place, name, part_shape, *taken in parts:
        source = h5py.VirtualSource(name, "data", part_shape)
        layout[place] = source[taken[0]] if taken else source
    with h5py.File(path, "w") as root:
        root.create_virtual_dataset("data", layout, fillvalue=7)
    return path


def halves(folder, names=("parts/0.h5", "parts/1.h5"), **keywords):
    for name, half in zip(names, np.split(VOXELS, 2), strict=True):
        save(folder / name, half, **keywords)
    places = (np.s_[:4], np.s_[4:])
    return virtual(
        folder / "master.h5", [(*p, (4, 6, 10)) for p in zip(places, names, strict=True)]
    )


def test_a_part_that_was_moved_beside_its_master(tmp_path):
    master = halves(tmp_path)
    (tmp_path / "parts/1.h5").rename(tmp_path / "1.h5")
    with pytest.warns(HaarTVWarning, match="parts/1.h5"):
        assert tmp_path / "1.h5" in check(master, VOXELS).files


def test_parts_of_one_name_are_not_mixed_up(tmp_path):
    master = halves(tmp_path, ("a/data.h5", "b/data.h5"))
    (tmp_path / "b/data.h5").rename(tmp_path / "data.h5")
    refused(master, "b/data.h5", "missing")


@pytest.mark.parametrize("layout", [{}, {"compression": "gzip"}])
def test_a_part_that_vanishes_is_short_or_is_no_hdf5(tmp_path, layout):
    source, part = open_source(master := halves(tmp_path, **layout)), tmp_path / "parts/1.h5"
    part.unlink()
    with pytest.raises(HaarTVError, match=r"1\.h5"):
        source.read(whole(VOXELS.shape))
    with h5py.File(master) as root, pytest.raises(HaarTVError, match=r"1\.h5"):
        haartv.wrap(root["data"])
    save(part, VOXELS[4:7])
    refused(master, "1.h5", "3 × 6 × 10")
    part.write_bytes(b"not HDF5")
    refused(master, "1.h5")


def test_a_virtual_data_set_behind_a_dask_array(tmp_path):
    with h5py.File(halves(tmp_path)) as root:
        array = dask.array.from_array(root["data"], 4)[1:] + 1
        with pytest.warns(HaarTVWarning, match="Give the file's path instead"):
            open_source(array)
        (tmp_path / "parts/1.h5").unlink()
        with pytest.raises(HaarTVError, match=r"1\.h5"):
            open_source(array)


def test_nested_and_circular_parts(tmp_path):
    halves(tmp_path)
    outer = virtual(tmp_path / "outer.h5", [(np.s_[:], "master.h5", VOXELS.shape)])
    check(outer, VOXELS)
    (tmp_path / "parts/0.h5").unlink()
    refused(outer, "0.h5", "missing")
    virtual(tmp_path / "master.h5", [(np.s_[:], "outer.h5", VOXELS.shape)])
    refused(outer, "lead to each other")


@pytest.mark.parametrize(
    ("place", "taken"),
    [
        (np.s_[::2, 1:4], np.s_[1:5, ::2]),
        (np.s_[3, :, :8], np.s_[2, :, 1:9]),
        (np.s_[1:3, :3, ::2], np.s_[4, :3]),  # another shape with as many voxels
    ],
)
def test_strides_and_gaps_as_the_library_reads_them(tmp_path, place, taken):
    save(tmp_path / "part.h5", VOXELS)
    master = virtual(tmp_path / "master.h5", [(place, "part.h5", VOXELS.shape, taken)])
    with h5py.File(master) as root:
        expected = root["data"][...]
    with pytest.warns(HaarTVWarning, match="fill value, 7"):
        check(master, expected)


@pytest.mark.parametrize("numbered", [False, True])
def test_a_data_set_that_grows_with_its_parts(tmp_path, numbered):
    endless = h5py.h5s.UNLIMITED
    layout = h5py.h5p.create(h5py.h5p.DATASET_CREATE)

    def space(start=0, stride=1):
        made = h5py.h5s.create_simple((0, 6, 10), (endless, 6, 10))
        made.select_hyperslab((start, 0, 0), (endless, 1, 1), (stride, 1, 1), (1, 6, 10))
        return made

    if numbered:
        layout.set_virtual(space(), b"%b.h5", b"data", h5py.h5s.create_simple((6, 10)))
    for number, part in enumerate(VOXELS if numbered else (VOXELS[::2], VOXELS[1::2])):
        save(tmp_path / f"{number}.h5", part)
        if not numbered:
            layout.set_virtual(space(number, 2), f"{number}.h5".encode(), b"data", space())
    with h5py.File(master := tmp_path / "master.h5", "w", libver="latest") as root:
        h5py.h5d.create(root.id, b"data", h5py.h5t.STD_U16LE, space(), dcpl=layout)
    check(master, VOXELS)
    (tmp_path / "1.h5").unlink()
    refused(master, "1.h5", "missing")


@pytest.mark.skipif(sys.platform != "linux", reason="the limit is Linux's")
def test_more_parts_than_files_may_be_open(tmp_path):
    for z in range(60):
        save(tmp_path / f"{z}.h5", np.ones((2, 2), "u2"), chunks=True)
    master = virtual(tmp_path / "all.h5", [(z, f"{z}.h5", (2, 2)) for z in range(60)], (60, 2, 2))
    code = (
        "import resource, sys; from haartv.formats import open_source;"
        "resource.setrlimit(resource.RLIMIT_NOFILE, (32, 32));"
        "print(open_source(sys.argv[1]).read(((0, 60), (0, 2), (0, 2))).sum())"
    )
    assert int(subprocess.check_output([sys.executable, "-c", code, master])) == 240


def test_a_volume_behind_a_linked_group_is_not_taken_for_its_preview(tmp_path):
    with h5py.File(tmp_path / "scan.h5", "w") as root:
        root["entry/data/data"] = VOXELS
        root["entry/back"] = h5py.ExternalLink("master.nxs", "/")
    with h5py.File(master := tmp_path / "master.nxs", "w") as root:
        root["entry"], root["preview"] = h5py.ExternalLink("scan.h5", "entry"), VOXELS[0]
    check(master, VOXELS)
    save(tmp_path / "scan.h5", VOXELS)
    refused(master, "scan.h5", "lacks it")
    (tmp_path / "scan.h5").unlink()
    refused(master, "scan.h5", "missing")
    refused(master, "scan.h5", "missing", dataset="entry/data/data")


def test_raw_parts_are_found_from_any_folder_and_checked_at_each_read(tmp_path):
    content = VOXELS.tobytes()
    (tmp_path / "a.bin").write_bytes(b"xy" + content[:333])
    (tmp_path / "b.bin").write_bytes(content[333:])
    with h5py.File(path := tmp_path / "scan.h5", "w") as root:
        external = [("a.bin", 2, 333), ("b.bin", 0, h5py.h5f.UNLIMITED)]
        root.create_dataset("data", VOXELS.shape, "u2", external=external)
    source = check(path, VOXELS)
    cut(tmp_path / "b.bin", 2)
    with pytest.raises(HaarTVError, match=r"b\.bin"):
        source.read(whole(VOXELS.shape))


def test_a_file_system_without_locks(tmp_path, monkeypatch):
    master, open_file = halves(tmp_path, compression="gzip"), h5py.File.__init__

    def without_locks(self, name, *mode, locking=None):
        if mode and locking is not False:
            raise OSError(errno.ENOLCK, "Unable to synchronously open file (unable to lock file)")
        open_file(self, name, *mode, locking=locking)

    monkeypatch.setattr(h5py.File, "__init__", without_locks)
    check(master, VOXELS)


def test_a_missing_filter_is_not_damage(tmp_path):
    with h5py.File(path := tmp_path / "a.h5", "w") as root:
        unknown = {"compression": 499, "allow_unknown_filter": True}
        dataset = root.create_dataset("data", (2, 2, 2), "u1", chunks=(2, 2, 2), **unknown)
        dataset.id.write_direct_chunk((0, 0, 0), b"packed")
    refused(path, "filter 499", "not installed")
