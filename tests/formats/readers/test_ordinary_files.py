"""Files as other programs really write them: their values, their sizes and their names."""

import gzip
import json
import pickle
import zipfile

import h5py
import mrcfile
import nibabel
import numcodecs
import numpy as np
import pydicom
import pytest
import SimpleITK
import tifffile
import zarr
from formats.readers.headers import HEADERS, write_data
from formats.readers.headers import VOXELS as HEADER_VOXELS
from formats.readers.scans import check, noise, refused
from formats.readers.test_dicom import PLACE, save, series
from formats.readers.test_dicom import VOXELS as CT
from PIL import Image

from haartv.errors import HaarTVWarning, TooLargeError
from haartv.formats import Series, open_source, recognise, series_of
from haartv.formats.readers.access.plain import PlainVoxels
from haartv.geometry.boxes import whole

VOXELS = noise((9, 14, 17))
GREY = {"photometric": "minisblack"}


def warns(words):
    return pytest.warns(HaarTVWarning, match=words)


def imagej(path, voxels, lines, **keywords):
    text = f"ImageJ=1.54f\nimages={len(voxels)}\nslices={len(voxels)}\n{lines}\n"
    keywords = {"resolutionunit": "none", "resolution": (1, 1), **keywords}
    tifffile.imwrite(path, voxels, description=text, metadata=None, **GREY, **keywords)
    return path


@pytest.mark.parametrize("unit", ["micron", "\\u00B5m", "\\u03BCm", "&#181;m", "\\xb5m"])
def test_imagej_leaves_out_a_depth_of_one_and_escapes_its_unit(tmp_path, unit):
    path = imagej(tmp_path / "a.tif", VOXELS, f"unit={unit}", resolution=(4, 4))
    check(path, VOXELS, (1, 0.25, 0.25), "um")


def test_units_that_are_rare_or_unknown(tmp_path):
    check(imagej(tmp_path / "a.tif", VOXELS, "unit=pm"), VOXELS, (0.001,) * 3, "nm")
    with warns("furlong"):
        check(imagej(tmp_path / "a.tif", VOXELS, "unit=furlong"), VOXELS, (1, 1, 1))


@pytest.mark.parametrize(("c0", "c1", "dtype"), [(-33792, 1, "int32"), (-0.5, 0.25, "float32")])
def test_imagej_calibrations(tmp_path, c0, c1, dtype):
    path = imagej(tmp_path / "a.tif", VOXELS, f"cf=0\nc0={c0}\nc1={c1}")
    check(path, (VOXELS * float(c1) + c0).astype(dtype))
    with warns("curve"):
        check(imagej(path, VOXELS, "cf=22"), VOXELS)  # a custom table, which the file lacks
    curved = (1 + 2 * VOXELS.astype(float) + 3 * VOXELS.astype(float) ** 2).astype("float32")
    check(imagej(path, VOXELS, "cf=1\nc0=1\nc1=2\nc2=3"), curved)


@pytest.mark.parametrize(("dtype", "marker"), [("float32", "-3.4028235e+38"), ("int16", "-9999")])
def test_gdal_no_data_in_a_stack_and_in_folders(tmp_path, dtype, marker):
    voxels, tags = noise(dtype=dtype), {"extratags": [(42113, "s", 0, marker, True)], **GREY}
    tifffile.imwrite(tmp_path / "a.tif", voxels, **tags)
    for folder, parts in (("slices", voxels), ("blocks", [voxels[:2], voxels[2:]])):
        (tmp_path / folder).mkdir()
        for number, part in enumerate(parts):
            tifffile.imwrite(tmp_path / folder / f"{2 * number}.tif", part, **tags)
    for name in ("a.tif", "slices", "blocks"):
        assert check(tmp_path / name, voxels).grid.no_data == (np.array(marker, dtype),) * 2


