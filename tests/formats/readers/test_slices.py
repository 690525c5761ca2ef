import pickle

import imagecodecs
import numpy as np
import pytest
import tifffile
from formats.readers.scans import check, cut, noise, refused
from PIL import Image

import haartv
from haartv.errors import HaarTVError
from haartv.formats import open_source

VOXELS = noise((12, 9, 11), "uint8")


def write(folder, name, voxels=VOXELS, first=0, step=1, convert=Image.fromarray):
    for index, plane in enumerate(voxels):
        convert(plane).save(folder / name.format(first + index * step, 40 + 7 * index))


def with_palette(plane):
    image = Image.frombytes("P", plane.shape[::-1], (255 - plane).tobytes())
    image.putpalette(np.repeat(np.arange(255, -1, -1, dtype="uint8"), 3).tobytes())
    return image


@pytest.mark.parametrize(
    ("name", "first", "step"),
    [
        ("{}.tif", 0, 1),
        ("Slice {} [é].TIFF", 95, 1),
        ("run2_{:04}_16bit.PNG", 1, 1),
        ("z{:03}_at_{}um.bmp", 1, 1),
        ("every_tenth{}.tif", 0, 10),
    ],
)
def test_names_and_clutter(tmp_path, name, first, step):
    write(tmp_path, name, first=first, step=step)
    for junk in ("Thumbs.db", "._" + name.format(3, 3), ".DS_Store", "scan.log", "desktop.ini"):
        (tmp_path / junk).write_bytes(b"junk")
    for preview in ("0 overview.tif", "rec_spr.bmp", "photo1.jpg", "photo2.jpg"):
        Image.new("RGB", (4, 4), "red").save(tmp_path / preview)
    write(tmp_path, "thumb_{}.png", VOXELS[:, :2])
    (tmp_path / "99.tif").mkdir()
    check(tmp_path, VOXELS)


@pytest.mark.parametrize("suffix", ["tif", "png", "bmp"])
@pytest.mark.parametrize("mode", ["RGB", "RGBA", "P"])
def test_grey_saved_as_colour(tmp_path, suffix, mode):
    convert = with_palette if mode == "P" else lambda plane: Image.fromarray(plane).convert(mode)
    write(tmp_path, "{}." + suffix, convert=convert)
    check(tmp_path, VOXELS)
    check(tmp_path / f"3.{suffix}", VOXELS[3], axes="yx")
    Image.new("RGB", (11, 9), "red").convert(mode).save(tmp_path / f"7.{suffix}")
    refused(tmp_path, f"7.{suffix}", "colour")


def test_jpeg_slices_when_there_are_no_others(tmp_path):
    write(tmp_path, "{}.jpg")
    check(tmp_path, np.stack([imagecodecs.imread(tmp_path / f"{n}.jpg") for n in range(12)]))


@pytest.mark.parametrize("channels", [1, 2, 3])
def test_16_bit_png_keeps_its_low_byte(tmp_path, channels):
    for index, plane in enumerate(noise()):
        imagecodecs.imwrite(tmp_path / f"{index}.png", np.dstack([plane] * channels).squeeze())
    check(tmp_path, noise())


@pytest.mark.parametrize("suffix", ["tif", "png", "bmp"])
def test_a_bad_slice_is_named(tmp_path, suffix):
    write(tmp_path, "s{}." + suffix)
    for number in (0, 5, 11):
        path = tmp_path / f"s{number}.{suffix}"
        content = path.read_bytes()
        for lost in (30, len(content)):
            cut(path, lost)
            refused(tmp_path, path.name)
        Image.fromarray(VOXELS[0].T.copy()).save(path)
        refused(tmp_path, path.name, "11 × 9", "9 × 11")
        path.write_bytes(content)
    (tmp_path / f"s7.{suffix}").unlink()
    refused(tmp_path, "missing slice 7", f"s6.{suffix}")


def test_a_slice_of_another_type_or_with_more_pages(tmp_path):
    write(tmp_path, "{}.tif")
    tifffile.imwrite(tmp_path / "4.tif", VOXELS[4].astype("int8"))
    refused(tmp_path, "4.tif", "int8")
    tifffile.imwrite(tmp_path / "4.tif", VOXELS)
    refused(tmp_path, "4.tif", "several planes")


@pytest.mark.parametrize("other", ["b_{}.tif", "a2_{}.tif", "a1_{}.png"])
@pytest.mark.parametrize("count", [3, 12])
def test_two_series(tmp_path, other, count):
    write(tmp_path, "a1_{}.tif")
    write(tmp_path, other, VOXELS[:count])
    refused(tmp_path, "2 series", "a1_0.tif", other.format(0))


