"""Whatever a file holds, it reads as its grid says or is refused on purpose."""

import gzip
import io
import re
import struct

import h5py
import numpy as np
import pytest
import tifffile
from formats.readers import vendors
from formats.readers.headers import HEADERS, VOXELS, write_data
from hypothesis import given, settings
from hypothesis import strategies as st

from haartv.errors import HaarTVError
from haartv.formats import open_source, options_in_name, recognise
from haartv.formats.readers.folders import order_slices
from haartv.geometry.boxes import shape_of

TEXTS = {name: text for name, (text, _, _) in HEADERS.items()}
TEXTS["more.nhdr"] = TEXTS["scan.nhdr"].replace(
    "data file: scan.raw",
    "space dimension: 3\nspace directions: (1,0,0) (0,1,0) (0,0,1)\nspace origin: (1,2,3)\n"
    "kinds: domain domain domain\naxis mins: 0 0 0\ncenters: cell cell cell\nline skip: 0\n"
    'haartv_export:={"axes": "zyx", "shape": [ 3 , 4 , 5 ], "spacing": [ 1 , 1 , 1 ], '
    '"unit": "mm" , "origin": [ 0 , 0 , 0 ]}\nbyte skip: -1\ndata file: scan_rec%04d.tif 9 11 1',
)
TEXTS["more.mhd"] = TEXTS["scan.mhd"].replace(
    "ElementDataFile = scan.raw",
    "HeaderSize = -1\nCompressedData = False\nElementNumberOfChannels = 1\nOffset = 1 2 3\n"
    "ElementDataFile = LIST\nscan.raw\nscan.raw\nscan.raw",
)
TEXTS["scan.raw.info"] = "NUM_X = 5\nNUM_Y = 4\nNUM_Z = 3\nvoxelSize = 2\nBYTEORDER = LOWBYTEFIRST"
TEXTS["scan.xml"] = (
    vendors.bigdataviewer("hdf5", VOXELS.shape).replace(">", "> ").replace("<", " <").strip()
)
WORDS = st.sampled_from(
    [
        *"0 1 -1 2 3 4 60 1e999 nan inf 2147483648 999999999999999999 1,5 ² ٣ True".split(),  # noqa: SIM905
        *"LIST LOCAL gzip bzip2 none RGB-color time %d %s %099d . .. / C: ( ) [ ] { } = :".split(),  # noqa: SIM905
        *["", "\n", "\n\n", "\0", '"', "9" * 5000, "x" * 5000, "null"],
    ]
) | st.text(max_size=4)


def survive(path, own_parser=True):
    recognise(path)
    try:
        source = open_source(path)
        box = tuple((max(0, length - 3), length) for length in source.grid.shape)
        block = source.read(box)
    except HaarTVError as error:
        # A library's exception is translated for the user, but one from our own code is a bug.
        cause = error.__cause__
        assert (
            not own_parser
            or cause is None
            or type(cause).__module__ == "zlib"
            or (isinstance(cause, OSError))
        ), repr(cause)
    else:
        assert (block.shape, block.dtype) == (shape_of(box), source.grid.dtype)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    write_data(folder := tmp_path_factory.mktemp("fuzz"))
    with h5py.File(folder / "scan.h5", "w") as root:
        root["t00000/s00/0/cells"] = VOXELS
    return folder


@pytest.mark.filterwarnings("ignore::haartv.errors.HaarTVWarning")
@pytest.mark.parametrize("name", TEXTS)
@settings(max_examples=100)
@given(edits=st.lists(st.tuples(st.integers(0, 400), WORDS), max_size=4), data=st.data())
def test_text_headers(folder, name, edits, data):
    tokens = re.split(r"([\s=]+)", TEXTS[name])
    for at, word in edits:
        tokens[at % len(tokens)] = word
    encoding = data.draw(st.sampled_from(["utf-8", "utf-8", "utf-16", "latin-1"]))
    (folder / name).write_bytes("".join(tokens).encode(encoding, "replace"))
    survive(folder / name)


