import csv
import json
import os
import shlex
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
import tifffile
from PIL import Image

import haartv
from haartv.formats import ReadOptions
from haartv.phantom import piston
from haartv.text.export_line import export_command

HAARTV = [sys.executable, "-m", "haartv"]


def test_from_a_raw_file_to_a_region(command):
    scan = piston((20, 30, 40))
    with open("sand.raw", "wb") as file:  # noqa: PTH123
        file.write(b"header" + scan.astype(">u2").tobytes())
    reading = "--shape 20x30x40 --dtype uint16 --offset 6 --byte-order big"
    status, out, _ = command(f"compress sand.raw sand.haartv {reading} --spacing 2,1,1 --unit µm")
    assert (status, "20 × 30 × 40 uint16" in out) == (0, True)
    facts = json.loads(command("info sand.haartv --json")[1])
    assert (facts["shape"], facts["spacing"], facts["unit"]) == ([20, 30, 40], [2, 1, 1], "um")
    assert command(f"verify sand.haartv --source sand.raw {reading}")[0] == 0
    assert command("export sand.haartv a.tif --roi -8:,5:25,: --lam 500 --dtype float32")[0] == 0
    expected = haartv.denoise(scan, 500)[-8:, 5:25]
    np.testing.assert_allclose(tifffile.imread("a.tif"), expected, atol=0.02)


def test_a_lossy_store_tells_its_ratio(command):
    np.save("a.npy", piston((64, 96, 96)))
    assert command("compress a.npy a.haartv --ratio 10:1")[0] == 0
    assert json.loads(command("info a.haartv --json")[1])["ratio"] == pytest.approx(10, rel=0.1)
    assert "PSNR" in command("info a.haartv")[1]


def test_auto_is_the_suggested_lambda(command):
    status, _, errors = command("export scan.haartv a.npy --lam auto --sparsify --dtype float32")
    volume = haartv.open("scan.haartv")
    lam = volume.suggest_lambda(sparsify=True)
    assert (status, f"{lam:g}" in errors) == (0, True)
    np.testing.assert_array_equal(np.load("a.npy"), volume.read(lam=lam, sparsify=True))


def test_an_export_that_denoises_nothing_says_why(command):
    np.save("flat.npy", np.ones((16, 16, 16), np.uint8))
    assert "no noise was found" in command("export flat.npy a.tif --lam auto")[2]
    assert "nothing is denoised" in command("export flat.npy b.tif --method smooth")[2]
    assert "denoised" not in command("export flat.npy c.tif")[2]


def test_clipping_is_announced(command):
    status, _, errors = command("export scan.haartv a.tif --dtype uint8")
    assert (status, "clipped to fit uint8" in errors) == (0, True)


def test_a_mask_with_the_automatic_threshold_splits_the_materials(command):
    truth = np.zeros((16, 32, 32), bool)
    truth[:, 8:24, 8:24] = True
    np.save("two.npy", 100 + 100 * truth + np.random.default_rng(0).normal(0, 10, truth.shape))
    status, _, errors = command("export two.npy mask.npy --mask auto --lam auto --method smooth")
    assert status == 0
    threshold = errors.split("Automatic threshold: ")[1].split()[0]
    assert 120 < float(threshold) < 180
    assert f"is {threshold} or more" in errors
    np.testing.assert_array_equal(np.load("mask.npy"), truth.astype(np.uint8), strict=True)


def test_a_window_a_fill_and_a_turn_reach_the_file(command):
    scan = np.arange(50.0, dtype="f4").reshape(2, 5, 5)
    scan[1, 0, 1] = np.nan
    np.save("a.npy", scan)
    assert command("export a.npy b.npy --window 10,27 --fill 7")[0] == 0
    expected = np.where(np.isnan(scan), 7, np.clip(15 * (scan - 10), 0, 255)).astype(np.uint8)
    np.testing.assert_array_equal(np.load("b.npy"), expected, strict=True)
    assert command("export a.npy c.npy --rotate -180,0,0")[0] == 0
    np.testing.assert_allclose(np.load("c.npy"), scan[:, ::-1, ::-1], atol=1e-4)


def test_axes_keep_the_frames_of_a_series_apart(command):
    frames = piston((4, 32, 32))
    np.save("a.npy", frames)
    assert command("export a.npy b.npy --axes tyx --lam 900 --dtype float32")[0] == 0
    np.testing.assert_allclose(np.load("b.npy")[2], haartv.denoise(frames[2], 900), atol=0.02)


def test_compress_crops_and_bins_and_verify_follows(command):
    scan = piston((8, 12, 16))
    np.save("a.npy", scan)
    less = "--crop 2:6,:,4: --bin 1,2,2"
    assert command(f"compress a.npy a.haartv {less} --spacing 2")[0] == 0
    volume = haartv.open("a.haartv")
    means = scan[2:6, :, 4:].reshape(4, 6, 2, 6, 2).mean(axis=(2, 4))
    np.testing.assert_allclose(volume.read(), means, atol=0.5)
    assert (volume.spacing, volume.origin) == ((2, 4, 4), (4, 1, 9))
    assert command(f"verify a.haartv --source a.npy {less}")[0] == 0


def test_report_prints_and_writes(command, tmp_path):
    status, out, _ = command("report scan.haartv --lam 1e2,1e3 --csv a.csv --plot a.png")
    assert (status, "PSNR" in out) == (0, True)
    rows = list(csv.DictReader((tmp_path / "a.csv").read_text().splitlines()))
    printed = json.loads(command("report scan.haartv --lam 1e2,1e3 --json")[1])
    expected = haartv.open("scan.haartv").metrics(lam=1000).psnr
    assert float(rows[1]["psnr"]) == printed[1]["psnr"] == pytest.approx(expected)
    with Image.open("a.png") as plot:
        assert plot.width > 100


