import inspect
import subprocess
import sys
import warnings

import numpy as np
import pytest

import haartv
from haartv.errors import without_credentials

SCAN = haartv.phantom.piston((16, 24, 24))
CALLS = {
    "denoise": lambda **k: haartv.denoise(SCAN, 900, **k),
    "haartv.suggest_lambda": lambda **k: haartv.suggest_lambda(SCAN, **k),
    **{
        name: lambda name=name, given=given, **k: getattr(haartv.wrap(SCAN), name)(**given, **k)
        for name, given in {
            "read": {"lam": 900},
            "resample": {"matrix": np.eye(4), "shape": (9, 20, 20), "lam": 900},
            "gradient": {"lam": 900},
            "gradient_magnitude": {"lam": 900},
            "coefficients": {"lam": 900},
            "to_dask": {"lam": 900},
            "statistics": {"lam": 900},
            "suggest_threshold": {"lam": 900},
            "suggest": {},
            "suggest_lambda": {},
            "lambda_range": {},
            "metrics": {"lam": 900},
            "curve": {"roi": None, "lams": [900]},
            "export": {"path": "a.npy", "lam": 900, "overwrite": True},
            "plan_export": {"path": "a.npy", "lam": 900},
        }.items()
    },
}


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def outcome(name, **keywords):
    result = CALLS[name](**keywords)
    if name == "export":
        return np.load(result).tobytes()
    return np.asarray(result).tobytes() if hasattr(result, "shape") else repr(result)


def test_the_table_holds_every_method_that_takes_settings():
    methods = inspect.getmembers(haartv.Volume, inspect.isfunction)
    takers = {name for name, method in methods if "method" in inspect.signature(method).parameters}
    assert takers == set(CALLS) - {"denoise", "haartv.suggest_lambda"}


@pytest.mark.parametrize("name", sorted(set(CALLS) - {"plan_export"}))
def test_settings_do_what_the_keywords_do_and_keywords_overrule_them(name):
    expected = outcome(name, weights="rof", depth=2)
    assert expected != outcome(name)
    assert outcome(name, settings=haartv.Settings(weights="rof", depth=2)) == expected
    other = haartv.Settings("soft", weights="rof", depth=4)
    assert outcome(name, settings=other, method="vector", depth=2) == expected


@pytest.mark.parametrize("name", CALLS)
def test_an_ignored_sparsify_warns_once_at_the_callers_line(name):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        outcome(name, method="soft", sparsify=True)
    assert [(w.category, w.filename) for w in caught] == [(haartv.HaarTVWarning, __file__)]
    assert "Sparsify has no effect" in str(caught[0].message)


@pytest.mark.parametrize("name", CALLS)
def test_an_unknown_keyword_is_refused(name):
    with pytest.raises(haartv.HaarTVError, match=r"Unknown setting 'sparse'.*sparsify"):
        CALLS[name](sparse=True)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("https://me:secret@host/a.haartv?token=secret&b=1: no.", "https://host/a.haartv: no."),
        ("at http://me:se/cr@et@host:80/a b", "at http://host:80/a b"),
        ("http://secret@host/a#secret", "http://host/a"),
        ("see 's3://bucket/key?signature=a.b/haartv.json', too", "see 's3://bucket/key', too"),
        ("http://host?mail=a@b&token=secret", "http://host"),
        ("http://host/my scan.haartv?token=secret", "http://host/my scan.haartv"),
        ("http://me:se@cr/e?t#@host/a", "http://host/a"),
        ("Is http://host/a there? No.", "Is http://host/a there? No."),
        ("http://host:80/a@b/c.", "http://host:80/a@b/c."),
        ("http://[::1]:80/a@b", "http://[::1]:80/a@b"),
        ("/scans/what?/a@b", "/scans/what?/a@b"),
    ],
)
def test_credentials_are_removed_from_urls_and_nothing_else(text, expected):
    assert without_credentials(text) == str(haartv.HaarTVError(text)) == expected


def test_the_submodules_are_there_after_a_plain_import():
    code = "import haartv, sys; haartv.phantom.piston; haartv.napari; print('qtpy' in sys.modules)"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.stdout.split() == ["False"], done.stderr
