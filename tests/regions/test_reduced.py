"""Cropping and binning, against scikit-image and SimpleITK."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
import SimpleITK as sitk
import tifffile
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation
from skimage.measure import block_reduce

import haartv
from haartv.formats import ReadOptions, open_source
from haartv.geometry.boxes import slices, whole
from haartv.jobs.compress.job import compress
from haartv.regions import reduced as module
from haartv.regions.reduced import reduced
from haartv.regions.sources import Placed


def source_of(voxels, **grid):
    opened = open_source(voxels, ReadOptions())
    return Placed(opened, replace(opened.grid, **grid))


def everything(source):
    return source.read(whole(source.grid.shape))


def block_means(voxels, factors):
    return block_reduce(voxels.astype(np.float64), factors, np.nanmean, cval=np.nan)


@given(st.data(), st.sampled_from(["u2", "f4"]), st.integers(1, 4), st.sampled_from([20, 2**23]))
def test_any_box_holds_the_means_of_its_blocks(data, dtype, ndim, piece):
    def box_in(shape):
        starts = [data.draw(st.integers(0, n - 1)) for n in shape]
        return tuple(
            (a, data.draw(st.integers(a + 1, n))) for a, n in zip(starts, shape, strict=True)
        )

    shape = data.draw(st.tuples(*[st.integers(1, 13)] * ndim))
    voxels = np.random.default_rng(0).uniform(0, 65535, shape).astype(dtype)
    crop = slices(box_in(shape))
    factors = data.draw(st.tuples(*[st.integers(1, 4)] * min(ndim, 3)))
    means = block_means(voxels[crop], (1, *factors)[-ndim:])
    expected = (means if dtype == "f4" else np.rint(means)).astype(dtype)
    source = pickle.loads(pickle.dumps(reduced(source_of(voxels), crop, factors)))
    assert (source.grid.shape, source.grid.dtype) == (expected.shape, expected.dtype)
    box = box_in(expected.shape)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(module, "_PIECE_VOXELS", piece)
        np.testing.assert_allclose(source.read(box), expected[slices(box)], rtol=1e-6)


def test_the_result_lies_where_simpleitk_puts_it():
    turn = Rotation.from_euler("zyx", (20, -35, 50), degrees=True).as_matrix() * (1, -1, 1)
    voxels = np.random.default_rng(0).uniform(size=(12, 20, 16)).astype("f4")
    source = source_of(
        voxels, spacing=(2, 0.5, 0.25), unit="mm", origin=(5, -7, 9), direction=turn, frame="LPS"
    )
    ours = reduced(source, np.s_[2:10, 3:18, 4:], (2, 3, 4))
    image = sitk.GetImageFromArray(voxels)
    image.SetSpacing((0.25, 0.5, 2))
    image.SetOrigin((9, -7, 5))
    image.SetDirection(turn[::-1, ::-1].ravel())
    theirs = sitk.BinShrink(image[4:, 3:18, 2:10], (4, 3, 2))
    np.testing.assert_allclose(everything(ours), sitk.GetArrayFromImage(theirs), rtol=1e-6)
    point = ours.grid.affine @ (3, 4, 2, 1)
    np.testing.assert_allclose(point[2::-1], theirs.TransformIndexToPhysicalPoint((2, 4, 3)))
    assert (ours.grid.unit, ours.grid.frame) == ("mm", "LPS")


def test_an_unknown_voxel_size_stays_unknown_unless_binning_changes_it():
    source = source_of(np.zeros((8, 8, 8), "u1"))
    assert reduced(source, np.s_[2:]).grid.spacing is None
    assert reduced(source, np.s_[2:]).grid.origin == (2, 0, 0)
    assert reduced(source, binning=2).grid.spacing == (2, 2, 2)
    assert reduced(source, np.s_[:], 1) is source


def test_missing_voxels_spread_to_no_block():
    floats = np.array([[1, np.nan, np.nan, np.inf], [3, np.nan, np.nan, np.nan]], "f4")
    np.testing.assert_array_equal(everything(reduced(source_of(floats), binning=2)), [[2, np.nan]])
    marked = np.array([[10, 2**32 - 1, 2**32 - 1], [20, 30, 2**32 - 1]], "u4")
    assert everything(reduced(source_of(marked), binning=2)).tolist() == [[20, 2**32 - 1]]
    padded = np.array([[10, -5, -5, -5, -7, -3], [20, -5, -5, -5, -6, -4]], "i2")
    binned = everything(reduced(source_of(padded, no_data=(-5, -5)), binning=2))
    assert binned.tolist() == [[15, -5, -4]]  # the last block has data, so it must not read as -5


def test_compressed_slices_are_decoded_once(tmp_path, monkeypatch):
    voxels = np.random.default_rng(0).integers(0, 4000, (21, 40, 50), dtype="u2")
    tifffile.imwrite(tmp_path / "scan.tif", voxels, compression="zlib")
    source, planes = open_source(tmp_path / "scan.tif", ReadOptions()), []
    read = source.read
    monkeypatch.setattr(source, "read", lambda box: planes.extend(range(*box[0])) or read(box))
    monkeypatch.setattr(module, "_PIECE_VOXELS", 500)
    binned = everything(reduced(source, np.s_[1:], 4))
    np.testing.assert_array_equal(binned, np.rint(block_means(voxels[1:], 4)))
    assert planes == list(range(1, 21))


@pytest.mark.parametrize(
    ("crop", "binning", "message"),
    [
        (np.s_[::2], 1, "takes no steps"),
        (np.s_[9:], 1, "is empty"),
        (None, 0, "whole number from 1"),
        (None, 1.5, "whole number from 1"),
        (None, (2, 2), "3 of them in the order z, y, x"),
    ],
)
def test_refusals(crop, binning, message):
    with pytest.raises(haartv.HaarTVError, match=message):
        reduced(source_of(np.zeros((8, 8, 8), "u1")), crop, binning)


def test_compress_resumes_the_same_crop_and_no_other(tmp_path):
    voxels = np.random.default_rng(0).integers(0, 4000, (6, 10, 2100), dtype="u2")
    np.save(tmp_path / "scan.npy", voxels)
    source, store = open_source(tmp_path / "scan.npy", ReadOptions()), tmp_path / "scan.haartv"

    def stop(done, total):
        if done:
            raise haartv.Cancelled

    with pytest.raises(haartv.Cancelled):
        compress(reduced(source, np.s_[:, :8], 2), store, progress=stop, memory=1)
    with pytest.raises(haartv.HaarTVError, match="Cannot resume"):
        compress(reduced(source, np.s_[:, 2:], 2), store)
    compress(reduced(source, np.s_[:, :8], 2), store)
    np.testing.assert_array_equal(haartv.open(store).read(), np.rint(block_means(voxels[:, :8], 2)))
