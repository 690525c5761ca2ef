"""Files that other people's software wrote. They lie beside the checkout, not in it."""

import json
import math
import shutil
import warnings
import zlib
from pathlib import Path

import numpy as np
import pytest
from formats.readers.scans import refused
from PIL import Image

import haartv
from haartv.errors import HaarTVWarning
from haartv.formats import ReadOptions, open_source
from haartv.geometry.boxes import whole

FOLDER = Path(__file__).resolve().parents[4] / "shared" / "data" / "formats"
LISTED = FOLDER / "expected.json"
EXPECTED = json.loads(LISTED.read_text(encoding="utf-8")) if LISTED.is_file() else {}
HEADER_ONLY = [name for name, entry in EXPECTED.items() if entry.get("header_only")]
# Its CompressedDataSize is too small, and the listed sum lacks the slices that ITK then drops.
STALE_SIZE = "metaimage/frogtissue.mhd"


def check_grid(grid, entry):
    shape = tuple(entry["shape"])
    assert grid.spatial_shape == (shape[1:] if entry.get("note") == "one page only" else shape)
    assert grid.spacing == (entry["voxel_size"] and pytest.approx(tuple(entry["voxel_size"])))
    assert grid.unit == entry["unit"]
    if entry["dtype"] and entry.get("slope", 1) == 1:
        assert grid.dtype == entry["dtype"]


@pytest.mark.parametrize("name", [name for name in EXPECTED if name not in HEADER_ONLY])
def test_complete_files_directly_and_through_a_store(name, tmp_path):
    entry, path = EXPECTED[name], FOLDER / name
    source = open_source(path, ReadOptions(dataset=entry.get("dataset")))
    check_grid(source.grid, entry)
    voxels = source.read(whole(source.grid.shape))
    if name == STALE_SIZE:
        assert voxels.tobytes() == zlib.decompress(path.with_suffix(".zraw").read_bytes())
    else:
        total = entry.get("sum_all", entry.get("sum_scaled", entry["sum"]))
        exact = voxels.dtype.kind != "f"
        assert voxels.sum(dtype=float) == (total if exact else pytest.approx(total, rel=1e-7))
    if "other_3d_datasets" in entry:
        refused(path, entry["dataset"], *entry["other_3d_datasets"])

    haartv.compress(path, tmp_path / "a.haartv", dataset=entry.get("dataset"))
    volume = haartv.open(tmp_path / "a.haartv")
    assert volume.grid == source.grid
    tolerance = np.ptp(voxels) * 2.0**-19 if voxels.dtype.kind == "f" else 0
    assert np.abs(volume.read() - voxels).max() <= tolerance


@pytest.mark.parametrize("name", HEADER_ONLY)
def test_headers_name_their_data_and_read_once_it_is_there(name, tmp_path):
    entry, header = EXPECTED[name], Path(shutil.copy(FOLDER / name, tmp_path))
    data = entry.get("first_slice") or header.stem + {".pcr": ".vol", ".dat": ".raw"}[header.suffix]
    refused(header, data, "missing")
    if "first_slice" in entry:
        Image.new("L", entry["shape"][:0:-1]).save(tmp_path / data)
        for number in range(28, 27 + entry["shape"][0]):
            (tmp_path / data.replace("0027", f"{number:04}")).hardlink_to(tmp_path / data)
    else:
        with (tmp_path / data).open("wb") as file:
            file.truncate(math.prod(entry["shape"]) * np.dtype(entry["dtype"]).itemsize)
    check_grid(open_source(header).grid, entry)


MORE = FOLDER.with_name("more-formats") / "expected.json"
MORE_EXPECTED = json.loads(MORE.read_text(encoding="utf-8")) if MORE.is_file() else {}


@pytest.mark.parametrize("name", MORE_EXPECTED)
def test_files_of_scanners_and_viewers(name):
    entry = MORE_EXPECTED[name]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*holds projections", HaarTVWarning)
        source = open_source(MORE.parent / name)
    grid, sizes = source.grid, entry["voxel_size"]
    assert list(grid.shape) == [length for length in entry["shape"] if length > 1]
    assert grid.dtype == entry.get("dtype", grid.dtype)
    assert source.read(whole(grid.shape)).sum(dtype=float) == pytest.approx(entry["sum"], rel=1e-9)
    if sizes:
        assert grid.spacing[-len(sizes) :] == pytest.approx(sizes, rel=1e-4)
        # That NRRD file names no unit. The listed one is what ITK assumes.
        assert grid.unit == (None if name.endswith(".nrrd") else entry["unit"])
