"""Hostile and huge files, opened in a process with a cap on memory and on processor time."""

import json
import struct
import subprocess
import sys
import zlib

import h5py
import numpy as np
import pytest
import tifffile
from formats.readers.headers import HEADERS, write_data
from formats.readers.test_dicom import VOXELS, save
from pydicom import uid

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the caps are Linux's")

CAPPED = """
import json, resource, sys
from pathlib import Path
import h5py, pydicom, tensorstore, tifffile
from haartv.errors import HaarTVError
from haartv.formats import open_source

def megabytes(key):
    return int(Path("/proc/self/status").read_text().split(key + ":")[1].split()[0]) // 1024

resource.setrlimit(resource.RLIMIT_CPU, (30, 30))
resource.setrlimit(resource.RLIMIT_DATA, ((megabytes("VmData") + 1000) * 2**20,) * 2)
before, messages = megabytes("VmHWM"), {}
for path in map(Path, sys.argv[1:]):
    try:
        source = open_source(path)
        # A column through every plane: it spans the whole file, and is small.
        source.read(tuple((0, n) for n in source.grid.shape[:-1]) + ((0, 1),))
        messages[path.name] = "read"
    except HaarTVError as error:
        messages[path.name] = str(error)
print(json.dumps([messages, megabytes("VmHWM") - before]))
"""


def open_capped(paths):
    command = [sys.executable, "-c", CAPPED, *paths]
    return json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)


def zeros_deflated(mebibytes):
    """Raw deflate blocks that each stand alone, so that a bomb costs little to make."""
    packer = zlib.compressobj(9, wbits=-15)
    return (packer.compress(bytes(2**20)) + packer.flush(zlib.Z_FULL_FLUSH)) * mebibytes


def patch_tiff(path, **tags):
    with tifffile.TiffFile(path, mode="r+b") as tiff:
        for name, value in tags.items():
            tiff.pages.first.tags[name].overwrite(value)


