"""The public interface, pinned. Add lines to interface.txt freely; never change or drop one."""

import argparse
import dataclasses
import inspect
from pathlib import Path

import haartv
from haartv import phantom
from haartv.analysis.metrics import Curve, Metrics
from haartv.cli.parser import build_parser
from haartv.jobs.export import plan as export
from haartv.jobs.verify import Findings

PINNED = Path(__file__).with_name("interface.txt")


def call(name, function, skip=0):
    parameters = list(inspect.signature(function).parameters.values())[skip:]
    bare = [parameter.replace(annotation=parameter.empty) for parameter in parameters]
    return f"{name}{inspect.Signature(bare)}"


def python_interface():
    for name in haartv.__all__:
        value = getattr(haartv, name)
        if isinstance(value, type) and issubclass(value, Exception):
            yield f"haartv.{name} < {value.__base__.__name__}"
        elif value is not haartv.Volume:
            yield call(f"haartv.{name}", value)
    yield call("haartv.phantom.piston", phantom.piston)
    for name, member in inspect.getmembers(haartv.Volume):
        if name in ("export", "plan_export"):
            member = getattr(export, name)  # the methods pass their keywords on
        if not name.startswith("_"):
            yield call(f"Volume.{name}", member, skip=1) if callable(member) else f"Volume.{name}"
    for result in (Metrics, Curve, Findings, export.ExportPlan):
        yield from (f"{result.__name__}.{field.name}" for field in dataclasses.fields(result))


def command_interface(parser):
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for command in action.choices.values():
                yield from command_interface(command)
        elif action.dest != "help":
            words = [parser.prog, *action.option_strings, action.metavar]
            default = f"= {action.default}" if action.default not in (None, False) else None
            yield " ".join(filter(None, [*words, default]))


def test_the_interface_is_the_pinned_one():
    found = [*python_interface(), *command_interface(build_parser())]
    assert found == PINNED.read_text("utf-8").splitlines()


def test_the_manual_names_every_public_name_and_flag():
    docs = Path(__file__).parents[1] / "docs"
    api, command = ((docs / f"{page}.md").read_text("utf-8") for page in ("api", "command"))
    names = [*haartv.__all__, *(name for name in dir(haartv.Volume) if name[0] != "_")]
    assert [name for name in names if f"`{name}" not in api and f".{name}" not in api] == []
    words = {word for line in command_interface(build_parser()) for word in line.split()}
    assert [word for word in words if word.startswith("--") and word not in command] == []