def test_gdal_scale_and_offset_apply_to_the_no_data_value_too(tmp_path):
    items = (
        f'<Item name="{role.upper()}" sample="0" role="{role}">{number}</Item>'
        for role, number in (("offset", -1000), ("scale", 0.1))
    )
    tags = [(42112, "s", 0, f"<GDALMetadata>{''.join(items)}</GDALMetadata>", True)]
    tags.append((42113, "s", 0, str(VOXELS[0, 0, 0]), True))
    tifffile.imwrite(path := tmp_path / "a.tif", VOXELS, extratags=tags, **GREY)
    values = (VOXELS * 0.1 - 1000).astype("float32")
    assert check(path, values).grid.no_data == (values[0, 0, 0],) * 2


@pytest.mark.parametrize(("fill", "no_data"), [(0, None), (9, (4.5, 4.5))])
def test_the_fill_value_of_xarray_in_zarr_2(tmp_path, fill, no_data):
    attributes = {"_ARRAY_DIMENSIONS": list("zyx"), "scale_factor": 0.5}
    path = tmp_path / "a.zarr"
    zarr.create_array(path, data=VOXELS, zarr_format=2, fill_value=fill, attributes=attributes)
    assert check(path, VOXELS.astype("float32") / 2).grid.no_data == no_data


def test_the_calibration_of_nexus(tmp_path):
    with h5py.File(path := tmp_path / "a.nxs", "w") as root:
        (group := root.create_group("entry/data")).attrs["NX_class"] = "NXdata"
        group.update(grey=VOXELS, grey_scaling_factor=0.5, grey_offset=-10)
    check(path, expected := (VOXELS.astype("float32") - 10) / 2)
    with h5py.File(path, "a") as root:
        for key in ("scaling_factor", "offset"):
            root["entry/data"].move(f"grey_{key}", key)
    with warns("programs differ"):
        check(path, expected)


@pytest.mark.parametrize("chunks", [None, (1, 14, 17)])
def test_hdf5_that_was_never_filled(tmp_path, chunks):
    with h5py.File(path := tmp_path / "a.h5", "w") as root:
        dataset = root.create_dataset("grey", VOXELS.shape, VOXELS.dtype, chunks=chunks)
        if chunks:
            dataset[:8] = VOXELS[:8]
    with warns("never written"):
        open_source(path)


@pytest.mark.parametrize("suffix", ["tif", "png", "bmp"])
def test_dots_per_inch_are_a_size_unless_they_are_a_printers(tmp_path, suffix):
    voxels = noise(dtype="uint8")
    for dpi, size in ((25.4 / 0.00791, 0.00791), (300, None), (72, None)):
        for z, plane in enumerate(voxels):
            Image.fromarray(plane).save(tmp_path / f"{z}.{suffix}", dpi=(dpi, dpi))
        assert open_source(tmp_path).grid.spacing == (
            size and (None, *[pytest.approx(size, rel=1e-5)] * 2)
        )


@pytest.mark.parametrize("shape", [(3, 14, 17), (4, 14, 17), (2, 3, 14, 17)])
def test_few_slices_that_tifffile_marks_as_colour(tmp_path, shape):
    voxels = noise(shape, "float32")
    tifffile.imwrite(tmp_path / "a.tif", voxels, photometric="rgb", planarconfig="separate")
    check(tmp_path / "a.tif", voxels, axes="tzyx"[-len(shape) :])


@pytest.mark.parametrize("signed", ["int8", "int16"])
def test_mrc_whose_range_shows_unsigned_values(tmp_path, signed):
    voxels = noise(dtype=f"u{signed}")
    with mrcfile.new(path := tmp_path / "old.mrc", voxels.view(signed)) as file:
        file.header.dmin, file.header.dmax = voxels.min(), voxels.max()
    check(path, voxels)