def hostile_files(folder):
    """Yields each file with words that its refusal must have."""

    def file(name, content):
        (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return folder / name

    write_data(folder)
    bomb = b"\x78\x9c" + zeros_deflated(4000)
    for name, (text, _, _) in HEADERS.items():
        with file(f"long_{name}", text.replace("\n", " \n") + "x").open("r+b") as endless:
            endless.truncate(2**33)
        yield folder / f"long_{name}", "4 MiB"
    nrrd = "NRRD0004\ndimension: 3\nsizes: {}\ntype: uint8\nencoding: gzip\n{}\n"
    yield file("bomb.nrrd", nrrd.format("4 4 4", "").encode() + bomb), "more than 64"
    yield file("claim.nrrd", nrrd.format("9999 9999 9999", "").encode() + bomb), "cannot hold"
    yield file("huge.nrrd", nrrd.format("999999 999999 999999", "")), "2^48"
    yield file("many.nhdr", nrrd.format("1 1 999999999", "data file: %d 1 999999999 1")), "limit"
    yield file("digits.nhdr", nrrd.format("1 1 1", "spacings: " + "1" * 10**6 + "x")), "cannot hold"
    yield file("spaces.mhd", " " * 10**6 + "\n" * 10**6 + "NDims = 99"), "DimSize"
    log = HEADERS["scan_rec.log"][0].replace("Section=11", "Section=999999999999")
    yield file("scan_rec.log", log), "missing slice 12"

    entities = "".join(f'<!ENTITY e{n + 1} "{f"&e{n};" * 10}">' for n in range(12))
    pixels = '<Pixels SizeX="16" SizeY="12" SizeZ="2000000000"><TiffData/></Pixels>'
    for name, xml, words in [
        ("laughs.tif", f'<!DOCTYPE OME [<!ENTITY e0 "ha">{entities}]><OME>&e12;</OME>', "entities"),
        ("planes.tif", f"<OME><Image>{pixels}</Image></OME>", "limit"),
        ("imagej.tif", "ImageJ=1\nimages=2000000000\n", "bytes are expected"),
    ]:
        tifffile.imwrite(folder / name, VOXELS[0], description=xml, metadata=None)
        yield folder / name, words
    for name, compression in (("strip.tif", "zstd"), ("ratio.tif", "zlib")):
        tifffile.imwrite(folder / name, VOXELS[0], compression=compression, metadata=None)
        patch_tiff(folder / name, ImageWidth=10**6, ImageLength=10**6, RowsPerStrip=10**6)
    yield folder / "strip.tif", "2 GiB"
    yield folder / "ratio.tif", "cannot hold"
    tifffile.imwrite(folder / "bomb.tif", iter([bomb]), shape=(4, 4), dtype="u1", compression=8)
    yield folder / "bomb.tif", "damaged"

    header = b"IHDR" + struct.pack(">2I5B", 40000, 40000, 8, 0, 0, 0, 0)
    chunk = struct.pack(">I", 13) + header + struct.pack(">I", zlib.crc32(header))
    yield file("claim.png", b"\x89PNG\r\n\x1a\n" + chunk + b"\0\0\0\0IDAT"), "cannot hold"

    save(folder / "bomb.dcm", VOXELS[0], uid.DeflatedExplicitVRLittleEndian)
    content = (folder / "bomb.dcm").read_bytes()
    start = 144 + int.from_bytes(content[140:144], "little")
    yield file("bomb.dcm", content[:start] + bomb[2:]), "256 MiB"
    save(folder / "frames.dcm", VOXELS[0], NumberOfFrames=2 * 10**9)
    yield folder / "frames.dcm", "limit"
    save(folder / "jpeg.dcm", VOXELS[0], uid.JPEGLSLossless)
    content = (folder / "jpeg.dcm").read_bytes().replace(b"\0\x0c\0\x10", b"\xff\0\xff\0")
    yield file("jpeg.dcm", content), "do not fit"

    with h5py.File(folder / "chunk.h5", "w") as root:
        root.create_dataset("v", (1500,) * 3, "u1", chunks=(1500,) * 3, compression="gzip")
    yield folder / "chunk.h5", "2 GiB"
    for name, length, words in (("chunk.zarr", 10**4, "2 GiB"), ("bomb.zarr", 4, "Cannot read")):
        (folder / name).mkdir()
        array = {"zarr_format": 2, "shape": [4] * 3, "chunks": [length] * 3, "dtype": "|u1"}
        coding = {"compressor": {"id": "zlib"}, "fill_value": 0, "order": "C", "filters": None}
        file(f"{name}/.zarray", json.dumps(array | coding))
        file(f"{name}/0.0.0", bomb)
        yield folder / name, words


def test_hostile_files_are_refused(tmp_path):
    cases = dict(hostile_files(tmp_path))
    messages, growth = open_capped(cases)
    wrong = {
        p.name: messages[p.name] for p, words in cases.items() if words not in messages[p.name]
    }
    assert not wrong
    assert growth < 200


def test_memory_does_not_grow_with_the_file(tmp_path):
    shape = (100, 2000, 2000)
    with (tmp_path / "a_2000x2000x100_uint8.raw").open("wb") as file:
        file.truncate(np.prod(shape))
    tifffile.imwrite(tmp_path / "a.tif", shape=shape, dtype="uint8")
    packer = zlib.compressobj(1)
    with (tmp_path / "a.nrrd").open("wb") as file:
        file.write(b"NRRD0004\ndimension: 3\nsizes: 2000 2000 100\ntype: uint8\nencoding: gz\n\n")
        file.writelines(packer.compress(bytes(2000 * 2000)) for _ in range(100))
        file.write(packer.flush())
    messages, growth = open_capped(sorted(tmp_path.iterdir()))
    assert list(messages.values()) == ["read"] * 3
    assert growth < 80  # of 400 MB in each file
