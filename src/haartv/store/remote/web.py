"""A store on a web server."""

from __future__ import annotations

import re
import uuid
import weakref
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from http import HTTPStatus

import numpy as np
from numpy.typing import NDArray
from urllib3 import BaseHTTPResponse

from haartv.store.faults import cut_short, too_large
from haartv.store.remote.address import Address
from haartv.store.remote.base import RemoteFiles, cannot_fetch
from haartv.store.remote.client import Client
from haartv.store.remote.downloads import DOWNLOADS, Download

_LARGEST_SHARD = 2**29  # 32 bytes for each voxel of the largest shape
_PIECE_BYTES = 2**18
_RANGES_AT_ONCE = 4  # of one file; several files are read at once too
_CONTENT_RANGE = re.compile(r"bytes (\d{1,18})-(\d{1,18})/(?:(\d{1,18})|\*)")


class WebFiles(RemoteFiles):
    """It asks for ranges. If the server sends the whole file instead, that is kept and used."""

    def __init__(self, address: Address) -> None:
        super().__init__(address)
        self._client = Client(address)
        self._owner = uuid.uuid4().int
        self._sent_whole: dict[str, tuple[int, str]] = {}  # each name's owner in the cache
        weakref.finalize(self, _forget_all, self._sent_whole)

    def read_whole(self, name: str, limit: int) -> bytes:
        return self._client.get(name, None, lambda answer: b"".join(_pieces(answer, limit)))

    def read_into(self, name: str, ranges: Sequence[Sequence[int]], out: NDArray[np.uint8]) -> None:
        read, at = partial(self._range, name), 0
        if len(ranges) == 1 or name in self._sent_whole:
            parts = list(map(read, ranges))
        else:
            with ThreadPoolExecutor(_RANGES_AT_ONCE, thread_name_prefix="haartv-fetch") as pool:
                parts = list(pool.map(read, ranges))
        for data in parts:
            out[at : at + len(data)] = np.frombuffer(data, np.uint8)
            at += len(data)

    def forget(self, name: str) -> None:
        if owner := self._sent_whole.get(name):
            DOWNLOADS.forget(owner)

    def _range(self, name: str, span: Sequence[int]) -> bytes:
        start, stop = span
        if owner := self._sent_whole.get(name):
            fetch = partial(self._client.get, name, None, _download)
            return _part(DOWNLOADS.get((owner,), fetch), start, stop)
        return self._client.get(name, (start, stop), partial(self._take, name, start, stop))

    def _take(self, name: str, start: int, stop: int, answer: BaseHTTPResponse) -> bytes:
        if answer.status == HTTPStatus.OK:
            owner = (self._owner, name)
            download = DOWNLOADS.get((owner,), partial(_download, answer))
            self._sent_whole[name] = owner
            return _part(download, start, stop)
        if answer.status == HTTPStatus.REQUESTED_RANGE_NOT_SATISFIABLE:
            raise cut_short(None, stop)
        sent = _CONTENT_RANGE.fullmatch(answer.headers.get("Content-Range", ""))
        if sent and sent[3] and int(sent[3]) < stop:
            raise cut_short(int(sent[3]), stop)
        if sent and (int(sent[1]), int(sent[2]) + 1) == (start, stop):
            data = answer.read(stop - start, decode_content=False)
            # Only the read after the last byte notices that an answer broke off.
            if not answer.read(1, decode_content=False) and len(data) == stop - start:
                return data
        raise cannot_fetch(
            f"{self.address.public}/{name}",
            "the server sent another range than was asked for",
            "Copy the store to a disk, or to another server.",
        )


def _pieces(answer: BaseHTTPResponse, limit: int) -> Iterator[bytes]:
    """The body, unless it is too long. A stated length is checked before anything is read."""
    if (answer.length_remaining or 0) > limit:
        raise too_large(answer.length_remaining, limit)
    size = 0
    for piece in answer.stream(_PIECE_BYTES, decode_content=True):
        if (size := size + len(piece)) > limit:
            raise too_large(None, limit)
        yield piece


def _download(answer: BaseHTTPResponse) -> Download:
    return Download(_pieces(answer, _LARGEST_SHARD))


def _part(download: Download, start: int, stop: int) -> bytes:
    if download.size < stop:
        raise cut_short(download.size, stop)
    return download.read(start, stop)


def _forget_all(owners: dict[str, tuple[int, str]]) -> None:
    for owner in owners.values():
        DOWNLOADS.forget(owner)
