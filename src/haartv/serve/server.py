"""The HTTP side of ``haartv serve``. This is the only module that imports aiohttp."""

from __future__ import annotations

import asyncio
import logging
import signal
import socket
import threading
from collections.abc import AsyncIterator, Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import asynccontextmanager, suppress
from http import HTTPStatus

from aiohttp import web

from haartv.errors import HaarTVError, without_credentials
from haartv.serve.access import Access
from haartv.serve.chunks import Chunks
from haartv.serve.image import Image, Part

_THREADS = 64  # most of them only wait, so that a chunk in the cache need not queue behind others
_SECONDS_TO_FINISH = 0.5
_MOST_PROBLEMS = 100
_METHODS = "GET, HEAD, OPTIONS"
_ALWAYS = {
    "Cache-Control": "no-store",  # a browser would leave the scan on its disk
    "Server": "haartv",
    "Vary": "Origin",
    "X-Content-Type-Options": "nosniff",
}
_PREFLIGHT = {
    "Allow": _METHODS,
    "Access-Control-Allow-Methods": _METHODS,
    "Access-Control-Allow-Headers": "Range, Cache-Control",
    "Access-Control-Allow-Private-Network": "true",
}

# aiohttp logs a traceback for each request that is not HTTP. The client gets its 400 anyway.
_LOG = logging.getLogger(__name__)
_LOG.addHandler(logging.NullHandler())


class Server:
    """Zarr reads a 404 as a chunk of zeros, so only a name that the pyramid lacks gets one."""

    def __init__(
        self, image: Image, chunks: Chunks, access: Access, on_problem: Callable[[str], None]
    ) -> None:
        self._image, self._chunks, self._access = image, chunks, access
        self._on_problem = on_problem
        self._problems: set[str] = set()
        self._threads = ThreadPoolExecutor(_THREADS, thread_name_prefix="haartv-serve")

    def run(self, listener: socket.socket, on_ready: Callable[[], None]) -> None:
        """Answer until Ctrl-C or SIGTERM."""

        async def main() -> None:
            stopped = asyncio.Event()
            for number in (signal.SIGINT, signal.SIGTERM):
                with suppress(NotImplementedError):  # on Windows, Ctrl-C raises instead
                    asyncio.get_running_loop().add_signal_handler(number, stopped.set)
            async with self.answering(listener):
                on_ready()
                await stopped.wait()

        with suppress(KeyboardInterrupt):
            asyncio.run(main())

    @asynccontextmanager
    async def answering(self, listener: socket.socket) -> AsyncIterator[None]:
        server = web.Server(self._respond, handler_cancellation=True, access_log=None, logger=_LOG)
        runner = web.ServerRunner(server, shutdown_timeout=_SECONDS_TO_FINISH)
        await runner.setup()
        try:
            await web.SockSite(runner, listener).start()
            yield
        finally:
            await runner.cleanup()
            self._threads.shutdown(wait=False, cancel_futures=True)

    async def _respond(self, request: web.BaseRequest) -> web.Response:
        origin = request.headers.get("Origin")
        reached_at = request.get_extra_info("sockname", ("",))[0]
        if not self._access.allows_host(request.headers.get("Host", ""), reached_at):
            response = _text(HTTPStatus.FORBIDDEN, "Unknown host. Name it with --allow-host.")
        elif origin is not None and not self._access.allows_origin(origin):
            response = _text(HTTPStatus.FORBIDDEN, "Unknown origin. Name it with --allow-origin.")
        else:
            response = await self._answer(request)
            if origin:
                response.headers["Access-Control-Allow-Origin"] = origin
        response.headers.update(_ALWAYS)
        return response

    async def _answer(self, request: web.BaseRequest) -> web.Response:
        # Some clients join a folder and a name with two slashes.
        token, folder, *rest = *filter(None, request.path.split("/")), "", ""
        name = "/".join(filter(None, rest))
        if not self._access.allows_token(token) or folder != self._image.folder:
            return _text(HTTPStatus.FORBIDDEN, "Wrong URL. Each start of the server has a new one.")
        if request.method == "OPTIONS":
            return web.Response(status=HTTPStatus.NO_CONTENT, headers=_PREFLIGHT)
        if request.method not in ("GET", "HEAD"):
            refusal = _text(HTTPStatus.METHOD_NOT_ALLOWED, "This server is read-only.")
            refusal.headers["Allow"] = _METHODS
            return refusal
        if document := self._image.documents.get(name):
            return _file(request, document, "application/json")
        if chunk := self._image.chunk_named(name):
            return await self._chunk(request, chunk)
        if not name:
            return _text(HTTPStatus.OK, "This is an OME-Zarr image. Give its URL to a viewer.")
        return _text(HTTPStatus.NOT_FOUND, "The image has no such file.")

    async def _chunk(self, request: web.BaseRequest, chunk: Part) -> web.Response:
        abandoned = threading.Event()
        try:
            work = self._threads.submit(self._chunks.file, chunk, abandoned)
            return _file(request, await asyncio.wrap_future(work), "application/octet-stream")
        except Exception as error:
            self._report(error)
            # The cause names local paths, so it is not for the client.
            problem = "This chunk cannot be read. The output of `haartv serve` says why."
            return _text(HTTPStatus.INTERNAL_SERVER_ERROR, problem)
        finally:
            abandoned.set()  # a viewer hangs up on the chunks that have scrolled out of sight

    def _report(self, error: Exception) -> None:
        is_expected = isinstance(error, HaarTVError | OSError)
        problem = str(error) if is_expected else f"Unexpected {type(error).__name__}: {error}"
        if problem not in self._problems and len(self._problems) < _MOST_PROBLEMS:
            self._problems.add(problem)
            self._on_problem(without_credentials(problem))


def _text(status: HTTPStatus, sentence: str) -> web.Response:
    return web.Response(status=status, text=sentence + "\n")


def _file(request: web.BaseRequest, data: bytes, content_type: str) -> web.Response:
    """The file, or the one range of it that was asked for."""
    if "Range" not in request.headers:
        return web.Response(body=data, content_type=content_type)
    try:
        start, stop, _ = request.http_range.indices(len(data))
    except ValueError:
        start = stop = 0
    if start >= stop:
        refusal = _text(HTTPStatus.REQUESTED_RANGE_NOT_SATISFIABLE, "The file has no such range.")
        refusal.headers["Content-Range"] = f"bytes */{len(data)}"
        return refusal
    return web.Response(
        status=HTTPStatus.PARTIAL_CONTENT,
        body=data[start:stop],
        content_type=content_type,
        headers={"Content-Range": f"bytes {start}-{stop - 1}/{len(data)}"},
    )
