"""What the command prints. No line holds a password or a token of a URL."""

from __future__ import annotations

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from haartv.errors import HaarTVWarning, without_credentials

drawn_bars: set[Any] = set()  # the progress bar, while it fills the last line of standard error


def say(text: str) -> None:
    """Print a result on standard output."""
    print(without_credentials(text), flush=True)


def remark(text: str) -> None:
    """Print on standard error. A progress bar makes way, and returns with its next step."""
    while drawn_bars:
        drawn_bars.pop().clear()
        if not sys.stderr.isatty():
            print(file=sys.stderr)
    print(without_credentials(text), file=sys.stderr)


@contextmanager
def warnings_as_lines() -> Iterator[None]:
    """Show each `HaarTVWarning` once, as one line that names no source file."""
    shown: set[str] = set()
    with warnings.catch_warnings():
        show_others = warnings.showwarning

        def show(message: Warning | str, category: type[Warning], *place: Any, **more: Any) -> None:
            if not issubclass(category, HaarTVWarning):
                show_others(message, category, *place, **more)
            elif (line := " ".join(str(message).split())) not in shown:
                shown.add(line)
                remark(f"haartv: warning: {line}")

        warnings.simplefilter("always", HaarTVWarning)
        warnings.showwarning = show
        yield
