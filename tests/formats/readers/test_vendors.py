"""Zeiss, Scanco, Amira, Imaris, BigDataViewer, N5, PyHST, NIfTI pairs and JPEG 2000."""

import json

import h5py
import imagecodecs
import nibabel
import numpy as np
import olefile
import pytest
import tensorstore
from formats.readers import vendors
from formats.readers.scans import check, cut, noise, refused
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image

from haartv.errors import HaarTVWarning
from haartv.formats.readers.access import runs

VOXELS = noise()
SHAPES = st.tuples(st.integers(2, 6), st.integers(2, 50), st.integers(2, 60))
AIM_PLACE = ((0.125, 0.5, 0.25), "mm", (0.75, 2.5, 1))
AMIRA_PLACE = ((2, 0.5, 0.25), "um", (3, 2, 1))


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("vendors")


def put(path, content):
    path.write_bytes(content)
    return path


def mask(shape):
    return (np.cumsum(noise(shape, "uint8").ravel() < 2) % 2 * 127).astype("int8").reshape(shape)


@settings(max_examples=20)
@given(shape=SHAPES, dtype=st.sampled_from(["uint8", "uint16", "float32"]), shuffle=st.booleans())
def test_zeiss(folder, shape, dtype, shuffle):
    path = put(folder / "a.txm", vendors.txm(voxels := noise(shape, dtype), shuffle))
    with olefile.OleFileIO(path) as file:
        assert file.openstream("ImageData1/Image2").read() == voxels[1].tobytes()
    check(path, voxels, (1.25,) * 3, "um")


def test_zeiss_with_many_images_projections_and_faults(tmp_path):
    voxels = noise((120, 3, 4))
    check(put(tmp_path / "no suffix", vendors.txm(voxels)), voxels, (1.25,) * 3, "um")
    with pytest.warns(HaarTVWarning, match="projections"):
        check(put(tmp_path / "a.txrm", vendors.txm(VOXELS)), VOXELS, (None, 1.25, 1.25), "um")
    path = tmp_path / "a.txm"
    refused(put(path, vendors.txm(VOXELS, NoOfImages=6)), "missing image 6")
    refused(put(path, vendors.txm(VOXELS, ImageWidth=18)), "408 bytes", "432")
    refused(put(path, vendors.txm(VOXELS, DataType=77)), "data type 77")
    refused(put(path, vendors.txm(VOXELS)[:-600]), "cut short")
    refused(put(path, vendors.txm(VOXELS)[:100]), "cut short")
    refused(put(path, b"something else"), "does not begin like a Zeiss file")


def test_scanco_isq(tmp_path):
    voxels = noise(dtype="int16")
    check(path := put(tmp_path / "C0001.ISQ;1", vendors.isq(voxels)), voxels, (0.02,) * 3, "mm")
    cut(path, 600)
    refused(path, "cut short")
    refused(put(path, vendors.isq(voxels, kind=9)), "scout")


@settings(max_examples=30)
@given(
    shape=SHAPES,
    version=st.sampled_from([2, 3]),
    kind=st.sampled_from(
        ["int16", "float32", "cubes", "byte runs", "byte runs, value first", "binary runs"]
    ),
)
def test_scanco_aim(folder, shape, version, kind):
    coding = "" if kind in ("int16", "float32") else kind
    voxels = mask(shape) if coding else noise(shape, kind)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(runs, "_PACKED_PIECE", 7)
        path = put(folder / "a.aim", vendors.aim(voxels, version, coding))
        check(path, voxels, *AIM_PLACE)
    cut(path, 1)
    refused(path, "a.aim", "cut short")


@settings(max_examples=20)
@given(
    shape=SHAPES,
    dtype=st.sampled_from(["uint8", "int16", "float32"]),
    coding=st.sampled_from(["", "HxZip", "HxByteRLE"]),
)
def test_amira(folder, shape, dtype, coding):
    path = put(folder / "a.am", vendors.amira(voxels := noise(shape, dtype), coding))
    check(path, voxels, *AMIRA_PLACE, dataset="Data")
    refused(path, "--dataset", "Mask, Data")
    cut(path, 2)
    refused(path, "cut short", dataset="Data")


