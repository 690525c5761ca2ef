"""What web servers and buckets have in common."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from http import HTTPStatus
from typing import TypeVar

from haartv.errors import HaarTVError
from haartv.store.faults import Fault, Refused
from haartv.store.remote.address import Address

Item = TypeVar("Item")

REQUESTS_AT_ONCE = 16
TIMEOUT_SECONDS = 60
PASSING_STATUSES = (408, 429, 500, 502, 503, 504)  # another try may succeed
PAUSES = (0.1, 0.2, 0.4, 0.8)  # the seconds before each further try


class RemoteFiles:
    gap = 2**17

    def __init__(self, address: Address) -> None:
        self.address = address
        self.location = address.whole

    def check(self, name: str) -> None:
        """A server decides for itself what a name means."""

    def forget(self, name: str) -> None:
        """No copy is kept, unless a subclass keeps one."""

    def each(self, work: Callable[[Item], object], items: Iterable[Item], light: bool) -> None:
        with ThreadPoolExecutor(REQUESTS_AT_ONCE, thread_name_prefix="haartv-fetch") as pool:
            list(pool.map(work, items))


def status_text(status: int) -> str:
    """The server's own words are left out, because they can repeat a token."""
    try:
        return f"HTTP {status} {HTTPStatus(status).phrase}"
    except ValueError:
        return f"HTTP {status}"


def status_error(url: str, status: int, detail: str = "") -> Fault | HaarTVError:
    """A `Fault` concerns one file, so `verify` goes on. Trouble with the server ends the job."""
    text = status_text(status) + (detail and f", {detail}")
    if status in (HTTPStatus.NOT_FOUND, HTTPStatus.GONE):
        return Fault(f"is missing ({text})")
    if HTTPStatus.BAD_REQUEST <= status < 500 and status not in PASSING_STATUSES:
        return Refused(f"is refused by the server ({text})")
    return cannot_fetch(url, text)


def cannot_fetch(
    url: str, cause: str, advice: str = "Check the address and the connection, then try again."
) -> HaarTVError:
    return HaarTVError(f"Cannot fetch {url} ({cause}). {advice}")
