import re
import struct

import numpy as np
import pytest
from formats.readers.headers import HEADERS, VOXELS, write_data
from formats.readers.scans import check, cut, noise, refused
from PIL import Image

from haartv.formats import recognise

STYLES = {
    "clean": lambda text: text.encode(),
    "bom": lambda text: text.encode("utf-8-sig"),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "utf-16": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "utf-16-be without a mark": lambda text: text.encode("utf-16-be"),
    "latin-1": lambda text: text.encode("latin-1"),
    "capitals": lambda text: text.upper().encode(),
    "small letters": lambda text: text.lower().encode(),
    "blank lines": lambda text: ("\n" + text.replace("\n", "\n\n")).encode(),
    "padding": lambda text: text.replace("\n", " \t\n  ").encode(),
    "no last newline": lambda text: text.rstrip().encode(),
    "decimal commas": lambda text: re.sub(r"(\d)\.(\d)", r"\1,\2", text).encode(),
    "stale path": lambda text: text.replace("scan.raw", "S:\\CT, é\\Run 4\\scan.raw").encode(),
    "stale name": lambda text: text.replace("scan.raw", "old name.raw").encode(),
}


@pytest.fixture
def folder(tmp_path):
    folder = tmp_path / "Données [2] (a)"
    folder.mkdir()
    write_data(folder)
    return folder


def write(folder, name, old="", new=""):
    (folder / name).write_text(HEADERS[name][0].replace(old, new), encoding="utf-8")
    return folder / name


@pytest.mark.parametrize("style", STYLES)
@pytest.mark.parametrize("name", HEADERS)
def test_untidy_headers_read_like_clean_ones(folder, name, style):
    text, spacing, unit = HEADERS[name]
    (folder / name).write_bytes(STYLES[style](text))
    check(folder / name, VOXELS, spacing, unit)


@pytest.mark.parametrize("name", [name for name in HEADERS if not name.endswith(".log")])
def test_the_data_file(folder, name):
    header = write(folder, name)
    assert set(check(folder / "scan.raw", VOXELS, *HEADERS[name][1:]).files) == {
        header,
        folder / "scan.raw",
    }
    cut(folder / "scan.raw", 2)
    refused(header, "118 bytes", "120 bytes")
    (folder / "scan.raw").unlink()
    refused(header, "scan.raw", "missing")


def test_a_header_beside_a_raw_file_that_is_not_its_own(folder):
    write(folder, "scan.mhd", "scan.raw", "other.raw")
    VOXELS.tofile(folder / "other.raw")
    refused(folder / "scan.raw", "--shape")


def test_options_overrule_a_header_beside_the_voxels(folder):
    refused(write(folder, "scan.vgi"), "describes itself", shape=(6, 4, 5), dtype="uint8")
    check(folder / "scan.raw", VOXELS.view("u1").reshape(6, 4, 5), shape=(6, 4, 5), dtype="uint8")


@pytest.mark.parametrize(
    ("name", "old", "new", "words"),
    [
        ("scan.vgi", "Size = 5 4 3", "Size = 5 4", "Size"),
        ("scan.vgi", "{scene}", "[file2]\n{scene}", "several files"),
        ("scan.vgi", "BitsPerElement = 16", "BitsPerElement = 12", "8, 16 or 32"),
        ("scan.pcr", "Format=5", "Format=7", "Format"),
        ("scan.pcr", "Format=5", "Format=5\nFormat=1", "twice"),
        ("scan.pcr", "[VolumeData]", "", "[VolumeData]"),
        ("scan.dat", "Format: USHORT", "Format: USHORT\nObjectModel: RGBA", "RGBA"),
        ("scan.mhd", "0.25 0.5 1.5", "0,25,0,5,1,5", "ElementSpacing"),
        ("scan.nhdr", "endian: little\n", "", "endian"),
        ("scan.nhdr", "encoding: raw", "encoding: hex", "gzip"),
        ("scan_rec.log", "(pixels)=4", "(pixels)=40", "40 × 5"),
        ("scan_rec.log", "Last Section=11", "Last Section=12", "missing slice 12"),
    ],
)
def test_a_wrong_line_is_named(folder, name, old, new, words):
    refused(write(folder, name, old, new), words)


@pytest.mark.parametrize(
    ("name", "line"),
    [
        ("scan.vgi", "resolution = 0.25 0.5 1.5"),
        ("scan.pcr", "VoxelSizeRec=0.25"),
        ("scan.dat", "SliceThickness: 0.25 0.5 1.5"),
        ("scan.mhd", "ElementSpacing = 0.25 0.5 1.5"),
        ("scan.nhdr", "spacings: 0.25 0.5 1.5"),
        ("scan_rec.log", "\nPixel Size (um)=0.25"),
    ],
)
def test_a_voxel_size_that_is_not_stated_stays_unknown(folder, name, line):
    check(write(folder, name, line), VOXELS)


def test_pcr_takes_the_voxel_size_from_the_acquisition(folder):
    (folder / "scan.pca").write_text("[Geometry]\nVoxelSizeX=0.125\n")
    check(write(folder, "scan.pcr", "VoxelSizeRec=0.25"), VOXELS, (0.125,) * 3, "mm")


def test_dat_with_time_offset_and_big_endian(tmp_path):
    voxels = noise((2, 3, 4, 5), ">i2")
    (tmp_path / "a.raw").write_bytes(b"head" + voxels.tobytes())
    lines = "ObjectFileName: a.raw|Resolution: 5 4 3|Format: SHORT|ByteOrder: BIG_ENDIAN"
    (tmp_path / "a.dat").write_text(f"{lines}|DataOffset: 4|TimeSteps: 2".replace("|", "\n"))
    check(tmp_path / "a.dat", voxels, axes="tzyx")


def test_skyscan_folder_with_projections_and_a_preview(folder):
    for name in ("scan0000.tif", "scan0001.tif", "scan_rec_spr.tif"):
        Image.new("L", (3, 3)).save(folder / name)
    write(folder, "scan_rec.log")
    assert recognise(folder) == "SkyScan"
    check(folder, VOXELS, (0.25,) * 3, "um")
    (folder / "scan_rec0009.tif").unlink()
    refused(folder, "missing slice 9")


def test_skyscan_slices_past_those_of_the_log_are_read_too(folder):
    write(folder, "scan_rec.log")
    last = max(folder.glob("scan_rec0*.tif"))
    last.with_stem(f"scan_rec{int(last.stem[-4:]) + 1:04}").write_bytes(last.read_bytes())
    check(folder, np.concatenate([VOXELS, VOXELS[-1:]]), (0.25,) * 3, "um")


def test_a_log_that_is_not_skyscan_s(folder):
    (folder / "my_rec.log").write_text("reconstructed on Monday")
    check(folder, VOXELS)


@pytest.mark.parametrize("dtype", ["u1", "<u2", "<f4"])
def test_rek(tmp_path, dtype):
    voxels, header, path = noise(dtype=dtype), bytearray(2048), tmp_path / "part.REK"
    struct.pack_into("<4H", header, 0, 17, 12, 8 * np.dtype(dtype).itemsize, 5)
    struct.pack_into("<2f", header, 584, 12.3, 20)
    path.write_bytes(header + voxels.tobytes())
    check(path, voxels, (20, 12.3, 12.3), "um")
    check(path, voxels, shape=voxels.shape, dtype=dtype, offset=2048)
    cut(path, 1)
    refused(path, 2048 + voxels.nbytes, 2047 + voxels.nbytes)