def test_hdf5_with_unsigned_values_in_signed_types_and_a_calibration(tmp_path):
    with h5py.File(path := tmp_path / "bdv.h5", "w") as root:
        root["t00000/s00/0/cells"] = VOXELS.view("int16")
        root["t00000/s00/1/cells"] = VOXELS[::2, ::2, ::2].view("int16")
    check(path, VOXELS)
    with h5py.File(path := tmp_path / "a.nc", "w") as root:
        root["grey"] = VOXELS.view("int16")
        root["grey"].attrs.update(_Unsigned="true", scale_factor=2, add_offset=-9, _FillValue=-1)
    assert check(path, 2 * VOXELS.astype("int32") - 9).grid.no_data == (131061, 131061)


def test_emd(tmp_path):
    with h5py.File(path := tmp_path / "tomogram.emd", "w") as root:
        root["data/tomography/data"] = VOXELS
        (group := root["data/tomography"]).attrs["emd_group_type"] = 1
        for axis, length in enumerate((9, 2, 17), 1):
            group[f"dim{axis}"] = 0.5 * np.arange(length)
            group[f"dim{axis}"].attrs["units"] = "[n_m]"
    check(path, VOXELS, (0.5,) * 3, "nm")


WRITERS = {
    "a.tif": lambda path: tifffile.imwrite(path, VOXELS),
    "a.npy": lambda path: np.save(path, VOXELS),
    "a.mrc": lambda path: mrcfile.write(path, VOXELS),
    "a.nii.gz": lambda path: nibabel.Nifti1Image(VOXELS.T, None).to_filename(path),
    **dict.fromkeys(
        ("a.nrrd", "a.mha", "a.nii"),
        lambda path: SimpleITK.WriteImage(SimpleITK.GetImageFromArray(VOXELS), path),
    ),
}


@pytest.mark.parametrize("name", WRITERS)
def test_the_content_decides_and_not_the_suffix(tmp_path, name):
    WRITERS[name](path := tmp_path / name)
    for other in ("series.st", "no suffix", "b.h5", "b.raw", "b.dcm"):
        source = open_source(path := path.rename(tmp_path / other))
        np.testing.assert_array_equal(source.read(whole(VOXELS.shape)), VOXELS)


def test_raw_voxels_may_have_any_suffix_and_any_first_bytes(tmp_path):
    voxels = np.frombuffer(b"II*\0" + VOXELS.tobytes()[4:], "u2").reshape(VOXELS.shape)
    voxels.tofile(path := tmp_path / "a_17x14x9_uint16.raw")
    check(path, voxels)
    check(path.rename(tmp_path / "a.rec"), voxels, shape=VOXELS.shape, dtype="uint16")


@pytest.mark.parametrize(
    ("name", "content", "words"),
    [
        ("a.czi", b"ZISRAWFILE" + bytes(99), "Zeiss CZI"),
        ("a.hdf", b"\x0e\x03\x13\x01" + bytes(99), "HDF4"),
        ("a.raw.gz", gzip.compress(bytes(99)), "Unpack"),
        ("a.tif", b"version https://git-lfs.example/spec/v1\n", "Git LFS"),
        ("a.hdr", b"ENVI\nsamples = 4\n", "ENVI"),
        ("DICOMDIR", bytes(128) + b"DICM", "index of a DICOM disc"),
        ("a.vgl", b"x", "VGStudio project"),
        ("a.nii.gz", b"<!DOCTYPE html><p>Please log in", "a web page"),
    ],
)
def test_a_format_that_is_not_read_is_named(tmp_path, name, content, words):
    (path := tmp_path / name).write_bytes(content)
    refused(path, words, "not read")
    assert recognise(path) is None


@pytest.mark.parametrize("encoding", ["ascii", "zstd"])
def test_an_encoding_of_nrrd_that_is_not_read_is_named(tmp_path, encoding):
    header = f"NRRD0004\ntype: uchar\ndimension: 2\nsizes: 2 1\nencoding: {encoding}\n\n1 2"
    (path := tmp_path / "a.nrrd").write_text(header)
    refused(path, f"{encoding}, which is not read")


def test_a_link_that_leads_nowhere(tmp_path):
    (path := tmp_path / "a.tif").symlink_to("unmounted/b.tif")
    refused(path, "is a link to unmounted")


