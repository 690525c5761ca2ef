"""Formats for which another library writes the test files."""

import gzip
import json
import zlib
from concurrent.futures import ThreadPoolExecutor

import h5py
import hdf5plugin
import mrcfile
import nibabel
import nrrd
import numpy as np
import pytest
import SimpleITK
import zarr
from formats.readers.scans import check, cut, noise, refused

import haartv
from haartv.errors import HaarTVWarning
from haartv.formats import open_source
from haartv.formats.readers.access import stream

SPACING, ORIGIN = (1.5, 0.5, 0.25), (30.0, -20.0, 10.0)
VOXELS = noise()


@pytest.mark.parametrize("suffix", [".mhd", ".mha", ".nrrd", ".nhdr"])
@pytest.mark.parametrize("compressed", [False, True])
@pytest.mark.parametrize("dtype", ["int8", "uint16", "int32", "uint64", "float32"])
def test_what_itk_writes(tmp_path, suffix, compressed, dtype):
    image = SimpleITK.GetImageFromArray(voxels := noise(dtype=dtype))
    image.SetSpacing(SPACING[::-1])
    image.SetOrigin(ORIGIN[::-1])
    SimpleITK.WriteImage(image, path := tmp_path / f"a b{suffix}", compressed)
    source = check(path, voxels, SPACING, "mm" if ".m" in suffix else None, ORIGIN)
    assert source.grain == (voxels.shape if compressed else (1, 1, 1))
    cut(source.files[-1], 3)
    refused(path, source.files[-1].name, "bytes")


@pytest.mark.parametrize("suffix", [".mha", ".nrrd"])
def test_vectors_are_channels_and_pictures_are_2d(tmp_path, suffix):
    path, voxels = tmp_path / f"a{suffix}", noise((5, 6, 7, 2))
    unit = "mm" if suffix == ".mha" else None
    SimpleITK.WriteImage(SimpleITK.GetImageFromArray(voxels, isVector=True), path)
    check(path, np.moveaxis(voxels, -1, 0), (1, 1, 1), unit, axes="czyx")
    SimpleITK.WriteImage(SimpleITK.GetImageFromArray(VOXELS[0]), path)
    check(path, VOXELS[0], (1, 1), unit, axes="yx")


MHD = "NDims = 3\nDimSize = 17 12 5\nElementType = MET_USHORT\nElementByteOrderMSB = True\n"
NHDR = "NRRD0004\ndimension: 3\nsizes: 17 12 5\ntype: uint16\nendian: big\nencoding: raw\n"
LIST = "\n".join(f"s {n:02}" for n in range(8, -1, -2))


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.mhd", MHD + "HeaderSize = 4\nElementDataFile = s %02d 8 0 -2"),
        ("a.mhd", MHD + "HeaderSize = -1\nElementDataFile = LIST 2D\n" + LIST),
        ("a.nhdr", NHDR + "line skip: 1\nbyte skip: 1\ndata file: s %02d 8 0 -2"),
        ("a.nhdr", NHDR + "byte skip: -1\ndata file: LIST\n" + LIST),
    ],
)
def test_a_data_file_for_each_slice(tmp_path, name, text):
    for file, plane in zip(LIST.split("\n"), VOXELS, strict=True):
        (tmp_path / file).write_bytes(b"ab\nc" + plane.astype(">u2").tobytes())
    (tmp_path / name).write_text(text)
    check(tmp_path / name, VOXELS)
    (tmp_path / "s 04").unlink()
    refused(tmp_path / name, "s 04", "missing")


@pytest.mark.parametrize("newline", ["\r\n", "\n\n"])
@pytest.mark.parametrize("first_bytes", [b"\n\n", b"\r\n", b"  ", b"#\n"])
def test_attached_voxels_may_look_like_text(tmp_path, newline, first_bytes):
    data = first_bytes + VOXELS.tobytes()[2:]
    voxels = np.frombuffer(data, ">u2").reshape(VOXELS.shape)
    for name, text, end in (
        ("a.nrrd", NHDR.strip(), "\r\n\r\n"),
        ("a.mha", MHD + "ElementDataFile = LOCAL", "\r\n"),
    ):
        header = (text.replace("\n", newline) + end).encode("utf-8-sig")
        (tmp_path / name).write_bytes(header + data)
        check(tmp_path / name, voxels)