def test_one_number_twice_and_no_numbers(tmp_path):
    for name in ("top.tif", "side.tif"):
        Image.fromarray(VOXELS[0]).save(tmp_path / name)
    refused(tmp_path, "not a numbered series")
    write(tmp_path, "s{}.tif")
    write(tmp_path, "s{:02}.tif", VOXELS[:1], first=3)
    refused(tmp_path, "s03.tif", "s3.tif")


def test_an_end_slice_with_another_name(tmp_path):
    write(tmp_path, "run2_{:03}.tif")
    (tmp_path / "run2_011.tif").rename(tmp_path / "run2_011 (1).tif")
    refused(tmp_path, "run2_011 (1).tif", "slice 11")


def test_projections_beside_their_volume(tmp_path):
    write(tmp_path, "scan_{}.tif")
    for name in ("scan.vgi", "scan.vol"):
        (tmp_path / name).touch()
    refused(tmp_path, "scan.vgi", "projections")


def test_a_folder_with_one_file(tmp_path):
    tifffile.imwrite(tmp_path / "only.tif", VOXELS[0])
    check(tmp_path, VOXELS[:1])
    tifffile.imwrite(tmp_path / "only.tif", VOXELS)
    check(tmp_path, VOXELS)


def test_geometry_comes_from_the_first_slice(tmp_path):
    for index, plane in enumerate(VOXELS):
        metadata = {"unit": "mm", "spacing": 2}
        tifffile.imwrite(
            tmp_path / f"{index}.tif", plane, imagej=True, resolution=(4, 2), metadata=metadata
        )
    check(tmp_path, VOXELS, (2, 0.5, 0.25), "mm")


def test_a_long_series(tmp_path):
    tifffile.imwrite(tmp_path / "0.tif", VOXELS[0], metadata=None)
    content = (tmp_path / "0.tif").read_bytes()
    for index in range(1, 2000):
        (tmp_path / f"{index}.tif").write_bytes(content)
    # As long as the others, so it is found only when it is read.
    tifffile.imwrite(tmp_path / "1501.tif", VOXELS[0].T, metadata=None)
    source = open_source(tmp_path)
    assert len(pickle.dumps(source)) < 20_000
    with pytest.raises(HaarTVError, match=r"1501\.tif"):
        source.read(((1500, 1502), (0, 1), (0, 1)))
    cut(tmp_path / "1234.tif", 1)
    with pytest.raises(HaarTVError, match=r"1234\.tif"):
        open_source(tmp_path)


@pytest.mark.parametrize(
    ("name", "first", "stray", "number"),
    [
        ("scan_{:04}.tif", 0, "Copy of scan_0012.tif", 12),
        ("scan_{:04}.tif", 0, "scan_0012.tif.part", 12),
        ("scan_{:04}.tif", 1, ".scan_0000.tif.icloud", 0),
        ("{}.tif", 0, ".12.tif.icloud", 12),
        ("scan ({}).tif", 1, "scan.tif", 0),
        ("scan {}.tif", 2, "scan.tif", 1),
        ("z_{}.tif", -3, "z_-4 (1).tif", -4),
        ("img_20240101_{:03}.tif", 0, "img_20240102_012.tif", 12),
    ],
)
def test_an_end_slice_is_not_dropped_in_silence(tmp_path, name, first, stray, number):
    write(tmp_path, name, first=first)
    check(tmp_path, VOXELS)
    tifffile.imwrite(tmp_path / stray, VOXELS[0])
    refused(tmp_path, stray, f"slice {number},")


@pytest.mark.parametrize("count", [2, 12])
def test_a_scan_that_is_named_like_a_preview(tmp_path, count):
    write(tmp_path, "core_overview_{}.tif")
    check(tmp_path, VOXELS)
    write(tmp_path, "core_zoom_{}.tif", VOXELS[:count])
    refused(tmp_path, "2 series", "core_overview_0.tif", "core_zoom_0.tif")


@pytest.mark.parametrize("scan", ["volume.tif", "scan_11x9x12_uint8.raw"])
def test_previews_are_not_taken_for_the_scan_beside_them(tmp_path, scan):
    tifffile.imwrite(tmp_path / scan, VOXELS)
    write(tmp_path, "preview_{}.jpg", VOXELS[:2])
    refused(tmp_path, "previews", scan)


def test_an_export_that_has_lost_its_last_slice(tmp_path):
    folder = haartv.wrap(VOXELS).export(tmp_path / "a.slices")
    (folder / "slice_0011.tif").unlink()
    refused(folder, "11 slices", "12 were exported")
    (folder / "haartv-export.json").unlink()
    check(folder, VOXELS[:-1])