def test_verify_lists_damage_and_fails(command, tmp_path):
    victim = max((tmp_path / "scan.haartv").rglob("*"), key=lambda path: path.stat().st_size)
    victim.write_bytes(victim.read_bytes()[:-100])
    status, out, errors = command("verify scan.haartv")
    assert (status, victim.name in out, "failed the check" in errors) == (1, True, True)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("info nothing.haartv", "nothing.haartv"),
        ("compress nothing.tif a.haartv", "nothing.tif"),
        ("compress taken.npy scan.haartv", "already exists"),
        ("compress scan.haartv a.TIF", "haartv export"),
        ("export scan.haartv a.tif --settings nothing.json", "Cannot read the settings file"),
        ("export scan.haartv a.tif --settings taken.npy", "holds no settings"),
        ("export scan.haartv a.tif --window 9,1", "the lower one first"),
        ("compress scan.haartv a.haartv --crop ::2", "no steps"),
        ("info ~nobody-by-this-name/a.tif", "nobody-by-this-name"),
        ("view scan.haartv --method median", "Unknown method"),
        ("export scan.haartv taken.npy", "already exists"),
        ("export scan.haartv a.tif --roi 5:5", "empty"),
        ("export scan.haartv a.tif --method median", "Unknown method"),
        ("export scan.haartv a.tif --noise-roi 0:9", "--lam auto"),
        ("export scan.haartv scan.haartv/a.tif", "inside the source"),
        ("report scan.haartv --lam 1 --json scan.haartv/haartv.json --overwrite", "the source"),
        ("report scan.haartv --lam 1 --json --csv", "one place"),
        ("view scan.haartv", "no display"),
    ],
)
def test_a_refusal_is_one_line_and_changes_nothing(command, tmp_path, line, message):
    np.save("taken.npy", np.zeros((4, 4, 4)))
    before = sorted(tmp_path.rglob("*"))
    status, _, errors = command(line)
    assert (status, errors.count("\n")) == (1, 1)
    assert message in errors
    assert sorted(tmp_path.rglob("*")) == before


def test_the_demo_without_a_screen_writes_files_and_overwrites_none(command, tmp_path):
    (tmp_path / "haartv-demo").mkdir()
    status, out, _ = command("demo")
    store, region, picture = (line.split(":", 1)[1].strip() for line in out.splitlines()[-3:])
    assert (status, os.listdir("haartv-demo")) == (0, [])  # noqa: PTH208
    roi = np.s_[16:128, 32:200, 32:200]
    truth, noisy = piston(noise=0)[roi].astype(float), haartv.open(store).read(roi)
    assert np.std(tifffile.imread(region) - truth) < 0.8 * np.std(noisy - truth)
    with Image.open(picture) as image:
        assert np.asarray(image).std() > 20


@pytest.mark.skipif(os.name == "nt", reason="needs a POSIX shell")
@pytest.mark.parametrize(
    ("name", "arguments"),
    [
        ('-it\'s $(touch gotcha) `a`; "b" *.tif', {"lam": 1e3 / 3, "sparsify": True}),
        ("é [1].ome.tif", {"roi": np.s_[-20:, 3, ::2], "weights": [0, 1.5], "lam": 70}),
        (
            "a.nrrd",
            {
                "roi": np.s_[20:30, 30:60, 30:60],
                "rotate": (-30, 0, 5),
                "window": (-5, 9e3),
                "fill": 7,
            },
        ),
        ("a.npy", {"quantity": "mask", "threshold": "auto", "settings": haartv.Settings("soft")}),
        ("a.h5", {"level": 2, "dtype": np.uint8, "quantity": "gradient", "depth": 2}),
    ],
)
def test_the_copied_line_writes_the_same_file(tmp_path, piston_store, name, arguments):
    path = haartv.open(piston_store).export(tmp_path / name, **arguments)
    expected = path.read_bytes()
    path.write_bytes(b"old")
    line = export_command(piston_store, path, overwrite=True, **arguments)
    subprocess.run(f"{shlex.join(HAARTV[:2])} {line}", shell=True, check=True, cwd=tmp_path)
    assert path.read_bytes() == expected
    assert list(tmp_path.iterdir()) == [path]


def test_the_copied_line_describes_a_raw_source(command):
    scan = piston((4, 5, 6))
    scan.astype(">u2").tofile("a.raw")
    options = ReadOptions(shape=(4, 5, 6), dtype="uint16", offset=0, byte_order="big")
    assert command(export_command("a.raw", "a.npy", options=options).removeprefix("haartv"))[0] == 0
    np.testing.assert_array_equal(np.load("a.npy"), scan)


@pytest.mark.skipif(os.name == "nt", reason="sends a POSIX signal")
def test_ctrl_c_stops_cleanly(tmp_path):
    source = tmp_path / "zeros_2000x1000x1000_uint8.raw"
    with source.open("wb") as file:
        file.truncate(2 * 10**9)
    process = subprocess.Popen(
        [*HAARTV, "export", source, tmp_path / "a.ome.zarr", "--lam", "1"],
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(
            signal.SIGINT, signal.SIG_DFL
        ),  # background jobs ignore it
    )
    while process.poll() is None and not (tmp_path / "a.ome.zarr.partial/a.ome.zarr/1").exists():
        time.sleep(0.02)
    process.send_signal(signal.SIGINT)
    errors = process.communicate()[1]
    assert (process.returncode, errors.splitlines()[-1]) == (130, "haartv: stopped.")
    assert "Traceback" not in errors
    assert list(tmp_path.iterdir()) == [source]
