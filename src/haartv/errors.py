"""The exceptions and the warning that the package raises on purpose."""

from __future__ import annotations

import re

_URL = re.compile(
    r"""
    (?<=://)
    (?: [^\s/]*@                    # a user and a password
      | [^\s/:\[]*:(?!\d*/)\S*@     # the same, where the password holds a slash
    )?
    (?P<place> [^\s?#]* )           # the host and the path
    (?: [?#] \S*? (?=[.,:;)'"]*(?:\s|$)) )?  # the query, but not the punctuation after it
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