@pytest.mark.parametrize("encoding", ["raw", "gzip", "bzip2"])
def test_nrrd_with_time_and_oblique_axes(tmp_path, encoding):
    voxels = noise((2, 5, 6, 7))
    header = {
        "encoding": encoding,
        "space": "left-posterior-superior",
        "kinds": ["domain", "domain", "domain", "time"],
        "space directions": [[0.3, 0.4, 0], [-0.8, 0.6, 0], [0, 0, -2], [np.nan] * 3],
        "space units": ["microns"] * 3,
        "note": "a: b",
    }
    nrrd.write(str(tmp_path / "a.nrrd"), voxels, header, index_order="C")
    check(tmp_path / "a.nrrd", voxels, (2, 1, 0.5), "um", axes="tzyx")


def write_stream(path, voxels, packed):
    sizes = " ".join(map(str, voxels.shape[::-1]))
    header = f"NRRD0004\ndimension: 3\nsizes: {sizes}\ntype: uint8\nencoding: gzip\n\n"
    path.write_bytes(header.encode() + packed)
    return path


def test_a_stream_is_unpacked_once_and_revisited_from_bookmarks(tmp_path, monkeypatch):
    voxels, unpacked = noise((64, 512, 512), "uint8") // 64, []
    source = open_source(
        write_stream(tmp_path / "a.nrrd", voxels, gzip.compress(voxels.tobytes(), 1))
    )
    unpack = stream._Cursor.unpack

    def counted(*arguments):
        unpacked.append(len(piece := unpack(*arguments)))
        return piece

    def plane_is_right(z):
        return (source.read(((z, z + 1), (0, 512), (0, 512))) == voxels[z]).all()

    monkeypatch.setattr(stream._Cursor, "unpack", counted)
    assert all(map(plane_is_right, range(64)))
    assert sum(unpacked) <= voxels.nbytes + 2**20
    assert plane_is_right(50)
    assert sum(unpacked) < 1.2 * voxels.nbytes
    with ThreadPoolExecutor(4) as pool:
        assert all(pool.map(plane_is_right, [63, 2, 40, 17, 33, 0]))


def test_streams_in_parts_damaged_or_of_another_length(tmp_path):
    voxels, path = noise(dtype="uint8"), tmp_path / "a.nrrd"
    check(write_stream(path, voxels, b"".join(map(gzip.compress, map(bytes, voxels)))), voxels)
    refused(write_stream(path, voxels, gzip.compress(bytes(voxels[1:]))), "816 bytes", "1020 bytes")
    with pytest.warns(HaarTVWarning, match="204 bytes after"):
        check(write_stream(path, voxels[:4], gzip.compress(bytes(voxels))), voxels[:4])
    refused(write_stream(path, voxels, gzip.compress(bytes(voxels) * 2)), "2040 bytes")
    flipped = bytearray(zlib.compress(voxels, 0))
    flipped[100] ^= 1
    refused(write_stream(path, voxels, flipped), "a.nrrd", "damaged")


@pytest.mark.parametrize("kind", [nibabel.Nifti1Image, nibabel.Nifti2Image])
@pytest.mark.parametrize("name", ["a.nii", "a.NII.GZ"])
@pytest.mark.parametrize("order", "<>")
def test_nifti(tmp_path, kind, name, order):
    voxels, affine = noise((2, 5, 6, 7), "int16"), np.diag([*SPACING[::-1], 1])
    affine[:3, 3] = ORIGIN[::-1]
    image = kind(voxels.T, affine, kind.header_class(endianness=order), dtype="int16")
    image.header.set_xyzt_units("micron", "sec")
    image.to_filename(tmp_path / name)
    check(tmp_path / name, voxels, SPACING, "um", (30, 20, -10), "tzyx")  # RAS became LPS
    cut(tmp_path / name, 20)
    refused(tmp_path / name, name, "bytes")