def test_an_archive_is_named(tmp_path):
    with zipfile.ZipFile(path := tmp_path / "a.zarr.zip", "w") as archive:
        archive.writestr("zarr.json", "{}")
    refused(path, "ZIP archive", "Unpack")


def test_lack_of_memory_is_not_damage(tmp_path, monkeypatch):
    np.save(tmp_path / "a.npy", VOXELS)
    monkeypatch.setattr(PlainVoxels, "read", lambda *_: np.empty(2**60, "u1"))
    with pytest.raises(TooLargeError, match="not enough memory"):
        open_source(tmp_path / "a.npy").read(whole(VOXELS.shape))


@pytest.mark.parametrize("name", [name for name in HEADERS if not name.endswith(".log")])
def test_bytes_after_the_voxels(tmp_path, name):
    write_data(tmp_path)
    (tmp_path / name).write_text(HEADERS[name][0], encoding="utf-8")
    (tmp_path / "scan.raw").write_bytes(HEADER_VOXELS.tobytes() + bytes(512))
    with warns("512 bytes after"):
        check(tmp_path / name, HEADER_VOXELS, *HEADERS[name][1:])
    (tmp_path / "scan.raw").write_bytes(HEADER_VOXELS.tobytes() * 2)
    refused(tmp_path / name, "32-bit type would fit")


def test_raw_voxels_between_a_header_and_a_tail(tmp_path):
    (path := tmp_path / "scan.aim").write_bytes(bytes(3195) + VOXELS.tobytes() + bytes(512))
    with warns("512 bytes after"):
        check(path, VOXELS, shape=(9, 14, 17), dtype="uint16", offset=3195)
    path.write_bytes(bytes(8) + VOXELS.tobytes())
    refused(path, "9,14,17", shape=(9, 14, 16), dtype="uint16", offset=8)


def test_an_ambiguous_type_and_a_home_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    (voxels := noise(dtype="uint8")).tofile(tmp_path / "a.raw")
    assert recognise("~/a.raw") == "raw"
    with warns("ambiguous.*read as uint8"):
        check("~/a.raw", voxels, shape=voxels.shape, dtype="u8")


@pytest.mark.parametrize(
    "names",
    [
        [f"z_{n}.tif" for n in range(-20, -11)],
        [f"z{n}.tif" for n in range(-4, 5)],
        [f"{n:+04}.tif" for n in range(-4, 5)],
        [f"slice-{n}.tif" for n in range(9)],
        [f"scan (2)-{n}.tif" for n in range(1, 10)],
        [f"scan_-{n:03}.tif" for n in range(9)],
        [f"z_{n / 4:g}mm.tif" for n in range(-3, 6)],
        [f"z_{n / 20:g}.tif" for n in range(1, 10)],
        [f"z_{n * 0.0079:.3f}.tif".replace(".", ",", 1) for n in range(9)],
        [f"scan1.{n}.tif" for n in range(5, 14)],
        [f"s{n}_at_{2 - n / 2}.tif" for n in range(9)],
        [f"slice.{n:03}" for n in range(9)],
    ],
    ids=lambda names: names[0],
)
def test_signed_and_decimal_slice_numbers(tmp_path, names):
    for name, plane in zip(names, VOXELS, strict=True):
        tifffile.imwrite(tmp_path / name, plane)
    check(tmp_path, VOXELS)
    assert series_of(tmp_path / names[2]) == Series(tmp_path, 9)
    (tmp_path / names[4]).unlink()
    refused(tmp_path, "missing slice")


def test_a_folder_of_stacks(tmp_path):
    def write(folder, name, parts):
        (tmp_path / folder).mkdir()
        for number, part in parts:
            tifffile.imwrite(tmp_path / folder / name.format(number), part, **GREY)
        return tmp_path / folder

    blocks = [VOXELS[z : z + 2] for z in range(0, 9, 2)]
    folder = write("a", "file{:03}_chan0.tif", zip(range(0, 9, 2), blocks, strict=True))
    check(folder, VOXELS)
    assert series_of(folder / "file000_chan0.tif") is None
    (folder / "file004_chan0.tif").unlink()
    refused(folder, "file002_chan0.tif has 2 slices", "4 slices later")
    with warns("joined along z"):
        check(write("b", "part{}.tif", enumerate(blocks)), VOXELS)
    check(write("c", "scan_t{}.tif", enumerate(blocks[:3])), np.stack(blocks[:3]), axes="tzyx")


