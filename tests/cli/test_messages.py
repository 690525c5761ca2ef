"""What the command tells the user."""

import itertools
import json
import re
import shutil
import threading
from functools import partial
from http.server import ThreadingHTTPServer

import numpy as np
import pytest
from RangeHTTPServer import RangeRequestHandler

import haartv
from haartv.cli import bar, main
from haartv.text.export_line import export_command


def test_auto_shows_the_noise_that_it_found(command):
    np.save("a.npy", np.random.default_rng(0).normal(1000, 50, (48, 48, 48)))
    errors = command("export a.npy b.npy --lam auto --method smooth")[2]
    assert float(re.search(r"deviation of (\d+)", errors)[1]) == pytest.approx(50, rel=0.15)


def test_auto_says_when_it_is_unsure(command, monkeypatch):
    unsure = haartv.Suggestion(30.0, 10.0, "unsure", "It may be grain.")
    monkeypatch.setattr("haartv.volume.suggest", lambda *_: unsure)
    errors = command("export scan.haartv a.npy --lam auto")[2]
    assert "deviation of 10" in errors
    assert "unsure. It may be grain." in errors


@pytest.mark.parametrize(
    "line", ["export scan.haartv a.npy --lam 9", "report scan.haartv --lam 1,2"]
)
def test_a_warning_is_one_clean_line(command, line):
    status, _, errors = command(f"{line} --roi 0:8 --method soft --sparsify")
    assert (status, errors.count("\n")) == (0, 1)
    assert errors.startswith("haartv: warning: Sparsify has no effect with the method 'soft'.")


def test_a_warning_during_a_job_draws_no_progress_bar(command):
    errors = command("export scan.haartv a.tif --dtype uint8 --roi 0:8")[2]
    assert "haartv: warning: " in errors
    assert "Exporting" not in errors


def test_info_gives_the_affine_and_the_frame(command):
    coronal = [[0, -2, 0, 10], [3, 0, 0, 20], [0, 0, -1, 30], [0, 0, 0, 1]]
    haartv.compress(np.ones((2, 3, 4), "u1"), "a.haartv", affine=coronal, unit="mm", frame="LPS")
    facts = json.loads(command("info a.haartv --json")[1])
    assert (facts["affine"], facts["frame"]) == (coronal, "LPS")
    text = " ".join(command("info a.haartv")[1].split())
    assert "affine 0 -2 0 10 3 0 0 20 0 0 -1 30 0 0 0 1" in text
    assert "z to the back, y to the feet, x to the right" in text


def test_missing_voxels_are_counted(command):
    scan = np.arange(64, dtype="f4").reshape(4, 4, 4)
    scan[1, 2, :3] = np.nan
    np.save("a.npy", scan)
    assert "missing     3 voxels" in command("compress a.npy a.haartv")[1]
    assert command("verify a.haartv --source a.npy --memory 500MB")[0] == 0


def test_the_rounding_of_floats_is_told_and_true(command, capsys):
    scan = np.random.default_rng(0).normal(size=(8, 8, 8))
    np.save("a.npy", scan)
    for line in ("compress a.npy a.haartv", "info a.haartv", "verify a.haartv --source a.npy"):
        step = float(re.search(r"rounded to steps of ([\d.e-]+\d)", command(line)[1])[1])
        assert 0 < np.abs(haartv.open("a.haartv").read() - scan).max() <= step
        with pytest.raises(SystemExit):
            main([line.split()[0], "--help"])
        assert "2^-20" in capsys.readouterr().out
    assert "rounded" not in command("verify scan.haartv")[1]


def test_a_tilde_is_the_home_folder_in_every_path(command, tmp_path, monkeypatch):
    home = tmp_path / "home"
    home.mkdir()
    monkeypatch.setenv("HOME", str(home))
    monkeypatch.setenv("USERPROFILE", str(home))
    np.save(home / "a.npy", np.ones((4, 4, 4), "u1"))
    (home / "s.json").write_text('{"format": "haartv-settings", "lam": 1}')
    for line in (
        "compress ~/a.npy ~/a.haartv",
        "verify ~/a.haartv --source=~/a.npy",
        "export ~/a.haartv ~/b.npy --settings=~/s.json",
        "report ~/a.haartv --lam 1 --csv=~/a.csv",
    ):
        assert command(line)[0] == 0
    assert haartv.wrap("~/b.npy").path == str(home / "b.npy")
    haartv.compress("~/b.npy", "~/b.haartv").export("~/c.npy")
    assert haartv.verify("~/b.haartv", "~/c.npy").ok
    assert (home / "a.csv").exists()
    assert not (tmp_path / "~").exists()


class Quiet(RangeRequestHandler):
    def log_message(self, *_):
        pass


def test_nothing_that_is_printed_holds_a_password_or_a_token(command, tmp_path, capsys):
    shutil.copytree("scan.haartv", "damaged.haartv")
    shutil.rmtree("damaged.haartv/shards")
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(Quiet, directory=tmp_path)) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        try:
            url = f"http://me:SECRET@127.0.0.1:{server.server_port}/{{}}.haartv".format
            results = [
                command(f"info {url('scan')}"),
                command(f"info {url('scan')} --json"),
                command(f"verify {url('scan')}"),
                command(f"export {url('scan')} a.haartv --roi 0:4"),
                command("info a.haartv"),
                command(f"verify {url('damaged')}"),
                command(f"export {url('damaged')} b.npy"),
                command(f"info {url('nothing')}?token=SECRET"),
            ]
            name = repr(haartv.open(url("scan")))
        finally:
            server.shutdown()
    with pytest.raises(SystemExit):
        command(f"info a {url('scan')}")
    assert [status for status, _, _ in results] == [0, 0, 0, 0, 0, 1, 1, 1]
    assert "SECRET" not in f"{results} {name} {capsys.readouterr()} {export_command(url('a'), 'b')}"


def test_a_long_job_shows_its_rate_and_the_time_left(command, monkeypatch):
    monkeypatch.setattr(bar, "_LOG_SECONDS", 0)
    monkeypatch.setattr(bar, "Pace", partial(bar.Pace, clock=itertools.count(step=5).__next__))
    np.save("long.npy", np.zeros((1100, 8, 8), np.uint16))
    for line in ("compress long.npy long.haartv", "export long.haartv out.npy"):
        status, _, errors = command(f"{line} --memory 100kB")
        assert status == 0
        assert re.search(r"so far, [\d.]+ k?B/s, \d+ (s|min) left", errors), errors
