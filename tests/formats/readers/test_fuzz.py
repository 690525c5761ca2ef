"""Whatever a file holds, it reads as its grid says or is refused on purpose."""

import gzip
import io
import json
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
from haartv.geometry.boxes import shape_of, whole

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


VALUES = st.recursive(
    st.none() | st.integers(-2, 9) | st.sampled_from([2**40, 0.5, 1e308, "nm", "x", "uint8", ""]),
    lambda inner: (
        st.lists(inner, max_size=4)
        | st.dictionaries(st.sampled_from(["type", "axes", "scale", "dimensions", "unit"]), inner)
    ),
    max_leaves=5,
)
N5 = {"dimensions": [5, 4, 3], "blockSize": [5, 4, 3], "dataType": "uint16"}
N5["compression"] = {"type": "raw"}
N5_KEYS = [*N5, "transform", "axes", "pixelResolution", "resolution", "units", "offset"]


@pytest.mark.filterwarnings("ignore::haartv.errors.HaarTVWarning")
@settings(max_examples=100)
@given(
    edits=st.dictionaries(st.sampled_from([*N5_KEYS, "downsamplingFactors"]), VALUES, max_size=2),
    patch=st.tuples(st.integers(0, 16), st.binary(max_size=2)),
)
def test_n5(folder, edits, patch):
    (root := folder / "a.n5").joinpath("0/0").mkdir(parents=True, exist_ok=True)
    block = bytearray(struct.pack(">2H3I", 0, 3, 5, 4, 3) + VOXELS.astype(">u2").tobytes())
    block[patch[0] : patch[0] + len(patch[1])] = patch[1]
    (root / "0/0/0").write_bytes(block)
    (root / "attributes.json").write_text(json.dumps(N5 | edits))
    survive(root, own_parser=False)
    if not patch[1] and not edits.keys() & {*N5, "axes", "transform"}:
        # A fault in what only describes the voxels must not be taken for damage.
        np.testing.assert_array_equal(open_source(root).read(whole(VOXELS.shape)), VOXELS)


IMARIS = {"X": "5", "Y": "4", "Z": "3", "Unit": "um"}
IMARIS |= {f"Ext{end}{axis}": at for end, at in (("Min", "0"), ("Max", "9")) for axis in "012"}
CHANNEL = "DataSet/ResolutionLevel 0/TimePoint 0/Channel 0"


@pytest.mark.filterwarnings("ignore::haartv.errors.HaarTVWarning")
@settings(max_examples=100)
@given(
    edits=st.dictionaries(st.sampled_from(list(IMARIS)), WORDS | st.floats(), max_size=3),
    replaced=st.none() | st.tuples(st.integers(2, 5), st.sampled_from([None, 1, [[1]], "a"])),
)
def test_imaris(folder, edits, replaced):
    with h5py.File(path := folder / "a.ims", "w") as root:
        root[f"{CHANNEL}/Data"] = VOXELS
        root.create_group("DataSetInfo/Image").attrs.update(
            {
                key: np.frombuffer(value.encode()[:99], "S1") if isinstance(value, str) else value
                for key, value in (IMARIS | edits).items()
            }
        )
        if replaced:
            del root[name := "/".join(f"{CHANNEL}/Data".split("/")[: replaced[0]])]
            if replaced[1]:
                root[name] = replaced[1]
    survive(path)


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