def test_one_of_two_series_of_pictures(tmp_path):
    for z, plane in enumerate(VOXELS):
        tifffile.imwrite(tmp_path / f"a{z}.tif", plane)
        tifffile.imwrite(tmp_path / f"b{z}.tif", ~plane)
    assert series_of(tmp_path / "b3.tif") == Series(tmp_path, 9, "b0.tif")
    check(tmp_path, ~VOXELS, dataset="b0.tif")


@pytest.mark.parametrize(
    "coding",
    [
        {"compressors": numcodecs.Zstd(checksum=True)},
        {"compressors": numcodecs.LZ4()},
        {"compressors": numcodecs.LZMA(), "order": "F"},
        {"filters": [numcodecs.Delta("<u2"), numcodecs.Shuffle(2)]},
    ],
    ids=str,
)
def test_zarr_2_codecs(tmp_path, coding):
    zarr.create_array(tmp_path, data=VOXELS, chunks=(4, 8, 8), zarr_format=2, **coding)
    check(tmp_path, VOXELS)


def test_zarr_that_must_not_or_cannot_be_read(tmp_path):
    zarr.create_array(tmp_path, data=VOXELS, zarr_format=2)
    metadata = json.loads((tmp_path / ".zarray").read_text())
    for change, words in [
        ({"filters": [{"id": "pickle"}]}, "Python's objects"),
        ({"compressor": {"id": "novel"}}, "Install the package"),
        ({"zarr_format": 4}, "version 4"),
    ]:
        (tmp_path / ".zarray").write_text(json.dumps(metadata | change))
        refused(tmp_path, words)


@pytest.mark.parametrize("step", [0.005, -0.005, 0.013])
def test_dicom_with_rounded_positions(tmp_path, step):
    voxels = noise((20, 4, 5), "int16")
    for z, plane in enumerate(voxels):
        position = {"ImagePositionPatient": [0, 0, f"{z * step:.2f}"], "InstanceNumber": z + 1}
        save(tmp_path / f"{z}.dcm", plane, SliceThickness=abs(step), **position)
    lowest = (min(0, float(f"{19 * step:.2f}")), 0, 0)
    check(tmp_path, voxels[:: 1 if step > 0 else -1], (abs(step), 0.5, 0.25), "mm", lowest)
    (tmp_path / "7.dcm").unlink()
    refused(tmp_path, "missing slice 8")


@pytest.mark.parametrize("heights", [[0, 1, 2, 3, 8, 13], [0, 1, 2, 4, 5, 6]])
def test_uneven_steps_are_not_called_missing_slices(tmp_path, heights):
    series(tmp_path, heights=heights)
    refused(tmp_path, "is unevenly spaced:")


def test_slightly_uneven_steps_are_told(tmp_path):
    series(tmp_path, heights=[0, 1, 2, 3.3, 4, 5])
    with warns("unevenly spaced"):
        check(tmp_path, CT, (1, 0.5, 0.25), "mm", (0, -20, 10))


def test_dicom_with_only_the_detectors_pixel_size(tmp_path):
    series(tmp_path, PixelSpacing=None, ImagerPixelSpacing=[0.1, 0.1])
    with warns("detector's"):
        check(tmp_path, CT, (1.5, 0.1, 0.1), *PLACE[1:])


@pytest.mark.parametrize("other", [{"SeriesInstanceUID": "1.2.4"}, {"ConvolutionKernel": "BONE"}])
def test_two_dicom_series_with_one_number(tmp_path, other):
    series(tmp_path)
    series(tmp_path, "X{}", -CT, **other)
    refused(tmp_path, "2 series", "3a", "3b", dataset="3")
    check(tmp_path, -CT, *PLACE, dataset="3b")
    assert series_of(tmp_path / "IM7") == Series(tmp_path, 6, "3a")


