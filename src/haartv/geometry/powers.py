"""Powers of two, which the sides of tiles and batches are."""

from __future__ import annotations


def power_of_two_up_to(number: int) -> int:
    """The largest power of two that is at most ``number``, which must be 1 or more."""
    return 1 << (number.bit_length() - 1)


def power_of_two_below(number: int) -> int:
    """The largest power of two that is less than ``number``, which must be 2 or more."""
    return power_of_two_up_to(number - 1)
