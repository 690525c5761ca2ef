import numpy as np
import pytest
import SimpleITK
import tifffile
from formats.readers.scans import check, cut, noise, refused
from PIL import Image

import haartv

GREY = {"photometric": "minisblack"}
VOXELS = noise((5, 40, 50))


@pytest.fixture
def path(tmp_path):
    return tmp_path / "stack.TIF"


@pytest.mark.parametrize(
    ("keywords", "grain"),
    [
        ({}, (1, 1, 1)),
        ({"byteorder": ">", "bigtiff": True}, (1, 1, 1)),
        ({"metadata": None, "rowsperstrip": 7}, (1, 1, 1)),
        ({"truncate": True}, (1, 1, 1)),
        ({"imagej": True, "truncate": True, "metadata": {"axes": "ZYX"}}, (1, 1, 1)),
        ({"tile": (16, 32)}, (1, 16, 32)),
        ({"tile": (16, 16), "compression": "zstd", "byteorder": ">"}, (1, 16, 16)),
        ({"compression": "lzw", "predictor": True, "rowsperstrip": 7}, (1, 7, 50)),
        ({"compression": "packbits"}, (1, 40, 50)),
        ({"volumetric": True, "tile": (2, 16, 16), "compression": "zlib"}, (2, 16, 16)),
        ({"ome": True, "metadata": {"axes": "ZYX"}, "compression": "zlib"}, (1, 40, 50)),
    ],
)
def test_layouts_whole_and_cut(path, keywords, grain):
    tifffile.imwrite(path, VOXELS, **GREY, **keywords)
    assert check(path, VOXELS, axes="zyx").grain == grain
    content = path.read_bytes()
    for kept in (0, 5, 100, len(content) // 5, len(content) // 2, len(content) * 9 // 10):
        path.write_bytes(content[:kept])
        refused(path, "stack.TIF")


@pytest.mark.parametrize(
    "shape", [(6, 7), (1, 6, 7), (5, 6, 1), (5, 1, 1), (5, 1, 7), (2, 5, 6, 7), (2, 3, 5, 6, 7)]
)
def test_shapes(path, shape):
    tifffile.imwrite(path, noise(shape, "float32"), **GREY)
    check(path, noise(shape, "float32"))


def test_other_writers(path):
    SimpleITK.WriteImage(SimpleITK.GetImageFromArray(VOXELS), path.with_suffix(".tif"))
    check(path.with_suffix(".tif"), VOXELS)
    first, *rest = map(Image.fromarray, VOXELS)
    first.save(path, save_all=True, append_images=rest, compression="tiff_lzw", dpi=(300, 300))
    check(path, VOXELS)


def test_only_the_tiles_of_a_box_are_decoded(path):
    tifffile.imwrite(path, VOXELS, tile=(16, 16), compression="zlib")
    source = check(path, VOXELS)
    with tifffile.TiffFile(path) as tiff, path.open("r+b") as file:
        file.seek(tiff.pages[1].dataoffsets[0] + 20)
        file.write(b"damage")
    np.testing.assert_array_equal(source.read(((0, 5), (16, 40), (0, 50))), VOXELS[:, 16:])
    refused(path, "stack.TIF", "damaged")


def test_imagej_hyperstack(path):
    voxels = noise((2, 5, 3, 6, 7))
    metadata = {"axes": "TZCYX", "spacing": 3, "unit": "micron", "xorigin": -8, "zorigin": 2}
    tifffile.imwrite(path, voxels, imagej=True, resolution=(4, 2), metadata=metadata)
    check(path, voxels.swapaxes(1, 2), (3, 0.5, 0.25), "um", (-6, 0, 2), "tczyx")


def test_imagej_units_by_axis_and_a_stack_saved_as_frames(path):
    metadata = {"axes": "ZYX", "spacing": 3, "unit": "um", "zunit": "mm"}
    tifffile.imwrite(path, VOXELS, imagej=True, resolution=(4, 2), metadata=metadata)
    check(path, VOXELS, (3000, 0.5, 0.25), "um")
    tifffile.imwrite(path, VOXELS, imagej=True, metadata={"axes": "TYX"})
    check(path, VOXELS, axes="tyx")


def test_imagej_stack_whose_only_axis_is_called_channels(path):
    tifffile.imwrite(path, noise((20, 6, 7)), imagej=True)
    check(path, noise((20, 6, 7)), axes="zyx")


def test_pixels_per_centimetre_are_a_size_unless_they_are_a_screen_s(path):
    tifffile.imwrite(path, VOXELS, resolution=(1000, 500), resolutionunit="centimeter")
    check(path, VOXELS, (None, 0.02, 0.01), "mm")
    tifffile.imwrite(path, VOXELS, resolution=(28.35, 28.35), resolutionunit="centimeter")
    check(path, VOXELS)


def test_pages_written_one_by_one(path):
    with tifffile.TiffWriter(path) as tiff:
        for plane in VOXELS:
            tiff.write(plane)
        tiff.write(VOXELS[0, ::4, ::4], subfiletype=1)
    check(path, VOXELS)
    tifffile.imwrite(path, VOXELS[0, 1:], append=True)
    refused(path, "Page 7", "39 × 50", "40 × 50")


@pytest.mark.parametrize("planar", ["contig", "separate"])
def test_grey_as_colour(path, planar):
    rgb = np.stack([VOXELS] * 3, axis=-1 if planar == "contig" else 1)
    tifffile.imwrite(path, rgb, photometric="rgb", planarconfig=planar)
    check(path, VOXELS)
    rgb.flat[-1] ^= 1
    tifffile.imwrite(path, rgb, photometric="rgb", planarconfig=planar)
    refused(path, "colour")


def test_a_palette_is_looked_up_unless_it_is_imagej_s(path):
    indices = noise(dtype="uint8")
    inverted = np.tile(np.arange(255, -1, -1, dtype="uint16") * 257, (3, 1))
    tifffile.imwrite(path, indices, colormap=inverted)
    check(path, 255 - indices)
    inverted[0] = 0
    tifffile.imwrite(path, indices, colormap=inverted)
    refused(path, "colour")
    tifffile.imwrite(path, indices, colormap=inverted, imagej=True, metadata={"axes": "ZYX"})
    check(path, indices)


def test_ome_axes_units_and_position(path):
    voxels = noise((5, 3, 2, 6, 7))
    sizes = {"PhysicalSizeX": 0.25, "PhysicalSizeY": 0.5, "PhysicalSizeZ": 3}
    plane = {"PositionX": [2] * 30, "PositionXUnit": ["mm"] * 30}
    metadata = {"axes": "ZCTYX", **sizes, "PhysicalSizeZUnit": "nm", "Plane": plane}
    tifffile.imwrite(path, voxels, ome=True, metadata=metadata)
    check(path, voxels.swapaxes(0, 2), (0.003, 0.5, 0.25), "um", (0, 0, 2000), "tczyx")


def test_ome_with_two_images(path):
    with tifffile.TiffWriter(path, ome=True) as tiff:
        tiff.write(VOXELS, metadata={"axes": "ZYX", "Name": "before"})
        tiff.write(VOXELS[:2, 1:], metadata={"axes": "ZYX", "Name": "after"})
    refused(path, "--dataset", "before, after")
    check(path, VOXELS[:2, 1:], dataset="after")


def test_ome_over_several_files(tmp_path):
    places = "".join(
        f'<TiffData FirstZ="{4 - n}" IFD="0"><UUID FileName="{n}.ome.tif">u{n}</UUID></TiffData>'
        for n in range(5)
    )
    sizes = 'SizeX="50" SizeY="40" SizeZ="5" SizeC="1" SizeT="1" DimensionOrder="XYCZT"'
    for n, plane in enumerate(VOXELS):
        body = f"<Image><Pixels {sizes}>{places}</Pixels></Image>"
        body = '<BinaryOnly MetadataFile="0.ome.tif"/>' if n else body
        xml = f'<?xml version="1.0"?><OME UUID="u{n}">{body}</OME>'
        tifffile.imwrite(tmp_path / f"{n}.ome.tif", plane, description=xml, metadata=None)
    for start in (tmp_path, tmp_path / "0.ome.tif", tmp_path / "3.ome.tif"):
        assert len(check(start, VOXELS[::-1]).files) == 5
    cut(tmp_path / "4.ome.tif", 10)
    refused(tmp_path / "0.ome.tif", "4.ome.tif", "cut short")
    (tmp_path / "4.ome.tif").unlink()
    refused(tmp_path / "0.ome.tif", "4.ome.tif", "missing")


@pytest.mark.parametrize("axes", ["XYZ", "YXZ", "ZYXC"])
def test_axes_that_tifffile_names(path, axes):
    voxels = noise((2, 5, 6, 7)) if "C" in axes else VOXELS
    stored = voxels.transpose(["CZYX"[-len(axes) :].index(letter) for letter in axes])
    tifffile.imwrite(path, stored, metadata={"axes": axes}, **GREY)
    check(path, voxels)


def test_signed_values_from_imagej(path):
    signed = noise(dtype="int16")
    text = "ImageJ=1.53t\nimages=5\nslices=5\ncf=0\nc0=-32768.0\nc1=1.0\n"
    tifffile.imwrite(path, signed.view("u2") ^ 0x8000, description=text, metadata=None, **GREY)
    check(path, signed)


def test_many_channels_of_our_own_stay_channels(path):
    haartv.wrap(noise((9, 6, 7)), axes="cyx").export(path)
    check(path, noise((9, 6, 7)), axes="cyx")
