import io
import json
import os
import pickle
import zlib

import numpy as np
import pytest
import SimpleITK
import tifffile
import zarr
from formats.writers.other_readers import READERS, REFUSALS
from skimage.measure import block_reduce

from haartv.errors import HaarTVError
from haartv.formats import open_source
from haartv.formats.writers import FORMATS, format_of
from haartv.geometry.boxes import slices, tiles, whole
from haartv.geometry.grid import Grid

PLACE = {"spacing": (7.5, 2.25, 1.1), "unit": "um", "origin": (-30.0, 4.5, 1234.5)}
AWKWARD = 'C:\\new\\a "b" <c> & ]]>\nElementDataFile = x\r\nimages=9\t:=µ雪 %s'
every_format = pytest.mark.parametrize("suffix", READERS)


def noise(shape, dtype="uint16"):
    return (np.random.default_rng(0).random(shape) * 120).astype(dtype)


def fill(path, voxels, record=None, **geometry):
    grid = Grid(voxels.shape, voxels.dtype, **geometry)
    writer = format_of(path).writer()
    writer.check(path, grid)
    draft = writer.create(path, grid, record or {})
    sink = pickle.loads(pickle.dumps(draft.sink))
    tile = sink.grain if max(sink.grain) > 1 else (2, 2, 3, 4, 5)[-voxels.ndim :]
    for box in reversed(list(tiles(whole(voxels.shape), tile))):
        sink.write(box, voxels[slices(box)])
    for tasks in draft.rounds:
        for task in tasks:
            pickle.loads(pickle.dumps(task))()
    return draft


def write(path, voxels, record=None, **geometry):
    fill(path, voxels, record, **geometry).finish()
    return path


def test_every_format_but_the_store_is_proved():
    assert {kind.suffixes[0] for kind in FORMATS} - set(READERS) == {".haartv"}


@every_format
def test_another_reader_finds_voxels_geometry_and_record(tmp_path, suffix):
    voxels, record = noise((5, 6, 7)), {"source": AWKWARD * 30}
    found = READERS[suffix](write(tmp_path / f"a [é] b{suffix}", voxels, record, **PLACE))
    np.testing.assert_array_equal(found.voxels, voxels, strict=True)
    assert found.spacing == pytest.approx(PLACE["spacing"])
    assert found.origin == pytest.approx(PLACE["origin"])
    assert found.unit == "um"
    assert found.record["source"] == record["source"]


@every_format
@pytest.mark.parametrize("geometry", [PLACE, {}, {"origin": (3.0, 0.0, 5.0)}])
def test_our_readers_put_it_back_in_its_place(tmp_path, suffix, geometry):
    voxels = noise((5, 6, 7))
    source = open_source(write(tmp_path / f"a [é] b{suffix}", voxels, **geometry))
    grid, factor = source.grid, 1000 if source.grid.unit == "mm" else 1
    np.testing.assert_array_equal(source.read(whole(grid.shape)), voxels, strict=True)
    assert (grid.unit is None) == ("unit" not in geometry)
    assert np.multiply(grid.scale, factor) == pytest.approx(geometry.get("spacing", (1, 1, 1)))
    assert np.multiply(grid.origin, factor) == pytest.approx(geometry.get("origin", (0, 0, 0)))


@every_format
def test_nothing_opens_before_it_is_finished(tmp_path, suffix):
    path = tmp_path / f"a{suffix}"
    draft = fill(path, noise((5, 6, 7)), **PLACE)
    with pytest.raises(REFUSALS):
        READERS[suffix](path)
    draft.finish()
    assert READERS[suffix](path).voxels.shape == (5, 6, 7)


@every_format
def test_every_type_is_written_or_refused(tmp_path, suffix):
    written = set()
    for dtype in ("u1", "i1", "u2", "i2", "u4", "i4", "u8", "i8", "f2", "f4", "f8"):
        voxels = noise((2, 5, 3), dtype)
        try:
            path = write(tmp_path / f"{dtype}{suffix}", voxels, **PLACE)
        except HaarTVError as error:
            assert "--dtype" in str(error)
            continue
        found = READERS[suffix](path).voxels
        assert (found.dtype, found.tolist()) == (voxels.dtype, voxels.tolist())
        written.add(dtype)
    assert written >= {"u1", "u2", "i2", "f4"}


@every_format
@pytest.mark.parametrize("shape", [(1, 1, 1), (3, 4, 1), (4, 1, 3), (1, 5, 4), (6, 3)])
def test_thin_shapes(tmp_path, suffix, shape):
    voxels = noise(shape)
    found = READERS[suffix](write(tmp_path / f"a{suffix}", voxels)).voxels
    np.testing.assert_array_equal(found.squeeze(), voxels.squeeze())


@pytest.mark.parametrize(
    "suffix", [".tif", ".ome.tif", ".ome.zarr", ".mha", ".nrrd", ".h5", ".npy"]
)
def test_time_and_channel_axes(tmp_path, suffix):
    voxels = noise((2, 3, 4, 5, 6))
    path = write(tmp_path / f"a{suffix}", voxels, **PLACE)
    expected = voxels.swapaxes(1, 2) if suffix == ".tif" else voxels  # ImageJ nests c within z
    np.testing.assert_array_equal(READERS[suffix](path).voxels, expected)
    source = open_source(path)
    assert source.grid.axes == "tczyx"
    np.testing.assert_array_equal(source.read(whole(voxels.shape)), voxels)


@pytest.mark.parametrize("suffix", [".vgi", ".slices"])
def test_formats_without_leading_axes_say_so(tmp_path, suffix):
    with pytest.raises(HaarTVError, match="single index in the ROI"):
        write(tmp_path / f"a{suffix}", noise((2, 3, 4, 5)))


