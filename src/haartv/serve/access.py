"""Where the server listens, and whom it answers."""

from __future__ import annotations

import errno
import ipaddress
import re
import secrets
import socket
from collections.abc import Sequence
from urllib.parse import urlsplit

from haartv.errors import HaarTVError

_LOOPBACK_NAMES = ("localhost", "127.0.0.1", "::1")
_HOST = re.compile(r"(?:\[(?P<ipv6>[0-9a-f:.]+)\]|(?P<name>[a-z0-9_.-]+))(?::[0-9]{1,5})?")
_USUAL_PORTS = {"http": ":80", "https": ":443"}
_LAST_PORT = 65535
_TOKEN_BYTES = 16


def listen(host: str, port: int) -> socket.socket:
    if not 0 <= port <= _LAST_PORT:
        raise HaarTVError(f"There is no port {port}. Use 1 to {_LAST_PORT}, or 0 for a free one.")
    host = host.strip("[]")
    try:
        found = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)
        family, *_, address = min(found, key=lambda entry: entry[0] != socket.AF_INET)
        return socket.create_server(address, family=family)
    except (OSError, UnicodeError) as error:
        reasons = {errno.EADDRINUSE: "is in use", errno.EACCES: "is reserved for the system"}
        if reason := reasons.get(getattr(error, "errno", 0)):
            raise HaarTVError(
                f"The port {port} {reason}. Choose another, or take a free one with --port 0."
            ) from error
        raise HaarTVError(
            f"Cannot listen on {host!r} ({error}). Give --host an address of this machine."
        ) from error


class Access:
    """Three checks, each against another way in.

    The token keeps out other users and machines. The list of origins keeps out the web pages that
    the user visits. The list of host names keeps out a page that points its own name at this
    machine, which a browser would then take for the same origin.
    """

    def __init__(
        self, host: str, address: tuple[str, int], hosts: Sequence[str], origins: Sequence[str]
    ) -> None:
        """``host`` is what the user asked to listen on, and ``address`` is where that led."""
        bound, self._port = ipaddress.ip_address(address[0]), address[1]
        self._is_private = bound.is_loopback
        named = [_checked_host(name) for name in hosts]
        if bound.is_unspecified:
            self._name = named[0] if named else socket.gethostname().lower()
        else:
            self._name = host.strip("[]").lower()
        self._hosts = {*_LOOPBACK_NAMES, self._name, *named}
        self._origins = {_checked_origin(origin) for origin in origins}
        self._token = secrets.token_hex(_TOKEN_BYTES)

    @property
    def notes(self) -> list[str]:
        if self._is_private:
            return []
        return [
            "Other machines can reach this server. Anyone who has the URL can read the scan, and "
            "neither the URL nor the voxels are encrypted on the way. On a network that you do "
            "not trust, leave out --host and use an SSH tunnel."
        ]

    def url(self, folder: str) -> str:
        name = f"[{self._name}]" if ":" in self._name else self._name
        return f"http://{name}:{self._port}/{self._token}/{folder}"

    def allows_host(self, header: str, reached_at: str) -> bool:
        """The port is not compared, because a tunnel may change it."""
        return _host_name(header) in {*self._hosts, reached_at}

    def allows_origin(self, header: str) -> bool:
        return header in self._origins

    def allows_token(self, token: str) -> bool:
        return token.isascii() and secrets.compare_digest(token, self._token)


def _host_name(text: str) -> str | None:
    match = _HOST.fullmatch(text.lower())
    return match["ipv6"] or match["name"] if match else None


def _checked_host(text: str) -> str:
    if name := _host_name(text) or _host_name(f"[{text}]"):
        return name
    raise HaarTVError(f"Cannot allow the host {text!r}. Give one name, such as ct.example.org.")


def _checked_origin(text: str) -> str:
    """The origin of a page's address, spelt as a browser sends it."""
    try:
        scheme, place, *_ = urlsplit(text.lower())
    except ValueError:
        scheme = place = ""
    if scheme not in _USUAL_PORTS or not _host_name(place):
        raise HaarTVError(
            f"Cannot allow the origin {text!r}. Give the address of one web page, "
            "such as https://viewer.example.org or http://localhost:8080."
        )
    return f"{scheme}://{place.removesuffix(_USUAL_PORTS[scheme])}"
