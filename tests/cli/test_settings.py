"""``--settings``: the widget's file in the command."""

import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import haartv
from haartv.cli.denoising import Denoising
from haartv.cli.parser import parse
from haartv.text.settings_file import SavedSettings, read_settings, saved_box, write_settings

# As the first release wrote it.
RELEASED = {
    "format": "haartv-settings",
    "roi": "8:24,16:48,0:96",
    "lam": 1500.0,
    "method": "vector",
    "sparsify": True,
    "weights": [1.0, 0.5],
    "depth": 2,
}


@pytest.mark.parametrize(
    ("flags", "changes"),
    [
        ("", {}),
        ("--lam 0", {"lam": 0}),
        ("--roi 0:4", {"roi": np.s_[0:4]}),
        ("--weights paper --depth 5 --no-sparsify", {"weights": "paper", "sparsify": False}),
    ],
)
def test_flags_overrule_a_file_of_the_release_even_with_their_defaults(command, flags, changes):
    Path("s.json").write_text(json.dumps(RELEASED))
    assert command(f"export scan.haartv a.npy --settings s.json --dtype float32 {flags}")[0] == 0
    saved = {"roi": np.s_[8:24, 16:48], "lam": 1500, "sparsify": True, "weights": [1, 0.5]}
    expected = haartv.open("scan.haartv").read(**saved | changes)
    np.testing.assert_array_equal(np.load("a.npy"), expected)


def test_a_saved_automatic_lambda_is_found_anew_for_each_scan(command):
    write_settings(Path("s.json"), SavedSettings("auto", haartv.Settings("smooth")))
    found = []
    for noise in (200, 800):
        np.save("a.npy", scan := haartv.phantom.piston((32, 48, 48), noise))
        (row,) = json.loads(command("report a.npy --settings s.json --json")[1])
        assert row["lam"] == haartv.suggest_lambda(scan, method="smooth")
        found.append(row["lam"])
    assert found[1] > 2 * found[0]


def test_a_saved_region_lies_on_the_spatial_axes_and_must_fit(command):
    write_settings(Path("s.json"), SavedSettings(roi="1:3,0:4,2:5"))
    np.save("series.npy", np.zeros((2, 4, 5, 6), "u1"))
    assert command("export series.npy a.npy --settings s.json")[0] == 0
    assert np.load("a.npy").shape == (2, 2, 4, 3)
    np.save("small.npy", np.zeros((4, 5, 4), "u1"))
    assert "does not fit" in command("export small.npy b.npy --settings s.json")[2]
    assert command("export small.npy b.npy --settings s.json --roi :")[0] == 0


@pytest.mark.parametrize(
    ("flags", "start", "auto_picks_the_method"),
    [
        ("", SavedSettings(), True),
        ("--lam auto", SavedSettings("auto"), True),
        ("--lam auto --method vector", SavedSettings("auto"), False),
        ("--lam 5 --roi 2:4", SavedSettings(5, roi="2:4,0:96,0:96"), True),
    ],
)
def test_view_starts_the_widget_from_its_flags(piston_store, flags, start, auto_picks_the_method):
    volume = haartv.open(piston_store)
    denoising = Denoising.of(parse(["view", "scan", *flags.split()]), volume)
    assert denoising.for_the_widget(volume) == start
    assert denoising.method_is_open == auto_picks_the_method


def test_what_is_written_is_read_back(tmp_path):
    saved = SavedSettings("auto", haartv.Settings(weights=[0, 2]), "0:1,2:3,4:5", "1:9,1:9,1:9")
    write_settings(tmp_path / "s.json", saved)
    assert read_settings(tmp_path / "s.json") == saved


@pytest.mark.parametrize(
    "change",
    [{"lam": -1}, {"lam": [1]}, {"method": None}, {"roi": "1-5"}, {"sparsify": "false"}, {"x": 1}],
)
def test_a_bad_entry_is_refused_with_the_files_name(tmp_path, change):
    (tmp_path / "s.json").write_text(json.dumps(RELEASED | change))
    with pytest.raises(haartv.HaarTVError, match=r"s\.json"):
        read_settings(tmp_path / "s.json")


@given(
    st.dictionaries(
        st.sampled_from(["roi", "noise_roi", "lam", "method", "weights", "depth", "sparsify", "x"]),
        st.recursive(st.none() | st.floats() | st.integers() | st.text(), st.lists, max_leaves=4),
    )
)
def test_any_settings_file_is_read_or_refused(tmp_path_factory, record):
    path = tmp_path_factory.getbasetemp() / "fuzzed.json"
    path.write_text(json.dumps({"format": "haartv-settings", **record}))
    try:
        saved = read_settings(path)
        box = saved_box(saved.roi, (9, 9, 9), path)
    except haartv.HaarTVError:
        return
    assert saved.lam >= 0 and all(0 <= start < stop <= 9 for start, stop in box)