@pytest.mark.parametrize("suffix", [".tif", ".nrrd", ".nii", ".nii.gz"])
def test_itk_reads_it_too(tmp_path, suffix):
    voxels = noise((5, 6, 7))
    image = SimpleITK.ReadImage(str(write(tmp_path / f"a{suffix}", voxels, **PLACE)))
    np.testing.assert_array_equal(SimpleITK.GetArrayFromImage(image), voxels)
    if suffix != ".tif":
        assert np.multiply(image.GetSpacing()[::-1], 1000) == pytest.approx(PLACE["spacing"])
        assert np.multiply(image.GetOrigin()[::-1], 1000) == pytest.approx(PLACE["origin"])


@pytest.mark.parametrize("suffix", [".tif", ".ome.tif"])
def test_a_tiff_past_4_gb(tmp_path, suffix):
    path, grid = tmp_path / f"a{suffix}", Grid((130, 4096, 4096), np.dtype("u2"), **PLACE)
    writer, corner = format_of(path).writer(), ((129, 130), (4094, 4096), (4090, 4096))
    assert "4 GB" in writer.check(path, grid)[0]
    draft = writer.create(path, grid, {})  # a sparse file: only one corner is written
    draft.sink.write(corner, noise((1, 2, 6)))
    draft.finish()
    with tifffile.TiffFile(path) as file:
        assert (file.is_bigtiff, file.series[0].shape) == (suffix == ".ome.tif", grid.shape)
    np.testing.assert_array_equal(tifffile.memmap(path, mode="r")[slices(corner)], noise((1, 2, 6)))
    source = open_source(path)
    assert source.grid.spacing == pytest.approx(PLACE["spacing"])
    np.testing.assert_array_equal(source.read(corner), noise((1, 2, 6)))
    path.unlink()


def test_a_voxel_too_small_for_tiffs_fraction_changes_unit(tmp_path):
    found = READERS[".tif"](write(tmp_path / "a.tif", noise((2, 5, 6)), spacing=2e-10, unit="m"))
    assert (found.unit, found.spacing) == ("angstrom", pytest.approx([2, 2, 2]))


def test_the_pyramid_holds_centred_block_means_and_is_valid(tmp_path):
    from ome_zarr_models.v05.image import Image

    voxels = noise((1, 133, 300), "float32")
    group = zarr.open_group(write(tmp_path / "a.ome.zarr", voxels, **PLACE), mode="r")
    Image.from_zarr(group)
    datasets = group.attrs["ome"]["multiscales"][0]["datasets"]
    assert len(datasets) == 4
    for level, dataset in enumerate(datasets):
        np.testing.assert_allclose(group[dataset["path"]], voxels, rtol=1e-5)
        scale, translation = dataset["coordinateTransformations"]
        assert scale["scale"] == pytest.approx([7.5, 2.25 * 2**level, 1.1 * 2**level])
        assert translation["translation"][2] == pytest.approx(
            1234.5 + 1.1 * np.arange(2**level).mean()
        )
        voxels = block_reduce(voxels, (1, 2, 2), np.nanmean, cval=np.nan)


def test_the_folder_of_slices_has_its_record(tmp_path):
    path = write(tmp_path / "slices", noise((2, 3, 4)), {"lam": 5})
    assert json.loads((path / "haartv-export.json").read_text())["haartv_export"]["lam"] == 5


@pytest.mark.parametrize("name", ["a\nb.vgi", "50%.mhd", " a.mhd", "a.raw", "a.png"])
def test_names_that_cannot_work_are_refused(tmp_path, name):
    with pytest.raises(HaarTVError, match="name"):
        write(tmp_path / name, noise((2, 3, 4)))


@pytest.mark.parametrize("suffix", [".tif", ".slices", ".mhd", ".nrrd", ".nii", ".h5"])
def test_workers_cannot_read_the_file_that_they_share(tmp_path, monkeypatch, suffix):
    """NFS widens the writes of whoever can read, over the voxels of another machine's worker."""
    fcntl, modes = pytest.importorskip("fcntl"), []

    class Watched(io.FileIO):
        def write(self, data):
            modes.append(fcntl.fcntl(self, fcntl.F_GETFL) & os.O_ACCMODE)
            return super().write(data)

    voxels, path = noise((2, 3, 4)), tmp_path / f"a{suffix}"
    draft = format_of(path).writer().create(path, Grid(voxels.shape, voxels.dtype), {})
    monkeypatch.setattr(io, "FileIO", Watched)
    draft.sink.write(whole(voxels.shape), voxels)
    assert set(modes) == {os.O_WRONLY}


def test_gzipped_nifti_is_one_stream_of_the_plain_file(tmp_path, monkeypatch):
    monkeypatch.setattr("haartv.formats.writers.gzipped._PART_BYTES", 1000)
    plain, packed = (write(tmp_path / name, noise((9, 20, 30))) for name in ("a.nii", "a.nii.gz"))
    stream = zlib.decompressobj(16 + zlib.MAX_WBITS)  # it checks the sum, and reads one member
    assert stream.decompress(packed.read_bytes()) == plain.read_bytes()
    assert (stream.eof, stream.unused_data) == (True, b"")
    assert sorted(tmp_path.iterdir()) == [plain, packed]


def test_nifti_with_a_long_axis_and_with_channels(tmp_path):
    long, series = noise((1, 2, 40_000)), noise((2, 3, 4, 5, 6))
    np.testing.assert_array_equal(READERS[".nii"](write(tmp_path / "a.nii", long)).voxels, long)
    path = write(tmp_path / "b.nii", series)
    np.testing.assert_array_equal(READERS[".nii"](path).voxels, series.swapaxes(0, 1))
    np.testing.assert_array_equal(open_source(path).read(whole(series.shape)), series)
