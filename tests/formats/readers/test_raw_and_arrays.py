import pickle
import subprocess
import sys

import dask.array
import h5py
import numpy as np
import pytest
import zarr
from formats.readers.scans import check, cut, noise, refused

from haartv.errors import HaarTVError
from haartv.formats import RAW, open_source, options_in_name, recognise
from haartv.formats.readers.access import plain


@pytest.mark.parametrize(
    ("name", "shape", "dtype"),
    [
        ("sand_200x300x100_uint8.raw", (100, 300, 200), "uint8"),
        ("Run 2 16-bit 20X30X10.RAW", (10, 30, 20), "uint16"),
        ("a_16bit_signed_4×5×6.vol", (6, 5, 4), "int16"),
        ("bone_0.5x0.5x2mm_4x5x6_float.raw", (6, 5, 4), "float32"),
        ("cell_5x5x5um_f32.raw", None, "float32"),
        ("bin2x2_40x50x60_32bit.raw", (60, 50, 40), None),
        ("short_fibres_4x5x6_from_8x10x12.raw", None, None),
    ],
)
def test_options_in_name(name, shape, dtype):
    options = options_in_name(name)
    assert (options.shape, options.dtype) == (shape, dtype)


def test_raw_by_name_and_by_options(tmp_path):
    voxels = noise(dtype=">u2")
    voxels.tofile(named := tmp_path / "a_17x12x5_uint16be.raw")
    assert recognise(named) == RAW
    check(named, voxels)
    (path := tmp_path / "b.dat").write_bytes(b"x" * 7 + voxels.tobytes())
    check(path, voxels, shape=(5, 12, 17), dtype="USHORT", offset=7, byte_order="Big-endian")
    refused(path, "shape and type", "--shape")
    refused(path, "2047 bytes", "2040 bytes", "--offset 7", shape=(5, 12, 17), dtype="uint16")
    refused(named, "16-bit type", dtype="uint8")
    refused(named, "byte order", byte_order="middle")
    refused(named, "--dataset", dataset="x")


@pytest.mark.parametrize("window", [16, 100, 700, 2**20])
@pytest.mark.parametrize("mapped", [False, True])
def test_reads_in_windows(tmp_path, monkeypatch, window, mapped):
    monkeypatch.setattr(plain, "WINDOW_BYTES", window)
    monkeypatch.setattr(plain, "_WORTH_MAPPING", 0 if mapped else 2**30)
    voxels = noise((3, 5, 12, 17))
    np.save(tmp_path / "a.npy", voxels)
    check(tmp_path / "a.npy", voxels, axes="tzyx")


@pytest.mark.parametrize("shape", [(7,), (6, 7), (1, 6, 7), (1, 2, 3, 6, 7)])
@pytest.mark.parametrize("order", "CF")
def test_npy(tmp_path, shape, order):
    voxels = noise(shape, ">f4").copy(order)
    np.save(tmp_path / "a.npy", voxels)
    check(tmp_path / "a.npy", voxels)


def test_npy_that_is_cut_or_holds_objects(tmp_path):
    np.save(path := tmp_path / "a.npy", noise())
    source = open_source(path)
    cut(path, 10)
    refused(path, "2158 bytes", "2168 bytes")
    with pytest.raises(HaarTVError, match="2158 bytes"):
        source.read(((0, 1), (0, 1), (0, 1)))
    np.save(path, np.array([{}]))
    refused(path, "a.npy", "not grey values")


def test_arrays_of_every_kind(tmp_path):
    voxels = noise()
    check(voxels.astype(">u2"), voxels)
    check(list(voxels), voxels)
    assert check(dask.array.from_array(voxels, (2, 5, 17)), voxels).grain == (2, 5, 17)
    stored = zarr.create_array(tmp_path / "a.zarr", data=voxels, chunks=(2, 4, 64))
    assert check(stored, voxels).files == (tmp_path / "a.zarr",)
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["v"] = voxels
    with h5py.File(tmp_path / "a.h5") as file:
        assert check(file["v"], voxels).files == (tmp_path / "a.h5",)


@pytest.mark.parametrize("index", [np.s_[:], np.s_[3:], np.s_[::-2, 5:, ::3]])
def test_a_memory_map_pickles_as_its_path(tmp_path, index):
    voxels = noise((20, 30, 40))
    np.save(tmp_path / "a.npy", voxels)
    source = check(np.load(tmp_path / "a.npy", mmap_mode="r")[index], voxels[index])
    assert len(pickle.dumps(source)) < 1000


def test_a_copy_on_write_map_keeps_its_changes(tmp_path):
    np.save(tmp_path / "a.npy", noise())
    changed = np.load(tmp_path / "a.npy", mmap_mode="c")
    changed[:] = 7
    check(changed, np.full_like(noise(), 7))


def test_what_is_no_scan(tmp_path):
    refused(tmp_path / "absent.tif", "absent.tif", "does not exist")
    refused("", "does not exist")
    refused("https://example.invalid/a.tif", "URL")
    refused(tmp_path, "no TIFF, PNG, BMP or DICOM slices")
    refused(None, "NoneType")
    refused([[1, 2], [3]], "differ in length")
    refused(np.zeros((2, 2), complex), "not grey values")
    np.save(tmp_path / "inside.npy", noise())
    refused(tmp_path, "inside.npy")
    (tmp_path / "notes.txt").write_text("hello")
    assert recognise(tmp_path / "notes.txt") is None
    assert recognise(tmp_path / "absent.tif") is None


def test_a_store_is_not_recognised(tmp_path):
    (tmp_path / "zarr.json").write_text("{}")
    assert recognise(tmp_path) == "Zarr"
    (tmp_path / "haartv.json").write_text("{}")
    assert recognise(tmp_path) is None


@pytest.mark.parametrize(
    ("name", "library", "extra"),
    [
        ("a.h5", "h5py", "hdf5"),
        ("a.dcm", "pydicom", "dicom"),
        ("a.nii.gz", "nibabel", "nifti"),
        ("a.mrc", "mrcfile", "mrc"),
    ],
)
def test_a_missing_extra_is_named(tmp_path, monkeypatch, name, library, extra):
    for module in list(sys.modules):
        if module.startswith((f"haartv.formats.readers.{extra}", f"{library}.")):
            monkeypatch.delitem(sys.modules, module)
    monkeypatch.setitem(sys.modules, library, None)
    (tmp_path / name).write_bytes(b"x")
    refused(tmp_path / name, f"needs {library}.", f'pip install ".[{extra}]"')


def test_libraries_are_imported_when_needed():
    code = "import sys, haartv.formats; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, check=True).stdout
    assert not {b"h5py", b"pydicom", b"nibabel", b"mrcfile", b"PIL"} & set(loaded.split())


@pytest.mark.parametrize(
    ("words", "order"), [("uint16_big", ">"), ("MSB_uint16", ">"), ("big_uint16", "<")]
)
def test_the_byte_order_in_a_name(tmp_path, words, order):
    noise().astype(f"{order}u2").tofile(path := tmp_path / f"a_17x12x5_{words}.raw")
    check(path, noise())