@pytest.mark.parametrize("implicit", [False, True])
def test_dicom_without_a_preamble(tmp_path, implicit):
    series(tmp_path)
    for file in tmp_path.iterdir():
        image = pydicom.dcmread(file)
        image.preamble = None
        del image.file_meta
        pydicom.dcmwrite(file, image, implicit_vr=implicit, little_endian=True)
    check(tmp_path, CT, *PLACE)


def test_dicom_padding(tmp_path):
    series(tmp_path, RescaleIntercept=-1024)
    for file in tmp_path.iterdir():
        image = pydicom.dcmread(file)
        image.add_new("PixelPaddingValue", "US", 2**16 - 2000)  # the wrong sign, as scanners do
        image.add_new("PixelPaddingRangeLimit", "SS", -1500)
        image.save_as(file)
    assert open_source(tmp_path).grid.no_data == (-3024, -2524)


@pytest.mark.parametrize("kind", ["US", "OW"])
def test_dicom_with_a_table_of_values(tmp_path, kind):
    def write(padding):
        series(tmp_path, ModalityLUTSequence=[table])
        for file in tmp_path.iterdir():
            image = pydicom.dcmread(file)
            image.add_new("PixelPaddingValue", "SS", padding)
            image.save_as(file)

    entries, table = np.arange(1, 3001, dtype="<u2") * 20, pydicom.Dataset()
    table.add_new("LUTDescriptor", "SS", [3000, -1500, 16])
    table.add_new("LUTData", kind, entries.tolist() if kind == "US" else entries.tobytes())
    write(padding=-1499)
    expected = pydicom.pixels.apply_modality_lut(CT, pydicom.dcmread(tmp_path / "IM7"))
    source = check(tmp_path, expected, *PLACE)
    assert source.grid.no_data == (40, 40)
    assert len(pickle.dumps(source)) < 2 * entries.nbytes
    write(padding=-2000)  # below the table, like other values
    with warns("ordinary grey value"):
        assert open_source(tmp_path).grid.no_data is None
    table.LUTDescriptor = [4000, -1500, 16]
    write(padding=0)
    refused(tmp_path, "Modality LUT", "incomplete")


@pytest.mark.parametrize(("dtype", "key"), [("<f4", "Float"), ("<f8", "DoubleFloat")])
def test_dicom_with_float_pixels(tmp_path, dtype, key):
    voxels = noise(CT.shape, dtype)
    series(tmp_path)
    for z, plane in enumerate(voxels):
        image = pydicom.dcmread(file := tmp_path / f"IM{10 - z}")
        del image.PixelData, image.PixelRepresentation, image.BitsStored, image.HighBit
        image.BitsAllocated = 8 * plane.itemsize
        image.update({f"{key}PixelData": plane.tobytes(), f"{key}PixelPaddingValue": -1.0})
        image.save_as(file)
    assert check(tmp_path, voxels, *PLACE).grid.no_data == (-1, -1)


def test_a_short_dicom_series_keeps_the_step_of_its_positions(tmp_path):
    series(tmp_path, heights=[0, 0.6, 1.2, 1.8, 2.4, 3], SliceThickness=0.61)
    check(tmp_path, CT, (0.6, 0.5, 0.25), "mm", (0, -20, 10))


def test_a_dash_that_may_not_be_a_sign_is_told(tmp_path):
    for number, plane in enumerate(VOXELS, 1):
        tifffile.imwrite(tmp_path / f"a_-{number}.tif", plane)
    with warns("negative numbers"):
        check(tmp_path, VOXELS[::-1])


def test_dicom_slices_with_the_suffix_of_pictures(tmp_path):
    series(tmp_path, "{}.tif")
    check(tmp_path, CT, *PLACE)
