"""A progress bar on standard error, for work that takes a while."""

from __future__ import annotations

import sys
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext

from numba.core.event import Event, Listener, install_listener
from tqdm import tqdm

from haartv.cli.messages import drawn_bars, remark
from haartv.runtime.tasks import Progress
from haartv.text.pace import Pace

_LAYOUT = "{desc} {percentage:3.0f}% |{bar}| {elapsed} so far{postfix}"
_DELAY_SECONDS = 0.5
_LOG_SECONDS = 10  # between updates, when standard error goes to a file


@contextmanager
def progress_bar(title: str, in_bytes: bool = False) -> Iterator[Progress]:
    """If the progress counts ``in_bytes``, the bar shows the rate beside the time left."""
    on_screen, pace = sys.stderr.isatty(), Pace(in_bytes)
    with tqdm(
        desc=title,
        total=1,
        bar_format=_LAYOUT,
        delay=_DELAY_SECONDS if on_screen else _LOG_SECONDS,
        mininterval=0.1 if on_screen else _LOG_SECONDS,
        miniters=0,
        leave=not on_screen,
        dynamic_ncols=on_screen,
    ) as bar:

        def show(done: int, total: int) -> None:
            bar.total = max(total, 1)
            bar.set_postfix_str(pace.describe(done, total), refresh=False)
            if bar.update(min(done, bar.total) - bar.n):
                drawn_bars.add(bar)

        try:
            with install_listener("numba:compile", _Notice()) if on_screen else nullcontext():
                yield show
        finally:
            drawn_bars.discard(bar)


class _Notice(Listener):
    """Says why the bar stands still the first time."""

    given = False

    def on_start(self, event: Event) -> None:
        if not _Notice.given:
            _Notice.given = True
            remark("Compiling for this processor. Later runs start at once.")

    def on_end(self, event: Event) -> None:
        pass
