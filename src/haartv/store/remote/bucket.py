"""A store in S3 or Google Cloud Storage. TensorStore finds the credentials and signs requests."""

from __future__ import annotations

import os
import re
from collections.abc import Sequence
from functools import lru_cache
from http import HTTPStatus
from typing import Any
from urllib.parse import unquote

import numpy as np
import tensorstore
from numpy.typing import NDArray

from haartv.errors import HaarTVError
from haartv.store.faults import cut_short, too_large
from haartv.store.remote.address import Address
from haartv.store.remote.base import (
    PAUSES,
    TIMEOUT_SECONDS,
    RemoteFiles,
    cannot_fetch,
    status_error,
)

_DRIVERS = {"s3": "s3", "gs": "gcs"}
_ENDPOINT_VARIABLES = ("AWS_ENDPOINT_URL_S3", "AWS_ENDPOINT_URL")
_REGION_VARIABLES = ("AWS_REGION", "AWS_DEFAULT_REGION")
_KEY_VARIABLES = ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY")
_RETRIES = {"max_retries": len(PAUSES), "initial_delay": f"{PAUSES[0]}s", "max_delay": "1s"}
_WRONG_REGION = (HTTPStatus.MOVED_PERMANENTLY, HTTPStatus.BAD_REQUEST)


class _PastTheEnd(Exception):
    """The file ends before the range does."""


class BucketFiles(RemoteFiles):
    def __init__(self, address: Address) -> None:
        if address.login or address.query:
            raise HaarTVError(
                f"The URL {address.public} takes no password and no query. Give the keys as for "
                f"other tools, for example in {' and '.join(_KEY_VARIABLES)}."
            )
        super().__init__(address)
        self._driver = _DRIVERS[address.scheme]
        self._endpoint = _endpoint() if self._driver == "s3" else None
        self._region = _variable(_REGION_VARIABLES) if self._driver == "s3" else None
        self._store = self._open(self._region)
        self._store_in_named_region = self._store if self._region else None

    def read_whole(self, name: str, limit: int) -> bytes:
        try:  # TensorStore cannot ask for a size, but a byte past the limit tells as much
            self._read(name, [slice(limit, limit + 1)])
        except _PastTheEnd:
            return self._read(name, [slice(None)])[0]
        raise too_large(None, limit)

    def read_into(self, name: str, ranges: Sequence[Sequence[int]], out: NDArray[np.uint8]) -> None:
        try:
            data = b"".join(self._read(name, [slice(*span) for span in ranges]))
        except _PastTheEnd:
            data = b""
        if len(data) != sum(stop - start for start, stop in ranges):
            raise cut_short(None, ranges[-1][1])
        out[: len(data)] = np.frombuffer(data, np.uint8)

    def _open(self, region: str | None) -> Any:
        address, named = self.address, {"endpoint": self._endpoint, "aws_region": region}
        spec = {
            "driver": self._driver,
            "bucket": address.host,
            "path": f"{unquote(address.path)}/".lstrip("/"),
            **{key: value for key, value in named.items() if value},
        }
        variables = frozenset(item for item in os.environ.items() if item[0].startswith("AWS_"))
        try:
            return tensorstore.KvStore.open(spec, context=_context(variables)).result()
        except ValueError as error:
            problem = _brief(error)
        raise HaarTVError(f"Cannot use the URL {address.public} ({problem}). Check it.")

    def _read(self, name: str, spans: list[slice]) -> list[bytes]:
        store = self._store
        requests = [store.read(name, byte_range=span) for span in spans]
        try:
            answers = [request.result(timeout=TIMEOUT_SECONDS) for request in requests]
        except (ValueError, OSError) as error:
            # It is not raised from here: its text can quote the server's answer, with the keys.
            problem = error
        else:
            if any(answer.state != "value" for answer in answers):
                raise status_error(self.address.public, HTTPStatus.NOT_FOUND)
            return [bytes(answer.value) for answer in answers]
        for request in requests:
            request.cancel()
        if _status(problem) in _WRONG_REGION and store is self._store_in_named_region:
            self._store = self._open(None)  # TensorStore then asks the bucket for its region
            return self._read(name, spans)
        raise self._translated(name, problem)

    def _translated(self, name: str, error: Exception) -> Exception:
        url, status = f"{self.address.public}/{name}", _status(error)
        if str(error).startswith("OUT_OF_RANGE") or status == 416:
            return _PastTheEnd()
        if status and status >= HTTPStatus.MULTIPLE_CHOICES:
            code = re.search(r"(?:<Code>|x-amz-error-code=')([A-Za-z]{1,40})\b", str(error))
            return status_error(url, status, code[1] if code else "")
        where = f", at {self._endpoint}" if self._endpoint else ""
        return cannot_fetch(url, (_brief(error) or "no answer") + where)


@lru_cache(maxsize=1)
def _context(variables: frozenset[tuple[str, str]]) -> tensorstore.Context:
    """Stores share it while the variables stay the same, so that credentials are found once."""
    spec: dict[str, Any] = {f"{driver}_request_retries": _RETRIES for driver in _DRIVERS.values()}
    if all(map(dict(variables).get, _KEY_VARIABLES)):
        # The search through all other places would print an error for each that it finds empty.
        spec["aws_credentials"] = {"type": "environment"}
    return tensorstore.Context(spec)


def _variable(names: Sequence[str]) -> str | None:
    return next(filter(None, map(os.environ.get, names)), None)


def _endpoint() -> str | None:
    if (endpoint := _variable(_ENDPOINT_VARIABLES)) is None:
        return None
    if not re.fullmatch(r"https?://[^\s@?#]+", endpoint):
        raise HaarTVError(
            f"Cannot use the S3 endpoint in {' or '.join(_ENDPOINT_VARIABLES)}. "
            "Give a URL without a password or a query, such as https://minio.example.org:9000."
        )
    return endpoint.rstrip("/")


def _status(error: Exception) -> int | None:
    found = re.search(r"http_response_code='(\d{3})'", str(error))
    return int(found[1]) if found else None


def _brief(error: Exception) -> str:
    """A TensorStore error without the source locations and specs that it appends."""
    return str(error).split(" [")[0][:200]