@pytest.mark.parametrize(
    ("stored", "slope", "intercept", "dtype"),
    [
        ("uint8", 2, -100, "int16"),
        ("uint16", 1, -32768, "int16"),
        ("int16", 1, -1024, "int32"),
        ("int16", 0.25, 3, "float32"),
        ("int32", 2, 0, "float64"),
    ],
)
def test_nifti_rescale(tmp_path, stored, slope, intercept, dtype):
    image = nibabel.Nifti1Image(noise(dtype=stored).T, np.eye(4))
    image.header.set_slope_inter(slope, intercept)
    image.to_filename(path := tmp_path / "a.nii")
    expected = nibabel.load(path).get_fdata().T
    np.testing.assert_array_equal(expected.astype(dtype), expected)
    check(path, expected.astype(dtype), (1, 1, 1))


@pytest.mark.parametrize(("name", "compression"), [("a.mrc", None), ("a.map.gz", "gzip")])
@pytest.mark.parametrize("dtype", ["int8", ">i2", "uint16", "float32"])
def test_mrc(tmp_path, name, compression, dtype):
    with mrcfile.new(tmp_path / name, voxels := noise(dtype=dtype), compression) as file:
        file.voxel_size = SPACING[::-1]
        file.header.origin = ORIGIN[::-1]
        file.set_extended_header(np.zeros(10, "V4"))
    check(tmp_path / name, voxels, SPACING, "angstrom", ORIGIN)


def test_mrc_with_swapped_axes_and_no_cell(tmp_path):
    with mrcfile.new(tmp_path / "a.mrc", VOXELS) as file:
        file.header.mapc, file.header.mapr, file.header.maps = 3, 1, 2
    check(tmp_path / "a.mrc", VOXELS.transpose(2, 0, 1))


@pytest.mark.parametrize(
    "layout", [{}, {"chunks": (2, 4, 8), "compression": "gzip"}, {**hdf5plugin.Bitshuffle()}]
)
def test_hdf5(tmp_path, layout):
    with h5py.File(path := tmp_path / "a.h5", "w", userblock_size=512) as file:
        file.create_dataset("scan/volume", data=VOXELS.astype(">u2"), **layout)
        file["scan/volume"].attrs["element_size_um"] = SPACING
        file["preview"], file["title"] = VOXELS[0], "text"
    check(path, VOXELS, SPACING, "um")
    check(path, VOXELS[0], dataset="/preview")
    with h5py.File(path, "a") as file:
        file["mask"] = VOXELS
    refused(path, "--dataset", "mask, scan/volume")
    refused(path, "no data set 'title'", "mask, scan/volume", dataset="title")
    cut(path, 100)
    refused(path, "a.h5", "truncated", dataset="mask")


def test_nexus_default_signal_in_another_file(tmp_path):
    with h5py.File(tmp_path / "data.h5", "w") as file:
        file["data"] = VOXELS
    with h5py.File(path := tmp_path / "a.nxs", "w") as file:
        file["entry/dark"] = VOXELS[:2]
        file["entry/result/grey"] = h5py.ExternalLink("data.h5", "data")
        file.attrs["default"], file["entry"].attrs["default"] = "entry", np.bytes_("result")
        file["entry/result"].attrs.update({"signal": "grey", "axes": ["w", "v", "u"]})
        for name, length, size, origin in zip("wvu", VOXELS.shape, SPACING, ORIGIN, strict=True):
            file[f"entry/result/{name}"] = origin + size * np.arange(length)
            file[f"entry/result/{name}"].attrs["units"] = "mm"
    assert tmp_path / "data.h5" in check(path, VOXELS, SPACING, "mm", ORIGIN).files
    (tmp_path / "data.h5").unlink()
    refused(path, "data.h5", "missing")


