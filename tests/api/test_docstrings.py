"""Everything public has a complete NumPy-style docstring, and its examples run."""

import dataclasses
import doctest
import inspect
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
import tifffile
from test_interface import is_internal

import haartv

CANNOT_FAIL = {"Volume.close", "Volume.info", "Volume.uncached"}
MAIN = "denoise suggest_lambda compress open wrap verify Volume Volume.read Volume.export"


def public_things():
    yield "napari.wait", haartv.napari.wait
    yield "phantom.piston", haartv.phantom.piston
    for name in haartv.__all__:
        value = getattr(haartv, name)
        yield name, value
        for own, member in vars(value).items() if isinstance(value, type) else ():
            is_code = isinstance(member, property) or inspect.isfunction(member)
            if is_code and own[0] != "_" and not is_internal(member):
                yield f"{name}.{own}", member


PUBLIC = dict(public_things())


def sections(thing):
    parts = re.split(r"^(\w[\w ]*)\n-{3,}\n", inspect.cleandoc(thing.__doc__), flags=re.MULTILINE)
    return dict(zip(parts[1::2], parts[2::2], strict=True))


def described_names(section):
    """The names of the entries that have a description below them."""
    heads = re.findall(r"^(\w[\w, ]*?)(?: : .*)?\n +\S", section, re.MULTILINE)
    return sorted(name for head in heads for name in head.split(", "))


@pytest.mark.parametrize("name", PUBLIC)
def test_the_docstring_is_complete(name):
    thing = PUBLIC[name]
    assert inspect.cleandoc(thing.__doc__ or "").split("\n\n")[0].endswith(".")
    found = sections(thing)
    if dataclasses.is_dataclass(thing):
        fields = sorted(field.name for field in dataclasses.fields(thing))
        assert described_names(found.get("Attributes") or found["Parameters"]) == fields
    elif inspect.isfunction(thing):
        signature = inspect.signature(thing)
        parameters = sorted(set(signature.parameters) - {"self"})
        assert described_names(found.get("Parameters", "")) == parameters
        assert ("Returns" in found) == (signature.return_annotation != "None")
        assert "Raises" in found or name in CANNOT_FAIL


def test_the_main_ones_have_examples_and_denoise_cites_the_paper():
    assert [name for name in MAIN.split() if "Examples" not in sections(PUBLIC[name])] == []
    assert "2208.05389" in sections(haartv.denoise)["References"]


@pytest.mark.parametrize("name", [name for name in PUBLIC if ">>>" in (PUBLIC[name].__doc__ or "")])
def test_the_examples_run(name, tmp_path, piston_store, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(piston_store, "scan.haartv")
    text = PUBLIC[name].__doc__
    if '"slices"' in text:
        Path("slices").mkdir()
        for z, plane in enumerate(haartv.phantom.piston((64, 96, 96))):
            tifffile.imwrite(f"slices/slice_{z:04}.tif", plane)
    examples = doctest.DocTestParser().get_doctest(text, {"haartv": haartv, "np": np}, name, "", 0)
    report = []
    failed, attempted = doctest.DocTestRunner(verbose=False).run(examples, out=report.append)
    assert attempted and not failed, "".join(report)
