"""The public interface, pinned.

``interface.txt`` is today's; ``python tests/test_interface.py`` writes it anew.
``release/interface-0.1.txt`` is the first release's. It never changes: all of it must still work.
"""

import argparse
import dataclasses
import inspect
import re
from pathlib import Path

import pytest

import haartv
from haartv.cli.parser import build_parser

PINNED = Path(__file__).with_name("interface.txt")
RELEASED = (PINNED.parent / "release" / "interface-0.1.txt").read_text("utf-8").splitlines()
# What the release's manual says that its ** parameters take.
RELEASED_KEYWORDS = {
    "settings": "method sparsify weights depth",
    "reading": "shape dtype offset byte_order dataset spacing unit origin axes",
}


def call(name, function, skip=0):
    parameters = list(inspect.signature(function).parameters.values())[skip:]
    bare = [parameter.replace(annotation=parameter.empty) for parameter in parameters]
    return f"{name}{inspect.Signature(bare)}"


def members(cls):
    fields = [f.name for f in dataclasses.fields(cls)] if dataclasses.is_dataclass(cls) else []
    yield from (f"{cls.__name__}.{name}" for name in fields)
    for name, member in inspect.getmembers(cls):
        if name[0] != "_" and name not in fields and not is_internal(member):
            full = f"{cls.__name__}.{name}"
            yield call(full, member, skip=1) if callable(member) else full


def is_internal(member):
    return "For the package's own use." in " ".join((member.__doc__ or "").split())


def python_interface():
    for name in haartv.__all__:
        value = getattr(haartv, name)
        if not isinstance(value, type) or value is haartv.Settings:
            yield call(f"haartv.{name}", value)
        elif issubclass(value, Exception):
            yield f"haartv.{name} < {value.__base__.__name__}"
        else:
            yield from members(value)
    yield call("haartv.napari.wait", haartv.napari.wait)
    yield call("haartv.phantom.piston", haartv.phantom.piston)


def command_interface(parser):
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for command in action.choices.values():
                yield from command_interface(command)
        elif action.dest != "help":
            words = [parser.prog, *action.option_strings, action.metavar]
            default = f"= {action.default}" if action.default not in (None, False) else None
            yield " ".join(filter(None, [*words, default]))


def interface():
    return [*python_interface(), *command_interface(build_parser())]


def signature_in(line):
    return inspect.signature(eval(f"lambda {line[line.index('(') + 1 : -1]}: None"))


def test_the_interface_is_the_pinned_one():
    assert interface() == PINNED.read_text("utf-8").splitlines()


def test_every_name_and_flag_of_the_release_is_still_there():
    today = interface()
    assert [line for line in RELEASED if "(" not in line and line not in today] == []


@pytest.mark.parametrize("line", [line for line in RELEASED if "(" in line])
def test_every_call_of_the_release_still_binds(line):
    name = line[: line.index("(") + 1]
    today = signature_in(next(found for found in interface() if found.startswith(name)))
    positional, keywords = [], []
    for old in signature_in(line).parameters.values():
        if old.kind is old.VAR_KEYWORD:
            keywords += RELEASED_KEYWORDS[old.name].split()
        else:
            (keywords if old.kind is old.KEYWORD_ONLY else positional).append(old.name)
            assert today.parameters[old.name].default == old.default
    bound = today.bind(*positional, **{keyword: keyword for keyword in keywords})
    assert bound.arguments == {given: given for given in positional + keywords}


def test_no_keyword_is_hidden():
    assert [line for line in python_interface() if "**" in line] == []


def test_the_manual_names_every_public_name_and_flag():
    docs = Path(__file__).parents[1] / "docs"
    reference, command = ((docs / f"{p}.md").read_text("utf-8") for p in ("reference", "command"))
    listed = re.findall(r"^::: haartv\.(\w+)$", reference, re.MULTILINE)
    assert sorted(listed) == sorted(haartv.__all__)
    words = {word for line in command_interface(build_parser()) for word in line.split()}
    named = re.findall(r"--[a-z-]+", command)
    assert [word for word in words if word.startswith("--") and word not in named] == []


if __name__ == "__main__":
    PINNED.write_text("\n".join(interface()) + "\n", "utf-8")
