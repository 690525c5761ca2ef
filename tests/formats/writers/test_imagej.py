"""Our TIFF files in ImageJ itself: either it shows them rightly, or the export has warned."""

import itertools
import json
import shutil
import subprocess
import warnings
from pathlib import Path

import numpy as np
import pytest
import tifffile

import haartv
from haartv.formats import open_source
from haartv.formats.writers import tiff
from haartv.geometry.grid import Grid

JAR = Path("/usr/share/java/ij.jar")  # of Debian's package imagej
PLACE = {"spacing": (7.5, 2.25, 1.1), "unit": "um", "origin": (-30.0, 4.5, 1234.5)}
GEOMETRY = [*PLACE["spacing"], *PLACE["origin"]]
READABLE = [("u1", 255), ("u2", 65535), ("i2", -32768), ("f4", -1.5), ("i4", -9999), ("u4", 2**24)]
UNREADABLE = [
    ("i1", -5),
    ("u4", 2**32 - 5),
    ("i4", 2**24 + 1),
    ("i8", 7),
    ("u8", 7),
    ("f2", 1.5),
    ("f8", 1.5),
]
# Each calibration as a description states it. ImageJ also reads these files, to check our reader.
CURVES = [
    "cf=0 c0=-500 c1=2 zeroclip=true",
    *(f"cf={number} c0=3 c1=0.5 c2=0.02 c3=-0.001 c4=0.0001" for number in (1, 2, 3)),
    *(f"cf={number} c0=3 c1=0.02 c2=7" for number in (4, 5, 6, 9, 11, 13)),
    *(f"cf={number} c0=3 c1=2 c2=1.5 c3=140" for number in (7, 8, 10, 12)),
    "cf=21",
]

pytestmark = pytest.mark.skipif(
    not (JAR.exists() and shutil.which("javac")), reason="needs ImageJ and a Java compiler"
)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("imagej")


@pytest.fixture(scope="module")
def shown(folder):
    """For each file's name: the numbers that ImageJ gives, or None, and the export's warnings."""
    told = {}

    def export(name, voxels, **options):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            haartv.wrap(voxels, **PLACE).export(folder / name, **options)
        told[name] = " ".join(str(warning.message) for warning in caught)

    for dtype, last in READABLE + UNREADABLE:
        voxels = np.zeros((3, 4, 5), dtype)
        voxels[-1, -1, -1] = last
        export(f"{dtype} {last}.tif", voxels)
    export("series.tif", np.arange(720, dtype="u2").reshape(2, 3, 4, 5, 6))
    export("gradient.tif", (11 * np.indices((4, 4, 4))[2]).astype("i4"), quantity="gradient")
    export("a.ome.tif", np.full((3, 4, 5), 9, "u2"))
    export("slices", np.full((3, 4, 5), 9, "u2"))
    told["slices/slice_0002.tif"] = told.pop("slices")
    for curve, dtype in itertools.product(CURVES, ("u1", "u2")):
        told[name := f"{dtype} {curve}.tif"] = ""
        text = "\n".join(["ImageJ=1.54f", *curve.split(), "vunit=HU", ""])
        tifffile.imwrite(folder / name, np.full((2, 2), 90, dtype), description=text, metadata=None)
    large = tiff.create(folder / "large.tif", Grid((130, 4096, 4096), np.dtype("u2"), **PLACE), {})
    large.sink.write(((129, 130), (4095, 4096), (4095, 4096)), np.full((1, 1, 1), 77, "u2"))
    large.finish()
    told["large.tif"] = ""
    program = Path(__file__).with_name("ShowInImageJ.java")
    command = ["java", "-Djava.awt.headless=true", f"-Duser.home={folder}", "-cp", JAR, program]
    paths = {str(folder / name): name for name in told}
    output = subprocess.run([*command, *paths], capture_output=True, text=True, check=True).stdout
    (folder / "large.tif").unlink()
    lines = (line.split("\t")[1:] for line in output.splitlines() if line.startswith("file\t"))
    return {
        paths[path]: (None if text == "refused" else json.loads(text), told[paths[path]])
        for path, text in lines
    }


@pytest.mark.parametrize(("dtype", "last"), READABLE)
def test_it_shows_shape_geometry_and_values(shown, dtype, last):
    numbers, told = shown[f"{dtype} {last}.tif"]
    assert numbers[:-1] == pytest.approx([1, 1, 3, 4, 5, *GEOMETRY])
    assert (numbers[-1], told) == (last, "")


@pytest.mark.parametrize(("dtype", "last"), UNREADABLE)
def test_what_it_cannot_show_comes_with_a_warning(shown, dtype, last):
    numbers, told = shown[f"{dtype} {last}.tif"]
    assert numbers is None or numbers[-1] != last
    assert "ImageJ" in told
    assert ".h5" in told


def test_a_stack_past_4_gb(shown):
    assert shown["large.tif"][0] == pytest.approx([1, 1, 130, 4096, 4096, *GEOMETRY, 77])


@pytest.mark.parametrize("curve", CURVES)
def test_we_read_its_calibrations_as_it_shows_them(shown, folder, curve):
    for dtype in ("u1",) if curve == "cf=21" else ("u1", "u2"):
        source = open_source(folder / (name := f"{dtype} {curve}.tif"))
        assert source.read(((1, 2), (1, 2))).item() == pytest.approx(shown[name][0][-1], rel=1e-6)


def test_times_and_channels(shown):
    assert shown["series.tif"][0] == pytest.approx([2, 3, 4, 5, 6, *GEOMETRY, 719])


def test_the_gradient_of_wide_integers_is_float32(shown):
    numbers, told = shown["gradient.tif"]
    assert (numbers[-1], told) == (pytest.approx(10), "")


@pytest.mark.parametrize(("name", "depth"), [("a.ome.tif", 3), ("slices/slice_0002.tif", 1)])
def test_the_other_tiff_formats_open(shown, name, depth):
    numbers, _ = shown[name]
    assert (numbers[2:5], numbers[-1]) == ([depth, 4, 5], 9)
