"""How fast a long job goes, and how long it will still take."""

from __future__ import annotations

import time
from collections import deque
from collections.abc import Callable

from haartv.geometry.units import format_bytes

_LEAST_SECONDS = 1.0  # blocks end in bursts, so a shorter time says little
_RECENT_SECONDS = 120.0


class Pace:
    """Follows a job's progress. If that counts ``in_bytes``, the rate is shown too.

    The clock starts when the first work is done. So neither compiling, nor what a resumed job had
    done before, spoils the estimate.
    """

    def __init__(self, in_bytes: bool = False, clock: Callable[[], float] = time.monotonic) -> None:
        self._in_bytes, self._clock = in_bytes, clock
        self._steps: deque[tuple[float, int]] = deque()

    def describe(self, done: int, total: int) -> str:
        """Note the progress, and return text such as ``210 MB/s, 14 min left``."""
        now, steps = self._clock(), self._steps
        if done > (steps[-1][1] if steps else 0):
            steps.append((now, done))
        while len(steps) > 2 and steps[1][0] < now - _RECENT_SECONDS:
            steps.popleft()
        if done >= total or len(steps) < 2 or steps[-1][0] - steps[0][0] < _LEAST_SECONDS:
            return ""
        (began, first), (ended, last) = steps[0], steps[-1]
        # A pause counts only when it is longer than the usual one between two steps.
        usual_pause = (ended - began) / (len(steps) - 1)
        rate = (last - first) / (max(ended, now - usual_pause) - began)
        left = f"{_duration((total - done) / rate)} left"
        return f"{format_bytes(rate)}/s, {left}" if self._in_bytes else left


def _duration(seconds: float) -> str:
    if seconds < 90:
        return f"{max(1, round(seconds))} s"
    hours, minutes = divmod(round(seconds / 60), 60)
    return f"{hours} h {minutes} min" if hours else f"{minutes} min"