def test_a_virtual_data_set_never_reads_a_missing_file_as_zeros(tmp_path):
    layout = h5py.VirtualLayout(VOXELS.shape, VOXELS.dtype)
    for z, plane in enumerate(VOXELS):
        with h5py.File(tmp_path / f"{z}.h5", "w") as file:
            file["plane"] = plane
        layout[z] = h5py.VirtualSource(f"{z}.h5", "plane", plane.shape)
    with h5py.File(tmp_path / "all.h5", "w") as file:
        file.create_virtual_dataset("volume", layout)
    check(tmp_path / "all.h5", VOXELS)
    (tmp_path / "3.h5").unlink()
    refused(tmp_path / "all.h5", "3.h5", "missing")


@pytest.mark.parametrize("version", [2, 3])
def test_zarr_arrays_and_groups(tmp_path, version):
    group = zarr.open_group(path := tmp_path / "é [1].zarr", zarr_format=version)
    group.create_array("a/volume", data=VOXELS, chunks=(2, 4, 8))
    assert check(path, VOXELS).grain == (2, 4, 8)
    group.create_array("b", data=VOXELS.T, attributes={"_ARRAY_DIMENSIONS": ["x", "y", "z"]})
    refused(path, "--dataset", "a/volume, b")
    check(path, VOXELS, dataset="b")
    check(path / "a" / "volume", VOXELS)
    refused(path / "a", "outside", dataset="../b")


@pytest.mark.parametrize("version", [2, 3])
def test_ome_zarr(tmp_path, version):
    space = [{"name": name, "type": "space", "unit": "micrometer"} for name in "xyz"]
    steps = [
        {"type": "scale", "scale": [1, 1, 0.125, 0.25, 0.75]},
        {"type": "translation", "translation": [0, 0, 5, -10, 15]},
    ]
    multiscale = {
        "axes": [{"name": "t", "type": "time"}, {"name": "energy", "type": "channel"}, *space],
        "datasets": [{"path": "fine", "coordinateTransformations": steps}],
        "coordinateTransformations": [{"type": "scale", "scale": [1, 1, 2, 2, 2]}],
    }
    attributes = {"multiscales": [multiscale]}
    attributes = {"ome": attributes} if version == 3 else attributes
    group = zarr.open_group(tmp_path / "a.ome.zarr", zarr_format=version)
    image = group.create_group("0", attributes=attributes)
    image.create_array("fine", data=noise((1, 2, 7, 6, 5)))
    expected = noise((1, 2, 7, 6, 5))[0].swapaxes(1, 3)
    check(tmp_path / "a.ome.zarr", expected, SPACING, "um", ORIGIN, "czyx")


def test_hdf5_with_a_raw_file_that_is_cut_short(tmp_path):
    VOXELS.tofile(raw := tmp_path / "part.raw")
    with h5py.File(tmp_path / "a.h5", "w") as root:
        root.create_dataset("a", VOXELS.shape, "u2", external=[(raw, 0, VOXELS.nbytes)])
    check(tmp_path / "a.h5", VOXELS)
    cut(raw, 2)
    refused(tmp_path / "a.h5", "part.raw", VOXELS.nbytes - 2)


def test_hdf5_axes_named_by_h5py_ilastik_and_nexus(tmp_path):
    with h5py.File(path := tmp_path / "a.h5", "w") as root:
        root["labels"], root["tags"], root["nx/data"] = VOXELS.T, VOXELS[..., None], VOXELS.T
        root["tags"].attrs["axistags"] = json.dumps({"axes": [{"key": key} for key in "zyxc"]})
        root["nx"].attrs.update(NX_class="NXdata", signal="data", axes=["x", "y", "z"])
        for axis, (letter, size) in enumerate(zip("xyz", SPACING[::-1], strict=True)):
            root["labels"].dims[axis].label = letter
            root[f"nx/{letter}"] = size * np.arange(VOXELS.T.shape[axis])
    check(path, VOXELS, dataset="labels")
    check(path, VOXELS, dataset="tags")
    check(path, VOXELS, SPACING, dataset="nx/data")


def test_our_ome_zarr_keeps_an_unknown_voxel_size_unknown(tmp_path):
    with pytest.warns(HaarTVWarning, match="no voxel size along z"):
        path = haartv.wrap(VOXELS, spacing=(None, 2, 3), unit="um").export(tmp_path / "a.zarr")
    assert open_source(path).grid.spacing == (None, 2, 3)