def test_amira_transform_and_refusals(tmp_path):
    turned = "TransformationMatrix 0 1 0 0 -1 0 0 0 0 0 1 0 10 20 30 1,"
    path = put(tmp_path / "a.am", content := vendors.amira(VOXELS, parameters=turned))
    grid = check(path, VOXELS, (2, 0.5, 0.25), "um", (33, 21, 8), dataset="Data").grid
    assert grid.direction == ((1, 0, 0), (0, 0, 1), (0, -1, 0))
    for old, new, words in [
        (b"BINARY", b"ASCII", "as text"),
        (b'"uniform"', b'"stacked"', "unevenly spaced"),
        (b"define Lattice", b"define Nodes", "mesh"),
        (b"Lattice 17", b"Lattice 16", "length"),
    ]:
        refused(put(path, content.replace(old, new)), words, dataset="Data")


def letters(value):
    return np.frombuffer(str(value).encode(), "S1")


def test_imaris(tmp_path):
    voxels = noise((2, 3, 5, 6, 7))
    with h5py.File(path := tmp_path / "a.ims", "w") as root:
        for time, channel in np.ndindex(2, 3):
            group = root.create_group(
                f"DataSet/ResolutionLevel 0/TimePoint {time}/Channel {channel}"
            )
            group.create_dataset(
                "Data", data=np.pad(voxels[time, channel], (0, 3)), chunks=(4, 4, 4)
            )
        stated = {"X": 7, "Y": 6, "Z": 5, "Unit": "mm", "ExtMax0": 7, "ExtMax1": 3, "ExtMax2": 20}
        stated |= {"ExtMin0": 0, "ExtMin1": 0, "ExtMin2": 10}
        root.create_group("DataSetInfo/Image").attrs.update(
            {k: letters(v) for k, v in stated.items()}
        )
    check(path, voxels, (2, 0.5, 1), "mm", (11, 0.25, 0.5), "tczyx")
    with h5py.File(path, "a") as root:
        del root["DataSet/ResolutionLevel 0/TimePoint 1/Channel 1"]
    refused(path, "missing Channel 1")


def write_n5(folder, voxels, compression="gzip", **attributes):
    metadata = {"compression": {"type": compression}, "blockSize": [8, 4, 2], **attributes}
    if compression == "blosc":
        metadata["compression"] |= {"cname": "lz4", "clevel": 5, "shuffle": 1}
    spec = {"driver": "n5", "kvstore": f"file://{folder}/", "metadata": metadata}
    made = tensorstore.open(spec, create=True, dtype=voxels.dtype.name, shape=voxels.T.shape)
    made.result().write(voxels.T).result()


@pytest.mark.parametrize("loader", ["hdf5", "n5"])
def test_bigdataviewer(tmp_path, loader):
    voxels, path = noise((2, 3, 5, 6, 7)), tmp_path / "scan.xml"
    with h5py.File(tmp_path / "scan.h5", "w") as root:
        for time, setup in np.ndindex(2, 3):
            root[f"t{time:05}/s{setup:02}/0/cells"] = voxels[time, setup].view("int16")
            write_n5(tmp_path / f"scan.n5/setup{setup}/timepoint{time}/s0", voxels[time, setup])
    path.write_text(vendors.bigdataviewer(loader, (5, 6, 7), setups=3, times=2))
    place = ((2, 0.5, 0.5), "um", (30, 20, 10))
    assert check(path, voxels, *place, "tczyx").grid.direction == ((0, 1, 0), (-1, 0, 0), (0, 0, 1))
    check(path, voxels[:, 1], *place, dataset="1")
    check(tmp_path / "scan.h5", voxels[1, 2], dataset="t00001/s02/0/cells")
    path.write_text(vendors.bigdataviewer(loader, (5, 6, 7), "1 0 0 0 0 1 0 0 0 0 4 8"))
    check(path, voxels[0, 0], (2, 0.5, 0.5), "um", (4, 0, 0))  # counted in the finest voxels
    path.write_text(vendors.bigdataviewer(loader, (5, 6, 7), times=3))
    refused(path, "missing")
    path.write_text(vendors.bigdataviewer(loader, (5, 6, 8)))
    refused(path, "stated size")


