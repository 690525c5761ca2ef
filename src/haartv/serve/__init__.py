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
from haartv.runtime.resources import cache_size
from haartv.serve.access import Access, listen
from haartv.serve.chunks import Chunks
from haartv.serve.image import Image
from haartv.settings import Settings, check_lambda

__all__ = ["Service"]


class Service:
    """A port that is taken at once, so that bad options are refused before any long search for λ.

    Parameters
    ----------
    host, port
        Where to listen. Port 0 takes a free one.
    origins
        The web pages that may read the volume from a browser.
    hosts
        More names by which clients reach this machine.
    """

    def __init__(self, host: str, port: int, origins: Sequence[str], hosts: Sequence[str]) -> None:
        if find_spec("aiohttp") is None:
            raise HaarTVError("Serving needs aiohttp. In the checkout, run: pip install '.[serve]'")
        self._has_origins, self._listener = bool(origins), listen(host, port)
        try:
            self._access = Access(host, self._listener.getsockname()[:2], hosts, origins)
        except HaarTVError:
            self._listener.close()
            raise

    def __enter__(self) -> Service:
        return self

    def __exit__(self, *exception: object) -> None:
        self._listener.close()

    def run(
        self,
        reader: RegionReader,
        lam: float,
        settings: Settings,
        *,
        as_float: bool,
        on_ready: Callable[[str, str], None],
        on_problem: Callable[[str], None],
    ) -> None:
        """Answer requests until Ctrl-C or SIGTERM. Call it on the main thread.

        Parameters
        ----------
        as_float
            Whether the voxels are served as float32, and not in the source's type.
        on_ready
            It gets the URL of the OME-Zarr group, and a few lines on how to open it.
        on_problem
            It gets a message when a chunk cannot be computed, once for each cause.
        """
        from haartv.serve.server import Server

        image = Image(reader.uncached(cache_size() // 2), check_lambda(lam), settings, as_float)
        for note in (*self._access.notes, *image.notes):
            warnings.warn(note, HaarTVWarning, stacklevel=2)
        url = self._access.url(image.folder)
        advice = _advice(url, self._has_origins, reader.is_store)
        server = Server(image, Chunks(image), self._access, on_problem)
        server.run(self._listener, lambda: on_ready(url, advice))


def _advice(url: str, has_origins: bool, is_store: bool) -> str:
    lines = [
        "Serving OME-Zarr 0.5 until you press Ctrl-C. To open it:",
        f"  napari        napari --plugin napari-ome-zarr {url}",
        f'  Python        zarr.open_group("{url}", mode="r")["0"]',
        f"  neuroglancer  add the source zarr3://{url}",
    ]
    if not has_origins:
        lines.append("A viewer in a browser also needs --allow-origin with its page's address.")
    if not is_store:
        lines.append("This scan is not a store, so its coarse levels are slow at first.")
    return "\n".join(lines)
