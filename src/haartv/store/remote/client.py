"""One file from a web server: redirects, credentials and further tries."""

from __future__ import annotations

import socket
import ssl
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime
from http import HTTPStatus
from time import monotonic, sleep
from typing import TypeVar
from urllib.parse import urljoin, urlsplit

from urllib3 import BaseHTTPResponse, Timeout, exceptions

from haartv.errors import HaarTVError
from haartv.store.remote.address import Address
from haartv.store.remote.base import (
    PASSING_STATUSES,
    PAUSES,
    TIMEOUT_SECONDS,
    cannot_fetch,
    status_error,
    status_text,
)
from haartv.store.remote.connections import basic_authorization, connections_for

Result = TypeVar("Result")

_TIMEOUT = Timeout(connect=10, read=TIMEOUT_SECONDS)
_MOST_REDIRECTS = 10
_MOST_SECONDS_OF_WAITING = 120  # for one request, however often the server asks for a pause
_SHORT_BODY = 2**16  # reading this much is cheaper than a new connection
_PORTS = {"http": 80, "https": 443}


class Client:
    """It is thread-safe. No error that it raises holds a credential, or has a cause that does."""

    def __init__(self, address: Address) -> None:
        self._address = address
        self._quiet_until = 0.0  # a pause that the server asks for holds for all threads

    def get(
        self, name: str, span: tuple[int, int] | None, take: Callable[[BaseHTTPResponse], Result]
    ) -> Result:
        """Ask for a file or a range of it. ``take`` reads the answer, and may be called again."""
        url, waited = f"{self._address.public}/{name}", 0.0
        headers = {"Accept-Encoding": "identity", "User-Agent": "haartv"}
        wanted = [HTTPStatus.OK]
        if span:
            headers["Range"] = f"bytes={span[0]}-{span[1] - 1}"
            wanted += [HTTPStatus.PARTIAL_CONTENT, HTTPStatus.REQUESTED_RANGE_NOT_SATISFIABLE]
        for pause in (*PAUSES, None):
            if (rest := self._quiet_until - monotonic()) > 0:
                sleep(rest)
            asked = 0.0
            try:
                with self._answer(url, headers) as answer:
                    if answer.status in wanted:
                        return take(answer)
                    failure, asked = status_error(url, answer.status), _retry_after(answer)
                    may_pass = answer.status in PASSING_STATUSES
            except exceptions.HTTPError as error:
                failure, may_pass = _connection_error(url, error)
            if pause is None or not may_pass:
                break
            if (waited := waited + asked) > _MOST_SECONDS_OF_WAITING:
                advice = f"The server asks you to try again in {asked:.0f} seconds."
                raise cannot_fetch(url, status_text(answer.status), advice)
            if asked:
                self._quiet_until = max(self._quiet_until, monotonic() + asked)
            else:
                sleep(pause)
        raise failure

    @contextmanager
    def _answer(self, first: str, headers: dict[str, str]) -> Iterator[BaseHTTPResponse]:
        """Follow redirects. Once one has left the store's server, no credential is sent."""
        url, is_trusted, login = first, True, self._address.login
        for _ in range(_MOST_REDIRECTS + 1):
            secret = {"Authorization": basic_authorization(login)} if is_trusted and login else {}
            answer = connections_for(url).urlopen(
                "GET",
                _with_query(url, self._address.query) if is_trusted else url,
                headers=headers | secret,
                redirect=False,
                retries=False,
                timeout=_TIMEOUT,
                preload_content=False,
            )
            try:
                if not (location := answer.get_redirect_location()):
                    yield answer
                    return
            finally:
                _release(answer)
            if not (target := _redirected(url, location)):
                cause = f"{status_text(answer.status)}, to something that is no http or https URL"
                raise cannot_fetch(first, cause, "Check the server's redirects.")
            url, is_trusted = target, is_trusted and _is_same_server(url, target)
        cause = f"{status_text(answer.status)}, more than {_MOST_REDIRECTS} times in a row"
        raise cannot_fetch(first, cause, "Check the server's redirects.")


def _release(answer: BaseHTTPResponse) -> None:
    """Keep the connection for the next request, unless a long body is still on its way."""
    if answer.length_remaining is not None and answer.length_remaining <= _SHORT_BODY:
        answer.drain_conn()
    answer.close()
    answer.release_conn()


def _redirected(url: str, location: str) -> str | None:
    with suppress(ValueError):
        parts = urlsplit(urljoin(url, location))
        if parts.scheme in _PORTS and parts.hostname and parts.port != 0:
            return parts._replace(netloc=parts.netloc.rpartition("@")[2], fragment="").geturl()
    return None


def _is_same_server(url: str, target: str) -> bool:
    """Another port is another server, except in the usual step from http to https."""
    old, new = urlsplit(url), urlsplit(target)
    before, after = ((parts.scheme, parts.port or _PORTS[parts.scheme]) for parts in (old, new))
    is_upgrade = (before, after) == (("http", 80), ("https", 443))
    return old.hostname == new.hostname and (before == after or is_upgrade)


def _with_query(url: str, query: str) -> str:
    """Add the fields that ``url`` lacks. None is respelt, because that would break a signature."""
    parts = urlsplit(url)
    own = [field for field in parts.query.split("&") if field]
    names = {field.partition("=")[0] for field in own}
    added = [field for field in query.split("&") if field and field.partition("=")[0] not in names]
    return parts._replace(query="&".join(own + added)).geturl()


def _retry_after(answer: BaseHTTPResponse) -> float:
    """The seconds that the server asks us to wait. A date counts by the server's own clock."""
    text = answer.headers.get("Retry-After", "").strip()
    if text.isdecimal():
        return float(text)
    then, now = _date(text), _date(answer.headers.get("Date", "")) or datetime.now(UTC)
    return max((then - now).total_seconds(), 0.0) if then else 0.0


def _date(text: str) -> datetime | None:
    with suppress(ValueError, OverflowError):
        date = parsedate_to_datetime(text)
        return date if date.tzinfo else date.replace(tzinfo=UTC)
    return None


def _connection_error(url: str, error: exceptions.HTTPError) -> tuple[HaarTVError, bool]:
    """Our error, and whether another try may succeed. urllib3's own text can hold the query."""
    reason = next((part for part in error.args if isinstance(part, OSError)), error.__cause__)
    if isinstance(reason, ssl.SSLCertVerificationError):
        cause = f"the server's certificate is not trusted: {reason.verify_message}"
        advice = "If your lab signs its own certificates, set SSL_CERT_FILE to its root's file."
        return cannot_fetch(url, cause, advice), False
    if isinstance(error, exceptions.ReadTimeoutError):
        return cannot_fetch(url, f"no answer for {TIMEOUT_SECONDS} seconds"), False
    if isinstance(error, exceptions.LocationValueError):
        return cannot_fetch(url, "the host's name is not valid"), False
    if isinstance(error, exceptions.ProxyError):
        cause = "the proxy does not connect to the server"
    elif isinstance(error, exceptions.SSLError):
        cause = "the encrypted connection failed"
    elif isinstance(reason, socket.gaierror):
        cause = "the host's name is unknown"
    elif isinstance(error, exceptions.ConnectTimeoutError):  # also if the connection is refused
        cause = f"no connection: {getattr(reason, 'strerror', None) or 'timed out'}"
    else:
        cause = "the answer broke off or was garbled"
    return cannot_fetch(url, cause), True
