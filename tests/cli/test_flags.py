import contextlib
import shlex

import pytest
from hypothesis import given
from hypothesis import strategies as st

from haartv.cli.parser import parse
from haartv.errors import HaarTVError
from haartv.text import values


@pytest.mark.parametrize(
    ("line", "name", "expected"),
    [
        ("compress a b --shape 100x200x200", "shape", (100, 200, 200)),
        ("compress a b --shape '(100, 200, 200)'", "shape", (100, 200, 200)),
        ("compress a b --shape '100 × 200 × 200'", "shape", (100, 200, 200)),
        ("compress a b --memory '2 GiB'", "memory", 2**31),
        ("compress a b --memory 2 GiB", "memory", 2**31),
        ("compress --memory 2GB g b", "path", "g"),
        ("compress a b", "memory", 2 * 10**9),
        ("compress a b --unit µm", "unit", "um"),
        ("compress a b --unit Micron", "unit", "um"),
        ("compress a b --spacing 0.5", "spacing", 0.5),
        ("compress a b --spacing 1,0.5,0.5", "spacing", (1, 0.5, 0.5)),
        ("compress a b --spacing 0,25", "spacing", 0.25),
        ("compress a b --spacing 10,20,20", "spacing", (10, 20, 20)),
        ("compress a b --spacing 1.0,2,2", "spacing", (1, 2, 2)),
        ("compress a b --spacing 1x0,5x0,5", "spacing", (1, 0.5, 0.5)),
        ("compress a b --origin -1.5,0,-2", "origin", (-1.5, 0, -2)),
        ("compress a b --ratio 32:1", "ratio", 32),
        ("compress a b --psnr 40dB", "psnr", 40),
        ("export a b --roi -8:,:,3", "roi", (slice(-8, None), slice(None), 3)),
        ("export a b --lam AUTO", "lam", "auto"),
        ("export a b --weights 0,1", "weights", (0, 1)),
        ("export a b --rotate -30°,0,1.5", "rotate", (-30, 0, 1.5)),
        ("export a b --window -1000,400", "window", (-1000, 400)),
        ("export a b --window 0:4e3", "window", (0, 4000)),
        ("export a b --mask Auto", "mask", "auto"),
        ("export a b --fill -1024", "fill", -1024),
        ("compress a b --bin 2", "bin", 2),
        ("compress a b --bin 1x2x2", "bin", (1, 2, 2)),
        ("report a --lam 1e2,1e3,auto", "lam", (100, 1000, "auto")),
    ],
)
def test_flags_as_people_type_them(line, name, expected):
    assert getattr(parse(shlex.split(line)), name) == expected


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("export a b --lam -1e3", "negative"),
        ("export a b --lam nan", "not finite"),
        ("export a b --lam much", "Cannot read 'much'"),
        ("export a b --roi 1-5", "start:stop"),
        ("compress a b --shape 10,0,3", "Z,Y,X"),
        ("compress a b --shape 1.5,2,3", "Z,Y,X"),
        ("compress a b --memory lots", "like 2GB"),
        ("compress a b --unit furlong", "Unknown unit"),
        ("compress a b --ratio 2 --psnr 40", "not allowed with"),
        ("report a", "--lam"),
        ("export a b --rotate 30", "three in degrees"),
        ("export a b --window 400", "two grey values"),
        ("export a b --mask 5 --gradient", "not allowed with"),
        ("export a b --level 1.5", "whole number"),
        ("compress a b --bin 1.5", "whole number"),
    ],
)
def test_bad_values_name_the_cause(line, message, capsys):
    with pytest.raises(SystemExit, match="2"):
        parse(shlex.split(line))
    assert message in capsys.readouterr().err


@given(st.text("0123456789.,;xe-+ ()infa×:"))
def test_any_text_is_read_or_refused(text):
    for read in (values.spacing, values.ratio, values.weights, values.lams):
        with contextlib.suppress(HaarTVError):
            assert read(text) != ()
    with contextlib.suppress(HaarTVError):
        assert min(values.shape(text)) >= 1
