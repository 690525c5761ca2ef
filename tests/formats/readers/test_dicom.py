import shutil

import imagecodecs
import numpy as np
import pydicom
import pytest
import SimpleITK
from formats.readers.scans import check, cut, noise, refused
from pydicom import Dataset, uid
from pydicom.dataset import FileMetaDataset
from pydicom.encaps import encapsulate

from haartv.errors import HaarTVWarning

VOXELS = noise((6, 12, 16), "int16") // 16
PLACE = ((1.5, 0.5, 0.25), "mm", (30, -20, 10))
ENCODERS = {
    uid.JPEGLosslessSV1: lambda a: imagecodecs.jpeg8_encode(a, lossless=True, bitspersample=16),
    uid.JPEGLSLossless: imagecodecs.jpegls_encode,
    uid.JPEG2000Lossless: lambda a: imagecodecs.jpeg2k_encode(a, codecformat="J2K"),
}


def item(**tags):
    dataset = Dataset()
    dataset.update(tags)
    return dataset


def save(path, pixels, syntax=uid.ExplicitVRLittleEndian, **tags):
    image = item(
        SOPClassUID=uid.CTImageStorage,
        SOPInstanceUID=uid.generate_uid(entropy_srcs=[str(path)]),
        SeriesInstanceUID="1.2.3",
        SeriesNumber=3,
        PixelSpacing=[0.5, 0.25],
        SliceThickness=4,
        ImageOrientationPatient=[1, 0, 0, 0, 1, 0],
    )
    image.set_pixel_data(pixels, "MONOCHROME2", 16, generate_instance_uid=False)
    image.update(tags)
    if syntax == uid.RLELossless:
        image.compress(syntax, generate_instance_uid=False)
    elif syntax in ENCODERS:
        frames = pixels.view("uint16").reshape(-1, *pixels.shape[-2:])
        image.PixelData = encapsulate([ENCODERS[syntax](frame) for frame in frames])
    elif syntax == uid.ExplicitVRBigEndian:
        image.PixelData = pixels.byteswap().tobytes()
    image.file_meta = FileMetaDataset()
    image.file_meta.TransferSyntaxUID = syntax
    pydicom.dcmwrite(path, image, enforce_file_format=True)


def series(folder, name="IM{}", voxels=VOXELS, heights=None, **tags):
    """Names and instance numbers run against the positions."""
    for z, plane in enumerate(voxels):
        position = [10, -20, heights[z] if heights else 30 + 1.5 * z]
        placed = {"InstanceNumber": 10 - z, "ImagePositionPatient": position, **tags}
        save(folder / name.format(10 - z), plane, **placed)


@pytest.mark.parametrize(
    "syntax",
    [
        uid.ImplicitVRLittleEndian,
        uid.ExplicitVRLittleEndian,
        uid.ExplicitVRBigEndian,
        uid.DeflatedExplicitVRLittleEndian,
        uid.RLELossless,
        *ENCODERS,
    ],
    ids=lambda syntax: syntax.keyword,
)
def test_series_whole_and_cut(tmp_path, syntax):
    series(tmp_path, syntax=syntax)
    (tmp_path / "notes.txt").write_text("not DICOM")
    shutil.copy(tmp_path / "IM7", tmp_path / "IM7 copy")
    check(tmp_path, VOXELS, *PLACE)
    content = (tmp_path / "IM5").read_bytes()
    for kept in (len(content) - 40, 450, 200, 140, 50, 0):
        (tmp_path / "IM5").write_bytes(content[:kept])
        refused(tmp_path, "IM5")


def test_order_and_rescale_agree_with_itk(tmp_path):
    tags = {"RescaleSlope": 2, "RescaleIntercept": -1024, "BitsStored": 12, "HighBit": 11}
    series(tmp_path, "{}.DCM", ImageOrientationPatient=[1, 0, 0, 0, -1, 0], **tags)
    image = SimpleITK.ReadImage(SimpleITK.ImageSeriesReader.GetGDCMSeriesFileNames(tmp_path))
    expected = SimpleITK.GetArrayFromImage(image)
    np.testing.assert_array_equal(expected, 2 * VOXELS[::-1] - 1024)
    check(tmp_path, expected, image.GetSpacing()[::-1], "mm", image.GetOrigin()[::-1])


