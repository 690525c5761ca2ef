"""The exceptions and the warning that the package raises on purpose."""

from __future__ import annotations

import functools
import inspect
import re
from collections.abc import Callable
from typing import ParamSpec, TypeVar

_P = ParamSpec("_P")
_R = TypeVar("_R")

_URL = re.compile(
    r"""
    (?: (?<=://) | (?<=http:/)(?!/) | (?<=https:/)(?!/) )  # a Path drops the second slash
    (?: [^\s/?:\[]* : (?!\d*(?:[/?\s]|$)) \S*@  # a user and a password, which may hold a slash
      | [^\s/?]*@                               # a user alone, or a password of digits
    )?
    (?P<place> [^\s?#]*                         # the host and the path,
        (?: \ (?:(?!://)[^?\n])* (?=\?\w) )?    # which may hold spaces if a query follows
    )
    (?: [?#] \S*? (?=[.,:;)'"]{0,3}(?:\s|$)) )?  # the query, without the punctuation after it
    """,
    re.VERBOSE,
)


def without_credentials(text: str) -> str:
    """Remove the user, the password and the query from every URL in ``text``.

    The whole query goes, because any part of it can be a token.
    """
    return _URL.sub(r"\g<place>", text)


class HaarTVError(ValueError):
    """The package refuses an input. The message names the cause and what to do about it.

    Passwords and query tokens are removed from the URLs in the message.
    """

    def __init__(self, *args: object) -> None:
        super().__init__(*(without_credentials(a) if isinstance(a, str) else a for a in args))


class HaarTVWarning(UserWarning):
    """The work went on, but you should know something about a file or a setting."""


class DamagedStoreError(HaarTVError):
    """A file of a store is missing, cut short or changed. Other regions can still be read.

    Parameters
    ----------
    message : str
        What is damaged, and what to do about it.
    place : str, optional
        A short text that names the damaged file. It is kept as the attribute ``place``.
    """

    def __init__(self, message: str, place: str = "") -> None:
        super().__init__(message)
        self.place = without_credentials(place or message)


class TooLargeError(HaarTVError):
    """The result would not fit in memory. Nothing has been allocated."""


class Cancelled(HaarTVError):
    """Raise this in a ``progress`` callback to stop a job.

    Parameters
    ----------
    message : str, optional
        The text of the exception.
    """

    def __init__(self, message: str = "Cancelled.") -> None:
        super().__init__(message)


def checked_keywords(kind: str) -> Callable[[Callable[_P, _R]], Callable[_P, _R]]:
    """Make a function refuse an unknown keyword with a `HaarTVError` that lists the known ones.

    ``kind`` is what the message calls a keyword, such as "setting".
    """

    def decorate(function: Callable[_P, _R]) -> Callable[_P, _R]:
        parameters = inspect.signature(function).parameters
        known = ", ".join(name for name in parameters if name != "self")

        @functools.wraps(function)
        def checked(*arguments: _P.args, **keywords: _P.kwargs) -> _R:
            for name in keywords:
                if name not in parameters:
                    raise HaarTVError(
                        f"Unknown {kind} {name!r}. {function.__name__} takes {known}."
                    )
            return function(*arguments, **keywords)

        return checked

    return decorate
