"""The ``haartv`` command. Nothing heavy is imported until the arguments have been read."""

from __future__ import annotations

import io
import os
import sys
from collections.abc import Sequence

from haartv.cli.messages import remark, warnings_as_lines
from haartv.cli.parser import parse
from haartv.errors import HaarTVError
from haartv.runtime.ahead import ahead
from haartv.runtime.resources import configure

_INTERRUPTED = 130  # what a shell reports after Ctrl-C


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command and return its exit status."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # not every terminal has λ
    flags = parse(sys.argv[1:] if arguments is None else arguments)
    ahead.allow()
    try:
        configure(threads=getattr(flags, "threads", None), cache=getattr(flags, "cache", None))
        from haartv.cli.commands import COMMANDS

        with warnings_as_lines():
            COMMANDS[flags.command](flags)
        sys.stdout.flush()
    except KeyboardInterrupt:
        resume = " The same command resumes it." if flags.command == "compress" else ""
        remark(f"haartv: stopped.{resume}")
        return _INTERRUPTED
    except BrokenPipeError:  # as in `haartv info scan.haartv | head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except Exception as error:
        if os.environ.get("HAARTV_TRACEBACK"):
            raise
        remark(f"haartv: {_message(error)}")
        return 1
    finally:
        ahead.stop()
    return 0


def _message(error: Exception) -> str:
    if isinstance(error, HaarTVError | OSError):
        return str(error)
    if isinstance(error, MemoryError):
        return "There is not enough memory. Lower --memory, or choose a smaller region."
    return (
        f"Unexpected {type(error).__name__}: {error}\n"
        "This is a fault in haartv. Set HAARTV_TRACEBACK=1 and run it again to see where."
    )