def tiff_bytes(**keywords):
    tifffile.imwrite(buffer := io.BytesIO(), VOXELS, photometric="minisblack", **keywords)
    return buffer.getvalue()


def npy_bytes():
    np.save(buffer := io.BytesIO(), VOXELS)
    return buffer.getvalue()


NRRD = TEXTS["scan.nhdr"].replace("raw\ndata file: scan.raw", "gzip\n").encode()
MHA = TEXTS["scan.mhd"].replace("scan.raw", "LOCAL").encode()
NIFTI = struct.pack("<i36x4h22x2h2x4f16xf232x4s4x", 348, 3, 5, 4, 3, 512, 16, *[1] * 4, 352, b"n+1")
MASK = (VOXELS % 2).astype("int8")
AMIRA = b"# AmiraMesh BINARY 2.0\ndefine Lattice 5 4 3\nParameters { BoundingBox 0 4 0 3 0 2 }\n"
AMIRA += b"Lattice { byte Data } @1(HxByteRLE,6)\n@1\n\x83abc\x39z\n"
# name: (content, whether the parser is ours)
BINARIES = {
    "a.nrrd": (NRRD + gzip.compress(VOXELS.tobytes(), mtime=0), True),
    "a.mha": (MHA + VOXELS.tobytes(), True),
    "a.rek": (struct.pack("<4H2040x", 5, 4, 16, 3) + VOXELS.tobytes(), True),
    "a.isq": (vendors.isq(VOXELS), True),
    "a.aim": (vendors.aim(VOXELS.view("int16")), True),
    "cubes.aim": (vendors.aim(MASK, 3, "cubes"), True),
    "runs.aim": (vendors.aim(MASK, 2, "binary runs"), True),
    "a.am": (vendors.amira(VOXELS, "HxByteRLE").replace(b"Mask", b"Data"), True),
    "runs.am": (AMIRA, True),
    "a.txm": (vendors.txm(VOXELS), False),
    "a.npy": (npy_bytes(), False),
    "a.nii": (NIFTI + VOXELS.tobytes(), False),
    "a.mrc": (struct.pack("<4i1008x", 5, 4, 3, 6) + VOXELS.tobytes(), False),
    "imagej.tif": (tiff_bytes(imagej=True, metadata={"axes": "ZYX", "unit": "um"}), False),
    "tiled.tif": (tiff_bytes(tile=(16, 16), compression="zlib"), False),
    "ome.tif": (tiff_bytes(ome=True, metadata={"axes": "ZYX", "UUID": "1"}), False),
}


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", BINARIES)
@settings(max_examples=100)
@given(
    edits=st.lists(st.tuples(st.integers(0, 4000), st.binary(min_size=1, max_size=4)), max_size=4),
    kept=st.none() | st.integers(0, 1500),
)
def test_binary_files(folder, name, edits, kept):
    original, own_parser = BINARIES[name]
    content = bytearray(original)
    for at, patch in edits:
        at %= len(content)
        content[at : at + len(patch)] = patch
    (folder / name).write_bytes(content[:kept])
    survive(folder / name, own_parser)
    if content[:kept] == original:
        assert open_source(folder / name).grid.shape == VOXELS.shape


@given(st.lists(WORDS | st.sampled_from(["x", "_", "uint8", "be"])).map("".join))
def test_names_of_raw_files(name):
    assert len(options_in_name(name).shape or (1, 1)) in (2, 3)


@given(names=st.sets(st.text("ab_0129", min_size=1, max_size=4), min_size=1))
def test_names_of_slices(folder, names):
    files = [folder / f"{name}.tif" for name in sorted(names)]
    try:
        ordered = order_slices(folder, files)
    except HaarTVError:
        return
    assert len(set(ordered)) == len(ordered) and set(ordered) <= set(files)
    assert order_slices(folder, files[::-1]) == ordered
