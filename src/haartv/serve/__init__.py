"""Show a volume to other programs, as a read-only OME-Zarr pyramid over HTTP.

`image` says which files the pyramid has, `chunks` computes them, `access` decides who may ask, and
`server` speaks HTTP. A request is never turned into the path of a file.
"""

from __future__ import annotations

import warnings
from collections.abc import Callable, Sequence
from importlib.util import find_spec

from haartv.errors import HaarTVError, HaarTVWarning
from haartv.regions.reader import RegionReader
from haartv.serve.access import Access, listen
from haartv.serve.chunks import Chunks
from haartv.serve.image import Image
from haartv.settings import Settings, check_lambda

__all__ = ["serve"]

_READER_CACHE_BYTES = 384 * 10**6


def serve(
    reader: RegionReader,
    lam: float,
    settings: Settings,
    *,
    host: str = "127.0.0.1",
    port: int = 0,
    origins: Sequence[str] = (),
    hosts: Sequence[str] = (),
    dtype: str | None = None,
    on_ready: Callable[[str, str], None],
    on_problem: Callable[[str], None],
) -> None:
    """Answer requests until Ctrl+C or SIGTERM. Call it on the main thread.

    Parameters
    ----------
    host, port
        Where to listen. Port 0 takes a free one.
    origins
        The web pages that may read the volume from a browser.
    hosts
        More names by which clients reach this machine.
    dtype
        The type of the served voxels. The default is the source's.
    on_ready
        It gets the URL of the OME-Zarr group, and a few lines on how to open it.
    on_problem
        It gets a message when a chunk cannot be computed, once for each cause.
    """
    if find_spec("aiohttp") is None:
        raise HaarTVError("Serving needs aiohttp. In the checkout, run: pip install '.[serve]'")
    from haartv.serve.server import Server

    image = Image(reader.uncached(_READER_CACHE_BYTES), check_lambda(lam), settings, dtype)
    with listen(host, port) as listener:
        access = Access(host, listener.getsockname()[:2], hosts, origins)
        for note in (*access.notes, *image.notes):
            warnings.warn(note, HaarTVWarning, stacklevel=2)
        url = access.url(image.folder)
        server = Server(image, Chunks(image), access, on_problem)
        server.run(listener, lambda: on_ready(url, _advice(url, bool(origins), reader.is_store)))


def _advice(url: str, has_origins: bool, is_store: bool) -> str:
    lines = [
        "Serving OME-Zarr 0.5 until you press Ctrl+C. To open it:",
        f"  napari        napari --plugin napari-ome-zarr {url}",
        f'  Python        zarr.open_group("{url}", mode="r")["0"]',
        f"  neuroglancer  add the source zarr3://{url}",
    ]
    if not has_origins:
        lines.append("A viewer in a browser also needs --allow-origin with its page's address.")
    if not is_store:
        lines.append("This scan is not a store, so its coarse levels are slow at first.")
    return "\n".join(lines)