@pytest.mark.parametrize("compression", ["raw", "gzip", "bzip2", "xz", "blosc", "zstd"])
def test_n5(tmp_path, compression):
    root = tmp_path / "a.n5"
    write_n5(root / "scan/s0", VOXELS, compression)
    write_n5(root / "scan/s1", VOXELS[::2, ::2, ::2], compression)
    stated = {"pixelResolution": {"dimensions": [1, 2, 3], "unit": "nm"}}
    (root / "scan/attributes.json").write_text(json.dumps(stated))
    assert check(root, VOXELS, (3, 2, 1), "nm").grain == (2, 4, 8)
    cut(root / "scan/s0/0/0/0", 5)
    refused(root, "a.n5")


def test_n5_with_cosem_geometry_or_an_unknown_compression(tmp_path):
    where = {"axes": list("zyx"), "scale": [3, 2, 1], "translate": [9, 8, 7], "units": ["nm"] * 3}
    write_n5(tmp_path, VOXELS, transform=where)
    check(tmp_path, VOXELS, (3, 2, 1), "nm", (9, 8, 7))
    (file := tmp_path / "attributes.json").write_text(file.read_text().replace("gzip", "lz4"))
    refused(tmp_path, "'lz4', which is not read")


def test_pyhst(tmp_path):
    (voxels := noise((5, 7, 9), ">f4")).tofile(path := tmp_path / "rec.vol")
    lines = "NUM_X =  9|NUM_Y = 7|NUM_Z = 5|voxelSize = 0.65|BYTEORDER = HIGHBYTEFIRST"
    (tmp_path / "rec.vol.info").write_text(lines.replace("|", "\n"))
    check(path, voxels, (0.65,) * 3, "um")
    cut(path, voxels.nbytes // 2)
    refused(path, "cut short")


@pytest.mark.parametrize("kind", [nibabel.Nifti1Pair, nibabel.Nifti2Pair, nibabel.Spm2AnalyzeImage])
@pytest.mark.parametrize("ending", ["", ".gz"])
def test_a_header_and_an_image(tmp_path, kind, ending):
    image = kind(noise(dtype="int16").T, None)
    image.header.set_zooms((1, 2, 3))
    image.header.set_slope_inter(0.5, 0)
    image.to_filename(data := tmp_path / f"a.img{ending}")
    for path in (data, header := tmp_path / f"a.hdr{ending}"):
        unit = "mm" if kind is nibabel.Spm2AnalyzeImage else None
        check(path, noise(dtype="int16").astype("float32") / 2, (3, 2, 1), unit)
    data.unlink()
    refused(header, ".img", "missing")


def test_a_gzipped_pair_beside_a_plain_one(tmp_path):
    pairs = {"": VOXELS, ".gz": VOXELS[::-1]}
    for ending, voxels in pairs.items():
        nibabel.Nifti1Pair(voxels.T, None).to_filename(tmp_path / f"a.img{ending}")
    for ending, voxels in pairs.items():
        for half in ("hdr", "img"):
            check(tmp_path / f"a.{half}{ending}", voxels, (1, 1, 1))


@pytest.mark.parametrize("suffix", ["jp2", "j2k"])
def test_jpeg_2000_slices(tmp_path, suffix):
    for z, plane in enumerate(VOXELS):
        Image.fromarray(plane).save(tmp_path / f"{z}.{suffix}")
    check(tmp_path, VOXELS)
    cut(tmp_path / f"3.{suffix}", 20)
    refused(tmp_path, f"3.{suffix}", "cut short")
    for voxels in (VOXELS >> 4, noise(dtype="int16") >> 4):
        for z, plane in enumerate(voxels):
            packed = imagecodecs.jpeg2k_encode(plane, codecformat=suffix, bitspersample=12)
            (tmp_path / f"{z}.{suffix}").write_bytes(packed)
        check(tmp_path, voxels)
