"""Open connections to web servers, which all stores share. They follow the usual variables."""

from __future__ import annotations

import os
import ssl
from base64 import b64encode
from functools import lru_cache
from urllib.parse import unquote_to_bytes, urlsplit
from urllib.request import getproxies, proxy_bypass

import certifi
from urllib3 import PoolManager, ProxyManager

from haartv.errors import HaarTVError
from haartv.store.remote.base import REQUESTS_AT_ONCE

_CERTIFICATE_FILES = ("TENSORSTORE_CA_BUNDLE", "SSL_CERT_FILE")  # buckets obey the first too


def connections_for(url: str) -> PoolManager:
    parts, proxies = urlsplit(url), getproxies()
    proxy = proxies.get(parts.scheme) or proxies.get("all")
    certificates = next(filter(None, map(os.environ.get, _CERTIFICATE_FILES)), None)
    proxy = None if not proxy or proxy_bypass(parts.netloc) else proxy
    return _connections(proxy, parts.scheme == "https", certificates)


def basic_authorization(login: str) -> str:
    """The header's value for the ``user:password`` of a URL."""
    return "Basic " + b64encode(unquote_to_bytes(login if ":" in login else f"{login}:")).decode()


@lru_cache(maxsize=8)
def _connections(proxy: str | None, is_encrypted: bool, certificates: str | None) -> PoolManager:
    context, size = _trusting(certificates) if is_encrypted else None, 2 * REQUESTS_AT_ONCE
    if proxy is None:
        return PoolManager(maxsize=size, ssl_context=context)
    try:
        parts = urlsplit(proxy if "://" in proxy else f"http://{proxy}")
        login, _, host = parts.netloc.rpartition("@")
        headers = {"Proxy-Authorization": basic_authorization(login)} if login else {}
        return ProxyManager(
            f"{parts.scheme}://{host}", proxy_headers=headers, maxsize=size, ssl_context=context
        )
    except ValueError:
        raise HaarTVError(
            "Cannot use the proxy that http_proxy, https_proxy or all_proxy names. "
            "Give an http or https URL there, or add the store's host to no_proxy."
        ) from None


def _trusting(certificates: str | None) -> ssl.SSLContext:
    try:
        context = ssl.create_default_context(cafile=certificates)
    except OSError as error:
        raise HaarTVError(
            f"Cannot read certificates from {certificates} ({error.strerror}). "
            f"Check {' and '.join(_CERTIFICATE_FILES)}."
        ) from None
    if certificates is None:  # some builds of Python do not find the system's
        context.load_verify_locations(certifi.where())
    return context


if hasattr(os, "register_at_fork"):  # two processes on one connection would mix their answers
    os.register_at_fork(after_in_child=_connections.cache_clear)
