"""What can be wrong with one file of a store."""

from __future__ import annotations


class Fault(Exception):
    """What is wrong with a file. The caller knows which voxels it holds, and says so."""


class Refused(Fault):
    """The server will not hand over a file, which may well be whole."""

    advice = "Check the URL, its password or token, and your right to read the file."


def cut_short(size: int | None, needed: int) -> Fault:
    if size is None:
        return Fault(f"is cut short: it has fewer than {needed} bytes")
    return Fault(f"is cut short: it has {size} bytes of at least {needed}")


def too_large(size: int | None, limit: int) -> Fault:
    if size is None:
        return Fault(f"has more than the limit of {limit} bytes")
    return Fault(f"has {size} bytes, past the limit of {limit}")
