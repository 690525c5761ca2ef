"""How argparse is made to read flags as people type them, and to explain what it cannot read."""

from __future__ import annotations

import argparse
import re
from collections.abc import Callable, Sequence
from typing import Any, NoReturn

from haartv.errors import HaarTVError, without_credentials

_NEGATIVE = re.compile(r"-([\d.]|inf|nan)", re.IGNORECASE)
_MEMORY_UNIT = re.compile(r"[kmgt]i?b?|b", re.IGNORECASE)


class Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        super().__init__(**options, allow_abbrev=False)
        self.set_defaults(typed=frozenset())

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"haartv: {without_credentials(message)}\nSee '{self.prog} --help'.\n")


class ShowVersion(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: Any, **__: Any) -> None:
        from importlib.metadata import version

        print(f"haartv {version('napari-haartv')}")
        parser.exit()


class _Store(argparse.Action):
    """Keeps a flag's value, and notes in ``typed`` that it is not just the default."""

    def __call__(self, parser: Any, namespace: Any, values: Any, option_string: Any = None) -> None:
        setattr(namespace, self.dest, self.const if self.nargs == 0 else values)
        namespace.typed |= {self.dest}


def add_value(
    group: Any, flag: str, shown: str, read: Callable[[str], Any], text: str, **options: Any
) -> None:
    """Add a flag whose value is ``shown`` in the help, and is converted by ``read``."""

    def read_or_explain(word: str) -> Any:
        try:
            return read(word)
        except HaarTVError as error:  # argparse would replace the message with one of its own
            raise argparse.ArgumentTypeError(str(error)) from None

    group.add_argument(
        flag, action=_Store, metavar=shown, type=read_or_explain, help=text, **options
    )


def add_switch(group: Any, flag: str, text: str, sets: bool = True, **options: Any) -> None:
    group.add_argument(
        flag, action=_Store, nargs=0, const=sets, default=False, help=text, **options
    )


def rejoin(words: Sequence[str]) -> list[str]:
    """Keep ``--roi -8:`` from being read as two flags, and ``--memory 2 GiB`` as two values."""
    joined: list[str] = []
    for word in words:
        if joined and re.fullmatch(r"--[a-z-]+", joined[-1]) and _NEGATIVE.match(word):
            joined[-1] += f"={word}"
        elif (
            joined[-2:-1] in (["--memory"], ["--cache"])
            and joined[-1][-1:].isdigit()
            and _MEMORY_UNIT.fullmatch(word)
        ):
            joined[-1] += word
        else:
            joined.append(word)
    return joined