def test_spare_bits_are_not_values(tmp_path):
    series(tmp_path, voxels=VOXELS & 0x0FFF | 0x5000, BitsStored=12, HighBit=11)
    check(tmp_path, VOXELS, *PLACE)


def test_each_slice_has_its_own_rescale(tmp_path):
    series(tmp_path)
    series(tmp_path, voxels=VOXELS[:1], RescaleSlope=0.5)
    expected = VOXELS.astype("float32")
    expected[0] /= 2
    check(tmp_path, expected, *PLACE)


def test_two_series_and_a_localiser(tmp_path):
    series(tmp_path)
    save(tmp_path / "scout", VOXELS[0].T.copy(), ImageType=["ORIGINAL", "PRIMARY", "LOCALIZER"])
    check(tmp_path, VOXELS, *PLACE)
    other = {"SeriesInstanceUID": "1.2.4", "SeriesNumber": 4, "SeriesDescription": "bone"}
    series(tmp_path, "B{}", -VOXELS, **other)
    refused(tmp_path, "2 series", "4 bone", "--dataset")
    check(tmp_path, -VOXELS, *PLACE, dataset="4")
    check(tmp_path, VOXELS, *PLACE, dataset="1.2.3")


def test_faults_in_a_series(tmp_path):
    series(tmp_path, heights=[0, 1, 2, 3, 3.1, 3.2])
    refused(tmp_path, "unevenly spaced")
    series(tmp_path)
    series(tmp_path, voxels=VOXELS[:1, 1:])
    refused(tmp_path, "IM10", "11 × 16", "12 × 16")
    series(tmp_path)
    series(tmp_path, "extra{}", VOXELS[:1])
    refused(tmp_path, "extra10", "2 slices at 30 mm")
    (tmp_path / "extra10").unlink()
    (tmp_path / "IM8").unlink()
    refused(tmp_path, "missing slice 8", "IM9", "IM7")


def test_repeated_positions_are_time(tmp_path):
    series(tmp_path)
    series(tmp_path, "later{}", -VOXELS, InstanceNumber=20)
    check(tmp_path, np.stack([VOXELS, -VOXELS]), *PLACE, "tzyx")


def test_without_positions(tmp_path):
    series(tmp_path, ImagePositionPatient=None)
    with pytest.warns(HaarTVWarning, match="thickness of 4 mm is assumed"):
        check(tmp_path, VOXELS[::-1], (4, 0.5, 0.25), "mm")
    check(tmp_path / "IM10", VOXELS[0], (0.5, 0.25), "mm", axes="yx")
    (tmp_path / "IM8").unlink()
    refused(tmp_path, "missing slice 8")


@pytest.mark.parametrize("syntax", [uid.ExplicitVRLittleEndian, uid.JPEGLSLossless])
def test_enhanced_multi_frame(tmp_path, syntax):
    each = [
        item(PlanePositionSequence=[item(ImagePositionPatient=[10, -20, 30 + 1.5 * z])])
        for z in reversed(range(6))
    ]
    shared = item(
        PixelMeasuresSequence=[item(PixelSpacing=[0.5, 0.25])],
        PixelValueTransformationSequence=[item(RescaleSlope=1, RescaleIntercept=-1000)],
    )
    groups = {"PerFrameFunctionalGroupsSequence": each, "SharedFunctionalGroupsSequence": [shared]}
    save(path := tmp_path / "a.dcm", VOXELS[::-1].copy(), syntax, PixelSpacing=None, **groups)
    check(path, VOXELS.astype("int32") - 1000, *PLACE)
    cut(path, 50)
    refused(path, "a.dcm")


def test_one_slice_without_a_position(tmp_path):
    series(tmp_path)
    save(tmp_path / "IM7", VOXELS[3], InstanceNumber=7)
    refused(tmp_path, "IM7", "no position")


def test_an_empty_end_slice_with_a_hexadecimal_name(tmp_path):
    series(tmp_path, "IM{:04X}")
    (tmp_path / "IM000A").write_bytes(b"")
    refused(tmp_path, "IM000A")
